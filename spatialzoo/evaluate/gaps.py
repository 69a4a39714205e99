"""The difference between two models' scores on the same rows, and whether it is clear."""

from dataclasses import dataclass

import numpy as np
import scipy

from spatialzoo.base.arrays import Array
from spatialzoo.evaluate.scores import mean_and_error

# Two models differ when their gap is more than this many standard errors.
CLEAR = 2.0
_LEAST_CRPS = 0.005  # Of the better CRPS. Two runs of one model can differ by this much.
_LEAST_LOG_SCORE = 0.005  # For each row.
# Between models that predict nearly alike, a standard error is too small to trust. So their log scores must
# also differ by this much in all.
_LEAST_TOTAL_LOG_SCORE = 4.0
# A probability that underflowed to 0 would leave a gap with no standard error.
_LOWEST_LOG_SCORE = float(np.log(np.finfo(float).tiny))


@dataclass(frozen=True)
class Gap:
    """How much better one model scores than another, as a mean over rows. Under `least`, it is slight."""

    gain: float
    error: float
    least: float
    rows: int
    blocks: int

    @classmethod
    def in_crps(cls, better: Array, worse: Array, blocks: Array) -> "Gap":
        return cls._of(worse - better, blocks, _LEAST_CRPS * float(np.nanmean(better)))

    @classmethod
    def in_log_score(cls, better: Array, worse: Array, blocks: Array) -> "Gap":
        better, worse = (np.where(np.isneginf(x), _LOWEST_LOG_SCORE, x) for x in (better, worse))
        return cls._of(better - worse, blocks, max(_LEAST_LOG_SCORE, _LEAST_TOTAL_LOG_SCORE / len(blocks)))

    @classmethod
    def _of(cls, gains: Array, blocks: Array, least: float) -> "Gap":
        gain, error = mean_and_error(gains, blocks)
        return cls(gain, error, least, int((~np.isnan(gains)).sum()), len(np.unique(blocks)))

    @property
    def is_clear(self) -> bool:
        """A standard error from few locations or blocks is itself uncertain, so Student's t sets the bar."""
        bar = scipy.stats.t.isf(scipy.stats.norm.sf(CLEAR), max(self.blocks - 1, 1))
        return bool(self.gain > max(bar * self.error, self.least))
