"""The keyword `preset`, on models and functions. It fills in what the caller left out."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from spatialzoo.base.errors import require
from spatialzoo.base.presets import preset_of
from spatialzoo.model.priors import Priors
from spatialzoo.partition.choose import RULES
from spatialzoo.partition.clustering import Clustering

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=type)

# A half-normal's scale would have no effect beside these.
_INVERSE_GAMMAS = {
    "sigma": ("sigma_gamma", "inverse_gamma"),
    "tau": ("tau_gamma",),
    "spread": ("spread_gamma",),
    "basis": ("inverse_gamma",),
}


def priors_under(own: dict[str, Any], given: Priors | dict[str, Any]) -> Priors:
    """Return a preset's `own` priors, with the ones that the user has `given` in their place.

    Of a `Priors`, the values that differ from the defaults count as given.
    """
    if isinstance(given, Priors):
        defaults = vars(Priors())
        given = {name: value for name, value in vars(given).items() if value != defaults[name]}
    replaced: set[str] = set()
    for scale in given:
        replaced.update(_INVERSE_GAMMAS.get(scale, ()))
    settings = {name: value for name, value in own.items() if name not in replaced}
    settings.update(given)
    return Priors.from_names(settings)


def _model_settings(name: str, preset: str, given: dict[str, Any]) -> dict[str, Any]:
    own = preset_of(name, preset)
    settings = own | given
    settings["priors"] = priors_under(own["priors"], given.get("priors", {}))
    if "clusters" in own:
        wanted = own["clusters"] if settings["clusters"] is None else settings["clusters"]
        is_rule = isinstance(wanted, str) and wanted in RULES
        if is_rule or isinstance(wanted, int | np.integer):
            settings["clusters"] = Clustering(wanted, **preset_of("clustering", preset))
    return settings


def model_with_preset(kind: Kind) -> Kind:
    """Decorate a model's dataclass, so that it takes the keyword `preset`.

    The keyword is no field: a model holds only the settings that the preset gave it.
    """
    model: Any = kind
    plain = model.__init__

    @wraps(plain)
    def initialise(self: Any, *, preset: str | None = None, **given: Any) -> None:
        if preset is not None:
            is_copy = given.keys() >= {item.name for item in fields(self)}
            require(not is_copy, "Every setting is given, so the preset would set none. Make a new model.")
            given = _model_settings(model.name, preset, given)
        plain(self, **given)

    signature = inspect.signature(plain)
    keyword = inspect.Parameter("preset", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=str | None)
    parameters = [*signature.parameters.values(), keyword]
    initialise.__dict__["__signature__"] = signature.replace(parameters=parameters)
    model.__init__ = initialise
    return kind


def with_preset(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function, so that its `preset` fills in the keywords that the caller left out.

    The function must declare `preset`, and its other settings must be keywords only.
    """

    @wraps(function)
    def filled(*arguments: Arguments.args, **given: Arguments.kwargs) -> Result:
        preset: Any = given.get("preset")
        for name, value in preset_of(function.__name__, preset).items():
            given.setdefault(name, value)
        return function(*arguments, **given)

    return filled
