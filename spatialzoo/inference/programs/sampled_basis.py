"""The programs of FR and of the Bradley model under any family."""

import numpy as np

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.inference.programs.coefficients import initial_scales
from spatialzoo.inference.programs.program import InitialValues, StanData, rough
from spatialzoo.inference.programs.sampled import SampledProgram, group_by_site
from spatialzoo.inference.reparameterisation.formula import given_dense_effects
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.terms.basis.multiscale import Multiscale
from spatialzoo.terms.penalised import Penalised


class SampledBasisProgram(SampledProgram):
    """For fixed effects, a basis, and perhaps an iid effect of each location or finest unit."""

    plain_file = "latent/basis"

    @property
    def fast_path(self) -> str:
        return "fast/latent_basis"

    def check_size(self) -> None:
        limits.LATENT_ENTRIES.check(self.plain_entries())

    def common_data(self) -> StanData:
        data = super().common_data() | self._pieces_data()
        # On units, σ takes the paper's inverse gamma together with the basis.
        data["sigma_inverse_gamma"] = int(self.predictor.units is not None and self.data.priors.inverse_gamma)
        return data

    @property
    def formula_variables(self) -> Array:
        """Those of each piece, where a count sums its pieces' rates."""
        units = self.predictor.units
        if not (units and units.rows_sum_rates):
            return super().formula_variables
        row, unit, _ = units.pieces
        return units.piece_x[np.lexsort((np.argsort(self.site_order)[unit], np.argsort(self.row_order)[row]))]

    def _pieces_data(self) -> StanData:
        """The data of stan/include/pieces_data.stan. A `link` of 0 averages linear predictors, not rates."""
        basis = self.predictor.term(Penalised).basis
        data = {
            "n_pieces": self.shares.nnz,
            "piece_site": self.shares.indices + 1,
            "share": self.shares.data,
            "row_starts": self.shares.indptr + 1,
            "link": 0,
            "X_piece": np.zeros((0, self.data.coefficients)),
            "H_site": np.zeros((0, basis.size)),
        }
        units = self.predictor.units
        if units and units.rows_sum_rates:
            assert isinstance(basis, Multiscale)
            data["link"] = 1 if self.data.setup.family.link == "log" else 2
            data["X_piece"] = self.data.design_at(self.formula_variables)
            data["H_site"] = basis.on_units[self.site_order]
        return data

    def plain(self) -> tuple[StanData, InitialValues]:
        preliminary = self.preliminary
        of_basis = slice(-self.data.coefficients)
        eta_sd = np.sqrt(np.diag(preliminary.covariance)[of_basis])
        initial = self.formula.initial_plain(self.preliminary)
        initial |= {
            "beta": self.initial_beta(),
            "eta_sd": initial_scales(self.coefficient_blocks[:-1]),
            "eta": InitialValue(preliminary.coefficients[of_basis], eta_sd),
            "sigma": self.initial_sds("sigma"),
            "xi": rough(0, 0.1, len(self.site_order)),
        }
        return self.common_data(), initial | self.initial_family()

    def fast(self) -> tuple[StanData, InitialValues]:
        model = self.rows.as_imputed(self.preliminary)
        dense = self.preliminary.dense_effects
        information, score = given_dense_effects(model.gram, dense)
        data = self.common_data() | self.rows.working_data(self.preliminary)
        data |= whitening_data(self.coefficient_blocks, information, score)
        data |= self.formula_coordinates(model)
        # The whitening has the coefficients' mean already, at the dense effects' mode.
        data["coefficient_mean"][:, 0] = -data["coefficient_mean"][:, 1:] @ dense
        initial = self.formula.initial_fast(self.preliminary)
        initial |= {
            "z": InitialValue.standard(len(score)),
            "eta_sd": initial_scales(self.coefficient_blocks[:-1]),
            "sigma": self.initial_sds("sigma"),
            "z_iid": InitialValue.standard(len(self.site_order)),
        }
        return data, initial | self.initial_family()

    def independent_groups(self, initial: InitialValues) -> Array | None:
        """A row that spans units ties their effects together."""
        return None if self.predictor.units else group_by_site(initial)
