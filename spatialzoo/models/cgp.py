"""The clustered Gaussian process, tied together by a basis."""

from dataclasses import dataclass

from spatialzoo.core.points.model import WithBasis, scale_guess
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.inference.programs.tabulation import Tabulation
from spatialzoo.models.cgp0 import CGP0, OUTPUTS
from spatialzoo.models.presets import model_with_preset


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class CGP(CGP0, WithBasis):
    """cGP: clustered Gaussian processes, tied together by a basis (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k + H_k η, σ_k² R(range_k) + τ_k² I + V_k)

    It has the attributes of `CGP0`, and these.

    Attributes:
        basis: "auto" grows with the data, and "fine" grows further; "paper" is 4², 10² and
            15²; or each level's knots a side.
        basis_prior: On each level's η: "independent", "mi", "givens" or "wishart".
        orthogonalise: Take the covariates out of the basis, against spatial confounding.
    """

    name = "cgp"
    title = "cGP"

    def fast_problem(self, tabulation: Tabulation) -> Problem:
        design = tabulation.design
        data = self.fast_data(tabulation) | self.hierarchy_data(design.trend.setup.terms)
        guesses = {"z": Guess.standard(design.linear.expand.shape[1])}
        guesses |= {"eta_sd": scale_guess(design.levels), "beta_sd": scale_guess(design.spreads)}
        return self.program(data, OUTPUTS, guesses | tabulation.guesses())
