"""Firth's (1993) penalty on the likelihood of huggins.py, in that file's symbols.

    penalised log-likelihood = log-likelihood + log det E / 2
    penalised score          = score + d trace(A E) / 2, with A = E^-1 held fixed

E is the expected information given who was seen. A unit adds to it

    sum_t (first_t x_t x_t' + again_t x*_t x*_t') - (1 - phi) v v'

Without behaviour, first_t = mu_t q_t and again_t = 0. With it, let u_t = prod_(s < t) q_s, so that
f_t = u_t mu_t is the probability that a unit seen is first caught at t. Then first_t = f_t q_t and
again_t = c_t (1 - c_t) sum_(s < t) f_s.

With h_t = x_t' A x_t, h*_t = x*_t' A x*_t, g_t = x_t' A v and G = v' A v, a unit adds to
d trace(A E) the sum over t of x_t times

    first_t h_t (q_t - p_t)
    + (1 - phi) {p_t G + mu_t [2 (1 - phi) G - 2 q_t g_t - sum_s first_s h_s]}

and, with behaviour, of x*_t again_t h*_t (1 - 2 c_t) and of x_t times

    mu_t {sum_(s > t) u_s [c_s (1 - c_s) h*_s - p_s q_s h_s] - (1 - phi) sum_s again_s h*_s}

The penalty changes neither phi nor its gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from crr._base.errors import DataError, NotIdentifiedError
from crr._likelihoods.huggins import HugginsContributions
from crr._likelihoods.search.scoring import fisher_scoring
from crr._numerics.boundary import Boundary
from crr._numerics.likelihood import Contributions, Likelihood
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.solve import Solution

# An eigenvalue of E below this, per unit and in the orthonormal basis, is taken to be 0.
_SINGULAR = 1e-12


class NegativeWeights(DataError):
    """The penalty is not defined, because a unit has a negative weight."""


class Overparameterised(NotIdentifiedError):
    """The expected information is singular at any coefficients."""


class _Expected:
    """One block's part in E. ``first`` and ``again`` are occasions x patterns."""

    def __init__(self, contributions: Contributions, params: np.ndarray) -> None:
        assert isinstance(contributions, HugginsContributions)
        self.huggins, self.block = contributions, contributions.block
        q, mu = contributions.q, contributions.mu
        self.first, self.again = mu * q, None
        if self.block.has_behaviour:
            self.u = np.ones_like(q)
            np.cumprod(q[:-1], axis=0, out=self.u[1:])
            logits = self.block.logits(params, again=True)
            self.c = special.expit(logits)
            self.c_variance = self.c * special.expit(-logits)
            f = self.u * mu
            self.first = f * q
            self.again = np.zeros_like(f)
            np.cumsum(f[:-1], axis=0, out=self.again[1:])
            self.again *= self.c_variance

    def information(self, weights: np.ndarray) -> np.ndarray:
        again = None if self.again is None else self.again * weights
        vv = self.block.outer(self.huggins.mu * np.sqrt(self.huggins.one_minus_phi * weights))
        return self.block.gram(self.first * weights, again) - vv

    def trace_gradient(self, A: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """d trace(A E), with A held fixed."""
        huggins, block = self.huggins, self.block
        p, q, mu, one_minus_phi = huggins.p, huggins.q, huggins.mu, huggins.one_minus_phi
        g, h = block.along_vectors(A, block.vectors(mu)), block.leverages(A)
        G, first_h = (mu * g).sum(axis=0), self.first * h
        of_x = first_h * (q - p) + one_minus_phi * (
            p * G + mu * (2 * one_minus_phi * G - 2 * q * g - first_h.sum(axis=0))
        )
        if self.again is None:
            return block.total(of_x * weights)
        h_star = block.leverages(A, again=True)
        again_h = self.again * h_star
        # A capture at t turns every later trial from a first capture into a recapture.
        change = self.u * (self.c_variance * h_star - p * q * h)
        later = np.zeros_like(change)
        later[:-1] = np.cumsum(change[:0:-1], axis=0)[::-1]
        of_x += mu * (later - one_minus_phi * again_h.sum(axis=0))
        return block.total(of_x * weights, again_h * (1 - 2 * self.c) * weights)


class _Penalised:
    """The log-likelihood with Firth's penalty."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        # A replicate can give a whole level no weight. Its coefficients stay out of the penalty.
        gram = likelihood.sum_blocks(_covariates, sums_only=True)
        eigenvalues, eigenvectors = np.linalg.eigh(gram[0] / likelihood.size)
        absent = eigenvectors[:, eigenvalues < _SINGULAR]
        self.absent_levels = likelihood.size * absent @ absent.T
        self.has_behaviour = bool(gram[1].any())

    def is_nonsingular(self, params: np.ndarray) -> bool:
        information = expected_information(self.likelihood, params) + self.absent_levels
        return bool(np.linalg.eigvalsh(information)[0] > _SINGULAR * self.likelihood.size)

    def starts(self, start: np.ndarray) -> list[np.ndarray]:
        """With behaviour there are several: E can be singular on a surface no search crosses."""
        if not self.has_behaviour:
            return [start if self.is_nonsingular(start) else np.zeros_like(start)]
        generic, size = _generic_point(len(start)), self.likelihood.size
        if not self.is_nonsingular(generic):
            raise Overparameterised
        near = maximize(self.likelihood.derivatives, start, size, 4).params
        return [point for point in (near, generic, -generic) if self.is_nonsingular(point)]

    def derivatives(self, params: np.ndarray) -> Derivatives:
        """The penalised log-likelihood and score, with E for the information."""

        def of_block(contributions: Contributions, weights: np.ndarray) -> Derivatives:
            information = _Expected(contributions, params).information(weights)
            return Derivatives(
                float(contributions.loglike() @ weights), contributions.score(weights), information
            )

        unpenalised = self.likelihood.sum(params, of_block, sums_only=True)
        eigenvalues, eigenvectors = np.linalg.eigh(unpenalised.information + self.absent_levels)
        if eigenvalues[0] < _SINGULAR / 100 * self.likelihood.size:
            return replace(unpenalised, loglike=-np.inf)
        inverse = (eigenvectors / eigenvalues) @ eigenvectors.T
        gradient = self.likelihood.sum(
            params,
            lambda contributions, w: _Expected(contributions, params).trace_gradient(inverse, w),
            sums_only=True,
        )
        loglike = unpenalised.loglike + np.log(eigenvalues).sum() / 2
        return Derivatives(loglike, unpenalised.score + gradient / 2, unpenalised.information)


def _covariates(block: Matrices, weights: np.ndarray) -> np.ndarray:
    """The cross-products of all the covariates that can enter, and of those after a capture."""
    trials = block.sampled() * weights
    first, again = block.gram(trials), np.zeros((block.n_params, block.n_params))
    if block.has_behaviour:
        trials[0] = 0.0
        again = block.gram(np.zeros_like(trials), trials)
    return np.array([first + again, again])


def _generic_point(n_params: int) -> np.ndarray:
    """Moderate coefficients with no pattern, where the information has its greatest rank."""
    return np.sin(np.arange(1, n_params + 1) ** 2) / np.sqrt(n_params)


def solve_firth(likelihood: Likelihood, start: np.ndarray, maxiter: int = 100) -> Solution:
    """The penalised maximum, with the plain log-likelihood and the expected information there."""
    if any(likelihood.data.collect(lambda piece: bool((piece.weights < 0).any()))):
        raise NegativeWeights
    penalised = _Penalised(likelihood)
    maxima = [
        fisher_scoring(penalised.derivatives, point, likelihood.size, maxiter)
        for point in penalised.starts(start)
    ]
    best = max(maxima, key=lambda maximum: maximum.loglike + 1e-6 * maximum.converged)
    information = expected_information(likelihood, best.params)
    curvatures, directions = np.linalg.eigh(information / likelihood.size)
    maximum = replace(
        best, loglike=likelihood.loglike(best.params), curvatures=curvatures, directions=directions
    )
    flat = maximum.flat
    return Solution(maximum, Boundary(flat, flat[:, :0]) if flat.size else None)


def is_overparameterised(likelihood: Likelihood, n_params: int) -> bool:
    """Whether no captures of units with these covariates could tell the coefficients apart."""
    return not _Penalised(likelihood).is_nonsingular(_generic_point(n_params))


def expected_information(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    return likelihood.sum(params, expected_term(params), sums_only=True)


def expected_term(params: np.ndarray) -> Callable[[Contributions, np.ndarray], np.ndarray]:
    """A block's weighted expected information, for ``Likelihood.sum``."""
    return lambda contributions, weights: _Expected(contributions, params).information(weights)


def positive_part(difference: np.ndarray, maximum: Maximum) -> np.ndarray:
    """A difference of covariances without its negative part, whatever the coefficients' basis."""
    scales = np.sqrt(np.maximum(maximum.curvatures, _SINGULAR))
    to_standard, from_standard = maximum.directions * scales, maximum.directions / scales
    eigenvalues, eigenvectors = np.linalg.eigh(to_standard.T @ difference @ to_standard)
    root = from_standard @ eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))
    return root @ root.T
