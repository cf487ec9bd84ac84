"""Columns of every dtype, turned into checked numbers, levels and captures."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype
from pandas.api.types import infer_dtype

from crr._base.arguments import as_floats
from crr._base.errors import DataError, listing
from crr._base.notes import warn
from crr._data.frames.table import Table

# Numbers or booleans in an array, or levels in a Categorical.
Values: TypeAlias = np.ndarray | pd.Categorical
_CAPTURE_WORDS = dict.fromkeys(["1", "1.0", "yes", "y", "true"], 1.0)
_CAPTURE_WORDS |= dict.fromkeys(["0", "0.0", "no", "n", "false"], 0.0)
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \u00a0]*|[.,]\d+)([eE][-+]?\d+)?%?")
_DATE = re.compile(r"(\d{4}-\d\d?-\d\d?|\d\d?[/.-]\d\d?[/.-]\d{4}|\d\d?/\d\d?/\d\d)([ T].*)?")
_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TIME_KINDS = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}


def subject(spec: object, role: str) -> str:
    """How a message starts when it is about this column."""
    return f"Column {spec!r} ({role})" if isinstance(spec, str) else role


def convert(series: pd.Series, what: str) -> Values:
    """Plain arrays from any dtype. Missing values stay, and blank text becomes missing."""
    dtype = series.dtype
    if isinstance(array := series.array, pd.Categorical):
        return _without_blanks(array)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return series.to_numpy(dtype=float if dtype.kind == "f" else dtype)
    kind = {"b": "boolean", "i": "integer", "u": "integer", "f": "floating"}.get(dtype.kind)
    if kind is not None:
        return _numeric(series, kind)
    try:
        codes, levels = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"{what} holds lists or the like. Give one value per row.") from error
    kind = infer_dtype(np.asarray(levels, dtype=object))
    if kind in _NUMERIC_KINDS or kind == "boolean":
        return _numeric(series, kind)
    if kind in _TIME_KINDS or dtype.kind in "mMc":
        raise DataError(
            f"{what} holds dates, times or complex numbers, whose meaning here is unclear. Make it "
            "a number, such as days since the start, or text, for a level per date."
        )
    # Sorted text, so that the reference level does not depend on the order of the rows.
    names, positions = np.unique(
        np.array([str(level) for level in levels], object), return_inverse=True
    )
    codes = np.append(positions, -1).astype(np.min_scalar_type(-len(names) - 1))[codes]
    return _without_blanks(
        pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), validate=False)
    )


def is_single_precision(dtype: np.dtype | ExtensionDtype) -> bool:
    """Whether a column holds single-precision floats."""
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4


def boolean_factor(codes: np.ndarray) -> pd.Categorical:
    """A factor from codes that are 0 for False, 1 for True and -1 for a missing value."""
    levels: pd.Index = pd.Index([False, True])
    return pd.Categorical.from_codes(codes, levels, validate=False)


def is_missing(values: Values) -> np.ndarray:
    """Missing or infinite."""
    if isinstance(values, pd.Categorical):
        return values.codes < 0
    return ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(len(values), bool)


def covariate(table: Table, name: str, role: str = "the formula") -> Values:
    """A column by name, converted once per table, with its missing values still in it."""
    if name not in table.cache:
        table.cache[name] = convert(table.column(name, role), f"Column {name!r}")
    return table.cache[name]


def complete(table: Table, spec: object, role: str, remedy: str = "Fill in the values.") -> Values:
    """A column in any form, which must have no missing value."""
    if isinstance(spec, str):
        values = covariate(table, spec, role)
    else:
        values = convert(table.column(spec, role), role)
    if (missing := is_missing(values)).any():
        table.refuse(missing, subject(spec, role), "is missing or infinite", remedy)
    return values


def numbers(table: Table, spec: object, role: str) -> np.ndarray:
    """A column in any form as finite floats. The result may be read-only."""
    if isinstance(spec, int | float) and np.isfinite(as_floats(role, spec)):
        table.warn_if_name(spec, role)
        return np.broadcast_to(float(spec), len(table))
    values = complete(table, spec, role)
    if isinstance(values, pd.Categorical) and not holds_numbers(values):
        levels = levels_in_use(values)
        remedy = "Convert it with pd.to_numeric."
        if not any(re.search(r"^\W*\d", str(level)) for level in levels):
            remedy = "Give a column of numbers."
            if role in ("z", "the denominator") and isinstance(spec, str):
                test = f"{spec if spec.isidentifier() else f'Q({spec!r})'} == {levels[0]!r}"
                remedy = f"For one level's count or share, write {test!r}; for each, by={spec!r}."
        raise DataError(
            f"{subject(spec, role)} must be numeric, but holds text: "
            f"{listing(_non_numbers_first(levels))}. {remedy}"
        )
    return as_floats(subject(spec, role), values)


def holds_numbers(values: Values) -> bool:
    if isinstance(values, pd.Categorical) and len(values):
        return infer_dtype(values.categories) in _NUMERIC_KINDS | {"boolean"}
    return True


def non_negative(table: Table, spec: object, role: str) -> np.ndarray:
    values = numbers(table, spec, role)
    if (negative := values < 0).any():
        table.refuse(negative, subject(spec, role), "is negative", "It must be 0 or more.")
    return values


def frequencies(table: Table, spec: object, role: str = "freq_weights") -> np.ndarray:
    """How many units each row stands for: 1 when there is no such column."""
    return numbers(table, 1, role) if spec is None else non_negative(table, spec, role)


def captures(table: Table, name: str) -> np.ndarray:
    """A column of captures as booleans."""
    caught, blank = captures_and_blanks(table, name)
    refuse_blanks(table, name, blank)
    return caught


def captures_and_blanks(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    return flags(table.column(name, "the captures"), table, f"Capture column {name!r}")


def refuse_blanks(table: Table, name: str, blank: np.ndarray) -> None:
    if blank.any():
        remedy = (
            "If a blank means 'not caught', give from_formula blanks='zero', or use fillna(0). If "
            "the unit was not sampled on that occasion, give blanks='unexposed'."
        )
        table.refuse(blank, f"Capture column {name!r}", "is blank", remedy)


def flags(series: pd.Series, table: Table, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Where a column of the table is 1, and where it is blank. The rest must be 0."""
    original = values = convert(series, what)
    blank = is_missing(values)
    if isinstance(values, pd.Categorical):
        words = [_CAPTURE_WORDS.get(str(word).strip().lower(), 2.0) for word in values.categories]
        values = np.array([*words, 0.0])[values.codes]
    if blank.any():
        blank &= ~np.isinf(values)
        values = np.where(blank, 0.0, values)
    caught = values == 1
    if np.count_nonzero(caught) != np.count_nonzero(values):
        bad = ~caught & (values != 0)
        bad_values = listing(pd.unique(np.asarray(original)[bad]))
        remedy = "Use 0 and 1, true and false, or yes and no."
        if _ends_in_total(series, bad, caught):
            remedy = "The last row looks like a row of totals. Remove it, with iloc[:-1]."
        table.refuse(bad, what, f"is not 0 or 1 (it holds {bad_values})", remedy)
    return caught, blank


