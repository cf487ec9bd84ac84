"""Maximise a likelihood from a good start, and find out whether it ended at a boundary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crr._numerics.basis import in_play
from crr._numerics.boundary import Boundary, find_boundary
from crr._numerics.likelihood import Likelihood, Weighted, blocks
from crr._numerics.newton import WIDE, Maximum, exceeds, maximize
from crr._numerics.partitions import Partitions

_PILOT_STRIDE = 31
# In trials, which are rows times occasions.
_FEWEST_FOR_A_PILOT, _SMALLEST_PILOT = 60_000, 16_000
_ROWS_A_COEFFICIENT = 20
_ARRIVED, _LONGEST = 5e-11, 0.5
_PATIENCE = 6
_SPANNED = 1e-8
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
    if own := likelihood.family.solve(likelihood, start, maxiter):
        return own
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
    return pilot.params if likelihood.data.lazy else _follow_near(likelihood, pilot)[0]


def _wide_start(likelihood: Likelihood, n_params: int, trials: int) -> np.ndarray:
    """With orthonormal covariates the information is near a multiple of I, so scores lead far."""
    family = likelihood.family
    start = family.rough_start(likelihood, n_params)
    if (
        n_params**3 < _SOLVE_A_TRIAL * trials
        or likelihood.data.lazy
        or not family.is_concave(likelihood)
    ):
        return start
    found, arrived = _follow_scores(likelihood, start, None)
    return found if arrived or likelihood.loglike(found) > likelihood.loglike(start) else start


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
    """The maximum, if it lies so near a known one that scores alone lead to it.

    Only the coefficients are new: the curvature and log-likelihood stay the known maximum's.
    """
    if known.boundary is not None or not known.maximum.converged:
        return None
    if not all(likelihood.data.collect(_spans)):
        return None
    params, arrived = _follow_near(likelihood, known.maximum)
    return Solution(replace(known.maximum, params=params), None) if arrived else None


def _spans(piece: Weighted) -> bool:
    """Whether the patterns with weight still bear on every coefficient. Scores cannot tell."""
    if piece.weights.all():
        return True
    rows = np.flatnonzero(piece.weights)
    # Some of the rows usually settle it.
    for stride in dict.fromkeys([max(len(rows) // (100 * piece.matrices.n_params), 1), 1]):
        some = piece.matrices.take(rows[::stride])
        each = blocks(some, True, some.gram_patterns)
        gram = sum(block.gram(*in_play(block, np.ones(len(block)))) for block, _ in each)
        if exceeds(np.asarray(gram), _SPANNED * len(some)):
            return True
    return False


def _follow_near(likelihood: Likelihood, near: Maximum) -> tuple[np.ndarray, bool]:
    inverse = near.inverse_information() * (near.size / likelihood.size)
    return _follow_scores(likelihood, near.params, inverse)


def _follow_scores(
    likelihood: Likelihood, params: np.ndarray, inverse: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    """BFGS steps, from a borrowed inverse information if there is one, for as long as they shrink.

    Each is a quarter of Newton's work, or far less in a wide model, which can thus afford patience.
    On the way to a boundary they do not shrink.
    """
    patience = _PATIENCE if len(params) >= WIDE else 1
    score, lengths = likelihood.score(params), [np.inf] * patience
    moves: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        step = _quasi_newton(score, moves, inverse, likelihood.size)
        length = float(np.linalg.norm(step))
        if not length < min(lengths[-patience] / 4, _LONGEST if patience == 1 else np.inf):
            return params, False
        longest = max(_LONGEST, float(np.linalg.norm(params)) / 10)
        step *= longest / max(length, longest)
        params = params + step
        # With a close curvature, the next step would be shorter again by about the same factor.
        if length < _ARRIVED or (patience == 1 and length**2 < _ARRIVED * lengths[-1] < np.inf):
            return params, True
        # The length of a first step with no curvature to go by says nothing.
        lengths.append(length if moves or inverse is not None else np.inf)
        before, score = score, likelihood.score(params)
        if not step @ (before - score) > 0:
            return params, False
        moves.append((step, before - score))


def _quasi_newton(
    score: np.ndarray,
    moves: Sequence[tuple[np.ndarray, np.ndarray]],
    inverse: np.ndarray | None,
    size: float,
) -> np.ndarray:
    """The step, given each earlier one and how far the score fell over it."""
    shares = []
    for step, fall in reversed(moves):
        shares.append(step @ score / (step @ fall))
        score = score - shares[-1] * fall
    if inverse is not None:
        found = inverse @ score
    elif moves:
        step, fall = moves[-1]
        found = score * (step @ fall / (fall @ fall))
    else:
        found = 4 * score / size  # a trial's information is at most 1/4
    for (step, fall), share in zip(moves, reversed(shares), strict=True):
        found = found + step * (share - fall @ found / (step @ fall))
    return found
