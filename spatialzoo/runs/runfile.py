"""run.toml: the settings of a run, and a record of the data and the versions that it used."""

import importlib.metadata
import os
import platform
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from spatialzoo import __version__
from spatialzoo.base.errors import InputError, require, require_choice
from spatialzoo.base.resources import EXAMPLE_PREFIX
from spatialzoo.engines.choice import choose_engine
from spatialzoo.engines.protocol import ENGINES
from spatialzoo.io.raster_kinds import GEOTIFF, NETCDF, drivers_for, parts_of
from spatialzoo.io.read import locate
from spatialzoo.io.store import check_format, file_hash
from spatialzoo.runs.settings import RUN_FORMAT, Settings

RUN_FILE = "run.toml"
REPEATABLE = ("compare", "fit", "regionalize", "krige")
_PACKAGES = ("numpy", "scipy", "shapely", "pyproj", "scikit-learn", "arviz-stats")
_SHAPEFILE_PARTS = (".dbf", ".prj", ".cpg")


@dataclass(frozen=True)
class Run:
    """`inputs` maps each path in the settings to its SHA-256.

    `pins` names the engine of each fit, where `auto` took one for some fits and the other for the rest.
    """

    settings: Settings
    inputs: dict[str, str]
    versions: dict[str, str]
    pins: dict[str, str] = field(default_factory=dict)

    @classmethod
    def now(cls, settings: Settings, engine_version: str | None) -> "Run":
        versions = {"spatialzoo": __version__, "python": platform.python_version()}
        versions |= {"engine": engine_version} if engine_version else {}
        versions |= {name: importlib.metadata.version(name) for name in _PACKAGES}
        return cls(settings, {path: _hash(path) for path in settings.inputs}, versions)

    def having_taken(self, engines: Iterable[str]) -> "Run":
        """With the engine in place of `auto`, if every fit took the same."""
        names = set(engines)
        if self.settings["engine"] != "auto" or len(names) != 1:
            return self
        engine = choose_engine(names.pop())
        settings = replace(self.settings, values=self.settings.values | {"engine": engine.name})
        return replace(self, settings=settings, versions=self.versions | {"engine": engine.version()})

    def changes_since(self, earlier: "Run") -> list[str]:
        changes = [
            f"The data have changed: {path} is not the file that the run recorded."
            for path, digest in earlier.inputs.items()
            if self.inputs.get(path, digest) != digest
        ]
        return changes + [
            f"The version of {name} has changed, from {version} to {self.versions[name]}."
            for name, version in earlier.versions.items()
            if self.versions.get(name, version) != version
        ]

    def as_toml(self, folder: Path, fits: dict[str, Any] | None = None) -> str:
        """Paths are written from `folder`, so that it can move together with its data."""
        written = {path: _seen_from(folder, path) for path in self.inputs}
        inputs = [
            {"path": written[path], "sha256": digest}
            | ({} if path.startswith(EXAMPLE_PREFIX) else {"found_at": os.path.abspath(path)})
            for path, digest in self.inputs.items()
        ]
        head = {"format": self.settings.format, "command": self.settings.command}
        record = {"versions": self.versions, "inputs": inputs} | ({"fits": fits} if fits else {})
        return tomli_w.dumps(head | self.settings.with_paths(written).values | {"record": record})

    @classmethod
    def read(cls, file: Path) -> "Run":
        require(file.is_file(), f"There is no file {file}.")
        try:
            given: dict[str, Any] = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        except ValueError as error:
            raise InputError(f"{file} is not valid TOML: {error}") from error
        check_format(version := given.pop("format", 1), RUN_FORMAT, file)
        command, record = given.pop("command", None), given.pop("record", {})
        require_choice(f"The key 'command' of {file}", command, REPEATABLE)
        settings = _with_plain_paths(Settings.checked(command, given, version), file.parent)
        try:
            versions, inputs = (
                dict(record.pop("versions", {})),
                {x["path"]: x for x in record.pop("inputs", [])},
            )
            pins = {name: fit["engine"] for name, fit in record.pop("fits", {}).items() if "engine" in fit}
            require(not record, f"The record of {file} has unknown keys: {', '.join(record)}.")
            found = {x: _found(file.parent, x, inputs.get(x, {}).get("found_at")) for x in settings.inputs}
            hashes = {found[path]: inputs[path]["sha256"] for path in found if path in inputs}
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"The record of {file} is damaged. Delete its [record] tables.") from error
        for name, engine in pins.items():
            require_choice(f"The engine of {name} in {file}", engine, ENGINES)
        return cls(settings.with_paths(found), hashes, versions, pins if settings["engine"] == "auto" else {})


def _with_plain_paths(settings: Settings, folder: Path) -> Settings:
    """`year=2020/rain.tif` is a path, and no NAME=FILE, if there is such a file beside the run file."""
    if not settings["rasters"]:
        return settings
    rasters = [
        f"./{text}" if "=" in text.partition("/")[0] and locate(folder / text)[0].is_file() else text
        for text in settings["rasters"]
    ]
    return replace(settings, values=settings.values | {"rasters": rasters})


def _hash(path: str) -> str:
    file = locate(Path(path))[0]
    require(file.is_file(), f"There is no file {file}.")
    beside = [file.with_suffix(part) for part in _SHAPEFILE_PARTS if file.suffix.lower() == ".shp"]
    if drivers_for(file) and file.suffix.lower() not in GEOTIFF + NETCDF:
        beside = parts_of(file)
    return " ".join(file_hash(part) for part in [file, *beside] if part.is_file())


def _seen_from(folder: Path, path: str) -> str:
    if path.startswith(EXAMPLE_PREFIX):
        return path
    try:
        return Path(
            os.path.relpath(Path(path).parent.resolve() / Path(path).name, folder.resolve())
        ).as_posix()
    except ValueError:  # On another drive.
        return os.path.abspath(path)


def _found(folder: Path, path: str, recorded: str | None) -> str:
    """Beside the run file; or, if the run file has moved away alone, where it was."""
    if path.startswith(EXAMPLE_PREFIX):
        return path
    beside = folder / Path(path).expanduser()
    return recorded if recorded and not locate(beside)[0].exists() else str(beside)
