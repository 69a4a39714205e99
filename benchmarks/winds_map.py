"""Draw the manual's picture of the winds' regions: python -m benchmarks.winds_map DATA."""

import sys
from pathlib import Path

import spatialzoo as sz
from benchmarks.presets import winds_job
from spatialzoo.draw.page import figure_of

PICTURE = Path(__file__).parents[1] / "docs/winds.png"


def draw(fit):
    regions = sz.regionalize(fit, range(280, 381))
    print(regions)
    mean, criterion, _ = regions.views()
    figure_of([mean, criterion]).savefig(PICTURE, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    model, layers, _ = winds_job({}, Path(sys.argv[1]))
    draw(model.fit(layers))
