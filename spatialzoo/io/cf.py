"""What the CF conventions say of a variable: its CRS, its axes' unit, its packing and its valid range."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require
from spatialzoo.io.crs import raster_crs
from spatialzoo.io.packing import Packing

LONGITUDES = ("lon", "long", "longitude")
_US_FOOT = 1200 / 3937
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|f(oo|ee)t|international f(oo|ee)t": 0.3048,
    r"us survey f(oo|ee)t|us ft|ftus|foot us": _US_FOOT,
    r"mi|miles?": 1609.344,
}
_FARTHEST_FROM_ORIGIN = 2e7  # Metres: half way round the Earth.
_DESCRIBING = ("spatial_ref", "crs_wkt", "grid_mapping_name")


def metres_in(unit: str) -> float | None:
    """The length of a unit that is given in words, if it is one.

    >>> metres_in("Kilometers"), metres_in("100 km"), metres_in("degrees")
    (1000.0, 100000.0, None)
    """
    words = re.sub(r"[_\s-]+", " ", unit).strip().casefold()
    for spelling, metres in _METRES.items():
        if found := re.fullmatch(rf"(\d+\.?\d*)? ?(?:{spelling})", words):
            return float(found[1] or 1) * metres
    return None


def unit_name(metres: float) -> str:
    """As UDUNITS spells it."""
    names = {1.0: "m", 1000.0: "km", 0.3048: "ft", round(_US_FOOT, 9): "US_survey_foot"}
    return names.get(round(metres, 9), f"{metres!r} m")


def placement(
    dataset: xr.Dataset, array: xr.DataArray, x: Hashable, y: Hashable, name: str, notes: list[str]
) -> tuple[pyproj.CRS | None, float]:
    """The CRS of `array`, and the factor that takes its coordinates into that CRS's unit."""
    mapping, unit = _mapping(dataset, array), str(dataset[x].attrs.get("units", ""))
    is_rotated = dataset[x].attrs.get("standard_name") == "grid_longitude" or str(x).casefold() == "rlon"
    in_degrees = not is_rotated and (str(x).casefold() in LONGITUDES or unit.casefold().startswith("degree"))
    if not {"spatial_ref", "crs_wkt"} & set(mapping):
        mapping = _with_origin_in_metres(mapping, dataset[x], dataset[y], name, notes)
    given = [mapping.get("spatial_ref"), mapping.get("crs_wkt"), mapping.get("grid_mapping_name") and mapping]
    given += [array.attrs.get("crs"), dataset.attrs.get("crs")]
    given = [each for each in given if each is not None and str(each).strip()]
    crs = next(filter(None, map(_parsed, given)), None)
    if crs is None and given:
        words = str(mapping.get("grid_mapping_name", given[0]))[:60]
        if not in_degrees:
            raise InputError(
                f"The CRS of {name}, {words!r}, is unknown or incomplete. Write a code such as EPSG:32633, "
                "or WKT, into the attribute crs_wkt of its grid mapping."
            )
        notes.append(f"The CRS of {name}, {words!r}, is unknown. Its degrees are taken as WGS 84.")
    require(crs or not is_rotated, f"{name} has a rotated pole, and no grid mapping that says where it lies.")
    if crs is None:
        return (pyproj.CRS("EPSG:4326") if in_degrees else None), 1.0
    crs = raster_crs(crs, name)
    if crs is None or crs.is_geographic or not unit.strip():
        return crs, 1.0
    return crs, _factor(crs, unit, mapping, dataset[x], name, notes)


def _mapping(dataset: xr.Dataset, array: xr.DataArray) -> dict[str, Any]:
    """The attributes of the grid mapping that `array` names, or else of the first that there is."""
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    keys = [key for key in dataset.variables if key == named or not dataset[key].ndim]
    keys.sort(key=lambda key: key != named)
    return next((dict(dataset[key].attrs) for key in keys if set(_DESCRIBING) & set(dataset[key].attrs)), {})


