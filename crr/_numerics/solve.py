"""Maximise a likelihood from a good start, and find out whether it ended at a boundary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crr._numerics.basis import used_trial_weights
from crr._numerics.boundary import Boundary, find_boundary
from crr._numerics.likelihood import Likelihood, Weighted, blocks
from crr._numerics.newton import WIDE, Maximum, exceeds, maximize
from crr._numerics.partitions import Partitions

_PILOT_STRIDE = 31
# In trials, which are rows times occasions.
_FEWEST_FOR_A_PILOT, _SMALLEST_PILOT = 60_000, 16_000
_ROWS_A_COEFFICIENT = 20
_STEP_TOLERANCE, _LONGEST_STEP = 5e-11, 0.5
_PATIENCE = 6
_LEAST_EIGENVALUE = 1e-8
# Coefficients cubed for each trial, past which Newton's solves cost more than extra passes.
_SOLVE_A_TRIAL = 50


@dataclass(frozen=True)
class Solution:
    """A maximum, and the boundary on which it lies, if any."""

    maximum: Maximum
    boundary: Boundary | None

    @property
    def params(self) -> np.ndarray:
        return self.maximum.params


def solve(likelihood: Likelihood, start: np.ndarray, maxiter: int = 100) -> Solution:
    maximum = likelihood.family.solve(likelihood, start, maxiter)
    if maximum is None:
        maximum = maximize(likelihood.derivatives, start, likelihood.size, maxiter)
    return Solution(maximum, find_boundary(likelihood, maximum))


def pilot_start(likelihood: Likelihood, n_params: int, n_rows: int, n_occasions: int) -> np.ndarray:
    """The estimate from a small share of a large data set, which saves passes over all of it."""
    trials = n_rows * n_occasions
    if trials < _FEWEST_FOR_A_PILOT:
        return likelihood.family.start(n_params)
    stride = max(min(_PILOT_STRIDE, trials // _SMALLEST_PILOT), n_rows // 200_000) | 1
    if n_rows // stride < _ROWS_A_COEFFICIENT * n_params:
        return _wide_start(likelihood, n_params, trials)

    def thin(piece: Weighted) -> Weighted:
        rows = np.arange(0, len(piece.matrices), stride)
        return Weighted(piece.matrices.take(rows), piece.weights[rows])

    pieces = likelihood.data.collect(thin)
    size = float(sum(piece.weights.sum() for piece in pieces))
    if size == 0:
        return likelihood.family.start(n_params)
    thinned = Likelihood(Partitions(pieces), size, likelihood.family)
    start = likelihood.family.rough_start(thinned, n_params)
    pilot = maximize(thinned.derivatives, start, size, 12)
    if not pilot.converged or pilot.flat.size:
        return start
    # For Dask a pass costs the same with or without the information, so Newton is cheaper.
    return pilot.params if likelihood.data.lazy else _bfgs_from(likelihood, pilot)[0]


def _wide_start(likelihood: Likelihood, n_params: int, trials: int) -> np.ndarray:
    """A start by BFGS, which does well here: the information is near a multiple of I."""
    family = likelihood.family
    start = family.rough_start(likelihood, n_params)
    if (
        n_params**3 < _SOLVE_A_TRIAL * trials
        or likelihood.data.lazy
        or not family.is_concave(likelihood)
    ):
        return start
    params, converged = _bfgs(likelihood, start, None)
    return params if converged or likelihood.loglike(params) > likelihood.loglike(start) else start


def start_against_offset(likelihood: Likelihood, n_params: int) -> np.ndarray:
    """A start that cancels what it can of the offset, which may put every chance at 0 or 1."""

    def normal_equations(piece: Weighted) -> np.ndarray:
        matrices, weights = piece.matrices, piece.matrices.sampled() * piece.weights
        assert matrices.offset is not None
        first = np.vstack([matrices.gram(weights), matrices.total(weights * matrices.offset)])
        none = np.zeros_like(weights)
        again = matrices.gram(none, weights), matrices.total(none, weights * matrices.offset)
        return first + np.vstack(again)

    sums, start = likelihood.data.sum(normal_equations), likelihood.family.start(n_params).copy()
    start[:n_params] -= np.linalg.lstsq(sums[:-1], sums[-1], rcond=None)[0]
    return start


def solve_nearby(likelihood: Likelihood, known: Solution) -> Solution | None:
    """The maximum, if it lies so near a known one that BFGS steps from there reach it.

    Only the coefficients are new: the curvature and log-likelihood stay the known maximum's.
    """
    if known.boundary is not None or not known.maximum.converged:
        return None
    if not all(likelihood.data.collect(_has_full_rank)):
        return None
    params, converged = _bfgs_from(likelihood, known.maximum)
    return Solution(replace(known.maximum, params=params), None) if converged else None


def _has_full_rank(piece: Weighted) -> bool:
    """Whether the covariates of the patterns with weight have full rank.

    BFGS would not notice if they had not, since the score is 0 along an undetermined direction.
    """
    if piece.weights.all():
        return True
    rows = np.flatnonzero(piece.weights)
    # Some of the rows usually settle it.
    for stride in dict.fromkeys([max(len(rows) // (100 * piece.matrices.n_params), 1), 1]):
        subset = piece.matrices.take(rows[::stride])
        pairs = blocks(subset, sums_only=True, fewest=subset.gram_patterns)
        gram = sum(
            block.gram(*used_trial_weights(block, np.ones(len(block)))) for block, _ in pairs
        )
        if exceeds(np.asarray(gram), _LEAST_EIGENVALUE * len(subset)):
            return True
    return False


def _bfgs_from(likelihood: Likelihood, near: Maximum) -> tuple[np.ndarray, bool]:
    inverse = near.inverse_information() * (near.size / likelihood.size)
    return _bfgs(likelihood, near.params, inverse)


def _bfgs(
    likelihood: Likelihood, params: np.ndarray, inverse: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    """BFGS steps for as long as they shrink. It returns the last point, and whether it converged.

    ``inverse`` is a first guess at the inverse information. A step is a quarter of Newton's work,
    or far less in a wide model, where more are allowed. Towards a boundary they do not shrink.
    """
    patience = _PATIENCE if len(params) >= WIDE else 1
    score, lengths = likelihood.score(params), [np.inf] * patience
    updates: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        step = _bfgs_step(score, updates, inverse, likelihood.size)
        length = float(np.linalg.norm(step))
        if not length < min(lengths[-patience] / 4, _LONGEST_STEP if patience == 1 else np.inf):
            return params, False
        longest = max(_LONGEST_STEP, float(np.linalg.norm(params)) / 10)
        step *= longest / max(length, longest)
        params = params + step
        # With a close curvature, the next step would be shorter again by about the same factor.
        if length < _STEP_TOLERANCE or (
            patience == 1 and length**2 < _STEP_TOLERANCE * lengths[-1] < np.inf
        ):
            return params, True
        # The length of a first step with no curvature to go by says nothing.
        lengths.append(length if updates or inverse is not None else np.inf)
        before, score = score, likelihood.score(params)
        if not step @ (before - score) > 0:
            return params, False
        updates.append((step, before - score))


def _bfgs_step(
    score: np.ndarray,
    updates: Sequence[tuple[np.ndarray, np.ndarray]],
    inverse: np.ndarray | None,
    size: float,
) -> np.ndarray:
    """The BFGS step by the two-loop recursion, from the earlier steps and falls in the score."""
    alphas = []
    for step, fall in reversed(updates):
        alphas.append(step @ score / (step @ fall))
        score = score - alphas[-1] * fall
    if inverse is not None:
        direction = inverse @ score
    elif updates:
        step, fall = updates[-1]
        direction = score * (step @ fall / (fall @ fall))
    else:
        direction = 4 * score / size  # a trial's information is at most 1/4
    for (step, fall), alpha in zip(updates, reversed(alphas), strict=True):
        direction = direction + step * (alpha - fall @ direction / (step @ fall))
    return direction
