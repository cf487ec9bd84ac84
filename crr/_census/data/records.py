"""A census file, read a block of records at a time so that only sums by domain are kept."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

from crr._base.arguments import Column, Columns, Frame, check_by_name
from crr._base.covariance import DenseOrSparse
from crr._base.errors import DataError, NotIdentifiedError, counted, listing, quoted
from crr._census.data.places import name_rows
from crr._data.formula.evaluation.evaluate import Levels
from crr._data.formula.evaluation.quantity import quantity
from crr._data.formula.learning.learn import plain_levels
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.matrices.cells import build_by_cell
from crr._data.formula.specification.formulas import Formulas, Level
from crr._data.frames import columns
from crr._data.frames.domains import merge_labels, read_domains, renumber
from crr._data.frames.table import Table, read_partitions
from crr._numerics.groups import Groups, stored, times
from crr._numerics.partitions import Partitions

_BLOCK_ROWS = 500_000
# The fewest patterns in a piece, and how many it takes to repay a row of sums by domain.
_PIECE, _PER_DOMAIN = 2**16, 16
# A file with less than this share of the records that the sample implies is a part of the census.
LEAST_WHOLE_SHARE = 0.75

_Sums = TypeVar("_Sums", bound="Additive")
_Result = TypeVar("_Result")
# The position of a formula, that of a factor in it, and a level of the factor.
_PlacedLevel = tuple[int, int, Level]


class Additive:
    """A dataclass of sums, which add up member by member over blocks and partitions.

    A member that is None does not apply, and adds nothing.
    """

    def __add__(self: _Sums, other: _Sums) -> _Sums:
        added = dict(vars(self))
        for name, value in vars(other).items():
            if value is not None:
                added[name] = value if added[name] is None else added[name] + value
        return type(self)(**added)


@dataclass(frozen=True)
class Records:
    """Census rows: how many records each stands for, its value to total and its domain.

    ``defined`` says which of them are data-defined, where a sum needs to know.
    """

    table: Table
    freq: np.ndarray
    z: np.ndarray
    domains: Groups
    defined: np.ndarray | None = None

    def take(self, rows: slice) -> Records:
        if rows.start == 0 and rows.stop >= len(self.table):
            return self
        codes = None if self.domains.codes is None else self.domains.codes[rows]
        defined = None if self.defined is None else self.defined[rows]
        domains = Groups(codes, self.domains.count)
        return Records(self.table.take(rows), self.freq[rows], self.z[rows], domains, defined)


@dataclass(frozen=True)
class Census:
    """``data`` is a table or a Dask frame. ``role`` is the argument that gave ``counts``."""

    data: Any  # Dask's frames have no types
    counts: Column | None
    role: str

    @classmethod
    def read(cls, data: Frame, counts: Column | None, role: str) -> Census:
        tables, _ = read_partitions(data, "census")
        if tables.lazy:
            check_by_name(counts, role)
            return cls(cast(Any, data).copy(), counts, role)
        table = tables.pieces[0]
        if not isinstance(counts, str | None):
            counts = np.array(columns.frequencies(table, counts, role))
        check_has_records(columns.frequencies(table, counts, role).sum())
        return cls(table, counts, role)

    @property
    def lazy(self) -> bool:
        return not isinstance(self.data, Table)

    @property
    def columns(self) -> list[Hashable]:
        return list((self.data if self.lazy else self.data.frame).columns)

    @cached_property
    def _tables(self) -> Partitions[Table]:
        """Kept, so that a Dask frame is always checked against its first pass."""
        return read_partitions(self.data, "census")[0] if self.lazy else Partitions([self.data])

    def records(self) -> Partitions[Records]:
        """The rows that stand for at least one record, in a single domain."""
        counts, role = self.counts, self.role
        tables = self._tables

        def read(table: Table) -> Records:
            freq = columns.frequencies(table, counts, role)
            if counts is not None:
                table, freq = table.where(freq > 0), freq[freq > 0]
            return Records(table, freq, np.broadcast_to(1.0, len(table)), Groups())

        return tables.map(read)

    def measure(
        self, z: Column | None, by: Columns | None
    ) -> tuple[Partitions[Records], pd.Index | None]:
        """Read ``z`` and ``by``, and number the domains alike in every partition."""
        if self.lazy:
            check_by_name(z, "z")
            check_by_name(by, "by")
        labelled = self.records().map(lambda rows: (rows, *read_domains(rows.table, by)))
        index = None
        if by is not None:
            labels = labelled.collect(lambda piece: piece[2])
            index = merge_labels([some for some in labels if some is not None])

        def read(piece: tuple[Records, Groups, pd.Index | None]) -> Records:
            rows, domains, labels = piece
            domains = renumber(domains, labels, index)
            return Records(rows.table, rows.freq, quantity(rows.table, z, freq=rows.freq), domains)

        return labelled.map(read), index


@dataclass(frozen=True)
class Block:
    """Some records and their covariates. Equal rows share one of the ``patterns``."""

    records: Records
    patterns: Patterns

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of records with each pattern."""
        return self.patterns.by_pattern(self.records.freq)

    @cached_property
    def totals(self) -> DenseOrSparse:
        """Sums of z, as domains x patterns."""
        return self._cells(times(self.records.freq, self.records.z))

    @cached_property
    def squares(self) -> DenseOrSparse:
        """Sums of z squared, as domains x patterns."""
        z = self.records.z
        return self.totals if (stored(z) == 1).all() else self._cells(self.records.freq * z**2)

    def pieces(self) -> Iterator[tuple[Block, slice]]:
        """Runs of patterns short enough for the processor's cache, if no two records share one."""
        patterns, matrices = self.patterns, self.patterns.matrices
        fewest = max(_PIECE, _PER_DOMAIN * self.records.domains.count)
        slices = matrices.block_slices(sums_only=True, fewest=fewest)
        if patterns.pattern is not None or len(slices) == 1:
            yield self, slice(None)
            return
        for at in slices:
            some = Patterns(matrices.take(at), None, 0 if at.start else patterns.n_held)
            yield Block(self.records.take(at), some), at

    def _cells(self, values: np.ndarray) -> DenseOrSparse:
        domains, pattern = self.records.domains, self.patterns.pattern
        size = len(self.patterns.matrices)
        if domains.codes is None:
            return self.patterns.by_pattern(values)[None]
        if pattern is None:
            entries = np.ascontiguousarray(values), domains.codes, np.arange(size + 1)
            return sparse.csc_array(entries, (domains.count, size))
        if size * domains.count <= len(values):
            keys = domains.codes.astype(np.intp) * size + pattern
            return np.bincount(keys, values, size * domains.count).reshape(-1, size)
        return Groups(pattern, size).cross(domains, values).T


