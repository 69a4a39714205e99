"""The data of stan/fast/include/formula_coordinates.stan."""

from typing import Any

import numpy as np
from scipy import linalg

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.working_responses import SparseLevels
from spatialzoo.inference.reparameterisation.whitening import whitening_data


def formula_coordinates(
    dense: list[CoefficientBlock], others: list[CoefficientBlock], gram: Array, levels: SparseLevels
) -> dict[str, Any]:
    """Whiten the dense effects, with the coefficients integrated out; and say how those follow them.

    Args:
        dense: The priors on the dense effects, with the preliminary fit's scales.
        others: The same for the coefficients.
        gram: Of the working response, the dense effects' columns, and then the coefficients'.
        levels: The groupings that have many.
    """
    count = sum(block.shape.size for block in dense)
    given = slice(1 + count)
    later = slice(1 + count, None)
    prior = linalg.block_diag(*(block.precision / block.scale**2 for block in others))
    regression = linalg.solve(gram[later, later] + prior, gram[later, given], assume_a="sym")
    left = gram[given, given] - gram[given, later] @ regression
    whitening = whitening_data(dense, left[1:, 1:], left[0, 1:])
    return {
        "n_dense": count,
        "n_blocks": len(dense),
        "n_rotation": len(whitening["rotation"]),
        "n_coupling": len(whitening["coupling"]),
        "dense_size": np.array(whitening["block_size"], dtype=int),
        "dense_rotation": whitening["rotation"],
        "dense_coupling": whitening["coupling"],
        "dense_information": whitening["information"],
        "dense_score": whitening["score"],
        "n_coefficients": len(regression),
        "coefficient_mean": _as_line(regression),
        "level_precision": np.maximum(1 / levels.variance - levels.sd**-2, 0),
        "level_score": _as_line(levels.regression) / levels.variance[:, None],
    }


def given_dense_effects(gram: Array, dense: Array) -> tuple[Array, Array]:
    """The coefficients' information and score, from that `gram`, with the dense effects at these values."""
    later = slice(1 + len(dense), None)
    return gram[later, later], gram[later, : 1 + len(dense)] @ np.r_[1, -dense]


def _as_line(regression: Array) -> Array:
    """From what multiplies [1, −effects] to what multiplies [1, effects]."""
    return np.column_stack([regression[:, 0], -regression[:, 1:]])
