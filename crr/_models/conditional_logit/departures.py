"""Scores for the ways in which the model may be wrong, at the cost of a few passes over the trials.

A history is the occasion of first capture, which is multinomial, and then independent trials.
Each departure's score adds a term for the first to weighted errors in the second, so its moments
are sums of the covariates like those of the fit, and nothing is kept for each coefficient and unit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.bernoulli import Trials

_MOST_OCCASIONS_FOR_WHOLE_HISTORIES = 5


class Departures:
    """One block. A method gives a row of scores, its own first, over their information."""

    def __init__(
        self, terms: HugginsContributions, weights: np.ndarray, params: np.ndarray
    ) -> None:
        block = terms.block
        self.block, self.params = block, params
        self.terms, self.weights, self.before = terms, weights, block.caught_before()
        self.p, self.q, self.odds = terms.p, terms.q, terms.one_minus_phi / terms.phi
        self.again = Trials(block.recapture_logits(params)) if block.depends_on_history else terms
        # The weighted variance of a trial, if the unit was caught before.
        self.spread = self.again.p * self.again.q * weights
        # The chances of a first capture on each occasion, and before it.
        self.first = self.p / terms.phi
        self.first[1:] *= _running(self.q[:-1], np.multiply)
        self.caught = _before(self.first)

    def heterogeneity(self) -> np.ndarray:
        """With the expected information, which is wrong if units were lost."""
        p, first, caught, spread = self.p, self.first, self.caught, self.spread
        # The errors' sum, and the score so far, at a first capture on each occasion.
        error = 1 - _running(p)
        so_far = (error**2 - _running(p * self.q) - _unseen_term(self.terms)) / 2
        # A later trial's error is multiplied by the sum of those before it, plus ``skew``.
        skew, mean_error = 0.5 - self.again.p, _before(first * error)
        squares = _before(first * error**2 + self.again.p * self.again.q * caught)
        multiplier = mean_error + skew * caught
        at_first = first * so_far * self.weights
        squares += skew * (mean_error + multiplier)
        own = np.vdot(at_first, so_far) + np.vdot(spread, squares)
        crossed = self.block.total(at_first - p * _onward(at_first), spread * multiplier)
        score = heterogeneity_scores(self.terms, self.params) @ self.weights
        return self._bordered([score], [[own]], [crossed], caught)

    def histories(self) -> np.ndarray:
        """Of the first captures by occasion, and the recaptures by what came before them.

        The recaptures' information is that of the trials that took place, so losses do no harm.
        """
        block, first, count = self.block, self.first, len(self.first)
        whole = count <= _MOST_OCCASIONS_FOR_WHOLE_HISTORIES
        spans = list(pairwise(range(count + 1) if whole else np.arange(4) * count // 3))
        chances = np.array([first[a:b].sum(axis=0) for a, b in spans])
        expected = chances * self.weights
        observed = (block.y & ~self.before) @ self.weights
        errors = [observed[a:b].sum() for a, b in spans] - expected.sum(axis=1)
        crossed = []
        for (a, b), share in zip(spans, expected, strict=True):
            slopes = self.p * (-share * self.odds)
            slopes[:a] -= self.p[:a] * share
            within = first[a:b] * self.weights
            slopes[a:b] += within - self.p[a:b] * _onward(within)
            crossed.append(block.total(slopes))

        surprise = (block.y - self.again.p) * self.weights
        none, spread, variances = np.zeros(first.shape), np.zeros(first.shape), []
        for at, cell in _pasts(block.y, self.before, whole):
            np.multiply(self.spread[at], cell, out=spread[at])
            errors = np.append(errors, np.vdot(surprise[at], cell))
            variances.append(spread[at].sum())
            crossed.append(block.total(none, spread))
            spread[at] = 0.0
        own = np.diag(np.append(expected.sum(axis=1), variances))
        own[: len(spans), : len(spans)] -= expected @ chances.T
        return self._bordered(errors, own, crossed, self.before)

    @cached_property
    def _shared(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients' score, and two parts of the first captures' information."""
        terms, weights = self.terms, self.weights
        fresh = self.p * self.q * (1 / terms.phi - self.caught) * weights
        between = self.block.outer(self.p * (np.sqrt(terms.one_minus_phi * weights) / terms.phi))
        return terms.score(weights), fresh, between

    def _bordered(self, scores: Any, own: Any, crossed: Any, caught: np.ndarray) -> np.ndarray:
        score, fresh, between = self._shared
        information = self.block.gram(fresh, self.spread * caught) - between
        crossed = np.array(crossed)
        return np.block(
            [[np.array(scores), score], [np.array(own), crossed], [crossed.T, information]]
        )


def heterogeneity_scores(terms: Any, params: np.ndarray) -> np.ndarray:
    """Each pattern's score for the variance of a random effect, at 0, if none was lost."""
    block, p = terms.block, terms.p
    if block.has_behaviour:
        p = np.where(block.caught_before(), Trials(block.recapture_logits(params)).p, p)
    expected = p.sum(axis=0)
    variance = expected - np.einsum("tm,tm->m", p, p)
    return ((block.y.sum(axis=0) - expected) ** 2 - variance - _unseen_term(terms)) / 2


def _unseen_term(terms: HugginsContributions) -> np.ndarray:
    """What conditioning on a capture takes from twice that score."""
    variance = np.einsum("tm,tm->m", terms.p, terms.q)
    return terms.one_minus_phi / terms.phi * (variance - terms.p.sum(axis=0) ** 2)


def _pasts(y: np.ndarray, before: np.ndarray, whole: bool) -> Iterator[tuple[slice, np.ndarray]]:
    """The trials after a capture that share their whole past, or its last two occasions."""
    codes = np.zeros(y.shape, dtype=np.int8)
    if whole:
        for t in range(1, len(y)):
            codes[t] = 2 * codes[t - 1] + y[t - 1]
            yield from ((slice(t, t + 1), codes[t] == code) for code in range(1, 2**t))
    else:
        codes += before
        codes[1:] += y[:-1]
        codes[2:] += y[:-2] * np.int8(2)
        yield from ((slice(None), codes == code) for code in range(1, 5))


def _running(values: np.ndarray, combine: Callable[..., object] = np.add) -> np.ndarray:
    """Running sums or products over the occasions. Row by row is several times numpy's speed."""
    found = values.copy()
    for last, this in pairwise(found):
        combine(last, this, out=this)
    return found


def _onward(values: np.ndarray) -> np.ndarray:
    """The sums over this occasion and later ones."""
    return _running(values[::-1])[::-1]


def _before(values: np.ndarray) -> np.ndarray:
    """The sums over earlier occasions."""
    sums = np.zeros_like(values)
    for (last, this), value in zip(pairwise(sums), values, strict=False):
        np.add(last, value, out=this)
    return sums
