"""The variance from reweighting for missing values.

The complete rows have calibration weights w_i, which make their totals of some known columns h_i
equal those of all the rows (data/calibration.py). Let u_i be a complete unit's influence on an
estimate, and e_i = u_i - b' h_i the residual of its regression on h. The missing values then add

    v_missing = sum_i  M_i w_i (w_i - 1) e_i^2.

Under a design, every row seen has the influence b' h_i, and a complete one w_i e_i more. A total
whose Z is missing in further rows has a second calibration, which is taken first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crr._base.covariance import Covariance
from crr._capture.data.calibration import Reweighting, refreshed
from crr._capture.data.study import PartitionData, Study
from crr._capture.method.fit import FittedModel
from crr._capture.method.variable import TotalVariable
from crr._numerics.calibration import Regression, RowInfluence
from crr._numerics.groups import Groups, is_ones, times
from crr._numerics.likelihood import pattern_values
from crr._survey.bound_design import ClusterInfluence


@dataclass(frozen=True)
class ReweightingVariance:
    """v_missing, and the influence values of every row seen.

    ``fpc_variance`` is the part of ``variance`` that the finite-population correction removes.
    The influence values are those of ``cells`` of equal rows, unless that is None.
    """

    influence: RowInfluence | Regression
    variance: Covariance
    fpc_variance: Covariance
    first_calibration: Reweighting
    cells: Groups | None

    def by_cluster(self) -> ClusterInfluence:
        freq, cluster = self.first_calibration.freq, self.first_calibration.row_design.cluster
        assert cluster is not None
        totals = cluster.cross(
            self.cells or Groups(np.arange(len(freq)), len(freq)), np.array(freq)
        )
        values = self.influence  # Only clusters need the values of the incomplete rows.
        direct, dense, loadings = values.spread() if isinstance(values, Regression) else values
        return ClusterInfluence(
            None if direct is None else totals @ direct, totals @ dense, loadings
        )


def reweighting_variance(
    fitted: FittedModel, loadings: np.ndarray, variable: TotalVariable | None = None
) -> ReweightingVariance:
    """For estimates with u = ``scores @ loadings``, plus Z/(f phi) if there is a ``variable``."""
    study, params = fitted.study, fitted.fit.params
    partition = study.partitions.pieces[0]
    calibrations = (partition if variable is None else variable.partition).reweighting
    size = loadings.shape[1]
    # Many domains are kept in a sparse table, and their fitted values as h and its coefficients.
    width_of_h = sum(block.width for step in calibrations for block in step.merged.blocks)
    is_dense = size <= len(params) + width_of_h
    cells, rows = _cells(calibrations, partition, variable)
    scores = pattern_values(
        partition.matrices,
        fitted.family,
        params,
        lambda c: loadings.T @ c.scores() if is_dense else c.scores(),
    )
    fit_weights = study.fit_weights(fitted.fit.options.use_weights)(partition)
    scores = times(partition.patterns.by_row(scores, rows), fit_weights[rows]).T
    variance = fpc_variance = Covariance.independent(np.zeros(size))

    def regress_on_h(step: Reweighting, u: RowInfluence) -> Regression:
        nonlocal variance, fpc_variance
        calibration = step.calibration if cells is None else step.merged
        regression, at = calibration.regress(u), calibration.sides[0].at
        variance += regression.residuals.squares(calibration.excess[at])
        if study.design.has_variance:
            M_fpc, w = times(step.freq, step.row_design.fpc), calibration.weights
            M_fpc = M_fpc if cells is None else cells.sum(M_fpc)
            fpc_variance += regression.residuals.squares((M_fpc * w * (w - 1))[at])
        return regression

    u = RowInfluence(None, scores, np.eye(size) if is_dense else loadings)
    if variable is not None:
        direct = _direct_influence(variable, rows, dense=is_dense)
        for step in calibrations[len(partition.reweighting) :]:
            direct = regress_on_h(step, direct).spread()
        if is_dense:
            u = u._replace(dense=direct.dense + scores)
        else:
            dense = np.hstack([direct.dense, scores])
            u = RowInfluence(direct.direct, dense, np.vstack([direct.loadings, loadings]))
    influence = regress_on_h(calibrations[0], u) if partition.reweighting else u
    return ReweightingVariance(influence, variance, fpc_variance, calibrations[0], cells)


def _cells(
    calibrations: tuple[Reweighting, ...], partition: PartitionData, variable: TotalVariable | None
) -> tuple[Groups | None, np.ndarray | slice]:
    """The cells, if a cell's rows have one influence value, and a fitted row for each of them."""
    first = calibrations[0]
    plain = variable is None or (is_ones(variable.Z) and variable.domains.codes is None)
    if first.examples is None or len(calibrations) > len(partition.reweighting) or not plain:
        return None, slice(None)
    return first.cells, first.complete_examples


def _direct_influence(
    variable: TotalVariable, rows: np.ndarray | slice, *, dense: bool
) -> RowInfluence:
    """Z/(f phi) for these rows, each in its domain."""
    domains = variable.domains
    inverse_phi = variable.partition.patterns.by_row(variable.probabilities.inverse_phi, rows)
    values = times(variable.Z[rows], variable.inverse_f[rows], inverse_phi)
    if dense and domains.codes is None:
        return RowInfluence(None, values[:, None], np.eye(1))
    table = Groups(np.arange(len(values)), len(values)).cross(domains, values)
    if dense:
        return RowInfluence(None, table.toarray(), np.eye(domains.count))
    return RowInfluence(table, np.zeros((len(values), 0)), np.zeros((0, domains.count)))


def replicate_factors(study: Study, partition: PartitionData, replicate: int) -> np.ndarray:
    """Each row's weight in a replicate over its full one; NaN if it cannot be calibrated."""
    factors = study.design.factors(partition.seen_row_design, replicate)
    return refreshed(partition.reweighting, factors)
