"""The model's matrices for the rows of a table, from the frozen formulas."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crr._base.errors import DataError, counted, listing, quoted
from crr._base.notes import warn
from crr._data.formula.evaluation.evaluate import Levels, Scope
from crr._data.formula.learning.learn import check_row_wise, plain_levels
from crr._data.formula.matrices.layout import Kind, Layout, saves_work
from crr._data.formula.specification.fieldwork import read_conditions
from crr._data.formula.specification.formulas import (
    CAUGHT_BEFORE,
    OCCASION,
    Factor,
    Formulas,
    RightSide,
)
from crr._data.formula.syntax.expressions import bare_column, columns_in
from crr._data.frames.columns import Values, complete, covariate
from crr._data.frames.table import Table
from crr._numerics.compact import Compact
from crr._numerics.groups import Groups
from crr._numerics.matrices import Matrices, Part
from crr._numerics.memory import room_for

_FEWEST_ROWS = 2_000
_PROBE_ROWS = 2_000
# Below this many numbers, dense columns are faster whatever they hold.
_FEWEST_CELLS = 200_000

# A right side, the occasions on which it differs, and its states of ``caught_before``.
_Side = tuple[RightSide, range, tuple[int, ...]]


@dataclass(frozen=True)
class Patterns:
    """Matrices with a column for each pattern, and each row's ``pattern``.

    ``pattern`` is None if every row is a pattern of its own. ``n_held`` counts the rows held at a
    spline's boundary: pass it to :func:`warn_of_held`.
    """

    matrices: Matrices
    pattern: np.ndarray | None
    n_held: int

    def codes(self) -> np.ndarray:
        """``pattern``, also where the rows and the patterns are one to one."""
        return self.by_row(np.arange(len(self.matrices)))

    def by_row(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Spread values whose last axis is the patterns over the rows, or over some of them."""
        if self.pattern is None:
            return values[..., rows]
        return values.take(self.pattern[rows], axis=-1)

    def by_pattern(self, values: np.ndarray) -> np.ndarray:
        """Add up the rows' values for each pattern."""
        if self.pattern is None:
            return np.ascontiguousarray(values)
        return Groups(self.pattern, len(self.matrices)).sum(values)


def build_new(formulas: Formulas, table: Table) -> Patterns:
    """Matrices for rows that were not in the fit, and have no captures."""
    check_row_wise(formulas)
    for name in formulas.columns:
        complete(table, name, "the formula")
    y = np.zeros((len(formulas.occasions), len(table)), dtype=bool)
    return build(formulas, table, y, new=True)


def build(formulas: Formulas, table: Table, y: np.ndarray, *, new: bool = False) -> Patterns:
    """Matrices for complete rows. Equal rows are collapsed when that saves work."""
    conditions = read_conditions(table, formulas.occasions, formulas.fieldwork, new=new)
    keys = [*y, *conditions.rows()]
    collapsed = collapse(table, formulas.columns, keys) if formulas.may_merge_rows else None
    if collapsed is not None:
        representatives, pattern = collapsed
        try:
            matrices, held = _matrices(formulas, table.take(representatives), y[:, representatives])
            matrices = replace(matrices, **conditions.take(representatives)._asdict())
            return Patterns(matrices, pattern, int(held[pattern].sum()) if held.any() else 0)
        except DataError:
            pass  # The same fault is found below, with the true count of its rows.
    matrices, held = _matrices(formulas, table, y)
    return Patterns(replace(matrices, **conditions._asdict()), None, int(held.sum()))


def warn_of_held(n_held: float, table: str) -> None:
    if n_held:
        warn(
            f"In {counted(n_held, 'row')} of {table} a covariate lies beyond its spline's outer "
            "knots, and is held at the nearest one. To extend the spline, give bs() a "
            "lower_bound and an upper_bound."
        )


