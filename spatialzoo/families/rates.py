"""Error variances under a transform, for noisy values such as the rates of small counts.

By the delta method at its own value, a rate that is high by chance counts for more than one that is low
by chance, and the map comes out too high. So each variance is taken at the value shrunk towards what
the other rows expect of it, as in Marshall (1991).
"""

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.families.transforms import TRANSFORMS

_FEWEST_ROWS = 12
_NEIGHBOURS = 12
_LEAST_VARIANCE = 0.01  # On the model's scale. The bias is about half of it.
_MOSTLY_REAL = 0.75  # Of the variance between values, as with incomes. Their margins are then left alone.
_MOST_CASES = 50  # Rounding hides whether more cases than this are whole.


def variance_when_shrunk(
    values: Array, stated: Array, transform: str, x: Array, xy: Array | None
) -> Array | None:
    """Each row's variance on the model's scale; or None, where the delta method at its own value is right.

    Args:
        values: The responses, strictly inside the transform's bounds.
        stated: Their variances, in the response's unit.
        transform: "log" or "logit".
        x: The covariates, (rows, terms).
        xy: The locations, if they are known.
    """
    link = TRANSFORMS[transform]
    own = stated * link.slope(values) ** 2
    noisy = own > 0
    if noisy.sum() < _FEWEST_ROWS + 2 * x.shape[1] or np.median(own[noisy]) < _LEAST_VARIANCE:
        return None
    y = link.forward(values)
    expected, between = _from_other_rows(y, own, x, xy)
    # On the log scale: how far each value's slope lies from that at its expected value.
    shift = np.log(link.slope(values) / link.slope(link.inverse(expected)))
    real_share = between / (between + np.where(noisy, own, 1))
    if _implies_whole_cases(values[noisy], own[noisy]):
        power = 1.0
    else:
        power = _power(own[noisy], shift[noisy])
        if power < 0.5 or (power > 1.5 and np.median(real_share[noisy]) > _MOSTLY_REAL):
            return None
    power = float(np.clip(power, 1, 2))
    # A noisy value's log runs low by half its variance. Weights that follow its square root cancel that.
    kept = np.maximum(real_share, 0.5 / power)
    return np.asarray(own * np.exp(power * (kept - 1) * shift))


def _from_other_rows(y: Array, variance: Array, x: Array, xy: Array | None) -> tuple[Array, float]:
    """Each row's regression on its covariates and its neighbours; and the real variance that is left."""
    columns = [x] if xy is None else [x, _neighbours_mean(xy, np.column_stack([y, x]))]
    terms = np.column_stack(columns)
    terms = (terms - terms.mean(axis=0)) / np.maximum(terms.std(axis=0), 1e-300)
    design = np.column_stack([np.ones(len(y)), terms])
    root_weight = (variance + np.median(variance[variance > 0])) ** -0.5
    coefficients, _, rank, _ = np.linalg.lstsq(design * root_weight[:, None], y * root_weight, rcond=1e-9)
    expected = design @ coefficients
    excess = (y - expected) ** 2 * len(y) / (len(y) - rank) - variance
    return expected, max(float(np.average(excess, weights=root_weight**2)), 0)


def _neighbours_mean(xy: Array, values: Array) -> Array:
    """Without the row itself. The weights fall to 0 at the last neighbour, so that ties do not matter."""
    distance, near = KDTree(xy).query(xy, min(_NEIGHBOURS + 2, len(xy)))
    weight = 1 - (distance / np.maximum(distance[:, -1:], 1e-300)) ** 2 + 1e-12
    weight[near == np.arange(len(xy))[:, None]] = 0
    return np.asarray(np.einsum("ik,ikj->ij", weight / weight.sum(axis=1, keepdims=True), values[near]))


def _power(variance: Array, shift: Array) -> float:
    """The power of the value that the weights follow.

    It is 1 for a rate's own variance, 2 for margins that ignore the value, and 0 for margins in proportion.
    """
    centred = shift - shift.mean()
    return float(centred @ np.log(variance) / max(centred @ centred, 1e-300))


def _implies_whole_cases(values: Array, variance: Array) -> bool:
    """Whether the variances are those of a Poisson or a binomial count, whatever the sizes."""
    under_log = [1 - values / per for per in (np.inf, 1, 100, 1e3, 1e4, 1e5)]
    under_logit = 1 / np.maximum(1 - values, 1e-300)
    for factor in (*under_log, under_logit):
        cases = factor / variance
        cases = cases[(cases > 0.5) & (cases < _MOST_CASES)]
        is_varied = len(cases) >= _FEWEST_ROWS and len(np.unique(cases.round())) >= 5
        if is_varied and np.mean(np.abs(cases - cases.round()) < 0.1) > 0.8:
            return True
    return False
