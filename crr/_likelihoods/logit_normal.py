"""The conditional likelihood with a normal random effect on the logit (Coull and Agresti 1999).

The last parameter is sigma, whose sign means nothing. Integrals are sums over evenly spaced nodes,
chosen afresh for the parameters at hand, so the likelihood is accurate wherever a search goes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from crr._likelihoods.huggins import Huggins
from crr._likelihoods.search.sigma import maximize_with_sigma
from crr._numerics.bernoulli import Trials
from crr._numerics.likelihood import Contributions, Family, Likelihood, Parameters
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum
from crr._numerics.quadrature import TrialsAtNodes, nodes
from crr._numerics.solve import Solution

_LEAST_LOGIT, _LEAST_SEEN = -300.0, 1e-40
_CELLS = 120_000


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
            # The log chance of each node, and of being still not caught after each occasion.
            trials = Trials(chunk.logits[:, None] + chunk.shifts)
            missed = chunk.log_weights + trials.log_q.cumsum(axis=0)
            caught = special.logsumexp(missed + trials.logits, axis=1)
            return caught - special.logsumexp(missed, axis=1)

        return np.hstack([of_chunk(chunk) for _, chunk in _chunks(matrices, params)])

    def parameters(self, coefficients: Parameters) -> Parameters:
        names, terms, basis = coefficients
        terms = {**terms, "sigma": [len(names)]}
        return Parameters([*names, "sigma"], terms, linalg.block_diag(basis, 1.0))

    def start(self, n_coefficients: int) -> np.ndarray:
        return np.append(np.zeros(n_coefficients), 0.7)

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        return Huggins().recession_directions(likelihood, maximum)

    def vanishes(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        return super().vanishes(block, direction) | (abs(direction[-1]) > 0.5)

    def null_family(self) -> Family:
        return Huggins()

    def solve(self, likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Solution:
        return maximize_with_sigma(likelihood, start, maxiter)


class _Values(NamedTuple):
    """With patterns along the last axis."""

    loglike: np.ndarray
    scores: np.ndarray
    log_phi_gradients: np.ndarray
    chances: np.ndarray


class LogitNormalContributions(Contributions):
    """One block, worked through in chunks, so that nothing is kept for each unit and node."""

    def __init__(self, block: Matrices, params: np.ndarray) -> None:
        self.block, self.params = block, params

    @property
    def chances(self) -> np.ndarray:
        return self._values.chances

    @cached_property
    def phi(self) -> np.ndarray:
        return np.clip(self.chances[0], _LEAST_SEEN, 1.0)

    @cached_property
    def one_minus_phi(self) -> np.ndarray:
        return self.chances[1]

    @cached_property
    def _values(self) -> _Values:
        return _joined([chunk.values for _, chunk in _chunks(self.block, self.params)])

    def loglike(self) -> np.ndarray:
        return self._values.loglike

    def scores(self) -> np.ndarray:
        return self._values.scores

    def log_phi_gradients(self) -> np.ndarray:
        return self._values.log_phi_gradients

    def information(self, weights: np.ndarray) -> np.ndarray:
        total, gradients = self.curvature(weights, weights), self.log_phi_gradients()
        return total - (gradients * weights) @ gradients.T

    def curvature(self, joint: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Weighted sums of minus the Hessian of log P(history), and of phi's Hessian over phi."""
        total, values = np.zeros((len(self.params),) * 2), []
        for at, chunk in _chunks(self.block, self.params):
            total += chunk.curvature(joint[at], seen[at])
            values.append(chunk.values)
        self._values = _joined(values)
        return total


def _joined(values: list[_Values]) -> _Values:
    return _Values(*(np.concatenate(same, axis=-1) for same in zip(*values, strict=True)))


