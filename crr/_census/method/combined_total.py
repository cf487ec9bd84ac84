"""The combined total."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._census.data.records import Sums

_FEWEST_PLOTS = 5


_MOST_SES_APART = 4.0


class Moments(NamedTuple):
    """By domain: the variances of the two totals, and their covariance."""

    census: np.ndarray
    sample: np.ndarray
    between: np.ndarray

    @classmethod
    def of(cls, joint: Covariance) -> Moments:
        census, sample = np.split(joint.diagonal(), 2)
        halves = mix(joint, np.full(len(census), 0.5)).diagonal()
        return cls(census, sample, 2 * halves - (census + sample) / 2)


def mix(joint: Covariance, weight: np.ndarray) -> Covariance:
    """The covariance of ``weight`` times the census-based total plus the rest of the sample's."""
    both = sparse.vstack([sparse.diags_array(weight), sparse.diags_array(1 - weight)], format="csr")
    own = np.append(weight, 1 - weight) ** 2 * joint.variances
    products = tuple((left @ both, right @ both) for left, right in joint.products)
    return Covariance(own.reshape(2, -1).sum(axis=0), products)


def best_weight(
    moments: Moments, census: Sums, sample: Sums, sampled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Alho's (4.2.2), kept in [0, 1]; then the domains that are too thin, and those at odds.

    Both kinds get the weight 1: a sample that missed most of a domain gives a small total with a
    small variance, and would otherwise be trusted for it.
    """
    apart = moments.census + moments.sample - 2 * moments.between
    distinct = apart > 1e-9 * (moments.census + moments.sample)
    weight = (moments.sample - moments.between) / np.where(distinct, apart, 1.0)
    thin = (sample["unbounded"] > 0) | ((sample["value"] == 0) & (sample["v3"] == 0))
    if sampled and sample["direct"] is not None:
        thin |= np.asarray((sample["direct"] != 0).sum(axis=0)).ravel() < _FEWEST_PLOTS
    gap = np.abs(census["value"] - sample["value"]) - 1e-6 * np.abs(census["value"])
    scale = np.maximum(apart, np.minimum(moments.census, moments.sample))
    at_odds = ~thin & (census["unbounded"] == 0) & (gap > _MOST_SES_APART * np.sqrt(np.abs(scale)))
    return np.where(distinct & ~thin & ~at_odds, np.clip(weight, 0, 1), 1.0), thin, at_odds
