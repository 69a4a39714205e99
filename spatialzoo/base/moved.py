"""Module paths that a release's manual named, and whose contents now live elsewhere."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "spatialzoo.basis": "spatialzoo.gaussian.basis",
    "spatialzoo.core.convergence": "spatialzoo.inference.diagnostics",
    "spatialzoo.core.model": "spatialzoo.models.model",
    "spatialzoo.core.stack": "spatialzoo.posterior.stack",
    "spatialzoo.display": "spatialzoo.draw.display",
    "spatialzoo.errors": "spatialzoo.base.errors",
    "spatialzoo.fields": "spatialzoo.gaussian",
    "spatialzoo.gp": "spatialzoo.gaussian",
    "spatialzoo.models.convergence": "spatialzoo.inference.diagnostics",
    "spatialzoo.models.fit": "spatialzoo.posterior.fit",
    "spatialzoo.models.mixture": "spatialzoo.families.mixture",
    "spatialzoo.models.stack": "spatialzoo.posterior.stack",
    "spatialzoo.schema": "spatialzoo.observations.schema",
    "spatialzoo.workers": "spatialzoo.base.workers",
}


# Modules whose contents were merged into `Model` and its terms, with the classes that a manual named there.
MERGED: dict[str, list[str]] = {
    "spatialzoo.core": [],
    "spatialzoo.core.directional": ["Directional"],
    "spatialzoo.core.latent": [],
    "spatialzoo.core.latent.model": ["Latent"],
    "spatialzoo.core.points": [],
    "spatialzoo.models.latent": [],
    "spatialzoo.models.latent.linear": [],
}


class Forwarding(MetaPathFinder, Loader):
    """Answers an import of an old path with the module at the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MERGED:
            return ModuleSpec(name, self, is_package=True)
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
            return
        for name in MERGED[module.__name__]:
            setattr(module, name, importlib.import_module("spatialzoo.models.model").Model)


def keep_old_paths() -> None:
    """From now on, the old paths import."""
    sys.meta_path.append(Forwarding())