def _ends_in_total(series: pd.Series, bad: np.ndarray, caught: np.ndarray) -> bool:
    last, count = str(series.iloc[-1]).strip(" :").lower(), caught.sum()
    return not bad[:-1].any() and last in ("total", "totals", "sum", f"{count}", f"{count}.0")


def holds_times(series: pd.Series) -> bool:
    """Whether a column holds dates, times or periods, in any dtype."""
    return series.dtype.kind in "mM" or infer_dtype(series) in _TIME_KINDS


def levels_in_use(values: pd.Categorical) -> list[Hashable]:
    present = np.zeros(len(values.categories) + 1, dtype=bool)
    present[values.codes] = True
    return values.categories[present[:-1]].tolist()


def check_not_numbers_as_text(name: str, levels: Collection[Hashable]) -> None:
    """Refuse text that looks like numbers or dates: each value would become a level."""
    words = [str(level).strip() for level in levels]
    for pattern, kind, remedy in [
        (_DATE, "dates", "Make it a number, such as days since the start"),
        (_NUMBER, "numbers", "Convert it with pd.to_numeric, or read it with decimal=','"),
    ]:
        if 2 * sum(bool(pattern.fullmatch(word)) for word in words) > len(words):
            raise DataError(
                f"Column {name!r} holds {kind} stored as text: "
                f"{listing(_non_numbers_first(words))}. {remedy}. If each value is a level, write "
                f"C({name})."
            )


def warn_of_similar_levels(what: str, levels: Sequence[Hashable]) -> None:
    """Warn of levels that differ only by case or spaces."""
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings["".join(level.split()).casefold()].append(level)
    if alike := [tuple(same) for same in spellings.values() if len(same) > 1]:
        warn(
            f"{what} has levels that differ only by case or spaces: {listing(alike)}. They are "
            "kept apart; to merge them use .str.strip().str.lower()."
        )


def _numeric(series: pd.Series, kind: str) -> Values:
    missing = series.isna().to_numpy()
    if kind in ("boolean", "integer") and not missing.any():
        try:
            return series.to_numpy(dtype=bool if kind == "boolean" else np.int64)
        except OverflowError:
            pass
    values = np.full(len(series), np.nan)
    values[~missing] = as_floats(f"Column {series.name!r}", series[~missing])
    if kind == "boolean":  # still a factor, as it is in the partitions with no missing value
        return boolean_factor(np.nan_to_num(values, nan=-1).astype(int))
    return values


def _without_blanks(values: pd.Categorical) -> pd.Categorical:
    blanks = [level for level in values.categories.tolist() if str(level).strip() == ""]
    return values.remove_categories(blanks) if blanks else values


def _non_numbers_first(words: Sequence[Hashable]) -> list[Hashable]:
    """Values that Python cannot read as numbers come first, since they need to be corrected."""
    return sorted(words, key=lambda word: bool(re.fullmatch(r"-?\d*\.?\d+", str(word))))
