"""The first step to an answer, for a model of areas: targets cut along its finest units and their strata.

A stratum is the part of a unit that one row describes, such as one age group of a county.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.repeats import place_among
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.finest import FinestUnits, unit_areas
from spatialzoo.observations.cells import RasterCells
from spatialzoo.observations.pieces import Coverage, Cut, Pieces, Targets
from spatialzoo.observations.schema import Schema
from spatialzoo.space.adjacency import digitising_error
from spatialzoo.space.overlay import Intersections, intersect, width
from spatialzoo.space.places import centres, is_point
from spatialzoo.space.zonal import whole_if_nearly

_LARGEST_SLIVER = 0.005  # Of a target's area.
_MOST_CELLS_IN_UNIT = 256
# A covariate this near its average over a region, in sds within the region, only describes the region.
_DESCRIBES = 0.02


@dataclass(frozen=True)
class Strata:
    """The strata of all the finest units, sorted by unit.

    Attributes:
        unit: (strata,), the unit that each belongs to.
        x: (strata, variables), its covariates.
        size: (strata,), its exposure or trials; or, where those are unknown, its part of its unit's area.
    """

    unit: Array
    x: Array
    size: Array

    @classmethod
    def of(cls, units: FinestUnits) -> "Strata":
        """Read the strata that a fit keeps. Without a long table, each unit is one stratum."""
        unit = units.setup.get("stratum_unit", np.arange(units.count))
        x = units.setup.get("stratum_x", units.x)
        share = units.setup.get("stratum_share", np.ones(units.count))
        whole = units.area if units.size is None else units.size
        return cls(unit, x, share * whole[unit])

    @property
    def per_unit(self) -> Array:
        """(units,): how many strata each unit has."""
        return np.bincount(self.unit)

    def within(self, units: Array) -> tuple[Array, Array]:
        """List the strata of these `units`. Return each one's position in `units`, and its number."""
        counts = self.per_unit[units]
        position = np.repeat(np.arange(len(units)), counts)
        rank = np.arange(len(position)) - np.repeat(np.cumsum(counts) - counts, counts)
        return position, np.searchsorted(self.unit, units)[position] + rank


def in_units(shapes: Array, areas: Array) -> Intersections:
    """Return the parts of each of the `shapes` in each of the `areas`, without slivers from rounding."""
    if is_point(areas).all():  # The areas have no outlines, so only their own points name them.
        unit = np.where(is_point(shapes), place_among(centres(shapes), centres(areas)), -1)
        found = np.flatnonzero(unit >= 0)
        return Intersections(shapes[found], found, unit[found], np.zeros(len(found)))
    parts = intersect(shapes, areas, negligible=1e-6)
    is_small = parts.area < _LARGEST_SLIVER * shapely.area(shapes)[parts.shape]
    is_small &= parts.area < _LARGEST_SLIVER * shapely.area(areas)[parts.unit]
    kept = ~is_small | (width(parts.geometry) > digitising_error(areas))
    return Intersections(parts.geometry[kept], parts.shape[kept], parts.unit[kept], parts.area[kept])


