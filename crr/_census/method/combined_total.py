"""The combined total: Alho (1994), equation (4.2.2), applied to the totals of (4.2.3) and (2.1).

    Z = weight Z_c + (1 - weight) Z_s

    weight = (gamma_2 - gamma_12) / (gamma_1 + gamma_2 - 2 gamma_12)               (4.2.2)

gamma_1 is Var(Z_c), gamma_2 is Var(Z_s), and gamma_12 is their covariance (census_variance.py).
This weight makes Var(Z) least. It is kept within [0, 1], and the variance takes it as fixed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crr._base.covariance import Covariance
from crr._census.method.census_total import CensusSums
from crr._census.method.census_variance import (
    JointCovariance,
    Moments,
    SampleSums,
    covariance_of_average,
)

_FEWEST_CLUSTERS = 5
_MOST_SES_APART = 4.0


class CensusWeight(NamedTuple):
    """By domain. The ``weight`` is 1 with too ``little_sample``, or if the totals ``disagree``.

    A sample that missed most of a domain gives a small total with a small variance, and (4.2.2)
    would trust it for that.
    """

    weight: np.ndarray
    little_sample: np.ndarray
    disagree: np.ndarray


def best_weight(
    moments: Moments, census: CensusSums, sample: SampleSums, *, sampled: bool
) -> CensusWeight:
    gamma_1, gamma_2, gamma_12 = moments
    of_difference = gamma_1 + gamma_2 - 2 * gamma_12
    distinct = of_difference > 1e-9 * (gamma_1 + gamma_2)
    weight = (gamma_2 - gamma_12) / np.where(distinct, of_difference, 1.0)

    little_sample = (sample.n_unbounded > 0) | ((sample.Z_s == 0) & (sample.V3 == 0))
    if sampled and sample.cluster_totals is not None:
        n_clusters = np.asarray(sample.cluster_totals.astype(bool).sum(axis=0)).ravel()
        little_sample |= n_clusters < _FEWEST_CLUSTERS
    difference = np.abs(census.Z_c - sample.Z_s) - 1e-6 * np.abs(census.Z_c)
    se = np.sqrt(np.abs(np.maximum(of_difference, np.minimum(gamma_1, gamma_2))))
    disagree = ~little_sample & (census.n_unbounded == 0) & (difference > _MOST_SES_APART * se)
    weight = np.where(distinct & ~little_sample & ~disagree, np.clip(weight, 0, 1), 1.0)
    return CensusWeight(weight, little_sample, disagree)


class CombinedTotal(NamedTuple):
    """Z by domain, the covariance between the domains, and Cov(Z, Z_s)."""

    value: np.ndarray
    covariance: Covariance
    cov_with_sample: np.ndarray


def combined_total(
    weight: np.ndarray, census: CensusSums, sample: SampleSums, joint: JointCovariance
) -> CombinedTotal:
    """With a weight of 1 it is the census-based total."""
    return CombinedTotal(
        value=weight * census.Z_c + (1 - weight) * sample.Z_s,
        covariance=covariance_of_average(joint.covariance, weight),
        cov_with_sample=weight * joint.moments.gamma_12 + (1 - weight) * joint.moments.gamma_2,
    )