def _matrices(formulas: Formulas, table: Table, y: np.ndarray) -> tuple[Matrices, np.ndarray]:
    sides = {}
    for occasions, _, side in formulas.parts():
        stop = occasions.stop if formulas.differs_by_occasion(side.reads) else occasions.start + 1
        states = (0, 1) if CAUGHT_BEFORE in side.reads else (0,)
        sides[id(side)] = (side, range(occasions.start, stop), states)
    factors, n_rows = Factors(formulas, table), len(table)
    cells = n_rows * sum(len(s.column_names) * len(t) * len(b) for s, t, b in sides.values())
    layouts = _layouts(factors, sides.values()) if cells >= _FEWEST_CELLS else None
    arrays: dict[int, list[np.ndarray | Compact]]
    if layouts is None:
        with room_for(cells):
            arrays = {
                key: [_dense(factors, side, occasions, state) for state in states]
                for key, (side, occasions, states) in sides.items()
            }
    else:
        cells = n_rows * sum(layouts[key].cost.cells * len(b) for key, (*_, b) in sides.items())
        with room_for(cells):
            arrays = {
                key: [
                    layouts[key].fill([factors.over(f, span, state) for f in side.factors], n_rows)
                    for state in states
                ]
                for key, (side, span, states) in sides.items()
            }
    parts = (
        Part(occasions, params, *arrays[id(side)]) for occasions, params, side in formulas.parts()
    )
    return Matrices(np.ascontiguousarray(y), tuple(parts)), factors.held


class Factors:
    """The factors' values on a table, kept because occasions and formulas may share them.

    ``held`` marks the rows that lay beyond a spline's outer knots.
    """

    def __init__(self, formulas: Formulas, table: Table) -> None:
        self.formulas, self.table = formulas, table
        self.held = np.zeros(len(table), dtype=bool)
        self._cache: dict[tuple[Factor, int, int], np.ndarray] = {}

    def kind(self, factor: Factor, occasions: range) -> Kind:
        """Whether the factor varies by unit, by occasion, or by both."""
        reads, varying = columns_in(factor.code), self.formulas.varying
        if len(occasions) == 1 or not self.formulas.differs_by_occasion(reads):
            return Kind.UNIT
        of_units = any(
            any(isinstance(entry, str) for entry in varying[name])
            if name in varying
            else name not in (OCCASION, CAUGHT_BEFORE)
            for name in reads
        )
        # The caller's own function may give the rows different values.
        unknown = self.formulas.objects and bare_column(factor.code) is None
        return Kind.TRIAL if of_units or unknown or not factor.row_wise else Kind.OCCASION

    def on(self, factor: Factor, occasion: int, state: int) -> np.ndarray:
        """The factor's values on one occasion, and in one state of ``caught_before``."""
        reads = columns_in(factor.code)
        when = self.formulas.differs_by_occasion(reads) and occasion
        key = (factor, when, CAUGHT_BEFORE in reads and state)
        if key not in self._cache:
            self._cache[key] = self._evaluate(factor, occasion, state)
        return self._cache[key]

    def over(self, factor: Factor, occasions: range, state: int) -> np.ndarray:
        """The factor's values along the units, the occasions or the trials, by its kind."""
        kind = self.kind(factor, occasions)
        if kind == Kind.UNIT:
            return self.on(factor, occasions.start, state)
        if kind == Kind.OCCASION and bare_column(factor.code) == OCCASION and factor.levels:
            codes = {level: code for code, level in enumerate(factor.levels)}
            if OCCASION not in self.formulas.varying:
                return np.array([codes[self.formulas.occasions[t]] for t in occasions])
        rows = slice(1 if kind == Kind.OCCASION else None)
        by_occasion = [self._evaluate(factor, t, state)[..., rows].copy() for t in occasions]
        return np.concatenate(by_occasion, axis=-1)

    def _evaluate(self, factor: Factor, occasion: int, state: int) -> np.ndarray:
        scope = self.formulas.scope(self.table, occasion, state, columns_in(factor.code))
        values = _values(factor, scope)
        self.held |= scope.held
        return values


def _layouts(factors: Factors, sides: Iterable[_Side]) -> dict[int, Layout] | None:
    """Compact layouts for all the right sides, if together they save work."""
    layouts = {
        id(side): Layout.of(
            side, [factors.kind(factor, span) for factor in side.factors], len(span)
        )
        for side, span, _ in sides
    }
    return layouts if saves_work(list(layouts.values())) else None


