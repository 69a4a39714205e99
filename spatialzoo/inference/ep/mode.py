"""The hyperparameters' posterior mode, by Newton's method on differences of EP's evidence."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.base.workers import run_tasks
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.linear_posterior import Sites
from spatialzoo.inference.ep.propagation import SETTLED, Node, first_sites, log_density_near, propagate

_MOST_STEPS = 30
_NEAR_MODE = 0.15  # The gain in log density that a step promises.
_SMALL_GAIN = 5.0  # The same, for a step that may be the last.
_LARGE_GAIN = 30.0  # After such a step the mode is still far, and a rough curvature will do.
_LONGEST_STEP = 1.5  # In any coordinate.
_FIRST_DIFFERENCE = 0.15
_DIFFERENCE_IN_SDS = 0.5
_LEAST_CURVATURE = 0.25
_HALVINGS = 4
# Far from the mode, the sites need only settle to this share of the gain that is at stake.
_SHARE_OF_GAIN = 0.02


@dataclass(frozen=True)
class Mode:
    """The best `node`, the `curvature` of the negative log posterior there, and whether the search ended."""

    node: Node
    curvature: Array
    is_found: bool

    @property
    def axes(self) -> Array:
        """(coordinates, coordinates): a root of the covariance, with each column near its own axis."""
        return _axes(self.curvature)


def find_mode(model: LatentModel) -> Mode:
    """Search from the hyperparameters' own starting values."""
    start = model.hyperparameters.start
    rough = max(SETTLED, 1e-5 * model.sites)
    node = propagate(model, start, first_sites(model, start), rough if len(start) else SETTLED / 100)
    if not np.isfinite(node.log_density):
        raise FitError("The fit could not start: the effects' precision is singular. Check the priors.")
    curvature = np.eye(len(start))
    if not len(start):
        return Mode(node, curvature, True)

    differences = _FIRST_DIFFERENCE * np.eye(len(start))
    gain = np.inf
    for _ in range(_MOST_STEPS):
        derivatives = _derivatives(model, node, differences, is_rough=gain > _LARGE_GAIN)
        if derivatives is None:
            break
        gradient, curvature = derivatives
        step = np.linalg.solve(curvature, gradient)
        gain = gradient @ step / 2
        # Differences of a very different size from the sds say little of the curvature on their scale.
        sizes = np.linalg.eigvalsh(differences.T @ curvature @ differences)
        is_to_scale = sizes.max() < 4
        is_near = gain < _NEAR_MODE and is_to_scale
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        better = _along(model, node, step, max(SETTLED, _SHARE_OF_GAIN * min(gain, 1000)), is_near)
        # A short step that gains what it promised shows that the quadratic holds up to the mode.
        if better and gain < _SMALL_GAIN and is_to_scale:
            gained = better.log_density - node.log_density
            if abs(gained - gain) < _NEAR_MODE + 0.1 * gain:
                return Mode(better, curvature, True)
        if is_near or (better is None and is_to_scale):
            return Mode(better or node, curvature, bool(gain < 1))
        node = better or node
        differences = _axes(curvature) * _DIFFERENCE_IN_SDS
        differences *= np.minimum(1, 2 * _FIRST_DIFFERENCE / np.abs(differences).max(axis=0))
    return Mode(node, curvature, False)


def _along(model: LatentModel, node: Node, step: Array, settled: float, tries_once: bool) -> Node | None:
    """A node that is no worse, at this step or at a shorter one. A long step is tried beside its half."""
    together = 2 if np.abs(step).max() > _LONGEST_STEP / 2 else 1
    for halvings in range(0, 1 if tries_once else _HALVINGS, together):
        tasks = [
            (model, node.free + step / 2 ** (halvings + k), node.sites, settled) for k in range(together)
        ]
        best = max(run_tasks(propagate, tasks, light=model.is_light), key=lambda found: found.log_density)
        if best.log_density > node.log_density - node.change:
            return best
    return None


def _derivatives(
    model: LatentModel, node: Node, differences: Array, is_rough: bool
) -> tuple[Array, Array] | None:
    """The gradient, and the curvature made positive definite, by steps along the columns of `differences`.

    The evidence is stationary in the sites, so one sweep from the node's will do. None means that a step
    met a singular precision.
    """
    count = len(differences)
    unit = np.eye(count)
    pairs = list(combinations(range(count), 2))
    steps = np.array([np.zeros(count), *unit, *-unit, *(unit[i] + unit[j] for i, j in pairs)])
    points = node.free + steps @ differences.T
    if is_rough:
        tasks = [(model, point, node.sites, node.variance) for point in points]
        values = np.array(run_tasks(log_density_near, tasks, light=model.is_light))
    else:
        values = np.array(
            run_tasks(_after_one_sweep, [(model, x, node.sites) for x in points], light=model.is_light)
        )
    if not np.isfinite(values).all():
        return None
    ahead, behind, across = np.split(values[1:] - values[0], [count, 2 * count])
    hessian = np.diag(ahead + behind)
    for (i, j), both in zip(pairs, across, strict=True):
        hessian[i, j] = hessian[j, i] = both - ahead[i] - ahead[j]
    back = np.linalg.inv(differences)
    sizes, directions = np.linalg.eigh(back.T @ hessian @ back)
    curvature = (directions * np.maximum(np.abs(sizes), _LEAST_CURVATURE)) @ directions.T
    return back.T @ (ahead - behind) / 2, curvature


def _after_one_sweep(model: LatentModel, free: Array, sites: Sites) -> float:
    return propagate(model, free, sites, most_sweeps=1).log_density


def _axes(curvature: Array) -> Array:
    covariance = np.linalg.inv(curvature)
    sd = np.sqrt(covariance.diagonal())
    sizes, directions = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.asarray(sd[:, None] * (directions * np.sqrt(sizes)) @ directions.T)
