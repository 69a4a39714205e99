"""Which coordinate reference systems give locations on a map."""

import re

import pyproj

from spatialzoo.base.errors import require
from spatialzoo.io.raster_kinds import refusal


def surface_crs(crs: pyproj.CRS, name: str) -> pyproj.CRS | None:
    """`crs` if it is geographic or projected, and None if it is a local plane. Any other kind is refused.

    `name` is the file or the flag that gave it, for the message.
    """
    if crs.is_geographic or crs.is_projected:
        return crs
    horizontal = crs.sub_crs_list[0] if crs.is_compound else crs
    if horizontal.is_bound and horizontal.source_crs:
        horizontal = horizontal.source_crs
    require(
        not horizontal.is_geocentric,
        f"{name} has a geocentric CRS, {crs.name!r}: its X, Y and Z start from the Earth's centre, so X and "
        "Y are no map. Convert them to longitude and latitude (EPSG:4326), or name the true CRS with --crs.",
    )
    axes = horizontal.coordinate_system
    require(
        horizontal.is_engineering and axes and axes.name == "cartesian",
        f"{name} has the CRS {crs.name!r} ({horizontal.type_name}), which gives no location on a map. "
        "Name a geographic or projected one with --crs, or use --crs planar.",
    )
    return None


def raster_crs(crs: pyproj.CRS, name: str) -> pyproj.CRS | None:
    """As `surface_crs`. Where its network is on, PROJ would fetch a datum grid that is given by address."""
    if re.search(r"(grids=|PARAMETERFILE\[)[^\]]*://", crs.to_wkt(), re.IGNORECASE):
        raise refusal(name, "has a CRS that names a datum grid by its address")
    return surface_crs(crs, name)
