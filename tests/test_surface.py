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

RELEASED = tomllib.loads((Path(__file__).parent / "fixtures/surface-0.1.0.toml").read_text())


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(name):
    found = inspect.signature(operator.attrgetter(name)(sz)).parameters
    return {key: value for key, value in found.items() if key != "self"}


def test_documented_paths_import():
    assert all(named(path) is not None for path in RELEASED["paths"])
    assert all(importlib.import_module(module) for module in RELEASED["modules"])


@pytest.mark.parametrize("name", RELEASED["positional"])
def test_positional_arguments_keep_their_order(name):
    released, found = RELEASED["positional"][name].split(), list(parameters(name).values())
    assert [p.name for p in found[: len(released)] if p.kind == p.POSITIONAL_OR_KEYWORD] == released
    added = [p for p in found[len(released) :] if p.kind != p.VAR_KEYWORD]
    assert all(p.default is not p.empty for p in added)


@pytest.mark.parametrize("name", RELEASED["keywords"])
def test_keywords_stay(name):
    assert set(RELEASED["keywords"][name].split()) <= set(parameters(name))


@pytest.mark.parametrize("path", RELEASED["members"])
def test_results_keep_their_attributes(path):
    kind = named(path)
    found = {*dir(kind), *(item.name for item in dataclasses.fields(kind))}
    assert set(RELEASED["members"][path].split()) <= found


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_stay(command):
    found = {flag for option in get_command(app).commands[command].params for flag in option.opts}
    assert {f"--{name.replace('_', '-')}" for name in RELEASED["flags"][command].split()} <= found
