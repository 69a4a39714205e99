"""The columns of a formula's fixed effects."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.formula.expression import COLUMN, Expression
from spatialzoo.formula.formula import Formula, Product

# Each covariate's levels, or None for numbers.
Levels = Mapping[str, list[str] | None]


@dataclass(frozen=True)
class DesignColumn:
    """One column of a `product`.

    Attributes:
        levels: For each factor of the product: the level that it marks, or None if it is a number.
    """

    product: Product
    levels: tuple[str | None, ...]

    @property
    def name(self) -> str:
        """Such as "log(depth)", or "sex=male:age"."""
        pairs = zip(self.product.factors, self.levels, strict=True)
        return ":".join(x.label if level is None else f"{x.label}={level}" for x, level in pairs)

    @property
    def covariates(self) -> set[str]:
        """Those that it is made from."""
        return {name for factor in self.product.factors for name in factor.columns}

    def at(self, values: Mapping[str, Array]) -> Array:
        """(rows,), from each number by its name, and each level's indicator by "NAME=LEVEL"."""
        found = np.array(1.0)
        for factor, level in zip(self.product.factors, self.levels, strict=True):
            found = found * (factor.at(values) if level is None else values[f"{factor.value}={level}"])
        return found


def design_columns(formula: Formula, covariates: Levels) -> list[DesignColumn]:
    """The columns of every product, coded as R codes them.

    A class leaves out its first level wherever the rest of its product is a term too: in f*x, the term x is
    already the slope at the first level of f.
    """
    terms = {frozenset(), *(frozenset(product.factors) for product in formula.products)}
    columns = []
    for product in formula.products:
        choices: list[list[str | None]] = []
        are_all_levels = []
        for factor in product.factors:
            levels = covariates[str(factor.value)] if factor.kind == COLUMN else None
            is_covered = _rest(product, factor) in terms
            choices.append([None] if levels is None else [*(levels[1:] if is_covered else levels)])
            are_all_levels.append(levels is not None and not is_covered)
        found = [DesignColumn(product, levels) for levels in itertools.product(*choices)]
        # All the cells of some classes together would repeat the intercept.
        columns += found[1:] if all(are_all_levels) else found
    return columns


def _rest(product: Product, factor: Expression) -> frozenset[Expression]:
    return frozenset(product.factors) - {factor}


def residualising(columns: list[DesignColumn], centred: Array) -> Array | None:
    """(columns, columns), which takes from a power or an interaction its regression on the lower orders.

    `centred` is the design less its means, (rows, columns). It is None if there are no such terms.
    """
    is_lower = _lower_order(columns)
    if not is_lower.any():
        return None
    found = np.eye(len(columns))
    for column, lower in enumerate(is_lower.T):
        earlier = centred @ found[:, lower]  # These have been residualised, and so are well conditioned.
        sd = earlier.std(axis=0)
        sd[sd == 0] = 1
        slopes = np.linalg.lstsq(earlier / sd, centred[:, column], rcond=None)[0]
        found[:, column] -= found[:, lower] @ (slopes / sd)
    return found


def _lower_order(columns: list[DesignColumn]) -> Array:
    """(columns, columns): whether the first is an earlier term's, made from covariates of the second alone.

    So it is true of `x` and `x^2`, and of `sex` and `sex:age`.
    """
    covariates = [column.covariates for column in columns]
    found = np.zeros((len(columns), len(columns)), dtype=bool)
    for j, column in enumerate(columns):
        for i in range(j):
            found[i, j] = columns[i].product != column.product and covariates[i] <= covariates[j]
    return found
