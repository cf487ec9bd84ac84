"""Warnings for code that runs on these rows, but does not do what it says."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import permutations
from typing import Any

import pandas as pd

from crr._base.errors import listing, quoted
from crr._base.notes import warn
from crr._data.formula.syntax.expressions import column_of
from crr._data.frames.columns import Values, levels_in_use

# For each column tested, the values that it holds; of a column of numbers, None stands for them.
Held = dict[str, set[Any]]


@lru_cache(maxsize=4096)
def tests_in(code: str) -> tuple[tuple[str, Any], ...]:
    """Each column that is tested for equality with a constant, and that constant."""
    pairs: list[Sequence[ast.expr]] = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            pairs += permutations([node.left, node.comparators[0]])
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            given = [node.func.value, *node.args]
            if node.func.attr in ("isin", "eq", "ne") and len(given) > 1:
                pairs.append(given[-2:])
    return tuple(
        dict.fromkeys(
            (name, value.value)
            for column, other in pairs
            if (name := column_of(column)) is not None
            for value in getattr(other, "elts", [other])
            if isinstance(value, ast.Constant)
        )
    )


def values_held(code: str, read: Callable[[str], Values]) -> Held:
    columns = {name: read(name) for name, _ in tests_in(code)}
    return {
        name: set(levels_in_use(values)) if isinstance(values, pd.Categorical) else {None}
        for name, values in columns.items()
    }


def warn_of_absent_levels(code: str, label: str, pieces: Sequence[Held], table: str) -> bool:
    """Warn of tests that no row can pass, and say whether there was one."""
    found = False
    for name in dict.fromkeys(name for name, _ in tests_in(code)) if pieces else ():
        held = set().union(*(piece[name] for piece in pieces))
        words = sorted(level for level in held if isinstance(level, str))
        absent = [
            value
            for column, value in tests_in(code)
            if column == name and value not in held and (words or isinstance(value, str))
        ]
        if absent:
            found = True
            warn(
                f"{label} tests for {listing(absent)}, which column {name!r} of {table} never "
                f"holds. It holds {listing(words) or 'no text'}. Check the spelling."
            )
    return found


def warn_of_one_level(label: str, level: Any) -> None:
    warn(
        f"{label} is {quoted(level)} for every unit seen, so it adds no column and its effect is "
        "not estimated. Check it, or take it out of the formula."
    )


def warn_of_counts_as_rows(label: str) -> None:
    warn(
        f"{label} depends on the other rows, and counts each row once whatever its freq_weights, "
        "so it is not what the units themselves would give. Use fixed numbers or, in a formula, "
        "center() and standardize(), which count the units."
    )
