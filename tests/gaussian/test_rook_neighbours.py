"""Rook neighbours by shared vertices, against the length of each pair's overlay."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.space.adjacency import polygon_edges
from tests import made


def bricks():
    """No two rows share a vertex, and one brick has a hole that another fills."""
    row, column = np.indices((5, 5)).reshape(2, -1)
    shapes = shapely.box(column + row % 2 / 2, row, column + 1 + row % 2 / 2, row + 1)
    hole = shapely.box(0.3, 0.3, 0.6, 0.6)
    return np.array([shapes[0].difference(hole), *shapes[1:], hole])


@pytest.mark.parametrize(
    "make",
    [
        lambda: made.areas().geometry.values,
        bricks,
        lambda: gpd.read_file(sz.example("nc_sids")).geometry.values,
    ],
)
def test_rook_neighbours_share_a_length_of_border(make):
    shapes = np.asarray(make())
    lengths = shapely.length(shapely.intersection(shapes[:, None], shapes))
    expected = np.argwhere(np.triu(lengths > 0, 1))
    assert sorted(polygon_edges(shapes, "rook").tolist()) == expected.tolist()
