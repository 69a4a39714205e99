"""Settings that several models have: how each is checked, and how it is saved."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base import limits
from spatialzoo.base.errors import require, require_choice
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.basis.priors import BASIS_PRIORS
from spatialzoo.gaussian.covariance import NAMES, RANGE_IN_SCALES, SMOOTHNESS
from spatialzoo.model.data import ModelData
from spatialzoo.model.priors import Priors
from spatialzoo.observations import Observations
from spatialzoo.partition.clustering import Clustering
from spatialzoo.partition.partition import Partition
from spatialzoo.space.anisotropy import Anisotropy

# The values of `likelihood`. The last two are the released names of the first two.
IS_FAST = {"fast": True, "plain": False, "tabulated": True, "exact": False}


class _Implied(float):
    """A smoothness that was read off `covariance`, so that a copy of the model does not insist on it."""


FROM_COVARIANCE = _Implied(0.5)


def check_matern(model: Any) -> None:
    """Of `anisotropy`, `covariance` and `smoothness`. The last two say the same, so each sets the other."""
    Anisotropy.parse(model.anisotropy)
    if not isinstance(model.smoothness, _Implied):
        require_choice("--smoothness", model.smoothness, RANGE_IN_SCALES)
        object.__setattr__(model, "covariance", NAMES[model.smoothness])
    require_choice(
        f"The --covariance of {model.title}", model.covariance, [NAMES[x] for x in RANGE_IN_SCALES]
    )
    object.__setattr__(model, "smoothness", _Implied(SMOOTHNESS[model.covariance]))


def check_basis(model: Any) -> None:
    """Of a bisquare `basis` and its `basis_prior`."""
    require_choice("The basis prior", model.basis_prior, BASIS_PRIORS)
    basis: str | Sequence[int] = model.basis
    if isinstance(basis, str):
        require_choice("--basis, if not a list of numbers,", basis, ("auto", "fine", "paper"))
        return
    valid = np.ndim(basis) == 1 and len(basis) and min(basis) >= 2
    require(valid, "--basis takes each level's knots a side, from 2: for example 4,10,15.")
    object.__setattr__(model, "basis", tuple(map(int, basis)))


def check_blocks(model: Any) -> None:
    """Of `max_cluster_size` and `borrow`."""
    valid = model.max_cluster_size is None or model.max_cluster_size >= 10
    require(valid, "--max-cluster-size must be at least 10.")
    require((model.borrow or 0) >= 0, "--borrow cannot be negative.")
    limits.CLUSTER_SIZE.check(model.borrow or 0)


def check_clusters(model: Any) -> None:
    """Of those two, and of `membership`."""
    check_blocks(model)
    require_choice("--membership", model.membership, ("soft", "nearest"))


def check_simulator(model: Any, data: ModelData, observations: Observations) -> None:
    """Of `simulator`. Its output must be a covariate, and is compared with the modelled response."""
    name = model.simulator
    if name is None:
        return
    schema = observations.schema
    require(name in schema.terms, f"--simulator {name} must also be among the --covariates, as numbers.")
    require(not model.shared, "--simulator needs each cluster's own α and β. Leave out --shared.")
    if schema.transform is None:
        return
    output = observations.x[:, schema.terms.index(name)]
    with np.errstate(all="ignore"):  # An output that cannot be transformed gives NaN, and so no finding.
        error_if_transformed = np.abs(TRANSFORMS[schema.transform].forward(output) - observations.y).mean()
    if error_if_transformed < np.abs(output - observations.y).mean():
        finding = (
            f"{name!r} looks untransformed, but is compared with {schema.modelled}. So its bias will look "
            f"large even if it has none. Give its {schema.transform} as the covariate."
        )
        data.setup.findings.append(finding)
        data.setup.notes.append(finding)


def saved_setting(name: str, value: Any) -> Any:
    """A setting as JSON can hold it. A graph, units, a partition and a user's basis are in the fit's data."""
    if name in ("graph", "units"):
        return None
    if isinstance(value, Priors | Clustering):
        return vars(value)
    if isinstance(value, Partition):
        return len(value.sizes)
    if isinstance(value, np.integer):
        return int(value)
    if name == "clusters" and np.ndim(value):
        return [None if pd.isna(label) else str(label) for label in value]
    if name == "basis" and callable(value):
        return "own"
    return value


def restored_setting(name: str, value: Any) -> Any:
    """The inverse of `saved_setting`, as far as there is one."""
    if name == "priors":
        return Priors(**value)
    if name == "clusters" and isinstance(value, dict):
        return Clustering(**value)
    return value
