"""Scores for the ways in which the model may be wrong, and their information.

The symbols are those of huggins.py. A history is the occasion f of the first capture, which is
multinomial, and then independent trials with the chances c_t:

    pi_f = p_f prod_(s < f) q_s / phi,    E(b_t) = sum_(f < t) pi_f

Heterogeneity adds a random effect to the logits. Let E_t be the sum of the errors, captures less
chances, before occasion t. The score for the effect's variance, at 0, is

    s1   = g_f + sum_t b_t (E_t + h_t) (y_t - c_t),    h_t = 1/2 - c_t
    g_f  = [(1 - sum_(s <= f) p_s)^2 - sum_(s <= f) p_s q_s - U] / 2
    U    = (1 - phi) / phi  [sum_t p_t q_t - (sum_t p_t)^2]
    J11  = sum_f pi_f g_f^2 + sum_t c_t (1 - c_t) E[b_t (E_t + h_t)^2]

The test of the histories has a score for each span of occasions, which holds the first capture
with the chance P = sum pi_f; and one for each cell of the later trials that share a past:

    s1   = 1(f in the span) - P,           J11 = diag(P) - P P'
    s1   = sum over the cell (y_t - c_t),  J11 = sum over the cell c_t (1 - c_t)

As in score_test.py, s2 and J22 are the coefficients' score and information, and J12 = Cov(s1, s2).
All are weighted sums of the covariates, so no array of coefficients x patterns is formed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from crr._capture.method.score_test import EfficientScore, efficient_score
from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.bernoulli import Trials
from crr._numerics.likelihood import Likelihood
from crr._numerics.matrices import Matrices

_MOST_OCCASIONS_FOR_WHOLE_HISTORIES = 5


class Departures:
    """The formulas above for one block. A method returns the row (s1, s2) above the matrix J."""

    def __init__(
        self, contributions: HugginsContributions, weights: np.ndarray, params: np.ndarray
    ) -> None:
        self.contributions, self.weights, self.params = contributions, weights, params
        self.block = block = contributions.block
        self.p, self.q, self.b = contributions.p, contributions.q, block.caught_before()
        self.odds_unseen = contributions.one_minus_phi / contributions.phi
        recapture = (
            Trials(block.recapture_logits(params)) if block.depends_on_history else contributions
        )
        self.c, self.one_minus_c = recapture.p, recapture.q
        # With the weights, for a unit that was caught before.
        self.trial_variance = self.c * self.one_minus_c * weights
        self.pi = self.p / contributions.phi
        self.pi[1:] *= _running(self.q[:-1], np.multiply)
        self.mean_b = _before(self.pi)

    def heterogeneity(self) -> np.ndarray:
        """With the expected information, which is wrong if units were lost."""
        p, pi, mean_b, trial_variance = self.p, self.pi, self.mean_b, self.trial_variance
        E_after_first = 1 - _running(p)
        g = (E_after_first**2 - _running(p * self.q) - _U(self.contributions)) / 2
        h = 0.5 - self.c
        # The means of b_t E_t, of b_t (E_t + h_t) and of b_t (E_t + h_t)^2.
        mean_E = _before(pi * E_after_first)
        mean_multiplier = mean_E + h * mean_b
        mean_square = _before(pi * E_after_first**2 + self.c * self.one_minus_c * mean_b)
        mean_square += h * (mean_E + mean_multiplier)
        pi_g = pi * g * self.weights
        J11 = np.vdot(pi_g, g) + np.vdot(trial_variance, mean_square)
        J12 = self.block.total(pi_g - p * _onward(pi_g), trial_variance * mean_multiplier)
        s1 = heterogeneity_scores(self.contributions, self.params) @ self.weights
        return self._with_coefficients([s1], [[J11]], [J12], mean_b)

    def histories(self) -> np.ndarray:
        """The recaptures' information is that of the trials that took place, so losses do no harm.

        With many occasions there are three spans, and a past is its last two occasions.
        """
        block, pi, n_occasions = self.block, self.pi, len(self.pi)
        few_occasions = n_occasions <= _MOST_OCCASIONS_FOR_WHOLE_HISTORIES
        edges = range(n_occasions + 1) if few_occasions else np.arange(4) * n_occasions // 3
        spans = [slice(start, stop) for start, stop in pairwise(edges)]
        P = np.array([pi[span].sum(axis=0) for span in spans])
        expected = P * self.weights
        observed = (block.y & ~self.b) @ self.weights
        s1 = [observed[span].sum() for span in spans] - expected.sum(axis=1)
        J12 = []
        for span, in_span in zip(spans, expected, strict=True):
            # The derivatives of the expected count in each occasion's logit.
            slopes = self.p * (-in_span * self.odds_unseen)
            slopes[: span.start] -= self.p[: span.start] * in_span
            by_occasion = pi[span] * self.weights
            slopes[span] += by_occasion - self.p[span] * _onward(by_occasion)
            J12.append(block.total(slopes))

        errors = (block.y - self.c) * self.weights
        zeros, in_cell, variances = np.zeros(pi.shape), np.zeros(pi.shape), []
        for at, cell in _pasts(block.y, self.b, whole_history=few_occasions):
            np.multiply(self.trial_variance[at], cell, out=in_cell[at])
            s1 = np.append(s1, np.vdot(errors[at], cell))
            variances.append(in_cell[at].sum())
            J12.append(block.total(zeros, in_cell))
            in_cell[at] = 0.0
        J11 = np.diag(np.append(expected.sum(axis=1), variances))
        J11[: len(spans), : len(spans)] -= expected @ P.T
        return self._with_coefficients(s1, J11, J12, self.b)

    @cached_property
    def _of_coefficients(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """s2; and in J22, the multipliers of x_t x_t' and the sum of (1 - phi) v v'."""
        contributions, weights = self.contributions, self.weights
        phi, one_minus_phi = contributions.phi, contributions.one_minus_phi
        xx_weights = self.p * self.q * (1 / phi - self.mean_b) * weights
        vv = self.block.outer(self.p * (np.sqrt(one_minus_phi * weights) / phi))
        return contributions.score(weights), xx_weights, vv

    def _with_coefficients(
        self, s1: ArrayLike, J11: ArrayLike, J12: ArrayLike, b: np.ndarray
    ) -> np.ndarray:
        """``b`` is b_t for the information of the trials that took place, or else its mean."""
        s2, xx_weights, vv = self._of_coefficients
        J22 = self.block.gram(xx_weights, self.trial_variance * b) - vv
        J12 = np.array(J12)
        return np.block([[np.array(s1), s2], [np.array(J11), J12], [J12.T, J22]])


def efficient_scores(
    likelihood: Likelihood, params: np.ndarray, tests: Sequence[Callable[[Departures], np.ndarray]]
) -> list[EfficientScore]:
    """For each of these methods of ``Departures``, in one pass over the data."""

    def of_block(block: Matrices, weights: np.ndarray) -> np.ndarray:
        departures = Departures(HugginsContributions(block, params), weights, params)
        sums = np.empty(len(tests), object)  # which adds up item by item
        for at, test in enumerate(tests):
            sums[at] = test(departures)
        return sums

    sums = likelihood.sum_blocks(of_block, sums_only=True)
    return [efficient_score(moments[0], moments[1:], len(params)) for moments in sums]


def heterogeneity_scores(contributions: HugginsContributions, params: np.ndarray) -> np.ndarray:
    """Each pattern's s1 for heterogeneity, if no unit was lost, summed over t in closed form."""
    block, p = contributions.block, contributions.p
    if block.has_behaviour:
        p = np.where(block.caught_before(), Trials(block.recapture_logits(params)).p, p)
    expected = p.sum(axis=0)
    variance = expected - np.einsum("tm,tm->m", p, p)
    return ((block.y.sum(axis=0) - expected) ** 2 - variance - _U(contributions)) / 2