def _chunks(block: Matrices, params: np.ndarray) -> Iterator[tuple[slice, _Chunk]]:
    z, log_weights = nodes(block.logits(params), params[-1])
    size = max(8, _CELLS // (len(z) * max(len(block.y), len(params))))
    for start in range(0, max(len(block), 1), size):
        at = slice(start, start + size)
        yield at, _Chunk(block.take(at), params, z[:, None], log_weights[:, None])


class _Chunk:
    """A few patterns at every node. Arrays are occasions or parameters x nodes x patterns."""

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
        self._before = before = block.caught_before()
        self._first = self._actual = TrialsAtNodes(logits, self.shifts)
        if block.depends_on_history:
            logits = np.where(before, block.recapture_logits(self.params), logits)
            self._actual = TrialsAtNodes(logits, self.shifts)
        seen = np.maximum(np.exp(self.log_weights[:, 0]) @ self._first.some, 1e-250)
        unseen = np.exp(self.log_weights + self._first.log_none)
        self._unseen, times = unseen / seen, y.sum(axis=0)
        joint = self.log_weights + self._actual.log_none + self.shifts * times
        top = joint.max(axis=0)
        self._posterior = np.exp(joint - top)
        total = self._posterior.sum(axis=0)
        self._posterior /= total

        errors = y - np.einsum("tjm,jm->tm", self._actual.p, self._posterior)
        slopes = np.vstack(
            [
                block.per_pattern(errors * ~before, errors * before),
                z @ ((times - self._actual.p.sum(axis=0)) * self._posterior),
            ]
        )
        gradients = np.vstack(
            [
                block.per_pattern(np.einsum("tjm,jm->tm", self._first.p, self._unseen)),
                z @ (self._first.p.sum(axis=0) * self._unseen),
            ]
        )
        loglike = (y * logits).sum(axis=0) + top + np.log(total) - np.log(seen)
        chances = np.array([seen, unseen.sum(axis=0)])
        return _Values(loglike, slopes - gradients, gradients, chances)

    def curvature(self, joint: np.ndarray, seen: np.ndarray) -> np.ndarray:
        block, size = self.block, len(self.values.scores)
        posterior, unseen = self._posterior * joint, self._unseen * seen
        powers = self.z.T ** np.arange(3)[:, None]
        spread = self._first.p * self._first.q
        hazards = expected = self._over_occasions(self._first.p, None)
        # The weights of x x', x z and z z: occasions x 3 x patterns.
        if block.depends_on_history:
            actual = powers @ (self._actual.p * self._actual.q * posterior)
            again = actual * self._before[:, None]
            first = powers @ (spread * unseen) + actual - again
            recaptures = self._actual.p * self._before[:, None]
            expected = self._over_occasions(self._actual.p - recaptures, recaptures)
        else:
            first = powers @ (spread * (unseen + posterior))
            again = np.zeros_like(first)
        total = np.empty((size, size))
        total[:-1, :-1] = block.gram(first[:, 0], again[:, 0])
        total[-1, :-1] = total[:-1, -1] = block.total(first[:, 1], again[:, 1])
        total[-1, -1] = first[:, 2].sum() + again[:, 2].sum()
        # At each node, the history's score, but for a term that is the same at all of them.
        slopes = -expected
        slopes[-1] += self.z * block.y.sum(axis=0)
        slopes -= np.einsum("kjm,jm->km", slopes, self._posterior)[:, None]
        for values, weights in ((slopes, posterior), (hazards, unseen)):
            total -= (values * weights).reshape(size, -1) @ values.reshape(size, -1).T
        return total

    def _over_occasions(self, first: np.ndarray, again: np.ndarray | None) -> np.ndarray:
        """Weighted sums of the covariates, with z as one more."""
        sums = np.zeros((len(self.params), *first.shape[1:]))
        for part in self.block.parts:
            for x, weights in part.weighted(first, again):
                sums[part.params] += np.einsum("tkm,tjm->kjm", x, weights)
        sums[-1] = self.z * (first if again is None else first + again).sum(axis=0)
        return sums
