"""The bootstrap of a total, and the Estimate that keeps its replicates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import Seed, generator, whole_number
from crr._base.covariance import Covariance
from crr._base.errors import DataError, counted
from crr._base.estimate import Estimate
from crr._base.intervals import Limits, critical_value
from crr._base.notes import Note, caution, warn
from crr._capture.diagnostics.review import ReviewedFit, review_total, unbounded_domains
from crr._capture.estimates.totals import (
    MissingZ,
    is_at_least_observed,
    read_estimand,
    total_label,
)
from crr._capture.method.bootstrap import (
    ModelSelection,
    draw_totals,
    replicate_covariance,
)
from crr._capture.method.domains import DomainClusters
from crr._capture.method.sampling_variance import Variance, lonely_allowance
from crr._capture.method.totals import estimate_totals
from crr._capture.method.variable import Estimand
from crr._survey.bootstrap import design_refusal

_PERCENTILE = "bootstrap"
_MOST_CELLS = 50_000_000


class _Bootstrapped(Estimate):
    """``draws`` is replicates x domains: infinite where unbounded, and NaN where a refit failed.

    ``allowance`` is the covariance that lonely strata add, which no redraw of their one cluster can
    show. The replicates are spread out about the estimate until they hold it too.
    """

    def __init__(
        self, value: np.ndarray, draws: np.ndarray, allowance: Covariance, **details: Any
    ) -> None:
        drawn = replicate_covariance(draws)
        super().__init__(value, drawn + allowance, interval=_PERCENTILE, **details)
        self._drawn, self._allowance, self._draws = draws, allowance, draws
        added, drawn_variance = allowance.diagonal(), drawn.diagonal()
        if (at := np.isfinite(self._value) & (added != 0) & (drawn_variance > 0)).any():
            centre, stretch = self._value[at], np.sqrt(1 + added[at] / drawn_variance[at])
            self._draws = draws.copy()
            self._draws[:, at] = centre + stretch * (draws[:, at] - centre)

    @property
    def replicates(self) -> Any:
        """A Series, or a frame with a column per domain. inf has no bound, and NaN failed."""
        frame = pd.DataFrame(self._draws, columns=self._rows(), copy=True)
        frame = frame.rename_axis("replicate")
        return frame.iloc[:, 0].rename("value") if self._index is None else frame

    def _limits(self, alpha: float, method: str) -> Limits:
        if not isinstance(method, str) or method != _PERCENTILE:
            return super()._limits(alpha, method)
        draws, known = self._draws, np.isfinite(self._value)
        rank = int((len(draws) + 1) * alpha / 2 + 1e-9)
        if rank == 0:
            warn(
                f"{counted(len(draws), 'replicate')} cannot show the tails at alpha={alpha:g}, so "
                f"the interval is too short. Use reps={np.ceil(10 / alpha):.0f} or more."
            )
        # A replicate without an answer might have fallen in either tail, so it counts in both.
        lower = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=0)[max(rank, 1) - 1]
        upper = np.sort(np.where(np.isnan(draws), np.inf, draws), axis=0)[-max(rank, 1)]
        if np.isfinite(self.df):
            # Percentiles take the spread as known, though few clusters estimate it poorly.
            stretch = critical_value(alpha, self._domain_df) / critical_value(alpha)
            value = np.where(known, self._value, 0.0)
            lower, upper = (value + stretch * (limit - value) for limit in (lower, upper))
        least = self._observed if self._at_least_observed else -np.inf
        return np.where(known, np.maximum(lower, least), least), np.where(known, upper, np.inf)

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        combined, used = super()._combine(weights, label), weights != 0
        with np.errstate(invalid="ignore"):
            draws = (self._drawn[:, used] * weights[used]).sum(axis=1, keepdims=True)
        return _Bootstrapped(
            combined._value,
            draws,
            self._allowance.combine(weights),
            label=label,
            observed=combined._observed,
            at_least_observed=combined._at_least_observed,
            df=combined.df,
            notes=self._notes,
        )


def bootstrap(
    reviewed: ReviewedFit,
    estimand: Estimand,
    reps: int,
    rng: Seed,
    missing: MissingZ = "raise",
    selection: ModelSelection | None = None,
) -> Estimate:
    """Its notes have yet to warn."""
    fitted, design = reviewed.fitted, reviewed.fitted.study.design
    partition = fitted.study.in_memory("The bootstrap")
    reps = whole_number("reps", reps, 2)
    if refusal := design_refusal(design, partition.seen_row_design):
        raise DataError(refusal)
    rng = generator(rng)
    variable = read_estimand(reviewed, estimand, missing)
    totals = estimate_totals(fitted, variable)
    if reps * len(totals.value) > _MOST_CELLS:
        raise DataError(
            f"{reps:,} replicates of {len(totals.value):,} domains are too many to keep. Use fewer "
            "reps or coarser domains."
        )
    unbounded = unbounded_domains(reviewed, totals.value, variable.index)
    clusters = DomainClusters.of(design, variable)
    allowance = lonely_allowance(fitted, totals, clusters)
    draws = draw_totals(fitted, variable.rows.pieces[0], reps, rng, selection)
    variance = Variance(replicate_covariance(draws) + allowance, clusters)
    notes = review_total(reviewed, totals, variance, unbounded)
    return _Bootstrapped(
        totals.value,
        draws,
        allowance,
        label=total_label(estimand.z),
        index=variable.index,
        observed=totals.observed,
        at_least_observed=is_at_least_observed(reviewed, totals),
        df=design.df,
        domain_df=clusters.df,
        notes=[*notes, _report(draws[:, np.isfinite(totals.value)])],
        unbounded=unbounded.text if unbounded else "",
    )


def _report(draws: np.ndarray) -> Note:
    """A note on the replicates, which is a warning too if any failed."""
    unbounded, unknown = np.isinf(draws).any(axis=1), np.isnan(draws).any(axis=1)
    if not (unbounded | unknown).any():
        squares = np.sort((draws - draws.mean(axis=0)).sum(axis=1) ** 2)
        heavy_tailed = squares[-max(len(draws) // 100, 1) :].sum() > squares.sum() / 2
        remark = (
            " A few extreme ones make up most of the SE: quote the interval."
            if heavy_tailed
            else ""
        )
        return Note(
            f"Bootstrap: {counted(len(draws), 'replicate')}, none failed.{remark}", "replicates"
        )
    causes = []
    if count := (unbounded & ~unknown).sum():
        causes.append(
            f"{count:,} put no finite bound on a total, as when a group's few recaptures are all "
            "left out, and count as infinite in the interval"
        )
    if unknown.any():
        causes.append(f"{unknown.sum():,} gave no answer, and count in both tails of the interval")
    return caution(
        f"Bootstrap: {(unbounded | unknown).sum():,} of {counted(len(draws), 'replicate')} failed: "
        f"{'; '.join(causes)}. The SE is from the others, so it is too small: quote the interval.",
        "replicates",
    )