def _dense(factors: Factors, side: RightSide, occasions: range, state: int) -> np.ndarray:
    """Occasions x columns x rows."""
    array = np.empty((len(occasions), len(side.column_names), len(factors.table)))
    for slot, t in zip(array, occasions, strict=True) if len(factors.table) else ():
        fill(slot, side, [factors.on(factor, t, state) for factor in side.factors])
    return array


def _values(factor: Factor, scope: Scope) -> np.ndarray:
    """Numbers as columns x rows, or each row's position among the factor's levels."""
    value = scope.evaluate(factor.code, factor.name)
    table = scope.table
    if factor.levels is None:
        if not isinstance(value, Levels):
            return value
        if value.values.categories.dtype.kind in "biuf":
            return np.asarray(value.values, dtype=float)[None]
        scope.check_text(factor.code)
        raise DataError(f"{factor.name} was numeric in the fit, but holds text in {table.name}.")
    values = value.values if isinstance(value, Levels) else pd.Categorical(value[0])
    code_of = {level: code for code, level in enumerate(factor.levels)}
    levels = plain_levels(values.categories.tolist())
    codes = np.array([code_of.get(level, -1) for level in levels])[values.codes]
    if codes.min() < 0:
        counts = np.bincount(values.codes[codes < 0])
        unknown = [
            f"{quoted(levels[i])} ({counted(counts[i], 'row')})" for i in counts.nonzero()[0][:8]
        ]
        raise DataError(
            f"In {table.name}, {factor.name} has levels that the fit never saw: "
            f"{', '.join(unknown)}{' and more' if np.count_nonzero(counts) > 8 else ''}. It knows "
            f"{listing(factor.levels, 8)}. Check the spelling and dtype, or merge levels and refit."
        )
    return codes


def fill(
    out: np.ndarray, side: RightSide, values: Sequence[np.ndarray] | Mapping[int, np.ndarray]
) -> None:
    """Write the side's columns into ``out``. ``values`` has each factor's, by its position."""
    columns = iter(out)
    for product in side.products:
        for combination in itertools.product(*map(range, reversed(product.widths))):
            column = next(columns)
            multiplicands = (
                values[i][j] if isinstance(coding, int) else coding[:, j].take(values[i])
                for i, coding, j in zip(
                    product.factors, product.codings, combination[::-1], strict=True
                )
            )
            column[:] = next(multiplicands, 1.0)
            for multiplicand in multiplicands:
                column *= multiplicand


def collapse(
    table: Table, names: Sequence[str], y: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """A row for each distinct pattern, and each row's pattern; None if little would be saved."""
    n = len(table)
    if n < _FEWEST_ROWS:
        return None
    columns = [*(row for row in y if row.any()), *(covariate(table, name) for name in names)]
    if math.prod(guess_n_distinct(values) for values in columns) > n:
        return None
    coded = [_codes(values) for values in columns]
    size = math.prod(count for _, count in coded)
    if size > 4 * n:
        return None
    key = np.zeros(n, dtype=np.min_scalar_type(-size - 1))
    for codes, count in coded:
        key *= count
        key += codes
    representative = np.full(size, -1)
    key = key.astype(np.intp)
    representative[key] = np.arange(n)
    present = representative >= 0
    return representative[present], (np.cumsum(present) - 1).take(key)


def guess_n_distinct(values: Values) -> float:
    """A column's number of distinct values, judged from a sample; infinite if it has many."""
    if isinstance(values, pd.Categorical) or values.dtype == bool:
        return _codes(values)[1]
    count = len(pd.unique(values[:: len(values) // _PROBE_ROWS]))
    return count if count < _PROBE_ROWS / 4 else math.inf


def _codes(values: Values) -> tuple[np.ndarray, int]:
    """Codes from 0, or from -1 if a value is missing, and how many there can be."""
    if isinstance(values, pd.Categorical):
        return values.codes, len(values.categories) + int(values.codes.min() < 0)
    if values.dtype == bool:
        return values, 2
    codes, distinct = pd.factorize(values)
    return codes, len(distinct) + int(codes.min() < 0)
