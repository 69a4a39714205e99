"""The plane in which a fit measures distance and area."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import InputError, require
from spatialzoo.space.places import polygonal
from spatialzoo.space.strays import on_sphere

# At 60 degrees from its centre, the equal-area projection stretches distances by 15%.
MAX_DEGREES_FROM_CENTRE = 60.0
MAX_AREA_DISTORTION = 0.02
_UNITS = {1.0: "m", 1000.0: "km", 0.3048: "ft"}  # By their length in metres.
_NOT_ON_EARTH = "The CRS {!r} is not on Earth. Project the locations yourself, and use --crs planar."


@dataclass(frozen=True)
class Projection:
    """`crs` is WKT, or None for a plain plane. `unit` names the unit of length."""

    crs: str | None
    unit: str

    @classmethod
    def for_places(cls, places: gpd.GeoSeries) -> "Projection":
        """The locations' own CRS if it keeps areas true; else Lambert's azimuthal equal-area."""
        crs = places.crs
        if crs is None:
            return cls(None, "units")
        xy = shapely.get_coordinates(places.values)
        extremes = np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])
        sample = xy[np.concatenate([extremes, evenly_spaced(len(xy), 100_000)])]
        try:
            to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(_NOT_ON_EARTH.format(crs.name)) from error
        lon, lat = to_degrees.transform(*sample.T)
        require(np.isfinite(lon).all(), f"The coordinates lie outside {crs.name}. Check --crs.")
        if crs.is_geographic:
            return cls(_equal_area(lon, lat, 1000.0), "km")
        axis = crs.axis_info[0]
        unit = _UNITS.get(round(axis.unit_conversion_factor, 4), axis.unit_name)
        stretch = np.array(pyproj.Proj(crs).get_factors(lon[:4], lat[:4]).areal_scale)
        if np.abs(stretch - 1).max() <= MAX_AREA_DISTORTION:
            return cls(crs.to_wkt(), unit)
        return cls(_equal_area(lon, lat, axis.unit_conversion_factor), unit)

    @property
    def metres(self) -> float | None:
        """The length of the unit, where it is known."""
        return None if self.crs is None else float(pyproj.CRS(self.crs).axis_info[0].unit_conversion_factor)

    def apply(self, places: gpd.GeoSeries, name: str = "The table") -> Array:
        """The locations' geometries in this plane."""
        require(
            (places.crs is None) == (self.crs is None),
            f"{name} has {'no' if places.crs is None else 'a'} CRS, unlike the data that it goes "
            "with. Give both one with --crs, or use --crs planar.",
        )
        if self.crs is None or places.crs == self.crs:
            return np.array(places.values, dtype=object)
        try:
            shapes = np.array(places.to_crs(self.crs).values, dtype=object)
        except pyproj.exceptions.ProjError as error:
            raise InputError(_NOT_ON_EARTH.format(places.crs.name)) from error
        finite = np.isfinite(shapely.get_coordinates(shapes)).all()
        require(finite, f"{name} has locations too far from the data to share their projection.")
        broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
        shapes[broken] = polygonal(shapely.make_valid(shapes[broken]))
        return shapes


PLANE = Projection(None, "units")


def _equal_area(lon: Array, lat: Array, metres_per_unit: float) -> str:
    # The centre is found on the sphere, so the date line does not split a domain.
    unit = on_sphere(lon, lat)
    centre = unit.min(axis=0) + unit.max(axis=0)
    centre /= max(float(np.linalg.norm(centre)), 1e-12)
    radius = np.degrees(np.arccos(np.clip(unit @ centre, -1, 1))).max()
    require(
        radius <= MAX_DEGREES_FROM_CENTRE,
        f"The locations extend {radius:.0f} degrees from their centre, too far for one projection "
        f"(the limit is {MAX_DEGREES_FROM_CENTRE:.0f}). Split the domain, or project it yourself "
        "and use --crs planar.",
    )
    lon_0, lat_0 = np.degrees([np.arctan2(centre[1], centre[0]), np.arcsin(centre[2])])
    definition = f"+proj=laea +lon_0={lon_0:.2f} +lat_0={lat_0:.2f} +datum=WGS84"
    return str(pyproj.CRS(f"{definition} +to_meter={metres_per_unit!r}").to_wkt())
