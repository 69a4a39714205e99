"""Cluster observations or a fit's latent field, and say how sure each boundary is."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialzoo.base.errors import FitWarning, require
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.known_variances import denoised
from spatialzoo.observations import Observations
from spatialzoo.partition.clustering import Clustering
from spatialzoo.partition.partition import Partition
from spatialzoo.posterior.fit import Fit


def cluster(
    source: Observations | Fit,
    clusters: int | str | Clustering | None = None,
    *,
    draws: int = 50,
    seed: int = 1,
) -> Partition:
    """Contiguous clusters, divided where the field changes fastest (Heaton et al. 2017, section 3).

    Args:
        source: Observations; or a fit, to cluster its posterior mean at its own rows.
        clusters: K; a rule such as "gap" or "elbow"; or a `Clustering` with every setting.
        draws: For a fit: this many posterior draws give the mean, and each is also clustered, for
            the result's `boundaries`.
        seed: For the fields that a rule compares the data with, and for the draws.
    """
    require(isinstance(source, Observations | Fit), "Clustering takes Observations, or one fit.")
    how = clusters if isinstance(clusters, Clustering) else Clustering(clusters)
    projection = source.schema.projection
    if isinstance(source, Observations):
        source.require_plain("Clustering")
        source.check_fittable(least_rows=4)
        for finding in source.findings:
            warnings.warn(finding, FitWarning, stacklevel=2)
        values = denoised(source.xy, source.y, source.errors[source.usable])
        found = how.partition(source.xy, values, source.x, seed)
        return replace(found, projection=projection, notes=[*source.notes, *found.notes])
    require(draws >= 2, "--draws must be at least 2.")
    require(not source.schema.placeless, "Clustering needs locations, and this fit has only a graph.")
    setup = source.setup
    xy, x = (setup.constants[name].values for name in ("xy", "covariates"))
    fields = source.linear_predictor.at_rows(source.some_draws(draws), seed)
    found = how.partition(xy, fields.mean(axis=0), x, seed)
    sites = how.sites(xy)
    tasks = [(sites, sites.average(how.field(values, x)), len(found.sizes)) for values in fields]
    labels = np.array(run_tasks(how.label_sites, tasks, "Clustering draws", light=len(sites.xy) < 2000))
    first, second = sites.edges.T
    separated = (labels[:, first] != labels[:, second]).mean(axis=0)
    boundaries = pd.DataFrame({"site": first, "neighbour": second, "probability": separated})
    notes = [*found.notes, *source.diagnostics.warnings]
    return replace(found, projection=projection, boundaries=boundaries, notes=notes)
