"""The models by name, and the loading of saved fits."""

import importlib
import inspect
import os
import pkgutil
from pathlib import Path

from spatialzoo import models
from spatialzoo.base.errors import InputError, require
from spatialzoo.io.store import Stored, read_stored
from spatialzoo.models.model import Model
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.migration import migrated
from spatialzoo.posterior.stack import STACK, Stack


def _found() -> dict[str, type[Model]]:
    """The model that each file of `models` defines, by its name."""
    found = {}
    for file in pkgutil.iter_modules(models.__path__, f"{models.__name__}."):
        module = importlib.import_module(file.name)
        for _, kind in inspect.getmembers(module, inspect.isclass):
            is_defined_here = kind.__module__ == module.__name__
            if is_defined_here and issubclass(kind, Model) and not inspect.isabstract(kind):
                found[kind.name] = kind
    return found


MODELS = _found()


def load(path: str | os.PathLike[str]) -> Fit | Stack:
    """Open a folder that `save` or the command line wrote, and return its fit or its stack."""
    stored = read_stored(Path(path))
    try:
        return _restored(stored)
    except (KeyError, TypeError, AssertionError) as error:
        raise InputError(f"{path} is damaged: its description is incomplete ({error}).") from error


def _restored(stored: Stored) -> Fit | Stack:
    name = migrated(stored).description["model"]
    if name == STACK:
        fits = {label: _restored(member) for label, member in stored.members.items()}
        return Stack(fits, stored.description["weights"])  # type: ignore[arg-type]
    require(name in MODELS, f"This spatialzoo has no model called {name!r}. Upgrade it.")
    model = MODELS[name].from_settings(stored.description["settings"])
    fit = Fit.restored(model, stored)
    fit.model = model.as_fitted_to(fit.setup)
    return fit
