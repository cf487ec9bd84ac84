"""From a row per capture to a row per unit."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import Frame
from crr._base.errors import DataError, counted, listing
from crr._base.notes import warn
from crr._data.frames.columns import captures, is_single_precision
from crr._data.frames.table import Table, read_table
from crr._data.limits import check_occasions
from crr._data.readers import log_checks
from crr._data.readers.covariates import Rule, factorize, first_rows, read_rules, summarise
from crr._data.readers.histories import capture_frame

_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
# Text whose order in time is not its order as text: 3/4/2024, 3 Apr, Monday, 9 pm, IX.
_CALENDAR = re.compile(
    r"^\d\d?[/.-]\d\d?[/.-]\d\d|^\d\d?/\d|\d ?[ap]m$|(?<![a-z])("
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?(ember)?|oct(ober)?|"
    r"(nov|dec)(ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|"
    r"spring|summer|autumn|fall|winter|first|second|third|x*ix)(?![a-z])",
    re.IGNORECASE,
)


def pivot_captures(
    data: Frame,
    unit: str | list[str] | tuple[str, ...],
    occasion: str,
    *,
    occasions: Collection[Hashable] | None = None,
    covariates: Collection[Hashable] | Mapping[Any, Rule | None] | None = None,
    caught: str | None = None,
    unmarked: Collection[Hashable] | Hashable = None,
    schedule: Frame | None = None,
) -> pd.DataFrame:
    """Turn a row per capture into a row per unit, keeping the covariates.

    Parameters
    ----------
    data : DataFrame
        A pandas or polars frame.
    unit : str or list of str
        The column, or columns, that identify a unit.
    occasion : str
        The column that says when, or on which list, it was caught.
    occasions : list, optional
        Every occasion in order, including any on which nothing was caught. The default is those
        in the data, in natural order: "night 2" comes before "night 10".
    covariates : list or dict, optional
        The columns to keep; the default is all. Each must have one value for each unit, unless it
        is mapped to "first" or "last" (in the order of the occasions), "mean" or "mode" (the
        earliest of any that tie). Blanks are passed over.
    caught : str, optional
        The 0/1 column of a table that lists misses too. An occasion with no row is a miss.
    unmarked : list, optional
        Labels such as "-" whose rows are each a unit of their own. None stands for a blank.
    schedule : DataFrame, optional
        A row for each group and occasion that was sampled, in columns named as in ``data``. A
        group's other occasions come out blank, to be fitted with ``blanks="unexposed"``.

    Returns
    -------
    DataFrame
        The unit's columns, the captures ``y1`` to ``yT`` and the covariates, with units in order
        of first appearance. ``attrs["occasions"]`` maps each capture column to its occasion,
        with dates as text.

    Examples
    --------
    >>> import crr
    >>> log = {"tag": ["a", "b", "a"], "night": [1, 1, 3], "sex": ["f", "m", None]}
    >>> crr.pivot_captures(log, "tag", "night", occasions=[1, 2, 3])
      tag  y1  y2  y3 sex
    0   a   1   0   1   f
    1   b   1   0   0   m
    >>> log["mass"] = [20, 31, 22]
    >>> crr.pivot_captures(log, "tag", "night", covariates={"mass": "mean"})
      tag  y1  y2  mass
    0   a   1   1  21.0
    1   b   1   0  31.0
    """
    table = read_table(data)
    keys: list[str] = list(unit) if isinstance(unit, list | tuple) else [unit]
    names = [*keys, occasion, *([] if caught is None else [caught])]
    if not keys or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise DataError("unit, occasion and any caught must be the names of different columns.")
    if not len(table):
        raise DataError("data has no rows. Give a row for each capture.")
    schedule_table = None if schedule is None else read_table(schedule, "schedule")
    units, is_unmarked = _units(table, keys, unmarked)
    times, schedule_times, order = _occasions(table, occasion, occasions, schedule_table)
    is_capture = np.ones(len(table), dtype=bool) if caught is None else _read_caught(table, caught)
    first = first_rows(units, np.arange(len(table)), np.empty(units.max() + 1, dtype=np.intp))
    unit_labels = table.frame[keys].take(first).reset_index(drop=True)
    y = np.zeros((len(first), len(order)), dtype=bool)
    y[units[is_capture], times[is_capture]] = True
    rules = read_rules(table, covariates, names)
    sampled = np.ones_like(y)
    if schedule_table is not None:
        groups = [name for name in schedule_table.frame.columns if name != occasion]
        sampled = _sampled(table, schedule_table, groups, schedule_times, len(order), units, first)
        if (excluded := is_capture & ~sampled[units, times]).any():
            remedy = "Correct the row, or add its group and occasion to the schedule."
            table.refuse(excluded, "A capture", "is on an occasion not in the schedule", remedy)
        rules |= {name: None for name in groups if name not in [*keys, *rules]}
    unit_covariates = summarise(table, rules, units, times, first, unit_labels)
    columns = capture_frame(y, [*keys, *rules], ~sampled)

    _warn_of_repeats(table, units * len(order) + times, units, unit_labels)
    last = len(order) - 1 - sampled[units[is_unmarked], ::-1].argmax(axis=1)
    if early := int((is_capture[is_unmarked] & (times[is_unmarked] < last)).sum()):
        warn(
            f"Unmarked units were caught before the last occasion, in {counted(early, 'row')}. If "
            "they were released unmarked, their recaptures are missed and the estimate will be too "
            "high. If they were removed, mark them in a 0/1 column and fit with lost=."
        )
    if caught is None:
        log_checks.warn_of_listed_misses(table.frame.drop(columns=[*names, *rules]))
    if schedule_table is None:
        # One empty occasion is a sign only in a column that was chosen to tell groups apart.
        groupings = [(unit_labels[key], 1) for key in keys if len(keys) > 1]
        groupings += [(column, 2) for column in unit_covariates if len(order) > 2]
        any(log_checks.warn_of_unsampled_groups(column, y, fewest) for column, fewest in groupings)
    result = pd.concat([unit_labels, columns, *unit_covariates], axis=1)
    # to_parquet fails on attrs that JSON cannot hold.
    plain = order if order.dtype.kind in "biuf" else order.astype(str)
    result.attrs = {"occasions": dict(zip(columns.columns, plain.tolist(), strict=True))}
    return result


def _units(table: Table, keys: list[str], unmarked: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's unit, numbered in order of appearance, and which rows are of unmarked units."""
    if not pd.api.types.is_list_like(unmarked):
        unmarked = [] if unmarked is None else [unmarked]
    if not all(map(pd.api.types.is_scalar, unmarked)):
        raise DataError("unmarked must be a flat list of labels, such as ['-'].")
    unmarked_texts = {_label_text(label) for label in unmarked}
    units, is_unmarked = np.zeros(len(table), dtype=np.int64), np.zeros(len(table), dtype=bool)
    for key in keys:
        codes, labels = factorize(table.column(key, "unit"))
        no_mark = np.zeros(len(table), dtype=bool)
        if unmarked_texts:
            no_mark = np.array([_label_text(label) in unmarked_texts for label in [*labels, None]])[
                codes
            ]
        if no_mark.any() and is_unmarked.any():
            raise DataError(
                f"The labels in unmarked are in more than one of {listing(keys)}. Give unmarked "
                "units a label that only the column of tags holds."
            )
        is_unmarked |= no_mark
        what = f"Column {key!r} (unit)"
        remedy = "Every row needs its unit. If a blank means no mark, give unmarked=[None]."
        _check_labels(table, key, what, (codes < 0) & ~no_mark, remedy)
        counts = np.bincount(codes[~no_mark], minlength=len(labels))
        log_checks.warn_of_spellings(what, [labels[i] for i in np.flatnonzero(counts)])
        log_checks.warn_of_shared_labels(what, labels, counts)
        codes = np.where(no_mark, len(labels) + np.cumsum(no_mark) - 1, codes)
        units = pd.factorize(units * (codes.max() + 1) + codes)[0]
    return units, is_unmarked


