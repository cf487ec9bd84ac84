"""Warnings that a log of captures may not mean what it seems to."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd
from scipy import special

from crr._base.errors import counted, listing, quoted
from crr._base.notes import warn

_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?(e[-+]?\d{1,3})?", re.ASCII)
_ROUNDED = re.compile(r"\d([.,]\d{1,9})?[eE]\+\d\d", re.ASCII)
_RUNS = re.compile(r"0*(\d+)|([^\W\d_]+)")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})", re.ASCII)
_NO_TAG = re.compile(
    r"[\W_]*(n/?a|nan|null|none|new|unk(nown)?|missing|(un|no|not)[ _-]?(mark|tag|band|ring)\w*)?"
    r"[\W_]*",
    re.IGNORECASE,
)
_CAUGHT = re.compile(r"caught|captured?|detect(ed|ion)|seen|observed|present|y|value", re.I)
UNMARKED = "If it stands for units without a mark, list it in unmarked=."


def warn_of_spellings(what: str, labels: Sequence[Hashable]) -> None:
    """Warn of one label in several forms, as joined files give: 17, '17', '17.0' and '017'."""
    if not any(isinstance(label, str | bytes) for label in labels):
        return
    spellings = defaultdict(list)
    for label in labels:
        spellings[_spelling(label)].append(label)
    # A long number is written with separators or without: 985.121004 and 985121004.
    for label in labels:
        if isinstance(label, str) and len(label) > 4 and not label.isalnum():
            digits = "".join(filter(str.isalnum, label))
            same = spellings.get(digits, ()) if digits.isdigit() else ()
            if same and label not in same:
                spellings[digits].append(label)
    if alike := [tuple(same) for same in spellings.values() if len(same) > 1]:
        warn(
            f"{what} has labels that differ only by type, case, spaces, punctuation or zeros: "
            f"{listing(alike)}. They are kept apart. If they are the same, give them one spelling; "
            "reading every file with dtype=str keeps labels as they were typed."
        )


def _spelling(label: Hashable) -> str:
    text = label.decode("latin-1") if isinstance(label, bytes) else str(label)
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    text = "".join(unicodedata.normalize("NFKC", text).casefold().split()).strip("'\"")
    if _NUMBER.fullmatch(text) and (number := Decimal(text)) == number.to_integral_value():
        return f"{number.to_integral_value():f}"
    return " ".join(digits or letters for digits, letters in _RUNS.findall(text)) or text


def warn_of_shared_labels(what: str, labels: Sequence[Hashable], counts: np.ndarray) -> None:
    """Warn of labels that many units may share: a sign for 'no tag', or a rounded number."""
    repeated = [labels[i] for i in np.flatnonzero(counts > 1).tolist()]
    for label in repeated:
        if isinstance(label, str) and _NO_TAG.fullmatch(label):
            rows = counted(counts[labels.index(label)], "row")
            warn(f"{what} has {quoted(label)} in {rows}, which are taken as one unit. {UNMARKED}")
    rounded: Sequence[Hashable] = [
        label for label in labels if isinstance(label, str) and _ROUNDED.fullmatch(label)
    ]
    long = [label for label in labels if isinstance(label, int | float) and abs(label) >= 1e15]
    if rounded := rounded or (
        long if len(long) > 2 and all(number % 10 == 0 for number in long) else []
    ):
        warn(
            f"{what} has numbers that a spreadsheet seems to have rounded: {listing(rounded)}. "
            "Different units may have become one. Export the column again, as text."
        )


def warn_of_skipped_occasions(name: str, order: Sequence[Hashable]) -> None:
    """Warn if the occasions are numbered or dated at even steps, except for a few."""
    dates = [label for label in order if isinstance(label, datetime.date)]
    numbers, start = [], None
    show: Callable[[int], object] = int
    if len(dates) == len(order):
        numbers, show = [date.toordinal() for date in dates], datetime.date.fromordinal
    else:
        matches = [_NUMBERED.fullmatch(str(label).removesuffix(".0")) for label in order]
        if all(matches) and len({match[1] for match in matches if match}) == 1:
            numbers = [int(match[2]) for match in matches if match]
            start = 1 if min(numbers) in (1, 2) else None
    if len(present := set(numbers)) < 2:
        return
    start = start or min(present)
    step = math.gcd(*(number - min(present) for number in present))
    expected = range(start if step == 1 else min(present), max(present) + 1, step)
    if 0 < len(expected) - len(present) <= len(present) / 2:
        warn(
            f"Column {name!r} skips {listing([show(n) for n in expected if n not in present])}. An "
            "occasion that was sampled counts even if nothing was caught. List those that were "
            "sampled in occasions=."
        )


def warn_of_unsampled_groups(column: pd.Series, caught: np.ndarray, fewest: int) -> bool:
    """Warn of a group with no capture on ``fewest`` occasions or more, beyond chance."""
    codes, levels = pd.factorize(column)
    if not 1 < len(levels) <= len(column) / 5:
        return False
    counts = np.array(
        [np.bincount(codes[on_occasion] + 1, None, len(levels) + 1)[1:] for on_occasion in caught.T]
    )
    others = counts.sum(axis=1, keepdims=True) - counts
    no_catch = (counts == 0) & (others > 0)
    expected = (
        counts.sum(axis=0) * (others * no_catch).sum(axis=0) / np.maximum(others.sum(axis=0), 1)
    )
    # The Poisson chance of no catch is exp(-expected). Test it at 1/200, by Bonferroni's rule.
    n_comparisons = len(levels) * special.comb(len(counts), no_catch.sum(axis=0))
    unlikely = np.flatnonzero(
        (no_catch.sum(axis=0) >= fewest) & (expected > np.log(n_comparisons) + np.log(200))
    )
    if len(unlikely):
        occasions = [f"y{t + 1}" for t in np.flatnonzero(no_catch[:, unlikely[0]])]
        warn(
            f"Units whose {quoted(column.name)} is {quoted(levels[unlikely[0]])} have no capture "
            f"on {listing(occasions)}, which are taken as misses. If they were not sampled then, "
            "the estimates will be wrong: say which occasions each group had with schedule=."
        )
    return bool(len(unlikely))


def warn_of_listed_misses(unused: pd.DataFrame) -> None:
    for name, column in unused.items():
        if _CAUGHT.fullmatch(str(name)) and set(column.dropna().unique()) == {0, 1}:
            warn(
                f"Every row is taken as a capture, though column {quoted(name)} holds 0 and 1. If "
                f"it says whether the unit was caught, give caught={quoted(name)}."
            )
