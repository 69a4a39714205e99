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


class Forwarding(MetaPathFinder, Loader):
    """Answers an import of an old path with the module at the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_old_paths() -> None:
    sys.meta_path.append(Forwarding())
