"""A zoo of Bayesian spatial models in Stan. The names in `__all__` are the public interface."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `spatialzoo --help` loads no numerical library.
_HOMES = {
    "BlockGP": "kriging.block_gp",
    "Bradley": "models.bradley",
    "CGP": "models.cgp",
    "CGP0": "models.cgp",
    "Clustering": "partition.clustering",
    "FR": "models.fr",
    "FSA": "models.fsa",
    "FiniteDifferenceClustering": "partition.estimator",
    "Fit": "models.fit",
    "FitError": "errors",
    "FitWarning": "errors",
    "InputError": "errors",
    "Observations": "observations",
    "Priors": "models.priors",
    "Reading": "io.table",
    "Sampler": "engines.protocol",
    "cage": "regions.geography",
    "cluster": "evaluate.clusters",
    "compare": "evaluate.compare",
    "eigenfunctions": "regions.eigen",
    "example": "resources",
    "krige": "kriging.krige",
    "load": "zoo",
    "loo": "evaluate.loo",
    "regionalize": "regions.regionalize",
    "stack": "evaluate.stacking",
    "sweep_rank": "regions.regionalize",
    "write_report": "report.pages",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialzoo' has no attribute {name!r}")
    return getattr(importlib.import_module(f"spatialzoo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
