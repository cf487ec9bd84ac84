"""One replicate of the bootstrap of a total.

1. The clusters are redrawn, which multiplies each row's M_i by its cluster's factor.
2. The model is refitted to the frequencies (1 - r_i) M_i + r_i Poisson(M_i). Here r_i^2 is the
   share of the capture variance that step 1 leaves out: 1 if there are no clusters to draw.
3. The units unseen behind row i are drawn as U_i ~ NegativeBinomial(M_i, phi_i), with the
   refitted phi_i. With o_i = (1 - phi_i) / phi_i, the replicate is

       Z* = sum_i  (Z_i / f_i) (M_i + (1 - r_i) M_i o_i + r_i U_i).

So step 1 gives the variance from sampling, step 2 gives V2, and step 3 gives V3.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crr._base.covariance import Covariance
from crr._base.display import progress
from crr._base.errors import NotIdentifiedError
from crr._capture.data.calibration import Reweighting, refreshed
from crr._capture.method.fit import FittedModel
from crr._capture.method.variable import TotalVariable
from crr._numerics.groups import Groups
from crr._numerics.likelihood import Family, Likelihood, pattern_values
from crr._numerics.matrices import Matrices
from crr._numerics.solve import Solution
from crr._survey.bootstrap import ClusterDraws, plot_draws

# numpy draws no Poisson variate with a mean near 2**63; at this one its noise is negligible.
_LARGEST_MEAN = 1e15


class ModelSelection(NamedTuple):
    """In place of the refit: a family that holds every model, and what chooses among them."""

    family: Family
    choose: Callable[[Likelihood], Solution]


@dataclass(frozen=True)
class BootstrapRows:
    """``pattern`` is a row's place in the matrices, and ``cluster`` its place in a draw of them.

    ``fpc`` is r^2.
    """

    M: np.ndarray
    pattern: np.ndarray
    cluster: np.ndarray
    domain: np.ndarray
    Z_over_f: np.ndarray
    fit_weight: np.ndarray
    fpc: np.ndarray

    def merged(self) -> BootstrapRows:
        """Equal rows as one. Their draws add up to a draw of the same kind."""
        keys = (self.pattern, self.cluster, self.domain, self.Z_over_f, self.fit_weight, self.fpc)
        order = np.lexsort(keys)
        changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        starts = np.flatnonzero(np.concatenate([[True], changes]))
        return BootstrapRows(
            np.add.reduceat(self.M[order], starts), *(key[order[starts]] for key in keys)
        )


@dataclass(frozen=True)
class Resampler:
    """Draws one bootstrap replicate of the totals, a value for each domain."""

    matrices: Matrices
    family: Family
    refit: Callable[[Likelihood], Solution | None]
    rows: BootstrapRows
    n_domains: int

    def draw(self, cluster_factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The domains' totals: infinite where unbounded, and NaN where not even a sign is known.

        A second row of ``cluster_factors``, if there is one, is for the totals and not the refit.
        """
        if np.isnan(cluster_factors).any():
            return np.full(self.n_domains, np.nan)
        rows, matrices, family = self.rows, self.matrices, self.family
        factors, r = np.atleast_2d(cluster_factors)[:, rows.cluster], np.sqrt(rows.fpc)
        M = rows.M * factors[0]
        resampled = (1 - r) * M + r * rng.poisson(M)
        weights = np.bincount(rows.pattern, resampled * rows.fit_weight, len(matrices))
        likelihood = Likelihood.of(matrices, weights, family)
        solution = self.refit(replace(likelihood, size=float(rows.M.sum())))
        if solution is None or not solution.maximum.converged:
            return np.full(self.n_domains, np.nan)

        params, domains = solution.params, Groups(rows.domain, self.n_domains)
        o = pattern_values(matrices, family, params, lambda c: c.one_minus_phi / c.phi)[
            rows.pattern
        ]
        M = rows.M * factors[-1]
        # A Poisson with a gamma mean is negative binomial, also where M is not a whole number.
        mean = rng.gamma(M) * o
        U = np.where(mean < _LARGEST_MEAN, rng.poisson(np.minimum(mean, _LARGEST_MEAN)), mean)
        totals = domains.sum(rows.Z_over_f * (M + (1 - r) * M * o + r * U))
        if solution.boundary is not None:
            unbounded = solution.boundary.unbounded(matrices, family, params)[rows.pattern]
            signs = np.sign(rows.Z_over_f) * (unbounded & (M > 0))
            up, down = domains.sum(signs > 0) > 0, domains.sum(signs < 0) > 0
            totals = np.select([up & down, up, down], [np.nan, np.inf, -np.inf], totals)
        return totals


