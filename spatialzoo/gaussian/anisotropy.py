"""Find a field's anisotropy, and say whether it earns its place."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.blocks import compact_groups, diameter

_FEWEST_PLACES, _MOST_PLACES, _PATCH_PLACES = 30, 4_000, 250
_NEIGHBOURS = 10
_LEAST_RATIO, _MOST_LOG = 1.15, 1.15  # The second allows a ratio of at least 10, at any bearing.
_LOG_NUGGETS = np.log(1e-4), np.log(1e2)
_VARIOGRAM_PLACES, _VARIOGRAM_PARTNERS, _VARIOGRAM_BINS, _FEWEST_PAIRS = 1_500, 300, 10, 15


def choose_anisotropy(
    setting: str, xy: Array, y: Array, x: Array, errors: Array, smoothness: float
) -> tuple[Anisotropy, list[str]]:
    """The anisotropy that `--anisotropy` asks for on these points, and a note if it was estimated."""
    if (given := Anisotropy.parse(setting)) is not None:
        return given, []
    table = np.column_stack([xy, errors, y, x]).astype(float)
    found = _estimated(table[np.lexsort(table.T[::-1])].tobytes(), table.shape[1], smoothness)
    note = (
        f"{found.in_words} This anisotropy was estimated first and then taken as known, so intervals "
        "leave out its error. --anisotropy none turns it off."
    )
    return found, [] if found.is_isotropic else [note]


@lru_cache(maxsize=1)  # The models of a comparison ask in turn about the same rows.
def _estimated(sorted_rows: bytes, width: int, smoothness: float) -> Anisotropy:
    table = np.frombuffer(sorted_rows).reshape(-1, width)
    sample = _Sample.of(table[:, :2], table[:, 3], table[:, 4:], table[:, 2], smoothness)
    if sample is None:
        return Anisotropy()
    round_fit, round_terms = sample.best(np.r_[sample.first_guess, 0, 0], free=2)
    rough, _ = sample.best(round_fit, free=4)
    # Nearness has changed, so the neighbours are chosen again.
    best, terms = sample.best(rough, free=4)
    found, gains, penalty = Anisotropy.from_logs(*best[2:]), terms - round_terms, np.log(len(terms))
    # BIC, with the gain discounted where a few places account for it: a robust likelihood ratio.
    overdispersion = max(1.0, gains @ gains / (2 * max(gains.sum(), 1e-9)))
    if gains.sum() / overdispersion <= penalty or found.ratio < _LEAST_RATIO:
        return Anisotropy()
    return Anisotropy(round(found.ratio, 2), round(found.bearing) % 180)


@dataclass(frozen=True)
class _Sample:
    """Compact patches of places, with their mean residuals, design, and relative noise."""

    xy: Array
    columns: Array
    noise: Array
    smoothness: float

    @classmethod
    def of(cls, xy: Array, y: Array, x: Array, errors: Array, smoothness: float) -> "_Sample | None":
        """None where the places are too few, lie along a line, or leave nothing to explain."""
        repeats = Repeats.of(xy)
        if len(repeats.xy) < _FEWEST_PLACES + x.shape[1] or not np.ptp(y):
            return None
        weight = 1 / (errors + max(np.median(errors), 0.05 * y.var()))
        means = repeats.means(np.column_stack([y, x]), weight)
        patches = compact_groups(repeats.xy, _PATCH_PLACES)
        some = evenly_spaced(len(patches), int(len(patches) * _MOST_PLACES / len(repeats.xy)))
        kept = np.concatenate([patches[k] for k in some])
        places, means = (
            repeats.xy[kept] - repeats.xy[kept].mean(axis=0),
            means[kept] - means[kept].mean(axis=0),
        )
        length, breadth = np.linalg.svd(places, compute_uv=False)
        span, strength, _ = np.linalg.svd(
            means[:, 1:] / (means[:, 1:].std(axis=0) + 1e-300), full_matrices=False
        )
        design = np.column_stack([np.ones(len(kept)), span[:, strength > 1e-6]])
        residual = means[:, 0] - design @ np.linalg.lstsq(design, means[:, 0], rcond=None)[0]
        if breadth < 1e-3 * length or residual.std() <= 1e-9 * y.std():
            return None
        noise = 1 / repeats.totals(weight)[kept]
        columns = np.column_stack([residual / residual.std(), design])
        return cls(places / diameter(places), columns, noise / np.median(noise), smoothness)

    @property
    def first_guess(self) -> Array:
        """The log scale, and the log nugget."""
        spacing = np.median(KDTree(self.xy).query(self.xy, 2)[0][:, 1])
        return np.log([max(5 * spacing, 1e-5), 0.2])

    def terms(self, sets: Array, values: Array) -> Array:
        """Each place's log density given its neighbours, at the best trend and variance."""
        vecchia = Vecchia(Anisotropy.from_logs(*values[2:]).points(self.xy), sets)
        noise = np.exp(values[1]) * self.noise
        whitening, variance = vecchia.regressions(np.exp(values[0]), self.smoothness, noise)
        white = whitening @ self.columns / np.sqrt(variance)[:, None]
        residual = white[:, 0] - white[:, 1:] @ np.linalg.lstsq(white[:, 1:], white[:, 0], rcond=None)[0]
        spread = np.mean(residual**2)
        return np.asarray(-0.5 * (np.log(variance * spread) + residual**2 / spread))

    def best(self, start: Array, free: int) -> tuple[Array, Array]:
        """The likeliest log scale, log nugget and (a, b), moving the first `free`; and the terms there."""
        sets = Vecchia.of(self.xy, _NEIGHBOURS, metric=Anisotropy.from_logs(*start[2:]).matrix).sets
        bounds = [(np.log(1e-5), np.log(3.0)), _LOG_NUGGETS, *[(-_MOST_LOG, _MOST_LOG)] * 2]
        result = optimize.minimize(
            lambda values: -self.terms(sets, np.r_[values, start[free:]]).mean(),
            start[:free],
            method="L-BFGS-B",
            bounds=bounds[:free],
            options={"eps": 1e-6, "ftol": 1e-3 / len(sets), "gtol": 1e-4, "maxiter": 40},
        )
        values = np.r_[result.x, start[free:]]
        return values, self.terms(sets, values)


