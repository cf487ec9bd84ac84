"""The fitted probabilities of census records, and the number of people that each stands for.

    v = p_c p_d          the chance that a record is valid: data-defined and correct
    a = v / p_m          its factor

p_m, p_c and p_d are the chances of a match, of being correct and of being data-defined. Each is
logistic in its own covariates x, and q = 1 - p. A model that was not asked for has p = 1. After an
adjustment for sex ratios, a is multiplied by the multiplier of the record's cell.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container
from dataclasses import replace
from functools import reduce
from typing import TypeVar

import numpy as np

from crr._base.covariance import DenseOrSparse
from crr._base.errors import NotIdentifiedError
from crr._census.data.covariates import Covariates
from crr._census.data.records import Block, Records, sum_blocks, undetermined_error
from crr._census.method.logistic import Logit, chances, joined, undetermined
from crr._census.method.state import (
    CORRECT,
    DEFINED,
    FACTOR_MODELS,
    MATCH,
    CoverageFit,
    SexAdjustment,
    factor_models,
)
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.specification.formulas import Formulas
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions

_Result = TypeVar("_Result")


class Rates:
    """By pattern of ``block``. MATCH, CORRECT and DEFINED are the keys of ``x``, ``p`` and ``q``.

    A model that was not asked for is absent from ``x``. ``cell`` is each pattern's cell of the
    adjustment for sex ratios.
    """

    def __init__(
        self, block: Block, models: dict[str, Logit], sex: SexAdjustment | None, cell: np.ndarray
    ) -> None:
        self.block, self.cell = block, cell
        self.x: dict[int, Covariates] = {}
        for (name, model), part in zip(models.items(), block.patterns.matrices.parts, strict=True):
            self.x[FACTOR_MODELS.index(name)] = x = Covariates.of(part, model.basis)
            if (patterns := undetermined(x, model, divisor=name == "match")).any():
                raise undetermined_error(block, model.formulas, patterns)
        self.p, self.q = self._chances(np.concatenate([model.params for model in models.values()]))
        self.v = self.p[CORRECT] * self.p[DEFINED]
        self.a = self.v / self.p[MATCH] * (1.0 if sex is None else sex.multipliers[cell])

    def a_at(self, params: np.ndarray) -> np.ndarray:
        """The factors at other coefficients, before any adjustment."""
        (p_m, p_c, p_d), _ = self._chances(params)
        return p_c * p_d / p_m

    def p_c_at(self, params: np.ndarray) -> np.ndarray:
        p, _ = self._chances(params, wanted=[CORRECT])
        return p[CORRECT]

    def x_sums(self, Z: DenseOrSparse, *weights: np.ndarray | None) -> np.ndarray:
        """sum Z (weight_m x_m, weight_c x_c, weight_d x_d), as domains x coefficients.

        ``Z`` is domains x patterns. A weight of None is 0.
        """
        return np.hstack(
            [
                np.zeros((Z.shape[0], x.width)) if weight is None else x.sums(Z, weight)
                for x, weight in ((x, weights[model]) for model, x in self.x.items())
            ]
        )

    def _chances(
        self, params: np.ndarray, wanted: Container[int] = (MATCH, CORRECT, DEFINED)
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        p, q = ([np.broadcast_to(value, len(self.cell))] * 3 for value in (1.0, 0.0))
        start = 0
        for model, x in self.x.items():
            coefficients = params[start : (start := start + x.width)]
            if model in wanted:
                p[model], q[model] = chances(x.along(coefficients))
        return p, q


def sum_rates(
    census: Partitions[Records],
    models: dict[str, Logit],
    sex: SexAdjustment | None,
    function: Callable[[Rates], _Result],
) -> _Result:
    """Add up a function of the fitted rates over a census."""
    models = factor_models(models)

    def of_block(block: Block) -> _Result:
        cell = np.broadcast_to(0, len(block.patterns.matrices))
        if sex is not None:
            block, cell = _split_by_sex(block, sex)
        by_piece = (function(Rates(piece, models, sex, cell[at])) for piece, at in block.pieces())
        try:
            return reduce(operator.add, by_piece)
        except NotIdentifiedError:
            # The same fault is found again, and described from more records than a piece has.
            return function(Rates(block, models, sex, cell))

    return sum_blocks(census, _sharing_sides(joined(models)), of_block)


def _sharing_sides(formulas: Formulas) -> Formulas:
    """Models with the same right side, as is usual, get one array of covariates between them."""
    keys = [(side.factors, side.column_names) for side in formulas.sides]
    return replace(formulas, spans=tuple((1, keys.index(key)) for key in keys))


def _split_by_sex(block: Block, sex: SexAdjustment) -> tuple[Block, np.ndarray]:
    """Patterns that each lie in one cell of the adjustment, and those cells."""
    patterns, size = block.patterns, len(sex.multipliers)
    cells = np.asarray(sex.groups.cells(block.records.table).codes)
    if patterns.pattern is None:
        return block, cells
    keys, pattern = np.unique(patterns.pattern.astype(np.intp) * size + cells, return_inverse=True)
    split = Patterns(patterns.matrices.take(keys // size), pattern, patterns.n_held)
    return replace(block, patterns=split), keys % size


def factors_by_row(fit: CoverageFit, table: Table) -> np.ndarray:
    ones = np.broadcast_to(1.0, len(table))
    rows = Partitions[Records]([Records(table, ones, ones, Groups())])
    # Lists add up by being joined.
    return np.concatenate(
        sum_rates(rows, fit.models, fit.sex, lambda rates: [rates.block.patterns.by_row(rates.a)])
    )
