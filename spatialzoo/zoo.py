"""The models by name, and the loading of saved fits."""

import os
from pathlib import Path

from spatialzoo.base.errors import InputError, require
from spatialzoo.core.fit import Fit
from spatialzoo.core.model import Model
from spatialzoo.core.stack import STACK, Stack
from spatialzoo.io.store import Stored, read_stored
from spatialzoo.models.block_gp import BlockGP
from spatialzoo.models.bradley import Bradley
from spatialzoo.models.cgp import CGP, CGP0
from spatialzoo.models.fr import FR
from spatialzoo.models.fsa import FSA

MODELS: dict[str, type[Model]] = {model.name: model for model in (CGP, CGP0, FR, FSA, Bradley, BlockGP)}


def load(path: str | os.PathLike[str]) -> Fit | Stack:
    """Open a folder that `save` or the command line wrote."""
    stored = read_stored(Path(path))
    try:
        return _restored(stored)
    except (KeyError, TypeError, AssertionError) as error:
        raise InputError(f"{path} is damaged: its description is incomplete ({error}).") from error


def _restored(stored: Stored) -> Fit | Stack:
    name = stored.description["model"]
    if name == STACK:
        fits = {label: _restored(member) for label, member in stored.members.items()}
        return Stack(fits, stored.description["weights"])  # type: ignore[arg-type]
    require(name in MODELS, f"This spatialzoo has no model called {name!r}. Upgrade it.")
    return Fit._restored(MODELS[name].from_settings(stored.description["settings"]), stored)
