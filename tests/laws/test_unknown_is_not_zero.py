"""What lies beyond a raster, under a mask or in a blank cell widens or empties the answer."""

import numpy as np
import pytest

from tests.laws.combinations import box, law, layer, raster


@law
def test_weights_that_end_inside_a_polygon_or_are_masked(case, told, folder):
    if case.fit.why_no_weights():
        return
    people = np.arange(1.0, 13).reshape(4, 3)  # Cells of 1 km, from 2 to 5 km east and 2 to 6 km north.
    people[0, 0] = np.nan
    new = case.new(layer([box(4, 4, 6, 5), box(2, 2, 3, 6), box(3, 3, 4, 4), box(5, 2, 6, 3)]))
    found = case.predict(new, weights=raster(people, "people", side=4, west=2, south=2), kind="total")
    assert found["covered"].tolist() == pytest.approx([0.5, 0.75, 1, 0])
    assert found["mean"].notna().tolist() == [False, False, True, False]
    assert "In 2 polygons, the rasters lack data" in told()


@law
def test_a_row_that_cannot_be_predicted_is_not_summed_as_zero(case, told, folder):
    if case.model == "block_gp":
        return
    rows = case.rows.copy()
    lost = rows.index[rows["half"] == "west"][0]
    rows.loc[lost, "geometry"] = None
    found = case.predict(rows, by="half", kind="total").set_index("half")
    assert found["mean"].notna().to_dict() == {"east": True, "west": False}
    assert found["covered"]["west"] < 1 == found["covered"]["east"]
    assert "1 group left without totals" in told()