def _U(contributions: HugginsContributions) -> np.ndarray:
    """Twice the derivative of log phi in the variance of the effect."""
    variance = np.einsum("tm,tm->m", contributions.p, contributions.q)
    return (
        contributions.one_minus_phi
        / contributions.phi
        * (variance - contributions.p.sum(axis=0) ** 2)
    )


def _pasts(
    y: np.ndarray, b: np.ndarray, *, whole_history: bool
) -> Iterator[tuple[slice, np.ndarray]]:
    """The trials after a capture that share their whole past, or its last two occasions."""
    codes = np.zeros(y.shape, dtype=np.int8)
    if whole_history:
        for t in range(1, len(y)):
            codes[t] = 2 * codes[t - 1] + y[t - 1]
            yield from ((slice(t, t + 1), codes[t] == code) for code in range(1, 2**t))
    else:
        codes += b
        codes[1:] += y[:-1]
        codes[2:] += y[:-2] * np.int8(2)
        yield from ((slice(None), codes == code) for code in range(1, 5))


def _running(values: np.ndarray, combine: Callable[..., object] = np.add) -> np.ndarray:
    """Running sums or products over the occasions. Row by row is several times numpy's speed."""
    running = values.copy()
    for last, this in pairwise(running):
        combine(last, this, out=this)
    return running


def _onward(values: np.ndarray) -> np.ndarray:
    """The sums over this occasion and later ones."""
    return _running(values[::-1])[::-1]


def _before(values: np.ndarray) -> np.ndarray:
    """The sums over earlier occasions."""
    sums = np.zeros_like(values)
    for (last, this), value in zip(pairwise(sums), values, strict=False):
        np.add(last, value, out=this)
    return sums