def _label_text(label: Any) -> str:
    return "" if pd.isna(label) else str(label).strip().removesuffix(".0")


def _read_caught(table: Table, name: str) -> np.ndarray:
    if (blank := factorize(table.column(name, "caught"))[0] < 0).any():
        remedy = "Enter 0 for a miss. Occasions that were not sampled belong in schedule=."
        table.refuse(blank, f"Column {name!r} (caught)", "is blank", remedy)
    return captures(table, name)


def _warn_of_repeats(
    table: Table, cells: np.ndarray, units: np.ndarray, unit_labels: pd.DataFrame
) -> None:
    if (again := pd.Index(cells).duplicated()).any():
        worst = listing(unit_labels.iloc[np.bincount(units[again]).argmax()].tolist())
        warn(
            f"The unit and occasion of an earlier row come again in {counted(again.sum(), 'row')} "
            f"(index {listing(table.index[again])}), most often for unit {worst}. A unit counts "
            "once on an occasion. If different units share a label, add the column that tells "
            f"them apart to unit. {log_checks.UNMARKED}"
        )


def _sampled(
    table: Table,
    schedule: Table,
    groups: Sequence[Hashable],
    schedule_times: np.ndarray,
    n_occasions: int,
    units: np.ndarray,
    first: np.ndarray,
) -> np.ndarray:
    """Units x occasions: whether the schedule has the unit's group on the occasion."""
    if unknown := [name for name in groups if name not in table.frame.columns]:
        raise DataError(
            f"schedule has the column {listing(unknown)}, which data lacks. Keep only the occasion "
            "and the columns that name a group."
        )
    group = np.zeros(len(table) + len(schedule), dtype=np.int64)
    for name in groups:
        both = [source.frame[name].astype(object) for source in (table, schedule)]
        codes, labels = factorize(pd.concat(both))
        for source, source_codes in zip(
            (table, schedule), np.split(codes, [len(table)]), strict=True
        ):
            if (source_codes < 0).any():
                source.refuse(
                    source_codes < 0, f"Column {name!r}", "is blank", "Name the group in each row."
                )
        group = pd.factorize(group * len(labels) + codes)[0]
    sampled = np.zeros((group.max() + 1, n_occasions), dtype=bool)
    sampled[group[len(table) :], schedule_times] = True
    group, what = group[: len(table)], f"The group ({listing(groups)})"
    if (absent := np.asarray(~sampled[group].any(axis=1))).any():
        table.refuse(absent, what, "is not in the schedule", "Add it, or check spelling and dtype.")
    if (moved := group != group[first][units]).any():
        remedy = "If labels are reused, add the group to unit. If units move, give each one group."
        table.refuse(moved, what, "differs from that of the unit's first row", remedy)
    return sampled[group[first]]


