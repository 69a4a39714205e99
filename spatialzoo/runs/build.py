"""From settings to the library's objects."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import geopandas as gpd
import numpy as np

from spatialzoo.base.errors import InputError, nearest_names, require, require_choice
from spatialzoo.base.presets import preset_of
from spatialzoo.base.progress import tell, warn
from spatialzoo.engines.protocol import Sampler
from spatialzoo.evaluate.variants import Variant, read_variants
from spatialzoo.io.join import id_columns
from spatialzoo.io.read import Source, is_raster, read_raster, read_table
from spatialzoo.io.table import Reading, Table
from spatialzoo.model.priors import GAMMA_PRIORS, Priors
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations, combine
from spatialzoo.partition.choose import RULES
from spatialzoo.partition.clustering import Clustering
from spatialzoo.runs import format1
from spatialzoo.runs.options import MODEL_OPTIONS, SAMPLING
from spatialzoo.runs.settings import RUN_FORMAT, Settings
from spatialzoo.terms.basis.multiscale import PRIORS
from spatialzoo.zoo import MODELS

POINT_MODELS = (*format1.POINT_MODELS, "gp", "linear")
AREAL_MODELS = tuple(f"bradley_{prior}" for prior in PRIORS)
_CLUSTERING = ("cluster_method", "linkage", "lattice", "on", "min_cluster_size")


def reading(settings: Settings) -> Reading:
    return Reading(**settings.some("layer", "decimal", "encoding", "coded", "missing", "date_order"))


def layer(settings: Settings, source: Source, with_covariates: bool = True) -> Observations:
    columns = settings.some("coords", "crs", "moe", "variance", "transform", "zeros")
    columns |= settings.some("family", "exposure", "trials", "suppressed", "censored")
    table = read_table(source, reading(settings))
    # Among several layers, or beside test rows, only a table that names areas is joined.
    is_alone = np.size(settings["data"] or "") == 1 and not isinstance(source, Table)
    if is_alone or _names_areas(table, settings["id"]):
        columns |= settings.some("boundaries", "id")
    elif settings["graph"] and table.find(id_columns(settings["id"] or "", table)[0]):
        columns |= settings.some("id")
    columns |= settings.some("covariates", "categorical", "rasters") if with_covariates else {}
    data = Observations(table, **settings.some("response", "formula"), **columns, reading=reading(settings))
    if data.idle_marks:
        idle = reading(settings).idle_marks(_names_in_other_files(settings), "")
        data.withdraw([finding for mark, finding in data.idle_marks.items() if mark not in idle])
    return data


def _names_in_other_files(settings: Settings) -> list[str]:
    """The columns and bands, beside the data's, that a mark of --missing may be meant for."""
    names = []
    for path in settings.some("weights", "target", "units").values():
        with suppress(InputError):  # --weights may name a column; and a bad file is refused where it is used.
            if is_raster(path):
                names += read_raster(path, Reading()).bands
            else:
                names += list(read_table(path, reading(settings)).frame.columns)
    return names


def _names_areas(table: Table, identifier: str | None) -> bool:
    bare = not isinstance(table.frame, gpd.GeoDataFrame)
    return bool(bare and identifier and table.find(id_columns(identifier, table)[0]))


def test_layer(settings: Settings) -> Observations:
    """Test values may be exact, where the training values have errors."""
    table = read_table(settings["test"], reading(settings))
    absent = [
        name for name in ("moe", "variance", "censored") if settings[name] and not table.find(settings[name])
    ]
    return layer(
        replace(settings, values={k: x for k, x in settings.values.items() if k not in absent}), table
    )


def observations(settings: Settings) -> Observations:
    data = combine([layer(settings, path) for path in settings["data"]])
    tell(data.notes, data.findings)
    return data


def variants(settings: Settings) -> list[Variant]:
    """The data and any test data of a comparison, under each formula and each family."""

    def read(changes: dict[str, str]) -> tuple[Observations, Observations | None]:
        one = replace(settings, values=settings.values | changes)
        data = combine([layer(one, path) for path in one["data"]])
        return data, test_layer(one) if one["test"] else None

    return read_variants(read, settings["formula"], settings["family"])


def sampler(settings: Settings) -> Sampler:
    given = settings.some(*(option.name for option in SAMPLING))
    given |= {} if settings.command == "krige" else settings.some("method")
    return format1.FormatOneSampler(**given) if settings.format == 1 else Sampler(**given)


