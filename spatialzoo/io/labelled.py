"""The bands of an xarray object, and where its cells lie."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, require
from spatialzoo.io import cf
from spatialzoo.io.lattice import Lattice, Window
from spatialzoo.io.table import column_key

_DEGREES = {"x": cf.LONGITUDES, "y": ("lat", "latitude")}
_OTHERS = {"x": ("x", "easting", "rlon"), "y": ("y", "northing", "rlat")}
_ROTATED = {"x": "grid_longitude", "y": "grid_latitude"}
_DIRECTIONS = {"x": "e(ast)?", "y": "n(orth)?"}
_MOST_LISTED = 12


def bands_of(
    source: xr.Dataset | xr.DataArray, name: str, layer: str | None, notes: list[str]
) -> tuple[Lattice, dict[str, xr.DataArray]]:
    """`layer` chooses among variables and times, as VARIABLE, TIME or VARIABLE@TIME. Adds to `notes`."""
    dataset = _as_dataset(source)
    x, y = (_axis(dataset, axis, name) for axis in "xy")
    arrays = {str(key): array for key, array in dataset.data_vars.items() if {x, y} <= set(array.dims)}
    require(arrays, f"{name} has no variable over {x!r} and {y!r}.")
    wanted, variables = layer.split("@") if layer else [], listed(list(map(repr, arrays)))
    if named := [key for key in arrays if wanted and column_key(key) == column_key(wanted[0])]:
        arrays, wanted = {named[0]: arrays[named[0]]}, wanted[1:]
    others = {
        dim: _labels(dataset[dim]) for array in arrays.values() for dim in array.dims if dim not in (x, y)
    }
    chosen = {}
    for dim, labels in others.items():
        found = [k for k, label in enumerate(labels) if len(labels) == 1 or label in wanted]
        shown = (
            labels if len(labels) <= _MOST_LISTED else [*labels[: _MOST_LISTED - 1], f"so on to {labels[-1]}"]
        )
        require(
            len(found) == 1,
            f"{name} has {len(labels):,} values of {dim!r}: {listed(shown)}. Its variables are {variables}. "
            f"Choose one, as in {name}:{labels[0]} or {name}:{next(iter(arrays))}@{labels[0]}.",
        )
        chosen[dim], wanted = found[0], [word for word in wanted if word != labels[found[0]]]
    require(not wanted, f"{name} has the variables {variables}, and nothing called {''.join(wanted[:1])!r}.")
    bands = {key: array.isel(chosen, missing_dims="ignore").transpose(y, x) for key, array in arrays.items()}
    return _lattice(dataset, next(iter(arrays.values())), x, y, name, notes), bands


def read(array: xr.DataArray, window: Window) -> Array:
    """An array that was opened without masking and scaling still has those in its attributes."""
    raw, facts = np.asarray(array[window]), array.attrs
    marks = [
        mark for key in ("_FillValue", "missing_value", "nodata") for mark in np.ravel(facts.get(key, []))
    ]
    empty = np.isin(raw, np.array(marks, dtype=raw.dtype if raw.dtype.kind == "f" else float))
    return np.asarray(
        np.where(empty, np.nan, raw) * facts.get("scale_factor", 1.0) + facts.get("add_offset", 0.0)
    )


def _as_dataset(source: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A `band` dimension, as rioxarray gives a GeoTIFF, becomes variables."""
    if isinstance(source, xr.Dataset):
        if list(source.data_vars) != ["band_data"]:
            return source
        source = source["band_data"].rename(None)
    count, described = source.sizes.get("band", 1), np.atleast_1d(source.attrs.get("long_name", [])).tolist()
    if count == 1:
        return source.to_dataset(name=source.name or (described or ["value"])[0])
    labels = [x if isinstance(x, str) else f"band_{x}" for x in source["band"].values.tolist()]
    bands = {}
    for k, label in enumerate(described if len(set(described)) == count else labels):
        own = {
            key: source.attrs[each][k]
            for key, each in (("scale_factor", "scales"), ("add_offset", "offsets"))
            if each in source.attrs
        }
        bands[label] = source.isel(band=k, drop=True).assign_attrs(own)
    return xr.Dataset(bands)


def _axis(dataset: xr.Dataset, axis: str, name: str) -> Hashable:
    standard_names = (*_DEGREES[axis], _ROTATED[axis], f"projection_{axis}_coordinate")
    found = [
        dim
        for dim in dataset.dims
        if str(dim).casefold() in _DEGREES[axis] + _OTHERS[axis]
        or dataset[dim].attrs.get("axis") == axis.upper()
        or dataset[dim].attrs.get("standard_name") in standard_names
    ]
    if not found:  # CF also knows longitude and latitude by their units alone.
        units = re.compile(f"degrees?_?{_DIRECTIONS[axis]}", re.IGNORECASE)
        found = [dim for dim in dataset.dims if units.fullmatch(str(dataset[dim].attrs.get("units")))]
    require(
        len(found) == 1 and found[0] in dataset.coords,
        f"{name} has no one {axis} axis with coordinates. Its dimensions are {list(dataset.dims)}.",
    )
    return found[0]


def _labels(values: xr.DataArray) -> list[str]:
    """Without colons, which would end a file's name."""
    if values.dtype.kind != "M":
        return [
            f"{x:.12g}" if isinstance(x, float) else str(x).replace(":", "") for x in values.values.tolist()
        ]
    times = pd.DatetimeIndex(values.values)
    return list(times.strftime("%Y-%m-%d" if times.normalize().is_unique else "%Y-%m-%dT%H%M"))


def _lattice(
    dataset: xr.Dataset, array: xr.DataArray, x: Hashable, y: Hashable, name: str, notes: list[str]
) -> Lattice:
    crs, factor = cf.placement(dataset, array, x, y, name, notes)
    axes = []
    for dim in (x, y):
        values = dataset[dim].values.astype(float) * factor
        require(len(values) > 1, f"{name} has only one cell along {dim!r}, so the cells' size is unknown.")
        step = (values[-1] - values[0]) / (len(values) - 1)
        is_even = np.abs(values - values[0] - step * np.arange(len(values))).max() < 0.05 * abs(step)
        require(
            is_even,
            f"The values of {dim!r} in {name} are not evenly spaced. Resample it, or give it as a table.",
        )
        axes.append((float(step), float(values[0] - step / 2)))
    transform = axes[0][0], 0.0, axes[0][1], 0.0, *axes[1]
    return Lattice(transform, dataset.sizes[x], dataset.sizes[y], crs.to_wkt() if crs else None)
