"""The fitted probabilities of census records, and the people that each stands for."""

from __future__ import annotations

import operator
from collections.abc import Callable, Container
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from crr._base.errors import NotIdentifiedError
from crr._census.data.covariates import Covariates
from crr._census.data.ranges import name_rows
from crr._census.data.records import Block, Records, Sums, sum_blocks
from crr._census.method.logistic import Logit, chances, joined, undetermined
from crr._census.method.state import FACTOR_MODELS, SexAdjustment, factor_models
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.specification.formulas import Formulas
from crr._numerics.partitions import Partitions


class Rates:
    """By unit of ``block``: the covariates ``x``, and ``p`` and ``q`` = 1 - p, of FACTOR_MODELS.

    A model that was not asked for has no covariates, and a probability of 1. ``valid`` is the
    chance that a record is data-defined and correct, and ``factor`` the people it stands for.
    ``cell`` is each unit's cell of the adjustment for sex ratios.
    """

    def __init__(
        self, block: Block, models: dict[str, Logit], sex: SexAdjustment | None, cell: np.ndarray
    ) -> None:
        self.block, self.cell = block, cell
        self.x: dict[int, Covariates] = {}
        for (name, model), part in zip(models.items(), block.patterns.matrices.parts, strict=True):
            self.x[FACTOR_MODELS.index(name)] = x = Covariates.of(part, model.basis)
            _check_determined(block, model, x, divisor=name == "match")
        self.p, self.q = self._chances(np.concatenate([each.params for each in models.values()]))
        self.valid = self.p[1] * self.p[2]
        self.factor = self.valid / self.p[0] * (1.0 if sex is None else sex.multipliers[cell])

    def factor_at(self, params: np.ndarray) -> np.ndarray:
        """``factor`` at other coefficients, before any adjustment."""
        p, _ = self._chances(params)
        return p[1] * p[2] / p[0]

    def correct_at(self, params: np.ndarray) -> np.ndarray:
        """The chance that a data-defined record is correct, at other coefficients."""
        return self._chances(params, [1])[0][1]

    def sums(self, totals: Any, *weights: np.ndarray | None) -> np.ndarray:
        """Each model's covariates times its weights, summed as domains x coefficients."""
        return np.hstack(
            [
                np.zeros((totals.shape[0], x.width)) if each is None else x.sums(totals, each)
                for x, each in ((x, weights[at]) for at, x in self.x.items())
            ]
        )

    def _chances(
        self, params: np.ndarray, wanted: Container[int] = range(3)
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        p, q = ([np.broadcast_to(each, len(self.cell))] * 3 for each in (1.0, 0.0))
        start = 0
        for at, x in self.x.items():
            own = params[start : (start := start + x.width)]
            if at in wanted:
                p[at], q[at] = chances(x.along(own))
        return p, q


def sum_rates(
    census: Partitions[Records],
    models: dict[str, Logit],
    sex: SexAdjustment | None,
    function: Callable[[Rates], Sums],
) -> Sums:
    """Add up a function of the fitted rates over a census."""
    models = factor_models(models)

    def of_block(block: Block) -> Sums:
        cell = np.broadcast_to(0, len(block.patterns.matrices))
        if sex is not None:
            block, cell = _split_by_sex(block, sex)
        each = (function(Rates(piece, models, sex, cell[at])) for piece, at in block.pieces())
        try:
            return reduce(operator.add, each)
        except NotIdentifiedError:
            # The same fault is found again, and described from more records than a piece has.
            return function(Rates(block, models, sex, cell))

    return sum_blocks(census, _sharing_sides(joined(models)), of_block)


def _sharing_sides(formulas: Formulas) -> Formulas:
    """Models with the same right side, as is usual, get one array of covariates between them."""
    keys = [(side.factors, side.column_names) for side in formulas.sides]
    return replace(formulas, spans=tuple((1, keys.index(key)) for key in keys))


def _split_by_sex(block: Block, sex: SexAdjustment) -> tuple[Block, np.ndarray]:
    """Units that each lie in one cell of the adjustment, and those cells."""
    patterns, size = block.patterns, len(sex.multipliers)
    cells = np.asarray(sex.groups.cells(block.records.table).codes)
    if patterns.pattern is None:
        return block, cells
    keys, pattern = np.unique(patterns.pattern.astype(np.intp) * size + cells, return_inverse=True)
    split = Patterns(patterns.matrices.take(keys // size), pattern, patterns.n_held)
    return replace(block, patterns=split), keys % size


def _check_determined(block: Block, model: Logit, x: Covariates, divisor: bool) -> None:
    if (bad := undetermined(x, model, divisor)).any():
        place = name_rows(block.records.table, model.formulas.columns, block.patterns.by_row(bad))
        raise NotIdentifiedError(
            f"The sample does not determine {model.formulas.written[0]!r} for the census "
            f"records{place}: a covariate separates its statuses perfectly. Simplify the model."
        )
