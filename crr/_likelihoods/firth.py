"""Firth's penalty: half the log-determinant of the expected information, given who was seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from crr._base.errors import DataError, NotIdentifiedError
from crr._likelihoods.search.scoring import fisher_scoring
from crr._numerics.boundary import Boundary
from crr._numerics.likelihood import Likelihood
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.solve import Solution

# Per unit, in the orthonormal basis.
_SINGULAR = 1e-12


class NegativeWeights(DataError):
    """The penalty is not defined, because a unit has a negative weight."""


class Overparameterised(NotIdentifiedError):
    """The expected information is singular at any coefficients."""


def solve_firth(likelihood: Likelihood, start: np.ndarray, maxiter: int = 100) -> Solution:
    """The penalised maximum, with the plain log-likelihood and the expected information there."""
    if any(likelihood.data.collect(lambda piece: bool((piece.weights < 0).any()))):
        raise NegativeWeights
    penalised = _Penalised(likelihood, start)
    climbs = [
        fisher_scoring(penalised.scoring, each, likelihood.size, maxiter)
        for each in penalised.starts(start)
    ]
    best = max(climbs, key=lambda each: each.loglike + 1e-6 * each.converged)
    information = expected_information(likelihood, best.params)
    curvatures, directions = np.linalg.eigh(information / likelihood.size)
    maximum = replace(
        best, loglike=likelihood.loglike(best.params), curvatures=curvatures, directions=directions
    )
    flat = maximum.flat
    return Solution(maximum, Boundary(flat, flat[:, :0]) if flat.size else None)


def expected_information(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    return likelihood.sum(params, expected_term(params), sums_only=True)


def expected_term(params: np.ndarray) -> Callable[[Any, np.ndarray], np.ndarray]:
    """A block's weighted expected information, for ``Likelihood.sum``."""
    return lambda terms, weights: _Expected(terms, params).information(weights)


def positive_part(difference: np.ndarray, maximum: Maximum) -> np.ndarray:
    """A difference of covariances without its negative part, whatever the coefficients' basis."""
    scales = np.sqrt(np.maximum(maximum.curvatures, _SINGULAR))
    inward, outward = maximum.directions * scales, maximum.directions / scales
    sizes, axes = np.linalg.eigh(inward.T @ difference @ inward)
    root = outward @ axes * np.sqrt(np.maximum(sizes, 0.0))
    return root @ root.T


def is_overparameterised(likelihood: Likelihood, n_params: int) -> bool:
    """Whether no captures of units with these covariates could tell the coefficients apart."""
    start = np.zeros(n_params)
    return not _Penalised(likelihood, start).is_regular(_generic(n_params))


class _Penalised:
    """The log-likelihood with Firth's penalty."""

    def __init__(self, likelihood: Likelihood, start: np.ndarray) -> None:
        self.likelihood = likelihood
        # A replicate can give a whole level no weight. Its coefficients stay out of the penalty.
        gram = likelihood.sum(start, _covariates, sums_only=True)
        sizes, axes = np.linalg.eigh(gram[0] / likelihood.size)
        absent = axes[:, sizes < _SINGULAR]
        self.filler = likelihood.size * absent @ absent.T
        self.has_behaviour = bool(gram[1].any())

    def is_regular(self, params: np.ndarray) -> bool:
        information = expected_information(self.likelihood, params) + self.filler
        return bool(np.linalg.eigvalsh(information)[0] > _SINGULAR * self.likelihood.size)

    def starts(self, start: np.ndarray) -> list[np.ndarray]:
        """Under behaviour the information can be singular on a wall that no climb crosses."""
        if not self.has_behaviour:
            return [start if self.is_regular(start) else np.zeros_like(start)]
        nudge, size = _generic(len(start)), self.likelihood.size
        if not self.is_regular(nudge):
            raise Overparameterised
        near = maximize(self.likelihood.derivatives, start, size, 4).params
        return [each for each in (near, nudge, -nudge) if self.is_regular(each)]

    def scoring(self, params: np.ndarray) -> Derivatives:
        def plain(terms: Any, weights: np.ndarray) -> Derivatives:
            information = _Expected(terms, params).information(weights)
            return Derivatives(float(terms.loglike() @ weights), terms.score(weights), information)

        here = self.likelihood.sum(params, plain, sums_only=True)
        sizes, axes = np.linalg.eigh(here.information + self.filler)
        if sizes[0] < _SINGULAR / 100 * self.likelihood.size:
            return replace(here, loglike=-np.inf)
        inverse = (axes / sizes) @ axes.T
        slope = self.likelihood.sum(
            params, lambda terms, w: _Expected(terms, params).slope(inverse, w), sums_only=True
        )
        loglike = here.loglike + np.log(sizes).sum() / 2
        return Derivatives(loglike, here.score + slope / 2, here.information)


class _Expected:
    """A block's expected information: sum(first x0 x0' + again x1 x1') - missed mean mean'."""

    def __init__(self, terms: Any, params: np.ndarray) -> None:
        self.terms, self.block = terms, terms.block
        self.mu = terms.p / terms.phi
        self.first, self.again = self.mu * terms.q, None
        if self.block.has_behaviour:
            self.uncaught = np.ones_like(terms.q)
            np.cumprod(terms.q[:-1], axis=0, out=self.uncaught[1:])
            logits = self.block.logits(params, again=True)
            self.p_again = special.expit(logits)
            self.spread = self.p_again * special.expit(-logits)
            firsts = self.uncaught * self.mu
            self.first = firsts * terms.q
            self.again = np.zeros_like(firsts)
            np.cumsum(firsts[:-1], axis=0, out=self.again[1:])
            self.again *= self.spread

    def information(self, weights: np.ndarray) -> np.ndarray:
        again = None if self.again is None else self.again * weights
        between = self.block.outer(self.mu * np.sqrt(self.terms.one_minus_phi * weights))
        return self.block.gram(self.first * weights, again) - between

    def slope(self, inverse: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient of trace(inverse @ information), with ``inverse`` held fixed."""
        p, q, missed, mu = self.terms.p, self.terms.q, self.terms.one_minus_phi, self.mu
        across = self.block.along_vectors(inverse, self.block.vectors(mu))
        own = self.block.leverages(inverse)
        between, within = (mu * across).sum(axis=0), self.first * own
        first = within * (q - p) + missed * (
            p * between + mu * (2 * missed * between - 2 * q * across - within.sum(axis=0))
        )
        if self.again is None:
            return self.block.total(first * weights)
        own_again = self.block.leverages(inverse, again=True)
        within_again = self.again * own_again
        # A capture now moves every later occasion from the first kind of trial to the second.
        moved = self.uncaught * (self.spread * own_again - p * q * own)
        later = np.zeros_like(moved)
        later[:-1] = np.cumsum(moved[:0:-1], axis=0)[::-1]
        first += mu * (later - missed * within_again.sum(axis=0))
        return self.block.total(first * weights, within_again * (1 - 2 * self.p_again) * weights)


def _covariates(terms: Any, weights: np.ndarray) -> np.ndarray:
    """The cross-products of all the covariates that can enter, and of those after a capture."""
    block = terms.block
    each = block.sampled() * weights
    first, again = block.gram(each), np.zeros((block.n_params, block.n_params))
    if block.has_behaviour:
        each[0] = 0.0
        again = block.gram(np.zeros_like(each), each)
    return np.array([first + again, again])


def _generic(n_params: int) -> np.ndarray:
    """Moderate coefficients with no pattern, where the information has its greatest rank."""
    return np.sin(np.arange(1, n_params + 1) ** 2) / np.sqrt(n_params)
