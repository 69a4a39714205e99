"""The programs of the Bradley model under known normal variances. The fast ones integrate ξ out."""

from functools import cached_property

import numpy as np
from scipy import optimize

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.normal import NormalFit, Sds, fit_by_em
from spatialzoo.inference.programs.coefficients import fixed_block, initial_scales, level_blocks
from spatialzoo.inference.programs.program import InitialValues, Program, StanData, rough
from spatialzoo.inference.reparameterisation.rotations import rotation_data
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.inference.tables.variance_nodes import variance_nodes
from spatialzoo.model.distributions import SdPrior
from spatialzoo.terms.iid import IntegratedUnitEffects
from spatialzoo.terms.penalised import Penalised

_EM_STEPS = 12
_INTERPOLATION_ERROR = 1e-4  # In the log-likelihood.


def _summed_rows(rows: Array, variance: Array) -> StanData:
    """The rows, (rows, columns), as a few Gram matrices, so that no rotation has to visit each row."""
    # A relative error e in every weight moves the log-likelihood by about e / 2 for each row.
    nodes, shares = variance_nodes(variance, 2 * _INTERPOLATION_ERROR / len(rows))
    size = rows.shape[1]
    i, j = np.triu_indices(size)
    entry = np.empty((size, size), dtype=int)
    entry[i, j] = entry[j, i] = np.arange(len(i)) + 1
    return {
        "n_nodes": len(nodes),
        "node_variance": nodes,
        "node_grams": np.column_stack([((rows.T * share) @ rows)[i, j] for share in shares]),
        "entry": entry.ravel(),
    }


