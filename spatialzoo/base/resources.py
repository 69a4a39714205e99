"""Where the Stan programs, the example data and the per-user cache are."""

import os
from pathlib import Path

from spatialzoo.base.errors import require_choice

EXAMPLE_PREFIX = "example:"
EXAMPLES = {
    "turnout": "turnout_1980.csv",
    "ny8_tracts": "ny8_tracts.gpkg",
    "ny8_counties": "ny8_counties.gpkg",
    "nyc_neighborhoods": "nyc_neighborhoods.gpkg",
    "nyc_zip_areas": "nyc_zip_areas.gpkg",
    "scotland_lip": "scotland_lip.gpkg",
    "scotland_lip_edges": "scotland_lip_edges.csv",
    "nc_sids": "nc_sids.gpkg",
    "nyc_child_injuries": "nyc_child_injuries.gpkg",
    "loaloa": "loaloa.csv",
}


def shipped(folder: str) -> Path:
    """`stan` or `data`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def example(name: str) -> Path:
    """The path of a shipped data set.

    The names are `turnout`, `ny8_tracts`, `ny8_counties`, `nyc_neighborhoods`, `nyc_zip_areas`,
    `scotland_lip`, `scotland_lip_edges`, `nc_sids`, `nyc_child_injuries` and `loaloa`.

    >>> example("turnout").name
    'turnout_1980.csv'
    """
    require_choice("The example", name, EXAMPLES)
    return shipped("data") / EXAMPLES[name]


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("SPATIALZOO_CACHE") or platformdirs.user_cache_dir("spatialzoo"))
