"""A Stan program and its data as files, for use without spatialzoo."""

import json
from pathlib import Path

import stanio

from spatialzoo.base.errors import require
from spatialzoo.engines.protocol import Problem
from spatialzoo.io.atomic import atomic_folder
from spatialzoo.io.store import visible_contents
from spatialzoo.model.scaling import Scaling
from spatialzoo.space.anisotropy import Anisotropy

EXPORT_FORMAT = 1


def write_problem(
    problem: Problem,
    scaling: Scaling,
    terms: list[str],
    anisotropy: Anisotropy,
    folder: Path,
    overwrite: bool,
) -> None:
    """Write NAME.stan, data.json, init.json and scaling.json to a folder, all or none.

    Args:
        problem: The program, with its data and its initial values.
        scaling: How the response and the covariates were standardised.
        terms: The names of the covariates' columns.
        anisotropy: What transformed the coordinates in the data.
        folder: Where to write.
        overwrite: Whether the folder may hold files already.
    """
    require(not folder.is_file(), f"{folder} is a file; a program is exported to a folder.")
    may_write = overwrite or not visible_contents(folder)
    require(may_write, f"{folder} is not empty. Choose another, or overwrite it.")
    covariates = []
    for name, mean, sd in zip(terms, scaling.x_mean.tolist(), scaling.x_sd.tolist(), strict=True):
        covariates.append({"name": name, "mean": mean, "sd": sd})
    standardisation: dict[str, object] = {
        "format": EXPORT_FORMAT,
        "response": {"mean": scaling.y_mean, "sd": scaling.y_sd},
        "anisotropy": vars(anisotropy),
        "covariates": covariates,
    }
    if scaling.y_unit != 1:
        standardisation["response_unit"] = scaling.y_unit
    if scaling.residualising is not None:
        standardisation["residualising"] = scaling.residualising.tolist()
    with atomic_folder(folder, "data.json") as draft:
        (draft / f"{problem.name}.stan").write_text(problem.source, encoding="utf-8")
        (draft / "scaling.json").write_text(json.dumps(standardisation, indent=1), encoding="utf-8")
        stanio.write_stan_json(str(draft / "init.json"), problem.start(None))
        stanio.write_stan_json(str(draft / "data.json"), problem.data)
