"""A model's hyperparameters as one unconstrained vector, which this package calls `free`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.model.distributions import Prior
from spatialzoo.model.effects import Values
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.term import Term


@dataclass(frozen=True)
class Hyperparameters:
    """Each of the `parameters` has a `Prior`. A vector of them takes several coordinates."""

    parameters: list[Parameter]

    @classmethod
    def of(cls, terms: list[Term]) -> "Hyperparameters":
        """Those of all the `terms`, in their order."""
        return cls([each for term in terms for each in term.hyperparameters()])

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Each parameter's coordinates."""
        found = {}
        start = 0
        for parameter in self.parameters:
            size = int(np.prod(list(parameter.dims.values())))
            found[parameter.name] = slice(start, start + size)
            start += size
        return found

    @cached_property
    def start(self) -> Array:
        """(coordinates,): where a search starts."""
        starts = []
        for parameter in self.parameters:
            at = self.slices[parameter.name]
            starts += [parameter.start] * (at.stop - at.start)
        return np.array(starts, dtype=float)

    def __len__(self) -> int:
        return len(self.start)

    def on_own_scales(self, free: Array) -> tuple[Array, Array]:
        """Take `free`, (points, coordinates), to each prior's own unconstrained scale; with the log Jacobian.

        The two differ where an sd follows a `ridge`, or has bounds beside its prior.
        """
        by_name = {parameter.name: parameter for parameter in self.parameters}
        own = free.copy()
        log_jacobian = np.zeros(len(free))
        for parameter in self.parameters:
            at = self.slices[parameter.name]
            if parameter.ridge:
                name, power = parameter.ridge
                prior = _prior_of(by_name[name])
                value, _ = prior.constrained(free[:, self.slices[name]])
                at_start, _ = prior.constrained(self.start[self.slices[name]])
                own[:, at] += power * np.log(value / at_start)
            if parameter.least:
                above = own[:, at] - np.log(parameter.least)
                own[:, at] -= log_expit(above)
                log_jacobian += log_expit(above).sum(axis=1)
            if parameter.ratio_bounds:
                name, least, most = parameter.ratio_bounds
                log_ratio = np.log(least) + np.log(most / least) * expit(free[:, at])
                own[:, at] = own[:, self.slices[name]] + log_ratio
                log_jacobian += (log_expit(free[:, at]) + log_expit(-free[:, at])).sum(axis=1)
        return own, log_jacobian

    def constrained(self, free: Array) -> tuple[Draws, Array]:
        """The standardised values at `free`, (draws, coordinates), and its log prior density, (draws,)."""
        own, log_prior = self.on_own_scales(free)
        values = {}
        for parameter in self.parameters:
            value, log_density = _prior_of(parameter).constrained(own[:, self.slices[parameter.name]])
            values[parameter.name] = value.reshape(len(free), *parameter.dims.values())
            log_prior += log_density.sum(axis=1)
        return values, log_prior

    def for_interpolation(self, free: Array, typical: Array) -> Array:
        """Coordinates in which the evidence is smooth, from a `typical` point to where an sd vanishes."""
        free = np.vstack([typical, free])
        own, _ = self.on_own_scales(free)
        columns = []
        for parameter in self.parameters:
            values = (own if parameter.ratio_bounds else free)[:, self.slices[parameter.name]]
            columns.append(_prior_of(parameter).for_interpolation(values[1:], values[0]))
        return np.hstack(columns)

    def at(self, free: Array) -> tuple[Values, float]:
        """The standardised values at one point, (coordinates,), and its log prior density."""
        values, log_prior = self.constrained(free[None])
        return {name: value[0] for name, value in values.items()}, float(log_prior[0])


def _prior_of(parameter: Parameter) -> Prior:
    assert isinstance(parameter.prior, Prior), f"The hyperparameter {parameter.name} needs a Prior."
    return parameter.prior
