"""A raster of amounts, such as people, summed into the cells of another grid."""

from dataclasses import replace

import numpy as np
import pyproj

from spatialzoo.base.arrays import Array
from spatialzoo.io.lattice import Lattice, Window
from spatialzoo.io.raster import needs_extra
from spatialzoo.space.zonal import Placed, reprojected

_BLOCK = 1024  # Source cells a side, read at once.
_ANY_PLANE = "EPSG:3857"  # GDAL needs a CRS, and does nothing with one that both grids share.


def summed_into(amounts: Placed, lattice: Lattice, window: Window) -> tuple[Array, Array]:
    """Each source cell's amount, shared among the window's cells by the area that they cover of it.

    Returns:
        (cells,), row by row: the sums, NaN where no source cell has data; and whether over a twentieth of
        a cell lies beyond the source or on its cells with no data.
    """
    source = amounts.lattice
    if source == lattice:
        values = amounts.checked(amounts.raster.read(amounts.band, window).ravel())
        return values, np.zeros(len(values), dtype=bool)
    target = lattice.part(window)
    sums = np.zeros((2, target.height, target.width))  # The amount, and the source cells that have data.
    for block in _blocks_under(amounts, target):
        values = amounts.checked(amounts.raster.read(amounts.band, block))
        sums += _warped(np.array([np.nan_to_num(values), ~np.isnan(values)]), source.part(block), target)
    total, known = sums.reshape(2, -1)

    xy = reprojected(
        target.centres((slice(0, target.height), slice(0, target.width))), target.crs, amounts.plane
    )
    own_area = replace(amounts, raster=replace(amounts.raster, lattice=target)).cell_area(xy)
    share = known * amounts.cell_area(xy) / own_area
    return np.where(share > 1e-6, total, np.nan), (share > 1e-6) & (share < 0.95)


def _blocks_under(amounts: Placed, target: Lattice) -> list[Window]:
    steps = np.linspace(0, 1, 33)
    probes = np.stack(np.meshgrid(steps * target.width, steps * target.height), axis=-1).reshape(-1, 2)
    pixels = amounts.pixels(reprojected(target.xy(probes), target.crs, amounts.plane))
    pixels = pixels[~np.isnan(pixels).any(axis=1)]
    if not len(pixels):
        return []
    margin = 2 + np.ptp(pixels, axis=0) / 100
    size = amounts.lattice.width, amounts.lattice.height
    left, top = np.clip(pixels.min(axis=0) - margin, 0, size).astype(int)
    right, bottom = np.clip(pixels.max(axis=0) + margin, 0, size).astype(int)
    return [
        (slice(row, min(row + _BLOCK, bottom)), slice(column, min(column + _BLOCK, right)))
        for row in range(top, bottom, _BLOCK)
        for column in range(left, right, _BLOCK)
    ]


def _warped(values: Array, source: Lattice, target: Lattice) -> Array:
    rasterio, warp = needs_extra("rasterio"), needs_extra("rasterio.warp")
    summed = np.zeros((len(values), target.height, target.width))
    warp.reproject(
        values,
        summed,
        src_transform=rasterio.Affine(*_near_meridian(source, target).transform),
        src_crs=source.crs or _ANY_PLANE,
        dst_transform=rasterio.Affine(*target.transform),
        dst_crs=target.crs or _ANY_PLANE,
        resampling=warp.Resampling.sum,
        tolerance=0,
    )
    return summed


def _near_meridian(source: Lattice, target: Lattice) -> Lattice:
    """With its longitudes on the same turn as the target's."""
    if not _in_degrees(source):
        return source
    own = source.xy(np.array([source.width, source.height]) / 2)[0]
    wanted = target.xy(np.array([target.width, target.height]) / 2)[0] if _in_degrees(target) else 0
    a, b, c, d, e, f = source.transform
    return replace(source, transform=(a, b, c - 360 * round((own - wanted) / 360), d, e, f))


def _in_degrees(lattice: Lattice) -> bool:
    return bool(lattice.crs and pyproj.CRS(lattice.crs).is_geographic)
