"""Covariates kept as a factor's codes, and with what varies by occasion apart from the rest.

Contrasts and the orthonormal basis would fill in such rows, so both are applied to sums instead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, product

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from crr._numerics.bands import Band, combine
from crr._numerics.memory import room_for

# Cancellation between raw columns magnifies rounding by a factor. Above the first of these the
# columns are recoded, and above the second the compact form is given up.
_SOME_INFLATION, _MOST_INFLATION = 3e3, 1e5
# A smaller eigenvalue of the raw columns' cross-products, scaled to a unit diagonal, is 0.
_NULL = 1e-11
_CELLS_AT_ONCE = 100_000


class Unsteady(Exception):
    """The raw columns are so nearly collinear that their sums would lose digits."""


@dataclass(frozen=True)
class Compact:
    """An occasions x coefficients x patterns array, kept as a sum of bands."""

    bands: tuple[Band, ...]
    shape: tuple[int, int, int]

    # So that an array on the left of @ defers to __rmatmul__.
    __array_ufunc__ = None

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        with room_for(math.prod(self.shape)):
            dense = np.zeros(self.shape)
        step = max(256, _CELLS_AT_ONCE // self.shape[1])
        for start in range(0, self.shape[2], step):
            at = slice(start, start + step)
            for band in self.select(at).bands:
                columns = combine(band.coding.T, band.values)
                columns = columns.T[:, :, None] if band.by_occasion else columns
                dense[..., at] += columns if band.scale is None else columns * band.scale[:, None]
        return dense

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> np.ndarray:
        if not isinstance(key, int | np.integer):
            return np.asarray(self)[key]
        bands = tuple(band.on_occasion(range(len(self))[key]) for band in self.bands)
        return np.asarray(Compact(bands, (1, *self.shape[1:])))[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[t] for t in range(len(self)))

    def __rmatmul__(self, other: np.ndarray) -> np.ndarray:
        if other.ndim > 1:
            return np.asarray(self.coded(other.T))
        return self.along(other, np.empty(self.shape[::2]))

    def along(self, direction: np.ndarray, out: np.ndarray) -> np.ndarray:
        """``direction @ self``, written to ``out``, which may have more occasions."""
        first, *others = (band.along(direction) for band in self.bands)
        np.add(first, others[0] if others else 0.0, out=out)
        for change in others[1:]:
            out += change
        return out

    def select(self, patterns: slice | np.ndarray) -> Compact:
        count = len(range(self.shape[2])[patterns] if isinstance(patterns, slice) else patterns)
        return Compact(tuple(b.select(patterns) for b in self.bands), (*self.shape[:2], count))

    def coded(self, basis: np.ndarray) -> Compact:
        """The columns times ``basis``. Unlike ``steadied``, it does not guard against rounding."""
        bands = tuple(band._replace(coding=band.coding @ basis) for band in self.bands)
        return Compact(bands, (len(self), basis.shape[1], self.shape[2]))

    def steadied(self) -> Compact:
        """These columns, whose mean squares are about 1, recoded to limit cancellation."""
        if self._inflation() < _SOME_INFLATION:
            return self
        # Of all the codings that give the same columns, the smallest.
        norms, _, eigenvectors = self._spectrum(self._uniform)
        least = self._with_coding((eigenvectors / norms) @ ((eigenvectors * norms).T @ self.coding))
        if not least._inflation() < _MOST_INFLATION:
            raise Unsteady
        return least

    def root(self, weights: np.ndarray) -> np.ndarray:
        """A matrix R with R'R = ``gram(weights)``, which stays accurate for columns far from 0."""
        norms, eigenvalues, eigenvectors = self._spectrum(weights)
        return (eigenvectors * norms * np.sqrt(eigenvalues)).T @ self.coding

    def total(self, weights: np.ndarray) -> np.ndarray:
        return np.sum([band.total(weights) for band in self.bands], axis=0)

    def per_pattern(self, weights: np.ndarray) -> Compact:
        """The weighted sums over the occasions."""
        return Compact(tuple(b.per_pattern(weights) for b in self.bands), (1, *self.shape[1:]))

    def raw_rows(self) -> sparse.csr_array:
        """Covariates of one occasion, as patterns x raw columns."""
        return sparse.csr_array(sparse.hstack([band.rows() for band in self.bands], format="csr"))

    def gram(self, weights: np.ndarray | None) -> np.ndarray:
        half = [band.cross(band, weights) / 2 for band in self.bands]
        for (at, band), (_, other) in combinations(enumerate(self.bands), 2):
            half[at] += band.cross(other, weights)
        half_gram = self.coding.T @ np.vstack(half)
        return half_gram + half_gram.T

    def cross(self, other: Compact, weights: np.ndarray | None) -> np.ndarray:
        crossed = [sum(band.cross(right, weights) for right in other.bands) for band in self.bands]
        return self.coding.T @ np.vstack(crossed)

    def form(self, inner: np.ndarray, other: Compact) -> np.ndarray:
        """x' inner z for each trial, where z is the other's: occasions x patterns."""
        products = np.zeros(self.shape[::2])
        for band in self.bands:
            left = band.coding @ inner
            for right in other.bands:
                products += band.form(left @ right.coding.T, right)
        return products

    @property
    def coding(self) -> np.ndarray:
        """Raw columns x coefficients."""
        return np.vstack([band.coding for band in self.bands])

    @property
    def _uniform(self) -> np.ndarray:
        return np.broadcast_to(1 / max(len(self) * self.shape[2], 1), self.shape[::2])

    def _with_coding(self, coding: np.ndarray) -> Compact:
        rows = np.split(coding, np.cumsum([len(band.coding) for band in self.bands[:-1]]))
        bands = tuple(b._replace(coding=part) for b, part in zip(self.bands, rows, strict=False))
        return replace(self, bands=bands, shape=(len(self), coding.shape[1], self.shape[2]))

    def _inflation(self) -> float:
        """The largest sum of the mean squares of a column's raw terms, before they cancel."""
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.max(sum(b.squares(self._uniform) @ b.coding**2 for b in self.bands)))

    def _spectrum(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The raw columns' norms, and the non-zero eigenvalues and eigenvectors of their gram."""
        raw = self._with_coding(np.eye(sum(len(band.coding) for band in self.bands)))
        gram = raw.gram(weights)
        norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:, None]
        eigenvalues, eigenvectors = np.linalg.eigh(gram / norms / norms.T)
        null = eigenvalues < _NULL
        # Only the rows can tell an eigenvalue of 0 from one too small for cross-products to show.
        mixed = (eigenvectors[:, null] / norms) @ np.sin(np.arange(1, null.sum() + 1) ** 2)
        if ((mixed @ raw) ** 2 * weights).sum() > _NULL**2 * null.sum():
            raise Unsteady
        return norms, eigenvalues[~null], eigenvectors[:, ~null]


