"""Directions of recession."""

from __future__ import annotations

import numpy as np

from crr._numerics.boundary import distinct_directions, escapes
from crr._numerics.likelihood import NO_CHANGE, Likelihood, Weighted, blocks, map_blocks
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum

_FAR = 1e3


def logit_recession_directions(likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
    flat = maximum.flat
    if not any(likelihood.data.collect(lambda piece: _moves_a_first_capture(piece, flat))):
        return flat[:, :0]
    pieces = likelihood.data.collect(lambda piece: _inequalities(piece, flat))
    limits, targets = (distinct_directions(np.vstack(s)) for s in zip(*pieces, strict=True))
    # Under behaviour the inequalities only suggest a direction, so each is put to the test.
    least = maximum.loglike - 1e-7 * likelihood.size
    recession_directions = [
        direction
        for direction in escapes(limits, targets) @ flat.T
        if likelihood.loglike(maximum.params + _FAR * direction) >= least
    ]
    return np.reshape(recession_directions, (-1, len(flat))).T


def _moves_a_first_capture(piece: Weighted, flat: np.ndarray) -> bool:
    """If none moves, as with occasions on which nothing was caught, no phi can fall."""
    matrices, inner = piece.matrices, flat @ flat.T
    for block, _ in blocks(matrices, True, matrices.gram_patterns):
        if (block.leverages(inner)[block.y & ~block.caught_before()] > NO_CHANGE**2 / 4).any():
            return True
    return False


def _inequalities(piece: Weighted, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows c and v in the flat space: no history objects to d if every c'd >= 0.

    A unit's phi then falls to 0 if its v'd < 0.
    """

    def of_block(block: Matrices, at: slice) -> tuple[np.ndarray, np.ndarray]:
        block = block.take(np.flatnonzero(piece.weights[at] > 0))
        y, before = block.y, block.caught_before()
        fresh = np.stack([block.along(direction) for direction in flat.T], axis=-1)
        actual = fresh
        if block.has_behaviour:
            again = np.stack([block.along(direction, True) for direction in flat.T], axis=-1)
            actual = np.where(before[..., None], again, fresh)
        # A first capture may become ever less likely, if it stays the likeliest way to be seen.
        may_fall = block.has_behaviour | (y.sum(axis=0) == 1)
        first = fresh[y.argmax(axis=0), np.arange(len(block))][may_fall]
        signed = np.where(y[..., None], actual, -actual)[
            block.at_risk() & ~(y & ~before & may_fall)
        ]
        likeliest = (first - fresh[:, may_fall])[block.sampled()[:, may_fall]]
        return distinct_directions(np.vstack([signed, likeliest])), distinct_directions(first)

    limits, targets = zip(*map_blocks(piece.matrices, of_block, True, flat.shape[1]), strict=True)
    return distinct_directions(np.vstack(limits)), distinct_directions(np.vstack(targets))
