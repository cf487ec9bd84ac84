"""Bernoulli trials from their logits."""

from __future__ import annotations

import numpy as np

# Past this logit a probability is 0 or 1 to working precision, yet 1/phi squared is finite.
_EXTREME = 100.0


class Trials:
    """Bernoulli probabilities from logits, accurate in both tails."""

    def __init__(self, logits: np.ndarray) -> None:
        self.logits = logits
        self._extreme = logits.max(initial=0.0) > _EXTREME
        self._odds = np.exp(np.minimum(logits, _EXTREME) if self._extreme else logits)
        self.q = self._odds + 1
        np.reciprocal(self.q, out=self.q)
        self.p = self._odds * self.q

    @property
    def log_q(self) -> np.ndarray:
        log_q = -np.log1p(self._odds)
        return np.where(self.logits > _EXTREME, -self.logits, log_q) if self._extreme else log_q

    def loglike(self, y: np.ndarray) -> np.ndarray:
        # A sum needs only absolute accuracy, and log takes under half the time of log1p.
        return y * self.logits + (self.log_q if self._extreme else np.log(self.q))