def _check_labels(table: Table, name: str, what: str, blank: np.ndarray, remedy: str) -> None:
    if blank.any():
        table.refuse(blank, what, "is blank", remedy)
    column = table.frame[name]
    if column.dtype.kind == "f":
        exact = 2.0 ** (24 if is_single_precision(column.dtype) else 53)
        if (rounded := np.abs(column.to_numpy(float, na_value=np.nan)) >= exact).any():
            fault = "has lost its last digits as a floating-point number"
            remedy = "Different labels may have become one. Read the column with dtype=str."
            table.refuse(rounded, what, fault, remedy)


def _occasion_labels(table: Table, name: str) -> tuple[np.ndarray, list[Hashable]]:
    codes, labels = factorize(table.column(name, "occasion"))
    what = f"Column {name!r} (occasion)"
    _check_labels(table, name, what, codes < 0, "Every row needs its occasion.")
    check_occasions(len(labels))
    log_checks.warn_of_spellings(what, labels)
    return codes, labels


def _occasions(
    table: Table, name: str, declared: Collection[Hashable] | None, schedule: Table | None
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """The positions among the occasions of the log's rows and the schedule's, and the occasions."""
    codes, labels = _occasion_labels(table, name)
    if schedule is not None and not len(schedule):
        raise DataError("schedule has no rows. Give a row for each group and occasion sampled.")
    schedule_codes, schedule_labels = (
        (codes[:0], []) if schedule is None else _occasion_labels(schedule, name)
    )
    source = "the schedule" if declared is None else "occasions"
    if declared is None and schedule is not None:
        order = _in_order(schedule_labels, schedule.frame[name])
    elif declared is None:
        order = _in_order(labels, table.frame[name])
        _warn_of_clock_times(name, labels)
        log_checks.warn_of_skipped_occasions(name, order)
    elif isinstance(declared, str | Mapping | set) or not hasattr(declared, "__len__"):
        raise DataError("occasions must list every occasion in order, such as [1, 2, 3].")
    else:
        check_occasions(len(declared))
        order = list(declared)
    if not all(map(pd.api.types.is_hashable, order)):
        raise DataError("occasions must be a flat list, with one label for each occasion.")
    index = pd.Index(order, tupleize_cols=False)
    if not index.is_unique:
        raise DataError(f"occasions lists {listing(index[index.duplicated()])} more than once.")
    times = _positions(table, name, codes, labels, order, source)
    if schedule is not None:
        schedule_codes = _positions(schedule, name, schedule_codes, schedule_labels, order, source)
    return times, schedule_codes, index


def _positions(
    table: Table,
    name: str,
    codes: np.ndarray,
    labels: list[Hashable],
    order: list[Hashable],
    source: str,
) -> np.ndarray:
    are_dates = all(isinstance(label, datetime.date) for label in labels)
    key = _as_timestamp if are_dates else lambda label: label
    position_of = {key(label): i for i, label in enumerate(order)}
    positions = np.array([position_of.get(key(label), -1) for label in labels])
    if (positions < 0).any():
        unknown = listing([labels[i] for i in np.flatnonzero(positions < 0)])
        fault = f"holds {unknown}, which {source} does not list,"
        table.refuse(positions[codes] < 0, f"Column {name!r}", fault, "Add it, or check its dtype.")
    return positions[codes]


def _as_timestamp(label: Hashable) -> Hashable:
    """A date in one form, whether it is a date, a timestamp or text such as 2024-03-01."""
    if isinstance(label, str):
        return pd.to_datetime(label, errors="coerce", format="ISO8601")
    return pd.Timestamp(label) if isinstance(label, datetime.date | np.datetime64) else label


def _warn_of_clock_times(name: str, labels: list[Hashable]) -> None:
    days = [label.date() for label in labels if isinstance(label, datetime.datetime)]
    if len(set(days)) < len(days):
        warn(
            f"Column {name!r} has {len(days):,} times on {counted(len(set(days)), 'day')}, and "
            "each time is taken as an occasion. For one a day use .dt.date; to confirm the times, "
            "list them in occasions=."
        )


def _in_order(labels: list[Any], column: pd.Series) -> list[Hashable]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels, present = column.dtype.categories, set(labels)
        # astype("category") sorts as text, which says nothing about time.
        if column.dtype.ordered or not levels.is_monotonic_increasing:
            return [level for level in levels.tolist() if level in present]
    unclear = DataError(
        f"The order of the occasions in column {column.name!r} is unclear: {listing(labels)}. List "
        "them in order with occasions=, or convert dates with pd.to_datetime."
    )
    if not any(isinstance(label, str) for label in labels):
        try:
            return sorted(labels)
        except TypeError:
            raise unclear from None
    words = {label: str(label).strip() for label in labels}
    if all(_NUMBER.fullmatch(word) for word in words.values()):
        keys: dict[Hashable, list[str | float]] = {
            label: [float(word)] for label, word in words.items()
        }
    else:
        keys = {label: _natural_key(word) for label, word in words.items()}
    if any(_CALENDAR.search(word) for word in words.values()):
        raise unclear
    return sorted(labels, key=lambda label: (keys[label], str(label)))


def _natural_key(word: str) -> list[str | float]:
    """Text and numbers by turns, so that 2 comes before 10."""
    parts = re.split(r"([0-9]+)", word.casefold())
    return [float(part) if i % 2 else part.strip() for i, part in enumerate(parts)]
