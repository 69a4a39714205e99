"""What this machine can run."""

import importlib.metadata

from spatialzoo.base.resources import cache_folder
from spatialzoo.base.workers import core_count
from spatialzoo.engines import cmdstan_home
from spatialzoo.engines.embedded import NO_EMBEDDED_ENGINE, Embedded, is_installed


def findings() -> list[str]:
    return [
        f"embedded: {_embedded()}",
        f"cmdstan:  {_cmdstan()}",
        f"--engine auto takes: {_auto()}",
        f"Cores: {core_count()}",
        f"Cache: {cache_folder()}",
    ]


def _embedded() -> str:
    try:
        import stanli

        return f"{Embedded().version()}, {'with' if stanli.thread_safe() else 'without'} threads"
    except (ImportError, OSError) as error:
        return f"cannot be loaded: {error}" if is_installed() else NO_EMBEDDED_ENGINE


def _cmdstan() -> str:
    bridge = f"cmdstanpy {importlib.metadata.version('cmdstanpy')}"
    home = cmdstan_home.find()
    fault = cmdstan_home.why_unusable()
    if fault or home is None:
        return f"not usable by {bridge}. {fault}"
    return f"CmdStan {home.version} in {home.path}, through {bridge}"


def _auto() -> str:
    if cmdstan_home.why_unusable():
        return "embedded" if is_installed() else "nothing yet"
    if not is_installed():
        return "cmdstan"
    return "cmdstan where --threads-per-chain asks for threads and they pay; otherwise embedded"
