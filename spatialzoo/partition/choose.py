"""Choose the number of clusters (section 3.3).

Clusters are cut to fit the values, so they explain much even of pure noise. Each rule here allows
for that by clustering the same values shuffled among the locations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.multiresolution import default_sides, multiresolution
from spatialzoo.partition.cross_validation import Reclustering, cross_validated
from spatialzoo.partition.regression import ClusterRegression
from spatialzoo.partition.sites import Sites

CROSS_VALIDATION = "cross-validation"
RULES = ("gap", "elbow", "aic", "bic", CROSS_VALIDATION)
MOST_CLUSTERS = 20
REFERENCE_FIELDS = 20
_SHUFFLES_FOR_A_MEAN = 10
_SHUFFLES_FOR_A_TEST = 39  # Noise beats them all once in 40 times.
_FINEST_SIDE = 20  # As in cGP's default basis.
# The penalty on each degree of freedom that the search uses. At log n, BIC would miss plain steps.
_SEARCH_PENALTY = {"aic": 2, "bic": 4}

Hierarchy = Callable[[Array], list[Array]]  # Site averages to labels for K = 1, 2, ...


@dataclass(frozen=True)
class ClusteredField:
    """A field with one value at each distinct location, and the clustering that is tried on it."""

    xy: Array
    values: Array
    covariates: Array
    sites: Sites
    hierarchy: Hierarchy

    def partitions(self, values: Array) -> list[Array]:
        """Each location's cluster for K = 1, 2, ..."""
        return [labels[self.sites.of_row] for labels in self.hierarchy(self.sites.average(values))]

    def shuffles(self, count: int, seed: int) -> list[tuple[Array, list[Array]]]:
        """The residuals on the covariates, in random orders, each with its own partitions."""
        rng = np.random.default_rng(seed)
        residuals = ClusterRegression(self.covariates).residuals(self.values)
        fields = [rng.permutation(residuals) for _ in range(count)]
        return [(field, self.partitions(field)) for field in fields]


def by_rule(rule: str, field: ClusteredField, seed: int) -> tuple[int, pd.DataFrame]:
    """The K that "gap", "elbow", "aic" or "bic" chooses, and its criterion at each K."""
    if rule == "gap":
        chosen, curve = gap_curve(field.sites.average(field.values), field.hierarchy, seed)
        return chosen if chosen > 1 and _beats_shuffles(field, chosen, seed) else 1, curve
    partitions = field.partitions(field.values)
    clusters = np.arange(1, len(partitions) + 1)
    score = criterion("bic" if rule == "bic" else "aic", field, partitions, seed)
    least = int(score.argmin()) + 1
    if rule != "elbow":
        return least, pd.DataFrame({"clusters": clusters, rule.upper(): score})
    unexplained = _unexplained(field, partitions)
    curve = pd.DataFrame({"clusters": clusters, "adjusted R²": 1 - unexplained})
    # Any curve has an elbow, so AIC says whether there are clusters at all.
    return 1 if least == 1 else max(2, elbow(-np.log(unexplained))), curve


def by_cross_validation(
    field: ClusteredField, recluster: Reclustering, seed: int
) -> tuple[int, pd.DataFrame]:
    """The K that cross-validation chooses, and its log score at each K."""
    chosen, curve = cross_validated(field.xy, field.values, field.covariates, recluster, seed)
    # Clusters of outliers improve a normal's score even in skewed noise, so the shuffles must agree.
    return chosen if chosen > 1 and _beats_shuffles(field, chosen, seed) else 1, curve


