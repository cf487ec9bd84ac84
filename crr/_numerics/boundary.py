"""Tell a boundary that leaves the population unbounded from a harmless one.

At a boundary the likelihood is flat in some directions. A unit stands for an unbounded number
of others if its chance of being seen changes along one of them, or can be sent to 0 without
contradicting any capture history. Neither test looks at the size of a coefficient.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crr._numerics.likelihood import NO_CHANGE, Family, Likelihood, map_blocks
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum


@dataclass(frozen=True)
class Boundary:
    """Directions as columns: all the flat ones, and those that send some phi to 0."""

    flat: np.ndarray
    recession_directions: np.ndarray

    def unbounded(self, matrices: Matrices, family: Family, params: np.ndarray) -> np.ndarray:
        """For each unit, whether the data leave its weight 1/phi undetermined."""

        def of_block(block: Matrices, _: slice) -> np.ndarray:
            drift = self.flat.T @ family(block, params).log_phi_vectors()
            found = np.abs(drift).max(axis=0) > 10 * NO_CHANGE
            for direction in self.recession_directions.T:
                found |= family.vanishes(block, direction)
            return found

        return np.concatenate(
            map_blocks(matrices, of_block, family.has_compact_sums, self.flat.shape[1])
        )


def find_boundary(likelihood: Likelihood, maximum: Maximum) -> Boundary | None:
    if not maximum.flat.size:
        return None
    return Boundary(maximum.flat, likelihood.family.recession_directions(likelihood, maximum))


def distinct_directions(rows: np.ndarray) -> np.ndarray:
    """One row of unit length for each direction among the rows."""
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows[lengths > NO_CHANGE] / lengths[lengths > NO_CHANGE, None]
    return rows[np.unique(rows.round(7) + 0.0, axis=0, return_index=True)[1]]


def escapes(limits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Directions within the limits which, between them, lower every target that can be lowered.

    By Farkas's lemma a target cannot be lowered if it is a non-negative sum of limits, and
    otherwise the residual of the nearest such sum lowers it. Either answer settles many at once.
    """
    escapes = []
    columns = np.vstack([limits, np.zeros(limits.shape[1])]).T
    while len(targets):
        target, targets = targets[0], targets[1:]
        shares = _nearest_sum(columns, target)
        residual = columns @ shares - target
        if np.linalg.norm(residual) > NO_CHANGE:
            escapes.append(residual / np.linalg.norm(residual))
            targets = targets[targets @ escapes[-1] > -NO_CHANGE]
        else:
            used = columns[:, shares > 0]
            sums = used @ np.maximum(np.linalg.lstsq(used, targets.T, rcond=None)[0], 0.0)
            targets = targets[np.linalg.norm(sums - targets.T, axis=0) > NO_CHANGE]
    return np.reshape(escapes, (-1, limits.shape[1]))


def _nearest_sum(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Non-negative least squares, by Lawson and Hanson's active sets.

    That of scipy 1.13 can cycle on columns as nearly parallel as these.
    """
    shares, residual = np.zeros(columns.shape[1]), target
    while (gains := residual @ columns).max() > 1e-12:
        trial, active = shares.copy(), np.union1d(np.flatnonzero(shares), gains.argmax())
        while len(active):
            here, best = trial[active], np.linalg.lstsq(columns[:, active], target, rcond=None)[0]
            if (best >= 0).all():
                trial[active] = best
                break
            # Go as far as the first share that reaches 0, and drop it.
            reach = np.divide(here, here - best, out=np.ones(len(here)), where=best < 0)
            trial[active] = np.maximum(here + reach.min() * (best - here), 0.0)
            trial[active[reach.argmin()]] = 0.0
            active = np.flatnonzero(trial)
        nearer = target - columns @ trial
        if nearer @ nearer >= residual @ residual:
            break
        shares, residual = trial, nearer
    return shares


def at_boundary(flat: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Which of the coefficients that users see have no finite or no unique estimate."""
    rows = basis / np.abs(basis).max(axis=1, keepdims=True)
    return np.linalg.norm(rows @ flat, axis=1) > NO_CHANGE
