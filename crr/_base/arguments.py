"""The kinds of argument that public functions take, and every check of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from numbers import Number, Real
from typing import Any, Protocol, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pandas.api.extensions import ExtensionArray

from crr._base.errors import DataError, counted, listing, quoted


class DataFrameLike(Protocol):
    """A pandas, polars or Dask frame. Naming the classes would need the optional packages."""

    @property
    def columns(self) -> Collection[Hashable]: ...

    def __getitem__(self, name: str, /) -> object: ...


# A column's name or an expression, a Series, an array, or one number for every row.
Column: TypeAlias = str | pd.Series | ArrayLike | ExtensionArray | Sequence[Hashable]
Columns: TypeAlias = Column | Sequence[Column]
# A frame, a dict of columns or a structured array. A Mapping is invariant in its keys.
Frame: TypeAlias = DataFrameLike | Mapping[Any, object] | NDArray[np.void]
# A seed, or anything else that numpy.random.default_rng takes.
_Entropy: TypeAlias = int | np.integer | Sequence[int] | NDArray[np.integer]
Seed: TypeAlias = (
    _Entropy | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
)

_RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "finite": np.isfinite,
    "positive and finite": lambda x: np.isfinite(x) & (x > 0),
    "finite and not negative": lambda x: np.isfinite(x) & (x >= 0),
    "strictly between 0 and 1": lambda x: (x > 0) & (x < 1),
    "a whole number, at least 1": lambda x: (x >= 1) & (x <= 2**53) & (x == np.floor(x)),
}
FINITE, POSITIVE, NOT_NEGATIVE, PROBABILITY, COUNT = _RULES


def as_floats(what: str, values: object) -> np.ndarray:
    """The values as floats, copied only if need be. Python's integers have no upper limit."""
    try:
        return np.asarray(values, dtype=float)
    except OverflowError:
        raise DataError(f"{what} holds a number too large for a float. Correct it.") from None


def check_alpha(alpha: object) -> None:
    if not isinstance(alpha, Real) or not 0 < as_floats("alpha", alpha) < 1:
        raise DataError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {quoted(alpha)}.")


def is_whole(value: Any, least: float = -np.inf, most: float = np.inf) -> bool:
    """2.0 is a whole number, and True is not."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and least <= value <= most and abs(value) < np.inf and value == int(value)


def whole_number(name: str, value: Any, least: int) -> int:
    if not is_whole(value, least):
        raise DataError(f"{name} must be a whole number, at least {least}, not {quoted(value)}.")
    return int(value)


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DataError(f"rng must be a seed or a numpy Generator, not {quoted(rng)}.") from None


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse an option that is not one of its choices, given as a Literal or a collection."""
    choices = choices if isinstance(choices, Collection) else get_args(choices)
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise DataError(f"{name} must be one of {listing(choices, 12)}, not {quoted(value)}.")


def check_by_name(spec: object, role: str) -> None:
    """A Dask frame's rows have no single order, so only its own columns can go with it."""
    specs = spec if role == "by" and isinstance(spec, list | tuple) else [spec]
    if not all(isinstance(column, str | Real | Mapping | None) for column in specs):
        raise DataError(f"With a Dask frame, give {role} by name. Make it a column first.")


def floats(name: str, values: object) -> np.ndarray:
    """A float copy of numbers of any type, with NaN for the missing ones."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"{name} must be numbers, in rows of equal length.") from None
    if array.dtype == object:
        array = np.where(pd.isna(array), np.nan, array)
        if all(isinstance(item, Number) for item in array.flat):
            return as_floats(name, array)
    if array.dtype.kind not in "iuf":
        raise DataError(f"{name} must be numbers, not {listing(array.ravel()[:3].tolist())}.")
    return array.astype(float)


def numbers(name: str, value: object, rule: str, most_dims: int = 1) -> np.ndarray:
    """A copy of the value as floats, all of which satisfy the rule."""
    try:
        if value is None or np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        array = np.array(value, dtype=float)
    except (OverflowError, TypeError, ValueError):
        raise DataError(
            f"{name} must be numeric, with rows of equal length, not {value!r:.60}."
        ) from None
    if array.ndim > most_dims or array.size == 0:
        shape = ("one number", "a number or a list of numbers", "a list or a table of numbers")
        raise DataError(f"{name} must be {shape[most_dims]}, but has shape {array.shape}.")
    wrong = array[~_RULES[rule](array)]
    if wrong.size:
        raise DataError(f"{name} must be {rule}, not {listing(wrong)}.")
    return array


def number(name: str, value: object, rule: str) -> float:
    return float(numbers(name, value, rule, 0))


def one_each(name: str, array: np.ndarray, size: int, noun: str) -> np.ndarray:
    """A value for each occasion, stratum or row. A bare number serves them all."""
    if array.ndim and len(array) != size:
        raise DataError(
            f"{name} has {counted(len(array), 'value')}, but needs one for each {noun}: {size:,}."
        )
    return np.broadcast_to(array, size).copy()


def finite_numbers(name: str, value: object) -> np.ndarray:
    try:
        array = np.asarray(value, dtype=float)
    except (OverflowError, TypeError, ValueError):
        raise DataError(f"{name} must be numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise DataError(f"{name} must be finite numbers, with none missing.")
    return array


def positive_numbers(
    name: str, value: object, most: float = np.inf, zero: bool = False
) -> np.ndarray:
    try:
        array = np.asarray(value, dtype=float)
    except (OverflowError, TypeError, ValueError):
        array = np.array(np.nan)
    large_enough = array >= 0 if zero else array > 0
    if not (array.size and (large_enough & (array <= most) & np.isfinite(array)).all()):
        limit = "finite" if np.isinf(most) else f"at most {most:g}"
        raise DataError(f"{name} must be {'0 or more' if zero else 'above 0'}, and {limit}.")
    return array


def positive_number(name: str, value: object, most: float = np.inf, zero: bool = False) -> float:
    array = positive_numbers(name, value, most, zero)
    if array.ndim:
        raise DataError(f"{name} must be one number.")
    return float(array)
