"""The conditional likelihood of Huggins (1989) and Alho (1990).

On occasion t a unit not caught before is caught (y_t = 1) with the probability p_t = 1 - q_t:

    logit p_t      = x_t' beta
    phi            = 1 - prod_t q_t
    mu_t           = p_t / phi,  v = sum_t mu_t x_t
    d log phi      = (1 - phi) v

If a capture changes nothing, mu_t is E(y_t | seen), and a unit that was seen contributes

    log-likelihood = sum_t [y_t logit p_t + log q_t] - log phi
    score          = sum_t (y_t - mu_t) x_t
    information    = sum_t mu_t q_t x_t x_t' - (1 - phi) v v'

For two occasions this is the model of Alho (1994, section 1.1), whose a is beta. The summed
information is the X'WX of his (3.2), since w^t = mu_t - mu_t^2 = mu_t q_t - (1 - phi) mu_t^2 and
w^3 = -(1 - phi) mu_1 mu_2. His X'psi there is the sum of Z / (f phi) times d log phi.

Otherwise a unit caught before t (b_t = 1) has logit c_t = x*_t' beta, or c_t = 0 once it is lost.
The log-likelihood has c_t in place of p_t where b_t = 1, and

    score          = sum_t [(1 - b_t)(y_t - p_t) - (1 - phi) mu_t] x_t
                     + sum_t b_t (y_t - c_t) x*_t
    information    = sum_t [(1 - b_t) p_t + (1 - phi) mu_t] q_t x_t x_t'
                     + sum_t b_t c_t (1 - c_t) x*_t x*_t' - (1 - phi) v v'

``Matrices`` does the sums over t: its methods take the multipliers of x_t, then those of x*_t.
Offsets are added to the logits, and p_t = c_t = 0 where a unit was not exposed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crr._likelihoods.search.recession import logit_recession_directions
from crr._likelihoods.search.starts import constant_p_start
from crr._numerics.bernoulli import EXTREME_LOGIT, Trials, any_and_none
from crr._numerics.compact import Vectors, form
from crr._numerics.likelihood import Contributions, Family, Likelihood
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum


class HugginsContributions(Contributions):
    """The formulas above for one block. ``p``, ``q`` and ``mu`` are occasions x patterns."""

    def __init__(self, block: Matrices, params: np.ndarray) -> None:
        self.block = block
        logits = block.logits(params)
        if logits.min(initial=0.0) < -EXTREME_LOGIT:
            # Keeps phi above 0. Given that it was seen, only the differences between such a
            # unit's logits matter.
            logits -= np.minimum(logits.max(axis=0) + EXTREME_LOGIT, 0.0)
        self._capture = Trials(logits)
        self.p, self.q = self._capture.p, self._capture.q
        self.phi, self.one_minus_phi = any_and_none(self.p, self.q)
        self.mu = self.p / self.phi
        depends_on_history = block.depends_on_history
        self._recapture = Trials(block.recapture_logits(params)) if depends_on_history else None
        self._b = block.caught_before() if depends_on_history else False

    def loglike(self) -> np.ndarray:
        y, b, logits, prod_q = self.block.y, self._b, self._capture.logits, self.one_minus_phi
        if self._recapture is not None:
            logits = np.where(b, self._recapture.logits, logits)
            prod_q = np.where(b, self._recapture.q, self.q).prod(axis=0)
        # One logarithm for each pattern will do, unless the product is near underflow.
        if prod_q.min(initial=1.0) > np.exp(1 - EXTREME_LOGIT):
            return np.einsum("tm,tm->m", y, logits) + np.log(prod_q / self.phi)
        return Trials(logits).loglike(y).sum(axis=0) - np.log(self.phi)

    def _residuals(self, weights: np.ndarray | float) -> tuple[np.ndarray, np.ndarray | None]:
        """The multipliers of x_t and of x*_t in the score, times the weights."""
        y, b = self.block.y, self._b
        if self._recapture is None:
            first = y - self.mu
            first *= weights
            return first, None
        c = self._recapture.p
        first = np.where(b, 0.0, y - self.p) - self.one_minus_phi * self.mu
        return first * weights, b * (y - c) * weights

    def scores(self) -> np.ndarray:
        return self.block.per_pattern(*self._residuals(1.0))

    def information(self, weights: np.ndarray) -> np.ndarray:
        p, q, mu, b = self.p, self.q, self.mu, self._b
        if self._recapture is None:
            xx = self.block.gram(mu * q * weights)
        else:
            c, one_minus_c = self._recapture.p, self._recapture.q
            first = q * (np.where(b, 0.0, p) + self.one_minus_phi * mu)
            xx = self.block.gram(first * weights, b * c * one_minus_c * weights)
        vv = self.block.outer(mu * np.sqrt(self.one_minus_phi * weights))
        return xx - vv

    def log_phi_gradients(self) -> np.ndarray:
        return self.block.per_pattern(self.mu * self.one_minus_phi)

    # The same quantities, without a coefficients x patterns array.

    def score(self, weights: np.ndarray) -> np.ndarray:
        return self.block.total(*self._residuals(weights))

    def score_vectors(self) -> np.ndarray | Vectors:
        return self.block.vectors(*self._residuals(1.0))

    def log_phi_vectors(self) -> np.ndarray | Vectors:
        return self.block.vectors(self.mu * self.one_minus_phi)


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
        # The gradient of logit phi is v.
        return form(block.vectors(self(block, params).mu), cov)[None]

    def rough_start(self, likelihood: Likelihood, n_coefficients: int) -> np.ndarray:
        return constant_p_start(likelihood)

    def is_concave(self, likelihood: Likelihood) -> bool:
        return not any(likelihood.data.collect(lambda piece: piece.matrices.depends_on_history))

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        return logit_recession_directions(likelihood, maximum)
