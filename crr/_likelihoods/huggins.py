"""The conditional likelihood of Huggins (1989) and Alho (1990)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from crr._likelihoods.search.recession import logit_recession_directions
from crr._likelihoods.search.starts import constant_p_start
from crr._numerics.bernoulli import Trials
from crr._numerics.compact import form
from crr._numerics.likelihood import (
    Contributions,
    Family,
    Likelihood,
)
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum

# Past this logit a probability is 0 or 1 to working precision, yet 1/phi squared is finite.
_EXTREME = 100.0


@dataclass(frozen=True)
class Huggins(Family):
    """Independent captures, whose logits are linear in the covariates."""

    title = "Conditional logit capture-recapture"
    has_compact_sums = True
    supports = ("exposed", "lost", "offset")

    def __call__(self, block: Matrices, params: np.ndarray) -> HugginsContributions:
        return HugginsContributions(block, params)

    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        return matrices.logits(params)

    def recapture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        return matrices.logits(params, again=True)

    def logit_variances(
        self, block: Matrices, params: np.ndarray, cov: np.ndarray, which: str
    ) -> np.ndarray:
        if which != "seen":
            return block.leverages(cov, again=which == "recapture")
        terms = self(block, params)
        return form(block.vectors(terms.p / terms.phi), cov)[None]

    def rough_start(self, likelihood: Likelihood, n_coefficients: int) -> np.ndarray:
        return constant_p_start(likelihood)

    def is_concave(self, likelihood: Likelihood) -> bool:
        return not any(likelihood.data.collect(lambda piece: piece.matrices.depends_on_history))

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        return logit_recession_directions(likelihood, maximum)


class HugginsContributions(Contributions):
    """The likelihood of one block of units at given coefficients.

    ``seen`` is phi, the chance of being caught at least once, and ``missed`` is 1 - phi.
    ``p`` and ``q`` are the chances that a unit not caught before is, and is not, caught.
    """

    def __init__(self, block: Matrices, params: np.ndarray) -> None:
        self.block = block
        logits = block.logits(params)
        if logits.min(initial=0.0) < -_EXTREME:
            # Given that it was seen, only the differences between such a unit's logits matter.
            logits -= np.minimum(logits.max(axis=0) + _EXTREME, 0.0)
        self._first = Trials(logits)
        self.p, self.q = self._first.p, self._first.q
        # A sum over the occasion of first capture, which stays accurate when phi is tiny.
        self.phi, self.one_minus_phi = self.p[0], self.q[0]
        for p, q in zip(self.p[1:], self.q[1:], strict=True):
            self.phi, self.one_minus_phi = self.phi + self.one_minus_phi * p, self.one_minus_phi * q
        self._mu = self.p / self.phi
        depends_on_history = block.depends_on_history
        self._again = Trials(block.recapture_logits(params)) if depends_on_history else None
        self._before = block.caught_before() if depends_on_history else False

    def loglike(self) -> np.ndarray:
        y, logits, none = self.block.y, self._first.logits, self.one_minus_phi
        if self._again is not None:
            logits = np.where(self._before, self._again.logits, logits)
            none = np.where(self._before, self._again.q, self.q).prod(axis=0)
        # One logarithm for each unit will do, unless a chance or their product is extreme.
        if none.min(initial=1.0) > np.exp(1 - _EXTREME):
            return np.einsum("tm,tm->m", y, logits) + np.log(none / self.phi)
        return Trials(logits).loglike(y).sum(axis=0) - np.log(self.phi)

    def scores(self) -> np.ndarray:
        """Coefficients x patterns."""
        return self.block.per_pattern(*self._residuals(1.0))

    def score_vectors(self) -> Any:
        return self.block.vectors(*self._residuals(1.0))

    def score(self, weights: np.ndarray) -> np.ndarray:
        return self.block.total(*self._residuals(weights))

    def information(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the units' observed information; no weight may be negative."""
        if self._again is None:
            within = self.block.gram(self._mu * self.q * weights)
        else:
            first = self.q * (np.where(self._before, 0.0, self.p) + self.one_minus_phi * self._mu)
            again = self._before * self._again.p * self._again.q
            within = self.block.gram(first * weights, again * weights)
        return within - self.block.outer(self._mu * np.sqrt(self.one_minus_phi * weights))

    def log_phi_gradients(self) -> np.ndarray:
        """The derivatives of log phi: coefficients x patterns."""
        return self.block.per_pattern(self._mu * self.one_minus_phi)

    def log_phi_vectors(self) -> Any:
        return self.block.vectors(self._mu * self.one_minus_phi)

    def _residuals(self, weights: np.ndarray | float) -> tuple[np.ndarray, np.ndarray | None]:
        y = self.block.y
        if self._again is None:
            first = y - self._mu
            first *= weights
            return first, None
        first = np.where(self._before, 0.0, y - self.p) - self.one_minus_phi * self._mu
        return first * weights, self._before * (y - self._again.p) * weights
