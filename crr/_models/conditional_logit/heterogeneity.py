"""The score test for heterogeneity that the model leaves out.

departures.py gives the efficient score e and its variance V. For independent units, z = e / sqrt(V)
is standard normal. If the design has clusters, let e_j be the total in cluster j, of the m that
have any captures. Every e_j has the mean 0 under the model, whatever its stratum and its chance, so

    t = sum_j e_j / sqrt(max(m Var(e_j), V))

is Student's on m - 1 degrees of freedom. The floor V keeps clusters that happen to agree from
making the test surer than independent units would.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from crr._capture.data.study import PartitionData, Study
from crr._capture.method.fit import Fit
from crr._capture.method.score_test import EfficientScore
from crr._likelihoods.huggins import HugginsContributions
from crr._models.conditional_logit.departures import heterogeneity_scores
from crr._numerics.likelihood import map_blocks

# With a smaller V the score is a count of rare repeats, with a long right tail.
_NEARLY_NORMAL = 5.0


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


def z_test(e: float, V: float) -> HeterogeneityTest:
    z = float(e / np.sqrt(V))
    return HeterogeneityTest(z, float(special.ndtr(-z)))


def t_test(e_j: np.ndarray, V: float) -> HeterogeneityTest:
    m = len(e_j)
    t = float(e_j.sum() / np.sqrt(max(m * e_j.var(ddof=1), V)))
    return HeterogeneityTest(t, float(special.stdtr(m - 1, -t)), m - 1)


def cluster_totals(study: Study, fit: Fit, efficient: EfficientScore) -> np.ndarray:
    """e_j, for the clusters that have any captures."""
    params, weights = fit.params, study.fit_weights(fit.options.use_weights)

    def of_partition(partition: PartitionData) -> np.ndarray:
        clusters, weight = partition.row_design.cluster, partition.freq * weights(partition)
        assert clusters is not None
        scores = map_blocks(
            partition.matrices,
            lambda block, _: heterogeneity_scores(HugginsContributions(block, params), params),
        )
        by_row = weight * partition.patterns.by_row(np.concatenate(scores))
        return np.array([clusters.sum(by_row), clusters.sum(weight)])

    s1, sizes = study.partitions.sum(of_partition)
    return (s1 - fit.cluster_scores @ efficient.B[0])[sizes > 0]


def skewed_tail(e: float, V: float, units: float) -> float:
    """A p-value that holds its level in small studies, where the normal one is too low.

    The score is a sum of squares, about as skewed as a chi-square with a df for each unit.
    """
    square = units + e * np.sqrt(2 * units / V)
    pvalue = float(special.chdtrc(units, max(square, 0.0)))
    if V < _NEARLY_NORMAL and e > 0:
        return max(pvalue, float(special.gammainc(V + e, V)))
    return pvalue
