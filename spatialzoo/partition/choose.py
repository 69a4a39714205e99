"""Choose the number of clusters (section 3.3)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array

RULES = ("gap", "elbow", "aic", "bic")
MOST_CLUSTERS = 20
REFERENCE_FIELDS = 20

Hierarchy = Callable[[Array], list[Array]]  # Site averages to labels for K = 1, 2, ...


def _demeaned(columns: Array, labels: Array) -> Array:
    return np.asarray(columns - pd.DataFrame(columns).groupby(labels).transform("mean"))


def gap_curve(averages: Array, hierarchy: Hierarchy, seed: int) -> tuple[int, pd.DataFrame]:
    """Tibshirani, Walther and Hastie's gap statistic, against uniform noise at the same sites."""

    def log_spread(values: Array) -> Array:
        spread = [np.sum(_demeaned(values[:, None], labels) ** 2) for labels in hierarchy(values)]
        return np.log(np.maximum(spread, 1e-24 * spread[0] + 1e-300))

    shape = REFERENCE_FIELDS, len(averages)
    noise = np.random.default_rng(seed).uniform(averages.min(), averages.max(), shape)
    reference = np.array([log_spread(values) for values in noise])
    gap = reference.mean(axis=0) - log_spread(averages)
    error = reference.std(axis=0) * np.sqrt(1 + 1 / REFERENCE_FIELDS)
    enough = np.append(gap[:-1] >= gap[1:] - error[1:], True)
    curve = pd.DataFrame({"clusters": np.arange(1, len(gap) + 1), "gap": gap, "se": error})
    return int(enough.argmax()) + 1, curve


def elbow_curve(
    values: Array, covariates: Array, partitions: list[Array], rule: str
) -> tuple[int, pd.DataFrame]:
    """The elbow of a regression of the rows' values on covariates and cluster."""
    rows = len(values)
    clusters = np.arange(1, len(partitions) + 1)
    terms = clusters + covariates.shape[1]
    residual = np.empty(len(partitions))
    for i, labels in enumerate(partitions):
        within = _demeaned(np.column_stack([values, covariates]), labels)
        slopes = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=None)[0]
        residual[i] = np.sum((within[:, 0] - within[:, 1:] @ slopes) ** 2)
    deviance = rows * np.log(np.maximum(residual / rows, 1e-24 * values.var()))
    name, score, sign = {
        "elbow": ("adjusted R²", 1 - residual / (rows - terms) / values.var(ddof=1), 1),
        "aic": ("AIC", deviance + 2 * terms, -1),
        "bic": ("BIC", deviance + np.log(rows) * terms, -1),
    }[rule]
    return elbow(sign * score), pd.DataFrame({"clusters": clusters, name: score})


def elbow(gain: Array) -> int:
    """The K, from 1, at which a rising curve is furthest above its chord.

    >>> elbow(np.array([0.0, 0.5, 0.9, 0.91, 0.92, 0.93]))
    3
    """
    return int(np.argmax(gain - np.linspace(gain[0], gain[-1], len(gain)))) + 1
