"""The empirical likelihood with a normal random effect.

The general formulas need these, in terms of the conditional likelihood's:

    log P(y)  = log-likelihood + log phi
    a         = d log phi times phi / (1 - phi)
    d a       = d2 phi / (1 - phi) + a a'
"""

from __future__ import annotations

import numpy as np

from crr._likelihoods.empirical.likelihood import (
    EmpiricalLikelihood,
    ProfiledDerivatives,
    share_unseen,
)
from crr._likelihoods.logit_normal import LogitNormalContributions
from crr._numerics.newton import Derivatives
from crr._numerics.quadrature import WIDEST_SIGMA


class LogitNormalEmpirical(EmpiricalLikelihood):
    """The parameters are the coefficients and then sigma."""

    def derivatives(self, params: np.ndarray, unseen: float) -> ProfiledDerivatives:
        if abs(params[-1]) > WIDEST_SIGMA:
            return ProfiledDerivatives(
                -np.inf, 0 * params, np.eye(len(params)), 0.0, 0.0, 0 * params
            )
        conditional, counts = LogitNormalContributions(self.matrices, params), self.counts
        phi = conditional.values.phi
        one_minus_phi = np.maximum(conditional.values.one_minus_phi, 1e-250)
        log_one_minus_phi = np.where(
            phi < 0.5, np.log1p(-np.minimum(phi, 0.5)), np.log(one_minus_phi)
        )
        u, tau = share_unseen(unseen, counts, log_one_minus_phi)
        unseen_counts = counts * u
        information = conditional.curvature(counts, unseen_counts * phi / one_minus_phi)
        d_log_phi = conditional.log_phi_gradients()
        a = d_log_phi * (phi / one_minus_phi)
        score = (conditional.scores() + d_log_phi) @ counts - a @ unseen_counts
        information += (a * unseen_counts) @ a.T
        loglike = float((conditional.loglike() + np.log(phi) + np.log1p(u)) @ counts)
        fixed_tau = Derivatives(loglike - unseen * tau, score, information)
        return ProfiledDerivatives.of(fixed_tau, tau, unseen_counts * (1 + u), a)

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        conditional = LogitNormalContributions(self.matrices, params)
        gradients = conditional.log_phi_gradients() / (conditional.one_minus_phi + 1e-250)
        return conditional.one_minus_phi / conditional.phi, gradients