def _parsed(given: Any) -> pyproj.CRS | None:
    """By pyproj alone: GDAL would fetch a CRS that is given as an address."""
    try:
        if isinstance(given, dict) and "grid_mapping_name" in given:
            return pyproj.CRS.from_cf({k: v for k, v in given.items() if k not in ("spatial_ref", "crs_wkt")})
        return pyproj.CRS(
            re.sub(r"(?i)^\+init=(?=epsg:\d+$)", "", given) if isinstance(given, str) else given
        )
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def _with_origin_in_metres(
    mapping: dict[str, Any], x: xr.DataArray, y: xr.DataArray, name: str, notes: list[str]
) -> dict[str, Any]:
    """CF gives a false easting and northing in the axes' unit, and pyproj takes them as metres."""
    metres = metres_in(str(x.attrs.get("units", ""))) or 1.0
    keys = ("false_easting", "false_northing")
    origin = np.concatenate([_numbers(mapping.get(key, 0))[:1] for key in keys]).astype(float)
    if metres == 1 or len(origin) < 2:
        return mapping
    middle = np.array([float(x.mean()), float(y.mean())])
    if np.abs(middle - origin).max() * metres > _FARTHEST_FROM_ORIGIN:
        notes.append(f"The false easting and northing of {name} are taken as metres, unlike its axes.")
        return mapping
    return mapping | dict(zip(keys, (origin * metres).tolist(), strict=True))


def _factor(
    crs: pyproj.CRS, unit: str, mapping: dict[str, Any], x: xr.DataArray, name: str, notes: list[str]
) -> float:
    own, metres = crs.axis_info[0], metres_in(unit)
    if unit in ("rad", "radian", "radians") and "perspective_point_height" in mapping:
        metres = float(mapping["perspective_point_height"])  # A geostationary satellite's angles of view.
    if metres is None:
        notes.append(f"The axes of {name} are in {unit!r}, which is unknown, and taken as {own.unit_name}.")
        return 1.0
    # Some programs label every axis "m". The transform that they write beside it is in the CRS's unit.
    step = _numbers(mapping.get("GeoTransform", ""))[1:2]
    if metres == 1 and len(step) and len(x) > 1 and np.isclose(step[0], float(x[1] - x[0]), rtol=1e-3):
        return 1.0
    factor = metres / own.unit_conversion_factor
    return 1.0 if abs(factor - 1) < 1e-5 else float(factor)  # "Feet" may be either kind.


def _numbers(value: Any) -> Array:
    """An attribute's numbers, also where they are written as text."""
    values = np.ravel(value)
    if values.dtype.kind in "iuf":
        return values
    words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", str(value))
    return np.array([int(word) if word.lstrip("+-").isdecimal() else float(word) for word in words])


def packing_of(array: xr.DataArray) -> Packing:
    """xarray moves a scale and an offset from the attributes to the encoding, once it has applied them."""
    facts = {**array.encoding, **array.attrs}
    dtype = np.dtype(array.encoding.get("dtype", array.dtype))
    scale = float(np.ravel(facts.get("scale_factor", 1.0))[0])
    offset = float(np.ravel(facts.get("add_offset", 0.0))[0])
    return Packing(scale, offset, dtype.kind in "iu")


def valid_range(array: xr.DataArray) -> tuple[float, float]:
    """The least and the greatest valid value, after unpacking, and a little wider for rounding."""
    facts: Mapping[Hashable, Any] = {**array.encoding, **array.attrs}
    both = _numbers(facts.get("valid_range", []))
    limits = [_numbers(facts.get("valid_min", both[:1])), _numbers(facts.get("valid_max", both[1:2]))]
    packing, ends = packing_of(array), []
    for limit, side in zip(limits, (-1, 1), strict=True):
        if limit.dtype.kind == "i" and str(facts.get("_Unsigned")).casefold() == "true":
            limit = limit.view(limit.dtype.str.replace("i", "u"))
        end = float(limit[0]) if len(limit) else side * np.inf
        # Limits are of the stored numbers. But a float beside stored integers is of the unpacked ones.
        if len(limit) and packing.is_whole and limit.dtype.kind == "f" and not packing.is_plain:
            ends.append(end + side * abs(packing.scale) / 2)
            continue
        slack = 0.25 if packing.is_whole and limit.dtype.kind != "f" else 1e-6 * abs(end)
        ends.append((end + side * slack) * packing.scale + packing.offset)
    if all(map(len, limits)) and ends[0] * np.sign(packing.scale) > ends[1] * np.sign(packing.scale):
        return (
            -np.inf,
            np.inf,
        )  # A range that holds nothing is a fault of the file's, and GDAL ignores it too.
    return min(ends), max(ends)