def directional_variograms(xy: Array, y: Array, x: Array, bearing: float) -> pd.DataFrame:
    """Of the regression's residuals: `semivariance` by `distance`, along `bearing` and each 45° from it."""
    design = np.column_stack([np.ones(len(y)), x - x.mean(axis=0)])
    residual, repeats = y - design @ np.linalg.lstsq(design, y, rcond=None)[0], Repeats.of(xy)
    xy, residual = repeats.xy, repeats.means(residual, np.ones(len(y)))
    some = evenly_spaced(len(xy), _VARIOGRAM_PLACES)
    distance, near = KDTree(xy).query(xy[some], min(_VARIOGRAM_PARTNERS, len(xy)))
    east, north = np.moveaxis(xy[near] - xy[some, None], -1, 0)
    turns = np.round((np.degrees(np.arctan2(east, north)) - bearing) / 45) % 4
    columns = {
        "turns": turns,
        "distance": distance,
        "semivariance": (residual[near] - residual[some, None]) ** 2 / 2,
    }
    reach = min(np.median(distance[:, -1]), diameter(xy) / 3)
    pairs = pd.DataFrame(
        {name: values[(distance > 0) & (distance <= reach)] for name, values in columns.items()}
    )
    groups = pairs.groupby(
        [pairs["turns"].to_numpy(), np.ceil(_VARIOGRAM_BINS * pairs["distance"].to_numpy() / reach)]
    )
    table = groups.mean()[groups.size() >= _FEWEST_PAIRS].reset_index(drop=True)
    return table.assign(bearing=(bearing + 45 * table["turns"]) % 180).drop(columns="turns")
