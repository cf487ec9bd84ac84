"""The empirical likelihood with a normal random effect."""

from __future__ import annotations

import numpy as np

from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood, Tilted, share_unseen
from crr._likelihoods.logit_normal import LogitNormalContributions
from crr._numerics.newton import Derivatives
from crr._numerics.quadrature import WIDEST


class LogitNormalEmpirical(EmpiricalLikelihood):
    """The empirical likelihood, from each history's chance and that of no capture."""

    def derivatives(self, params: np.ndarray, unseen: float) -> Tilted:
        if abs(params[-1]) > WIDEST:
            return Tilted(-np.inf, 0 * params, np.eye(len(params)), 0.0, 0.0, 0 * params)
        terms, counts = LogitNormalContributions(self.matrices, params), self.counts
        seen, missed = terms.chances
        missed = np.maximum(missed, 1e-250)
        log_missed = np.where(seen < 0.5, np.log1p(-np.minimum(seen, 0.5)), np.log(missed))
        shares, tilt = share_unseen(unseen, counts, log_missed)
        hidden = counts * shares
        information = terms.curvature(counts, hidden * seen / missed)
        slopes = terms.log_phi_gradients() * (seen / missed)
        score = (terms.scores() + terms.log_phi_gradients()) @ counts - slopes @ hidden
        information += (slopes * hidden) @ slopes.T
        loglike = float((terms.loglike() + np.log(seen) + np.log1p(shares)) @ counts)
        held = Derivatives(loglike - unseen * tilt, score, information)
        return Tilted.of(held, tilt, hidden * (1 + shares), slopes)

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = LogitNormalContributions(self.matrices, params)
        return terms.one_minus_phi / terms.phi, terms.log_phi_gradients() / (
            terms.one_minus_phi + 1e-250
        )
