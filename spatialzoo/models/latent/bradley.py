"""The Bradley model, under any family."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.areal import Areal
from spatialzoo.core.latent.basis import LatentBasis
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.multiscale_model import MultiscaleModel
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.model.averaging import Averages, Independent
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations


@dataclass(frozen=True, kw_only=True)
class LatentBradley(Areal, LatentBasis, MultiscaleModel):
    """Each finest unit has the linear predictor α + xβ + ψη + ξ.

    A count that spans several units has the average of their rates. A reading has that of their
    linear predictors.
    """

    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "eta_sd", "sigma", "tau")},
        **{"beta": ["covariate"], "eta": ["basis"], "xi": ["unit"]},
    }

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        """A row sees the basis as predictions do: through its units."""
        super().prepare(setup, data, seed)
        setup.constants["row_basis"] = ("row", "basis"), self.shares(setup) @ setup["unit_basis"]

    def pieces_data(self, setup: Setup, order: Array, shares: sparse.csr_array) -> dict[str, Any]:
        if "piece_x" not in setup.constants:
            return super().pieces_data(setup, order, shares)
        site_order = self.site_order(setup)
        piece = np.lexsort(
            (np.argsort(site_order)[setup["share_unit"]], np.argsort(order)[setup["share_row"]])
        )
        return {
            "link": 1 if setup.family.link == "log" else 2,
            "X_piece": self.scaling(setup).design(setup["piece_x"][piece]),
            "H_site": setup["unit_basis"][site_order],
        }

    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        if "piece_x" not in setup.constants:
            return super().at_rows(setup, draws)
        return self._over_pieces(setup, draws, np.zeros(len(setup["share"]), dtype=bool))[0]

    def given_the_others(self, setup: Setup, draws: Draws) -> tuple[Array, Array]:
        if "piece_x" not in setup.constants:
            return super().given_the_others(setup, draws)
        unit = setup["share_unit"]
        return self._over_pieces(setup, draws, np.bincount(unit)[unit] == 1)

    def _over_pieces(self, setup: Setup, draws: Draws, is_new: Array) -> tuple[Array, Array]:
        """(draws, rows): the mean and sd of the link of each row's rate. New pieces take the prior of ξ."""
        unit, row = setup["share_unit"], setup["share_row"]
        mean = Multiscale.smooth(draws, setup["unit_basis"][unit], setup["piece_x"])
        mean += ~is_new[:, None] * draws["xi"].T[unit]
        own = Independent(is_new[:, None] * draws["sigma"] ** 2, unit)
        rates = Averages(TRANSFORMS[setup.family.link], setup.constants.sizes["row"], len(draws["sigma"]))
        rates.add(row, setup["share"], mean, [own])
        centre, variance, _ = rates.finished()
        return centre.T, np.sqrt(variance).T

    def basis_at_rows(self, setup: Setup) -> Array:
        return setup["row_basis"]

    def blocks(self, setup: Setup) -> list[CoefficientBlock]:
        prior = self.scale_priors(setup)[0]
        return [CoefficientBlock(self.shape(setup), prior.width, prior.inverse_gamma)]

    def shares(self, setup: Setup) -> sparse.csr_array:
        return Multiscale(setup).shares

    def site_order(self, setup: Setup) -> Array:
        return Multiscale(setup).unit_order

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        return super().sd_priors(setup) | {"sigma": self.scale_priors(setup)[1]}

    def unit_effects(self, setup: Setup, draws: Draws) -> tuple[Array, Array, Array]:
        smooth = Multiscale.smooth(draws, setup["unit_basis"], setup["unit_x"])
        return smooth, draws["xi"].T, np.broadcast_to(draws["sigma"], smooth.shape)
