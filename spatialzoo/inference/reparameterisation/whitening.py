"""Coordinates in which the linear coefficients look like independent standard normals.

The coefficients come in blocks, each with one prior scale. Block by block, the transform follows
a Gaussian guess at the posterior *given the current scales*. So it is centred where the data are
strong and non-centred where they are weak, and no funnel forms. It is a change of variables with
its Jacobian: a poor guess slows the sampler, and never changes the posterior.
"""

from typing import Any

import numpy as np
from scipy import linalg

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, slices_of


def whitening_data(blocks: list[CoefficientBlock], information: Array, score: Array) -> dict[str, Any]:
    """The data of stan/fast/include/whitening_data.stan.

    Blocks are integrated out from the last to the first. What is left when a block's turn comes is
    its likelihood given the earlier blocks.
    """
    parts = []
    for block, at in reversed(list(zip(blocks, slices_of(blocks), strict=True))):
        before = slice(at.start)
        strength, rotation = linalg.eigh(information[at, at], block.precision)
        strength = np.maximum(strength, 0)
        coupling, own_pull = rotation.T @ information[at, before], rotation.T @ score[at]
        parts.append((rotation, coupling, strength, own_pull))
        gain = coupling.T / (strength + block.scale**-2)
        information = information[before, before] - gain @ coupling
        score = score[before] - gain @ own_pull
    names = "rotation", "coupling", "information", "score"
    return {
        "B": len(blocks),
        "block_size": [block.shape.size for block in blocks],
        **{name: flatten([part[i] for part in parts[::-1]]) for i, name in enumerate(names)},
    }