def criterion(rule: str, field: ClusteredField, partitions: list[Array], seed: int) -> Array:
    """AIC or BIC at each K: the lower of those of the regressions with and without the basis H.

    The clusters' effective degrees of freedom are the mean fall in deviance that they give on the
    shuffled fields. For clusters fixed beforehand, that would be about K − 1.
    """
    places = len(field.values)
    per_term = 2 if rule == "aic" else np.log(places)
    more_means = np.arange(len(partitions))
    shuffles = field.shuffles(_SHUFFLES_FOR_A_MEAN, seed)
    scores = []
    for regression in _regressions(field, len(partitions)):
        deviance = places * np.log(regression.residual_squares(field.values, partitions) / places)
        by_chance = places * np.log([regression.residual_squares(*shuffle) for shuffle in shuffles])
        freedom = (by_chance[:, :1] - by_chance).mean(axis=0)
        searched = np.maximum(freedom - more_means, 0)
        terms = regression.terms + more_means
        scores.append(deviance + per_term * terms + _SEARCH_PENALTY[rule] * searched)
    return np.asarray(np.min(scores, axis=0))


def _regressions(field: ClusteredField, most_clusters: int) -> list[ClusterRegression]:
    """Without H; and with it, if that leaves two locations for each term."""
    places = len(field.values)
    plain = ClusterRegression(field.covariates)
    if places < 2 * (plain.terms + most_clusters):
        return [plain]
    basis, _ = multiresolution(field.xy, default_sides(places, _FINEST_SIDE))
    smooth = ClusterRegression(field.covariates, basis(field.xy))
    return [plain, smooth] if places >= 2 * (smooth.terms + most_clusters) else [plain]


def _unexplained(field: ClusteredField, partitions: list[Array]) -> Array:
    """1 − adjusted R². H is left out: it would take up the largest steps, and flatten the elbow."""
    regression = ClusterRegression(field.covariates)
    squares = regression.residual_squares(field.values, partitions)
    freedom = np.maximum(len(field.values) - regression.terms - np.arange(len(partitions)), 1)
    return np.asarray(squares / freedom / max(field.values.var(ddof=1), np.finfo(float).tiny))


def _beats_shuffles(field: ClusteredField, clusters: int, seed: int) -> bool:
    """A permutation test: whether so many clusters explain more of the field than of any shuffle."""
    rng = np.random.default_rng(seed)

    def spread(values: Array) -> float:
        return _spread(values, field.partitions(values)[:clusters][-1])

    observed = spread(field.values)
    return all(observed < spread(rng.permutation(field.values)) for _ in range(_SHUFFLES_FOR_A_TEST))


def _spread(values: Array, labels: Array) -> float:
    """The sum of squares within clusters."""
    means = np.bincount(labels, values) / np.bincount(labels)
    return float(np.sum((values - means[labels]) ** 2))


def gap_curve(averages: Array, hierarchy: Hierarchy, seed: int) -> tuple[int, pd.DataFrame]:
    """Tibshirani, Walther and Hastie's gap statistic, against uniform noise at the same sites."""

    def log_spread(values: Array) -> Array:
        spread = [_spread(values, labels) for labels in hierarchy(values)]
        return np.log(np.maximum(spread, 1e-24 * spread[0] + 1e-300))

    shape = REFERENCE_FIELDS, len(averages)
    noise = np.random.default_rng(seed).uniform(averages.min(), averages.max(), shape)
    reference = np.array([log_spread(values) for values in noise])
    gap = reference.mean(axis=0) - log_spread(averages)
    error = reference.std(axis=0) * np.sqrt(1 + 1 / REFERENCE_FIELDS)
    enough = np.append(gap[:-1] >= gap[1:] - error[1:], True)
    curve = pd.DataFrame({"clusters": np.arange(1, len(gap) + 1), "gap": gap, "se": error})
    return int(enough.argmax()) + 1, curve


def elbow(gain: Array) -> int:
    """The K, from 1, at which a rising curve is furthest above its chord.

    >>> elbow(np.array([0.0, 0.5, 0.9, 0.91, 0.92, 0.93]))
    3
    """
    return int(np.argmax(gain - np.linspace(gain[0], gain[-1], len(gain)))) + 1
