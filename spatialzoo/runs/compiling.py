"""`spatialzoo compile`: CmdStan's executables, before there are data.

A program depends on the model, its settings and the family, and not on the rows. So each model
makes its problem from a few simulated rows, by the steps that a fit takes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.errors import InputError, plural, require, require_choice
from spatialzoo.base.progress import say
from spatialzoo.base.resources import cache_folder
from spatialzoo.base.workers import alone
from spatialzoo.engines import cmdstan_home
from spatialzoo.engines.cmdstan_build import compile_all
from spatialzoo.engines.protocol import Problem
from spatialzoo.families.named import FAMILIES
from spatialzoo.io.table import Reading
from spatialzoo.models.linear import Linear
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations
from spatialzoo.runs import build
from spatialzoo.runs.settings import Settings
from spatialzoo.zoo import MODELS

_SIDE = 6


def compile_models(names: Sequence[str], settings: Settings) -> str:
    """Returns the summary for the terminal."""
    if fault := cmdstan_home.why_unusable():
        raise InputError(fault)
    say("Finding the programs ...")
    problems = problems_of(names, settings)
    new = len(compile_all(problems))
    ready = plural(len({problem.source for problem in problems}), "program")
    models = ", ".join(dict.fromkeys(problem.name for problem in problems))
    return f"Ready for {models}: {ready}, {new} newly compiled, in {cache_folder()}"


def problems_of(names: Sequence[str], settings: Settings) -> list[Problem]:
    """A problem for each program that these models may run. With no names, of all that take the family."""
    family = settings["family"] or "normal"
    require_choice("--family", family, FAMILIES)
    problems = []
    for model in build.models(settings, names or _all_names(settings)).values():
        try:
            with alone():
                problems += _problems(model, family, bool(settings["censored"]))
        except InputError:
            if names:
                raise
    require(problems, "No model takes these settings.")
    return problems


def _all_names(settings: Settings) -> list[str]:
    """`compare` fits the Bradley model under each prior."""
    return [*MODELS] if settings["prior"] else [*MODELS, *build.AREAL_MODELS]


def _problems(model: Model, family: str, censored: bool) -> list[Problem]:
    areas = _areas()
    points = areas.set_geometry(areas.centroid)
    if isinstance(model, Linear):  # It has one program with random effects, and one without.
        twice = pd.concat([points, points.assign(y=points["y"] + 1)], ignore_index=True)
        data = _observed(twice, family, censored)
        return [_problem(replace(model, place_effects=each), data) for each in (False, True)]
    try:
        return [_problem(model, _observed(areas, family, censored))]
    except InputError:
        return [_problem(model, _observed(points, family, censored))]


def _problem(model: Model, data: Observations) -> Problem:
    return model.problem(model.checked_setup(data, seed=1))


def _areas() -> gpd.GeoDataFrame:
    """Squares, with a response `y` that every family takes, out of `n`."""
    i, j = np.indices((_SIDE, _SIDE)).reshape(2, -1)
    y = np.random.default_rng(0).poisson(20 + 3 * i + 2 * j)
    return gpd.GeoDataFrame({"y": y, "n": 100}, geometry=shapely.box(i, j, i + 1, j + 1))


def _observed(frame: gpd.GeoDataFrame, family: str, censored: bool) -> Observations:
    setting = FAMILIES[family].size_setting
    size: dict[str, Any] = {setting: "n"} if setting else {}
    if censored:
        frame = frame.assign(y=frame["y"].astype(str).mask(frame["y"] <= 25, "<=5"))
    return Observations(frame, "y", family=family, reading=Reading(coded="censor"), **size)
