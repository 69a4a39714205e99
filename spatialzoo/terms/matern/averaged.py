"""A Gaussian process that is seen through its averages over areas, or at points (Gotway and Young 2007)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import InputError, require
from spatialzoo.base.workers import run_tasks
from spatialzoo.families.family import NOISE_SD
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.supports.estimate import Estimation
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.gaussian.supports.layout import Layout, disjoint_layers
from spatialzoo.gaussian.supports.pairs import scale_bounds
from spatialzoo.gaussian.supports.solve import choose_neighbours, solve
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.gaussian.supports.values import average_values
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import LogUniform, SdPrior
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import COEFFICIENTS, UNCHANGED, Parameter
from spatialzoo.model.term import IntegratedTerm, Moments, Term
from spatialzoo.observations import Observations
from spatialzoo.space.overlay import require_disjoint
from spatialzoo.space.places import is_point, shape_numbers

_FEW_NODES = 1500


def add_source_areas(data: ModelData, observations: Observations, title: str) -> None:
    """Add the rows' polygons to the setup, with or without a response. Points need nothing added."""
    geometry = observations.geometry
    present = np.flatnonzero(~shapely.is_missing(geometry))
    kinds = set(is_point(geometry[present]))
    require(len(kinds) == 1, f"{title} takes points or areas; the bradley model takes both.")
    formula = observations.schema.formula
    if formula and formula.offset and observations.schema.transform == "logit":
        # Its equations average the values first, and only under a log can an offset be added afterwards.
        raise formula.fault(formula.offset.span, f"{title} takes no offset under a logit. The gp model does.")
    if observations.are_points:
        return
    setup = data.setup
    area = shape_numbers(geometry[present])
    first = present[np.unique(area, return_index=True)[1]]
    metres = setup.schema.projection.metres
    setup.notes += require_disjoint(geometry[first], first, metres, "The areas", "Use the bradley model.")
    setup.layers["areas"] = gpd.GeoDataFrame(geometry=geometry[first])
    setup.constants["area_of_row"] = "row", area[observations.usable[present]]


