"""What every Stan program's Python half supplies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, Draws
from spatialzoo.engines.protocol import InitialValue, Problem
from spatialzoo.engines.source import stan_source, with_family, with_includes, with_prior
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.priors import GAMMA_PRIORS
from spatialzoo.terms.penalised import Penalised

StanData = dict[str, Any]
# Each of Stan's parameters, in the order of declaration, with roughly where its posterior lies.
InitialValues = dict[str, InitialValue]
_STAN_NAMES = {"range": "d0"}


@dataclass
class Checks:
    """How far a program's approximations are off, at some posterior draws. See `Diagnostics`."""

    table_error: float | None = None
    neighbour_error: float | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Program(ABC):
    """A model's plain Stan program, and its fast one if it has one. The two have one posterior.

    Whatever is slow to work out is kept here, so that a fit that runs again reuses it.

    Args:
        name: The model's.
        predictor: Its terms, on the fitted rows.
        wants_fast: Whether to run the fast program, where there is one.

    Attributes:
        plain_file: Under stan/, without the extension. By default, the model's name.
    """

    plain_file: ClassVar[str | None] = None

    def __init__(self, name: str, predictor: LinearPredictor, wants_fast: bool) -> None:
        self.name = name
        self.predictor = predictor
        self.data = predictor.data
        self.is_fast = wants_fast and self.fast_path is not None

    @property
    def plain_path(self) -> str:
        """The plain program's file for these terms, under stan/."""
        return self.plain_file or self.name

    @property
    def fast_path(self) -> str | None:
        """The same for the fast program, if there is one."""
        return None

    @property
    @abstractmethod
    def row_order(self) -> Array:
        """The order in which the plain program has the fitted rows."""

    @abstractmethod
    def plain(self) -> tuple[StanData, InitialValues]:
        """The plain program's data and initial values. With no initial values, Stan starts as it likes."""

    def fast(self) -> tuple[StanData, InitialValues]:
        """The same for the fast program."""
        raise NotImplementedError

    @property
    def outputs(self) -> list[str]:
        """The variables to keep from Stan."""
        return [_STAN_NAMES.get(name, name) for name in self.predictor.parameters]

    def independent_groups(self, initial: InitialValues) -> Array | None:
        """See `Problem.group`."""
        return None

    @property
    def threads_pay(self) -> bool:
        """Whether CmdStan on several threads beats the embedded engine. docs/engines.md has the figures."""
        return False

    def source(self, path: str) -> str:
        """The text of a program, with this model's family and basis prior in its `#include` lines."""
        source = with_family(stan_source(path), self.data.setup.family.name)
        penalised = self.predictor.find(Penalised)
        return with_prior(source, penalised.basis.prior) if penalised else source

    @cached_property
    def problem(self) -> Problem:
        """All that an engine needs."""
        data, initial = self.fast() if self.is_fast else self.plain()
        path = self.fast_path if self.is_fast else self.plain_path
        assert path
        source = with_includes(self.source(path))
        group = self.independent_groups(initial)
        return Problem(self.name, source, data, initial, self.outputs, heavy=self.threads_pay, group=group)

    def standardised(self, raw: Draws, seed: int) -> Draws:
        """Stan's `raw` draws, by the names of the model's parameters, and with effects in the fit's order."""
        stan_names = {name: _STAN_NAMES.get(name, name) for name in self.predictor.parameters}
        return {name: raw[stan_name] for name, stan_name in stan_names.items() if stan_name in raw}

    def to_user(self, raw: Draws, seed: int = 0) -> Draws:
        """A fit's variables, from Stan's draws. `seed` is for any that are drawn afterwards."""
        return self.predictor.as_kept(self.standardised(raw, seed))

    def check_size(self) -> None:
        """Refuse data that are too large for the program that is to run."""
        if not self.is_fast:
            limits.EXACT_ENTRIES.check(self.plain_entries())

    def plain_entries(self) -> int:
        """The size of the plain program's largest matrices."""
        penalised = self.predictor.find(Penalised)
        return self.data.setup.rows * penalised.basis.size if penalised else 0

    def checks(self, draws: Draws) -> Checks:
        """Of the program's approximations, at a fit's draws."""
        return Checks()

    def neighbour_error(self, draws: Draws) -> float | None:
        """That of a sampled process, which belongs to the model and not to one program. See `Diagnostics`."""
        return None

    def refined(self) -> Self | None:
        """The same with finer likelihood tables, unless it has none, or they are at their finest."""
        return None

    def prior_scales(self) -> StanData:
        """The scales of the priors on the coefficients, on σ and on τ."""
        priors = self.data.priors
        return {
            "coefficient_scale": priors.coefficients,
            "sigma_scale": priors.sigma,
            "tau_scale": priors.tau,
        }

    def inverse_gammas(self) -> StanData:
        """The shape and scale of each inverse gamma that replaces a half-normal, or zeros."""
        return {name: list(getattr(self.data.priors, name) or (0.0, 0.0)) for name in GAMMA_PRIORS}

    def normal_rows(self, order: Array, variance: Array) -> StanData:
        """What every plain program for normal noise starts from: N, y, V, and each term's data."""
        data = {"N": len(order), "y": self.data.response[order], "V": variance[order]}
        data |= self.prior_scales()
        for term in self.predictor.terms:
            data |= term.stan_data(order)
        return data


def rough(centre: float, spread: float, *shape: int, **bounds: Any) -> InitialValue:
    """The same initial value for every entry of a parameter, where no preliminary fit gives a better one."""
    return InitialValue(np.full(shape, centre), np.full(shape, spread), **bounds)
