"""The one way from posterior draws to a number about a point, a cell, a polygon or a group of rows.

1. Cut the target into pieces, each with one location, one set of covariates and a weight.
2. Draw the linear predictor jointly at the pieces.
3. Invert the link or the transform, piece by piece.
4. Sum with the weights, draw by draw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialzoo.base.arrays import Array, Draws, members_of, systematic_sample
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import spread_levels
from spatialzoo.families.linked import Linked
from spatialzoo.families.members import Member
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.averaging import AVERAGES_OUT, Averages, Correlated, Independent, numbered
from spatialzoo.observations.pieces import Coverage, Pieces, Targets
from spatialzoo.posterior.supports import Support
from spatialzoo.space.places import centres, place_numbers

_PIECES_IN_MEMORY = 10_000_000  # Times their draws.
_MOST_SIMULATED = 10_000  # In a larger result, a sample of the pieces carries the correlated errors.
_FEWEST_DRAWS = 500  # Fewer posterior draws are each used several times, with new errors.


@dataclass(frozen=True)
class Answer:
    """A fit's posterior for some targets. There is one result for each target, or for each group of them.

    Attributes:
        mixture: (results, draws), the weighted average of each result, on the model's scale. Its mean is
            NaN where there is no answer. A group's nugget includes its rows' stated errors.
        coverage: Each target's weight, and the share of it that could be predicted.
        members: The fit, or a stack's fits in the order of their components, each with its family.
    """

    mixture: Mixture
    coverage: Coverage
    members: list[Member]

    @classmethod
    def blend(cls, parts: list["Answer"], shares: list[float]) -> "Answer":
        """Mix the answers of a stack's members, in these `shares`. The first gives the targets' weights."""
        mixture = Mixture.blend([part.mixture for part in parts], shares)
        covered = np.min([part.coverage.covered for part in parts], axis=0)
        members = [member for part in parts for member in part.members]
        return cls(mixture, replace(parts[0].coverage, covered=covered), members)


def answer(support: Support, draws: Draws, targets: Targets) -> Answer:
    """Return the posterior of each target's weighted average, or of each group's.

    Args:
        support: Cuts the targets into pieces, and gives the linear predictor at those.
        draws: The fit's posterior draws, each (draws, ...).
        targets: The points and polygons, with any groups.
    """
    cut = support.cut(draws, targets)
    pieces = cut.pieces
    counts = np.bincount(pieces.row, minlength=len(targets))
    is_known = (counts > 0) | (cut.coverage.weight == 0)
    coverage = replace(cut.coverage, covered=cut.coverage.covered * is_known)
    results = int(targets.result.max(initial=-1)) + 1
    mixture = Mixture.unknown(results, len(draws["alpha"]))
    family = support.setup.family
    psi = family.psi_in(draws) if family.link else {}
    member = Member.of_single_rows(family, mixture, psi)

    # A piece that `is_spread` stands for a part of a polygon, and so is averaged even if it is the only one.
    is_alone = ~pieces.is_spread & (counts[pieces.row] == 1) & (targets.group is None)
    if not is_alone.all():
        summed = _weighted(pieces.rows(~is_alone), targets, coverage)
        summation = _Summation(support, draws, targets, summed)
        mixture, piece_means = summation.averages(results)
        member = summation.with_totals(Member.of_single_rows(family, mixture, psi), piece_means)
    if is_alone.any():  # There is nothing to sum.
        alone = pieces.rows(is_alone)
        mixture = mixture.with_rows(alone.row, support.at_pieces(draws, alone, targets))
    return Answer(mixture, coverage, [member])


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
        self.repeats = math.ceil(_FEWEST_DRAWS / count) if self.is_simulated else 1
        self.columns = count * self.repeats
        self._latest: tuple[int, Array, Array, Array] | None = None

    def averages(self, results: int) -> tuple[Mixture, Array]:
        """Return each result's posterior, (results, draws), and each piece's mean, (pieces,)."""
        targets = self.targets
        link = TRANSFORMS[self.support.averaging_scale(targets)]
        sums = Averages(link, results, self.columns)
        piece_means = np.zeros(len(self.result))
        for batch in self._batches():
            piece_means[batch] = self._add(sums, batch)
        is_observation = np.bincount(targets.result, targets.wanted.reading, results) > 0
        answered = np.bincount(self.result, minlength=results) > 0
        with np.errstate(all="ignore"):  # A result with no pieces is emptied below.
            mean, variance, noise = sums.finished(is_observation[:, None] * self._mixing(self.columns))
        mean[~answered] = np.nan
        return Mixture.of_draws(mean, variance).with_nugget(noise), piece_means

    def with_totals(self, member: Member, piece_means: Array) -> Member:
        """Under a link, each result is a total of independent observations: one for each source."""
        family = member.family
        if not isinstance(family, Linked) or not len(self.result):
            return member
        source = numbered(self.result, self.pieces.source)
        share = np.bincount(source, self.share)
        rate = TRANSFORMS[family.link].inside(np.bincount(source, self.share * piece_means) / share)
        answered, total = np.unique(self.result[np.unique(source, return_index=True)[1]], return_inverse=True)
        typical = {name: x.mean() for name, x in member.psi.items()}
        effective_rows = member.effective_rows.copy()
        with np.errstate(all="ignore"):  # A rate may be unknown, or too small to square.
            effective_rows[answered] = np.fmax(family.effective_rows(total, share, rate, typical), 1)
        dispersion = member.dispersion.copy()
        if family.link == "logit":
            chance = TRANSFORMS[family.link].inside(np.bincount(total, share * rate))
            of_trials = np.bincount(total, share * rate * (1 - rate))
            dispersion[answered] = np.fmin(of_trials / (chance * (1 - chance)), 1)
        return replace(member, effective_rows=effective_rows, dispersion=dispersion)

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

    def _add(self, sums: Averages, batch: slice) -> Array:
        """Draw the linear predictor at a batch of the pieces, and add them to the running sums."""
        pieces = self.pieces.rows(batch)
        found = self.support.at_pieces(self.draws, pieces, self.targets)
        mean = np.tile(found.mean, self.repeats)
        variance = np.tile(found.sd**2, self.repeats)
        effects, correlated = self._split_variance(variance, pieces, batch)
        noise, with_noise = self._noise(found, pieces)
        return sums.add(self.result[batch], self.share[batch], mean, effects, noise, with_noise, correlated)

    def _split_variance(
        self, variance: Array, pieces: Pieces, batch: slice
    ) -> tuple[list[Independent], Correlated | None]:
        """Part of it is that of iid random effects. Any rest is that of the unit, or of the latent field."""
        # A spread piece stands for a part of a polygon. The iid effects of its many locations average out.
        location = np.where(pieces.is_spread, AVERAGES_OUT, place_numbers(self.xy[batch]))
        if not self.is_simulated and pieces.unit is None:
            return [Independent(variance, location)], None

        iid_variance = np.tile(self.support.predictor.iid_variance(self.draws), self.repeats)
        iid_variance = np.minimum(variance, iid_variance)
        unstructured = Independent(iid_variance, location)
        rest = variance - iid_variance
        if pieces.unit is not None:
            return [unstructured, Independent(rest, pieces.unit)], None
        errors, shares = self._errors(batch)
        return [unstructured], Correlated(rest, errors, shares)

    def _noise(self, found: Mixture, pieces: Pieces) -> tuple[Independent, Array]:
        """The observation noise of the pieces, and the factor on it in the values that are averaged."""
        targets = self.targets
        wanted = targets.wanted.rows(pieces.row)
        has_noise = wanted.reading | (pieces.is_spread & targets.with_nugget)
        nugget = np.broadcast_to(found.nugget, found.mean.shape)
        nugget = np.tile(nugget, self.repeats)
        if not self.setup.family.link:
            # A lone row's stated error is added to its result later. A group's rows each get theirs here.
            errors = wanted.usual * ~wanted.reading
            if targets.group is not None:
                errors = np.where(wanted.reading, wanted.errors(found, self.setup.transform), errors)
            nugget = (nugget + errors[:, None]) * has_noise[:, None]
        # Each posterior draw keeps the factor that it has at a piece alone, so that parts add up.
        mixing = np.tile(self._mixing(found.mean.shape[1]), self.repeats)
        # Pieces with the same `source` are parts of one observation, and so share one draw of the noise.
        return Independent(nugget, pieces.source), has_noise[:, None] * mixing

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
            is_sampled = share > 0
            at = at[is_sampled]
            share = share[is_sampled]
            xy = self.setup.anisotropy.points(self.xy[at])
            assert self.joint_errors
            errors = self.joint_errors(xy, self.columns, np.random.default_rng(0))
            self._latest = result, at, share, errors
        return self._latest[1:]