def draw_totals(
    fitted: FittedModel,
    variable: TotalVariable,
    reps: int,
    rng: np.random.Generator,
    selection: ModelSelection | None = None,
) -> np.ndarray:
    """Replicates x domains."""
    study, fit = fitted.study, fitted.fit
    partition, calibrations = study.partitions.pieces[0], variable.partition.reweighting
    draws = plot_draws(study.design, partition.seen_row_design, reps, rng)
    if calibrations:
        draws = _recalibrated(draws, calibrations, len(partition.reweighting), rng)

    def refit(likelihood: Likelihood) -> Solution | None:
        try:
            return fit.options.refit(likelihood, fit.params)
        except NotIdentifiedError:
            return None

    resampler = Resampler(
        partition.matrices,
        selection.family if selection else fitted.family,
        selection.choose if selection else refit,
        _rows(fitted, variable, draws),
        variable.domains.count,
    )
    replicates = progress(range(reps), "Bootstrap")
    return np.array([resampler.draw(draws.factors(replicate), rng) for replicate in replicates])


def replicate_covariance(replicates: np.ndarray) -> Covariance:
    """Of each domain's finite replicates; infinite if it has fewer than two."""
    finite = np.isfinite(replicates)
    count = finite.sum(axis=0)
    replicates = np.where(finite, replicates, 0.0)
    deviations = finite * (replicates - replicates.sum(axis=0) / np.maximum(count, 1))
    deviations /= np.sqrt(np.maximum(count - 1, 1))
    unknown = Covariance.independent(np.where(count < 2, np.inf, 0.0))
    return Covariance.product(deviations, deviations) + unknown


def _rows(fitted: FittedModel, variable: TotalVariable, draws: ClusterDraws) -> BootstrapRows:
    partition, domains = fitted.study.partitions.pieces[0], variable.domains
    Z, domain = np.zeros(len(partition.table)), np.zeros_like(draws.plot)
    # The rows without Z take part in the refit only.
    for_Z = variable.partition.reweighting[len(partition.reweighting) :]
    has_Z = for_Z[0].complete if for_Z else slice(None)
    Z[has_Z], domain[has_Z] = variable.Z, domains.by_row(np.arange(domains.count))
    rows = BootstrapRows(
        M=partition.freq,
        pattern=partition.patterns.codes(),
        cluster=draws.plot,
        domain=domain,
        Z_over_f=Z * partition.row_design.weight,
        fit_weight=fitted.study.fit_weights(fitted.fit.options.use_weights)(partition),
        fpc=draws.fpc,
    )
    return rows if partition.patterns.pattern is None else rows.merged()


def _recalibrated(
    draws: ClusterDraws,
    calibrations: Sequence[Reweighting],
    n_fitted: int,
    rng: np.random.Generator,
) -> ClusterDraws:
    """Draws for the rows of the fit, each of which has its own factor.

    The first ``n_fitted`` calibrations are the fit's. One for a missing Z gives second factors.
    """
    fpcs = [draws.fpc, draws.fpc[calibrations[0].complete]]
    calibrations = [
        replace(calibration, row_design=replace(calibration.row_design, fpc=fpc))
        for calibration, fpc in zip(calibrations, fpcs, strict=False)
    ]

    def factors(replicate: int) -> np.ndarray:
        fitted = refreshed(calibrations[:n_fitted], draws.factors(replicate)[draws.plot], rng)
        if len(calibrations) == n_fitted:
            return fitted
        totalled = calibrations[-1].weights.copy()
        totalled[calibrations[-1].complete] *= refreshed(calibrations[-1:], fitted, rng)
        return np.array([fitted, totalled])

    return ClusterDraws(factors, np.arange(len(fpcs[n_fitted])), fpcs[n_fitted])
