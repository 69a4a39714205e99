"""The fits behind a predictive mixture, each under its own family. A single fit is one member."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import Family, Psi
from spatialzoo.families.mixture import Mixture


@dataclass(frozen=True)
class Member:
    """What takes one fit's components of a mixture from the latent field to an observation.

    Attributes:
        components: How many it has.
        psi: Under a link, the family's parameters, each (components,). Other noise is the mixture's nugget.
        effective_rows: (results,), how many equal rows each result's count is the total of.
        dispersion: (results,), the variance of a sum of binomial counts, over the variance that it would
            have if all its trials had one probability. It is 1 in other families.
    """

    family: Family
    components: int
    psi: Psi
    effective_rows: Array
    dispersion: Array

    @classmethod
    def of_single_rows(cls, family: Family, surface: Mixture, psi: Psi) -> Self:
        """For results that are one observation each. Draws of `psi` are repeated as the `surface`'s are."""
        results, components = surface.mean.shape
        repeated = {name: np.resize(x, components) for name, x in psi.items()}
        return cls(family, components, repeated, np.ones(results), np.ones(results))

    def rows(self, rows: Array) -> Self:
        return replace(self, effective_rows=self.effective_rows[rows], dispersion=self.dispersion[rows])


def with_columns(members: Sequence[Member]) -> Iterator[tuple[Member, slice]]:
    """Each member, and where its components lie in the mixture."""
    start = 0
    for member in members:
        yield member, slice(start, start + member.components)
        start += member.components