def check_has_records(count: float) -> None:
    if not count:
        raise DataError("census has no records. Give a row for each, or a table of counts.")


def undetermined_error(
    block: Block, formulas: Formulas, patterns: np.ndarray
) -> NotIdentifiedError:
    """Refuse the marked patterns, for which a fitted model has no probability."""
    place = name_rows(block.records.table, formulas.columns, block.patterns.by_row(patterns))
    return NotIdentifiedError(
        f"The sample does not determine {formulas.written[0]!r} for the census "
        f"records{place}: a covariate separates its statuses perfectly. Simplify the model."
    )


def blocks(records: Records, formulas: Formulas) -> Iterator[Block]:
    """At least one block, even of no records."""
    # Checked and converted in one piece, so that a message counts every row at fault.
    for name in formulas.columns:
        columns.complete(records.table, name, "the formula")
    for start in range(0, max(len(records.table), 1), _BLOCK_ROWS):
        some = records.take(slice(start, start + _BLOCK_ROWS))
        yield Block(some, build_by_cell(formulas, some.table))


def sum_blocks(
    census: Partitions[Records], formulas: Formulas, function: Callable[[Block], _Result]
) -> _Result:
    """The sum of ``function`` over every block of the census."""
    try:
        return census.sum(
            lambda records: reduce(operator.add, map(function, blocks(records, formulas)))
        )
    except DataError:
        # A block knows only its own rows, and not how many records they stand for.
        _refuse_new_levels(census.sum(lambda records: _new_levels(records, formulas)), formulas)
        raise


def _new_levels(records: Records, formulas: Formulas) -> Counter[_PlacedLevel]:
    """The records at each level that is new to a formula's factor."""
    new_levels: Counter[_PlacedLevel] = Counter()
    for name in formulas.columns:
        columns.complete(records.table, name, "the formula")
    for part, (occasions, _, side) in enumerate(formulas.parts() if len(records.table) else ()):
        for at, factor in enumerate(side.factors):
            if factor.levels is None:
                continue
            scope = formulas.scope(records.table, occasions.start, 0, side.reads)
            value = scope.evaluate(factor.code, factor.name)
            values = value.values if isinstance(value, Levels) else pd.Categorical(value[0])
            levels = plain_levels(values.categories.tolist())
            for level, count in zip(levels, np.bincount(values.codes, records.freq), strict=False):
                if count and level not in factor.levels:
                    new_levels[part, at, level] += count
    return new_levels


def _refuse_new_levels(new_levels: Counter[_PlacedLevel], formulas: Formulas) -> None:
    if not new_levels:
        return
    part, at, _ = next(iter(new_levels))
    factor = list(formulas.parts())[part][2].factors[at]
    named = [
        f"{quoted(level)} ({counted(count, 'record')})"
        for (*place, level), count in new_levels.most_common()
        if place == [part, at]
    ]
    raise DataError(
        f"In census, {factor.name} has levels that the sample never saw: {', '.join(named[:8])}"
        f"{' and more' if len(named) > 8 else ''}. The fit of {formulas.written[part]!r} knows "
        f"{listing(factor.levels or (), 8)}. Check the spelling and dtype, or merge levels and "
        "refit."
    ) from None
