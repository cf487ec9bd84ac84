"""The empirical likelihood of dependent lists."""

from __future__ import annotations

import numpy as np

from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood, Tilted, share_unseen
from crr._likelihoods.log_linear import LogLinear
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Derivatives


class LogLinearEmpirical(EmpiricalLikelihood):
    """The empirical likelihood. Without covariates it is the multinomial likelihood of N."""

    def __init__(self, family: LogLinear, matrices: Matrices, counts: np.ndarray) -> None:
        super().__init__(matrices, counts)
        self.family = family

    def derivatives(self, params: np.ndarray, unseen: float) -> Tilted:
        terms, counts = self.family(self.matrices, params), self.counts
        log_missed = -np.logaddexp(0.0, terms.log_odds)
        shares, tilt = share_unseen(unseen, counts, log_missed)
        # Each unit's share of the unseen counts as so many histories without a capture.
        hidden = counts * shares
        seen = (counts + hidden) * terms.phi
        score = terms.score(counts) + terms.mean @ (counts - seen)
        information = (
            terms.information(seen) + (terms.mean * seen * terms.one_minus_phi) @ terms.mean.T
        )
        each = terms.loglike() - np.logaddexp(0.0, -terms.log_odds) + np.log1p(shares)
        held = Derivatives(float(each @ counts) - unseen * tilt, score, information)
        return Tilted.of(held, tilt, hidden * (1 + shares), terms.mean * terms.phi)

    def odds_of_missing(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self.family(self.matrices, params)
        return terms.one_minus_phi / terms.phi, terms.mean
