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
    require(not folder.is_file(), f"{folder} is a file; a program is exported to a folder.")
    require(
        overwrite or not visible_contents(folder), f"{folder} is not empty. Choose another, or overwrite it."
    )
    standardisation = {
        "format": EXPORT_FORMAT,
        "response": {"mean": scaling.y_mean, "sd": scaling.y_sd},
        "anisotropy": vars(anisotropy),  # The places are in the plane that this maps to.
        "covariates": [
            {"name": name, "mean": mean, "sd": sd}
            for name, mean, sd in zip(terms, scaling.x_mean.tolist(), scaling.x_sd.tolist(), strict=True)
        ],
    }
    with atomic_folder(folder, "data.json") as draft:
        (draft / f"{problem.name}.stan").write_text(problem.source, encoding="utf-8")
        (draft / "scaling.json").write_text(json.dumps(standardisation, indent=1), encoding="utf-8")
        stanio.write_stan_json(str(draft / "init.json"), problem.start(None))
        stanio.write_stan_json(str(draft / "data.json"), problem.data)
