"""A user's frame, the rows of it in use, and the ways of naming one of its columns."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Collection, Hashable, Mapping
from functools import partial
from numbers import Number
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from crr._base.errors import DataError, counted, listing
from crr._base.notes import warn
from crr._data.frames.checksum import checksum
from crr._numerics.partitions import DaskPartitions, Partitions, Watch

# Arrays, dicts and polars frames have no index. The one made for them has this name.
_ROW_NUMBER = "crr: row number"


class Table:
    """The rows in use of a frame. ``rows`` are their positions, or None for all.

    ``name`` is for messages. ``cache`` holds converted columns, so that text is factorised once.
    """

    def __init__(self, frame: pd.DataFrame, name: str, rows: np.ndarray | None = None) -> None:
        self.frame, self.name, self.rows = frame, name, rows
        self.cache: dict[str, np.ndarray | pd.Categorical] = {}

    def __len__(self) -> int:
        return len(self.frame if self.rows is None else self.rows)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.frame.columns

    @property
    def index(self) -> pd.Index:
        index = self.frame.index if self.rows is None else self.frame.index.take(self.rows)
        return index.rename(None) if index.name == _ROW_NUMBER else index

    def take(self, positions: np.ndarray | slice) -> Table:
        if self.rows is not None:
            rows = self.rows[positions]
        elif isinstance(positions, slice):
            rows = np.arange(*positions.indices(len(self)))
        else:
            rows = positions
        table = type(self)(self.frame, self.name, rows)
        table.cache = {name: values[positions] for name, values in self.cache.items()}
        return table

    def where(self, keep: np.ndarray) -> Table:
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def column(self, spec: object, role: str) -> pd.Series:
        """The rows in use of a column given as a name, a Series, an array or a number."""
        if isinstance(spec, str):
            if spec not in self:
                raise unknown_column(spec, self.frame.columns, self.name, role)
            series = self.frame[spec]
        elif isinstance(spec, Number | np.bool_):
            self.warn_if_name(spec, role)
            series = pd.Series(np.full(len(self.frame), spec))
        elif isinstance(spec, pd.Series):
            series = self._aligned(spec, role)
        else:
            series = self._from_array(spec, role)
        return series if self.rows is None else series.take(self.rows)

    def warn_if_name(self, number: object, role: str) -> None:
        """Say which is meant when a number also names a column. A 1 is the usual way to count."""
        if number != 1 and str(number) in self:
            warn(
                f"{role} is taken as the number {number} in every row. For the column, write "
                f"'{number}'."
            )

    def refuse(self, bad: np.ndarray, subject: str, fault: str, remedy: str) -> NoReturn:
        """Raise the error that counts the rows at fault and names the first of them."""
        positions = np.flatnonzero(bad)
        labels = self.index[positions]
        rows = self.frame.iloc[positions if self.rows is None else self.rows[positions]]
        if rows.shape[1] > 1 and rows.isna().all(axis=None):
            remedy = (
                "Those rows are empty throughout, as at the end of a spreadsheet. Remove them "
                "with dropna(how='all')."
            )
        raise DataError(
            f"{subject} {fault} in {counted(len(labels), 'row')} of {self.name} "
            f"(index {listing(labels)}). {remedy}"
        )

    def _aligned(self, series: pd.Series, role: str) -> pd.Series:
        index = self.frame.index
        if series.index.equals(index):
            return series
        if index.name == _ROW_NUMBER:
            raise DataError(
                f"The Series given for {role} has an index, but {self.name} came without one to "
                "align it with. Pass its values in row order, with .to_numpy()."
            )
        if not (series.index.is_unique and index.is_unique):
            raise DataError(
                f"The Series given for {role} cannot be aligned with {self.name}, because index "
                "labels repeat. Make it a column, or pass its values in row order as an array."
            )
        absent = ~self.index.isin(series.index)
        if absent.any():
            remedy = "Give it the same index, or pass its values in row order as an array."
            self.refuse(absent, f"The Series given for {role}", "has no value", remedy)
        return series.reindex(index)

    def _from_array(self, spec: Any, role: str) -> pd.Series:
        if _is_from("polars", spec, "Series"):
            spec = _from_polars(spec).rename(spec.name)
        elif isinstance(spec, np.ma.MaskedArray):
            spec = pd.Series(spec) if spec.ndim == 1 else None
        is_column = hasattr(spec, "__len__") and not isinstance(spec, Mapping | set)
        if not is_column or getattr(spec, "ndim", 1) != 1 or _is_dask(spec):
            raise DataError(
                f"{role} must be a column's name, a Series, a one-dimensional array or a number."
            )
        if len(spec) != len(self.frame):
            raise DataError(
                f"{role} has {counted(len(spec), 'value')}, but {self.name} has "
                f"{counted(len(self.frame), 'row')}. Give one value per row, or a column's name."
            )
        return pd.Series(spec)


class Partition(Table):
    """A table that holds only some of the user's rows."""


