"""The variance of a dual-system total, from the G, V0 and K of dual_system.py.

    v_sampling = G' Sigma G                             the survey's sampling error
    v2         = d G' Sigma_missed G                    whom the survey happened to find
    v3         = d (V0 + G' B M B G + 2 G' B K)         the census's own errors

Sigma is in survey_fit.py, the other matrices are in fit.py, and d is the design effect. With
replicates, v_sampling is the variance of the total over them. v3 is what would remain if the survey
reached everyone: 0 for a group with a rate of its own, and nearly d V0 for a small area.

The variance is the sum of the three if the fit has ``census_error``, and otherwise v_sampling.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crr._base.covariance import Covariance
from crr._base.notes import Note
from crr._census.method.dual_system import CoverageSums
from crr._census.method.sex_ratios import with_estimated_multipliers
from crr._census.method.state import CoverageFit


@dataclass(frozen=True)
class CoverageVariance:
    """The covariance between the domains' estimates, and the ``parts`` that add up to it.

    ``left_out`` is v3 if it is not among them. ``failures`` are the design's reports of replicates
    that gave no estimate.
    """

    total: Covariance
    parts: dict[str, Covariance]
    left_out: Covariance | None
    failures: list[Note]


def coverage_variance(fit: CoverageFit, sums: CoverageSums) -> CoverageVariance:
    G, K, V0 = sums.G.T, sums.K.T, Covariance(sums.V0)
    if fit.sex is not None:
        G, K, V0 = with_estimated_multipliers(fit.sex, sums)
    d, BG = fit.design_effect, fit.B @ G
    v3, left_out = (V0 + Covariance.product(BG, fit.M @ BG + 2 * K)) * d, None
    if fit.replicates is None:
        v_sampling, failures = Covariance.product(G, fit.Sigma @ G), list[Note]()
    else:
        v_sampling, failures = fit.replicates.covariance(sums.replicated, sums.value)
    if fit.census_error:
        v2 = Covariance.product(G, d * fit.Sigma_missed @ G)
    else:
        left_out = v3
        v2 = v3 = Covariance.independent(np.zeros(len(sums.value)))
    parts = {"v2": v2, "v3": v3, "v_sampling": v_sampling}
    return CoverageVariance(v_sampling + v2 + v3, parts, left_out, failures)


class Figure(NamedTuple):
    """An estimate by domain, without the covariance between the domains."""

    value: np.ndarray
    variance: np.ndarray
    boundary_error: np.ndarray

    @classmethod
    def of(cls, sums: CoverageSums, variance: CoverageVariance) -> Figure:
        # Rounding can leave a variance of zero just below it.
        return cls(sums.value, np.maximum(variance.total.diagonal(), 0.0), sums.boundary_error)

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(self.variance)
