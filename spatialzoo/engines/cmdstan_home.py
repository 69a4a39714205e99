"""Where CmdStan is, and whether it can compile. This reads a few files, and does not import cmdstanpy."""

import importlib.metadata
import os
import platform
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

EXE = ".exe" if platform.system() == "Windows" else ""
_HOW_TO_INSTALL = "install a C++ compiler and make, then run `python -m cmdstanpy.install_cmdstan`"


@dataclass(frozen=True)
class Home:
    """A folder that holds CmdStan's makefile."""

    path: Path
    release: tuple[int, ...]

    @property
    def version(self) -> str:
        return _dotted(self.release[:2])

    @property
    def local_flags(self) -> str:
        """The text of make/local, where a user sets the compiler and its flags."""
        file = self.path / "make" / "local"
        return file.read_text(errors="replace") if file.is_file() else ""

    @property
    def stanc(self) -> Path:
        return self.path / "bin" / f"stanc{EXE}"

    @property
    def is_built(self) -> bool:
        has_main = any(self.path.glob("src/cmdstan/main*.o"))
        return has_main and self.stanc.is_file()

    @property
    def compiler(self) -> str:
        """The command of the C++ compiler. Conda's CmdStan needs conda's, whose libraries it links to."""
        named = re.findall(r"^CXX *[:?]?= *(\S.*)", self.local_flags, re.MULTILINE)
        if named:
            return str(named[-1].strip())
        return os.environ.get("CXX") or self.conda_compiler or _usual_compiler()

    @property
    def conda_compiler(self) -> str | None:
        """It lies beside conda's CmdStan, but is on the path only while that environment is active."""
        if not (self.path.parent.parent / "conda-meta").is_dir():
            return None
        found = [*self.path.parent.glob("*-conda-*-g++"), *self.path.parent.glob("*-apple-*-clang++")]
        return str(found[0]) if found else None


def find() -> Home | None:
    """The CmdStan that cmdstanpy would take. cmdstanpy 2 reports one that is too old as none at all."""
    named = os.environ.get("CMDSTAN")
    homes = []
    for path in [Path(named)] if named else Path.home().glob(".cmdstan/cmdstan-*"):
        makefile = path / "makefile"
        text = makefile.read_text(errors="replace") if makefile.is_file() else ""
        if match := re.search(r"CMDSTAN_VERSION := (\d+)\.(\d+)\.(\d+)", text):
            homes.append(Home(path.resolve(), tuple(map(int, match.groups()))))
    return max(homes, key=lambda home: home.release, default=None)


def why_unusable() -> str | None:
    """What stops CmdStan from compiling, with its remedy; or None."""
    home = find()
    if home is None:
        return f"CmdStan was not found. To get it, {_HOW_TO_INSTALL}; or, with conda, install cmdstan."
    oldest = (2, 35) if importlib.metadata.version("cmdstanpy").startswith("1.") else (2, 37)
    if home.release < oldest:
        older = " Or keep it, and install 'cmdstanpy<2'." if home.release >= (2, 35) else ""
        return (
            f"CmdStan {home.version} is too old: this cmdstanpy needs {_dotted(oldest)}. "
            f"To upgrade, {_HOW_TO_INSTALL}.{older}"
        )
    if not home.is_built:
        return f"CmdStan {home.version} is not built. To build it, run `make build` in {home.path}."
    if tool := _missing_tool(home):
        return f"CmdStan {home.version} cannot compile without {tool}, which was not found. Install that."
    return None


def _missing_tool(home: Home) -> str | None:
    if platform.system() == "Windows":  # There, cmdstanpy puts RTools on the path as it compiles.
        return None
    for command in (os.environ.get("MAKE") or "make", home.compiler):
        is_found = shutil.which(command) or shutil.which(command.split()[0])
        if not is_found and "$" not in command:  # Only make can expand its own variables.
            return command
    return None


def _usual_compiler() -> str:
    return "clang++" if platform.system() == "Darwin" else "g++"


def _dotted(parts: tuple[int, ...]) -> str:
    return ".".join(map(str, parts))