def cut_along_units(units: FinestUnits, targets: Targets, varies_within: bool) -> Cut:
    """Cut each target into its parts in the strata of the finest units, weighted by people or by area.

    A part is where a target meets one unit. It has a piece for each of the unit's strata.

    Args:
        units: The finest units of a model of areas.
        targets: Where they give a covariate, it picks the strata that have that value, or else
            replaces the strata's own.
        varies_within: Whether the latent field varies within a unit. Then a raster of weights is
            followed cell by cell.
    """
    setup = units.setup
    strata = Strata.of(units)
    parts = _parts(targets, units.shapes)
    given = _given_covariates(targets, parts)
    is_polygon = parts.area > 0

    share = np.where(is_polygon, parts.area / units.area[parts.unit], 1.0)
    shapes = parts.geometry
    part = np.arange(len(share))
    people = None
    known = np.ones(len(share))
    if targets.rasters and targets.rasters.weights:
        shapes, part, people, known = _by_raster(parts, replace(targets.rasters, varying=[]), varies_within)
    of_target = np.where(is_polygon, parts.area / unit_areas(targets.shapes)[parts.shape], 1.0)
    covered = whole_if_nearly(np.bincount(parts.shape, of_target * known, len(targets)))

    # From here on, each array has an entry for each piece.
    position, stratum = strata.within(parts.unit[part])
    part = part[position]
    row = parts.shape[part]
    unit = parts.unit[part]
    unit_size = np.bincount(strata.unit, strata.size)[unit]
    evenly = 1 / strata.per_unit[unit]
    of_unit = np.divide(strata.size[stratum], unit_size, out=evenly.copy(), where=unit_size > 0)
    area = np.where(is_polygon, parts.area, 1.0)[part] * of_unit
    weight = share[part] * strata.size[stratum] if people is None else people[position] * of_unit

    x = strata.x[stratum]
    kept, lacks_strata = _of_given_strata(x, given[part], row, unit, strata, setup, targets)
    total = np.bincount(row, weight * kept, len(targets))
    if people is None:  # A region without people still has a rate.
        weight = np.where(total[row] > 0, weight, np.where(area > 0, area, evenly))
    kept &= weight > 0
    x, describes = _with_given(x[kept], given[part][kept], row[kept], weight[kept], area[kept], setup.schema)
    keeps_covariates = np.bincount(row[kept], describes, len(targets)) > 0
    lacks_strata |= _needs_blank_rows(setup, targets, row, unit, kept)

    # Pieces with the same source share one observation's noise. Each stratum was fitted as an observation,
    # unless rows span several units: then a target's whole count is one.
    source = row * len(strata.unit)
    if not units.rows_span_units:
        source = source + stratum
    is_spread = is_polygon[part]  # The piece stands for a part of a polygon, and not for one point.
    pieces = Pieces(
        shapes[position][kept], x, weight[kept], row[kept], is_spread[kept], source[kept], unit[kept]
    )
    is_a_point = is_point(targets.shapes) & ~is_point(units.shapes).all()
    total = np.where(is_a_point, 1.0, total)
    return Cut(pieces, Coverage(total, covered, lacks_strata, keeps_covariates & bool(setup.scale)))


def _given_covariates(targets: Targets, parts: Intersections) -> Array:
    """(parts, variables): a raster's average over each part, or else its target's value, or else NaN."""
    given = targets.x[parts.shape]
    rasters = targets.rasters
    if rasters and rasters.varying:
        is_polygon = parts.area > 0
        sampled = rasters.variables(given[is_polygon], rasters.averages(parts.geometry[is_polygon]))
        given[is_polygon] = np.where(np.isnan(sampled), given[is_polygon], sampled)
    return given


def _needs_blank_rows(setup: Setup, targets: Targets, row: Array, unit: Array, kept: Array) -> Array:
    """(targets,): whether each needs all the rows of a unit where some had a blank exposure or stratum."""
    has_blanks = setup.get("unit_has_blanks")
    if has_blanks is None:
        return np.zeros(len(targets), dtype=bool)
    # One stratum, with a stated exposure of its own, needs nothing of its area's other rows.
    has_several = np.bincount(row[kept], minlength=len(targets)) > 1
    lacks_exposure = np.isnan(targets.wanted.stated)
    meets_blanks = np.bincount(row, has_blanks[unit], len(targets)) > 0
    return np.asarray((has_several | lacks_exposure) & meets_blanks)


def _parts(targets: Targets, areas: Array) -> Intersections:
    if targets.unit is None:
        return in_units(targets.shapes, areas)
    found = np.flatnonzero(targets.unit >= 0)
    shapes = targets.shapes[found]
    return Intersections(shapes, found, targets.unit[found], shapely.area(shapes))


def _by_raster(
    parts: Intersections, rasters: RasterCells, by_cell: bool
) -> tuple[Array, Array, Array, Array]:
    """The parts' pieces, each one's part and its people; and the share of each part that the raster knows."""
    shapes = []
    owner = []
    people = []
    known = np.ones(len(parts.area))
    for k, geometry in enumerate(parts.geometry):
        pieces = np.array([geometry])
        weight = np.ones(1)
        if parts.area[k] > 0:
            cells = rasters.cut(geometry, 1, _MOST_CELLS_IN_UNIT)
            known[k] = cells.known
            weight = np.array([cells.total])
            if by_cell and not cells.is_even:
                pieces = shapely.points(cells.xy)
                weight = cells.weight
        shapes.append(pieces)
        owner.append(np.full(len(pieces), k))
        people.append(weight)
    if not shapes:
        return parts.geometry, parts.shape, parts.area, known
    return np.concatenate(shapes), np.concatenate(owner), np.concatenate(people), known


