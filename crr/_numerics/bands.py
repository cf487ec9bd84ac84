"""Raw columns that vary along one axis of the occasions x patterns trials, and their products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Indicators:
    """A ``count`` x n array of dummy variables, kept as codes. Without any it is the identity."""

    count: int
    codes: np.ndarray | None = None

    def __len__(self) -> int:
        return self.count


class Band(NamedTuple):
    """Raw columns, each of them ``scale`` times a row of ``values``.

    ``values`` runs over the patterns or, if ``by_occasion``, over the occasions. ``scale`` has two
    axes and broadcasts to the trials. ``coding`` is raw columns x coefficients, and says what each
    raw column adds to the model's columns.
    """

    values: np.ndarray | Indicators
    by_occasion: bool
    scale: np.ndarray | None
    coding: np.ndarray

    def select(self, patterns: slice | np.ndarray) -> Band:
        values, scale = self.values, self.scale
        if scale is not None and scale.shape[1] != 1:
            scale = select(scale, patterns)
        if self.by_occasion:
            return Band(values, True, scale, self.coding)
        if isinstance(values, Indicators):
            assert values.codes is not None
            values = Indicators(values.count, select(values.codes, patterns))
        else:
            values = select(values, patterns)
        return Band(values, False, scale, self.coding)

    def on_occasion(self, t: int) -> Band:
        scale = None if self.scale is None else self.scale[None, t % len(self.scale)]
        if not self.by_occasion:
            return self._replace(scale=scale)
        if isinstance(self.values, Indicators):
            return Band(Indicators(1), True, scale, self.coding[None, t])
        return Band(self.values[:, t, None], True, scale, self.coding)

    def scaled(self, trials: np.ndarray) -> np.ndarray:
        return trials if self.scale is None else trials * self.scale

    def margin(self, trials: np.ndarray) -> np.ndarray:
        """The sums over the axis along which ``values`` does not vary."""
        if self.by_occasion:
            return trials.sum(axis=1)
        return trials[0] if len(trials) == 1 else trials.sum(axis=0)

    def on_trials(self, values: np.ndarray) -> np.ndarray:
        """Values along this band's axis, in a shape that broadcasts to the trials."""
        return values[:, None] if self.by_occasion else values[None]

    def along(self, direction: np.ndarray) -> np.ndarray:
        return self.scaled(self.on_trials(combine(self.coding @ direction, self.values)))

    def total(self, weights: np.ndarray) -> np.ndarray:
        return collect(self.margin(self.scaled(weights)), self.values) @ self.coding

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Each raw column's weighted sum of squares."""
        squared = self.values if isinstance(self.values, Indicators) else self.values**2
        return collect(self.margin(self.scaled(self.scaled(weights))), squared)

    def per_pattern(self, weights: np.ndarray) -> Band:
        """The weighted sums over the occasions, as a band of one occasion."""
        weights = self.scaled(weights)
        if self.by_occasion:
            return Band(collect(weights.T, self.values).T, False, None, self.coding)
        return Band(self.values, False, self.margin(weights)[None], self.coding)

    def rows(self) -> sparse.csr_array:
        """The values of a band of one occasion, as patterns x raw columns."""
        if not isinstance(self.values, Indicators):
            return sparse.csr_array(self.scaled(self.values).T)
        codes = self.values.codes
        assert codes is not None
        entries = self.scaled(np.ones((1, len(codes))))[0], codes, np.arange(len(codes) + 1)
        return sparse.csr_array(entries, shape=(len(codes), len(self.values)))

    def by_group(self, table: np.ndarray | sparse.csr_array) -> np.ndarray:
        """Its sums as coefficients x groups, given a table of patterns x groups weights."""
        if isinstance(self.values, Indicators):
            return ((table.T @ self.rows()) @ self.coding).T
        return self.coding.T @ (self.scaled(self.values) @ table)

    def cross(self, other: Band, weights: np.ndarray | None) -> np.ndarray:
        """Weighted sums of products: these raw columns x the other's coefficients."""
        for scale in (self.scale, other.scale):
            if scale is not None:
                weights = scale if weights is None else weights * scale
        left, right = self.values, other.values
        if self.by_occasion != other.by_occasion:
            assert weights is not None
            of_occasion, of_pattern = (left, right) if self.by_occasion else (right, left)
            raw = collect(collect(weights, of_pattern).T, of_occasion)
            return (raw.T if self.by_occasion else raw) @ other.coding
        margin = None if weights is None else self.margin(weights)
        if not isinstance(left, Indicators):
            return np.dot(collect(left if margin is None else left * margin, right), other.coding)
        if not isinstance(right, Indicators):
            raw = collect(right if margin is None else right * margin, left)
            return np.dot(raw.T, other.coding)
        assert margin is not None
        if (
            left.codes is None
            or right.codes is None
            or (len(left) == len(right) and np.array_equal(left.codes, right.codes))
        ):
            return collect(margin, left)[:, None] * other.coding
        cells = np.bincount(left.codes * len(right) + right.codes, margin, len(left) * len(right))
        return cells.reshape(len(left), -1) @ other.coding

    def form(self, inner: np.ndarray, other: Band) -> np.ndarray:
        """For each trial, these raw columns times ``inner`` times the other's."""
        left, right = self.values, other.values
        if self.by_occasion != other.by_occasion:
            of_occasion, of_pattern = (left, right) if self.by_occasion else (right, left)
            products = combine(
                combine(inner.T if self.by_occasion else inner, of_occasion).T, of_pattern
            )
        elif not isinstance(left, Indicators):
            products = self.on_trials(np.einsum("in,in->n", left, combine(inner, right)))
        elif not isinstance(right, Indicators):
            products = self.on_trials(np.einsum("in,in->n", right, combine(inner.T, left)))
        else:
            products = self.on_trials(
                np.diag(inner) if left.codes is None else inner[left.codes, right.codes]
            )
        return self.scaled(other.scaled(products))


def select(x: np.ndarray, patterns: slice | np.ndarray) -> np.ndarray:
    return x[..., patterns] if isinstance(patterns, slice) else x.take(patterns, axis=-1)


def combine(loadings: np.ndarray, values: np.ndarray | Indicators) -> np.ndarray:
    """``loadings @ values``."""
    if not isinstance(values, Indicators):
        # numpy's matmul has no fast path for a single column.
        return loadings * values[0] if len(values) == 1 else loadings @ values
    return loadings if values.codes is None else loadings.take(values.codes, axis=-1)


def collect(weights: np.ndarray, values: np.ndarray | Indicators) -> np.ndarray:
    """``weights @ values.T``."""
    if not isinstance(values, Indicators):
        return weights @ values.T
    if values.codes is None:
        return weights
    if weights.ndim == 1:
        return np.asarray(np.bincount(values.codes, weights, values.count), dtype=float)
    return np.array([collect(row, values) for row in weights])
