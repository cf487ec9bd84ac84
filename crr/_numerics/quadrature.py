"""Quadrature over a normal effect on the logits."""

from __future__ import annotations

import numpy as np
from scipy import special

from crr._numerics.bernoulli import Trials

# The nodes resolve no larger sigma than this.
WIDEST = 30.0
_MOST_EXPONENT = 700.0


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


class TrialsAtNodes:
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
