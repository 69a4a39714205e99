"""Scores of held-out predictions, and differences between two models' scores."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.families.censoring import RANGE_COLUMNS, as_recorded
from spatialzoo.families.mixture import INTERVAL

SCORES = ("bias", "mae", "rmse", "crps", "interval_score", "coverage", "width")


def score(predictions: pd.DataFrame) -> dict[str, float]:
    """Of the counts, where there are some. Bias is mean − observed.

    A censored row's prediction is scored as it would have been recorded.
    """
    import scoringrules

    known, of = predictions.dropna(subset="mean"), "count_" if "count_mean" in predictions else ""
    observed, side = known["observed"].to_numpy(), np.nan_to_num(known.get("censored", 0))
    ends = known.reindex(columns=RANGE_COLUMNS).to_numpy(dtype=float).T
    mean, lower, upper = (
        as_recorded(known[of + name].to_numpy(), observed, side, *ends) for name in ("mean", "lower", "upper")
    )
    interval = scoringrules.interval_score(observed, lower, upper, 1 - INTERVAL, backend="numpy")
    return {
        "bias": float(np.mean(mean - observed)),
        "mae": float(np.mean(np.abs(mean - observed))),
        "rmse": float(np.sqrt(np.mean((mean - observed) ** 2))),
        "crps": float(known["crps"].mean()),
        "interval_score": float(np.mean(interval)),
        "coverage": float(np.mean((lower <= observed) & (observed <= upper))),
        "width": float(np.mean(upper - lower)),
        "log_score": float(known["log_score"].mean()) if "log_score" in known else np.nan,
    }


def mean_and_error(values: Array, blocks: Array) -> tuple[float, float]:
    """A mean and its standard error, where only rows of different blocks are independent.

    >>> mean_and_error(np.array([1.0, 1.0, 3.0, 3.0]), blocks=np.array([0, 0, 1, 1]))
    (2.0, 1.0)
    """
    known = ~np.isnan(values)
    mean, block = values[known].mean(), np.unique(blocks[known], return_inverse=True)[1]
    sums = np.bincount(block, values[known] - mean)
    if len(sums) < 2:
        return float(mean), np.inf
    return float(mean), float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / known.sum())
