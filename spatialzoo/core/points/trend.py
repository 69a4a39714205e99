"""The mean of a point model, α + Xβ + Hη, by group: for Stan, and for prediction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, flatten, members_of
from spatialzoo.gaussian.basis.priors import PriorShape
from spatialzoo.gaussian.basis.radial import RadialBasis
from spatialzoo.gaussian.known_variances import floored
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.coefficients import HierarchicalCoefficients, SparseCoefficients
from spatialzoo.model.priors import Priors
from spatialzoo.model.scaling import Draws, Scaling
from spatialzoo.model.setup import Setup
from spatialzoo.partition.partition import Partition


@dataclass(frozen=True)
class Trend:
    """Reads a point model's constants. A group is a cluster, a block or a tile."""

    setup: Setup
    scaling: Scaling

    @cached_property
    def partition(self) -> Partition:
        setup = self.setup
        origin = setup.constants.attrs.get("partition_origin")
        return Partition(setup.xy, setup["group"], setup["sites"], setup["site_group"], origin=origin)

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.partition.xy)

    @cached_property
    def places_in_group(self) -> Array:
        return np.bincount(self.setup["group"][self.repeats.first_rows])

    @cached_property
    def variance(self) -> Array:
        """The known variances, standardised."""
        return floored(self.setup.errors / self.scaling.y_sd**2)

    @cached_property
    def groups(self) -> list[Array]:
        order = self.setup.in_own_order
        return [order[at] for at in members_of(self.partition.labels[order])]

    @cached_property
    def design(self) -> Array:
        return self.scaling.design(self.setup["covariates"])

    @cached_property
    def response(self) -> Array:
        return self.scaling.response(self.setup["response"])

    def basis_at(self, xy: Array) -> sparse.csr_array:
        if "knots" not in self.setup.constants:
            return sparse.csr_array((len(xy), 0))
        return RadialBasis(self.setup["knots"], self.setup["radius"])(xy)

    @cached_property
    def basis(self) -> sparse.csr_array:
        return self.basis_at(self.partition.xy)

    @property
    def confounding(self) -> Array:
        """(terms, functions): what orthogonalising takes out of the basis."""
        if "confounding" in self.setup.constants:
            return self.setup["confounding"]
        return np.zeros((self.design.shape[1], self.basis.shape[1]))

    def columns_of(self, rows: Array) -> tuple[Array, Array]:
        """These rows' Z = [y, 1, X, H], and the basis functions that it keeps."""
        basis = self.basis[rows]
        touching = np.unique(basis.indices)
        parts = self.response[rows], self.design[rows], basis[:, touching].toarray()
        return np.column_stack(parts), touching

    def coefficients(self, draws: Draws) -> tuple[Array, Array]:
        """Standardised and net of orthogonalising: β, (draws, groups, terms), and η."""
        beta = self.scaling.from_user(draws)
        eta = draws.get("eta", np.zeros((len(beta), 0))) / self.scaling.y_sd
        net = beta.reshape(len(beta), -1, beta.shape[-1]) - (eta @ self.confounding.T)[:, None]
        return np.broadcast_to(net, (len(net), len(self.groups), net.shape[-1])), eta

    def at_rows(self, rows: Array, beta: Array, eta: Array) -> Array:
        """(draws, rows), standardised."""
        own = np.einsum("dip,ip->di", beta[:, self.partition.labels[rows]], self.design[rows])
        return np.asarray(own + (self.basis[rows] @ eta.T).T)


@dataclass(frozen=True)
class Design:
    """Each group's Z, and how the sampled coefficients reach its columns."""

    trend: Trend
    matrices: list[Array]
    linear: SparseCoefficients
    levels: list[CoefficientBlock]
    spreads: list[CoefficientBlock]

    @classmethod
    def build(
        cls, trend: Trend, levels: list[CoefficientBlock], priors: Priors, by_group: bool, varying: bool
    ) -> "Design":
        """With `by_group`, Stan keeps a β for each group; with `varying`, they differ."""
        (terms, functions), groups = trend.confounding.shape, len(trend.groups)
        copies = groups if by_group else 1
        shape = PriorShape.identity(groups)
        spreads = [
            CoefficientBlock(shape, priors.spread, priors.spread_gamma)
            for _ in range(terms if varying else 0)
        ]
        fixed = CoefficientBlock(PriorShape.identity(terms), priors.coefficients, fixed=True)
        # θ is [η, each group's departure, the mean β]; the columns are [each group's β, η].
        spread_out = sparse.kron(sparse.eye_array(terms), np.ones((copies, 1)), format="csr")
        departures = sparse.eye_array(terms * copies, terms * copies if varying else 0)
        removed = -spread_out @ sparse.csr_array(trend.confounding)
        top = sparse.hstack([removed, departures, spread_out])
        expand = sparse.vstack([top, sparse.eye_array(functions, top.shape[1])], format="csr")
        matrices, columns = [], []
        for k, rows in enumerate(trend.groups):
            matrix, touching = trend.columns_of(rows)
            matrices.append(matrix)
            columns.append(
                np.r_[np.arange(terms) * copies + (k if by_group else 0), terms * copies + touching]
            )
        return cls(
            trend, matrices, SparseCoefficients([*levels, *spreads, fixed], expand, columns), levels, spreads
        )

    @property
    def hierarchy(self) -> HierarchicalCoefficients:
        """The same coefficients, in a model with no basis."""
        return HierarchicalCoefficients(self.spreads, self.linear.blocks[-1].prior)

    def stan_data(self, priors: Priors) -> dict[str, Any]:
        """The data of stan/fast/include/design_data.stan."""
        return {
            "K": len(self.matrices),
            "P": self.trend.design.shape[1],
            "n": [len(matrix) for matrix in self.matrices],
            "n_columns": [matrix.shape[1] for matrix in self.matrices],
            "column": np.concatenate([np.r_[1, at + 2] for at in self.linear.columns]),
            "coefficient_scale": priors.coefficients,
            "sigma_scale": priors.sigma,
            "tau_scale": priors.tau,
        }


def basis_data(levels: list[CoefficientBlock], inverse_gamma: bool) -> dict[str, Any]:
    """The data of stan/include/levels.stan."""
    roots = flatten([level.shape.roots.reshape(-1, level.shape.size) for level in levels])
    return {
        "L": len(levels),
        "level_size": [level.shape.size for level in levels],
        "n_roots": len(levels[0].shape.roots),
        "roots_size": len(roots),
        "roots": roots,
        "eta_scale": levels[0].prior,
        "inverse_gamma": int(inverse_gamma),
    }
