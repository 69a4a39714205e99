"""Warnings about predictions, which tables, rasters and regions share."""

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural
from spatialzoo.base.progress import warn
from spatialzoo.formula.expression import COLUMN
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.pieces import Coverage
from spatialzoo.observations.schema import Schema
from spatialzoo.observations.signs import negative_predictions
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive


def tell_of_empty(asked: int, usable: int, answered: int, what: str = "row") -> None:
    """Warn of the targets that have no result, and say why.

    Of those `asked` for, the `usable` have a location and covariates, and the `answered` have a result.
    `what` is the word for one of them, such as "row" or "cell".
    """
    if asked > usable:
        warn(f"{plural(asked - usable, what)} left empty: a location or a covariate is missing.")
    if usable > answered:
        warn(f"{plural(usable - answered, what)} left empty: outside the fit's areas.")


def tell_of_strata(coverage: Coverage, what: str) -> None:
    """Warn of the targets that lack a stratum, or whose covariate was taken for their areas' average."""
    if count := int(coverage.lacks_strata.sum()):
        warn(
            f"Warning: in {plural(count, what)}, an area has no row for the stratum that is asked for, or "
            "has rows with a blank exposure or covariate. The result is that of the other rows."
        )
    if count := int(coverage.keeps_covariates.sum()):
        warn(
            f"In {plural(count, what)}, a covariate equals its average over the areas within, so those keep "
            "their own values. For a what-if at that value, predict at the areas, and sum them with --by."
        )


def tell_of_unused(bands: Bands, names: list[str], schema: Schema) -> None:
    """Warn of each raster that has no band with one of these `names`."""
    exposure = schema.formula and schema.formula.exposure
    for placed in bands.without_any_of(names):
        cause = "the fit has no such covariate."
        if exposure and exposure.kind != COLUMN and any(map(Bands([placed]).find, exposure.columns)):
            cause = (
                f"the fit's exposure is {exposure.label}. A raster's cells are summed only as they are, so "
                "fit with offset(log(NAME)), where NAME is the exposure itself."
            )
        warn(f"--rasters has no effect: {placed.raster.contents}, and {cause}")


def negative_results(
    fit: PosteriorPredictive, mean: Array, lower: Array, among: int | None = None
) -> list[str]:
    """Return a finding if the response is never negative and some predictions are, or else an empty list.

    `mean` and `lower` are (predictions,). If they are only some of the predictions, `among` counts all.
    """
    if fit.schema.scale:
        return []
    return negative_predictions(fit.setup["response"], mean, lower, fit.schema.response, among)
