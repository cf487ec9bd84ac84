"""New rows that would collapse into a few cells, but for a continuous covariate or two.

What depends only on the cell is computed once for each, and a row keeps just its cell's code and
its own numbers. A census of millions then costs little more for having many factors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from crr._base.errors import DataError
from crr._data.formula.learning.learn import check_row_wise
from crr._data.formula.matrices.build import (
    Factors,
    Patterns,
    build_new,
    collapse,
    fill,
    guess_n_distinct,
)
from crr._data.formula.specification.formulas import Factor, Formulas, Product, RightSide
from crr._data.formula.syntax.expressions import columns_in
from crr._data.frames.columns import complete
from crr._data.frames.table import Table
from crr._numerics.bands import Band, Indicators
from crr._numerics.compact import Compact
from crr._numerics.matrices import Matrices, Part

_FEWEST_ROWS, _MOST_CELLS = 20_000, 2_000


def build_by_cell(formulas: Formulas, table: Table) -> Patterns:
    """What ``build_new`` gives, for formulas that each serve one occasion."""
    check_row_wise(formulas)
    names = _cell_columns(formulas, table)
    if names and (collapsed := collapse(table, names, [])) is not None:
        with suppress(DataError):  # The same fault is found below, with the true count of its rows.
            return _build(formulas, table, set(names), *collapsed)
    return build_new(formulas, table)


def _cell_columns(formulas: Formulas, table: Table) -> list[str]:
    """The columns that make the cells; none if the rows are better built in another way."""
    special = formulas.objects or formulas.varying or formulas.fieldwork.offset
    if special or formulas.has_behaviour or len(table) < _FEWEST_ROWS:
        return []
    counts = {n: guess_n_distinct(complete(table, n, "the formula")) for n in formulas.columns}
    sides = [side for *_, side in formulas.parts()]
    most = min(_MOST_CELLS, len(table) / max(len(side.column_names) for side in sides))
    names = sorted(counts, key=counts.__getitem__)
    while math.prod(counts[name] for name in names) > most:
        names.pop()
    others = (f for side in sides for f in side.factors if not _is_of_cell(f, set(names)))
    collapses = math.prod(counts.values()) <= len(table)
    return [] if collapses or any(factor.levels is not None for factor in others) else names


def _is_of_cell(factor: Factor, names: set[str]) -> bool:
    return set(columns_in(factor.code)) <= names


def _build(
    formulas: Formulas,
    table: Table,
    names: set[str],
    representatives: np.ndarray,
    codes: np.ndarray,
) -> Patterns:
    cells, rows = Factors(formulas, table.take(representatives)), Factors(formulas, table)
    indicators = Indicators(len(representatives), codes)
    centred: dict[tuple[Factor, ...], tuple[np.ndarray, np.ndarray]] = {}

    def columns(source: Factors, side: RightSide, product: Product) -> np.ndarray:
        out = np.empty((math.prod(product.widths), len(source.table)))
        values = {i: source.on(side.factors[i], 0, 0) for i in product.factors}
        fill(out, replace(side, products=(product,)), values)
        return out

    def compact(side: RightSide) -> Compact:
        width, start = len(side.column_names), 0
        shared, bands = np.zeros((len(representatives), width)), []
        for product in side.products:
            of_cell, of_row, positions = _split(
                product, lambda i: _is_of_cell(side.factors[i], names)
            )
            positions, start = positions + start, start + positions.size
            by_cell = columns(cells, side, of_cell).T
            if not of_row.factors:
                shared[:, positions[0]] = by_cell
                continue
            if (key := tuple(side.factors[i] for i in of_row.factors)) not in centred:
                # Sums of a covariate far from 0 would lose their digits.
                values = columns(rows, side, of_row)
                centres = values.mean(axis=1, keepdims=True)
                centred[key] = np.subtract(values, centres, out=values), centres
            values, centres = centred[key]
            shared[:, positions] = centres * by_cell[:, None]
            if not of_cell.factors:
                bands.append(Band(values, False, None, np.eye(width)[positions[:, 0]]))
                continue
            for covariate, i in zip(values, positions, strict=True):
                bands.append(Band(indicators, False, covariate[None], by_cell @ np.eye(width)[i]))
        return Compact((Band(indicators, False, None, shared), *bands), (1, width, len(table)))

    sides = {id(side): side for *_, side in formulas.parts()}
    built = {key: compact(side) for key, side in sides.items()}
    parts = tuple(
        Part(occasions, params, built[id(side)]) for occasions, params, side in formulas.parts()
    )
    held = rows.held | cells.held[codes] if cells.held.any() else rows.held
    y = np.zeros((len(formulas.occasions), len(table)), dtype=bool)
    return Patterns(Matrices(y, parts), None, int(np.count_nonzero(held)))


def _split(
    product: Product, is_of_cell: Callable[[int], bool]
) -> tuple[Product, Product, np.ndarray]:
    """The product of the cell's factors, that of the others, and where their columns multiply.

    The last is the position in the whole product, as the others' columns x the cell's.
    """
    factors, codings = product.factors, product.codings
    axes = [
        [axis for axis, i in enumerate(factors) if is_of_cell(i) == side] for side in (True, False)
    ]
    of_cell, of_row = (
        Product("", tuple(factors[axis] for axis in group), tuple(codings[axis] for axis in group))
        for group in axes
    )
    positions = np.arange(math.prod(product.widths)).reshape(product.widths, order="F")
    shape = math.prod(of_row.widths), math.prod(of_cell.widths)
    return of_cell, of_row, positions.transpose(axes[1] + axes[0]).reshape(shape, order="F")
