"""Warnings for code that runs on these rows, but does not do what it says."""

from __future__ import annotations

import ast
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from itertools import permutations

import pandas as pd

from crr._base.errors import listing, quoted
from crr._base.notes import warn
from crr._data.formula.syntax.expressions import column_of
from crr._data.frames.columns import Values, levels_in_use

# The levels that occur in each column that is tested. A column of numbers has {None}.
LevelsPresent = dict[str, set[Hashable]]


@lru_cache(maxsize=4096)
def equality_tests(code: str) -> tuple[tuple[str, Hashable], ...]:
    """Each column that is tested for equality with a constant, and that constant."""
    pairs: list[Sequence[ast.expr]] = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            pairs += permutations([node.left, node.comparators[0]])
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            operands = [node.func.value, *node.args]
            if node.func.attr in ("isin", "eq", "ne") and len(operands) > 1:
                pairs.append(operands[-2:])
    return tuple(
        dict.fromkeys(
            (name, value.value)
            for column, other in pairs
            if (name := column_of(column)) is not None
            for value in getattr(other, "elts", [other])
            if isinstance(value, ast.Constant)
        )
    )


def levels_present(code: str, read: Callable[[str], Values]) -> LevelsPresent:
    columns = {name: read(name) for name, _ in equality_tests(code)}
    return {
        name: set(levels_in_use(values)) if isinstance(values, pd.Categorical) else {None}
        for name, values in columns.items()
    }


def warn_of_absent_levels(
    code: str, label: str, partitions: Sequence[LevelsPresent], table: str
) -> bool:
    """Warn of tests that no row can pass, and say whether there was one."""
    warned = False
    for name in dict.fromkeys(name for name, _ in equality_tests(code)) if partitions else ():
        present = set().union(*(partition[name] for partition in partitions))
        words = sorted(level for level in present if isinstance(level, str))
        absent = [
            value
            for column, value in equality_tests(code)
            if column == name and value not in present and (words or isinstance(value, str))
        ]
        if absent:
            warned = True
            warn(
                f"{label} tests for {listing(absent)}, which column {name!r} of {table} never "
                f"holds. It holds {listing(words) or 'no text'}. Check the spelling."
            )
    return warned


def warn_of_one_level(label: str, level: Hashable) -> None:
    warn(
        f"{label} is {quoted(level)} for every unit seen, so it adds no column and its effect is "
        "not estimated. Check it, or take it out of the formula."
    )


def warn_of_nested_numbers(outer: str, inner: str) -> None:
    warn(
        f"In a formula, {outer} / {inner} means {outer} + {outer}:{inner}, which is a "
        f"product. For the ratio, write I({outer} / {inner})."
    )


def warn_of_ignored_frequencies(label: str) -> None:
    warn(
        f"{label} depends on the other rows, and counts each row once whatever its freq_weights, "
        "so it is not what the units themselves would give. Use fixed numbers or, in a formula, "
        "center() and standardize(), which count the units."
    )
