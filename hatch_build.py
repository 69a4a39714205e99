"""Leaves stanli out where it has no wheel, so that installing from source works there too.

A dependency's marker can name a processor, but not musl or an old glibc.
"""

import platform
import sys

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

OLDEST_GLIBC = (2, 28)


def has_stanli_wheel(system: str, libc: tuple[str, str]) -> bool:
    name, version = libc
    if system != "linux":
        return True
    return name == "glibc" and tuple(map(int, version.split(".")[:2])) >= OLDEST_GLIBC


class WithoutStanli(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        if not has_stanli_wheel(sys.platform, platform.libc_ver()):
            needed = self.metadata.core.dependencies
            needed[:] = [requirement for requirement in needed if not requirement.startswith("stanli")]
            build_data.update(infer_tag=True)  # Such a wheel must not be taken for everyone's.
