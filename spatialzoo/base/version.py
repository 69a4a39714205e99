"""The version of the code that is running. Different code never has the same one."""

import hashlib
import re
import subprocess
from pathlib import Path

# The release that commits are counted from where no tag is in sight. As `fallback-version` in pyproject.toml.
UNTAGGED = "0.1.0"
_DIGITS = 9


def version_of(package: Path) -> str:
    """The version of the package in this folder.

    An installed one has what hatch-vcs gave it. A checkout asks git, since its commit moves after an
    editable install. Where no commit describes the code, a digest of its source does.
    """
    installed = sorted(package.parent.glob("spatialzoo-*.dist-info"))
    if len(installed) == 1:  # Reading the name spares importing importlib.metadata.
        version = installed[0].name.removeprefix("spatialzoo-").removesuffix(".dist-info")
        is_exact = version != UNTAGGED and not re.search(r"\.d\d{8}$", version)  # A date marks edits.
        return version if is_exact else _with_digest(version, package)
    if (package.parent / ".git").exists():
        try:
            return _of_checkout(package)
        except (OSError, subprocess.SubprocessError):  # There is no git, or it refuses this folder.
            pass
    return _with_digest(UNTAGGED, package)


def _of_checkout(package: Path) -> str:
    """In the form of hatch-vcs's scheme `no-guess-dev`."""
    root = package.parent
    described = _git(
        root, "describe", "--tags", "--long", "--always", f"--abbrev={_DIGITS}", "--match=v[0-9]*"
    )
    if tagged := re.fullmatch(r"v(.+)-(\d+)-g(\w+)", described):
        release, distance, commit = tagged.groups()
    else:
        release = UNTAGGED
        distance = _git(root, "rev-list", "--count", "HEAD")
        commit = described
    version = f"{release}.post1.dev{distance}+g{commit}"
    if _git(root, "status", "--porcelain", "--", package.name, "stan"):
        return _with_digest(version, package)
    return release if distance == "0" else version


def _git(root: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", f"--git-dir={root / '.git'}", *arguments]
    done = subprocess.run(command, cwd=root, capture_output=True, check=True, timeout=30)
    return done.stdout.decode(errors="replace").strip()


def _with_digest(version: str, package: Path) -> str:
    programs = package / "stan" if (package / "stan").is_dir() else package.parent / "stan"
    digest = hashlib.sha256()
    for folder, pattern in ((package, "*.py"), (package, "*.html"), (programs, "*.stan")):
        for name in sorted(file.relative_to(folder).as_posix() for file in folder.rglob(pattern)):
            digest.update(name.encode() + b"\0" + (folder / name).read_bytes() + b"\0")
    separator = "." if "+" in version else "+"
    return f"{version}{separator}src{digest.hexdigest()[:_DIGITS]}"
