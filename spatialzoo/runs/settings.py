"""A command's settings, checked in the same way whether they come from flags or from a file."""

import csv
import os
from dataclasses import dataclass, replace
from typing import Any

from spatialzoo.base.errors import InputError, nearest_names, require
from spatialzoo.base.presets import preset_of
from spatialzoo.io.raster_kinds import names_a_raster, split_name
from spatialzoo.runs.options import COMMANDS, Option

RUN_FORMAT = 3
_WANTED = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    "list": "a list",
    "pairs": "a table",
}


@dataclass(frozen=True)
class Settings:
    """`values` holds only what was given, in types that TOML can hold. `format` decides the rest."""

    command: str
    values: dict[str, Any]
    format: int = RUN_FORMAT

    @classmethod
    def checked(cls, command: str, given: dict[str, Any], format: int = RUN_FORMAT) -> "Settings":
        options, values = COMMANDS[command].options, {}
        for key, value in given.items():
            name = key.replace("-", "_")
            if name not in options:
                nearest = nearest_names(name, options)
                raise InputError(f"{command} has no setting {key!r}. The nearest are {nearest}.")
            if value is not None:
                values[name] = _typed(options[name], value)
        for name, option in options.items():
            require(name in values or not option.required, f"{command} needs the setting {name!r}.")
        if "formula" in options:
            _check_response(command, values)
        return cls(command, preset_of(command, values.get("preset")) | values, format)

    def __getitem__(self, name: str) -> Any:
        return self.values.get(name)

    def some(self, *names: str, **renamed: str) -> dict[str, Any]:
        """The given ones among these, as keywords. `renamed` maps a keyword to its setting."""
        pairs = {**{name: name for name in names}, **renamed}
        return {keyword: self.values[name] for keyword, name in pairs.items() if name in self.values}

    @property
    def _files(self) -> dict[str, Any]:
        """The settings that name files. Weights may name a column instead."""
        options = COMMANDS[self.command].options
        return {
            name: value
            for name, value in self.values.items()
            if options[name].kind in ("path", "paths") or (name == "weights" and names_a_raster(value))
        }

    @property
    def inputs(self) -> list[str]:
        """The paths of the files that the command reads."""
        paths = []
        for name, value in self._files.items():
            paths += [_entry(name, text)[1] for text in (value if isinstance(value, list) else [value])]
        return paths

    def with_paths(self, changed: dict[str, str]) -> "Settings":
        """With each of `inputs` replaced by its value in `changed`."""

        def moved(name: str, text: str) -> str:
            band, path = _entry(name, text)
            if band is not None:
                return f"{band}={changed[path]}"
            return changed[path]

        values = {
            name: [moved(name, text) for text in x] if isinstance(x, list) else moved(name, x)
            for name, x in self._files.items()
        }
        return replace(self, values=self.values | values)


def _check_response(command: str, values: dict[str, Any]) -> None:
    """A formula stands for the response and the covariates."""
    if "formula" not in values:
        has_another_source = "fit" in COMMANDS[command].options
        require(
            "response" in values or has_another_source,
            f'{command} needs --response COL, or a --formula such as "y ~ x". A run file has the same keys.',
        )
        return
    for name in ("response", "covariates"):
        require(name not in values, f"Give --formula or --{name}, and not both: a formula names the {name}.")
    require(
        command == "compare" or isinstance(values["formula"], str),
        f"{command} takes one --formula. Only compare takes several.",
    )


def _entry(setting: str, text: str) -> tuple[str | None, str]:
    """A band's name, which only --rasters may give, and a path."""
    return split_name(text) if setting == "rasters" else (None, text)


def _typed(option: Option, value: Any) -> Any:
    kind = option.kind
    if option.repeats:
        return _repeated(option, value)
    if kind == "paths":
        value = [value] if isinstance(value, str) else value
        if option.name == "rasters" and isinstance(value, dict):
            value = [f"{name}={path}" for name, path in value.items()]
        valid = isinstance(value, list) and value and all(isinstance(x, str) for x in value)
        if valid and not option.positional:
            value = [path for text in value for path in _paths(option, text)]
    elif kind == "list":
        value = _split(value) if isinstance(value, str) else value
        value = [value] if type(value) in (int, float) else value
        valid = isinstance(value, list) and all(type(x) in (str, int, float) for x in value)
        value = [str(x) for x in value] if valid else value
    elif kind == "pairs":
        value = dict(_pair(option, item) for item in _split(value)) if isinstance(value, str) else value
        valid = isinstance(value, dict)
    elif kind is float:
        valid = type(value) in (int, float)
    elif kind is str or kind == "path":
        valid = type(value) in (str, int)
        value = str(value) if valid else value
    else:
        valid = type(value) is kind
    require(valid, f"The setting {option.name!r} takes {_WANTED.get(kind, 'text')}; got {value!r}.")
    return value


def _repeated(option: Option, value: Any) -> str | list[str]:
    """Only a list of names is split at commas: a formula has commas of its own."""
    texts = [value] if isinstance(value, str) else value
    valid = isinstance(texts, list) and texts and all(isinstance(x, str) and x.strip() for x in texts)
    require(valid, f"The setting {option.name!r} takes text, or a list of texts; got {value!r}.")
    items: list[str] = [item for text in texts for item in _split(text)] if option.kind == "list" else texts
    return items[0] if len(items) == 1 else items


def _paths(option: Option, text: str) -> list[str]:
    return [text] if os.path.exists(_entry(option.name, text)[1]) else _split(text)


def _split(text: str) -> list[str]:
    """At commas, but not at those inside double quotes."""
    return [item.strip() for row in csv.reader(text.splitlines()) for item in row if item.strip()]


def _pair(option: Option, item: str) -> tuple[str, Any]:
    name, mark, text = item.rpartition("=" if "=" in item else ":")
    try:
        numbers = [{"true": True, "false": False}[x] if x.isalpha() else float(x) for x in text.split(":")]
    except (KeyError, ValueError):
        numbers = []
    require(mark and numbers, f"--{option.name} takes NAME=NUMBER; got {item!r}.")
    return name.strip(), numbers if len(numbers) > 1 else numbers[0]
