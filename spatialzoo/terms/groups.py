"""A formula's random intercepts, (1|g)."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.formula.formula import Group
from spatialzoo.model.distributions import SdPrior
from spatialzoo.model.effects import Effects, Precision, Values, independent, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.setup import Setup
from spatialzoo.model.term import EVERY_ROW, Moments, Term
from spatialzoo.model.units.finest import FinestUnits
from spatialzoo.observations import Observations
from spatialzoo.observations.collinearity import is_same_grouping
from spatialzoo.observations.groups import TYPICAL, code_of, labels_in

# A grouping with so few levels is treated as fixed effects are, in one dense block. That changes only speed.
MOST_DENSE_LEVELS = 30


def add_levels(setup: Setup, observations: Observations) -> None:
    """Add the labels of the groups that the fitted rows have, and note a grouping that is the locations'."""
    formula = setup.schema.formula
    if not (formula and formula.groups):
        return
    labels = [
        _in_order(labels_in(observations.table, group)[observations.usable]) for group in formula.groups
    ]
    setup.constants["level_label"] = "group_level", np.concatenate(labels).astype(str)
    setup.constants["level_group"] = "group_level", np.repeat(np.arange(len(labels)), list(map(len, labels)))
    setup.constants.coords["grouping"] = np.array([group.column for group in formula.groups], str)
    names = [f"{x.column}={label}" for x, own in zip(formula.groups, labels, strict=True) for label in own]
    setup.constants.coords["group_level"] = np.array(names, str)
    codes = setup.variables[:, setup.schema.group_columns]
    for k, group in enumerate(formula.groups):
        if len(labels[k]) == setup.rows and setup.family.has_dispersion:
            cause = (
                f"each {group.column!r} has one row, so its effect cannot be told from the family's noise."
            )
            raise formula.fault(group.span, f"{cause} Leave it out.")
        if is_same_grouping(np.unique(codes[:, k], return_inverse=True)[1], observations.place):
            setup.constants.attrs["group_of_locations"] = k


def _in_order(labels: Array) -> Array:
    """The distinct ones, sorted by number if all are numbers."""
    distinct = np.sort(pd.unique(labels))
    numbers = pd.to_numeric(pd.Series(distinct), errors="coerce").to_numpy(dtype=float)
    return distinct if np.isnan(numbers).any() else distinct[np.argsort(numbers, kind="stable")]


def group_of_locations(setup: Setup) -> Group | None:
    """The grouping that gives each location a level of its own, and so stands for their iid effects."""
    position = setup.constants.attrs.get("group_of_locations")
    return None if position is None else setup.schema.groups[position]


def note_on_group_of_locations(group: Group) -> str:
    """For a model that would otherwise add those effects."""
    return (
        f"Each {group.column!r} is one location, so {group.label} is also the locations' own random effect."
    )


def refuse_group_of_units(setup: Setup, title: str) -> None:
    """For a model whose finest units have iid effects already. `title` is the model's."""
    formula = setup.schema.formula
    units = FinestUnits(setup)
    if formula is None or units.rows_span_units:
        return
    unit = np.unique(units.shares.indices, return_inverse=True)[1]
    for group, codes in zip(formula.groups, setup.variables[:, setup.schema.group_columns].T, strict=True):
        if is_same_grouping(np.unique(codes, return_inverse=True)[1], unit):
            cause = f"each {group.column!r} is one area, so this is collinear with the effect that {title}"
            raise formula.fault(group.span, f"{cause} gives each area. Leave it out.")


def has_no_groups(units: FinestUnits) -> bool:
    """Whether no finest unit belongs to a group of its own, as where the fitted rows are points."""
    return bool(np.all(units.x[:, units.setup.schema.group_columns] == TYPICAL))


