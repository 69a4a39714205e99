"""The figures of a comparison."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from spatialzoo.evaluate.contestants import Contestant, findings_of, notes_of
from spatialzoo.evaluate.gaps import Gap
from spatialzoo.evaluate.loo import Loo
from spatialzoo.evaluate.scores import SCORES, score
from spatialzoo.evaluate.splits import Validation
from spatialzoo.inference.diagnostics import Diagnostics
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.stack import Stack

COLUMNS = (
    *SCORES,
    *("max_rhat", "min_ess_bulk", "divergences", "seconds"),
    *("elpd_loo", "elpd_loo_se", "high_pareto_k", "status", "log_score"),
)


@dataclass(frozen=True)
class Trial:
    """One fit's predictions of the rows that it did not see."""

    predictions: pd.DataFrame
    diagnostics: Diagnostics
    seconds: float


@dataclass(repr=False, eq=False)
class Results:
    """Every contestant has the rows and the split of `validation`. Its columns are the first one's."""

    validation: Validation
    names: list[str]
    trials: dict[str, list[Trial]] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    loo: dict[str, Loo] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    stack: Stack | None = None
    contestants: dict[str, Contestant] = field(default_factory=dict)

    @property
    def varies(self) -> bool:
        """Whether there are several formulas or families."""
        return any(contestant.variant.label for contestant in self.contestants.values())

    @property
    def ranked_by(self) -> str:
        """The CRPS barely sees a distribution's shape, such as its zeros, and the log score does."""
        return "log_score" if self.varies else "crps"

    @cached_property
    def predictions(self) -> dict[str, pd.DataFrame]:
        """For each model, the held-out rows: `observed`, `mean`, `sd`, `lower`, `upper`, `crps`.

        For counts, `observed` goes with `count_mean` and its bounds, and `observed_rate` with `mean`.
        """
        return {
            name: pd.concat([trial.predictions for trial in trials]) for name, trials in self.trials.items()
        }

    @cached_property
    def scores(self) -> pd.DataFrame:
        """One row for each model. With folds, the diagnostics are the worst of all its fits."""
        rows = [{"model": name, **self._variant_of(name), **self._row(name)} for name in self.names]
        variant = ["family", "formula"] if self.varies else []
        return pd.DataFrame(rows, columns=["model", *variant, *COLUMNS]).astype({"divergences": "Int64"})

    @cached_property
    def differences(self) -> pd.DataFrame:
        """How far each model is behind the best, in CRPS and in elpd, with standard errors.

        The best is first. Where formulas or families vary, the log score is added, and sets the order.
        """
        rows: dict[str, dict[str, float]] = {name: {} for name in self._ranking(self.ranked_by)}
        for measure in dict.fromkeys(["crps", self.ranked_by]):
            leader = self._ranking(measure)[0]
            for name, row in rows.items():
                gap = self.gap(measure, leader, name)
                row[f"{measure}_diff"] = gap.gain if measure == "crps" else 0 - gap.gain
                row[f"{measure}_diff_se"] = gap.error
        for name, own in self.loo.items():
            best = max(self.loo.values(), key=lambda result: result.elpd)
            gaps = (own.pointwise["elpd"] - best.pointwise["elpd"]).to_numpy()
            rows[name] |= {"elpd_diff": gaps.sum(), "elpd_diff_se": gaps.std() * np.sqrt(len(gaps))}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("model")

    def _ranking(self, measure: str) -> list[str]:
        means = pd.Series({name: frame[measure].mean() for name, frame in self.predictions.items()})
        return list(means.sort_values(ascending=measure == "crps").index)

    def gap(self, measure: str, better: str, worse: str) -> Gap:
        """Between two models on the held-out rows, in "crps" or "log_score"."""
        ours, theirs = (self.predictions[name][measure].to_numpy() for name in (better, worse))
        between = Gap.in_crps if measure == "crps" else Gap.in_log_score
        return between(ours, theirs, self.validation.blocks)

    def crps_gap(self, name: str, other: str) -> tuple[float, float]:
        """How much higher one model's CRPS is than another's, and its standard error."""
        gap = self.gap("crps", other, name)
        return gap.gain, gap.error

    @property
    def notes(self) -> list[str]:
        """What was left out of the data or of the scores."""
        unscored = [
            f"{name}: {count:,} of the held-out rows left out of the scores: outside the fit's areas."
            for name, frame in self.predictions.items()
            if (count := int(frame["mean"].isna().sum()))
        ]
        return [*notes_of(self.contestants.values()), *unscored]

    @property
    def findings(self) -> list[str]:
        """What looked wrong with the data. They are among the notes too."""
        return findings_of(self.contestants.values())

    def _variant_of(self, name: str) -> dict[str, str]:
        if name not in self.contestants:  # The stack.
            return {}
        variant = self.contestants[name].variant
        return {"family": variant.family, "formula": variant.formula}

    def _row(self, name: str) -> dict[str, object]:
        if name in self.failures:
            return {"status": "failed"}
        if name not in self.fits:
            assert self.stack
            checks = [fit.diagnostics for fit in self.stack.fits.values()]
            return {**score(self.predictions[name]), "status": _worst_status(checks)}
        runs: list[Fit | Trial] = [self.fits[name]]
        if self.validation.has_folds:
            runs += self.trials[name]
        checks = [run.diagnostics for run in runs]
        row = {
            **score(self.predictions[name]),
            "max_rhat": np.max([check.max_rhat for check in checks]),
            "min_ess_bulk": np.min([check.min_ess_bulk for check in checks]),
            "divergences": None if checks[0].ep else sum(check.divergences for check in checks),
            "seconds": sum(run.seconds for run in runs),
            "status": _worst_status(checks),
        }
        if loo := self.loo.get(name):
            row |= {"elpd_loo": loo.elpd, "elpd_loo_se": loo.se, "high_pareto_k": loo.unreliable}
        return row


def _worst_status(checks: list[Diagnostics]) -> str:
    return max((check.status for check in checks), key=["converged", "approximate", "not converged"].index)
