"""A program written against a release keeps working: its names, arguments, flags and module paths."""

import dataclasses
import importlib
import inspect
import operator
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import spatialzoo as sz
from spatialzoo.cli.main import app

FILES = sorted((Path(__file__).parent / "fixtures").glob("surface-*.toml"))
RELEASES = {file.stem: tomllib.loads(file.read_text()) for file in FILES}


def each(section):
    """Every entry of this section, in every release: its key, and the names that it lists."""
    return [
        pytest.param(key, names.split(), id=f"{release}-{key}")
        for release, surface in RELEASES.items()
        for key, names in surface[section].items()
    ]


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(name):
    found = inspect.signature(operator.attrgetter(name)(sz)).parameters
    return {key: value for key, value in found.items() if key != "self"}


@pytest.mark.parametrize("release", ["surface-0.1.0", "surface-8c148e9"])
def test_documented_paths_import(release):
    assert all(named(path) is not None for path in RELEASES[release]["paths"])
    assert all(importlib.import_module(module) for module in RELEASES[release]["modules"])


@pytest.mark.parametrize(("name", "released"), each("positional"))
def test_positional_arguments_keep_their_order(name, released):
    found = list(parameters(name).values())
    assert [p.name for p in found[: len(released)] if p.kind == p.POSITIONAL_OR_KEYWORD] == released
    added = [p for p in found[len(released) :] if p.kind != p.VAR_KEYWORD]
    assert all(p.default is not p.empty for p in added)


@pytest.mark.parametrize(("name", "released"), each("keywords"))
def test_keywords_stay(name, released):
    assert set(released) <= set(parameters(name))


@pytest.mark.parametrize(("path", "released"), each("members"))
def test_results_keep_their_attributes(path, released):
    kind = named(path)
    found = {*dir(kind), *(item.name for item in dataclasses.fields(kind))}
    assert set(released) <= found


@pytest.mark.parametrize(("command", "released"), each("flags"))
def test_flags_stay(command, released):
    found = {flag for option in get_command(app).commands[command].params for flag in option.opts}
    assert {f"--{name.replace('_', '-')}" for name in released} <= found
