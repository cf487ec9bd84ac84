"""The conditional likelihood with a normal random effect on the logit (Coull and Agresti 1999).

A unit follows the model of huggins.py with sigma z added to its logits, where z is standard
normal. The parameters are beta and then sigma, whose sign means nothing. With the quadrature
nodes z_j and weights w_j, and P_j the probability of a history at node j,

    logit p_tj     = x_t' beta + sigma z_j = X_tj' (beta, sigma),  X_tj = (x_t, z_j)
    phi            = 1 - sum_j w_j P_j(0)
    log-likelihood = log sum_j w_j P_j(y) - log phi

Two sets of weights on the nodes, and two gradients, give the derivatives:

    r_j            = w_j P_j(y) / sum_i w_i P_i(y), the posterior
    o_j            = w_j P_j(0) / phi
    e_j            = d log P_j(y)  = sum_t (y_t - p_tj) X_tj
    a_j            = -d log P_j(0) = sum_t p_tj X_tj

    d log phi      = sum_j o_j a_j
    score          = E_r e - d log phi
    -d2 log P(y)   = E_r sum_t p_tj q_tj X_tj X_tj' - Cov_r e
    d2 phi / phi   = sum_j o_j (sum_t p_tj q_tj X_tj X_tj' - a_j a_j')
    information    = -d2 log P(y) + d2 phi / phi - (d log phi)(d log phi)'

In P_j(y), e_j and d2 log P(y), the trials after a unit's first capture have c_tj and x*_t in place
of p_tj and x_t.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from crr._likelihoods.huggins import Huggins
from crr._likelihoods.search.sigma import is_unbounded_in_sigma, maximize_with_sigma
from crr._numerics.bernoulli import Trials
from crr._numerics.likelihood import Contributions, Family, Likelihood, Parameters
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum
from crr._numerics.quadrature import TrialsAtNodes, nodes

_LEAST_LOGIT, _LEAST_PHI = -300.0, 1e-40
# Numbers in each array of a chunk.
_CELLS = 120_000


class _Values(NamedTuple):
    """What is kept of a chunk, with patterns along the last axis. Phi is not yet clipped."""

    loglike: np.ndarray
    scores: np.ndarray
    log_phi_gradients: np.ndarray
    phi: np.ndarray
    one_minus_phi: np.ndarray


class _Chunk:
    """The formulas above for a few patterns.

    Arrays are occasions or parameters x nodes x patterns.
    """

    def __init__(
        self, block: Matrices, params: np.ndarray, z: np.ndarray, log_weights: np.ndarray
    ) -> None:
        self.block, self.params, self.z, self.log_weights = block, params, z, log_weights
        self.logits, self.shifts = block.logits(params), params[-1] * z
        # Given that it was seen, only the differences between such a unit's logits matter.
        self.logits -= np.minimum(self.logits.max(axis=0) - _LEAST_LOGIT, 0.0)

    @cached_property
    def values(self) -> _Values:
        block, y, logits, z = self.block, self.block.y, self.logits, self.z[:, 0]
        self._b = b = block.caught_before()
        # The trials of a unit that is never caught, and those of the observed history.
        self._uncaught = self._observed = TrialsAtNodes(logits, self.shifts)
        if block.depends_on_history:
            logits = np.where(b, block.recapture_logits(self.params), logits)
            self._observed = TrialsAtNodes(logits, self.shifts)
        phi = np.maximum(np.exp(self.log_weights[:, 0]) @ self._uncaught.some, 1e-250)
        w_p0 = np.exp(self.log_weights + self._uncaught.log_none)
        self._o, captures = w_p0 / phi, y.sum(axis=0)
        # This is log w_j P_j(y), but for sum_t y_t x_t' beta, which is the same at every node.
        log_joint = self.log_weights + self._observed.log_none + self.shifts * captures
        largest = log_joint.max(axis=0)
        self._r = np.exp(log_joint - largest)
        total = self._r.sum(axis=0)
        self._r /= total

        residuals = y - np.einsum("tjm,jm->tm", self._observed.p, self._r)
        mean_e = np.vstack(
            [
                block.per_pattern(residuals * ~b, residuals * b),
                z @ ((captures - self._observed.p.sum(axis=0)) * self._r),
            ]
        )
        d_log_phi = np.vstack(
            [
                block.per_pattern(np.einsum("tjm,jm->tm", self._uncaught.p, self._o)),
                z @ (self._uncaught.p.sum(axis=0) * self._o),
            ]
        )
        loglike = (y * logits).sum(axis=0) + largest + np.log(total) - np.log(phi)
        return _Values(loglike, mean_e - d_log_phi, d_log_phi, phi, w_p0.sum(axis=0))

    def curvature(self, history_weights: np.ndarray, phi_weights: np.ndarray) -> np.ndarray:
        block, size = self.block, len(self.values.scores)
        r, o = self._r * history_weights, self._o * phi_weights
        powers = self.z.T ** np.arange(3)[:, None]
        pq = self._uncaught.p * self._uncaught.q
        a = expected = self._over_occasions(self._uncaught.p, None)
        # The weights of x x', x z and z z in X X': occasions x 3 x patterns.
        if block.depends_on_history:
            observed = powers @ (self._observed.p * self._observed.q * r)
            again = observed * self._b[:, None]
            first = powers @ (pq * o) + observed - again
            c = self._observed.p * self._b[:, None]
            expected = self._over_occasions(self._observed.p - c, c)
        else:
            first = powers @ (pq * (o + r))
            again = np.zeros_like(first)
        total = np.empty((size, size))
        total[:-1, :-1] = block.gram(first[:, 0], again[:, 0])
        total[-1, :-1] = total[:-1, -1] = block.total(first[:, 1], again[:, 1])
        total[-1, -1] = first[:, 2].sum() + again[:, 2].sum()
        # This is e_j - E_r e, in which sum_t y_t x_t cancels.
        e = -expected
        e[-1] += self.z * block.y.sum(axis=0)
        e -= np.einsum("kjm,jm->km", e, self._r)[:, None]
        for vectors, weights in ((e, r), (a, o)):
            total -= (vectors * weights).reshape(size, -1) @ vectors.reshape(size, -1).T
        return total

    def _over_occasions(self, first: np.ndarray, again: np.ndarray | None) -> np.ndarray:
        """sum_t (first_tj X_tj + again_tj X*_tj)."""
        sums = np.zeros((len(self.params), *first.shape[1:]))
        for part in self.block.parts:
            for x, weights in part.weighted(first, again):
                sums[part.params] += np.einsum("tkm,tjm->kjm", x, weights)
        sums[-1] = self.z * (first if again is None else first + again).sum(axis=0)
        return sums


def _chunks(block: Matrices, params: np.ndarray) -> Iterator[tuple[slice, _Chunk]]:
    z, log_weights = nodes(block.logits(params), params[-1])
    size = max(8, _CELLS // (len(z) * max(len(block.y), len(params))))
    for start in range(0, max(len(block), 1), size):
        at = slice(start, start + size)
        yield at, _Chunk(block.take(at), params, z[:, None], log_weights[:, None])


def _joined(values: list[_Values]) -> _Values:
    return _Values(*(np.concatenate(of_field, axis=-1) for of_field in zip(*values, strict=True)))


class LogitNormalContributions(Contributions):
    """One block, worked through in chunks, so that nothing is kept for each pattern and node."""

    def __init__(self, block: Matrices, params: np.ndarray) -> None:
        self.block, self.params = block, params

    @cached_property
    def phi(self) -> np.ndarray:
        return np.clip(self.values.phi, _LEAST_PHI, 1.0)

    @cached_property
    def one_minus_phi(self) -> np.ndarray:
        return self.values.one_minus_phi

    @cached_property
    def values(self) -> _Values:
        return _joined([chunk.values for _, chunk in _chunks(self.block, self.params)])

    def loglike(self) -> np.ndarray:
        return self.values.loglike

    def scores(self) -> np.ndarray:
        return self.values.scores

    def log_phi_gradients(self) -> np.ndarray:
        return self.values.log_phi_gradients

    def information(self, weights: np.ndarray) -> np.ndarray:
        total, gradients = self.curvature(weights, weights), self.log_phi_gradients()
        return total - (gradients * weights) @ gradients.T

    def curvature(self, history_weights: np.ndarray, phi_weights: np.ndarray) -> np.ndarray:
        """The sum of -d2 log P(y) and of d2 phi / phi, each with its own weights."""
        total, values = np.zeros((len(self.params),) * 2), []
        for at, chunk in _chunks(self.block, self.params):
            total += chunk.curvature(history_weights[at], phi_weights[at])
            values.append(chunk.values)
        self.values = _joined(values)
        return total


@dataclass(frozen=True)
class LogitNormal(Family):
    """Captures that are independent given the unit's own normal effect."""

    title = "Random effect capture-recapture"
    supports = ("exposed", "lost", "offset")

    @property
    def label(self) -> str:
        return "random effect"

    def __call__(self, block: Matrices, params: np.ndarray) -> LogitNormalContributions:
        return LogitNormalContributions(block, params)

    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        def of_chunk(chunk: _Chunk) -> np.ndarray:
            # The odds of p_t are the nodes' odds, averaged with the weights w_j prod_(s <= t) q_sj.
            trials = Trials(chunk.logits[:, None] + chunk.shifts)
            log_weights = chunk.log_weights + trials.log_q.cumsum(axis=0)
            log_sum = special.logsumexp(log_weights + trials.logits, axis=1)
            return log_sum - special.logsumexp(log_weights, axis=1)

        return np.hstack([of_chunk(chunk) for _, chunk in _chunks(matrices, params)])

    def parameters(self, coefficients: Parameters) -> Parameters:
        names, terms, basis = coefficients
        terms = {**terms, "sigma": [len(names)]}
        return Parameters([*names, "sigma"], terms, linalg.block_diag(basis, np.eye(1)))

    def start(self, n_coefficients: int) -> np.ndarray:
        return np.append(np.zeros(n_coefficients), 0.7)

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        if is_unbounded_in_sigma(maximum):
            return maximum.directions[:, -1:]
        return Huggins().recession_directions(likelihood, maximum)

    def vanishes(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        return super().vanishes(block, direction) | (abs(direction[-1]) > 0.5)

    def null_family(self) -> Family:
        return Huggins()

    def solve(self, likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Maximum:
        return maximize_with_sigma(likelihood, start, maxiter)
