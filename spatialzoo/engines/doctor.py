"""What this machine can run."""

import importlib.metadata

from spatialzoo.base.resources import cache_folder
from spatialzoo.base.workers import core_count
from spatialzoo.engines import cmdstan
from spatialzoo.engines.embedded import NO_EMBEDDED_ENGINE, Embedded, is_installed
from spatialzoo.engines.run import choose_engine


def findings() -> list[str]:
    try:
        import stanli

        embedded = f"{Embedded().version()}, {'with' if stanli.thread_safe() else 'without'} threads"
    except (ImportError, OSError) as error:
        embedded = f"cannot be loaded: {error}" if is_installed() else NO_EMBEDDED_ENGINE
    found, bridge = cmdstan.installed_version(), f"cmdstanpy {importlib.metadata.version('cmdstanpy')}"
    missing = f"not usable by {bridge}. {cmdstan.why_unusable()}"
    return [
        f"embedded: {embedded}",
        f"cmdstan:  {f'CmdStan {found}, through {bridge}' if found else missing}",
        f"--engine auto takes: {choose_engine('auto').name if found or is_installed() else 'nothing yet'}",
        f"Cores: {core_count()}",
        f"Cache: {cache_folder()}",
    ]
