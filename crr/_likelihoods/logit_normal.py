"""The conditional likelihood with a normal random effect on the logit (Coull and Agresti 1999).

The last parameter is sigma, whose sign means nothing. Integrals are sums over evenly spaced nodes,
chosen afresh for the parameters at hand, so the likelihood is accurate wherever a search goes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from crr._likelihoods.empirical import EmpiricalLikelihood, Tilted, share_unseen
from crr._likelihoods.huggins import Huggins, Trials
from crr._numerics.boundary import Boundary, find_boundary
from crr._numerics.likelihood import Contributions, Family, Likelihood, Parameters
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.solve import Solution

# A likelihood that still rises at this sigma is taken to rise for ever.
MOST_SIGMA = 10.0
# The nodes resolve no larger sigma than this.
WIDEST = 30.0
_LEAST_LOGIT, _LEAST_SEEN = -300.0, 1e-40
_MOST_EXPONENT = 700.0
_CELLS = 120_000
_HOPELESS = 6.0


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
        """Sigma ends at 0 or above, and at ``MOST_SIGMA`` if the likelihood has no maximum."""

        def within(params: np.ndarray) -> Derivatives:
            if abs(params[-1]) > MOST_SIGMA:
                raise _Escaped
            return likelihood.derivatives(params)

        def fenced(params: np.ndarray) -> Derivatives:
            return impossible(params) if abs(params[-1]) > MOST_SIGMA else within(params)

        # Sigma = 0 is always stationary.
        start = np.append(start[:-1], np.clip(abs(start[-1]), 0.1, MOST_SIGMA / 2))
        try:
            top = maximize(within, start, likelihood.size, maxiter)
        except _Escaped:
            rungs = ladder(likelihood, np.append(start[:-1], 0.0))
            best = max(rungs, key=lambda rung: rung.loglike)
            if best.params[-1] == MOST_SIGMA and likelihood.score(best.params)[-1] > -1e-6:
                return on_ridge(best)
            top = maximize(fenced, best.params, likelihood.size, maxiter)
        signs = np.append(np.ones(len(start) - 1), np.copysign(1.0, top.params[-1]))
        params = top.params * signs
        params[-1] *= params[-1] > 1e-6
        top = replace(top, params=params, directions=top.directions * signs[:, None])
        return Solution(top, find_boundary(likelihood, top))


class _Escaped(Exception):
    """A search went past the largest sigma."""


def impossible(params: np.ndarray) -> Derivatives:
    """What a line search backs away from."""
    return Derivatives(-np.inf, 0 * params, np.eye(len(params)))


def ladder(likelihood: Likelihood, params: np.ndarray, height: float = -np.inf) -> list[Maximum]:
    """The profile at ever larger sigma, until it falls far below ``height`` or its own best."""
    rungs: list[Maximum] = []
    while params[-1] < MOST_SIGMA:
        sigma = min(max(2 * params[-1], params[-1] + 1), MOST_SIGMA)

        def held(coefficients: np.ndarray, sigma: float = sigma) -> Derivatives:
            at = likelihood.derivatives(np.append(coefficients, sigma))
            return Derivatives(at.loglike, at.score[:-1], at.information[:-1, :-1])

        top = maximize(held, params[:-1], likelihood.size, 100)
        params, height = np.append(top.params, sigma), max(height, top.loglike)
        curvatures, directions = np.append(top.curvatures, 0), linalg.block_diag(top.directions, 1)
        rungs.append(replace(top, params=params, curvatures=curvatures, directions=directions))
        if top.loglike < height - _HOPELESS:
            break
    return rungs


def on_ridge(rung: Maximum) -> Solution:
    """The last rung as a solution, in which no unit's weight has a bound."""
    top = replace(rung, curvatures=0 * rung.curvatures, converged=True)
    return Solution(top, Boundary(top.flat, top.directions[:, -1:]))


