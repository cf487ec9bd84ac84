"""The covariates of one logistic model, and the sums that a census needs from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from crr._base.covariance import DenseOrSparse
from crr._numerics.bands import Band, Indicators
from crr._numerics.compact import Compact, Unsteady, of_array
from crr._numerics.matrices import Part

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Covariates:
    """In the orthonormal basis: an array of coefficients x patterns, or ``Compact``.

    For the latter, no method forms such an array, so the cost follows the non-zero entries.
    """

    x: np.ndarray | Compact

    @classmethod
    def of(cls, part: Part, basis: np.ndarray) -> Covariates:
        if not isinstance(part.first, Compact):
            return cls(basis.T @ part.first[0])
        x = part.first.coded(basis)
        try:
            return cls(x.steadied())
        except Unsteady:
            return cls(x[0])

    @property
    def width(self) -> int:
        return int(self.x.shape[-2])

    def __len__(self) -> int:
        return int(self.x.shape[-1])

    def take(self, patterns: np.ndarray | slice) -> Covariates:
        x = self.x
        return Covariates(x.select(patterns) if isinstance(x, Compact) else x[:, patterns])

    def along(self, direction: np.ndarray) -> np.ndarray:
        """The logits that these coefficients give."""
        return (direction @ self.x).ravel()

    def lengths(self, directions: np.ndarray) -> np.ndarray:
        """The length of each pattern's projection on some directions, given as columns."""
        if not directions.size:
            return np.zeros(len(self))
        raw, step = self._to_raw(directions), _CELLS_AT_ONCE // directions.shape[1]
        moves = (self._rows[at : at + step] @ raw for at in range(0, max(len(self), 1), step))
        return np.sqrt(np.concatenate([np.einsum("pd,pd->p", move, move) for move in moves]))

    def quadratic(self, matrix: np.ndarray) -> np.ndarray:
        """x' matrix x for each pattern."""
        if not isinstance(self.x, Compact):
            return np.einsum("kp,kp->p", matrix @ self.x, self.x)
        return self.x.form(matrix, self.x)[0]

    def total(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of x."""
        return self.x.total(weights[None]) if isinstance(self.x, Compact) else self.x @ weights

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of x x'. A replicate's weights may be negative."""
        x = self.x
        return x.gram(weights[None]) if isinstance(x, Compact) else (x * weights) @ x.T

    def cross(self, weights: np.ndarray, other: Covariates) -> np.ndarray:
        """The weighted sum of x times the transpose of another model's, on the same patterns."""
        if isinstance(self.x, Compact):
            compact = other.x if isinstance(other.x, Compact) else of_array(other.x)
            return self.x.cross(compact, weights[None])
        if isinstance(other.x, Compact) or other.width < self.width:
            return other.cross(weights, self).T
        return (self.x * weights) @ other.x.T

    def sums(self, table: DenseOrSparse, weights: np.ndarray) -> np.ndarray:
        """Weighted sums of x, as groups x coefficients.

        ``table`` is groups x patterns, dense or sparse, and says how often each pattern counts.
        """
        if not isinstance(table, np.ndarray):
            table = table.tocsc()
        elif len(table) == 1:
            return self.total(table[0] * weights)[None]
        elif isinstance(self.x, Compact):
            table = sparse.csc_array(table)
        else:
            return (table * weights) @ self.x.T
        counts = np.diff(table.indptr)
        at = slice(None) if (counts == 1).all() else np.repeat(np.arange(len(self)), counts)
        amounts = table.data * weights[at]
        if not isinstance(self.x, Compact):
            return np.asarray(_with_entries(table, amounts) @ self._rows)
        return reduce(np.add, (_band_sums(band, table, at, amounts) for band in self.x.bands))

    def dominated_direction(
        self, table: sparse.csr_array, inverse: np.ndarray, share: float
    ) -> np.ndarray | None:
        """The logits along a direction in which one group has over a share of the information.

        ``table`` has each group's information on each pattern, and ``inverse`` is the inverse of
        all the information. The shares are the eigenvalues of a group's hat matrix. The result is
        None if no group has so much.
        """
        inverse = self._both_to_raw(inverse)
        for start, stop in pairwise(table.indptr):
            rows, used = self._rows[table.indices[start:stop]], np.arange(self.width)
            if not isinstance(
                rows, np.ndarray
            ):  # only the columns that the group touches can matter
                used = np.unique(rows.indices)
                rows = rows.toarray()[:, used]
            gram = (rows.T * table.data[start:stop]) @ rows
            hat = inverse[np.ix_(used, used)] @ gram
            if np.sum(hat * hat.T) > share**2:  # the sum of the squares of its eigenvalues
                shares, directions = np.linalg.eig(hat)
                if shares.real.max() > share:
                    gradient = gram @ directions[:, shares.real.argmax()].real
                    return self._rows @ (inverse[:, used] @ gradient)
        return None

    @cached_property
    def _rows(self) -> np.ndarray | sparse.csr_array:
        """Patterns x coefficients: sparse and before the basis, or dense and in it."""
        return self.x.raw_rows() if isinstance(self.x, Compact) else np.ascontiguousarray(self.x.T)

    def _to_raw(self, directions: np.ndarray) -> np.ndarray:
        return self.x.coding @ directions if isinstance(self.x, Compact) else directions

    def _both_to_raw(self, matrix: np.ndarray) -> np.ndarray:
        return self._to_raw(self._to_raw(matrix).T).T


def _with_entries(table: sparse.csc_array, entries: np.ndarray) -> sparse.csc_array:
    return sparse.csc_array((entries, table.indices, table.indptr), table.shape)


def _band_sums(
    band: Band, table: sparse.csc_array, at: np.ndarray | slice, amounts: np.ndarray
) -> np.ndarray:
    """``at`` is the pattern, and ``amounts`` the weight, of each entry of the table."""
    if band.scale is not None:
        amounts = amounts * band.scale[0, at]
    if not isinstance(band.values, Indicators):
        return np.dot(_with_entries(table, amounts) @ band.values.T, band.coding)
    assert band.values.codes is not None
    groups, codes, shape = table.indices, band.values.codes[at], (table.shape[0], len(band.values))
    if shape[0] * shape[1] > len(amounts):
        return sparse.coo_array((amounts, (groups, codes)), shape) @ band.coding
    cells = np.bincount(groups * shape[1] + codes, amounts, shape[0] * shape[1])
    return cells.reshape(shape) @ band.coding
