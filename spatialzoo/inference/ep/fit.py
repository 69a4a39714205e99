"""The whole method: the mode, the hyperparameters' posterior about it, and joint draws."""

import numpy as np
import xarray as xr

from spatialzoo.base import limits
from spatialzoo.base.arrays import Draws
from spatialzoo.base.errors import require
from spatialzoo.base.progress import progress_bar
from spatialzoo.inference.ep.cavities import cavities_at
from spatialzoo.inference.ep.draws import JointDraws, draw_jointly
from spatialzoo.inference.ep.hyperparameters import Hyperparameters
from spatialzoo.inference.ep.integration import Integral, integrate
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.mode import find_mode
from spatialzoo.inference.ep.skewness import shared_skewness
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.scaling import Scaling

_USE_NUTS = "Use --method nuts."


def check_suits_ep(predictor: LinearPredictor, title: str) -> None:
    """Refuse what is not one latent Gaussian model under a log-concave likelihood. `title` is the model's."""
    setup = predictor.setup
    require(
        setup.family.is_log_concave,
        f"--method ep needs a log-concave likelihood, and that of --family {setup.family.name} is not. "
        + _USE_NUTS,
    )
    require(
        not (predictor.units and predictor.units.rows_sum_rates),
        "--method ep needs a log-concave likelihood. A count that spans several finest units sums their "
        f"rates, so its likelihood is not. {_USE_NUTS}",
    )
    effects = [term.effects() for term in predictor.terms]
    require(
        all(each is not None for each in effects),
        f"--method ep needs terms with sparse precisions, which {title} does not have. {_USE_NUTS}",
    )
    hyperparameters = Hyperparameters.of(predictor.terms)
    limits.EP_HYPERPARAMETERS.check(len(hyperparameters))
    dense = [each for some in effects for each in some or [] if isinstance(each.design, np.ndarray)]
    limits.LATENT_ENTRIES.check(setup.rows * sum(each.size for each in dense))
    values, _ = hyperparameters.at(hyperparameters.start)
    mixtures = sum(len(np.array(each.precision(values).matrix, ndmin=3)) > 1 for each in dense)
    require(mixtures <= 1, f"--method ep takes a Givens prior on one level of a basis only. {_USE_NUTS}")


def fit_by_ep(model: LatentModel, scaling: Scaling, count: int, seed: int) -> tuple[Draws, xr.DataTree]:
    """Return `count` standardised draws, and a tree with their `sample_stats` and the rows' `cavities`."""
    limits.FACTOR_ENTRIES.check(model.pattern.factor_size)
    with progress_bar("Finding the hyperparameters' mode"):
        mode = find_mode(model)
    with progress_bar("Integrating over the hyperparameters") as show:
        integral = integrate(model, mode, seed, show)
    joint = draw_jointly(model, integral, count, seed)
    changes = np.array([node.change for node in integral.nodes])
    statistics = xr.Dataset(
        {
            "node": (("chain", "draw"), joint.nearest[None]),
            "site_change": (("chain", "draw"), changes[joint.nearest][None]),
        },
        {"chain": [0], "draw": np.arange(count)},
        {
            "nodes": len(integral.nodes),
            "hyperparameters": len(model.hyperparameters),
            "mode_found": int(mode.is_found),
            "last_round": integral.distance,
        }
        | shared_skewness(model, mode.node),
    )
    groups = {"sample_stats": statistics}
    if cavities := _cavities(model, integral, joint, scaling):
        groups["cavities"] = cavities
    return joint.draws, xr.DataTree.from_dict(groups)


def _cavities(
    model: LatentModel, integral: Integral, joint: JointDraws, scaling: Scaling
) -> xr.Dataset | None:
    """Those at each node, and the draws' weights on the nodes. With None, LOO goes as it does after NUTS."""
    at_nodes = [cavities_at(model, node) for node in integral.nodes]
    if not len(model.hyperparameters) or any(each is None for each in at_nodes):
        return None
    mean, log_sd = np.stack([x for x in at_nodes if x is not None], axis=1)[..., np.argsort(model.order)]
    return xr.Dataset(
        {
            "mean": (("node", "row"), scaling.restored(mean)),
            "log_sd": (("node", "row"), log_sd + np.log(scaling.y_sd)),
            "weight": (("draw", "node"), joint.node_weights),
        }
    )
