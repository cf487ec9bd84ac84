"""Capture variance when units differ and one regression serves all (Alho 1994, Appendix 1).

The population has ``count`` units of each kind. A kind has the value z, the capture probabilities
p by occasion, and the covariates X, occasions x coefficients. It is seen with probability phi, and
r = (1 - phi) / phi. The expected values of V3 in (3.3) and V2 in (3.2) are, to first order,

    nu3 = sum over strata of v3 / f
    nu2 = gradient' (sum over strata of f information)^-1 gradient

where these sums over kinds are by stratum, except that the gradient is over all strata:

    v3          = sum count r z^2
    gradient    = sum count r z X' p
    information = sum count X' (diag(p (1 - p)) - r p p') X

X is held as ``features`` times ``loadings``, both orthonormal, so its scale does not matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

_SUBSAMPLE_SIZE = 1000
# Past these the information is lost to rounding. The upper limit can only overstate a variance.
_LOG_ODDS_RANGE = (-100.0, 25.0)


@dataclass(frozen=True)
class Heterogeneous:
    """Kinds of unit, in order of stratum. Arrays have a column for each kind."""

    log_odds: np.ndarray  # a row per occasion
    free: np.ndarray  # False where capture is certain or impossible, whatever the effort
    count: np.ndarray  # units of this kind in the population
    z: np.ndarray
    z_squared: np.ndarray
    stratum: np.ndarray
    n_strata: int
    features: np.ndarray  # an orthonormal basis for each occasion's covariates, stacked
    occasion: np.ndarray  # of each feature
    loadings: np.ndarray  # features by coefficients

    @property
    def total(self) -> float:
        return float(self.count @ self.z)

    @property
    def tolerance(self) -> float:
        # Long sums are slow, and their rounding stalls a finer search.
        return 1e-12 if len(self.count) <= 2 * _SUBSAMPLE_SIZE else 1e-8

    def at(self, shifts: np.ndarray) -> _Capture:
        return _Capture(self, shifts)

    def subsampled(self) -> Heterogeneous:
        """A systematic sample of kinds, favouring those that add most variance."""
        n_kept = _SUBSAMPLE_SIZE + 10 * self.n_strata
        if len(self.count) <= 2 * n_kept:
            return self
        r = _probabilities(self, np.zeros(len(self.log_odds)))[3]
        evenly = 1 / np.bincount(self.stratum)[self.stratum]
        parts = [evenly, self.count * r, self.count * r * self.z_squared]
        size = sum(part / part.sum() for part in parts if part.any())
        size *= n_kept / np.sum(size)
        order = np.lexsort((r, self.stratum))
        hits = np.diff(np.floor(np.r_[0, np.cumsum(size[order])] + 0.5))
        keep = order[hits > 0]
        return replace(
            self,
            log_odds=self.log_odds.take(keep, axis=-1),
            free=self.free.take(keep, axis=-1),
            count=self.count[keep] * hits[hits > 0] / size[keep],
            z=self.z[keep],
            z_squared=self.z_squared[keep],
            stratum=self.stratum[keep],
            features=self.features.take(keep, axis=-1),
        )


def heterogeneous(
    log_odds: np.ndarray,
    covariates: Sequence[tuple[np.ndarray, np.ndarray]],
    count: np.ndarray,
    z: np.ndarray,
    z_squared: np.ndarray,
    stratum: np.ndarray,
    n_strata: int,
) -> Heterogeneous:
    """Describe a population from arrays with a row for each kind of unit.

    ``covariates`` holds, for each occasion, its matrix and the coefficient of each column.
    Every occasion gains an intercept of its own, as a survey with changed effort must fit one.
    Log odds are infinite where capture is certain or impossible.
    """
    order = np.argsort(stratum, kind="stable")
    log_odds = np.ascontiguousarray(log_odds[order].T)
    free = np.isfinite(log_odds)
    n_params = 1 + max(columns.max() for _, columns in covariates)
    squares = np.zeros(n_params)
    for matrix, columns in covariates:
        squares[columns] += np.einsum("ij,ij->j", matrix, matrix)
    lengths = np.sqrt(np.where(squares > 0, squares, 1.0))
    features, loadings = [], []
    for t, (matrix, columns) in enumerate(covariates):
        scaled = np.c_[matrix[order] / lengths[columns], np.full(len(z), len(z) ** -0.5)]
        basis, coordinates = _orthonormal(scaled * free[t, :, None])
        loading = np.zeros((len(coordinates), n_params + len(covariates)))
        loading[:, np.r_[columns, n_params + t]] = coordinates
        features.append(basis.T)
        loadings.append(loading)
    return Heterogeneous(
        log_odds,
        free,
        count[order],
        z[order],
        z_squared[order],
        stratum[order],
        n_strata,
        np.ascontiguousarray(np.vstack(features)),
        np.repeat(np.arange(len(features)), [len(basis) for basis in features]),
        _orthonormal(np.vstack(loadings))[0],
    )


def _orthonormal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis for columns of length 1 or less, without redundancies, and their coordinates."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    keep = singular > 1e-10
    return left[:, keep], singular[keep, None] * right[keep]


def _probabilities(units: Heterogeneous, shifts: np.ndarray) -> tuple[np.ndarray, ...]:
    """p, 1 - p, phi and (1 - phi)/phi, none of them by subtraction."""
    odds = np.exp(np.clip(units.log_odds + shifts[:, None], *_LOG_ODDS_RANGE))
    miss = 1 / (1 + odds)
    p = odds * miss
    if not units.free.all():
        p = np.where(units.free, p, units.log_odds > 0)
        miss = np.where(units.free, miss, units.log_odds < 0)
    phi, unseen = p[0].copy(), miss[0].copy()
    for p_t, miss_t in zip(p[1:], miss[1:], strict=True):
        phi += unseen * p_t
        unseen *= miss_t
    return p, miss, phi, unseen / phi


class _Capture:
    """nu3 + nu2, with the log odds moved by ``shifts``."""

    def __init__(self, units: Heterogeneous, shifts: np.ndarray) -> None:
        self._units = units
        self._p, self._miss, self._phi, self._r = _probabilities(units, shifts)
        missed = units.count * self._r
        self._v3 = np.bincount(units.stratum, missed * units.z_squared, units.n_strata)
        diagonal_root = units.features * np.sqrt(units.count * self._p * self._miss)[units.occasion]
        outer_root = units.features * (np.sqrt(missed) * self._p)[units.occasion]
        self._gradient = outer_root @ (np.sqrt(missed) * units.z) @ units.loadings
        same_occasion = units.occasion[:, None] == units.occasion
        edges = np.searchsorted(units.stratum, np.arange(units.n_strata + 1))
        blocks = ((diagonal_root[:, a:b], outer_root[:, a:b]) for a, b in pairwise(edges))
        information = np.array([same_occasion * (w @ w.T) - a @ a.T for w, a in blocks])
        self._information = units.loadings.T @ information @ units.loadings
        self._rounding = 1e-14 * np.bincount(
            units.stratum, np.einsum("ij,ij->j", diagonal_root, diagonal_root), units.n_strata
        )

    def variance(self, f: np.ndarray) -> float:
        return float(self._v3 @ (1 / f) + self._gradient @ self._solve(f))

    def gradient_f(self, f: np.ndarray) -> np.ndarray:
        u = self._solve(f)
        return -self._v3 / f**2 - self._information @ u @ u

    def gradient_shifts(self, f: np.ndarray) -> np.ndarray:
        units, p, miss, r = self._units, self._p, self._miss, self._r
        # v is X times _solve(f), by occasion and kind, and a is p' v.
        of_occasion = units.occasion == np.arange(len(p))[:, None]
        v = (of_occasion * (units.loadings @ self._solve(f))) @ units.features
        a, f = (p * v).sum(axis=0), f[units.stratum]
        through_r = r / self._phi * (units.z_squared / f + a * (2 * units.z + f * a))
        through_p = miss * v * (2 * r * (units.z + f * a) - f * (miss - p) * v)
        return (p * (through_p - through_r)) @ units.count

    def mean_probs(self) -> np.ndarray:
        return self._p @ self._units.count / self._units.count.sum()

    def recaptures(self, f: np.ndarray) -> float:
        never, once = np.ones_like(self._phi), np.zeros_like(self._phi)
        for p, miss in zip(self._p, self._miss, strict=True):
            never, once = never * miss, once * miss + never * p
        return float(np.maximum(self._phi - once, 0) @ (self._units.count * f[self._units.stratum]))

    def _solve(self, f: np.ndarray) -> np.ndarray:
        """(sum of f information)^-1 gradient."""
        # An occasion given no effort has no information. A floor on the eigenvalues leaves it out
        # when the others can do without it, and gives a huge variance when they cannot.
        values, vectors = np.linalg.eigh(np.einsum("h,hij->ij", f, self._information))
        return vectors @ (self._gradient @ vectors / np.maximum(values, f @ self._rounding))
