"""Rows sorted into domains, strata or clusters by their labels."""

from __future__ import annotations

import threading
from collections.abc import Collection, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from crr._base.arguments import Column
from crr._base.errors import DataError, listing
from crr._data.frames.columns import complete, holds_times, subject, warn_of_similar_levels
from crr._data.frames.table import Table
from crr._numerics.groups import Groups

# What a user may give as ``by``: a column in any form, several of them, or None for no domains.
DomainsLike: TypeAlias = Column | Collection[object] | None

_MOST_LABELS_COMPARED = 10_000
_LOOKUP = threading.Lock()


def read_domains(
    table: Table, by: DomainsLike, captures: Collection[str] = ()
) -> tuple[Groups, pd.Index | None]:
    """Each row's domain, and the sorted labels of the domains that have rows."""
    if by is None:
        return Groups(), None
    specs = _column_specs(table, by)
    if not specs:
        raise DataError("by is empty. Name at least one column, or leave it out.")
    check_not_captures(specs, captures, "by")
    return read_labels(table, [(spec, "by") for spec in specs])


def read_labels(table: Table, columns: Sequence[tuple[object, str]]) -> tuple[Groups, pd.Index]:
    """Group the rows by one or more (column, role) pairs."""
    codes, levels = zip(*(_factorize(table, *column) for column in columns), strict=True)
    names = [spec if isinstance(spec, str) else getattr(spec, "name", None) for spec, _ in columns]
    if len(columns) == 1:
        return Groups(codes[0], len(levels[0])), levels[0].rename(names[0])
    combined = codes[0]
    for next_codes, labels in zip(codes[1:], levels[1:], strict=True):
        combined, present = pd.factorize(combined * len(labels) + next_codes, sort=True)
    representative = np.empty(len(present), dtype=np.intp)
    representative[combined] = np.arange(len(combined))
    index = pd.MultiIndex(
        levels, [column_codes[representative] for column_codes in codes], names=names
    )
    return Groups(combined, len(index)), index


def merge_labels(labels: Sequence[pd.Index]) -> pd.Index:
    """The domains of all partitions together."""
    first, *others = [index for index in labels if len(index)] or labels[:1]
    merged = first.append(others).unique().sort_values() if others else first
    if len(merged) <= _MOST_LABELS_COMPARED:
        for level, name in enumerate(merged.names):
            values = (
                merged.levels[level]
                if isinstance(merged, pd.MultiIndex) and merged.nlevels > 1
                else merged
            )
            warn_of_similar_levels("by" if name is None else f"Column {name!r}", values.tolist())
    return merged


def find_labels(known: pd.Index, labels: pd.Index) -> np.ndarray:
    """Where each label stands in ``known``, which all partitions may share; -1 if nowhere."""
    # pandas fills an index's hash table on first use, and another thread can find it half full.
    with _LOOKUP:
        return known.get_indexer(labels)


def renumber(domains: Groups, labels: pd.Index | None, merged: pd.Index | None) -> Groups:
    """One partition's domains, numbered as among those of all partitions."""
    if merged is None or labels is None or labels is merged:
        return domains
    return Groups(find_labels(merged, labels)[domains.codes], len(merged))


def goes_by_position(table: Table, spec: object) -> bool:
    """Whether any of a ``z`` or a ``by`` is matched with the rows by their order alone."""
    return any(
        hasattr(column, "__len__")
        and not isinstance(column, str)
        and not (isinstance(column, pd.Series) and column.index.is_unique)
        for column in _column_specs(table, spec)
    )


def _column_specs(table: Table, by: object) -> list[object]:
    """The columns that ``by`` gives. A list may hold columns, or else one label per row."""
    if not isinstance(by, list | tuple | pd.Index):
        return [by]
    if len(by) != len(table.frame):
        several = len(by) < 20 and all(isinstance(item, str) or np.ndim(item) for item in by)
    else:
        several = all(item in table or np.ndim(item) for item in by)
    return list(by) if several else [by]


def _factorize(table: Table, spec: object, role: str) -> tuple[np.ndarray, pd.Index]:
    series = table.column(spec, role)
    remedy = "Fill in the values."
    # Dates are no covariates, but they make good labels.
    values = series if holds_times(series) else complete(table, spec, role, remedy)
    if isinstance(values, pd.Series) and values.isna().any():
        table.refuse(values.isna().to_numpy(), subject(spec, role), "is missing", remedy)
    if not isinstance(values, pd.Categorical):
        try:
            codes, labels = pd.factorize(values, sort=True)
        except TypeError as error:
            raise DataError(
                f"{subject(spec, role)} mixes kinds of dates or times. Use pd.to_datetime."
            ) from error
        return codes, pd.Index(labels)
    present = np.bincount(values.codes, minlength=len(values.categories)) > 0
    labels = pd.Index(values.categories[present].tolist(), tupleize_cols=False)
    if not pd.Index(values.categories.tolist(), tupleize_cols=False).is_monotonic_increasing:
        # Keep the order that the user declared.
        labels = pd.CategoricalIndex(labels, categories=values.categories)
    return (np.cumsum(present) - 1)[values.codes], labels


def check_not_captures(specs: Collection[object], captures: Collection[str], role: str) -> None:
    """Refuse a capture column: a unit seen stands for unseen ones, whose captures are all 0."""
    names = (spec if isinstance(spec, str) else getattr(spec, "name", None) for spec in specs)
    if used := [name for name in names if isinstance(name, str) and name in captures]:
        raise DataError(
            f"Column {listing(used)} is a capture, so it cannot be used for {role}: unseen units "
            "would be counted as caught. The number that a list missed is the population size "
            "less that list's count."
        )
