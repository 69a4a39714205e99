"""The response as one covariate, an interaction or a group changes, with all else at its average.

That average is over the fitted rows, on the model's scale, and includes the spatial field. So the curves lie
at the level of the data, whatever share of that the intercept has.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array, Draws, evenly_spaced
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.observations.schema import Schema
from spatialzoo.terms.groups import Groups
from spatialzoo.terms.smooths import Smooths

COLUMNS = ["term", "covariate", "value", "given", "mean", "sd", "lower", "upper"]
_MOST_ROWS = 1000
_POINTS_ON_A_CURVE = 50
_GIVEN_QUANTILES = 0.1, 0.5, 0.9
_MOST_SETTINGS = 2000  # Of an interaction's other covariates together.

_Setting = dict[str, float | str]


@dataclass(frozen=True)
class Panel:
    """One picture's worth: the `covariate` varies, at each of a few values of the others that are `given`."""

    term: str
    covariate: str
    given: tuple[str, ...] = ()


def panels(schema: Schema) -> list[Panel]:
    """One for each smooth, each interaction of the highest order, and each covariate that is in neither."""
    sets = [[name] for name in schema.covariates]
    if schema.formula:
        sets = [
            list(dict.fromkeys(n for x in each.factors for n in x.columns))
            for each in schema.formula.products
        ]
    found = {frozenset(x.of.columns): _panel(x.label, x.of.columns, schema) for x in schema.smooths}
    for names in sets:
        if not any(set(names) < set(others) for others in sets):
            found.setdefault(frozenset(names), _panel(":".join(names), names, schema))
    return list(found.values())


def _panel(term: str, names: list[str], schema: Schema) -> Panel:
    first, *others = sorted(names, key=lambda name: name in schema.classes)
    return Panel(term, first, tuple(others))


