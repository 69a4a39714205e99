"""A CmdStan for the tests: the user's own, or else one that is installed in the user's cache."""

import os
import shutil
import subprocess
import sys

import filelock
import psutil

from spatialzoo.base.resources import cache_folder
from spatialzoo.engines import cmdstan_home

VERSION = "2.39.0"


def ensure_cmdstan():
    """Afterwards a usable CmdStan is found, here and by child processes."""
    if cmdstan_home.why_unusable() is None:
        return
    folder = cache_folder().absolute() / f"cmdstan-{VERSION}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{folder}.lock"):
        record = folder / "installed-at"  # Written last, so that an install that was stopped is done again.
        if not (record.is_file() and _takes(record.read_text())):
            record.write_text(str(_installed(folder)))


def _installed(folder):
    # A download may fail once.
    for command, home in 2 * list(_installers(folder)):
        print(f"Installing CmdStan {VERSION}: {' '.join(command)}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        if subprocess.run(command).returncode == 0 and _takes(home):
            _quicken(home)
            return home
    raise SystemExit(f"CmdStan could not be installed. {cmdstan_home.why_unusable() or ''}")


def _installers(folder):
    """Each command, with the folder that it puts CmdStan in."""
    for tool in filter(shutil.which, ("micromamba", "conda")):
        channel = "--override-channels", "--channel", "conda-forge"
        command = [
            tool,
            "create",
            "--yes",
            "--quiet",
            "--prefix",
            str(folder),
            *channel,
            f"cmdstan={VERSION}",
        ]
        yield command, folder / "bin" / "cmdstan"
    installer = sys.executable, "-m", "cmdstanpy.install_cmdstan"
    yield (
        [*installer, "--version", VERSION, "--dir", str(folder), "--cores", "2"],
        folder / f"cmdstan-{VERSION}",
    )


def _quicken(home):
    """Saves about two fifths of the compiling, and changes nothing that is compiled."""
    flags = ["PRECOMPILED_HEADERS=true"]  # Conda turns it off.
    if sys.platform == "linux" and psutil.virtual_memory().total > 12 * 2**30:
        flags.append("CXXFLAGS+=--param ggc-min-heapsize=2000000")  # GCC then seldom collects its garbage.
    with (home / "make" / "local").open("a") as file:
        print("", *flags, sep="\n", file=file)
    for built in home.glob("src/cmdstan/main*.o"):
        built.touch()  # Conda dates it before TBB's headers, so make would build it again.


def _takes(home):
    os.environ["CMDSTAN"] = str(home)
    return cmdstan_home.why_unusable() is None
