"""The clustered Gaussian process, tied together by a basis."""

from dataclasses import dataclass

from spatialzoo.core.points.model import WithBasis
from spatialzoo.models.cgp0 import CGP0


@dataclass(frozen=True, kw_only=True)
class CGP(CGP0, WithBasis):
    """cGP: clustered Gaussian processes, tied together by a basis (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k + H_k η, σ_k² R(range_k) + τ_k² I + V_k)

    It has the attributes of `CGP0`, and these.

    Attributes:
        basis: "auto" grows with the data; "paper" is 4², 10² and 15²; or each level's knots a side.
        basis_prior: On each level's η: "independent", "mi", "givens" or "wishart".
        orthogonalise: Take the covariates out of the basis, against spatial confounding.
    """

    name = "cgp"
    title = "cGP"