class ConditionalEffects:
    """Of a fit with this linear `predictor`, from these posterior `draws`."""

    def __init__(self, predictor: LinearPredictor, draws: Draws) -> None:
        self.predictor = predictor
        self.draws = draws
        self.setup = predictor.setup
        self.schema = predictor.setup.schema
        self.rows = self.setup.sorted_rows[evenly_spaced(self.setup.rows, _MOST_ROWS)]
        self.variables = self.setup.variables[self.rows]
        self.average = self._average()

    def table(self) -> pd.DataFrame:
        """Every panel's rows, and then each grouping's."""
        parts = [self._of_panel(panel) for panel in panels(self.schema)]
        parts += [self._of_grouping(k) for k in range(len(self.schema.groups))]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)

    def _average(self) -> Array:
        """(draws,): the linear predictor's mean over the rows."""
        count = len(self.draws["alpha"])
        if self.predictor.is_sampled:
            total = sum(term.at_rows(self.draws, self.rows) for term in self.predictor.terms)
            return np.asarray(total).mean(axis=0)
        # The draws lack the field. But with a free intercept, the response's own mean tells that average.
        tau = self.draws.get("tau", np.zeros(count)).reshape(count, -1)
        variance = (tau**2).mean(axis=1) + self.setup.errors[self.rows].mean()
        mean = self.setup["response"][self.rows].mean()
        return np.asarray(np.random.default_rng(0).normal(mean, np.sqrt(variance / len(self.rows))))

    def _slopes(self) -> Array:
        """(draws, terms). Clusters' slopes are averaged by their rows."""
        clusters = self.predictor.clusters
        if self.draws["beta"].ndim == 2 or clusters is None:
            return self.draws["beta"]
        return np.asarray(np.average(self.draws["beta"], axis=1, weights=clusters.partition.sizes))

    def _of_covariates(self, settings: list[_Setting]) -> Array:
        """(settings, draws): the mean of the fixed effects and the smooths, with every row set so."""
        smooths = self.predictor.find(Smooths)
        coefficients = [self._slopes(), *([self.draws["spline_coefficients"]] if smooths else [])]
        means = []
        for setting in settings:
            variables = self._with(setting)
            designs = [self.schema.design(variables), *([smooths.design(variables)] if smooths else [])]
            means.append(np.hstack(designs).mean(axis=0))
        return np.asarray(np.array(means) @ np.hstack(coefficients).T)

    def _with(self, setting: _Setting) -> Array:
        variables = self.variables.copy()
        for name, value in setting.items():
            levels = self.schema.covariates[name]
            at = self.schema.positions(self.schema.only([name]))
            variables[:, at] = value if levels is None else [level == value for level in levels[1:]]
        return variables

    def _values(self, name: str, is_given: bool) -> Sequence[float | str]:
        if levels := self.schema.covariates[name]:
            return levels
        fitted = self.setup.variables[:, self.schema.variables.index(name)]
        distinct = np.unique(fitted)
        if len(distinct) <= len(_GIVEN_QUANTILES):
            return list(distinct)
        if is_given:
            return list(np.unique(np.quantile(fitted, _GIVEN_QUANTILES, method="nearest")))
        # Half evenly, and half where the data are, so that a skewed covariate's curve is smooth too.
        evenly = np.linspace(distinct[0], distinct[-1], _POINTS_ON_A_CURVE // 2)
        by_rank = np.quantile(distinct, np.linspace(0, 1, _POINTS_ON_A_CURVE // 2 + 3)[1:-1])
        return list(np.union1d(evenly, by_rank))

    def _shown(self, name: str, value: float | str) -> object:
        """A date as a date, and not as its count of days."""
        if name not in self.schema.dates:
            return value
        return pd.Timestamp(self.schema.dates[name]["origin"]) + pd.Timedelta(days=float(value))

    def _in_words(self, name: str, value: float | str) -> str:
        shown = self._shown(name, value)
        if isinstance(shown, pd.Timestamp):
            return f"{name}={shown.date()}"
        return f"{name}={shown}" if isinstance(shown, str) else f"{name}={shown:.4g}"

    def _of_panel(self, panel: Panel) -> pd.DataFrame:
        others = itertools.product(*(self._values(name, is_given=True) for name in panel.given))
        values = self._values(panel.covariate, is_given=False)
        settings = []
        labels = []
        for _, chosen in zip(range(_MOST_SETTINGS), others, strict=False):
            given = dict(zip(panel.given, chosen, strict=True))
            in_words = ", ".join(self._in_words(name, value) for name, value in given.items())
            settings += [given | {panel.covariate: value} for value in values]
            labels += [(self._shown(panel.covariate, value), in_words) for value in values]
        changes = self._of_covariates(settings) - self._of_covariates([{}])
        frame = pd.DataFrame(labels, columns=["value", "given"], dtype=object)
        return self._described(frame.assign(term=panel.term, covariate=panel.covariate), changes).dropna()

    def _of_grouping(self, grouping: int) -> pd.DataFrame:
        """From the lowest group to the highest."""
        groups = self.predictor.term(Groups)
        group = self.schema.groups[grouping]
        is_own = groups.group_of == grouping
        effects = self.draws["group_effect"][:, is_own].T
        shares = groups.design[self.rows].mean(axis=0)[is_own]
        labels = self.setup["level_label"][is_own].astype(str).astype(object)
        frame = pd.DataFrame({"term": group.label, "covariate": group.column, "value": labels, "given": ""})
        return self._described(frame, effects - shares @ effects).sort_values("mean", kind="stable")

    def _described(self, frame: pd.DataFrame, changes: Array) -> pd.DataFrame:
        """With the summaries of the average plus these `changes`, (rows of the frame, draws)."""
        values = TRANSFORMS[self.schema.scale].inverse(self.average + changes)
        lower, upper = np.quantile(values, [0.025, 0.975], axis=1)
        return frame.assign(mean=values.mean(axis=1), sd=values.std(axis=1), lower=lower, upper=upper)[
            COLUMNS
        ]
