"""Sums of the rows' values within groups, without a dense rows x groups matrix."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from crr._numerics.compact import Vectors
from crr._numerics.likelihood import blocks, map_blocks
from crr._numerics.matrices import Matrices

_ROWS_AT_ONCE, _CELLS_AT_ONCE = 2**17, 2**22


@dataclass(frozen=True)
class Groups:
    """Each row's group, from 0 to ``count - 1``. ``codes`` is None when there is one group."""

    codes: np.ndarray | None = None
    count: int = 1

    def sum(self, values: np.ndarray) -> np.ndarray:
        if self.codes is None:
            return np.array([values.sum()], dtype=float)
        return np.bincount(self.codes, None if is_ones(values) else values, self.count) * 1.0

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Each row's group's value, along the last axis; with one group, left to broadcast."""
        return values if self.codes is None else values.take(self.codes, axis=-1)

    def take(self, rows: np.ndarray) -> Groups:
        return self if self.codes is None else Groups(self.codes.take(rows), self.count)

    def max(self, values: np.ndarray) -> np.ndarray:
        """The largest of each group's values, or 0 if that is larger."""
        if self.codes is None:
            return np.array([values.max(initial=0.0)])
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.codes, values)
        return largest

    def cross(self, other: Groups, values: np.ndarray) -> sparse.csr_array:
        """Sums in a sparse table, with these groups as its rows."""
        zeros = np.zeros(len(values), dtype=np.intp)
        at = tuple(zeros if groups.codes is None else groups.codes for groups in (self, other))
        return sparse.csr_array((values, at), shape=(self.count, other.count))


def stored(values: np.ndarray) -> np.ndarray:
    """One value of a broadcast constant, or else all the values."""
    return values[:1] if values.strides == (0,) else values


def is_ones(values: np.ndarray) -> bool:
    """Whether the values are a broadcast 1, as weights are when the user gave none."""
    return values.strides == (0,) and bool((values[:1] == 1).all())


def times(*factors: np.ndarray) -> np.ndarray:
    """The product, skipping broadcast ones. It may be one of the factors: do not write to it."""
    return reduce(operator.mul, [x for x in factors if not is_ones(x)] or factors[:1])


def vector_sums(
    matrices: Matrices,
    vectors: Callable[[Matrices], np.ndarray | Vectors],
    weights: np.ndarray,
    groups: Groups,
    pattern: np.ndarray | None = None,
    *,
    sums_only: bool = False,
) -> np.ndarray:
    """Weighted sums of a vector for each row, as groups x coefficients.

    ``vectors(block)`` is coefficients x patterns. ``weights`` and ``groups`` are by row, and
    ``pattern`` gives each row's pattern in ``matrices`` when equal rows were collapsed.
    If ``sums_only``, the vectors of compact matrices are compact too.
    """
    if groups.codes is None:
        merged = weights if pattern is None else np.bincount(pattern, weights, len(matrices))
        sums = map_blocks(matrices, lambda b, at: vectors(b) @ merged[at], sums_only=sums_only)
        return np.sum(sums, axis=0)[None]
    patterns = Groups(np.arange(len(weights)) if pattern is None else pattern, len(matrices))
    table = patterns.cross(groups, weights)
    total: np.ndarray | float = 0.0
    if sums_only and matrices.is_compact:
        for block, at in blocks(matrices, sums_only=sums_only, fewest=2 * groups.count):
            total += vectors(block) @ table[at]
        return np.ascontiguousarray(np.transpose(total))
    # Each chunk costs a groups x coefficients array, so more groups call for longer chunks.
    length = max(min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // matrices.n_params), 2 * groups.count)
    for start in range(0, max(len(matrices), 1), length):
        chunk = slice(start, start + length)
        rows = np.vstack(map_blocks(matrices.take(chunk), lambda b, _: np.asarray(vectors(b)).T))
        total = total + table[chunk].T @ rows
    return np.asarray(total)
