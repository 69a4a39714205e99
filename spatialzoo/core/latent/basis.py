"""What FR and the Bradley model share under a family: a basis, and perhaps independent effects of sites."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.model import Latent, trend_of
from spatialzoo.core.points.model import rough_guess, scale_guess
from spatialzoo.core.points.trend import basis_data
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.working_responses import EffectsPrior
from spatialzoo.inference.programs.observed import beta_guess
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup


@dataclass(frozen=True, kw_only=True)
class LatentBasis(Latent):
    plain_program = "latent/basis"
    fast_program = "fast/latent_basis"

    @abstractmethod
    def basis_at_rows(self, setup: Setup) -> Array: ...

    @abstractmethod
    def blocks(self, setup: Setup) -> list[CoefficientBlock]:
        """The prior on each level of the basis."""

    @abstractmethod
    def shares(self, setup: Setup) -> sparse.csr_array:
        """(rows, sites)."""

    def site_order(self, setup: Setup) -> Array:
        """An order that no file's order changes."""
        return np.arange(self.shares(setup).shape[1])

    def pieces_data(self, setup: Setup, order: Array, shares: sparse.csr_array) -> dict[str, Any]:
        """The rest of stan/include/pieces_data.stan. `shares` has the rows in `order`, as Stan does."""
        rank = setup.constants.sizes["basis"]
        return {"link": 0, "X_piece": np.zeros((0, setup.terms)), "H_site": np.zeros((0, rank))}

    def check_size(self, setup: Setup) -> None:
        limits.LATENT_ENTRIES.check(setup.constants.sizes["row"] * setup.constants.sizes["basis"])

    def problem(self, setup: Setup) -> Problem:
        rows, blocks, on_sigma = self.rows(setup), self.blocks(setup), self.sd_priors(setup).get("sigma")
        basis = self.basis_at_rows(setup)[rows.order]
        shares = self.shares(setup)[rows.order][:, self.site_order(setup)].sorted_indices()
        sites, has_sites = shares.shape[1], int(on_sigma is not None)

        def prior_at(free: Array) -> EffectsPrior:
            sd = np.exp(free)
            return (
                EffectsPrior(float(on_sigma.log_density(sd)[0] + free[0]), iid_sd=sd[0])
                if on_sigma
                else EffectsPrior(0.0)
            )

        preliminary = rows.preliminary(
            rows.summing(only_site(shares), sites), prior_at, [-1.0] * has_sites, (basis, blocks)
        )
        data = rows.stan_data() | basis_data(blocks, self.priors.inverse_gamma) | {"H": basis, "S": sites}
        data |= {
            "n_pieces": shares.nnz,
            "piece_site": shares.indices + 1,
            "share": shares.data,
            "row_starts": shares.indptr + 1,
        }
        data |= self.pieces_data(setup, rows.order, shares)
        data["sigma_inverse_gamma"] = int(bool(on_sigma and on_sigma.inverse_gamma))
        scales, sigma = (
            scale_guess(blocks),
            Guess(preliminary.free[:has_sites], preliminary.spread[:has_sites], lower=0.0),
        )
        if self.is_tabulated:
            gram = rows.as_imputed(preliminary).gram
            data |= rows.stand_in_data(preliminary) | whitening_data(
                [*blocks, rows.fixed], gram[1:, 1:], gram[0, 1:]
            )
            guesses = {
                "z": Guess.standard(len(gram) - 1),
                "eta_sd": scales,
                "sigma": sigma,
                "z_iid": Guess.standard(sites),
            }
        else:
            eta = Guess(
                preliminary.coefficients[: -setup.terms],
                np.sqrt(np.diag(preliminary.covariance)[: -setup.terms]),
            )
            guesses = {
                "beta": beta_guess(preliminary, setup.terms),
                "eta_sd": scales,
                "eta": eta,
                "sigma": sigma,
            }
            guesses["xi"] = rough_guess(0, 0.1, sites)
        return self.latent_problem(setup, data, guesses | rows.guesses(preliminary))

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        in_order = {"xi": raw["xi"][:, np.argsort(self.site_order(setup))]} if "xi" in raw else {}
        return super().to_user(setup, raw | in_order)

    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        field = trend_of(draws, setup["covariates"]) + self.basis_at_rows(setup) @ draws["eta"].T
        return np.asarray(field + self.shares(setup) @ draws["xi"].T if "xi" in draws else field).T

    def given_the_others(self, setup: Setup, draws: Draws) -> tuple[Array, Array]:
        field, sd = super().given_the_others(setup, draws)
        if "xi" not in draws:
            return field, sd
        shares = self.shares(setup)
        private = shares * (np.bincount(shares.indices, minlength=shares.shape[1]) == 1)
        sd = np.outer(draws["sigma"], np.sqrt(private.power(2).sum(axis=1)))
        return field - (private @ draws["xi"].T).T, sd

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        raw, blocks = Latent.standardised_prior(self, setup, count, rng), self.blocks(setup)
        scales = self.sd_priors(setup)["eta_sd"].draw(rng, (count, len(blocks)))
        eta = [
            np.concatenate([b.shape.simulate(s, rng) for b, s in zip(blocks, row, strict=True)])
            for row in scales
        ]
        return raw | {"eta": np.array(eta), "eta_sd": scales}

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        level = self.blocks(setup)[0]
        return super().sd_priors(setup) | {"eta_sd": SdPrior(level.prior, level.inverse_gamma)}

    def fresh_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Draws:
        if "sigma" not in draws:
            return {}
        return {
            "xi": draws["sigma"][:, None]
            * rng.standard_normal((len(draws["sigma"]), self.shares(setup).shape[1]))
        }


def only_site(shares: sparse.csr_array) -> Array:
    """Each row's site, or −1 where it has none or several."""
    alone = np.diff(shares.indptr) == 1
    site = np.full(len(alone), -1)
    site[alone] = shares.indices[shares.indptr[:-1][alone]]
    return site
