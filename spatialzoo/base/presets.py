"""What `--preset paper` sets: each paper's own choices, as nearly as a proper posterior allows.

The manual's page on each model lists what still differs from its paper.
"""

from typing import Any

from spatialzoo.base.errors import require_choice

# In the response's variance. It weighs as much as one observation, of sd 0.03.
_VAGUE_GAMMA = (0.5, 0.0005)
# Nearly flat, for a standardised response and covariates.
_VAGUE_NORMAL = 10.0

# Heaton, Christensen and Terres (2017), section 4.
# MI is the centre of our Givens prior, whose rotations are modes that chains seldom cross between.
_BASIS = {"basis": "paper", "basis_prior": "mi", "orthogonalise": True}
_GROUPS = {"anisotropy": "none", "borrow": 0, "max_cluster_size": 4_000}
_CLUSTERS = {"clusters": "gap", "membership": "nearest"}
_PRIORS = {"coefficients": _VAGUE_NORMAL, "sigma_gamma": _VAGUE_GAMMA, "tau_gamma": _VAGUE_GAMMA}
_CLUSTER_PRIORS = _PRIORS | {"spread_gamma": _VAGUE_GAMMA, "pooling": 0.0}

PAPER: dict[str, dict[str, Any]] = {
    "cgp": _GROUPS | _CLUSTERS | _BASIS | {"priors": _CLUSTER_PRIORS},
    "cgp0": _GROUPS | _CLUSTERS | {"priors": _CLUSTER_PRIORS},
    "fsa": _GROUPS | _BASIS | {"priors": _PRIORS},
    "fr": _BASIS | {"anisotropy": "none", "priors": _PRIORS},
    "clustering": {"method": "agglomerative", "linkage": "ward", "lattice": 20, "min_size": 1},
    # Bradley, Wikle and Holan (2017), sections 3.3 and 5, and supplement II.
    "bradley": {
        "prior": "mi",
        "radius": "least",
        "point_variance": "none",
        "priors": {"coefficients": _VAGUE_NORMAL, "inverse_gamma": True},
    },
    "cage": {"criterion": "dcage-equal", "version": "eigenvalues"},
    "regionalize": {
        "criterion": "dcage-equal",
        "version": "eigenvalues",
        "search": "two-stage",
        "candidates": 100,
    },
    # Gotway and Young (2007), sections 2 and 3.
    "krige": {"estimator": "equations", "neighbours": 10, "errors": "stationary", "anisotropy": "none"},
}


def preset_of(name: str, preset: str | None) -> dict[str, Any]:
    """The settings that `preset` gives to the model or command `name`: none, if it has no entry."""
    if preset is None:
        return {}
    require_choice("--preset", preset, ("paper",))
    return dict(PAPER.get(name, {}))
