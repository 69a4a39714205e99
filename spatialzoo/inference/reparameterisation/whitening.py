"""Coordinates in which the linear coefficients look like independent standard normals.

The coefficients come in blocks, each with one prior scale. Block by block, the transform follows
a normal approximation to the posterior *given the current scales*. So it is centred where the data
are strong and non-centred where they are weak, and no funnel forms. It is a change of variables with
its Jacobian: a poor approximation slows the sampler, and never changes the posterior.
"""

from typing import Any

import numpy as np
from scipy import linalg

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, slices_of


def whitening_data(blocks: list[CoefficientBlock], information: Array, score: Array) -> dict[str, Any]:
    """Build the data of stan/fast/include/whitening_data.stan.

    Blocks are integrated out from the last to the first. What is left when a block's turn comes is
    its likelihood given the earlier blocks.

    Args:
        blocks: The priors on the coefficients θ, with the preliminary fit's scales.
        information: (coefficients, coefficients). The log likelihood is scoreᵀθ − θᵀ·information·θ / 2.
        score: (coefficients,).
    """
    rotations = []
    couplings = []
    informations = []
    scores = []
    for block, part in zip(blocks[::-1], slices_of(blocks)[::-1], strict=True):
        # In the rotated coordinates, the block's prior and its likelihood are both diagonal.
        earlier = slice(part.start)
        eigenvalues, rotation = linalg.eigh(information[part, part], block.precision)
        block_information = np.maximum(eigenvalues, 0)
        block_score = rotation.T @ score[part]
        coupling = rotation.T @ information[part, earlier]
        rotations.append(rotation)
        couplings.append(coupling)
        informations.append(block_information)
        scores.append(block_score)

        gain = coupling.T / (block_information + block.scale**-2)
        information = information[earlier, earlier] - gain @ coupling
        score = score[earlier] - gain @ block_score
    return {
        "B": len(blocks),
        "block_size": [block.shape.size for block in blocks],
        "rotation": flatten(rotations[::-1]),
        "coupling": flatten(couplings[::-1]),
        "information": flatten(informations[::-1]),
        "score": flatten(scores[::-1]),
    }
