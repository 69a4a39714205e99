"""Run one method of change of support on one set of targets."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural, require, require_choice
from spatialzoo.base.workers import run_tasks
from spatialzoo.engines.protocol import Sampler
from spatialzoo.gaussian.anisotropy import choose_anisotropy
from spatialzoo.gaussian.covariance import SMOOTHNESS
from spatialzoo.gaussian.supports.estimate import ESTIMATORS, Estimation
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.gaussian.supports.pairs import scale_bounds
from spatialzoo.gaussian.supports.solve import choose_neighbours, solve
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.gaussian.supports.values import Average, average_values
from spatialzoo.kriging import adjust, baselines
from spatialzoo.kriging.layers import Layers
from spatialzoo.model.setup import Setup
from spatialzoo.models.block_gp import BlockGP
from spatialzoo.observations import Observations
from spatialzoo.posterior.fit import Fit
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.places import centres, is_point
from spatialzoo.terms.matern.averaged import covariances_of

BASELINES = ("proportional", "pycnophylactic")
METHODS = ("kriging", "bayes", *BASELINES)
_LEAST_TO_ESTIMATE = 5


@dataclass(frozen=True)
class Moved:
    """With a column for each covariance: the atoms' means, and the targets' variances and nugget weights."""

    means: Array
    variances: Array
    white_noise: Array


@dataclass
class Method:
    """The settings, and what the first set of targets estimated for the others to share."""

    name: str
    covariance: str
    sill: float | None
    scale: float | None
    nugget: float | None
    estimator: str
    neighbours: int | None
    errors: str
    filter: bool
    sampler: Sampler
    notes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    covariances: list[Covariance] = field(default_factory=list)
    curve: pd.DataFrame | None = None
    posterior: Fit | None = None

    def __post_init__(self) -> None:
        require_choice("--method", self.name, METHODS)
        require_choice("--covariance", self.covariance, SMOOTHNESS)
        require_choice("--estimator", self.estimator, ESTIMATORS)
        require_choice("--errors", self.errors, ("local", "stationary"))
        require((self.sill is None) == (self.scale is None), "Give --sill and --scale, or neither.")
        require((self.neighbours or 0) >= 0, "--neighbours cannot be negative.")
        given = self.sill is not None or self.nugget is not None
        require(self.name == "kriging" or not given, f"--method {self.name} takes no --sill or --nugget.")
        if self.sill is not None and self.scale is not None:
            self.covariances = [Covariance(self.covariance, self.sill, self.scale, self.nugget or 0)]

    @property
    def is_baseline(self) -> bool:
        return self.name in BASELINES

    def anisotropy(self, setting: str, layers: Layers) -> Anisotropy:
        given = Anisotropy.parse(setting)
        if self.is_baseline:
            require(not given or given.is_isotropic, f"--method {self.name} takes no --anisotropy.")
        if given or self.is_baseline or self.covariances or not is_point(layers.sources).all():
            return given or Anisotropy()
        known = [column.source for column in layers.covariates if column.source is not None]
        x = np.column_stack([*known, layers.rasters.at(layers.sources)])
        rows = np.isfinite(x).all(axis=1)
        points = centres(layers.sources)[rows], layers.values[rows], x[rows], layers.errors[rows]
        found, notes = choose_anisotropy(setting, *points, SMOOTHNESS[self.covariance])
        self.notes += notes
        return found

    def laid_out(self, data: Observations, layers: Layers, notes: list[str]) -> Field:
        """Polygons that are kriged from points get cells that suit the fitted scale."""
        to_points = is_point(layers.targets).all()
        if layers.total and to_points and not self.is_baseline:
            # Densities that are raised to 0 must be paid for around them, which only the nodes show.
            known = layers.field(notes)
            return known.by_node(known.layout.target[known.layout.rule.owner], known.layout.targets)
        if self.is_baseline or not layers.from_points or to_points:
            return layers.field(notes)
        if not self.covariances:
            # Only a covariate that the sources lack needs the targets here.
            is_needed = any(column.source is None for column in layers.covariates)
            bare = layers if is_needed else layers.for_targets(np.arange(0))
            self._estimate(data, Estimation.of(bare.field([])))
        return layers.field(notes, self.typical.scale)

    def run(self, data: Observations, layers: Layers, known: Field) -> Moved:
        if self.is_baseline:
            none = np.zeros((known.layout.targets, 1))
            return Moved(self._baseline(layers, known)[:, None], none, none)
        neighbours, estimation = self._prepared(data, known)
        non_negative = layers.total and bool((known.values >= 0).all())
        if self.keeps_totals(layers, known):
            known = replace(known, errors=0 * known.errors)
        tasks = [(known, c, neighbours, estimation, layers.total) for c in self.covariances]
        solutions = run_tasks(solve, tasks, "Kriging", light=len(known.layout.nodes.xy) < 1500)
        means = np.column_stack([solution.atom_mean for solution in solutions])
        variances = np.column_stack([solution.target_variance for solution in solutions])
        white_noise = np.column_stack(
            [np.broadcast_to(solution.white_noise_variance, len(variances)) for solution in solutions]
        )
        self._note_system(known, neighbours, max(solution.jitter for solution in solutions))
        if known.are_points:
            return Moved(np.maximum(means, 0) if non_negative else means, variances, white_noise)
        if non_negative and (count := int((known.layout.target_atoms @ means.mean(axis=1) < 0).sum())):
            self.notes.append(f"{plural(count, 'negative total')} raised to 0 or above, keeping the balance.")
        means = np.column_stack(
            [adjust.balanced(known, mean, non_negative, layers.total) for mean in means.T]
        )
        many = len(known.values) >= adjust.LEAST_SOURCES_FOR_LOCAL_ERRORS
        if non_negative and many and self.errors == "local" and self.sill is None:
            factor, power = adjust.local_variance(estimation, self.typical, means.mean(axis=1))
            variances *= (known.layout.target_atoms @ factor)[:, None]
            self.notes.append(f"Error variances follow the level to the power {power:.2f}.")
        if non_negative and self.errors == "stationary":
            self.notes.append(
                "Under --errors stationary, which --preset paper sets, error variances do not follow the "
                "level. So intervals are too narrow where counts are dense; --errors local allows for that."
            )
        return Moved(means, variances, white_noise)

    def averages(self, data: Observations, known: Field, transform: str, with_nugget: bool) -> list[Average]:
        """In place of `run`: for each covariance, the targets' averages of the untransformed values."""
        neighbours, estimation = self._prepared(data, known)
        tasks = [(known, c, neighbours, estimation, transform, with_nugget) for c in self.covariances]
        averages = run_tasks(average_values, tasks, "Kriging", light=len(known.layout.nodes.xy) < 1500)
        self._note_system(known, neighbours, max(average.jitter for average in averages))
        return averages

    def _prepared(self, data: Observations, known: Field) -> tuple[int | None, Estimation]:
        neighbours = choose_neighbours(known, self.neighbours)
        estimation = Estimation.of(known)
        if not self.covariances:
            self._estimate(data, estimation)
        if self.curve is None:
            self.curve = estimation.curve(self.typical)
        return neighbours, estimation

    def _note_system(self, known: Field, neighbours: int | None, jitter: float) -> None:
        if neighbours:
            self.notes.append(f"Each part of a target is kriged from about {neighbours:,} sources near it.")
        if jitter:
            self.notes.append(f"The system was near singular; {jitter:g} of its diagonal was added.")
        if known.are_points:
            self._note_repeats(known)

    def unused(self, layers: Layers) -> list[str]:
        """A note that names the settings that were given and play no part."""
        is_estimated = self.name == "kriging" and self.sill is None
        shares_totals = layers.total and not layers.from_points and not self.is_baseline
        has_points = layers.from_points or is_point(layers.targets).all()
        is_idle = {
            "--covariance": self.is_baseline and self.covariance != "exponential",
            "--neighbours": self.is_baseline and self.neighbours is not None,
            "--estimator": not is_estimated and self.estimator != "reml",
            "--errors": not shares_totals and self.errors != "local",
            "--filter": self.filter and not (shares_totals and layers.errors.any()),
            "--nugget": self.nugget and not has_points,
            "the sources' margins of error": self.is_baseline and layers.errors.any(),
        }
        idle = [flag for flag, value in is_idle.items() if value]
        return [f"Not used with this method and these layers: {listed(idle)}."] if idle else []

    def keeps_totals(self, layers: Layers, known: Field) -> bool:
        """Whether each source's parts add up to its published value, whatever its margin."""
        return layers.total and not known.are_points and not self.filter

    def _note_repeats(self, known: Field) -> None:
        if not (repeats := known.repeats).any:
            return
        self.notes.append(
            f"The {len(repeats.place):,} rows are observations at {len(repeats.xy):,} locations."
        )
        differ = (known.values != known.values[repeats.first_rows][repeats.place]).any()
        if differ and not (self.typical.nugget or known.errors.any()):
            self.findings.append(
                "Observations at one location differ, yet the covariance has no nugget, so their mean "
                "counts as exact. Give a --nugget, or let the covariance be estimated."
            )

    @property
    def typical(self) -> Covariance:
        """The covariance, or the posterior's medians."""
        names = "sill", "scale", "nugget", "white"
        medians = {x: float(np.median([getattr(c, x) for c in self.covariances])) for x in names}
        return replace(self.covariances[0], **medians)  # type: ignore[arg-type]

    def _estimate(self, data: Observations, estimation: Estimation) -> None:
        known = estimation.field
        least = _LEAST_TO_ESTIMATE + known.source_x.shape[1] - 1
        remedy = "Give --sill and --scale, or use --method proportional."
        require(len(known.values) >= least, f"Too few sources: a covariance needs {least}. {remedy}")
        varies = np.ptp(known.values) > 1e-10 * np.abs(known.values).max()
        require(varies, f"The sources' averages are constant, so they show no covariance. {remedy}")
        if self.name == "bayes":
            model = BlockGP(covariance=self.covariance)
            self.posterior = model.fitted(data, self.sampler, Setup.of_sources(known, data.schema))
            draws = self.posterior.some_draws(model.prediction_draws)
            self.covariances = covariances_of(estimation, self.covariance, draws)
            self.notes += self.posterior.notes
            return
        estimate = estimation.reml if self.estimator == "reml" else estimation.equations
        self.covariances = [estimate(self.covariance, self.nugget)]
        self.notes += estimation.notes
        if np.isclose(self.typical.scale, scale_bounds(known), rtol=0.02, atol=0).any():
            self.notes.append("The scale is at a bound of its search: the data do not pin it down.")
        if len(known.values) < adjust.LEAST_SOURCES_FOR_LOCAL_ERRORS:
            self.notes.append(
                "With so few sources the covariance is uncertain, and these intervals ignore that. "
                "--method bayes does not."
            )

    def _baseline(self, layers: Layers, known: Field) -> Array:
        require(not known.are_points, f"--method {self.name} needs polygons as sources.")
        require(not layers.terms, f"--method {self.name} takes no covariates.")
        self.notes.append(f"The {self.name} method gives no uncertainty: sd and intervals are empty.")
        if self.name == "proportional":
            return baselines.proportional(known)
        require(not layers.weight, "--method pycnophylactic takes no --weights.")
        require(
            (known.values >= 0).all(),
            "--method pycnophylactic needs values from 0 up. Under --average-scale model, those are the "
            "transformed values.",
        )
        return baselines.pycnophylactic(replace(known, errors=0 * known.errors), layers.sources)
