"""A checksum of rows, to tell whether a lazy frame still holds what it held."""

from __future__ import annotations

import zlib

import numpy as np
import pandas as pd

_MULTIPLIER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def checksum(frame: pd.DataFrame) -> int:
    """Summed over rows, modulo 2**64, because a shuffle need not repeat their order."""
    rows = np.ones(len(frame), dtype=np.uint64)
    for _, column in frame.items():
        rows += _bits(column)
        rows *= _MULTIPLIER
        rows ^= rows >> _SHIFT
    return int(rows.sum())


def _bits(column: pd.Series) -> np.ndarray:
    """An unsigned integer for each row, equal for equal values."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        values = column.to_numpy()
        if values.dtype.kind == "f":
            # Sums that Dask adds up in another order differ in their last digits.
            with np.errstate(over="ignore"):
                return values.astype(np.float32).view(np.uint32)
        return values.astype(np.uint64)
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like, which no estimate can use
        return np.zeros(len(column), dtype=np.uint64)
    hashes = [zlib.crc32(str(value).encode(errors="replace")) for value in distinct.tolist()]
    return np.array([*hashes, 1], dtype=np.uint64)[codes]
