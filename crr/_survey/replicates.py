"""Replicates of a sample, and the covariance of estimates over them.

    covariance = sum over replicates of multiplier * (value - centre) (value - centre)'

The centre is the full sample's estimate if ``mse``, and otherwise the mean of the replicates. A
replicate multiplies the weight of each cluster by a factor. In a stratum of q sampled clusters:

    jackknife   factor     = 0 for the cluster left out, and q / (q - 1) for the others
                multiplier = (1 - f) (q - 1) / q
    Rao and Wu  factor     = 1 + sqrt(1 - f) (times * q / (q - 1) - 1)
                multiplier = 1 / (reps - 1)

where a cluster is drawn ``times`` times in q - 1 draws with replacement.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from crr._base.covariance import Covariance
from crr._base.display import progress
from crr._base.notes import Note
from crr._survey.clusters import Clusters, check_resampling
from crr._survey.design import Resampling
from crr._survey.notes import on_failed_replicates, too_few_replicates
from crr._survey.variance import lonely_inflation, stratum_multipliers

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Replicates:
    """Each replicate's multiplier in the variance, and where the variance is centred."""

    multipliers: np.ndarray
    mse: bool
    df: float

    def __len__(self) -> int:
        return len(self.multipliers)

    def covariance(self, values: np.ndarray, full: np.ndarray) -> tuple[Covariance, list[Note]]:
        """From replicates x domains estimates, NaN where one failed; and a note if any did.

        A domain's other replicates are scaled up to make up for those that failed.
        """
        finite = np.isfinite(values)
        n_failed = int((~finite & np.isfinite(full)).any(axis=1).sum())
        weights = finite * self.multipliers[:, None]
        if (
            (np.count_nonzero(weights, axis=0) < 2) & ~finite.all(axis=0) & np.isfinite(full)
        ).any():
            raise too_few_replicates(n_failed, len(self))
        values, full = np.where(finite, values, 0.0), np.where(np.isfinite(full), full, 0.0)
        mean = (values * (weights > 0)).sum(axis=0) / np.maximum((weights > 0).sum(axis=0), 1)
        kept = weights.sum(axis=0)
        weights *= self.multipliers.sum() / np.where(kept > 0, kept, 1.0)
        deviations = (values - (full if self.mse else mean)) * np.sqrt(weights)
        return Covariance.product(deviations, deviations), on_failed_replicates(n_failed, len(self))


def each_replicate(
    replicates: Replicates | None, function: Callable[[int], _Result], label: str = ""
) -> list[_Result]:
    """``function(number)`` for each replicate, if there are any. A ``label`` shows progress."""
    numbers = range(len(replicates or ()))
    return [function(number) for number in (progress(numbers, label) if label else numbers)]


class Jackknife:
    """Leave out each sampled cluster in turn, the empty ones too."""

    def __init__(self, clusters: Clusters) -> None:
        check_resampling(clusters)
        self.clusters = clusters
        q = clusters.n_sampled
        unlisted = np.repeat(np.arange(len(q)), clusters.n_unlisted.astype(int))
        stratum = np.concatenate([clusters.stratum, unlisted])
        f = np.concatenate([clusters.f, clusters.mean_f[unlisted]])
        shrink = np.where(q > 1, (q - 1) / q, 1.0) ** 2
        multipliers = (stratum_multipliers(clusters) * shrink)[stratum] * (1 - f)
        self._left_out = np.flatnonzero(multipliers > 0)
        self._stratum = stratum[self._left_out]
        self.multipliers = multipliers[self._left_out]
        self.f = clusters.f

    def factors(self, replicate: int) -> np.ndarray:
        """What each listed cluster's weight is multiplied by."""
        stratum, left_out = self._stratum[replicate], self._left_out[replicate]
        q = self.clusters.n_sampled[stratum]
        factors = np.where(self.clusters.stratum == stratum, q / max(q - 1, 1), 1.0)
        factors[left_out : left_out + 1] = 0.0
        return factors


class RaoWu:
    """Draw q - 1 of a stratum's q clusters with replacement, and shrink for the correction."""

    def __init__(self, clusters: Clusters, reps: int, seed: int) -> None:
        check_resampling(clusters)
        self.clusters, self.seed = clusters, seed
        # Put into the factors, this inflation could make a weight negative.
        self.multipliers = np.full(reps, lonely_inflation(clusters) / (reps - 1))
        self.f = clusters.mean_f[clusters.stratum]
        q = clusters.n_sampled.astype(int)
        self._shrink = np.sqrt(1 - clusters.mean_f) * (stratum_multipliers(clusters) > 0)
        # Slots number a stratum's clusters consecutively, the listed ones first.
        starts, order = np.cumsum(q) - q, np.argsort(clusters.stratum, kind="stable")
        self._slot = np.empty(len(order), dtype=int)
        ranks = np.arange(len(order)) - np.searchsorted(
            clusters.stratum[order], clusters.stratum[order]
        )
        self._slot[order] = starts[clusters.stratum[order]] + ranks
        self._first_slot, self._end_slot = np.repeat(starts, q - 1), np.repeat(starts + q, q - 1)

    def factors(self, replicate: int) -> np.ndarray:
        """What each listed cluster's weight is multiplied by."""
        # Saved fits hold only the seed, so these draws are part of the file format.
        rng = np.random.default_rng([self.seed, replicate])
        stratum = self.clusters.stratum
        q = self.clusters.n_sampled[stratum]
        draws = rng.integers(self._first_slot, self._end_slot)
        times = np.bincount(draws, minlength=int(self.clusters.n_sampled.sum()))[self._slot]
        # A lonely cluster is doubled or left out, which is what "adjust" amounts to.
        relative = np.where(
            q > 1, times * q / np.maximum(q - 1, 1), 2 * rng.integers(2, size=len(q))
        )
        return 1 + self._shrink[stratum] * (relative - 1)


def resampler(clusters: Clusters, resampling: Resampling) -> Jackknife | RaoWu:
    return (
        Jackknife(clusters)
        if resampling.method == "jackknife"
        else RaoWu(clusters, resampling.reps, resampling.seed)
    )
