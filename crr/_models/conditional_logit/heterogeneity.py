"""The score test for heterogeneity that the model leaves out, and the model's default check."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from crr._base.errors import CRRError, UnavailableError
from crr._capture.data.study import PartitionData, Study
from crr._capture.diagnostics.check import Departure, Tests, why_test_invalid
from crr._capture.method.fit import Fit
from crr._capture.method.score_test import (
    EfficientScore,
    chi_square,
    efficient_score,
    many_parameter_bias,
)
from crr._likelihoods.huggins import Huggins
from crr._models.conditional_logit.departures import Departures, heterogeneity_scores
from crr._numerics.likelihood import Likelihood, pattern_values

# Variances of the score. Below the second it is a count of rare repeats, with a long right tail.
_LEAST, _NEARLY_NORMAL = 0.05, 5.0
# With fewer, a test that passed would say next to nothing.
_FEWEST_CLUSTERS = 10
_FINDING = "some units are caught more often, and others less, than it allows"
_NOTHING_LEFT = "the model is saturated, or recaptures are too few"


@dataclass(frozen=True, repr=False)
class HeterogeneityTest:
    """The score test of a normal random effect on the logit, against none.

    Attributes
    ----------
    statistic : float
        Standard normal if the model is right, and large if units differ more than it allows.
    pvalue : float
        One-sided. That in a summary allows for the statistic's skewness, so it differs a little.
    df : float
        Infinite, unless the design has clusters. The statistic is then Student's t.

    See Also
    --------
    RandomEffectCR : The model under the alternative.
    GoodnessOfFit : Tests of other departures.

    References
    ----------
    Coull, B. A. and Agresti, A. (1999). The use of mixed logit models to reflect heterogeneity in
    capture-recapture studies. *Biometrics* 55, 294-301.

    Examples
    --------
    >>> import crr
    >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age + weight"
    >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
    >>> res.heterogeneity_test()
    Score test for heterogeneity: z = ...
    """

    statistic: float
    pvalue: float
    df: float = np.inf

    def __repr__(self) -> str:
        name = "z" if self.df == np.inf else f"t({self.df:.0f})"
        figures = f"{name} = {self.statistic:.2f}, one-sided p = {self.pvalue:.2g}"
        return f"Score test for heterogeneity: {figures}"


def heterogeneity_test(study: Study, fit: Fit) -> HeterogeneityTest:
    if len(study.formulas.occasions) < 3:
        raise CRRError("Two occasions cannot show heterogeneity; that takes a third.")
    if reason := why_test_invalid(study, fit, ("exposed", "offset"), allows_clusters=True):
        raise UnavailableError(f"heterogeneity_test is not available: {reason}.")
    if isinstance(test := _on_all_rows(study, fit), str):
        raise CRRError(f"There is nothing left to test: {test}.")
    return test


def _on_all_rows(study: Study, fit: Fit) -> HeterogeneityTest | str:
    likelihood = study.likelihood(Huggins(), fit.options.use_weights)
    (efficient,) = _moments(likelihood, fit.params, [Departures.heterogeneity])
    if not efficient.V.item() > _LEAST:
        return _NOTHING_LEFT
    if study.design.clusters is None:
        return _test(efficient.e.item(), efficient.V.item())
    # Every cluster's score has mean 0 under the model, whatever its stratum and its chance.
    params, weights = fit.params, study.fit_weights(fit.options.use_weights)

    def of_partition(partition: PartitionData) -> np.ndarray:
        clusters, weight = partition.row_design.cluster, partition.freq * weights(partition)
        assert clusters is not None
        scores = pattern_values(
            partition.matrices, Huggins(), params, lambda terms: heterogeneity_scores(terms, params)
        )
        values = weight * partition.patterns.by_row(scores)
        return np.array([clusters.sum(values), clusters.sum(weight)])

    totals, sizes = study.partitions.sum(of_partition)
    totals = (totals - fit.cluster_scores @ efficient.B[0])[sizes > 0]
    if len(totals) < _FEWEST_CLUSTERS:
        return f"fewer than {_FEWEST_CLUSTERS} clusters have any captures"
    # Clusters that happen to agree must not make the test surer than independent units would.
    variance = max(len(totals) * totals.var(ddof=1), efficient.V.item())
    t, df = float(totals.sum() / np.sqrt(variance)), len(totals) - 1
    return HeterogeneityTest(t, float(special.stdtr(df, -t)), df)


def _test(score: float, variance: float) -> HeterogeneityTest:
    z = float(score / np.sqrt(variance))
    return HeterogeneityTest(z, float(special.ndtr(-z)))


def _skewed_tail(score: float, variance: float, units: float) -> float:
    """A p-value that holds its level in small studies, where the normal one is too low.

    The score is a sum of squares, about as skewed as a chi-square with a df for each unit.
    """
    square = units + score * np.sqrt(2 * units / variance)
    pvalue = float(special.chdtrc(units, max(square, 0.0)))
    if variance < _NEARLY_NORMAL and score > 0:
        return max(pvalue, float(special.gammainc(variance + score, variance)))
    return pvalue


def _departures(likelihood: Likelihood, params: np.ndarray) -> list[Departure]:
    # The variance of the score for heterogeneity depends on how losses arise.
    has_losses = likelihood.data.collect(lambda piece: piece.matrices.lost is not None)[0]
    kinds = [Departures.histories, *[Departures.heterogeneity] * (not has_losses)]
    histories, *others = _moments(likelihood, params, kinds)
    found = []
    score, variance = (each.item() for each in others[0][:2]) if others else (0.0, 0.0)
    if variance > _LEAST:
        pvalue = _skewed_tail(score, variance, likelihood.size)
        found.append(Departure("heterogeneity", pvalue, _FINDING))
    statistic, df, pvalue = chi_square(histories.e, histories.V)
    if df and (shift := many_parameter_bias(likelihood, len(params))):
        pvalue = 1 - float(special.chndtr(statistic, df, shift))
    if df:
        found.append(Departure("histories", pvalue, "some capture histories are too common for it"))
    return found


def _in_clusters(study: Study, fit: Fit) -> list[Departure] | str:
    if study.formulas.fieldwork.lost:
        return "it does not allow for both losses and a design's clusters"
    if isinstance(test := _on_all_rows(study, fit), str):
        return test
    return [Departure("heterogeneity, allowing for clusters", test.pvalue, _FINDING)]


TESTS = Tests(
    _departures,
    "Try a term that the model lacks, such as a covariate, occasion or caught_before; "
    "RandomEffectCR or LatentClassCR for hidden differences between units; or LogLinearCR for "
    "lists that depend on each other.",
    Huggins.supports,
    _in_clusters,
    " goodness_of_fit() tests whether a continuous covariate needs a curve.",
)


def _moments(
    likelihood: Likelihood, params: np.ndarray, kinds: Sequence[Callable[[Departures], Any]]
) -> list[EfficientScore]:
    def of_block(terms: Any, weights: np.ndarray) -> np.ndarray:
        departures, sums = Departures(terms, weights, params), np.empty(len(kinds), object)
        for at, kind in enumerate(kinds):
            sums[at] = kind(departures)
        return sums

    sums = likelihood.sum(params, of_block, sums_only=True)
    return [efficient_score(each[0], each[1:], len(params)) for each in sums]
