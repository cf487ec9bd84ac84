"""Single values, columns, indexes and frames, to a file and back."""

from __future__ import annotations

import datetime
import decimal
import math
import zoneinfo
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Final

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from crr._base.errors import DataError, listing, quoted
from crr._base.notes import warn
from crr._storage.archive import can_store
from crr._storage.record import Damaged, Record

_UNITS = ("s", "ms", "us", "ns")
_NULLABLE = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
CLOSED: Final = ("left", "right", "both", "neither")
_FROM_TEXT: dict[str, Callable[[str], Hashable]] = {
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "bytes": bytes.fromhex,
}


def write_frame(
    frame: pd.DataFrame, needed: Collection[Hashable] | None = None
) -> dict[str, object]:
    """A column that cannot be stored is left out with a warning, unless it is ``needed``."""
    names, columns, left_out = [], [], []
    for name, column in frame.items():
        try:
            written = write_cell(name), write_column(column)
        except Unstorable as error:
            if needed is None or name in needed:
                raise Unstorable(
                    f"The fit needs column {quoted(name)}. {error} Make it numbers or text."
                ) from None
            left_out.append(name)
        else:
            names.append(written[0])
            columns.append(written[1])
    if left_out:
        warn(
            f"Column {listing(left_out, 20)} holds lists or other objects that cannot be saved, "
            "and is left out of the file. The model does not use it. To keep it, make it text."
        )
    index = write_index(frame.index)
    return {"rows": len(frame), "index": index, "names": names, "columns": columns}


def read_frame(record: Record) -> pd.DataFrame:
    rows = record["rows"].integer()
    names = [read_cell(name) for name in record["names"].items()]
    record["names"].require(names, "is empty")
    columns = [read_column(column, rows) for column in record["columns"].items(len(names))]
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    with rebuilding(record):
        frame.index, frame.columns = read_index(record["index"], rows), pd.Index(names)
    return frame


def write_index(index: pd.Index) -> dict[str, object]:
    try:
        names = [write_cell(name) for name in index.names]
        if isinstance(index, pd.RangeIndex):
            return {"names": names, "range": [index.start, index.step], "levels": None}
        levels = (index.get_level_values(number) for number in range(index.nlevels))
        return {"names": names, "range": None, "levels": [write_column(level) for level in levels]}
    except Unstorable as error:
        raise Unstorable(f"The index cannot be saved. {error} Use reset_index().") from None


def read_index(record: Record, rows: int) -> pd.Index:
    names = [read_cell(name) for name in record["names"].items()]
    with rebuilding(record):
        if not record["range"].is_null:
            start, step = (item.integer(-(2**62), 2**62) for item in record["range"].items(2))
            record["range"].require(abs(start + step * rows) < 2**63, "is too long")
            return pd.RangeIndex(start, start + step * rows, step).set_names(names)
        levels = [_as_index(read_column(item, rows)) for item in record["levels"].items(len(names))]
        return (levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)).set_names(
            names
        )


def write_column(column: pd.Series | pd.Index) -> dict[str, object]:
    dtype, values = column.dtype, column.array
    if can_store(dtype):
        return {"type": "numbers", "values": column.to_numpy()}
    if isinstance(dtype, pd.CategoricalDtype):
        levels, ordered = write_column(dtype.categories), bool(dtype.ordered)
        return {"type": "category", "codes": values.codes, "levels": levels, "ordered": ordered}
    if dtype.kind in "biuf" and can_store(plain := getattr(dtype, "numpy_dtype", None)):
        filled = column.to_numpy(dtype=plain, na_value=plain.type(0))  # type: ignore[union-attr]
        filled = filled.astype("float32") if plain == "float16" else filled
        return {"type": "nullable", "values": filled, "missing": np.asarray(column.isna())}
    if isinstance(values, pd.arrays.TimedeltaArray):
        return {"type": "timedelta", "values": values.view("int64"), "unit": values.unit}
    if isinstance(values, pd.arrays.DatetimeArray):
        zone = None if values.tz is None else write_zone(values.tz)
        ticks = np.asarray(values.view("int64"))
        return {"type": "datetime", "values": ticks, "unit": values.unit, "zone": zone}
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "period", "values": values.view("int64"), "frequency": values.freqstr}
    if isinstance(dtype, pd.IntervalDtype):
        left, right = write_column(pd.Index(values.left)), write_column(pd.Index(values.right))
        return {"type": "interval", "left": left, "right": right, "closed": values.closed}
    if isinstance(dtype, pd.StringDtype) or dtype.kind == "U":
        texts = np.where(column.isna(), np.array(None), column.to_numpy(dtype=object))
        return {"type": "text", "values": texts.tolist()}
    cells = [cell if type(cell) is str else write_cell(cell) for cell in column.tolist()]
    return {"type": "cells", "values": cells}


def read_column(record: Record, rows: int | None = None) -> pd.Series:
    kind = record["type"].choice(_READERS)
    with rebuilding(record):
        values = _READERS[kind](record)
        # Without the dtype, pandas 3 would turn an object column into text.
        column = pd.Series(values, dtype=object if kind == "cells" else None, copy=False)
    record.require(rows in (None, len(column)), f"does not have {rows} rows")
    return column