class MultiscaleProgram(Program):
    """For fixed effects, a basis on the finest units, and an iid effect ξ of each unit."""

    @property
    def _penalised(self) -> Penalised:
        return self.predictor.term(Penalised)

    @property
    def _effects(self) -> IntegratedUnitEffects:
        return self.predictor.term(IntegratedUnitEffects)

    @property
    def _is_givens(self) -> bool:
        return self._penalised.basis.prior == "givens"

    @property
    def fast_path(self) -> str:
        return "fast/bradley_givens" if self._is_givens else "fast/bradley"

    @property
    def row_order(self) -> Array:
        return self.data.sorted_rows

    def plain_entries(self) -> int:
        return max(super().plain_entries(), self.data.setup.rows * self.data.units.count)

    @property
    def outputs(self) -> list[str]:
        if not self.is_fast:
            return ["beta", "eta_sd", "eta", "sigma", "xi"]
        return (
            ["theta", "eta_sd", "sigma", "log_p"] if self._is_givens else ["eta", "beta", "eta_sd", "sigma"]
        )

    @cached_property
    def _columns(self) -> Array:
        """(rows, columns): the standardised [y, ψ, 1, x], in `row_order`."""
        columns = np.column_stack([self.data.response, self._penalised.design(), self.data.design])
        return columns[self.row_order]

    @cached_property
    def _reduced(self) -> tuple[Array, Array, Array]:
        """Independent rows with all the information on ξ, their variances, and the rest's Gram matrix."""
        return self._effects.solver.reduce(self._columns)

    def _preliminary_fit(self, blocks: list[CoefficientBlock]) -> NormalFit:
        """Its one sd is that of ξ."""
        rows, variance, remainder = self._reduced
        design = rows[:, 1:]
        prior = self.predictor.parameters["sigma"].prior
        assert isinstance(prior, SdPrior)

        def normal_equations(sds: Sds) -> tuple[Array, Array]:
            gram = rows.T @ (rows / (variance + sds[0] ** 2)[:, None]) + remainder
            return gram[1:, 1:], gram[0, 1:]

        def cost(log_sigma: float, squares: Array) -> float:
            total = variance + np.exp(2 * log_sigma)
            log_prior = prior.log_density(np.exp([log_sigma]))[0] + log_sigma
            return float(np.sum(np.log(total) + squares / total) / 2 - log_prior)

        def better_sds(mean: Array, covariance: Array, sds: Sds) -> Sds:
            squares = (rows[:, 0] - design @ mean) ** 2 + ((design @ covariance) * design).sum(axis=1)
            return (float(np.exp(optimize.minimize_scalar(cost, bounds=(-9, 5), args=(squares,)).x)),)

        return fit_by_em(blocks, normal_equations, better_sds, (0.5,), _EM_STEPS)

    def plain(self) -> tuple[StanData, InitialValues]:
        (of_basis,) = level_blocks(self._penalised)
        (sigma,) = self._preliminary_fit([of_basis, fixed_block(self.data)]).sds
        solver = self._effects.solver
        rank = of_basis.shape.size
        data = self._penalised.prior_data() | self.prior_scales()
        data |= {
            "N": len(self._columns),
            "P": self.data.coefficients,
            "r": rank,
            "n_B": self.data.units.count,
            "Z": self._columns[:, 0],
            "V": solver.variance,
            "X": self._columns[:, rank + 1 :],
            "Psi": self._columns[:, 1 : rank + 1],
            "H": solver.shares.toarray(),
            "root": of_basis.shape.roots.reshape(-1, rank),
        }
        initial = {
            "beta": rough(0, 0.1, self.data.coefficients),
            "eta_sd": InitialValue.positive(of_basis.scale, of_basis.log_scale_sd),
            "eta": rough(0, 0.1, rank),
            "sigma": InitialValue.positive(sigma, 0.2),
            "xi": InitialValue(np.zeros(self.data.units.count), (solver.precision + sigma**-2) ** -0.5),
        }
        return data, initial

    def fast(self) -> tuple[StanData, InitialValues]:
        (of_basis,) = level_blocks(self._penalised)
        blocks = [of_basis, fixed_block(self.data)]
        preliminary = self._preliminary_fit(blocks)
        rows, variance, remainder = self._reduced
        data = self._penalised.prior_data() | self.prior_scales()
        data |= {
            "N": len(rows),
            "P": self.data.coefficients,
            "error_variance": variance,
            "remainder": remainder,
        }
        initial = {"z": InitialValue.standard(len(preliminary.score))}
        if self._is_givens:
            prior_sd = self.data.priors.coefficients
            del data["roots"]  # They are large, and the axes replace them.
            data |= _summed_rows(rows, variance)
            data |= rotation_data(of_basis, prior_sd, preliminary.information, preliminary.score)
            initial["sd_factor"] = InitialValue.positive(1.0, of_basis.log_scale_sd)
        else:
            data |= {"y": rows[:, 0], "design": rows[:, 1:]}
            data |= whitening_data(blocks, preliminary.information, preliminary.score)
            initial["eta_sd"] = initial_scales([of_basis])
        (sigma,) = preliminary.sds
        information_on_sigma = 2 * np.sum((sigma**2 / (sigma**2 + variance)) ** 2)
        initial["sigma"] = InitialValue.positive(sigma, 1 / np.sqrt(information_on_sigma + 1))
        return data, initial

    def standardised(self, raw: Draws, seed: int) -> Draws:
        """What Stan summed or integrated out is drawn here, given the rest."""
        rng = np.random.default_rng(seed)
        draws = self._under_one_rotation(raw, rng) if self.is_fast and self._is_givens else dict(raw)
        draws["eta_sd"] = draws["eta_sd"].ravel()
        if self.is_fast:
            c = np.column_stack([np.ones(len(draws["eta"])), -draws["eta"], -draws["beta"]])
            draws["xi"] = self._effects.solver.draw(self._columns, c, draws["sigma"], rng)
        draws["xi"] = draws["xi"][:, np.argsort(self.data.units.order)]
        return draws | self._penalised.completed(draws, rng)

    def _under_one_rotation(self, raw: Draws, rng: np.random.Generator) -> Draws:
        """For each draw of the fast Givens program, the coefficients of a rotation drawn by its odds."""
        each = np.arange(len(raw["sigma"]))
        rotation = (raw["log_p"] + rng.gumbel(size=raw["log_p"].shape)).argmax(axis=1)
        eta, beta = np.split(raw["theta"][each, :, rotation], [-self.data.coefficients], axis=1)
        return {"eta": eta, "beta": beta, "eta_sd": raw["eta_sd"][each, rotation], "sigma": raw["sigma"]}
