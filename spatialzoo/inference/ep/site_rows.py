"""Which rows share a site.

EP is most accurate with few factors. So rows that have the same linear predictor, such as the visits to one
location, have one site between them. A table then gives the answer that its totals would.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.families.family import EXACT, Outcomes, Psi


def is_normal(rows: Outcomes) -> Array:
    """(rows,): those whose likelihood is its own site."""
    return (rows.side == EXACT) & (rows.family.name == "normal")


def equal_rows(*designs: sparse.csr_array | Array) -> Array:
    """(rows,): a number from 0 for each distinct row of these matrices, told apart by random projections."""
    rng = np.random.default_rng(0)
    projections = np.zeros((designs[0].shape[0], 2))
    for design in designs:
        # A dense product might round equal rows differently.
        projections += sparse.csr_array(design) @ rng.standard_normal((design.shape[1], 2))
    _, number = np.unique(projections[:, 0] + 1j * projections[:, 1], return_inverse=True)
    return in_order_of_appearance(number)


@dataclass(frozen=True)
class SiteRows:
    """The standardised `rows`, and the `site` of each, (rows,), numbered in order of appearance."""

    rows: Outcomes
    site: Array

    @classmethod
    def of(cls, rows: Outcomes, sparse_design: sparse.csr_array, dense_design: Array) -> "SiteRows":
        """Censored rows share a site only if their bounds are the same. A normal row needs none to share."""
        is_alone = is_normal(rows) | (not rows.family.is_log_concave)
        bounds = (
            np.column_stack([rows.side, rows.y, rows.half_width, rows.known]) * (rows.side != EXACT)[:, None]
        )
        alone = is_alone * np.arange(1.0, len(is_alone) + 1)
        return cls(rows, equal_rows(sparse_design, dense_design, np.column_stack([bounds, alone])))

    @cached_property
    def summing(self) -> sparse.csr_array:
        """(sites, rows)."""
        return sparse.csr_array((np.ones(len(self.site)), (self.site, np.arange(len(self.site)))))

    @cached_property
    def first_rows(self) -> Array:
        """(sites,)."""
        return np.unique(self.site, return_index=True)[1]

    @cached_property
    def totals(self) -> Outcomes:
        """One row for each site, whose likelihood rises and falls about where the site's does."""
        first = self.rows.rows(self.first_rows)
        is_summed = (first.side == EXACT) & bool(first.family.link)
        y = np.where(is_summed, self.summing @ self.rows.y, first.y)
        return replace(first, y=y, known=np.where(is_summed, self.summing @ self.rows.known, first.known))

    def log_likelihood(self, sites: Array, field: Array, psi: Psi) -> Array:
        """Of these `sites`, at values of their linear predictors. Both it and `field` are (values, sites)."""
        if len(self.first_rows) == len(self.site):
            return self.rows.rows(sites).log_density(field, 0, psi)
        members = self.summing[sites]
        by_row = np.repeat(field, np.diff(members.indptr), axis=1)
        of_rows = self.rows.rows(members.indices).log_density(by_row, 0, psi)
        return np.add.reduceat(of_rows, members.indptr[:-1], axis=1)
