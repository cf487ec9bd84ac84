"""Directions of recession of a likelihood whose logits are linear in the coefficients.

Along such a direction d the likelihood does not fall, and some unit's phi tends to 0. The
candidates form a cone within the flat directions, which linear inequalities describe.
"""

from __future__ import annotations

import numpy as np

from crr._numerics.boundary import distinct_directions, escapes, merged_cone
from crr._numerics.likelihood import NO_CHANGE, Likelihood, Weighted, blocks, map_blocks
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum

# How far along a direction the likelihood is checked.
_FAR = 1e3


def logit_recession_directions(likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
    flat = maximum.flat
    if not any(likelihood.data.collect(lambda piece: _moves_a_first_capture(piece, flat))):
        return flat[:, :0]
    constraints, targets = merged_cone(
        likelihood.data.collect(lambda piece: _inequalities(piece, flat))
    )
    # Under behaviour the inequalities only suggest a direction, so each is checked.
    least = maximum.loglike - 1e-7 * likelihood.size
    directions = [
        direction
        for direction in escapes(constraints, targets) @ flat.T
        if likelihood.loglike(maximum.params + _FAR * direction) >= least
    ]
    return np.reshape(directions, (-1, len(flat))).T


def _moves_a_first_capture(piece: Weighted, flat: np.ndarray) -> bool:
    """Whether a flat direction moves a first capture's logit. If none does, no phi can fall."""
    matrices, inner = piece.matrices, flat @ flat.T
    for block, _ in blocks(matrices, sums_only=True, fewest=matrices.gram_patterns):
        if (block.leverages(inner)[block.y & ~block.caught_before()] > NO_CHANGE**2 / 4).any():
            return True
    return False


def _inequalities(piece: Weighted, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows c and v, in the coordinates of ``flat``, which describe its directions d.

    Without behaviour, no observed history loses probability along d if every c'd >= 0. A unit's
    phi then falls to 0 if its v'd < 0, where v holds the covariates of its first capture.
    """

    def of_block(block: Matrices, at: slice) -> tuple[np.ndarray, np.ndarray]:
        block = block.take(np.flatnonzero(piece.weights[at] > 0))
        y, before = block.y, block.caught_before()
        x = np.stack([block.along(direction) for direction in flat.T], axis=-1)
        observed = x
        if block.has_behaviour:
            x_star = np.stack([block.along(direction, again=True) for direction in flat.T], axis=-1)
            observed = np.where(before[..., None], x_star, x)
        # A first capture may become ever less likely, if it stays the likeliest way to be seen.
        may_fall = block.has_behaviour | (y.sum(axis=0) == 1)
        first = x[y.argmax(axis=0), np.arange(len(block))][may_fall]
        signed = np.where(y[..., None], observed, -observed)[
            block.at_risk() & ~(y & ~before & may_fall)
        ]
        likeliest = (first - x[:, may_fall])[block.sampled()[:, may_fall]]
        return distinct_directions(np.vstack([signed, likeliest])), distinct_directions(first)

    return merged_cone(map_blocks(piece.matrices, of_block, sums_only=True, depth=flat.shape[1]))
