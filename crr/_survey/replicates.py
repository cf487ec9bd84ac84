"""Replicates of a sample, and the covariance of estimates over them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from crr._base.covariance import Covariance
from crr._base.display import progress
from crr._base.errors import DataError, NotIdentifiedError, counted
from crr._base.notes import Note, caution
from crr._survey.clusters import Clusters
from crr._survey.design import NOT_CENTRED, Resampling
from crr._survey.variance import lonely_inflation, stratum_multipliers

_Result = TypeVar("_Result")
_MOST_CLUSTERS = 10_000_000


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

        A domain's other replicates are scaled up to make good its failures.
        """
        worked = np.isfinite(values)
        failed = int((~worked & np.isfinite(full)).any(axis=1).sum())
        weights = worked * self.multipliers[:, None]
        if (
            (np.count_nonzero(weights, axis=0) < 2) & ~worked.all(axis=0) & np.isfinite(full)
        ).any():
            raise NotIdentifiedError(
                f"{failed:,} of {counted(len(self), 'replicate')} failed to give a finite "
                "estimate, so they give no variance. Simplify the model, or merge sparse levels."
            )
        failure = caution(
            f"{failed:,} of {counted(len(self), 'replicate')} did not converge or gave no "
            "finite estimate. The variance is from the others, and may be too small.",
            "replicates",
        )
        values, full = np.where(worked, values, 0.0), np.where(np.isfinite(full), full, 0.0)
        mean = (values * (weights > 0)).sum(axis=0) / np.maximum((weights > 0).sum(axis=0), 1)
        kept = weights.sum(axis=0)
        weights *= self.multipliers.sum() / np.where(kept > 0, kept, 1.0)
        deviations = (values - (full if self.mse else mean)) * np.sqrt(weights)
        return Covariance.product(deviations, deviations), [failure] if failed else []


def each_replicate(
    replicates: Replicates | None, function: Callable[[int], _Result], label: str = ""
) -> list[_Result]:
    """``function(number)`` for each replicate, if there are any. A ``label`` shows progress."""
    numbers = range(len(replicates or ()))
    return [function(number) for number in (progress(numbers, label) if label else numbers)]


class Jackknife:
    """Leave out each sampled plot in turn, the empty ones too."""

    def __init__(self, plots: Clusters) -> None:
        _check_resampling(plots)
        self.plots = plots
        q = plots.n_sampled
        unlisted = np.repeat(np.arange(len(q)), plots.n_unlisted.astype(int))
        stratum = np.concatenate([plots.stratum, unlisted])
        f = np.concatenate([plots.f, plots.mean_f[unlisted]])
        shrink = np.where(q > 1, (q - 1) / q, 1.0) ** 2
        multipliers = (stratum_multipliers(plots) * shrink)[stratum] * (1 - f)
        self._left_out = np.flatnonzero(multipliers > 0)
        self._stratum = stratum[self._left_out]
        self.multipliers = multipliers[self._left_out]
        self.f = plots.f

    def factors(self, replicate: int) -> np.ndarray:
        """What each listed plot's weight is multiplied by."""
        stratum, left_out = self._stratum[replicate], self._left_out[replicate]
        q = self.plots.n_sampled[stratum]
        factors = np.where(self.plots.stratum == stratum, q / max(q - 1, 1), 1.0)
        factors[left_out : left_out + 1] = 0.0
        return factors


class RaoWu:
    """Draw q - 1 of a stratum's q plots with replacement, and shrink for the correction."""

    def __init__(self, plots: Clusters, reps: int, seed: int) -> None:
        _check_resampling(plots)
        self.plots, self.seed = plots, seed
        # Put into the factors, this inflation could make a weight negative.
        self.multipliers = np.full(reps, lonely_inflation(plots) / (reps - 1))
        self.f = plots.mean_f[plots.stratum]
        q = plots.n_sampled.astype(int)
        self._shrink = np.sqrt(1 - plots.mean_f) * (stratum_multipliers(plots) > 0)
        # Slots number a stratum's plots consecutively, the listed ones first.
        starts, order = np.cumsum(q) - q, np.argsort(plots.stratum, kind="stable")
        self._slot = np.empty(len(order), dtype=int)
        ranks = np.arange(len(order)) - np.searchsorted(plots.stratum[order], plots.stratum[order])
        self._slot[order] = starts[plots.stratum[order]] + ranks
        self._lowest, self._beyond = np.repeat(starts, q - 1), np.repeat(starts + q, q - 1)

    def factors(self, replicate: int) -> np.ndarray:
        """What each listed plot's weight is multiplied by."""
        # Saved fits hold only the seed, so these draws are part of the file format.
        rng = np.random.default_rng([self.seed, replicate])
        stratum = self.plots.stratum
        q = self.plots.n_sampled[stratum]
        draws = rng.integers(self._lowest, self._beyond)
        times = np.bincount(draws, minlength=int(self.plots.n_sampled.sum()))[self._slot]
        # A lonely plot is doubled or left out, which is what "adjust" amounts to.
        relative = np.where(
            q > 1, times * q / np.maximum(q - 1, 1), 2 * rng.integers(2, size=len(q))
        )
        return 1 + self._shrink[stratum] * (relative - 1)


def _check_resampling(plots: Clusters) -> None:
    if plots.lonely == "center" and plots.is_lonely.any():
        raise DataError(NOT_CENTRED)
    if (count := plots.n_sampled.sum()) > _MOST_CLUSTERS:
        raise DataError(
            f"n_sampled comes to {count:,.0f} clusters, and at most {_MOST_CLUSTERS:,} can be "
            "resampled. Check the count, or use the SurveyDesign's linearized variance."
        )


def resampler(plots: Clusters, plan: Resampling) -> Jackknife | RaoWu:
    return Jackknife(plots) if plan.method == "jackknife" else RaoWu(plots, plan.reps, plan.seed)
