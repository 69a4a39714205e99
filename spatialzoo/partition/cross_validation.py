"""Choose K by cross-validation (section 3.3), with a quick plug-in form of cGP₀.

Each fold is clustered afresh without its held-out places. Each cluster then has a mean and an
exponential covariance of its own, and predicts by kriging from its nearest places. A held-out
place near a boundary gets a mixture of its two sides.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
import scipy
from scipy import special
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced, members_of
from spatialzoo.partition import membership

FOLDS = 5
_NEIGHBOURS = 10
_FEWEST_PLACES = 5  # In a smaller cluster, places are predicted as if there were no clusters.
_MOST_HELD = 2_000
_MOST_LEFT_OUT = 200
_ROUNDING = 1e-9
_UNSCORED = pd.DataFrame({"clusters": [1], "log score": [np.nan], "se": [np.nan]})
_SCALES = (0.02, 0.08, 0.3)  # As shares of the domain's width.
_NUGGET_RATIOS = (0.02, 0.2, 2.0, 50.0)

# From the training places' positions, to their clusters for K = 1, 2, ...
Reclustering = Callable[[Array], list[Array]]


def cross_validated(
    xy: Array, values: Array, covariates: Array, recluster: Reclustering, seed: int
) -> tuple[int, pd.DataFrame]:
    """The least K whose mean log score is within one standard error of the best; and each K's score.

    `xy` holds distinct places. `se` is the standard error of each K's difference from the best.
    """
    if len(xy) < 2 * _FEWEST_PLACES or not np.ptp(values):
        return 1, _UNSCORED.copy()
    fold = np.random.default_rng(seed).permutation(len(xy)) % FOLDS
    design = np.column_stack([np.ones(len(xy)), covariates - covariates.mean(axis=0)])
    by_fold = []
    for k in range(FOLDS):
        train = np.flatnonzero(fold != k)
        held = np.flatnonzero(fold == k)
        held = held[evenly_spaced(len(held), _MOST_HELD)]
        residuals = values - design @ np.linalg.lstsq(design[train], values[train], rcond=None)[0]
        if np.ptp(residuals[train]) < _ROUNDING * values.std():  # There is nothing left to predict.
            return 1, _UNSCORED.copy()
        by_fold.append(_fold_scores(xy, residuals, train, held, recluster(train)))
    most = min(map(len, by_fold))
    scores = np.hstack([each[:most] for each in by_fold])
    mean = scores.mean(axis=1)
    error = scipy.stats.sem(scores - scores[mean.argmax()], axis=1)
    is_enough = mean >= mean.max() - error
    curve = pd.DataFrame({"clusters": np.arange(1, most + 1), "log score": mean, "se": error})
    return int(is_enough.argmax()) + 1, curve


def _fold_scores(xy: Array, values: Array, train: Array, held: Array, partitions: list[Array]) -> Array:
    """(K, held-out places): the log predictive density. Most clusters recur, and are fitted once."""
    width = float(np.linalg.norm(np.ptp(xy, axis=0)))
    least_sd = 0.01 * values[train].std()  # A constant cluster would have an infinite density.
    known: dict[bytes, Array] = {}

    def log_density(cluster: Array) -> Array:
        own = cluster if len(cluster) >= _FEWEST_PLACES else train
        if (key := own.tobytes()) not in known:
            mean, sd = predicted(xy[own], values[own], xy[held], width)
            known[key] = scipy.stats.norm.logpdf(values[held], mean, np.maximum(sd, least_sd))
        return known[key]

    scores = []
    for labels in partitions:
        by_cluster = np.column_stack([log_density(train[members]) for members in members_of(labels)])
        chances = membership.chances(xy[held], xy[train], labels).toarray()
        scores.append(special.logsumexp(by_cluster, axis=1, b=chances))
    return np.array(scores)


def predicted(xy: Array, values: Array, targets: Array, width: float) -> tuple[Array, Array]:
    """The mean and sd at `targets`, under the covariance that best predicts the places left out in turn."""
    centred = values - values.mean()
    tree = KDTree(xy)
    count = min(_NEIGHBOURS, len(xy) - 1)
    left_out = evenly_spaced(len(xy), _MOST_LEFT_OUT)
    others = tree.query(xy[left_out], count + 1)[1][:, 1:]
    distances = _distances(xy[others], xy[left_out])
    fits = []
    for share, ratio in product(_SCALES, _NUGGET_RATIOS):
        mean, variance = kriged(*distances, centred[others], share * width, ratio)
        sill = max(np.mean((centred[left_out] - mean) ** 2 / variance), 1e-100)
        fits.append((np.log(sill * variance).mean(), share, ratio, sill))
    _, share, ratio, sill = min(fits)
    near = tree.query(targets, count)[1]
    mean, variance = kriged(*_distances(xy[near], targets), centred[near], share * width, ratio)
    return values.mean() + mean, np.sqrt(sill * variance)


def _distances(near: Array, targets: Array) -> tuple[Array, Array]:
    """Among each target's neighbours, and from them to it."""
    among = np.linalg.norm(near[:, :, None] - near[:, None], axis=-1)
    return among, np.linalg.norm(near - targets[:, None], axis=-1)


def kriged(among: Array, to_target: Array, values: Array, scale: float, ratio: float) -> tuple[Array, Array]:
    """Simple kriging of each target from its neighbours' `values`: the mean, and the variance over σ²."""
    covariance = np.exp(-among / scale) + ratio * np.eye(among.shape[1])
    cross = np.exp(-to_target / scale)
    weights = np.linalg.solve(covariance, cross[..., None])[..., 0]
    return (weights * values).sum(axis=1), 1 + ratio - (weights * cross).sum(axis=1)