def _as_index(column: pd.Series) -> pd.Index:
    return pd.Index(column, dtype=column.dtype, tupleize_cols=False)


def _numbers(record: Record) -> np.ndarray:
    return record["values"].array(None, kinds="biufc", finite=False)


def _nullable(record: Record) -> ExtensionArray:
    values = _numbers(record)
    missing = record["missing"].array(len(values), kinds="b")
    return _NULLABLE.get(values.dtype.kind, pd.arrays.IntegerArray)(values, missing)


def _category(record: Record) -> pd.Categorical:
    record["levels"]["type"].choice(_READERS.keys() - {"category"})
    levels = _as_index(read_column(record["levels"]))
    codes = record["codes"].array(None, kinds="i")
    return pd.Categorical.from_codes(codes, levels, record["ordered"].flag())


def _ticks(record: Record) -> np.ndarray:
    return record["values"].array(None, kinds="i").astype(np.int64, copy=False)


def _timedelta(record: Record) -> np.ndarray:
    return _ticks(record).view(f"m8[{record['unit'].choice(_UNITS)}]")


def _datetime(record: Record) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(_ticks(record).view(f"M8[{record['unit'].choice(_UNITS)}]"))
    if record["zone"].is_null:
        return times
    return times.tz_localize("UTC").tz_convert(read_zone(record["zone"]))


def _period(record: Record) -> ExtensionArray:
    return pd.arrays.PeriodArray(_ticks(record), pd.PeriodDtype(record["frequency"].text()))


def _interval(record: Record) -> ExtensionArray:
    for end in ("left", "right"):
        record[end]["type"].choice(("numbers", "nullable", "datetime", "timedelta"))
    left, right = read_column(record["left"]), read_column(record["right"])
    return pd.arrays.IntervalArray.from_arrays(left, right, record["closed"].choice(CLOSED))


def _text(record: Record) -> np.ndarray:
    values = record["values"].entries()
    record.require(set(map(type, values)) <= {str, type(None)}, "is not all text")
    return np.array(values, dtype=object)


def _cells(record: Record) -> np.ndarray:
    where = f"{record.where}.values"
    cells = (
        entry if type(entry) is str else read_cell(Record(entry, where, {}))
        for entry in record["values"].entries()
    )
    return np.fromiter(cells, dtype=object)


_READERS: dict[str, Callable[[Record], np.ndarray | ExtensionArray | pd.Index]] = {
    "numbers": _numbers,
    "nullable": _nullable,
    "category": _category,
    "timedelta": _timedelta,
    "datetime": _datetime,
    "period": _period,
    "interval": _interval,
    "text": _text,
    "cells": _cells,
}


class Unstorable(DataError):
    """A value of a type that the format does not have."""


def write_cell(value: object) -> object:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value])[0]
    elif isinstance(value, np.floating):
        value = float(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if type(value) in (bool, int, float, str):
        return value
    if isinstance(value, tuple):
        return {"type": "tuple", "value": [write_cell(part) for part in value]}
    if isinstance(value, pd.Interval):
        ends = [write_cell(value.left), write_cell(value.right)]
        return {"type": "interval", "value": ends, "closed": value.closed}
    if isinstance(value, datetime.timedelta):
        return {"type": "timedelta", "value": pd.Timedelta(value).isoformat()}
    for kind in (datetime.datetime, datetime.date, datetime.time):
        if isinstance(value, kind):
            return {"type": kind.__name__, "value": value.isoformat()}
    if isinstance(value, decimal.Decimal):
        return {"type": "decimal", "value": str(value)}
    if isinstance(value, bytes):
        return {"type": "bytes", "value": value.hex()}
    raise Unstorable(f"A value of type {type(value).__name__} cannot be saved.")


def read_cell(record: Record) -> Any:
    if isinstance(record.value, int | float | str | None):
        return record.value
    kind, value = (
        record["type"].choice(("float", "tuple", "interval", *_FROM_TEXT)),
        record["value"],
    )
    with rebuilding(record):
        if kind == "float":
            return value.number(finite=False)
        if kind == "tuple":
            return tuple(map(read_cell, value.items()))
        if kind == "interval":
            left, right = map(read_cell, value.items(2))
            return pd.Interval(left, right, record["closed"].choice(CLOSED))
        return _FROM_TEXT[kind](value.text())


def write_zone(zone: datetime.tzinfo) -> str | float:
    """A time zone's IANA name, or else its fixed offset from UTC in seconds."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return name
    if (offset := zone.utcoffset(None)) is None:
        raise Unstorable("A time zone without a name cannot be saved.")
    return offset.total_seconds()


def read_zone(record: Record) -> str | datetime.tzinfo:
    with rebuilding(record):
        if isinstance(record.value, str):
            # pandas would also take a path here, so the name is checked first.
            return zoneinfo.ZoneInfo(record.value).key
        return datetime.timezone(datetime.timedelta(seconds=record.number()))


@contextmanager
def rebuilding(record: Record) -> Iterator[None]:
    """Let a constructor check the values, and report its refusal as a fault of the file."""
    try:
        yield
    except Damaged:
        raise
    except (ValueError, TypeError, ArithmeticError, LookupError, RuntimeError, OSError) as error:
        raise Damaged(f"{record.where} is not valid ({str(error)[:300].rstrip('.')})") from error
