"""A union's count is the sum of its parts' counts, and its mean is their weighted mean."""

import numpy as np
import pandas as pd

from tests.laws.combinations import agree, box, law, layer, raster, same, squares, tracts

# A polygon's points are not those of its parts, nor its cells' centres.
QUADRATURE = 0.02


def unit_of(case, expected):
    """The truth varies by about 1 on the model's scale, and so by about its own size under a link."""
    return np.abs(expected) if case.is_count or case.transform else 1.0


def one_place_each(case):
    """A regression on areas knows nothing within one, so its polygon is no set of cells."""
    return case.fit.fitted_to_areas and case.fit.areas is None


@law
def test_a_union_is_the_weighted_mean_of_its_parts(case, told, folder):
    parts = layer([box(0, 0, 3, 2.5), box(3, 0, 5, 2.5), box(0, 2.5, 5, 4)])
    people = raster(np.add.outer(np.arange(16), np.arange(16) ** 2) % 7 + 1, "people")
    new = case.new(pd.concat([parts, parts.dissolve()], ignore_index=True))
    found = case.predict(new, kind="total")
    agree(found["weight"][:3].sum(), found["weight"][3], 1e-6)
    agree(
        found["mean"][:3].sum(),
        found["mean"][3],
        QUADRATURE,
        unit_of(case, found["mean"][3] / found["weight"][3]) * found["weight"][3],
    )
    if case.fit.why_no_weights():
        assert case.refuses("takes no raster of --weights", new, weights=people)
        return
    found = case.predict(new, weights=people)
    union = np.average(found["mean"][:3], weights=found["weight"][:3])
    agree(union, found["mean"][3], QUADRATURE, unit_of(case, union))


@law
def test_a_polygon_agrees_with_its_own_cells(case, told, folder):
    cells = squares(8, west=2, south=2, side=2)
    new = case.new(layer([box(2, 2, 4, 4), *cells.centroid]))
    people = np.ones(len(cells))
    if case.is_count and case.support == "units":
        people = cells.set_geometry(cells.centroid).sjoin(tracts())["n"].sort_index()
    for of in [None] if case.is_count else [None, "surface"]:
        found = case.predict(new, of=of)["mean"]
        if not one_place_each(case):
            agree(found[0], np.average(found[1:], weights=people), 2 * QUADRATURE, unit_of(case, found[0]))


@law
def test_a_group_is_the_sum_of_its_rows(case, told, folder):
    rows = case.rows
    if case.model == "block_gp":
        assert case.refuses("takes no --by", rows, by="half")
        return
    each = case.predict(rows)
    found = case.predict(rows, by="half", kind="total").set_index("half")
    if case.is_count:
        agree(found["count_mean"], each.groupby("half")["count_mean"].sum(), 1e-3)
        agree(found["mean"], found["count_mean"], 1e-9)
    else:
        weighted = case.predict(rows, by="half", weights="n").set_index("half")
        expected = (each["mean"] * each["n"]).groupby(each["half"]).sum() / each.groupby("half")["n"].sum()
        agree(weighted["mean"], expected, 1e-3, unit_of(case, expected))
    assert ((found["lower"] < found["mean"]) & (found["mean"] < found["upper"])).all()


@law
def test_a_group_of_polygons_is_their_union(case, told, folder):
    """Its interval too. So a closed form gives what the four steps give."""
    if case.model == "block_gp" or one_place_each(case):
        return
    parts = case.new(squares(2, west=1, south=1, side=4).assign(region="a"))
    same(case.predict(parts, by="region"), case.predict(parts.dissolve()), simulated=0.2)


@law
def test_a_region_is_the_sum_of_its_strata(case, told, folder):
    if case.support != "strata" or case.fit.areas is None or case.model == "block_gp":
        return
    rows = case.predict(case.rows)
    weight = rows["n"] if case.is_count else rows.area
    for keys in (["half"], ["half", "age"]):
        regions = case.rows[[*keys, "n", "geometry"]].dissolve(keys, aggfunc="sum").reset_index()
        by = [rows[key] for key in keys]
        expected = (rows["mean"] * weight).groupby(by).sum() / weight.groupby(by).sum()
        agree(case.predict(regions)["mean"], expected, 1e-3, unit_of(case, expected))


@law
def test_a_cells_count_is_that_of_all_its_people(case, told, folder):
    if not case.is_count:
        return
    people = raster(np.random.default_rng(0).integers(0, 9, (40, 40)), "n")
    others = [raster(np.ones((3, 3)), "v")] if case.terms else []
    if case.support == "strata" and case.fit.needs_covariates:
        return  # A raster holds no text.
    found = case.predict(raster(np.zeros((4, 4)), "w"), rasters=[people, *others])
    blocks = people.coarsen(x=10, y=10).sum()
    agree((found["count_mean"] / found["mean"]).sortby("y").values, blocks.values, 1e-6)
