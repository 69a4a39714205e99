"""The result of comparing models."""

from spatialzoo.draw.display import Displayable
from spatialzoo.draw.views import Section, View, chart
from spatialzoo.evaluate.results import Results
from spatialzoo.evaluate.verdict import MEASURES, verdict

_MOST_IN_A_CHART = 8  # Labels with a family and a formula take two lines each.
_SCORE_HEADINGS = {
    **{"model": "Model", "bias": "Bias", "mae": "MAE", "rmse": "RMSE", "crps": "CRPS"},
    **{"interval_score": "Interval score", "coverage": "Coverage", "width": "Width"},
    **{"log_score": "Log score", "status": "Status"},
}
_FIT_HEADINGS = {
    **{"model": "Model", "max_rhat": "R-hat", "min_ess_bulk": "Bulk ESS", "divergences": "Divergences"},
    **{
        "seconds": "Seconds",
        "elpd_loo": "LOO elpd",
        "elpd_diff": "Behind the best",
        "elpd_diff_se": "Its se",
    },
}


class Comparison(Results, Displayable):
    """Several models, fitted to the same rows and scored on the same others.

    Where formulas or families vary, a model goes by a label such as "gp-zip-f2".

    Attributes:
        fits: Each model's fit: to the training rows, or with folds to all rows.
        loo: Each fit's PSIS-LOO.
        failures: For each model that failed, the cause.
        stack: The weighted mixture of the fits, if one was asked for.
    """

    @property
    def verdict(self) -> list[str]:
        """What the comparison shows, in plain sentences."""
        return verdict(self)

    def __repr__(self) -> str:
        columns = dict.fromkeys(["rmse", "crps", self.ranked_by, "coverage", "elpd_loo", "status"])
        table = self.scores.set_index("model")[list(columns)]
        return f"Comparison on {self.validation.description}\n{table.to_string(float_format='%.4g')}"

    def views(self) -> list[View]:
        gaps, found = self.differences, []
        caption = "A model whose bar reaches zero cannot be told apart from the best."
        if self.varies and len(gaps) > _MOST_IN_A_CHART:
            caption += f" These are the best {_MOST_IN_A_CHART} of {len(gaps)} on the held-out rows."
            gaps = gaps.head(_MOST_IN_A_CHART)
        held_out = self.ranked_by, "Held-out rows", MEASURES[self.ranked_by]
        for column, title, measure in (held_out, ("elpd", "Leave-one-out", "elpd")):
            if f"{column}_diff" in gaps:
                known = gaps.dropna(subset=f"{column}_diff")
                gap, error = known[f"{column}_diff"], known[f"{column}_diff_se"]
                found.append(chart("gaps", gap, error, title, f"{measure} minus the best", caption=caption))
        return found

    def scores_section(self) -> Section:
        scores = self.scores.join(self.differences, on="model") if self.fits else self.scores
        scores = scores.assign(min_ess_bulk=scores["min_ess_bulk"].round().astype("Int64"))
        tables = [
            scores.reindex(columns=list(headings)).rename(columns=headings)
            for headings in (_SCORE_HEADINGS, _FIT_HEADINGS)
        ]
        if self.fits and all(fit.approximate for fit in self.fits.values()):  # They have no chains.
            tables[1] = tables[1].drop(columns=["R-hat", "Bulk ESS", "Divergences"])
        if self.varies:
            headings = {"model": "Model", "family": "Family", "formula": "Formula"}
            tables.append(scores[list(headings)].dropna().rename(columns=headings))
        text = [
            f"Scores on {self.validation.description}. Bias is prediction minus observation. Lower is "
            "better for MAE, RMSE, CRPS and the interval score. Coverage should be near 0.95, and width is "
            "that of the 95% intervals. Higher is better for the log score and the leave-one-out (LOO) elpd."
        ]
        if column := self.validation.fold_by:
            text.append(f"The standard errors of held-out scores count the groups of {column!r}.")
        if self.validation.final.outcomes.family.is_discrete:
            text.append("The scores are of the counts. A count's interval has whole ends, so it holds more.")
        if stack := self.stack:
            source = "the folds" if self.validation.has_folds else "LOO"
            shares = ", ".join(f"{name} {weight:.0%}" for name, weight in stack.weights.items())
            text.append(f"The stack's weights, from {source}, are {shares}.")
        return Section("Scores", text, tables=tables, notes=[x for x in self.notes if x not in self.findings])

    def section(self) -> Section:
        section = self.scores_section()
        section.text.insert(0, " ".join(self.verdict))
        section.warnings += self.findings
        return section
