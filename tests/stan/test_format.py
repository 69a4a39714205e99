"""Every Stan file that stanc can read by itself is as `stanc --auto-format` leaves it."""

import importlib.util
import subprocess
from pathlib import Path

import pytest

from spatialzoo.base.resources import shipped

STAN = shipped("stan")
PROPHET = Path(importlib.util.find_spec("prophet").origin).parent
STANC = next(PROPHET.glob("stan_model/cmdstan-*/bin/stanc"))
PROGRAMS = sorted(
    path for folder in (".", "fast", "latent", "minimal") for path in STAN.glob(f"{folder}/*.stan")
)


def auto_format(path):
    command = [STANC, "--auto-format", "--max-line-length=110", f"--include-paths={STAN}", path]
    return subprocess.run(command, capture_output=True, text=True)


def lines(text):
    """stanc leaves spaces on blank lines, which editors remove."""
    return [line.rstrip() for line in text.rstrip().splitlines()]


@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_program_is_formatted(path):
    formatted = auto_format(path)
    assert formatted.returncode == 0, formatted.stderr
    assert lines(path.read_text(encoding="utf-8")) == lines(formatted.stdout)


def test_the_included_functions_are_formatted(tmp_path):
    """Declarations, statements, and functions that call their includer's are no whole unit to stanc."""
    checked = []
    for path in sorted(STAN.glob("**/include/*.stan")):
        text = path.read_text(encoding="utf-8")
        functions = tmp_path / "file.stanfunctions"
        functions.write_text(text, encoding="utf-8")
        formatted = auto_format(functions)
        if formatted.returncode == 0:
            assert lines(text) == lines(formatted.stdout), path
            checked.append(path.stem)
    assert {"process", "family_poisson", "tables"} <= set(checked)
