"""A capture history as a series of trials, each given the unit's past and that it was seen.

The trials' errors have mean 0 and are uncorrelated, with or without behaviour, and the
conditional likelihood is their product. Residuals and the test of fit rest on that.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from crr._numerics.matrices import Matrices


class History:
    """``chance``, ``error`` and ``variance`` are occasions x patterns."""

    def __init__(self, block: Matrices, params: np.ndarray) -> None:
        self.block, self.before = block, block.caught_before()
        self._logits = block.logits(params)
        log_p, log_q = special.log_expit(self._logits), special.log_expit(-self._logits)
        # The logarithm of the chance of a first capture after each occasion, if none came by then.
        later = np.full(block.y.shape, -np.inf)
        for t in range(len(later) - 1, 0, -1):
            later[t - 1] = np.logaddexp(log_p[t], log_q[t] + later[t])
        self._first = self._logits - later
        logits = np.where(self.before, block.recapture_logits(params), self._first)
        self.chance, against = special.expit(logits), special.expit(-logits)
        self.error = np.where(block.y, against, -self.chance)
        self.variance = self.chance * against

    def slopes(self) -> np.ndarray:
        """The derivatives of the trials' logits: coefficients x occasions x patterns."""
        block = self.block
        slopes = np.zeros((block.n_params, *block.y.shape))
        later = np.zeros((block.n_params, len(block)))
        p, now = special.expit(self._logits), special.expit(self._first)
        for part in reversed(block.parts):
            for t in reversed(range(part.occasions.start, part.occasions.stop)):
                slot = min(t - part.occasions.start, len(part.first) - 1)
                first = part.first[slot]
                again = first if part.again is None else part.again[slot]
                slopes[:, t] = np.where(self.before[t], 0.0, -later)
                slopes[part.params, t] += np.where(self.before[t], again, first)
                later *= 1 - now[t]
                later[part.params] += (now[t] - p[t]) * first
        return slopes