class AveragedMatern(IntegratedTerm):
    """The process with its white noise, of sd τ at a point or in an area of mean size.

    It has its own kriging equations, since they must keep each source's average exactly. They allow no
    other term but `Fixed`.

    Args:
        data: The fitted rows.
        covariance: "exponential", "gaussian", "matern32" or "matern52".
    """

    allows_integrated_form = True

    def __init__(self, data: ModelData, covariance: str, fixed: Term | None = None) -> None:
        super().__init__(data)
        self.covariance = covariance
        self.fixed = fixed

    def integrated_out(self, earlier: list[Term]) -> Term:
        (fixed,) = earlier
        return AveragedMatern(self.data, self.covariance, fixed)

    @property
    def includes_noise(self) -> bool:
        return True

    @property
    def area_of_row(self) -> Array | None:
        """(rows,): each one's position in `setup.areas`, unless the rows are points."""
        found: Array | None = self.data.setup.get("area_of_row")
        return found

    @cached_property
    def sources(self) -> Field:
        """The fitted rows, with their supports."""
        return self.data.setup.sources or self._field()

    @cached_property
    def estimation(self) -> Estimation:
        """The distances between those supports, in blocks that the likelihood takes as independent."""
        return Estimation.of_rows(self.sources)

    @cached_property
    def scale_prior(self) -> LogUniform:
        """On the covariance's scale a."""
        return LogUniform(self.data.priors.range or scale_bounds(self.sources))

    def parameters(self) -> list[Parameter]:
        priors = self.data.priors
        return [
            Parameter("sigma", SdPrior(priors.sigma), "the spatial sd σ"),
            Parameter("tau", SdPrior(priors.tau), NOISE_SD),
            Parameter("scale", self.scale_prior, unit=UNCHANGED),
        ]

    def notes_on(self, draws: Draws) -> list[str]:
        return self.estimation.notes

    def covariances(self, estimation: Estimation, draws: Draws) -> list[Covariance]:
        """One for each draw."""
        return covariances_of(estimation, self.covariance, draws)

    def _field(self, targets: Locations | None = None, scale: float | None = None) -> Field:
        """The sources, cut along any `targets`, which must not overlap."""
        data = self.data
        setup = data.setup
        if self.area_of_row is None:
            sources = shapely.points(data.xy)
            observed = np.arange(setup.rows)
        else:
            sources = setup.anisotropy.shapes(setup.areas)
            observed = self.area_of_row
        layout = Layout.build(sources, sources[:0] if targets is None else targets.shapes, scale)
        # What no target covers keeps its source's covariates, or the mean ones if that was not fitted.
        source_x = np.tile(data.design.mean(axis=0), (layout.sources, 1))
        source_x[observed] = data.design
        atom_x = source_x[layout.source]
        if targets is not None:
            covered = layout.target >= 0
            atom_x[covered] = data.design_at(targets.x)[layout.target[covered]]
        field = Field(layout, observed, setup.response_less_offset, setup.errors, data.design, atom_x)
        return replace(field, points_share_noise=not setup.constants.attrs.get("smooth_at_points"))

    def _runs(
        self, draws: Draws, locations: Locations
    ) -> Iterator[tuple[Array, Field, list[tuple[Any, ...]]]]:
        """For each set of locations that do not overlap: their positions, field, and each draw's task."""
        for layer in disjoint_layers(locations.shapes):
            field = self._field(locations.rows(layer), float(np.median(draws["scale"])))
            neighbours = choose_neighbours(field, None)
            estimation = Estimation.of(field) if neighbours else Estimation(field, [])
            tasks = [(field, each, neighbours, estimation) for each in self.covariances(estimation, draws)]
            yield layer, field, tasks

    def _nugget(self, draws: Draws, locations: Locations) -> Array:
        """On areas with one row each, τ is white noise, which is part of the latent field."""
        variance = draws["tau"] ** 2
        if self.area_of_row is None:
            return np.outer(locations.is_point, variance)
        has_repeats = np.bincount(self.area_of_row).max() > 1
        return np.asarray(has_repeats * variance[None])

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """The mean is NaN outside the fit's areas."""
        mean, variance = np.full((2, len(locations), len(draws["sigma"])), np.nan)
        shift = TRANSFORMS[self.data.setup.transform].shift_keeping_mean
        for layer, field, tasks in self._runs(draws, locations):
            solutions = run_tasks(solve, tasks, "Predicting", light=len(field.layout.nodes.xy) < _FEW_NODES)
            averaging = field.layout.target_atoms
            inside = np.diff(averaging.indptr) > 0
            means = [averaging @ each.atom_mean + shift(each.white_noise_variance) for each in solutions]
            mean[layer[inside]] = np.column_stack(means)[inside]
            variance[layer] = np.column_stack([each.target_variance for each in solutions])
        # Universal kriging gives the whole linear predictor, with the coefficients' uncertainty.
        assert self.fixed
        return Moments(mean - self.fixed.at(draws, locations).mean, variance, self._nugget(draws, locations))

    def average_of_values(self, draws: Draws, locations: Locations, with_nugget: bool) -> Moments:
        """Under a transform: each polygon's average of the values themselves, with the fixed effects.

        Args:
            draws: A fit's.
            locations: Polygons, which may overlap. A fit to areas takes points too, and their means then
                average to their area's.
            with_nugget: Whether the values are observations, or the latent field's.

        Returns:
            Normals on the model's scale, whose inverse transforms have the average's mean and variance.
        """
        mean, variance = np.full((2, len(locations), len(draws["sigma"])), np.nan)
        for layer, field, runs in self._runs(draws, locations):
            tasks = [(*run, self.data.setup.transform, with_nugget) for run in runs]
            light = len(field.layout.nodes.xy) < _FEW_NODES
            averages = run_tasks(average_values, tasks, "Predicting", light=light)
            mean[layer] = np.column_stack([average.centre for average in averages])
            variance[layer] = np.column_stack([average.variance for average in averages])
        mean += self.data.setup.schema.offsets(locations.x)[:, None]
        return Moments(mean, variance, self._nugget(draws, locations))

    def draw_predictor(self, draws: Draws, seed: int) -> Array:
        raise InputError("A Block GP fit has no joint draws of its latent field.")

    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        whole = self.estimation
        scaling = self.data.scaling
        # Here the covariates are standardised, and the response is not.
        beta = COEFFICIENTS.from_user("beta", draws, scaling) * scaling.y_sd
        beta[:, 0] += scaling.y_mean
        covariances = self.covariances(whole, draws)
        return [
            Conditional(block.rows, _leave_one_out, (replace(whole, blocks=[block]), covariances, beta))
            for block in whole.blocks
        ]

    def draw_residuals(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        estimation = self.estimation
        residuals = np.empty((len(draws["sigma"]), self.data.setup.rows))
        for residual, covariance in zip(residuals, self.covariances(estimation, draws), strict=True):
            factors = estimation.factors(covariance, estimation.noisy(covariance).errors)
            for block, factor in zip(estimation.blocks, factors, strict=True):
                residual[block.rows] = factor @ rng.standard_normal(len(block.rows))
        return residuals[:, rows]


def covariances_of(estimation: Estimation, name: str, draws: Draws) -> list[Covariance]:
    """The covariance of this `name` at each draw of a fit, with the noise that `estimation` has."""
    return [
        estimation.with_noise(name, sigma**2, scale, tau**2)
        for sigma, scale, tau in zip(draws["sigma"], draws["scale"], draws["tau"], strict=True)
    ]


def _leave_one_out(estimation: Estimation, covariances: list[Covariance], beta: Array) -> tuple[Array, Array]:
    results = [estimation.leave_one_out(*draw) for draw in zip(covariances, beta, strict=True)]
    observed = estimation.field.values[results[0][0]]
    means = np.array([observed - error for _, error, _ in results])
    return means, np.array([sd for _, _, sd in results])
