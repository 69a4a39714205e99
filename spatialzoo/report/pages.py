"""Any result as one self-contained HTML file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spatialzoo.base.errors import InputError
from spatialzoo.base.progress import quietly
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.loo import loo_for_report
from spatialzoo.io.atomic import write_text
from spatialzoo.kriging.result import Kriged
from spatialzoo.partition.partition import Partition
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.stack import Stack
from spatialzoo.regions.result import Regionalization
from spatialzoo.report.kriging import kriged_page
from spatialzoo.report.models import Gallery, comparison_page
from spatialzoo.report.prediction import prediction_page
from spatialzoo.report.regions import partition_page, regions_page


def gallery_of(comparison: Comparison) -> Gallery | None:
    return Gallery(comparison.fits, comparison.loo, comparison.predictions) if comparison.fits else None


def page(result: object) -> str:
    match result:
        case Comparison():
            return comparison_page(result, gallery_of(result))
        case Fit():
            name, left_out = result.model.title, loo_for_report(result)
            return Gallery({name: result}, {name: left_out} if left_out else {}, {}).page_of(name)
        case Regionalization():
            return regions_page(result)
        case Kriged():
            return kriged_page(result)
        case Partition():
            return partition_page(result)
    raise InputError(f"There is no report for a {type(result).__name__}.")


def write_report(
    result: object,
    path: str | os.PathLike[str],
    *,
    predictions: Any = None,
    exceeds: float | None = None,
    coords: str | Sequence[str] | None = None,
    crs: str | None = None,
    by: str | Sequence[str] | None = None,
    kind: str = "average",
) -> None:
    """Write the HTML report of a fit, a comparison, a partition, a regionalization or a kriging.

    With `predictions`, the report is of what that fit's or stack's `predict` gave. Pass it the same
    `exceeds`, `coords`, `crs`, `by` and `kind`.
    """
    with quietly(False):
        if predictions is None:
            text = page(result)
        elif isinstance(result, Fit | Stack):
            text = prediction_page(result, predictions, exceeds, coords, crs, by, kind)
        else:
            raise InputError("A report of predictions needs the fit or the stack that made them.")
    write_text(Path(path), text)