def whole_number(flag: str, text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{flag} takes whole numbers; got {text!r}.") from None


def count_or_name(text: str | None) -> int | str | None:
    return int(text) if text and text.strip().removeprefix("-").isdecimal() else text


def priors(settings: Settings) -> Priors:
    return Priors(**(format1.PRIORS if settings.format == 1 else {}) | _given_priors(settings))


def _given_priors(settings: Settings) -> dict[str, Any]:
    given, known = settings["priors"] or {}, [item.name for item in fields(Priors)]
    for name, value in given.items():
        require(name in known, f"There is no prior {name!r}. The nearest are {nearest_names(name, known)}.")
        is_pair = name in ("range", "nugget_ratio", "rho", *GAMMA_PRIORS)
        parts = value if is_pair and isinstance(value, list) else [value]
        require(all(isinstance(x, int | float) for x in parts), f"The prior's {name} cannot be {value!r}.")
    return given


def models(settings: Settings, names: Sequence[str], quiet: bool = False) -> dict[str, Model]:
    """Each model takes the settings that apply to it."""
    require(names and len(set(names)) == len(names), "Name each model once.")
    require(
        not (settings["orthogonalise"] and settings["no_orthogonalise"]),
        "Give --orthogonalise or --no-orthogonalise, and not both.",
    )
    built, used = {}, {"priors"}
    for name in names:
        require_choice("A model", name, [*MODELS, *AREAL_MODELS])
        built[name] = _model(settings, name, used)
    if quiet:
        return built
    if settings["preset"] and (plain := [name for name in names if not _has_preset(settings, name)]):
        warn(f"--preset leaves {', '.join(plain)} as usual. It sets cgp, cgp0, fr, fsa and bradley.")
    for name in sorted(set(MODEL_OPTIONS) & set(settings.values) - used - {"preset"}):
        warn(f"--{name.replace('_', '-')} has no effect on {', '.join(names)}.")
    if not any(getattr(model, "takes_gamma_priors", False) for model in built.values()):
        for name in sorted(set(GAMMA_PRIORS) & set(_given_priors(settings))):
            warn(f"The prior's {name} has no effect on {', '.join(names)}.")
    return built


def _has_preset(settings: Settings, name: str) -> bool:
    return bool(preset_of("bradley" if name in AREAL_MODELS else name, settings["preset"]))


def _model(settings: Settings, name: str, used: set[str]) -> Model:
    """Adds the settings that the model takes to `used`."""
    kind: Any = MODELS["bradley" if name in AREAL_MODELS else name]
    preset = settings["preset"] if _has_preset(settings, name) else None
    if preset:  # A run file that names no format would otherwise bring the first one's defaults.
        settings = replace(settings, format=RUN_FORMAT)
    known = [item.name for item in fields(kind) if item.name != "priors"]
    given = settings.some(*known)
    if "smoothness" in known and (settings.format == 1 or given.get("covariance") == "gaussian"):
        given.pop("covariance", None)  # Meant for the Block GP.
    if settings.format == 1 and kind.needs_places_ahead:
        given.pop("likelihood", None)  # Meant for the point models.
    used |= set(given)
    if settings.format == 1:
        given = {key: x for key, x in format1.MODELS.items() if key in known} | given
        if "basis_prior" in known and given.get("basis", ["auto"]) == ["auto"]:
            given["basis"] = ["fine"]
    if settings.format <= 2 and "place_effects" in known:
        given.setdefault("place_effects", False)
    if settings.format <= 2 and "scales" in known:
        given.setdefault("scales", 1)
    if name in AREAL_MODELS:
        given["prior"] = name.removeprefix("bradley_")
    if "basis_prior" in known:
        given |= settings.some(basis_prior="prior")
        used |= {"prior", "no_orthogonalise"}
        if settings["no_orthogonalise"]:
            given["orthogonalise"] = False
    if "basis" in given:
        given["basis"] = _basis(given["basis"])
    if "clusters" in known:
        given["clusters"] = _clusters(settings)
        used |= set(_CLUSTERING)
    if preset:
        model: Model = kind(**given, priors=_given_priors(settings), preset=preset)
    else:
        model = kind(**given, priors=priors(settings))
    return model


def _basis(items: list[str]) -> str | list[int]:
    is_name = len(items) == 1 and items[0].isalpha()
    return items[0] if is_name else [whole_number("--basis", item) for item in items]


def _clusters(settings: Settings) -> Any:
    wanted = count_or_name(settings["clusters"])
    details = settings.some("linkage", "lattice", "on", method="cluster_method", min_size="min_cluster_size")
    if not details:
        return Clustering() if wanted is None and settings.format == 1 else wanted  # Never just one.
    require(
        not isinstance(wanted, str) or wanted in RULES, "Your own partition takes no clustering settings."
    )
    if wanted is None:
        wanted = preset_of("cgp", settings["preset"]).get("clusters")
    return Clustering(wanted, **preset_of("clustering", settings["preset"]) | details)