def nodes(logits: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal values, and their log weights, reaching well past every history's mode."""
    occasions, size = len(logits), min(abs(sigma), WIDEST)
    # In steps, so that the grid stands still while a search closes in.
    rounded = 1.1 ** np.ceil(np.log(max(size, 0.1)) / np.log(1.1))
    spacing = min(0.7, 1 / np.sqrt(1 + rounded**2 * (occasions + 6) / 4))
    least = logits.min(initial=0.0, where=logits > -1e100)
    whole = np.arange(np.ceil(size * occasions) + 1)
    below, above = (
        6 + np.argmax(whole >= size * occasions * special.expit(min(far, 300) - size * whole))
        for far in (logits.max(initial=0.0), -least)
    )
    z = spacing * np.arange(-np.ceil(below / spacing), np.ceil(above / spacing) + 1)
    return np.copysign(1.0, sigma) * z, -(z**2) / 2 - special.logsumexp(-(z**2) / 2)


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


class LogitNormalEmpirical(EmpiricalLikelihood):
    """The empirical likelihood, from each history's chance and that of no capture."""

    def derivatives(self, params: np.ndarray, unseen: float) -> Tilted:
        if abs(params[-1]) > WIDEST:
            return Tilted(-np.inf, 0 * params, np.eye(len(params)), 0.0, 0.0, 0 * params)
        terms, counts = LogitNormalContributions(self.matrices, params), self.counts
        seen, missed = terms.chances
        missed = np.maximum(missed, 1e-250)
        log_missed = np.where(seen < 0.5, np.log1p(-np.minimum(seen, 0.5)), np.log(missed))
        shares, tilt = share_unseen(unseen, counts, log_missed)
        hidden = counts * shares
        information = terms.curvature(counts, hidden * seen / missed)
        slopes = terms.log_phi_gradients() * (seen / missed)
        score = (terms.scores() + terms.log_phi_gradients()) @ counts - slopes @ hidden
        information += (slopes * hidden) @ slopes.T
        loglike = float((terms.loglike() + np.log(seen) + np.log1p(shares)) @ counts)
        held = Derivatives(loglike - unseen * tilt, score, information)
        return Tilted.of(held, tilt, hidden * (1 + shares), slopes)

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = LogitNormalContributions(self.matrices, params)
        return terms.one_minus_phi / terms.phi, terms.log_phi_gradients() / (
            terms.one_minus_phi + 1e-250
        )


def _joined(values: list[_Values]) -> _Values:
    return _Values(*(np.concatenate(same, axis=-1) for same in zip(*values, strict=True)))


def _chunks(block: Matrices, params: np.ndarray) -> Iterator[tuple[slice, _Chunk]]:
    z, log_weights = nodes(block.logits(params), params[-1])
    size = max(8, _CELLS // (len(z) * max(len(block.y), len(params))))
    for start in range(0, max(len(block), 1), size):
        at = slice(start, start + size)
        yield at, _Chunk(block.take(at), params, z[:, None], log_weights[:, None])


class _AtNodes:
    """Trials at every node. ``some`` is the chance of a capture, ``log_none`` the log of none."""

    def __init__(self, logits: np.ndarray, shifts: np.ndarray) -> None:
        if len(logits) * (logits.max(initial=0.0) + shifts.max() + 1) > _MOST_EXPONENT:
            trials = Trials(logits[:, None] + shifts)
            self.p, self.q, self.log_none = trials.p, trials.q, trials.log_q.sum(axis=0)
            self.some = -np.expm1(self.log_none)
            return
        # Products cannot underflow here, and spare an exp and a log for each trial and node.
        self.p = np.exp(logits)[:, None] * np.exp(shifts)
        self.q = self.p + 1
        np.reciprocal(self.q, out=self.q)
        self.p *= self.q
        self.some, none = self.p[0].copy(), self.q[0].copy()
        for p, q in zip(self.p[1:], self.q[1:], strict=True):
            self.some += none * p
            none *= q
        self.log_none = np.log(none)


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
        self._first = self._actual = _AtNodes(logits, self.shifts)
        if block.depends_on_history:
            logits = np.where(before, block.recapture_logits(self.params), logits)
            self._actual = _AtNodes(logits, self.shifts)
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
