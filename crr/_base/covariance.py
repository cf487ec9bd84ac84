"""A covariance between domains, kept in factors so that 100,000 domains stay cheap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

DenseOrSparse: TypeAlias = np.ndarray | sparse.csr_array | sparse.csc_array
# From None, a variance for each domain; from weights, one for their weighted sum.
Adjustment = Callable[[np.ndarray | None], np.ndarray]


@dataclass(frozen=True)
class Covariance:
    """``diag(variances)`` plus the symmetric part of each ``left.T @ right``.

    The two factors of a product have a column per domain, and are both dense or both sparse.
    ``adjustments``, each with a multiplier, are variances that depend on which domains are added.
    """

    variances: np.ndarray
    products: tuple[tuple[DenseOrSparse, DenseOrSparse], ...] = ()
    adjustments: tuple[tuple[float, Adjustment], ...] = ()

    @classmethod
    def independent(cls, variances: ArrayLike) -> Covariance:
        return cls(np.atleast_1d(np.asarray(variances, dtype=float)))

    @classmethod
    def product(cls, left: DenseOrSparse, right: DenseOrSparse) -> Covariance:
        return cls(np.zeros(left.shape[1]), ((left, right),))

    def adjusted(self, adjustment: Adjustment) -> Covariance:
        return Covariance(self.variances, self.products, (*self.adjustments, (1.0, adjustment)))

    def __add__(self, other: Covariance) -> Covariance:
        adjustments = self.adjustments + other.adjustments
        return Covariance(
            self.variances + other.variances, self.products + other.products, adjustments
        )

    def __mul__(self, factor: float) -> Covariance:
        scaled = tuple((left, right * factor) for left, right in self.products)
        adjustments = tuple(
            (multiplier * factor, adjustment) for multiplier, adjustment in self.adjustments
        )
        return Covariance(self.variances * factor, scaled, adjustments)

    def __sub__(self, other: Covariance) -> Covariance:
        return self + other * -1.0

    def diagonal(self) -> np.ndarray:
        total = self.variances + self._adjustment(None)
        for left, right in self.products:
            if not isinstance(left, np.ndarray):
                total += np.asarray(left.multiply(right).sum(axis=0)).ravel()
            else:
                total += np.einsum("rd,rd->d", left, np.asarray(right))
        return total

    def dense(self) -> np.ndarray:
        total = np.diag(self.variances + self._adjustment(None))
        for left, right in self.products:
            block = left.T @ right
            total += block if isinstance(block, np.ndarray) else block.toarray()
        return (total + total.T) / 2

    def combine(self, weights: np.ndarray) -> Covariance:
        """The variance of one weighted sum of the domains."""
        if np.array_equal(weights, [1]):
            # Added up in another order, a saved variance could differ in its last digit.
            return Covariance.independent(self.diagonal())
        used = weights != 0
        variance = self.variances[used] @ weights[used] ** 2
        variance += sum((left @ weights) @ (right @ weights) for left, right in self.products)
        return Covariance.independent(variance + self._adjustment(weights))

    def take(self, order: np.ndarray) -> Covariance:
        """The same, with the domains in another order."""
        if (order == np.arange(len(order))).all():
            return self
        products = tuple((left[:, order], right[:, order]) for left, right in self.products)
        adjustments = tuple(
            (multiplier, partial(_reordered, adjustment, order))
            for multiplier, adjustment in self.adjustments
        )
        return Covariance(self.variances[order], products, adjustments)

    def _adjustment(self, weights: np.ndarray | None) -> np.ndarray | float:
        return sum(multiplier * adjustment(weights) for multiplier, adjustment in self.adjustments)


def _reordered(adjustment: Adjustment, order: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    return adjustment(None)[order] if weights is None else adjustment(weights[np.argsort(order)])
