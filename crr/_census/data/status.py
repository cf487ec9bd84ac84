"""The formula and the status column of one logistic model, read and checked."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from crr._base.errors import DataError, listing
from crr._census.data.covariates import Covariates
from crr._data.formula.advice.collinearity import collinear_advice
from crr._data.formula.learning.learn import SeenRows, check_row_wise, learn
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, OCCASION, Formulas
from crr._data.formula.specification.parse import Parsed, parse
from crr._data.formula.syntax.expressions import Names
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._numerics.basis import Collinear, orthonormal_basis
from crr._numerics.likelihood import Weighted
from crr._numerics.partitions import Partitions


def parse_status(formula: Any, argument: str, names: Names) -> Parsed:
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
    formulas = learn(parsed, rows, rows.sum(lambda each: float(each.freq.sum())))
    check_row_wise(formulas)
    if not formulas.param_names:
        raise DataError(f"{formulas.written[0]!r} gives no columns. Write ~ 1 for one rate.")
    return formulas


def status_column(formulas: Formulas, available: list[Any]) -> str:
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
        return orthonormal_basis(data, data.sum(lambda each: float(each.weights.sum())))
    except Collinear as found:
        *others, last = (formulas.param_names[column] for column in found.columns)
        cause = f"is collinear with {listing(others, 8)}" if others else "is 0 in every row"
        raise DataError(
            f"In {source}, the term {last!r} of {formulas.written[0]!r} {cause}, so its effect "
            f"cannot be estimated. {collinear_advice(last)}"
        ) from None


def covariates(patterns: Patterns, basis: np.ndarray) -> Covariates:
    return Covariates.of(patterns.matrices.parts[0], basis)
