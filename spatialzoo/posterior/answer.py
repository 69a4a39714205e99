"""The one way from posterior draws to a number about a point, a cell, a polygon or a group of rows.

1. Cut the target into pieces, each with one place, one set of covariates and a weight.
2. Draw the linear predictor jointly at the pieces.
3. Invert the link or the transform, piece by piece.
4. Sum with the weights, draw by draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialzoo.base.arrays import Array, Draws, members_of, systematic_sample
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import spread_levels
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.averaging import Averages, Independent
from spatialzoo.observations.pieces import Coverage, Pieces, Targets
from spatialzoo.posterior.supports import Support
from spatialzoo.space.places import centres, place_numbers

_PIECES_IN_MEMORY = 10_000_000  # Times their draws.
_MOST_SIMULATED = 10_000  # In a larger result, a sample of the pieces carries the correlated errors.
_FEWEST_DRAWS = 500  # Fewer posterior draws are each used several times, with new errors.


@dataclass(frozen=True)
class Answer:
    """What a fit says of some targets.

    Attributes:
        mixture: (results, draws), the weighted average of each result, on the model's scale. Its mean is
            NaN where there is no answer. A group's nugget includes its rows' stated errors.
        coverage: Of each target.
        dispersion: (results,), a binomial count's variance over that of trials with one chance.
    """

    mixture: Mixture
    coverage: Coverage
    dispersion: Array

    @classmethod
    def blend(cls, parts: list["Answer"], shares: list[float]) -> "Answer":
        """Of a stack. The weights are those of the first part."""
        mixture = Mixture.blend([part.mixture for part in parts], shares)
        covered = np.min([part.coverage.covered for part in parts], axis=0)
        dispersion = np.average([part.dispersion for part in parts], axis=0, weights=shares)
        return cls(mixture, replace(parts[0].coverage, covered=covered), dispersion)


def answer(support: Support, draws: Draws, targets: Targets) -> Answer:
    """The posterior of each target's average, or of each group's, from these draws of a fit."""
    cut = support.cut(draws, targets)
    pieces = cut.pieces
    counts = np.bincount(pieces.row, minlength=len(targets))
    is_known = (counts > 0) | (cut.coverage.weight == 0)
    coverage = replace(cut.coverage, covered=cut.coverage.covered * is_known)
    results = int(targets.result.max(initial=-1)) + 1
    mixture = Mixture.unknown(results, len(draws["alpha"]))
    dispersion = np.ones(results)

    is_alone = ~pieces.is_spread & (counts[pieces.row] == 1) & (targets.group is None)
    if not is_alone.all():
        summed = _weighted(pieces.rows(~is_alone), targets, coverage)
        mixture, dispersion = _Summation(support, draws, targets, summed).averages(results)
    if is_alone.any():  # There is nothing to sum.
        alone = pieces.rows(is_alone)
        mixture = mixture.with_rows(alone.row, support.at_pieces(draws, alone, targets))
    return Answer(mixture, coverage, dispersion)


def _weighted(pieces: Pieces, targets: Targets, coverage: Coverage) -> Pieces:
    """In a group, each row's pieces share the row's whole weight, though a part of it may lack data."""
    if targets.group is None:
        return pieces
    of_row = coverage.weight if targets.weight is None else targets.weight
    of_row = _even_if_none(of_row, targets.group, coverage.covered)
    weight = pieces.weight / np.bincount(pieces.row, pieces.weight)[pieces.row] * of_row[pieces.row]
    return replace(pieces, weight=weight).rows(weight > 0)


def _even_if_none(weight: Array, group: Array, covered: Array) -> Array:
    """A group with no exposure still has a rate."""
    return np.where(np.bincount(group, weight * (covered > 0))[group] > 0, weight, 1.0)


class _Summation:
    """Steps 2 to 4, in batches that fit in memory."""

    def __init__(self, support: Support, draws: Draws, targets: Targets, pieces: Pieces):
        self.support = support
        self.setup = support.setup
        self.draws = draws
        self.targets = targets
        # In an order of their own, so that the simulated errors do not follow the order of the rows.
        xy = centres(pieces.shapes)
        order = np.lexsort((*xy.T, targets.result[pieces.row]))
        self.pieces = pieces.rows(order)
        self.xy = xy[order]
        self.result = targets.result[self.pieces.row]
        self.share = self.pieces.weight / np.bincount(self.result, self.pieces.weight)[self.result]

        count = len(draws["alpha"])
        self.joint_errors = support.predictor.joint_errors(draws)
        self.is_simulated = self.joint_errors is not None
        self.repeats = -(-_FEWEST_DRAWS // count) if self.is_simulated else 1
        self.columns = count * self.repeats
        self._latest: tuple[int, Array, Array, Array] | None = None

    def averages(self, results: int) -> tuple[Mixture, Array]:
        """Each result's posterior, and its `Answer.dispersion`."""
        setup, targets = self.setup, self.targets
        is_count = bool(setup.family.link)
        link = TRANSFORMS[self.support.averaging_scale(targets)]
        sums = Averages(link, results, self.columns, is_count)
        for batch in self._batches():
            self._add(sums, batch)
        is_reading = np.bincount(targets.result, targets.wanted.reading, results) > 0
        answered = np.bincount(self.result, minlength=results) > 0
        with np.errstate(all="ignore"):  # A result with no pieces is emptied below.
            mean, variance, noise = sums.finished(is_reading[:, None] * self._mixing(self.columns))
            dispersion = sums.binomial_dispersion if setup.family.link == "logit" else np.ones(results)
        mean[~answered] = np.nan
        return Mixture.of_draws(mean, variance).with_nugget(noise), np.where(answered, dispersion, 1)

    def _batches(self) -> Iterator[slice]:
        """Whole results, unless one is too large."""
        most = max(_PIECES_IN_MEMORY // self.columns, 1)
        start = 0
        while start < len(self.result):
            stop = start + most
            if stop < len(self.result) and self.result[stop] != self.result[start]:
                stop = int(np.searchsorted(self.result, self.result[stop]))
            yield slice(start, stop)
            start = stop

    def _add(self, sums: Averages, batch: slice) -> None:
        setup = self.setup
        targets = self.targets
        pieces = self.pieces.rows(batch)
        found = self.support.at_pieces(self.draws, pieces, targets)
        nugget = np.broadcast_to(found.nugget, found.mean.shape)
        mean, variance, nugget = (np.tile(x, self.repeats) for x in (found.mean, found.sd**2, nugget))

        # The variance has up to two parts: each place's own, and that of the field or of the unit.
        place = np.where(pieces.is_spread, -1, place_numbers(self.xy[batch]))
        own = variance
        if self.is_simulated or pieces.unit is not None:
            own = np.minimum(variance, np.tile(self.support.predictor.iid_variance(self.draws), self.repeats))
        effects = [Independent(own, place)]
        correlated = None
        if pieces.unit is not None:
            effects.append(Independent(variance - own, pieces.unit))
        elif self.is_simulated:
            correlated = variance - own, *self._errors(batch)

        wanted = targets.wanted.rows(pieces.row)
        with_noise = wanted.reading | (pieces.is_spread & targets.with_nugget)
        if not setup.family.link:
            # A row's own stated error is added to its result. A group's rows each have theirs here.
            errors = wanted.usual * ~wanted.reading
            if targets.group is not None:
                errors = np.where(wanted.reading, wanted.errors(found, setup.transform), errors)
            nugget = (nugget + errors[:, None]) * with_noise[:, None]
        noise = Independent(nugget, pieces.source)
        # Each posterior draw keeps the factor that it has at a piece alone, so that parts add up.
        included = with_noise[:, None] * np.tile(self._mixing(found.mean.shape[1]), self.repeats)
        sums.add(self.result[batch], self.share[batch], mean, effects, noise, included, correlated)

    def _mixing(self, draws: int) -> Array:
        """Student's noise is a normal whose variance has a random factor. exp(t) has no mean, though."""
        family = self.setup.family
        if not isinstance(family, Continuous) or self.setup.transform == "log":
            return np.ones(draws)
        return np.broadcast_to(family.mixing_quantiles(spread_levels(draws)), draws)

    @cached_property
    def _members(self) -> list[Array]:
        return members_of(self.result)

    def _errors(self, batch: slice) -> tuple[Array, Array]:
        """Standard normal draws of the correlated errors at these pieces, and the share that each carries."""
        result = self.result[batch]
        errors = np.zeros((len(result), self.columns))
        shares = np.zeros(len(result))
        for k in np.unique(result):
            at, share, drawn = self._errors_of(k)
            inside = (at >= batch.start) & (at < batch.stop)
            errors[at[inside] - batch.start] = drawn[inside]
            shares[at[inside] - batch.start] = share[inside]
        return errors, shares

    def _errors_of(self, result: int) -> tuple[Array, Array, Array]:
        """Every result has the same seed, so that it does not depend on the others."""
        if self._latest is None or self._latest[0] != result:
            at = self._members[result]
            share = systematic_sample(self.share[at], _MOST_SIMULATED)
            at, share = at[share > 0], share[share > 0]
            xy = self.setup.anisotropy.points(self.xy[at])
            assert self.joint_errors
            self._latest = result, at, share, self.joint_errors(xy, self.columns, np.random.default_rng(0))
        return self._latest[1:]