def unknown_column(name: str, columns: Collection[Hashable], table: str, role: str) -> DataError:
    by_lower_case = {str(column).strip().lower(): column for column in columns}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = (
        f"Did you mean {by_lower_case[close[0]]!r}?" if close else f"It has {listing(columns, 12)}."
    )
    if sep := _separator(name, columns):
        hint = (
            "That name is run together with others, as when a file is read with the wrong "
            f"separator. Read it with sep={sep!r}."
        )
    return DataError(f"There is no column {name!r} in {table}, for {role}. {hint}")


def _separator(name: str, columns: Collection[Hashable]) -> str:
    """The character that joins the name to others in one heading, or '' if there is none.

    Names often hold commas and spaces, so those count only if there is a single heading.
    """
    headings = [str(column).replace('"', "") for column in columns]
    marks = ";\t,| " if len(headings) == 1 else ";\t"
    return next(
        (
            mark
            for mark in marks
            for heading in headings
            if mark in heading and name in heading.split(mark)
        ),
        "",
    )


def read_table(data: Any, name: str = "data") -> Table:
    """A snapshot of a pandas or polars frame, or of a dict of columns."""
    if _is_dask(data):
        raise DataError(f"{name} cannot be a Dask frame here. Pass {name}.compute() if it fits.")
    if isinstance(data, pd.DataFrame):
        # Totals read columns long after the fit, when the caller may have changed the frame.
        # Copy-on-write is not enough: it misses writes to an array that the frame was built on.
        frame = data.copy(deep=True)
        frame.index = frame.index.copy(deep=True)
    elif _is_from("polars", data, "DataFrame"):
        frame = unindexed(pd.DataFrame({column.name: _from_polars(column) for column in data}))
    elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            frame = pd.DataFrame(data, copy=True)
        except ValueError as error:
            raise DataError(f"The columns of {name} do not form a table: {error}.") from error
        values = data.values() if isinstance(data, Mapping) else ()
        if not any(isinstance(column, pd.Series | Mapping) for column in values):
            frame = unindexed(frame)
    else:
        raise DataError(f"{name} must be a pandas or polars DataFrame, not {type(data).__name__}.")
    _check_names(frame.columns, name)
    return Table(frame, name)


def unindexed(frame: pd.DataFrame) -> pd.DataFrame:
    """Mark a frame that crr made as having no index on which a Series could be aligned."""
    frame.index = pd.RangeIndex(len(frame), name=_ROW_NUMBER)
    return frame


def read_partitions(data: Any, name: str = "data") -> tuple[Partitions[Table], list[Hashable]]:
    """The tables of a frame of any kind, Dask's too, and the names of its columns."""
    if _is_dask(data) and hasattr(data, "columns"):
        _check_names(data.columns, name)
        data = _text_names(data)
        return dask_tables(data, name), list(data.columns)
    table = read_named(data, name)
    return Partitions([table]), list(table.frame.columns)


def read_named(data: object, name: str = "data") -> Table:
    """A table for formulas, which know a column named by a number or a date by its text."""
    table = read_table(data, name)
    table.frame = _text_names(table.frame)
    return table


def _text_names(frame: Any) -> Any:
    renamed = {column: str(column) for column in frame.columns if str(column) not in frame.columns}
    return frame.rename(columns=renamed) if renamed else frame


def _check_names(columns: pd.Index, name: str) -> None:
    if isinstance(columns, pd.MultiIndex):
        raise DataError(f"The columns of {name} have several levels. Give each a single name.")
    if not columns.is_unique:
        repeated = listing(columns[columns.duplicated()].unique())
        raise DataError(f"{name} has more than one column named {repeated}. Rename or drop one.")


def _is_dask(data: object) -> bool:
    return hasattr(data, "__dask_graph__")


def _is_from(package: str, data: object, kind: str) -> bool:
    return package in sys.modules and isinstance(data, getattr(sys.modules[package], kind))


def _from_polars(column: Any) -> pd.Series:
    # polars' own to_pandas needs pyarrow, which crr does not require.
    if _is_from("polars", column.dtype, "Enum"):
        return pd.Series(pd.Categorical(column.to_numpy(), column.dtype.categories.to_list()))
    if _is_from("polars", column.dtype, "Categorical"):
        return pd.Series(pd.Categorical(column.to_numpy()))
    values = column.to_numpy()
    return pd.Series(values if values.ndim == 1 else list(values), copy=True)


def dask_tables(data: Any, name: str) -> DaskPartitions[Table]:
    return DaskPartitions(
        data.to_delayed(),
        partial(Partition, name=f"a partition of {name}"),
        Watch(name, checksum),
    )