class Groups(Term):
    """Each grouping's levels have independent normal effects, with an `sd` of its own.

    `IID` holds the effects of locations and units, which a program samples together with the spatial ones.
    """

    @property
    def group_of(self) -> Array:
        """(levels,): the grouping that each belongs to."""
        return self.data.setup["level_group"]

    @cached_property
    def _levels_by_code(self) -> list[pd.Series]:
        levels = pd.Series(
            range(len(self.group_of)), map(code_of, self.data.setup["level_label"].astype(str))
        )
        return [levels[self.group_of == k] for k in range(len(self.data.setup.schema.groups))]

    def levels(self, variables: Array) -> Array:
        """(groupings, rows): each row's level, or −1 if it has none that was fitted."""
        codes = variables[:, self.data.setup.schema.group_columns].T
        pairs = zip(self._levels_by_code, codes, strict=True)
        return np.array([known.reindex(wanted, fill_value=-1) for known, wanted in pairs], dtype=int)

    def are_unseen(self, variables: Array) -> Array:
        """(groupings, rows): whether each row is of a group that no fitted row is of."""
        codes = variables[:, self.data.setup.schema.group_columns].T
        return np.asarray((self.levels(variables) < 0) & (codes > TYPICAL))

    def _design_of(self, levels: Array) -> sparse.csr_array:
        grouping, row = np.nonzero(levels >= 0)
        shape = levels.shape[1], len(self.group_of)
        return sparse.csr_array((np.ones(len(row)), (row, levels[grouping, row])), shape)

    @cached_property
    def design(self) -> sparse.csr_array:
        """(rows, levels)."""
        return self._design_of(self.levels(self.data.setup.variables))

    @cached_property
    def is_dense(self) -> Array:
        """(levels,): whether its grouping has few."""
        return np.asarray(np.bincount(self.group_of)[self.group_of] <= MOST_DENSE_LEVELS)

    def parameters(self) -> list[Parameter]:
        prior = SdPrior(self.data.priors.group)
        dims = {"grouping": len(self.data.setup.schema.groups)}
        return [
            Parameter("sd", prior, "the sd of each grouping's effects", dims, start=-1.0),
            Parameter("group_effect", dims={"group_level": len(self.group_of)}),
        ]

    def effects(self) -> list[Effects]:
        found = []
        for is_dense in (False, True):
            if len(levels := np.flatnonzero(self.is_dense == is_dense)):
                to_parameter = placing(levels, len(self.group_of))
                design = self.design @ to_parameter
                precision = partial(_precision, self.group_of[levels], is_dense)
                found.append(
                    Effects("group_effect", design.toarray() if is_dense else design, precision, to_parameter)
                )
        return found

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return {"group_effect": rng.normal(0, draws["sd"][:, self.group_of])}

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """An unseen group takes the prior. In a sum its effect is drawn, so that all its rows share it."""
        mean = self._design_of(self.levels(locations.x)) @ draws["group_effect"].T
        are_unseen = self.are_unseen(locations.x)
        if not are_unseen.any():
            return Moments(mean)
        if not locations.is_summed:
            return Moments(mean, are_unseen.T @ draws["sd"].T ** 2)
        codes = locations.x[:, self.data.setup.schema.group_columns].T
        for k, is_unseen in enumerate(are_unseen):
            unseen, of_row = np.unique(codes[k, is_unseen], return_inverse=True)
            if len(unseen):
                scores = np.array([_normal_scores(k, code, mean.shape[1]) for code in unseen])
                mean[is_unseen] += scores[of_row] * draws["sd"][:, k]
        return Moments(mean)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return np.asarray(self.design[rows] @ draws["group_effect"].T)

    def left_out(self, draws: Draws) -> Moments:
        has_one_row = self.design.sum(axis=0) == 1
        mean = (self.design * ~has_one_row) @ draws["group_effect"].T
        return Moments(mean, (self.design * has_one_row) @ draws["sd"].T[self.group_of] ** 2)


def _normal_scores(grouping: int, code: float, count: int) -> Array:
    """Evenly spread standard normals, in an order that is the group's own in every batch and every call."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    return np.random.default_rng([grouping, int(code)]).permutation(scores / max(scores.std(), 1e-9))


def _precision(group_of: Array, is_dense: bool, values: Values) -> Precision:
    found = independent(values["sd"][group_of])
    return Precision(np.diag(found.matrix.diagonal()), found.half_log_det) if is_dense else found
