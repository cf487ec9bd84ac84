"""Limits on a model's size, checked before its matrices are built."""

from __future__ import annotations

import ast

from crr._base.errors import DataError

MOST_PARAMS = 2_000
MOST_OCCASIONS = 1_000
MOST_CROSSED = 10
MOST_DEGREE = 19  # beyond it, scipy's splines overrun a buffer and end the process
MOST_CHARACTERS = 50_000
MOST_NESTED = 270


def check_params(count: float, source: str) -> None:
    if count > MOST_PARAMS:
        raise DataError(
            f"{source} would need {count:,.0f} coefficients, and the limit is {MOST_PARAMS:,}. "
            "Is an identifier or a measurement being used as a factor? Remove it, or merge levels."
        )


def check_supported(count: float, n_values: float, source: str) -> None:
    """Refuse a large model that must be collinear. A small one is built, to name the terms."""
    if count > max(n_values, 200):
        raise DataError(
            f"{source} would need {count:,.0f} coefficients, but the data can tell at most "
            f"{n_values:,.0f} apart, so they are collinear. Use fewer terms, levels or knots."
        )


def check_terms(count: int) -> None:
    if count > MOST_PARAMS:
        raise DataError(
            f"The model expands to more than {MOST_PARAMS:,} terms, which is the limit. Cross "
            "fewer covariates: (a + b + c)**2 keeps the interactions of pairs alone."
        )


def check_crossed(count: int, term: str) -> None:
    """Limit a term's factors: patsy's time grows faster than the number of their subsets."""
    if count > MOST_CROSSED:
        raise DataError(
            f"The term {term} crosses {count} factors, and the limit is {MOST_CROSSED}. Cross "
            "fewer, or make one column with a level for each combination."
        )


def check_length(code: str, source: str) -> None:
    if len(code) > MOST_CHARACTERS:
        raise DataError(
            f"{source} has {len(code):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Compute its long parts first, as columns."
        )


def check_depth(tree: ast.AST, source: str) -> None:
    level = [tree]
    for _ in range(MOST_NESTED):
        if not (level := [child for node in level for child in ast.iter_child_nodes(node)]):
            return
    raise too_deep(source)


def too_deep(source: str) -> DataError:
    return DataError(
        f"{source} chains or nests too many operations: the limit is about {MOST_NESTED}. Compute "
        "it first, as a column."
    )


def check_occasions(count: int) -> None:
    if count > MOST_OCCASIONS:
        raise DataError(
            f"There are {count:,} occasions, and the limit is {MOST_OCCASIONS:,}. Pool some."
        )


def check_not_identifier(name: str, n_levels: int, n_units: float) -> None:
    if n_levels > 20 and n_levels > 0.9 * n_units:
        raise DataError(
            f"{name} has {n_levels:,} levels for {n_units:,.0f} units, so it looks like an "
            "identifier. A coefficient for each unit says nothing about the unseen: remove it."
        )
