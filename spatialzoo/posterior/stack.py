"""A weighted mixture of fits, which predicts like any one of them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.base.progress import warn
from spatialzoo.draw.views import Section, View, chart
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.io.store import Stored
from spatialzoo.io.table import Table
from spatialzoo.observations.pieces import Targets
from spatialzoo.posterior.answer import Answer
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.fit_or_stack import FitOrStack
from spatialzoo.posterior.joint_schema import as_variables_of, joint_schema
from spatialzoo.posterior.stackable import require_stackable
from spatialzoo.posterior.supports import Support

STACK = "stack"
_NEGLIGIBLE = 1e-4


@dataclass(repr=False, eq=False)
class Stack(FitOrStack):
    """A weighted mixture of fits. It has `predict` and `save`, as a `Fit` does.

    The members may have different families of one kind of response. Each predicts under its own.

    Attributes:
        fits: The members, by name.
        weights: Their weights, by the same names. They are scaled to sum to 1.
    """

    fits: dict[str, Fit]
    weights: dict[str, float]

    def __post_init__(self) -> None:
        require(self.fits and set(self.fits) == set(self.weights), "Give one weight for each fit.")
        total = sum(self.weights.values())
        require(min(self.weights.values()) >= 0, "A weight cannot be negative.")
        require(total > 0, "The weights cannot all be 0.")
        self.weights = {name: float(self.weights[name] / total) for name in self.fits}
        require_stackable({name: fit.schema for name, fit in self.fits.items()})
        self.schema = joint_schema([fit.schema for fit in self.fits.values()])

    @property
    def _used(self) -> dict[str, Fit]:
        return {name: fit for name, fit in self.fits.items() if self.weights[name] > _NEGLIGIBLE}

    @property
    def approximations(self) -> list[str]:
        return sorted({method for fit in self._used.values() for method in fit.approximations})

    @property
    def support(self) -> Support:
        fits = list(self._used.values())
        return next((fit for fit in fits if fit.areas is not None), fits[0]).support

    @property
    def usual_target(self) -> str:
        return READING if any(fit.usual_target == READING for fit in self.fits.values()) else SURFACE

    @property
    def areas(self) -> Array | None:
        return next((fit.areas for fit in self._used.values() if fit.areas is not None), None)

    @property
    def knows_covariates(self) -> bool:
        return all(fit.knows_covariates for fit in self._used.values())

    @property
    def draws_in_answer(self) -> int:
        return sum(fit.draws_in_answer for fit in self._used.values())

    def answer(self, targets: Targets) -> Answer:
        # A model of areas comes first, since it knows their people.
        names = sorted(self._used, key=lambda name: self.fits[name].areas is None)
        parts = [self.fits[name].answer(self._as_seen_by(self.fits[name], targets)) for name in names]
        return Answer.blend(parts, [self.weights[name] for name in names])

    def _as_seen_by(self, fit: Fit, targets: Targets) -> Targets:
        """A member may have only some of the covariates, or have them in another order."""
        rasters = targets.rasters
        if rasters:
            varying = [name for name in rasters.varying if name in fit.schema.predictors]
            rasters = (
                replace(rasters, schema=fit.schema, varying=varying) if varying or rasters.weights else None
            )
        return replace(targets, x=as_variables_of(fit.schema, self.schema, targets.x), rasters=rasters)

    @property
    def fitted_covariates(self) -> Array:
        """Here just two rows: each one's least and greatest value, in a member that has it."""
        ends: dict[str, tuple[float, float]] = {}
        for fit in self.fits.values():
            columns = fit.schema.by_name(fit.setup.variables)
            ends |= {name: (values.min(), values.max()) for name, values in columns.items()}
        return np.reshape([ends[name] for name in self.schema.covariate_variables], (-1, 2)).T

    def notes_on_groups(self, table: Table, x: Array, what: str) -> list[str]:
        notes = []
        for fit in self._used.values():
            notes += fit.notes_on_groups(table, as_variables_of(fit.schema, self.schema, x), what)
        return list(dict.fromkeys(notes))

    def cluster_of(self, table: Table, refuse_unseen: bool = True) -> Array | None:
        """Members that were given different columns would number their clusters differently."""
        found = (fit.cluster_of(table, refuse_unseen) for fit in self._used.values())
        given = [clusters for clusters in found if clusters is not None]
        if any(not np.array_equal(clusters, given[0]) for clusters in given):
            warn("The new rows' clusters are not used, because the stack's models have different clusters.")
            return None
        return given[0] if given else None

    @property
    def needs_covariates(self) -> bool:
        return any(fit.needs_covariates for fit in self._used.values())

    def why_no_weights(self) -> str | None:
        for fit in self._used.values():
            if reason := fit.why_no_weights():
                return reason
        return None

    def for_many_cells(self, count: float) -> tuple["Stack", list[str]]:
        fits = {}
        notes = []
        for name, fit in self._used.items():
            light, its_notes = fit.for_many_cells(count)
            fits[name] = light
            notes += its_notes
        weights = {name: self.weights[name] for name in fits}
        stack = Stack(fits, weights)
        stack.schema = self.schema  # New rows are read for all the members.
        return stack, notes

    def stored(self) -> Stored:
        members = {name: fit.stored() for name, fit in self.fits.items()}
        return Stored({"model": STACK, "weights": self.weights}, members=members)

    def views(self) -> list[View]:
        return [chart("shares", self.weights, "The stack", "Weight", "Model")]

    def section(self) -> Section:
        rows = [(name, weight, self.fits[name].diagnostics.status) for name, weight in self.weights.items()]
        return Section("Stack", tables=[pd.DataFrame(rows, columns=["Model", "Weight", "Status"])])

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in self.weights.items())
        return f"<Stack of {shares}>"
