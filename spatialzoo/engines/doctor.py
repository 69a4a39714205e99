"""What this machine can run."""

import importlib.metadata

from spatialzoo.base.resources import cache_folder
from spatialzoo.base.workers import core_count
from spatialzoo.engines import cmdstan
from spatialzoo.engines.embedded import Embedded
from spatialzoo.engines.run import choose_engine


def findings() -> list[str]:
    try:
        import stanli

        embedded = f"{Embedded().version()}, {'with' if stanli.thread_safe() else 'without'} threads"
    except (ImportError, OSError) as error:
        embedded = f"cannot be loaded: {error}"
    found, bridge = cmdstan.installed_version(), f"cmdstanpy {importlib.metadata.version('cmdstanpy')}"
    missing = f"not found by {bridge}. To get it, {cmdstan.HOW_TO_INSTALL}"
    return [
        f"embedded: {embedded}",
        f"cmdstan:  {f'CmdStan {found}, through {bridge}' if found else missing}",
        f"--engine auto takes: {choose_engine('auto').name}",
        f"Cores: {core_count()}",
        f"Cache: {cache_folder()}",
    ]
