"""The models that `compare` fits when none are named."""

from collections.abc import Sequence

from spatialzoo.base.errors import InputError, listed
from spatialzoo.base.progress import warn
from spatialzoo.evaluate.contestants import require_labels
from spatialzoo.evaluate.variants import Variant
from spatialzoo.observations import Observations
from spatialzoo.runs import build, format1
from spatialzoo.runs.build import AREAL_MODELS, POINT_MODELS
from spatialzoo.runs.settings import Settings

_SAMPLED_POINT_MODELS = ("gp", "fr", "linear")
_ALL_AREAL_MODELS = (*AREAL_MODELS, "bym2", "linear")


def models_to_compare(settings: Settings, variants: Sequence[Variant]) -> tuple[list[str], list[str]]:
    """Those asked for, or else those that suit the data; and the labels of the combinations to skip."""
    skip = list(settings["skip"] or [])
    if settings["models"]:
        return list(settings["models"]), skip
    usual = {variant: _usual_models(settings, variant.data) for variant in variants}
    longest_first = sorted(usual.values(), key=len, reverse=True)
    names = list(dict.fromkeys(name for own in longest_first for name in own))
    require_labels(skip, names, variants)
    left_out: dict[str, list[str]] = {}
    for variant in variants:
        if _may_not_suit(names, usual[variant], variant.data):
            tried = [name for name in names if variant.label_of(name) not in skip]
            for name, cause in _refusals(settings, tried, variant).items():
                left_out.setdefault(cause, []).append(variant.label_of(name))
    for cause, labels in left_out.items():
        warn(f"{listed(labels)} {'is' if len(labels) == 1 else 'are'} left out: {cause}")
        skip += labels
    labels_of = {name: [variant.label_of(name) for variant in variants] for name in names}
    names = [name for name in names if not set(labels_of[name]) <= set(skip)] or names
    return names, [label for name in names for label in labels_of[name] if label in skip]


def _usual_models(settings: Settings, data: Observations) -> Sequence[str]:
    if settings.format == 1:
        return format1.POINT_MODELS if data.are_points else AREAL_MODELS
    if data.schema.placeless or (data.are_points and settings["graph"]):
        return "bym2", "linear"
    if data.are_points and not data.schema.is_latent and settings["method"] != "ep":
        return POINT_MODELS
    if data.are_points:
        return _SAMPLED_POINT_MODELS
    if settings["units"] or len(settings["data"]) > 1:
        return AREAL_MODELS
    return _ALL_AREAL_MODELS


def _may_not_suit(names: Sequence[str], usual: Sequence[str], data: Observations) -> bool:
    """Otherwise every model takes such data, and a refusal is of the user's settings, so it must stand."""
    formula = data.schema.formula
    has_random_terms = bool(formula and (formula.smooths or formula.groups))
    return has_random_terms or len(usual) < len(names) or usual in (_SAMPLED_POINT_MODELS, _ALL_AREAL_MODELS)


def _refusals(settings: Settings, names: Sequence[str], variant: Variant) -> dict[str, str]:
    """The cause, for each model that cannot take these data. If only the baseline can, that is an error."""
    causes = {}
    for name, model in build.models(settings, names, quiet=True).items() if names else ():
        try:
            model.checked_setup(variant.data, 1, build.sampler(settings).method)
        except InputError as error:
            causes[name] = str(error)
    if not causes or set(names) - set(causes) - {"linear"}:
        return causes
    name = "gp" if "gp" in causes else next(iter(causes))  # GP takes the most, so its cause is the true one.
    raise InputError(f"{variant.label_of(name)}: {causes[name]}" if variant.label else causes[name])
