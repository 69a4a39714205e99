"""Rasters and reports."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import spatialzoo as sz
from benchmarks.measure import command, timed
from benchmarks.points import simulated_field


def raster(cells, data, points=5000):
    """The job's peak memory is the prediction's: the fit needs less."""
    fit = sz.GP().fit(sz.Observations(simulated_field(points, np.random.default_rng(1)), "value"))
    with tempfile.TemporaryDirectory() as folder:
        return {
            "predict_seconds": timed(fit.predict, grid=np.sqrt(points / cells), out=Path(folder, "p.tif"))[1]
        }


def communes(data):
    covariates = "--rasters", data / "benin_covariates.tif"
    with tempfile.TemporaryDirectory() as folder:
        fit, page = Path(folder, "fit"), Path(folder, "communes.html")
        survey = "--response", "stunted", "--family", "binomial", "--trials", "examined"
        command("fit", data / "benin_stunting.csv", *survey, *covariates, "--model", "gp", "--out", fit)
        people = "--weights", data / "benin_population.tif", "--exceeds", 0.3
        command(
            "predict",
            fit,
            data / "benin_communes.gpkg",
            *covariates,
            *people,
            "--report",
            page,
            "--out",
            page.with_suffix(".gpkg"),
        )
        return {"megabytes": page.stat().st_size / 1e6}


def report(kind, covariates, data):
    fit = kind().fit(sz.Observations(sz.example("turnout"), "pc_turnout", covariates))
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(sz.write_report, fit, page := Path(folder, "report.html"))[1]
        return {"report_seconds": seconds, "megabytes": page.stat().st_size / 1e6}


JOBS = {
    "raster": {str(cells): partial(raster, cells) for cells in (10**5, 10**6, 10**7)},
    "dense-raster": {str(cells): partial(raster, cells, points=2000) for cells in (10**5, 10**6)},
    "communes": {"benin": communes},
    "report": {"gp": partial(report, sz.GP, ""), "cgp0": partial(report, sz.CGP0, "pc_college,pc_income")},
}
