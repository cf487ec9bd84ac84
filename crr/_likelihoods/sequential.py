"""The likelihood of huggins.py as a product of conditional trials.

Let L_t = 1 - prod_(s > t) q_s, the probability that a unit not caught by t is caught later. Then
rho_t = P(y_t = 1 | y_1, ..., y_(t-1), seen) and the gradient of its logit are

    before a capture:  logit rho_t = logit p_t - log L_t,  gradient = x_t - d log L_t
    after one:         logit rho_t = logit c_t,            gradient = x*_t

    d log L_(t-1)  = (1 - rho_t) d log L_t + (rho_t - p_t) x_t, with the rho_t of the first line

    log-likelihood = sum_t [y_t log rho_t + (1 - y_t) log(1 - rho_t)]
    score          = sum_t (y_t - rho_t) gradient_t

The errors y_t - rho_t have the mean 0 and, given the past, the variance rho_t (1 - rho_t). They are
uncorrelated, with or without behaviour. Residuals and the test of fit rest on that.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from crr._numerics.matrices import Matrices


class History:
    """The trials of one block. ``rho``, ``error`` and ``variance`` are occasions x patterns."""

    def __init__(self, block: Matrices, params: np.ndarray) -> None:
        self.block, self.before = block, block.caught_before()
        self._logits = block.logits(params)
        log_p, log_q = special.log_expit(self._logits), special.log_expit(-self._logits)
        log_L = np.full(block.y.shape, -np.inf)
        for t in range(len(log_L) - 1, 0, -1):
            log_L[t - 1] = np.logaddexp(log_p[t], log_q[t] + log_L[t])
        self._logits_uncaught = self._logits - log_L
        logits = np.where(self.before, block.recapture_logits(params), self._logits_uncaught)
        self.rho, one_minus_rho = special.expit(logits), special.expit(-logits)
        self.error = np.where(block.y, one_minus_rho, -self.rho)
        self.variance = self.rho * one_minus_rho

    def slopes(self) -> np.ndarray:
        """The gradients of logit rho_t: coefficients x occasions x patterns."""
        block = self.block
        slopes = np.zeros((block.n_params, *block.y.shape))
        d_log_L = np.zeros((block.n_params, len(block)))
        p, rho = special.expit(self._logits), special.expit(self._logits_uncaught)
        for part in reversed(block.parts):
            for t in reversed(range(part.occasions.start, part.occasions.stop)):
                slot = min(t - part.occasions.start, len(part.first) - 1)
                x = part.first[slot]
                x_star = x if part.again is None else part.again[slot]
                slopes[:, t] = np.where(self.before[t], 0.0, -d_log_L)
                slopes[part.params, t] += np.where(self.before[t], x_star, x)
                d_log_L *= 1 - rho[t]
                d_log_L[part.params] += (rho[t] - p[t]) * x
        return slopes
