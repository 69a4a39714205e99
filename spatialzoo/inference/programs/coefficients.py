"""The linear coefficients of a model's terms, as the blocks that preliminary fits and whitening take."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.basis.priors import PriorShape
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.coefficients import HierarchicalCoefficients, SparseCoefficients
from spatialzoo.inference.programs.program import StanData
from spatialzoo.model.blocks import Blocks
from spatialzoo.model.data import ModelData
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.terms.fixed import FixedByCluster
from spatialzoo.terms.penalised import Penalised


def fixed_block(data: ModelData) -> CoefficientBlock:
    """The intercept and the slopes, whose prior scale is known."""
    return CoefficientBlock(PriorShape.identity(data.coefficients), data.priors.coefficients, fixed=True)


def level_blocks(penalised: Penalised | None) -> list[CoefficientBlock]:
    """One for each level of a basis."""
    if penalised is None:
        return []
    prior = penalised.scale_prior
    return [CoefficientBlock(shape, prior.scale, prior.inverse_gamma) for shape in penalised.basis.shapes]


def initial_scales(blocks: list[CoefficientBlock]) -> InitialValue:
    """Of these blocks' scales, once a preliminary fit has estimated them."""
    return InitialValue.positive([block.scale for block in blocks], [block.log_scale_sd for block in blocks])


@dataclass(frozen=True)
class BlockDesign:
    """Each block of rows' Z = [y, 1, X, H], and how the sampled coefficients θ reach its columns.

    θ is η, then each cluster's departure from the mean β, then that mean.

    Attributes:
        matrices: Each block's Z. It keeps only the basis functions that touch the block.
        levels: The coefficient blocks of η.
        spreads: Those of the departures: one for the intercept and each slope, if they differ by cluster.
        confounding: (intercept and slopes, functions), what orthogonalising takes out of the basis.
    """

    blocks: Blocks
    matrices: list[Array]
    linear: SparseCoefficients
    levels: list[CoefficientBlock]
    spreads: list[CoefficientBlock]
    confounding: Array

    @classmethod
    def build(cls, predictor: LinearPredictor, blocks: Blocks) -> "BlockDesign":
        """For the fixed and penalised terms of `predictor`, with the rows in these `blocks`."""
        data = predictor.data
        size = data.coefficients
        penalised = predictor.find(Penalised)
        by_cluster = predictor.find(FixedByCluster)
        functions = penalised.basis.size if penalised else 0
        confounding = penalised.basis.confounding if penalised else None
        if confounding is None:
            confounding = np.zeros((size, functions))
        copies = len(blocks) if by_cluster else 1
        spreads = []
        if by_cluster and not by_cluster.shared:
            shape = PriorShape.identity(len(blocks))
            spreads = [
                CoefficientBlock(shape, data.priors.spread, data.priors.spread_gamma) for _ in range(size)
            ]

        # From θ to the coefficients of all the columns, which are each copy of β and then η.
        to_copies = sparse.kron(sparse.eye_array(size), np.ones((copies, 1)), format="csr")
        departures = sparse.eye_array(size * copies, size * copies if spreads else 0)
        of_beta = sparse.hstack([-to_copies @ sparse.csr_array(confounding), departures, to_copies])
        expand = sparse.vstack([of_beta, sparse.eye_array(functions, of_beta.shape[1])], format="csr")

        matrices = []
        columns = []
        for k, rows in enumerate(blocks.rows):
            touching, basis = penalised.touching(rows) if penalised else (np.arange(0), data.design[rows, :0])
            matrices.append(np.column_stack([data.response[rows], data.design[rows], basis]))
            copy = k if by_cluster else 0
            columns.append(np.r_[np.arange(size) * copies + copy, size * copies + touching])
        levels = level_blocks(penalised)
        linear = SparseCoefficients([*levels, *spreads, fixed_block(data)], expand, columns)
        return cls(blocks, matrices, linear, levels, spreads, confounding)

    @property
    def hierarchy(self) -> HierarchicalCoefficients:
        """The same coefficients, in a model with no basis."""
        return HierarchicalCoefficients(self.spreads, self.blocks.data.priors.coefficients)

    def stan_data(self) -> StanData:
        """The sizes and indices of stan/fast/include/design_data.stan."""
        return {
            "K": len(self.matrices),
            "P": self.blocks.data.coefficients,
            "n": [len(matrix) for matrix in self.matrices],
            "n_columns": [matrix.shape[1] for matrix in self.matrices],
            "column": np.concatenate([np.r_[1, at + 2] for at in self.linear.columns]),
        }
