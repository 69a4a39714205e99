"""The figures of a comparison."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from spatialzoo.evaluate.loo import Loo
from spatialzoo.evaluate.scores import SCORES, mean_and_error, score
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
    validation: Validation
    names: list[str]
    trials: dict[str, list[Trial]] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    loo: dict[str, Loo] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    stack: Stack | None = None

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
        rows = [{"model": name, **self._row(name)} for name in self.names]
        return pd.DataFrame(rows, columns=["model", *COLUMNS]).astype({"divergences": "Int64"})

    @cached_property
    def differences(self) -> pd.DataFrame:
        """How far each model is behind the best, in CRPS and in elpd, with standard errors."""
        crps = pd.Series({name: frame["crps"].mean() for name, frame in self.predictions.items()})
        rows: dict[str, dict[str, float]] = {}
        for name in crps.sort_values().index:
            gap, error = self.crps_gap(str(name), str(crps.idxmin()))
            rows[name] = {"crps_diff": gap, "crps_diff_se": error}
        for name, own in self.loo.items():
            best = max(self.loo.values(), key=lambda result: result.elpd)
            gaps = (own.pointwise["elpd"] - best.pointwise["elpd"]).to_numpy()
            rows[name] |= {"elpd_diff": gaps.sum(), "elpd_diff_se": gaps.std() * np.sqrt(len(gaps))}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("model")

    def crps_gap(self, name: str, other: str) -> tuple[float, float]:
        """How much higher one model's CRPS is than another's, and its standard error."""
        gaps = self.predictions[name]["crps"].to_numpy() - self.predictions[other]["crps"].to_numpy()
        return mean_and_error(gaps, np.concatenate([split.blocks for split in self.validation.splits]))

    @property
    def notes(self) -> list[str]:
        """What was left out of the data or of the scores."""
        unscored = [
            f"{name}: {count:,} of the held-out rows left out of the scores: outside the fit's areas."
            for name, frame in self.predictions.items()
            if (count := int(frame["mean"].isna().sum()))
        ]
        return list(
            dict.fromkeys([*self.validation.final.notes, *self.validation.notes, *self.findings, *unscored])
        )

    @property
    def findings(self) -> list[str]:
        """What looked wrong with the data. They are among the notes too."""
        return self.validation.findings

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