@dataclass(frozen=True)
class Vectors:
    """A coefficients x patterns array, kept as a stack of ``Compact`` pieces of one occasion."""

    pieces: Sequence[Compact]

    __array_ufunc__ = None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.vstack([piece[0] for piece in self.pieces])

    def __matmul__(self, weights: np.ndarray | sparse.csr_array) -> np.ndarray:
        """``weights`` is a vector, or a table of patterns x groups."""
        if isinstance(weights, np.ndarray) and weights.ndim == 1:
            return np.concatenate([piece.total(weights[None]) for piece in self.pieces])
        return np.vstack([sum(b.by_group(weights) for b in piece.bands) for piece in self.pieces])

    def __rmatmul__(self, loadings: np.ndarray) -> np.ndarray:
        return reduce(np.add, (piece.coded(loadings[:, at].T)[0] for at, piece in self.placed()))

    def placed(self) -> list[tuple[slice, Compact]]:
        """Each piece, with the coefficients that it covers."""
        ends = np.cumsum([piece.shape[1] for piece in self.pieces])
        return [(slice(e - p.shape[1], e), p) for e, p in zip(ends, self.pieces, strict=True)]


def of_array(x: np.ndarray) -> Compact:
    """Coefficients x patterns, as covariates of one occasion."""
    return Compact((Band(x, False, None, np.eye(len(x))),), (1, len(x), x.shape[1]))


def outer(vectors: np.ndarray | Vectors, weights: np.ndarray | None = None) -> np.ndarray:
    """The weighted sum of the outer products of coefficients x patterns vectors."""
    if not isinstance(vectors, Vectors):
        return (vectors if weights is None else vectors * weights) @ vectors.T
    placed, weights = vectors.placed(), None if weights is None else weights[None]
    total = np.empty((placed[-1][0].stop,) * 2)
    for done, (rows, piece) in enumerate(placed):
        total[rows, rows] = piece.gram(weights)
        for columns, other in placed[:done]:
            total[rows, columns] = crossed = piece.cross(other, weights)
            total[columns, rows] = crossed.T
    return total


def form(vectors: np.ndarray | Vectors, inner: np.ndarray) -> np.ndarray:
    """v' inner v for each of the coefficients x patterns vectors."""
    if not isinstance(vectors, Vectors):
        return np.einsum("km,km->m", vectors, inner @ vectors)
    pairs = product(vectors.placed(), repeat=2)
    return np.sum([x.form(inner[rows, at], z)[0] for (rows, x), (at, z) in pairs], axis=0)
