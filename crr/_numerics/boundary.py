"""Tell a boundary that leaves the population unbounded from a harmless one.

At a boundary the likelihood is flat in some directions. A unit stands for an unbounded number
of others if its chance of being seen changes along one of them, or can be sent to 0 without
contradicting any capture history. Neither test looks at the size of a coefficient.
"""

from __future__ import annotations

from collections.abc import Sequence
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
        """For each pattern, whether the data leave its weight 1/phi undetermined."""

        def of_block(block: Matrices, _: slice) -> np.ndarray:
            log_phi_changes = self.flat.T @ family(block, params).log_phi_vectors()
            unbounded = np.abs(log_phi_changes).max(axis=0) > 10 * NO_CHANGE
            for direction in self.recession_directions.T:
                unbounded |= family.vanishes(block, direction)
            return unbounded

        sums_only, depth = family.has_compact_sums, self.flat.shape[1]
        return np.concatenate(map_blocks(matrices, of_block, sums_only=sums_only, depth=depth))


def find_boundary(likelihood: Likelihood, maximum: Maximum) -> Boundary | None:
    if not maximum.flat.size:
        return None
    return Boundary(maximum.flat, likelihood.family.recession_directions(likelihood, maximum))


def distinct_directions(rows: np.ndarray) -> np.ndarray:
    """One row of unit length for each direction among the rows."""
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows[lengths > NO_CHANGE] / lengths[lengths > NO_CHANGE, None]
    return rows[np.unique(rows.round(7) + 0.0, axis=0, return_index=True)[1]]


def merged_cone(cones: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct constraints and targets of several blocks, for ``escapes``."""
    constraints, targets = zip(*cones, strict=True)
    return distinct_directions(np.vstack(constraints)), distinct_directions(np.vstack(targets))


def escapes(constraints: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Directions d, as rows, with c'd >= 0 for every row c of ``constraints``.

    For each row v of ``targets``, one of them has v'd < 0 if any such d has. By Farkas's lemma
    none has if v is a non-negative sum of the constraints, and otherwise the residual of the
    nearest such sum is one. Either answer settles many targets at once.
    """
    directions = []
    columns = np.vstack([constraints, np.zeros(constraints.shape[1])]).T
    while len(targets):
        target, targets = targets[0], targets[1:]
        multipliers = _nearest_sum(columns, target)
        residual = columns @ multipliers - target
        if np.linalg.norm(residual) > NO_CHANGE:
            directions.append(residual / np.linalg.norm(residual))
            targets = targets[targets @ directions[-1] > -NO_CHANGE]
        else:
            used = columns[:, multipliers > 0]
            sums = used @ np.maximum(np.linalg.lstsq(used, targets.T, rcond=None)[0], 0.0)
            targets = targets[np.linalg.norm(sums - targets.T, axis=0) > NO_CHANGE]
    return np.reshape(directions, (-1, constraints.shape[1]))


def _nearest_sum(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Non-negative least squares, by Lawson and Hanson's active sets.

    That of scipy 1.13 can cycle on columns as nearly parallel as these.
    """
    multipliers, residual = np.zeros(columns.shape[1]), target
    while (gradient := residual @ columns).max() > 1e-12:
        trial = multipliers.copy()
        active = np.union1d(np.flatnonzero(multipliers), gradient.argmax())
        while len(active):
            current = trial[active]
            best = np.linalg.lstsq(columns[:, active], target, rcond=None)[0]
            if (best >= 0).all():
                trial[active] = best
                break
            # Go as far as the first multiplier that reaches 0, and drop it.
            fractions = np.divide(
                current, current - best, out=np.ones(len(current)), where=best < 0
            )
            trial[active] = np.maximum(current + fractions.min() * (best - current), 0.0)
            trial[active[fractions.argmin()]] = 0.0
            active = np.flatnonzero(trial)
        nearer = target - columns @ trial
        if nearer @ nearer >= residual @ residual:
            break
        multipliers, residual = trial, nearer
    return multipliers


def at_boundary(flat: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Which of the coefficients that users see have no finite or no unique estimate."""
    rows = basis / np.abs(basis).max(axis=1, keepdims=True)
    return np.linalg.norm(rows @ flat, axis=1) > NO_CHANGE
