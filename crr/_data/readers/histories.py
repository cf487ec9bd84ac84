"""Capture histories in one column, such as "0110"."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from decimal import Decimal
from numbers import Integral

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype

from crr._base.arguments import Column, Frame, whole_number
from crr._base.errors import DataError, counted, listing
from crr._base.notes import warn
from crr._data.frames.columns import subject
from crr._data.frames.table import read_table
from crr._data.limits import MOST_OCCASIONS, check_occasions

_SPREADSHEET_DIGITS = 15
_AS_TEXT = "Read the column as text from the original file, with dtype=str."


def expand_histories(
    data: Frame, column: Hashable | Column, *, n_occasions: int | None = None
) -> pd.DataFrame:
    """Split histories such as "0110" into a column per occasion.

    Parameters
    ----------
    data : DataFrame
        A pandas or polars frame. It is not changed.
    column : column
        The histories, as text or as the numbers that a spreadsheet has made of them. Numbers get
        their leading zeros back, up to the length of the longest history. In text, a dot is an
        occasion on which the unit was not sampled, and comes out blank.
    n_occasions : int, optional
        The true length. Give it for numbers if nothing may have been caught on the first
        occasion, and for text that has lost its leading zeros.

    Returns
    -------
    DataFrame
        The data's columns and index, then the captures ``y1`` to ``yT``.

    Examples
    --------
    >>> import crr
    >>> crr.expand_histories({"ch": [101, 11, 1], "sex": ["f", "m", "f"]}, "ch")
        ch sex  y1  y2  y3
    0  101   f   1   0   1
    1   11   m   0   1   1
    2    1   f   0   0   1
    """
    if n_occasions is not None:
        n_occasions = whole_number("n_occasions", n_occasions, 1)
    table, what = read_table(data), subject(column, "the histories")
    if not len(table):
        raise DataError("data has no rows. Give a row for each history.")
    names: pd.Index = table.frame.columns
    if isinstance(column, Integral) and column in names:
        series = table.frame[column]
    else:
        series = table.column(column, "the histories")
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(f"{what} holds lists or the like. Give one history per row.") from error
    values = distinct.tolist()

    def refuse_any(faults: Sequence[bool] | np.ndarray, fault: str, remedy: str) -> None:
        if np.any(faults):
            shown = listing([values[i] for i in np.flatnonzero(faults)])
            table.refuse(np.asarray(faults)[codes], what, f"{fault} (it holds {shown})", remedy)

    digits = [_digits(value) for value in values]
    if (blank := np.array([history == "" for history in digits] + [True])[codes]).any():
        table.refuse(blank, what, "is blank", "Fill in the histories, or drop those rows.")
    exact = 10.0 ** _exact_digits(distinct.dtype)
    rounded = [isinstance(value, float) and exact <= value < np.inf for value in values]
    refuse_any(rounded, "has lost its last digits as a floating-point number", _AS_TEXT)
    refuse_any(
        [bool(history.strip("01.")) for history in digits],
        "is not a history of 0s and 1s",
        "Closed-population data have no other codes. If a spreadsheet has reformatted it, read "
        "the original as text.",
    )
    if all(history.endswith(".0") and history.count(".") == 1 for history in digits):
        remedy = "Remove the '.0', or convert the column with pd.to_numeric."
        refuse_any([True] * len(digits), "looks like numbers with a decimal point", remedy)
    lengths, is_text = np.array([len(history) for history in digits]), _is_text(values)
    length = int(n_occasions or (lengths[is_text] if is_text.any() else lengths).max())
    check_occasions(length)
    refuse_any(lengths > length, f"has over {counted(length, 'occasion')}", "Check the length.")
    # Text that still has a leading zero has lost none, so a short history there is a mistake.
    intact = any((history[0] == "0" and len(history) > 1) or "." in history for history in digits)
    if intact or n_occasions is None:
        remedy = f"If leading zeros were dropped, give n_occasions={length}."
        refuse_any(
            is_text & (lengths < length),
            f"has fewer than {counted(length, 'occasion')}",
            "All must have the same length. " + ("Correct those rows." if intact else remedy),
        )
    _warn_if_rounded(
        what, [history for history, text in zip(digits, is_text, strict=True) if not text]
    )
    caught, blank = history_matrix([history.zfill(length) for history in digits], length)
    captures = capture_frame(caught[codes], table.frame.columns, blank[codes]).set_axis(table.index)
    return pd.concat([table.frame, captures], axis=1)


def _is_text(values: Sequence[object]) -> np.ndarray:
    return np.array([isinstance(value, str | bytes) for value in values])


def _exact_digits(dtype: np.dtype | ExtensionDtype) -> int:
    """How many digits of a whole number a float of this dtype keeps."""
    return {2: 3, 4: 7}.get(
        getattr(dtype, "itemsize", 8) if dtype.kind == "f" else 8, _SPREADSHEET_DIGITS
    )


def _digits(value: object) -> str:
    """The history as written, or '?' for a value that cannot be one."""
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if isinstance(value, str):
        # A leading apostrophe is how spreadsheets are told to keep the zeros.
        return "".join(value.split()).strip("'\"")
    if isinstance(value, bool) or not isinstance(value, Integral | float | Decimal):
        return "?"
    number = Decimal(int(value) if isinstance(value, Integral) else value)
    usable = number.is_finite() and number.adjusted() < MOST_OCCASIONS and number == int(number)
    return str(int(number)) if usable else "?"


def _warn_if_rounded(what: str, numbers: list[str]) -> None:
    tails = [
        number[_SPREADSHEET_DIGITS:] for number in numbers if len(number) > _SPREADSHEET_DIGITS
    ]
    if tails and not any("1" in tail for tail in tails):
        warn(
            f"{what} holds numbers of over {_SPREADSHEET_DIGITS} digits, and every later digit is "
            f"0. A spreadsheet does that to long numbers, and so erases captures. {_AS_TEXT}"
        )


def history_matrix(histories: Sequence[str], length: int) -> tuple[np.ndarray, np.ndarray]:
    """The captures and the dots, as rows x occasions, from strings that all have this length."""
    digits = np.frombuffer("".join(histories).encode("ascii"), dtype=np.uint8)
    digits = digits.reshape(len(histories), length)
    return digits == ord("1"), digits == ord(".")


def capture_frame(
    caught: np.ndarray, other_columns: Collection[Hashable], blank: np.ndarray
) -> pd.DataFrame:
    """Columns y1 to yT, whose names must not be among the ``other_columns`` of the result."""
    names = [f"y{t}" for t in range(1, caught.shape[1] + 1)]
    if clashes := [name for name in names if name in other_columns]:
        raise DataError(
            f"The captures will be named y1 to {names[-1]}, but there is already a column "
            f"{listing(clashes)}. Rename or drop it."
        )
    if blank.any():
        return pd.DataFrame(np.where(blank, np.nan, caught), columns=names)
    return pd.DataFrame(caught.astype(np.int64), columns=names)
