"""The formula and the status column of one logistic model, read and checked."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from crr._base.errors import DataError, listing
from crr._census.data.covariates import Covariates
from crr._census.data.records import Census, Records, check_has_records
from crr._data.formula.advice.collinearity import collinear_advice
from crr._data.formula.learning.learn import SeenRows, check_row_wise, learn
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.matrices.cells import build_by_cell
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, OCCASION, Formulas
from crr._data.formula.specification.parse import Parsed, parse
from crr._data.formula.syntax.expressions import Names
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._numerics.basis import Collinear, orthonormal_basis
from crr._numerics.likelihood import Weighted
from crr._numerics.partitions import Partitions


def parse_status(formula: object, argument: str, names: Names) -> Parsed:
    if not isinstance(formula, str):
        raise DataError(f"{argument} must be a formula, such as 'status ~ age + tenure'.")
    parsed = parse(formula, names)
    if len(parsed.formulas.occasions) > 1:
        raise DataError(f"The left side of {argument} must be one column: the status.")
    if {OCCASION, CAUGHT_BEFORE} & set(parsed.formulas.sides[0].reads):
        raise DataError(f"{argument} has no occasions, so it cannot use occasion or caught_before.")
    return parsed


def learn_status(parsed: Parsed, data: Partitions[tuple[Table, np.ndarray]]) -> Formulas:
    """Freeze a formula on tables with their rows' frequencies."""

    def checked(piece: tuple[Table, np.ndarray]) -> SeenRows:
        table, freq = piece
        for name in parsed.formulas.columns:
            remedy = "Impute the values several times, and combine the estimates with crr.pool."
            columns.complete(table, name, "in the formula", remedy)
        return SeenRows(table, np.zeros((1, len(table)), dtype=bool), freq)

    rows = data.map(checked)
    formulas = learn(parsed, rows, rows.sum(lambda piece: float(piece.freq.sum())))
    check_row_wise(formulas)
    if not formulas.param_names:
        raise DataError(f"{formulas.written[0]!r} gives no columns. Write ~ 1 for one rate.")
    return formulas


def status_column(formulas: Formulas, available: list[Hashable]) -> str:
    """From the formula as written, since a saved fit does not keep the name by itself."""
    left = re.split(r"((?:`[^`]*`|\"[^\"]*\"|'[^']*'|[^~])*)", formulas.written[0])[1]
    return parse(f"{left} ~ 1", Names(available, "census")).formulas.occasions[0]


def read_status(
    table: Table, name: str, remedy: str = "Give each record 1, 0 or a probability."
) -> np.ndarray:
    """``remedy`` is for a blank."""
    if columns.complete(table, name, "the status", remedy).dtype.kind in "biuf":
        values = columns.numbers(table, name, "the status")
    else:
        try:
            values = columns.captures(table, name) * 1.0
        except DataError:
            values = columns.numbers(table, name, "the status")
    if (bad := (values < 0) | (values > 1)).any():
        remedy = "Use 1 for yes, 0 for no, and a probability for an unresolved case."
        table.refuse(bad, f"Column {name!r} (the status)", "is outside [0, 1]", remedy)
    return values


def find_basis(formulas: Formulas, data: Partitions[Weighted], source: str) -> np.ndarray:
    try:
        return orthonormal_basis(data, data.sum(lambda piece: float(piece.weights.sum())))
    except Collinear as error:
        *others, last = (formulas.param_names[column] for column in error.columns)
        cause = f"is collinear with {listing(others, 8)}" if others else "is 0 in every row"
        raise DataError(
            f"In {source}, the term {last!r} of {formulas.written[0]!r} {cause}, so its effect "
            f"cannot be estimated. {collinear_advice(last)}"
        ) from None


def covariates(patterns: Patterns, basis: np.ndarray) -> Covariates:
    return Covariates.of(patterns.matrices.parts[0], basis)


class StatusTrials(NamedTuple):
    """Each pattern's covariates, its weight, and its weight of successes."""

    x: Covariates
    weights: np.ndarray
    successes: np.ndarray


class DataDefined(NamedTuple):
    """The census as trials, of which being data-defined is a success."""

    formulas: Formulas
    basis: np.ndarray
    trials: Partitions[StatusTrials]
    n_records: float
    n_defined: float


class _PatternCounts(NamedTuple):
    """The census's records, and its data-defined ones, for each pattern."""

    patterns: Patterns
    records: np.ndarray
    defined: np.ndarray


def read_data_defined(parsed: Parsed, census: Census) -> DataDefined:
    records, status = census.records(), parsed.formulas.occasions[0]
    check_has_records(records.sum(lambda rows: len(rows.table)))
    formulas = learn_status(parsed, records.map(lambda rows: (rows.table, rows.freq)))

    def count(rows: Records) -> _PatternCounts:
        patterns, defined = build_by_cell(formulas, rows.table), read_status(rows.table, status)
        return _PatternCounts(
            patterns, patterns.by_pattern(rows.freq), patterns.by_pattern(rows.freq * defined)
        )

    counts = records.map(count)
    n_records, n_defined = counts.sum(lambda n: np.array([n.records.sum(), n.defined.sum()]))
    if not n_defined:
        raise DataError(f"Column {status!r} of census is 0 throughout. Use 1 for data-defined.")
    weighted = counts.map(lambda n: Weighted(n.patterns.matrices, n.records))
    basis = find_basis(formulas, weighted, "census")
    trials = counts.map(lambda n: StatusTrials(covariates(n.patterns, basis), n.records, n.defined))
    return DataDefined(formulas, basis, trials, float(n_records), float(n_defined))
