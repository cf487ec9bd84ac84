"""The empirical likelihood of dependent lists.

The general formulas need these, in terms of the conditional likelihood's:

    log P(y)      = log-likelihood + log phi
    a             = phi mean_d
    -d2 log P(y)  = d a = phi information + phi (1 - phi) mean_d mean_d'
"""

from __future__ import annotations

import numpy as np

from crr._likelihoods.empirical.likelihood import (
    EmpiricalLikelihood,
    ProfiledDerivatives,
    share_unseen,
)
from crr._likelihoods.log_linear import LogLinear
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Derivatives


class LogLinearEmpirical(EmpiricalLikelihood):
    """Without covariates this is the multinomial likelihood of N."""

    def __init__(self, family: LogLinear, matrices: Matrices, counts: np.ndarray) -> None:
        super().__init__(matrices, counts)
        self.family = family

    def derivatives(self, params: np.ndarray, unseen: float) -> ProfiledDerivatives:
        conditional, counts = self.family(self.matrices, params), self.counts
        log_one_minus_phi = -np.logaddexp(0.0, conditional.log_odds)
        u, tau = share_unseen(unseen, counts, log_one_minus_phi)
        unseen_counts, phi, mean_d = counts * u, conditional.phi, conditional.mean_d
        expected_seen = (counts + unseen_counts) * phi
        score = conditional.score(counts) + mean_d @ (counts - expected_seen)
        information = conditional.information(expected_seen)
        information += (mean_d * expected_seen * conditional.one_minus_phi) @ mean_d.T
        log_p_y = conditional.loglike() - np.logaddexp(0.0, -conditional.log_odds)
        loglike = float((log_p_y + np.log1p(u)) @ counts) - unseen * tau
        fixed_tau = Derivatives(loglike, score, information)
        return ProfiledDerivatives.of(fixed_tau, tau, unseen_counts * (1 + u), mean_d * phi)

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        conditional = self.family(self.matrices, params)
        return conditional.one_minus_phi / conditional.phi, conditional.mean_d