def _average(values: Array, weight: Array, row: Array) -> Array:
    """The weighted mean of each row's pieces; or the plain mean, where its weights are all 0."""
    weight = np.where(np.bincount(row, weight)[row] > 0, weight, 1.0)
    return np.asarray(np.bincount(row, values * weight) / np.maximum(np.bincount(row, weight), 1e-300))


def _of_given_strata(
    x: Array, given: Array, row: Array, unit: Array, strata: Strata, setup: Setup, targets: Targets
) -> tuple[Array, Array]:
    """Whether each piece is of the strata that its target names; and whether a target lacks some of those.

    A covariate names strata if it varies within units. A class, or a number that many units share as
    they do a year, picks whichever strata have it. Any other number does so only if every unit has it.
    """
    rows = len(targets)
    kept = np.ones(len(row), dtype=bool)
    lacks_strata = np.zeros(rows, dtype=bool)
    first = np.searchsorted(strata.unit, strata.unit)
    part = pd.factorize(row * len(strata.unit) + unit)[0]
    for terms, is_class in _covariates(setup.schema):
        values = strata.x[:, terms]
        if np.array_equal(values, values[first]):
            continue
        is_label = is_class or len(np.unique(values)) <= 2 * strata.per_unit.max()
        matches = kept & np.isclose(x[:, terms], given[:, terms], rtol=1e-9, atol=0).all(axis=1)
        picks = np.bincount(row, matches, rows) > 0
        part_lacks_it = np.bincount(part, matches) == 0
        has_gap = np.bincount(row, kept & part_lacks_it[part], rows) > 0
        if is_label and setup.constants.attrs.get("is_long", 1):
            # With no such stratum at all it is a what-if, whose exposure only the target can give.
            is_named = np.bincount(row, ~np.isnan(given[:, terms[0]]), rows) > 0
            needs_exposure = is_named & targets.as_total & np.isnan(targets.wanted.stated)
            lacks_strata |= has_gap & (picks | needs_exposure)
        else:
            picks &= ~has_gap
        kept &= matches | ~picks[row]
    return kept, lacks_strata


def _covariates(schema: Schema) -> list[tuple[list[int], bool]]:
    """Each covariate's or group's columns of the variables, and whether it has levels. Those go first."""
    found = [(schema.positions(schema.only([name])), name in schema.classes) for name in schema.covariates]
    found += [([k], True) for k in range(len(schema.variables))[schema.group_columns]]
    return sorted(found, key=lambda covariate: not covariate[1])


def _with_given(
    x: Array, given: Array, row: Array, weight: Array, area: Array, schema: Schema
) -> tuple[Array, Array]:
    """The pieces' covariates, where a target's own value holds throughout it.

    A value that is just their average, plain or by area or people, leaves the pieces their differences.
    The second array says for which pieces that is so.
    """
    x = x.copy()
    is_kept = np.zeros(len(row), dtype=bool)
    groups = schema.group_columns
    x[:, groups] = np.where(np.isnan(given[:, groups]), x[:, groups], given[:, groups])
    for own, value in zip(x.T[: groups.start], given.T, strict=False):
        if np.isnan(value).all():
            continue
        found = np.where(np.isnan(value), own, value)
        for by in (np.ones(len(row)), area, weight):
            average = _average(own, by, row)[row]
            gap = np.nan_to_num(value - average)
            spread = np.sqrt(_average((own - average) ** 2, by, row))
            varies = spread > 1e-9 * np.abs(own).max()
            describes = varies & (np.sqrt(_average(gap**2, by, row)) < _DESCRIBES * spread)
            found = np.where(describes[row], own + gap, found)
            is_kept |= describes[row] & ~np.isnan(value)
        own[:] = found
    return x, is_kept
