"""The first two steps to an answer, for each way in which a model's rows can lie in space."""

from dataclasses import dataclass, replace

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import require
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.model.averaging import AVERAGES_OUT
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.locations import Locations
from spatialzoo.model.setup import Setup
from spatialzoo.observations.pieces import RESPONSE_SCALE, Cut, Pieces, Targets
from spatialzoo.posterior.cutting import cut_into_cells, left_whole
from spatialzoo.posterior.strata import cut_along_units
from spatialzoo.posterior.unit_shifts import needs_shifts, unit_shifts
from spatialzoo.space.overlay import covered_share
from spatialzoo.space.quadrature import cells_among
from spatialzoo.terms.matern.averaged import AveragedMatern
from spatialzoo.terms.within_unit import WithinUnit

_PIECES_WITHOUT_A_RANGE = 128


@dataclass(frozen=True)
class Support:
    """That of a model of points, whose latent field is defined everywhere. `title` is the model's."""

    predictor: LinearPredictor
    title: str

    @property
    def setup(self) -> Setup:
        """The fit's."""
        return self.predictor.setup

    @property
    def areas(self) -> Array | None:
        """The projected polygons outside which there is no prediction, if there are any."""
        return None

    @property
    def row_shapes(self) -> Array | None:
        """(rows,): each fitted row's own polygon, if the fit keeps those."""
        return None

    @property
    def usual_target(self) -> str:
        """What a point's prediction is of, unless the user says."""
        return SURFACE if self.setup.family.link else READING

    @property
    def knows_covariates(self) -> bool:
        """Whether it holds its areas' covariates, so that a new row may leave one blank."""
        return False

    @property
    def needs_covariates(self) -> bool:
        """Whether new rows must have a column for every covariate."""
        return True

    def why_no_weights(self) -> str | None:
        """Why it cannot follow a raster within a polygon, if it cannot."""
        return None

    def averaging_scale(self, targets: Targets) -> str | None:
        """The link or transform to invert before averaging. Counts are always averaged as rates."""
        return self.setup.scale if targets.average_scale == RESPONSE_SCALE else self.setup.family.link

    def cut(self, draws: Draws, targets: Targets) -> Cut:
        """The targets' pieces. Here they are points, or polygons whose averages have a closed form."""
        is_linear = self.averaging_scale(targets) is None
        whole = is_linear and targets.group is None and self.predictor.averages_in_closed_form

        def pieces_in(polygons: Array) -> Array:
            polygons = self.setup.anisotropy.shapes(polygons)
            if (count := self.predictor.pieces_in(draws, polygons)) is not None:
                return count
            return np.maximum(cells_among(polygons, self.predictor.data.xy, None), _PIECES_WITHOUT_A_RANGE)

        return cut_into_cells(targets, pieces_in, bool(self.setup.family.link), whole)

    def at_pieces(self, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        """(pieces, draws): the linear predictor at the pieces that `cut` made, with its nugget."""
        return self.predictor.at(draws, self._locations(pieces, targets))

    def _locations(self, pieces: Pieces, targets: Targets) -> Locations:
        clusters = self.predictor.clusters
        has_labels = clusters is not None and clusters.column  # In a stack, they may be another model's.
        return Locations(
            self.setup.anisotropy.shapes(pieces.shapes),
            pieces.x,
            cluster=pieces.cluster if has_labels else None,
            is_spread=pieces.is_spread,
            is_summed=_are_summed(pieces, targets),
        )


class _WholeAreas(Support):
    """That of a model with no spatial term that was fitted to polygons. Each polygon is one location."""

    def why_no_weights(self) -> str:
        return f"{self.title} knows nothing within a polygon"

    def cut(self, draws: Draws, targets: Targets) -> Cut:
        return left_whole(targets)


class _Units(Support):
    """That of a model on finest units. Where its effects are sampled, it is the same all over a unit."""

    @property
    def areas(self) -> Array:
        return self.predictor.data.units.shapes

    @property
    def row_shapes(self) -> Array | None:
        units = self.predictor.data.units
        main_unit = units.shares.argmax(axis=1)
        are_the_rows = np.allclose(units.centres[main_unit], self.setup["xy"], rtol=1e-9)
        return units.shapes[main_unit] if are_the_rows else None

    @property
    def _has_points(self) -> bool:
        return self.predictor.find(WithinUnit) is not None

    @property
    def usual_target(self) -> str:
        return READING if self._has_points and not self.setup.errors.any() else SURFACE

    @property
    def knows_covariates(self) -> bool:
        return self.predictor.is_sampled and not self.setup.schema.shares_areas

    @property
    def needs_covariates(self) -> bool:
        """The covariates of units that hold points were only taken from those points."""
        return self._has_points

    def cut(self, draws: Draws, targets: Targets) -> Cut:
        varies_within = not self.predictor.is_sampled
        cut = cut_along_units(self.predictor.data.units, targets, varies_within)
        if not varies_within:
            return cut
        # The nugget is that of an observation at a point, so it averages out over a polygon.
        source = np.where(cut.pieces.is_spread, AVERAGES_OUT, cut.pieces.row)
        return replace(cut, pieces=replace(cut.pieces, source=source))

    def at_pieces(self, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        """A unit that no row informs keeps the prior of its iid effect, so a held-out area has a density."""
        units = self.predictor.data.units
        unit = pieces.unit
        assert unit is not None
        shapes = units.shapes[unit] if self.predictor.is_sampled else pieces.shapes
        is_new = units.rows_in_unit[unit] == 0
        locations = Locations(
            shapes,
            pieces.x,
            unit=unit,
            is_new=is_new,
            is_spread=pieces.is_spread,
            is_summed=_are_summed(pieces, targets),
        )
        found = self.predictor.at(draws, locations)
        scale = self.averaging_scale(targets)
        if not needs_shifts(units, scale):
            return found
        shifts = unit_shifts(units, self.predictor.on_units(draws), scale)
        return replace(found, mean=found.mean + shifts[unit])


class _Averages(Support):
    """That of the Block GP, whose own equations give each polygon's average."""

    @property
    def _process(self) -> AveragedMatern:
        return self.predictor.term(AveragedMatern)

    @property
    def areas(self) -> Array | None:
        return None if self._process.area_of_row is None else self.setup.areas

    @property
    def row_shapes(self) -> Array | None:
        return None if self.areas is None else self.areas[self._process.area_of_row]

    @property
    def usual_target(self) -> str:
        return SURFACE if self.areas is not None or self.setup.errors.any() else READING

    def why_no_weights(self) -> str:
        return f"{self.title} averages by area alone, unlike gp and krige --method bayes"

    def cut(self, draws: Draws, targets: Targets) -> Cut:
        require(
            targets.group is None,
            f"{self.title} has no joint draws of its latent field, so it takes no --by. Dissolve each group "
            "into one polygon, or use the gp or the bradley model.",
        )
        cut = left_whole(targets)
        if self.areas is not None:
            cut.coverage.covered[:] = covered_share(targets.shapes, self.areas)
        return cut

    def at_pieces(self, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        locations = self._locations(pieces, targets)
        has_areas = self.areas is not None
        averages_values = (~locations.is_point | has_areas) & (self.averaging_scale(targets) is not None)
        found = Mixture.unknown(len(pieces), len(draws["alpha"]))
        if len(rows := np.flatnonzero(~averages_values)):
            found = found.with_rows(rows, self.predictor.at(draws, locations.rows(rows)))
        if len(rows := np.flatnonzero(averages_values)):
            with_nugget = targets.with_nugget and not has_areas
            averages = self._process.average_of_values(draws, locations.rows(rows), with_nugget)
            found = found.with_rows(rows, averages.as_mixture())
        return found


def _are_summed(pieces: Pieces, targets: Targets) -> bool:
    has_parts = pieces.is_spread.any() or len(np.unique(pieces.row)) < len(pieces)
    return targets.group is not None or bool(has_parts)


def support_of(predictor: LinearPredictor, title: str) -> Support:
    """The one that these terms call for."""
    if predictor.units:
        return _Units(predictor, title)
    if predictor.find(AveragedMatern):
        return _Averages(predictor, title)
    if predictor.setup.rows_are_areas:
        return _WholeAreas(predictor, title)
    return Support(predictor, title)
