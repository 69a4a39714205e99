"""The Bradley model, under any family."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.areal import Areal
from spatialzoo.core.latent.basis import LatentBasis
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.multiscale_model import MultiscaleModel
from spatialzoo.core.priors import SdPrior
from spatialzoo.core.scaling import Draws
from spatialzoo.core.setup import Setup
from spatialzoo.fields.whitening import Block


@dataclass(frozen=True, kw_only=True)
class LatentBradley(Areal, LatentBasis, MultiscaleModel):
    """A row's field is α + xβ + ψη + δ, averaged over the row on the link's scale."""

    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "eta_sd", "sigma", "tau")},
        **{"beta": ["covariate"], "eta": ["basis"], "xi": ["unit"]},
    }

    def basis_at_rows(self, setup: Setup) -> Array:
        return setup["row_basis"]

    def blocks(self, setup: Setup) -> list[Block]:
        prior = self.scale_priors(setup)[0]
        return [Block(self.shape(setup), prior.width, prior.inverse_gamma)]

    def shares(self, setup: Setup) -> sparse.csr_array:
        return Multiscale(setup).shares

    def site_order(self, setup: Setup) -> Array:
        return Multiscale(setup).unit_order

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        return super().sd_priors(setup) | {"sigma": self.scale_priors(setup)[1]}

    def unit_effects(self, setup: Setup, draws: Draws) -> tuple[Array, Array, Array]:
        smooth = Multiscale.smooth(draws, setup["unit_basis"], setup["unit_x"])
        return smooth, draws["xi"].T, np.broadcast_to(draws["sigma"], smooth.shape)
