"""One value for each unit, from the unit's rows in a log."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from crr._base.arguments import as_floats, check_choice
from crr._base.errors import DataError, counted, listing, quoted
from crr._data.frames.columns import convert, holds_numbers
from crr._data.frames.table import Table

Rule = Literal["first", "last", "mean", "mode"]


def factorize(series: pd.Series) -> tuple[np.ndarray, list[Hashable]]:
    """Codes, which are -1 for missing values and blank text, and the values they stand for."""
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"Column {quoted(series.name)} holds lists or the like. Drop it, or make it text."
        ) from error
    values = distinct.tolist()
    blank = [i for i, value in enumerate(values) if isinstance(value, str) and not value.strip()]
    return np.where(np.isin(codes, blank), -1, codes), values


def first_rows(units: np.ndarray, rows: np.ndarray, default: np.ndarray) -> np.ndarray:
    """For each unit, the first of ``rows`` that belongs to it, or else its ``default``."""
    new = rows[~pd.Index(units[rows]).duplicated()]
    first = default.copy()
    first[units[new]] = new
    return first


def read_rules(
    table: Table, covariates: Any, reserved: Sequence[Hashable]
) -> dict[Hashable, Rule | None]:
    """The rule for each column to keep. None is for one that must not vary within a unit."""
    if covariates is None:
        return {name: None for name in table.frame.columns if name not in reserved}
    names = [covariates] if isinstance(covariates, str) else covariates
    if not pd.api.types.is_list_like(names) or not all(map(pd.api.types.is_hashable, names)):
        raise DataError("covariates must list columns, or map them to rules: {'mass': 'mean'}.")
    rules = dict(covariates) if isinstance(covariates, Mapping) else dict.fromkeys(names)
    for name, rule in rules.items():
        if name in reserved:
            raise DataError(f"{quoted(name)} is already the unit, occasion or caught column.")
        if name not in table.frame.columns:
            table.column(str(name), "covariates")
            raise DataError(f"covariates must name columns as data does, not as {name!r}.")
        if rule is not None:
            check_choice(f"The rule for {quoted(name)}", rule, Rule)
    return rules


def summarise(
    table: Table,
    rules: Mapping[Hashable, Rule | None],
    units: np.ndarray,
    times: np.ndarray,
    first: np.ndarray,
    unit_labels: pd.DataFrame,
) -> list[pd.Series]:
    """Each covariate with a value per unit. ``first`` is each unit's first row."""
    covariates, faults = [], []
    in_time = np.argsort(times, kind="stable") if any(rules.values()) else np.arange(len(times))
    for name, rule in rules.items():
        column = table.frame[name]
        if rule == "mean":
            covariates.append(_means(column, units))
            continue
        codes, values = factorize(column)
        rows = in_time[codes[in_time] >= 0]
        if rule == "mode":
            pairs = pd.factorize(units[rows] * len(values) + codes[rows])[0]
            rows = rows[np.argsort(-np.bincount(pairs)[pairs], kind="stable")]
        source = first_rows(units, rows[::-1] if rule == "last" else rows, first)
        if rule is None and (differs := (codes >= 0) & (codes != codes[source][units])).any():
            row = differs.argmax()
            label = listing(unit_labels.iloc[units[row]].tolist())
            pair = listing([values[codes[source[units[row]]]], values[codes[row]]])
            count = counted(len(np.unique(units[differs])), "unit")
            faults.append(f"{quoted(name)} in {count} (unit {label} has {pair})")
        covariates.append(column.take(source).reset_index(drop=True))
    if faults:
        raise DataError(
            f"A covariate must have one value for each unit, but these disagree: "
            f"{'; '.join(faults[:10])}. List the columns to keep in covariates= ([] for none), or "
            "map each to 'first', 'last', 'mean' or 'mode'. If a column says whether the unit was "
            "caught, name it in caught=."
        )
    return covariates


def _means(column: pd.Series, units: np.ndarray) -> pd.Series:
    what = f"Column {quoted(column.name)}"
    values = convert(column, what)
    if not holds_numbers(values):
        raise DataError(
            f"{what} holds text, so it has no mean. Convert it with "
            "pd.to_numeric, or use 'first', 'last' or 'mode'."
        )
    numbers = pd.Series(as_floats(what, values), name=column.name)
    return numbers.groupby(units).mean().reset_index(drop=True)
