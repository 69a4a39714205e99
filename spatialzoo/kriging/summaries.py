"""From a method's run on one set of targets to the columns of their results.

Each public function also returns what each areal source's parts give back, on the model's scale.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import Wanted
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.kriging import totals
from spatialzoo.kriging.layers import Layers
from spatialzoo.kriging.methods import Method
from spatialzoo.observations import Observations, suspects
from spatialzoo.space.places import is_point


def on_model_scale(
    data: Observations, layers: Layers, known: Field, how: Method, wanted: Wanted, transform: str | None
) -> tuple[pd.DataFrame, Array | None]:
    """Totals, or averages that are taken before any transform is inverted."""
    moved = how.run(data, layers, known)
    layout, points, means = known.layout, is_point(layers.targets), moved.means
    defined = np.asarray(~np.isnan(means).any(axis=1))  # A baseline leaves out a source with no estimate.
    share = layout.target_atoms @ defined
    size = np.ones(len(share))
    if layers.total:
        size = np.where(points, 1.0, layout.target_sums(layout.mass * defined))
    mean = layout.target_atoms @ np.nan_to_num(means) * (size / np.where(share > 0, share, 1))[:, None]
    mean += TRANSFORMS[transform].shift_keeping_mean(moved.white_noise)
    surface = _surface(layers, how, mean, moved.variances * size[:, None] ** 2)
    predictive = wanted.of(surface, transform)
    if layers.total and not (known.are_points or points.any() or how.is_baseline):
        summary = _totals(layers, known, means.mean(axis=1), predictive, how)
    else:
        summary = pd.DataFrame(predictive.summary(transform))
        if layers.total and (known.values >= 0).all():
            summary["lower"] = summary["lower"].clip(lower=0)
    summary[share == 0] = np.nan
    summary = _with_covered(summary, layers, known, defined)
    if known.are_points:
        return summary, None
    source_size = layout.source_sums(layout.mass) if layers.total else 1.0
    return summary, layout.source_atoms @ means.mean(axis=1) * source_size


def of_the_values(
    data: Observations,
    layers: Layers,
    known: Field,
    how: Method,
    wanted: Wanted,
    transform: str,
    with_nugget: bool,
) -> tuple[pd.DataFrame, Array | None]:
    """Averages that are taken after the transform is inverted."""
    link = TRANSFORMS[transform]
    if how.is_baseline:  # It has no model, so it needs no transform.
        plain = replace(known, values=link.inverse(known.values))
        summary, recovered = on_model_scale(
            data, layers, plain, how, Wanted.everywhere(len(layers.targets), False), None
        )
        return summary, None if recovered is None else link.forward(recovered)
    averages = how.averages(data, known, transform, with_nugget)
    centre = np.column_stack([average.centre for average in averages])
    variance = np.column_stack([average.variance for average in averages])
    surface = _surface(layers, how, np.nan_to_num(centre), np.nan_to_num(variance))
    summary = pd.DataFrame(wanted.of(surface, transform).summary(transform))
    summary[np.isnan(centre).any(axis=1)] = np.nan
    summary = _with_covered(summary, layers, known, np.ones(len(known.atom_x), dtype=bool))
    of_sources = [average.source_mean for average in averages if average.source_mean is not None]
    return summary, link.forward(np.mean(of_sources, axis=0)) if of_sources else None


def _surface(layers: Layers, how: Method, mean: Array, variance: Array) -> Mixture:
    nuggets = np.outer(is_point(layers.targets), [c.nugget for c in how.covariances] or [0.0])
    return Mixture.of_draws(mean, variance).with_nugget(nuggets)


def _with_covered(summary: pd.DataFrame, layers: Layers, known: Field, defined: Array) -> pd.DataFrame:
    """Adds the share of each target that has a result, and empties the rows that have none."""
    layout = known.layout
    if known.are_points:
        covered = (
            np.ones(layout.targets) if layout.unknown is None else 1 - layout.target_sums(layout.unknown)
        )
    elif is_point(layers.targets).all():
        covered = layout.target_atoms @ defined
    else:
        covered = layout.target_sums(layout.area * defined) / shapely.area(layers.targets)
    summary[covered == 0] = np.nan
    return summary.assign(covered=np.minimum(covered, 1).round(9))


def _totals(layers: Layers, known: Field, density: Array, kriged: Mixture, how: Method) -> pd.DataFrame:
    mean, sd = kriged.moments()
    variance, (least, most) = sd**2, np.outer([-np.inf, np.inf], np.ones(len(mean)))
    if (known.values >= 0).all():
        least, most = totals.bounds(known)
    if suspects.is_count(layers.values[known.observed]) and how.sill is None:
        variance = np.maximum(variance, totals.counting_variance(known, density))
    if (weight := layers.weight) and weight.source is not None and weight.target is not None:
        covered = np.minimum(known.layout.target_sums(known.layout.area) / shapely.area(layers.targets), 1)
        variance = variance + totals.disagreement_variance(known, mean, weight.target * covered)
    if how.keeps_totals(layers, known):
        variance = variance + totals.margin_variance(known, density)
    variance = variance + totals.unknown_weight_variance(known, density)
    summary = totals.summary(mean, variance, least, most)
    return totals.allowing_no_weight(summary, known, density, least, most)
