"""Over the fitted rows, or regions that tile them, predictions add up to about what was observed."""

import numpy as np

import spatialzoo as sz
from tests.laws.combinations import agree, box, law, layer, raster


@law
def test_the_fitted_rows(case, told, folder):
    rows = case.rows
    if case.is_count:
        found = case.predict(rows, by="all")
        assert found["count_lower"].item() <= rows["z"].sum() <= found["count_upper"].item()
    elif case.model == "linear" and case.terms and case.transform and len(rows) < 20:
        # With five coefficients from 16 rows, their uncertainty rightly raises a log-normal's mean by 12%.
        found = case.predict(rows, by="all")
        assert found["lower"].item() <= rows["z"].mean() <= found["upper"].item()
    else:
        found = case.predict(rows)
        agree(found["mean"].mean(), rows["z"].mean(), 0.2, rows["z"].std())


@law
def test_regions_that_tile_the_fitted_areas(case, told, folder):
    """They hold no covariates, and their borders cut through the areas."""
    fit, rows = case.fit, case.rows
    if case.support == "points" or fit.needs_covariates:
        return
    weight = rows["n"] if case.is_count else rows.area
    expected = np.average(case.predict(rows)["mean"], weights=weight)
    regions = layer([box(0, 0, 3.3, 8), box(3.3, 0, 8, 5), box(3.3, 5, 8, 8)])
    found = case.predict(regions, kind="total")
    scale = expected if case.is_count or case.transform else 1
    agree(found["mean"].sum() / found["weight"].sum(), expected, 0.01, scale)
    if case.is_count:
        agree(found["weight"].sum(), rows["n"].sum(), 1e-9)
        agree(found["mean"].sum(), rows["z"].sum(), 0.15)
    by_cage = sz.cage(fit, regions)
    agree(by_cage["mean"], found["mean"] / found["weight"], 0.01, scale)
    chosen = sz.regionalize(fit, 3, quiet=True).regions
    size = chosen["weight" if case.is_count else "area"]
    agree(np.average(chosen["mean"], weights=size), expected, 0.01, scale)
    mapped = fit.maps().predicted[1]
    agree(mapped, case.predict(fit.layers["units"][["geometry"]])["mean"], 1e-6, scale)


@law
def test_an_area_that_was_fitted_as_exact(case, told, folder):
    if case.family == "normal" and case.support in ("areas", "units") and case.fit.areas is not None:
        agree(case.predict(case.rows)["mean"], case.rows["z"], 0.01, case.rows["z"].std())


@law
def test_weights_add_up_to_the_rasters(case, told, folder):
    """On a grid that nests in neither the covariate's nor the polygons."""
    if case.fit.why_no_weights():
        return
    rng = np.random.default_rng(0)
    people = raster(rng.integers(0, 50, (3, 3)), "people", side=2.1, west=3.1, south=2.7)
    covariate = raster(rng.normal(size=(7, 7)), "w")
    zones = layer([box(3, 2.5, 4.3, 5), box(4.3, 2.5, 5.5, 5)])
    zones = case.new(zones).drop(columns="w") if case.fit.needs_covariates else zones
    found = case.predict(zones, weights=people, rasters=covariate)
    agree(found["weight"].sum(), float(people.sum()), 1e-6)
