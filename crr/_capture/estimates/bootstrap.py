"""The bootstrap of a total, and the Estimate that keeps its replicates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import generator, whole_number
from crr._base.covariance import Covariance
from crr._base.display import progress
from crr._base.errors import DataError, NotIdentifiedError, counted
from crr._base.estimate import Estimate
from crr._base.intervals import Limits, critical_value
from crr._base.notes import Note, caution, warn
from crr._capture.data.calibration import Reweighting, refreshed
from crr._capture.estimates.totals import Estimator, MissingZ
from crr._capture.method.bootstrap import BootstrapRows, Resampler
from crr._capture.method.domains import DomainClusters
from crr._capture.method.variable import TotalVariable
from crr._numerics.likelihood import Family, Likelihood
from crr._numerics.solve import Solution
from crr._survey.bootstrap import ClusterDraws, design_refusal, plot_draws

_PERCENTILE = "bootstrap"
_MOST_CELLS = 50_000_000


class _Bootstrapped(Estimate):
    """``draws`` is replicates x domains: infinite where unbounded, and NaN where a refit failed.

    ``allowance`` is the covariance that lonely strata add, which no redraw of their one plot can
    show. The replicates are spread out about the estimate until they hold it too.
    """

    def __init__(
        self, value: Any, draws: np.ndarray, allowance: Covariance, **details: Any
    ) -> None:
        drawn = _covariance(draws)
        super().__init__(value, drawn + allowance, interval=_PERCENTILE, **details)
        self._drawn, self._allowance, self._draws = draws, allowance, draws
        added, own = allowance.diagonal(), drawn.diagonal()
        if (at := np.isfinite(self._value) & (added != 0) & (own > 0)).any():
            centre, stretch = self._value[at], np.sqrt(1 + added[at] / own[at])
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
            # Percentiles take the spread as known, though few plots estimate it poorly.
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
    estimator: Estimator,
    label: str,
    z: Any,
    by: Any,
    reps: Any,
    rng: Any,
    choice: tuple[Family, Callable[[Likelihood], Solution]] | None = None,
    missing: MissingZ = "raise",
) -> Estimate:
    """A ``choice`` replaces the refit: a family that holds every model, and what picks one."""
    study = estimator.study
    partition = study.in_memory("The bootstrap")
    stages = partition.reweighting
    row_design = stages[0].row_design if stages else partition.row_design
    reps = whole_number("reps", reps, 2)
    if refusal := design_refusal(study.design, row_design):
        raise DataError(refusal)
    rng = generator(rng)
    variable, index = estimator.measure(z, by, None, missing)
    sums = estimator.sums(variable)
    if reps * len(sums.value) > _MOST_CELLS:
        raise DataError(
            f"{reps:,} replicates of {len(sums.value):,} domains are too many to keep. Use fewer "
            "reps or coarser domains."
        )
    value = np.where(sums.unbounded == 0, sums.value, np.where(sums.negative > 0, np.nan, np.inf))
    reason = estimator.refusal(value, index)
    notes = estimator.notes(reason)
    support = DomainClusters.of(study.design, variable, index, is_ratio=False)
    allowance = estimator.lonely_allowance(sums, value, variable, support.occupied)
    notes += support.notes(value, allowance)

    plots = plot_draws(study.design, row_design, reps, rng)
    observed = sums.observed
    if stages := variable.pieces[0].partition.reweighting:
        plots = _recalibrated(plots, stages, estimator.n_stages, rng)
        observed = estimator.observed(variable.pieces[0], z is None and by is None)
        sizes = pd.Series(value, index) if z is None else None
        notes += estimator.reweighting_notes(variable.pieces[0], by, sizes)
    resampler = _resampler(estimator, variable.pieces[0], plots)
    if choice is not None:
        resampler = replace(resampler, family=choice[0], refit=choice[1])
    draws = np.array(
        [resampler.draw(plots.factors(each), rng) for each in progress(range(reps), "Bootstrap")]
    )
    spread = np.ma.masked_invalid(draws).var(axis=0).filled(0.0)
    notes = estimator.with_luck(notes, variable, value, spread, index)
    return _Bootstrapped(
        value,
        draws,
        allowance,
        label=label,
        index=index,
        observed=observed,
        at_least_observed=not sums.negative.any() and not study.data_counts.weighted_down,
        df=study.design.df,
        domain_df=support.df,
        notes=[*notes, _report(draws[:, np.isfinite(value)])],
        unbounded=reason.text if reason else "",
    )


def _recalibrated(
    plots: ClusterDraws, stages: Sequence[Reweighting], n_fitted: int, rng: np.random.Generator
) -> ClusterDraws:
    """Draws for the rows of the fit, each of which has its own factor.

    The first ``n_fitted`` stages are the fit's. One more, for a missing z, gives second factors.
    """
    fpcs = [plots.fpc, plots.fpc[stages[0].complete]]
    stages = [
        replace(stage, row_design=replace(stage.row_design, fpc=fpc))
        for stage, fpc in zip(stages, fpcs, strict=False)
    ]

    def factors(replicate: int) -> np.ndarray:
        fitted = refreshed(stages[:n_fitted], plots.factors(replicate)[plots.plot], rng)
        if len(stages) == n_fitted:
            return fitted
        totalled = stages[-1].weights.copy()
        totalled[stages[-1].complete] *= refreshed(stages[-1:], fitted, rng)
        return np.array([fitted, totalled])

    return ClusterDraws(factors, np.arange(len(fpcs[n_fitted])), fpcs[n_fitted])


def _resampler(estimator: Estimator, variable: TotalVariable, plots: ClusterDraws) -> Resampler:
    fit, partition, domains = estimator.fit, estimator.study.partitions.pieces[0], variable.domains
    z, domain = np.zeros(len(partition.table)), np.zeros_like(plots.plot)
    # The rows without z take part in the refit only.
    later = variable.partition.reweighting[estimator.n_stages :]
    known = later[0].complete if later else slice(None)
    z[known], domain[known] = variable.z, domains.by_row(np.arange(domains.count))

    def refit(likelihood: Likelihood) -> Solution | None:
        try:
            return fit.options.refit(likelihood, fit.params)
        except NotIdentifiedError:
            return None

    rows = BootstrapRows(
        freq=partition.freq,
        unit=partition.patterns.codes(),
        plot=plots.plot,
        domain=domain,
        value=z * partition.row_design.weight,
        fit_weight=estimator.study.fit_weights(fit.options.use_weights)(partition),
        fpc=plots.fpc,
    )
    if partition.patterns.pattern is not None:
        rows = rows.merged()
    return Resampler(partition.matrices, estimator.family, refit, rows, domains.count)


def _covariance(draws: np.ndarray) -> Covariance:
    """Of each domain's finite replicates; infinite if it has fewer than two."""
    finite = np.isfinite(draws)
    count = finite.sum(axis=0)
    draws = np.where(finite, draws, 0.0)
    deviations = finite * (draws - draws.sum(axis=0) / np.maximum(count, 1))
    deviations /= np.sqrt(np.maximum(count - 1, 1))
    unknown = Covariance.independent(np.where(count < 2, np.inf, 0.0))
    return Covariance.product(deviations, deviations) + unknown


def _report(draws: np.ndarray) -> Note:
    """A note on the replicates, which is a warning too if any failed."""
    unbounded, unknown = np.isinf(draws).any(axis=1), np.isnan(draws).any(axis=1)
    if not (unbounded | unknown).any():
        squares = np.sort((draws - draws.mean(axis=0)).sum(axis=1) ** 2)
        wild = squares[-max(len(draws) // 100, 1) :].sum() > squares.sum() / 2
        remark = " A few extreme ones make up most of the SE: quote the interval." if wild else ""
        return Note(f"Bootstrap: {counted(len(draws), 'replicate')}, none failed.{remark}")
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
        f"{'; '.join(causes)}. The SE is from the others, so it is too small: quote the interval."
    )
