"""Quadrature over a normal effect on the logits: E f(Z) is taken as sum_j w_j f(z_j).

The nodes z_j are evenly spaced, and the weights w_j are proportional to the standard normal
density. They are chosen for the parameters at hand, so the sum is accurate wherever a search goes.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from crr._numerics.bernoulli import Trials, any_and_none

# The nodes resolve no larger sigma than this.
WIDEST_SIGMA = 30.0
_MOST_EXPONENT = 700.0


def nodes(logits: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes z_j and log w_j. They reach well past the posterior mode of every history."""
    occasions, scale = len(logits), min(abs(sigma), WIDEST_SIGMA)
    # Rounded, so that the nodes stay fixed during the last steps of a search.
    rounded = 1.1 ** np.ceil(np.log(max(scale, 0.1)) / np.log(1.1))
    spacing = min(0.7, 1 / np.sqrt(1 + rounded**2 * (occasions + 6) / 4))
    lowest = logits.min(initial=0.0, where=logits > -1e100)
    integers = np.arange(np.ceil(scale * occasions) + 1)
    below, above = (
        6
        + np.argmax(
            integers >= scale * occasions * special.expit(min(extreme, 300) - scale * integers)
        )
        for extreme in (logits.max(initial=0.0), -lowest)
    )
    z = spacing * np.arange(-np.ceil(below / spacing), np.ceil(above / spacing) + 1)
    return np.copysign(1.0, sigma) * z, -(z**2) / 2 - special.logsumexp(-(z**2) / 2)


class TrialsAtNodes:
    """Trials with the logits ``logits + shifts``. ``p`` and ``q`` are occasions x nodes x patterns.

    ``some`` is 1 - prod_t q_t and ``log_none`` is sum_t log q_t, both as nodes x patterns.
    """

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
        self.some, none = any_and_none(self.p, self.q)
        self.log_none = np.log(none)
