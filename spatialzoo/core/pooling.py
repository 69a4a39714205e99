"""A polygon's average on the response's own scale, from joint draws at points within it."""

import numpy as np
import shapely

from spatialzoo.base.arrays import members_of
from spatialzoo.core.definition import Definition
from spatialzoo.core.scaling import Draws
from spatialzoo.core.setup import Setup
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.observations.cells import Cells

_CELLS_IN_MEMORY = 20_000


def pooled_surface(model: Definition, setup: Setup, draws: Draws, cells: Cells, scale: str | None) -> Mixture:
    """On the model's scale, with one value for each draw. `cells` lie in the plane of `setup.xy`.

    The average is taken after undoing the link or transform `scale`. Each polygon has the same seed, so
    that its result does not depend on the others.
    """
    link, errors = TRANSFORMS[scale], model.joint_errors(setup, draws)
    means = np.full((cells.count, len(draws["alpha"])), np.nan)
    members = members_of(cells.owner, cells.count)
    batch = np.cumsum([len(at) for at in members]) // _CELLS_IN_MEMORY
    for polygons in members_of(batch):
        if not len(polygons) or not len(rows := np.concatenate([members[k] for k in polygons])):
            continue
        surface, start = model.field_at(setup, draws, shapely.points(cells.xy[rows]), cells.x[rows]), 0
        for k in polygons:
            own, start = surface.rows(slice(start, start + len(members[k]))), start + len(members[k])
            known = np.isfinite(own.mean).all(axis=1)
            if len(at := members[k][known]):
                noise = errors(cells.xy[at], np.random.default_rng(0)) if own.sd[known].any() else 0
                values = link.inverse(own.mean[known] + own.sd[known] * noise)
                means[k] = np.average(values, axis=0, weights=cells.weight[at])
    return Mixture.of_draws(link.forward(link.inside(means)))
