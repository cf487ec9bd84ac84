"""Bernoulli trials from their logits."""

from __future__ import annotations

import numpy as np

# Past this logit a probability is 0 or 1 to working precision, yet 1/phi squared is finite.
EXTREME_LOGIT = 100.0


class Trials:
    """p = expit(logits) and q = 1 - p, each accurate when it is tiny."""

    def __init__(self, logits: np.ndarray) -> None:
        self.logits = logits
        self._extreme = logits.max(initial=0.0) > EXTREME_LOGIT
        self._odds = np.exp(np.minimum(logits, EXTREME_LOGIT) if self._extreme else logits)
        self.q = self._odds + 1
        np.reciprocal(self.q, out=self.q)
        self.p = self._odds * self.q

    @property
    def log_q(self) -> np.ndarray:
        log_q = -np.log1p(self._odds)
        return (
            np.where(self.logits > EXTREME_LOGIT, -self.logits, log_q) if self._extreme else log_q
        )

    def loglike(self, y: np.ndarray) -> np.ndarray:
        """y log p + (1 - y) log q, which is y logit + log q."""
        # A sum needs only absolute accuracy, and log takes under half the time of log1p.
        return y * self.logits + (self.log_q if self._extreme else np.log(self.q))


def any_and_none(p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 - prod_t q_t and prod_t q_t, over the first axis.

    The first is summed as sum_t p_t prod_(s < t) q_s, which stays accurate when it is tiny.
    """
    some, none = p[0].copy(), q[0].copy()
    for p_t, q_t in zip(p[1:], q[1:], strict=True):
        some += none * p_t
        none *= q_t
    return some, none
