"""A basis whose coefficients are shrunk by a prior: Hη."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, Draws, flatten
from spatialzoo.gaussian.basis import givens
from spatialzoo.gaussian.basis.priors import WISHART_T_DEGREES
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import SdPrior
from spatialzoo.model.effects import Effects, Precision, Values, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.term import EVERY_ROW, Columns, Moments, Term
from spatialzoo.terms.basis.basis import Basis

PAPER_GAMMA = 1.0, 1.0  # Bradley, Wikle and Holan's inverse gamma, which `Priors.inverse_gamma` asks for.


@dataclass(frozen=True)
class _WishartScale(SdPrior):
    """An inverse Wishart on η's covariance makes η a multivariate t, which is a normal with this scale."""

    def in_words(self, meaning: str) -> str:
        return "inverse Wishart for the covariance of the basis coefficients"


class Penalised(Term):
    """Each level of the `basis` has coefficients η that are normal, with a scale `eta_sd` of their own."""

    allows_integrated_form = True

    def __init__(self, data: ModelData, basis: Basis) -> None:
        super().__init__(data)
        self.basis = basis
        self.is_on_units = basis.is_on_units

    @property
    def scale_prior(self) -> SdPrior:
        """On each level's `eta_sd`."""
        priors = self.data.priors
        scale = priors.basis * self.basis.scale_factor
        if self.basis.prior == "wishart":
            return _WishartScale(scale, (WISHART_T_DEGREES / 2, scale**2 / 2))
        return SdPrior(scale, PAPER_GAMMA if priors.inverse_gamma else None)

    def parameters(self) -> list[Parameter]:
        meaning = "the scale of the basis coefficients"
        start = float(np.log(0.3 * self.scale_prior.scale))
        return [
            Parameter("eta_sd", self.scale_prior, meaning, self.basis.level_dims, start=start),
            Parameter("eta", dims={"basis": self.basis.size}),
            *self.basis.parameters(),
        ]

    def effects(self) -> list[Effects]:
        """One for each level."""
        design = self.design()
        found = []
        start = 0
        for level, shape in enumerate(self.basis.shapes):
            functions = start + np.arange(shape.size)
            roots = shape.roots if len(shape.roots) else np.eye(shape.size)[None]
            precision = partial(_level_precision, level, roots.transpose(0, 2, 1) @ roots)
            found.append(Effects("eta", design[:, functions], precision, placing(functions, self.basis.size)))
            start += shape.size
        return found

    def completed(self, standardised: Draws, rng: np.random.Generator) -> Draws:
        """Under the Givens prior, the two numbers that pick each draw's rotation."""
        if not self.basis.parameters():
            return {}
        (shape,) = self.basis.shapes
        chances = shape.component_probabilities(standardised["eta"], standardised["eta_sd"].ravel())
        chosen = givens.GRID[rng.multinomial(1, chances).argmax(axis=1)]
        return {"givens_a": chosen[:, 0], "givens_b": chosen[:, 1]}

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        shapes = self.basis.shapes
        eta = []
        for scales in draws["eta_sd"].reshape(-1, len(shapes)):
            levels = [shape.simulate(scale, rng) for shape, scale in zip(shapes, scales, strict=True)]
            eta.append(np.concatenate(levels))
        return {"eta": np.array(eta)}

    def nodes_in(self, draws: Draws, shapes: Array) -> Array | None:
        return self.basis.nodes_in(shapes)

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return Moments(self._combined(draws, self.basis.at(locations), locations.x))

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return self._combined(draws, self.basis.at_rows[rows], self.data.setup.variables[rows])

    def _combined(self, draws: Draws, functions: Array | sparse.csr_array, x: Array) -> Array:
        """(locations, draws): Hη, less its regression on the covariates if the basis is orthogonalised."""
        eta = draws["eta"].T
        values = np.asarray(functions @ eta)
        if self.basis.confounding is not None:
            values -= self.data.design_at(x) @ (self.basis.confounding @ eta)
        return values

    def touching(self, rows: Array) -> tuple[Array, Array]:
        """The functions that are not 0 at these rows, and their values there: (rows, functions)."""
        values = sparse.csr_array(self.basis.at_rows[rows])
        functions = np.unique(values.indices)
        return functions, values[:, functions].toarray()

    def columns(self, draws: Draws, rows: Array, block: int) -> Columns:
        y_sd = self.data.scaling.y_sd
        functions, values = self.touching(rows)
        confounding = self.basis.confounding
        of_design = 0.0 if confounding is None else -(draws["eta"] @ confounding.T) / y_sd
        return Columns(values, draws["eta"][:, functions] / y_sd, of_design)

    def design(self) -> Array:
        """(rows, functions): H, dense, and orthogonalised if that was asked for."""
        values = self.basis.at_rows
        values = values.toarray() if isinstance(values, sparse.csr_array) else values
        if self.basis.confounding is None:
            return np.asarray(values)
        return np.asarray(values - self.data.design @ self.basis.confounding)

    def prior_data(self) -> dict[str, Any]:
        """The data of stan/include/levels.stan."""
        shapes = self.basis.shapes
        roots = flatten([shape.roots.reshape(-1, shape.size) for shape in shapes])
        return {
            "L": len(shapes),
            "level_size": [shape.size for shape in shapes],
            "n_roots": len(shapes[0].roots),
            "roots_size": len(roots),
            "roots": roots,
            "eta_scale": self.scale_prior.scale,
            "inverse_gamma": int(self.data.priors.inverse_gamma),
        }

    def stan_data(self, order: Array) -> dict[str, Any]:
        sizes = [shape.size for shape in self.basis.shapes]
        data = self.prior_data()
        data["G"] = self.basis.size
        data["H"] = self.design()[order]
        data["level"] = np.repeat(np.arange(len(sizes)), sizes) + 1
        return data


def _level_precision(level: int, at_scale_1: Array, values: Values) -> Precision:
    scale = np.ravel(values["eta_sd"])[level]
    return Precision(at_scale_1 / scale**2, -at_scale_1.shape[-1] * np.log(scale))
