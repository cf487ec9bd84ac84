"""What reweighting for missing values does to a fit's covariance and to its estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._base.errors import NotIdentifiedError, listing
from crr._capture.data.calibration import Reweighting, refreshed, reweight
from crr._capture.data.study import PartitionData, Study
from crr._capture.method.variable import InverseProbabilities, TotalVariable
from crr._data.formula.learning.learn import SeenRows
from crr._data.frames.domains import read_domains
from crr._numerics.calibration import Regression, RowInfluence
from crr._numerics.groups import Groups, is_ones, times
from crr._numerics.likelihood import Family, pattern_values
from crr._survey.bound_design import ClusterInfluence


@dataclass(frozen=True)
class Linearised:
    """Every seen row's influence values, and the variance that the gaps add.

    ``restored`` is the part of that variance which the design's correction removes. The influence
    values are those of ``cells`` of equal rows, unless that is None.
    """

    influence: RowInfluence | Regression
    variance: Covariance
    restored: Covariance
    outermost: Reweighting
    cells: Groups | None

    def by_cluster(self) -> ClusterInfluence:
        freq, cluster = self.outermost.freq, self.outermost.row_design.cluster
        assert cluster is not None
        totals = cluster.cross(
            self.cells or Groups(np.arange(len(freq)), len(freq)), np.array(freq)
        )
        values = self.influence  # Only clusters need the values of the incomplete rows.
        direct, dense, loadings = values.spread() if isinstance(values, Regression) else values
        return ClusterInfluence(
            None if direct is None else totals @ direct, totals @ dense, loadings
        )


def linearise(
    study: Study,
    family: Family,
    params: np.ndarray,
    use_weights: bool,
    loadings: np.ndarray,
    variable: TotalVariable | None = None,
) -> Linearised:
    """For estimates that move by ``scores @ loadings``, plus the terms of a total, if any."""
    fitted = study.partitions.pieces[0]
    stages = (fitted if variable is None else variable.partition).reweighting
    size = loadings.shape[1]
    # Many domains are kept in a sparse table, and their fitted values as h and its coefficients.
    few = size <= len(params) + sum(block.width for each in stages for block in each.merged.blocks)
    cells, rows = _cells(stages, fitted, variable)
    scores = pattern_values(
        fitted.matrices, family, params, lambda t: loadings.T @ t.scores() if few else t.scores()
    )
    weights = study.fit_weights(use_weights)(fitted)
    scores = times(fitted.patterns.by_row(scores, rows), weights[rows]).T
    variance = restored = Covariance.independent(np.zeros(size))

    def through(stage: Reweighting, values: RowInfluence) -> Regression:
        nonlocal variance, restored
        calibration = stage.calibration if cells is None else stage.merged
        regression, at = calibration.regress(values), calibration.sides[0].at
        variance += regression.residuals.squares(calibration.excess[at])
        if study.design.has_variance:
            erased, weights = times(stage.freq, stage.row_design.fpc), calibration.weights
            erased = erased if cells is None else cells.sum(erased)
            restored += regression.residuals.squares((erased * weights * (weights - 1))[at])
        return regression

    values = RowInfluence(None, scores, np.eye(size) if few else loadings)
    if variable is not None:
        own = _terms(variable, rows, few)
        for stage in stages[len(fitted.reweighting) :]:
            own = through(stage, own).spread()
        if few:
            values = values._replace(dense=own.dense + scores)
        else:
            dense = np.hstack([own.dense, scores])
            values = RowInfluence(own.direct, dense, np.vstack([own.loadings, loadings]))
    last = through(stages[0], values) if fitted.reweighting else values
    return Linearised(last, variance, restored, stages[0], cells)


def _cells(
    stages: tuple[Reweighting, ...], fitted: PartitionData, variable: TotalVariable | None
) -> tuple[Groups | None, Any]:
    """The cells, if a cell's rows have one influence value, and a fitted row for each of them."""
    stage = stages[0]
    plain = variable is None or (is_ones(variable.z) and variable.domains.codes is None)
    if stage.examples is None or len(stages) > len(fitted.reweighting) or not plain:
        return None, slice(None)
    return stage.cells, stage.complete_examples


def _terms(variable: TotalVariable, rows: Any, dense: bool) -> RowInfluence:
    """Each unit's z/(f phi), in its domain."""
    partition, domains = variable.partition, variable.domains
    inverse_phi = partition.patterns.by_row(variable.fitted.inverse_phi, rows)
    each = times(variable.z[rows], partition.row_design.weight[rows], inverse_phi)
    if dense and domains.codes is None:
        return RowInfluence(None, each[:, None], np.eye(1))
    table: sparse.csr_array = Groups(np.arange(len(each)), len(each)).cross(domains, each)
    if dense:
        return RowInfluence(None, table.toarray(), np.eye(domains.count))
    return RowInfluence(table, np.zeros((len(each), 0)), np.zeros((0, domains.count)))


def replicate_factors(study: Study, partition: PartitionData, replicate: int) -> np.ndarray:
    """Each row's weight in a replicate over its full one; NaN if it cannot be calibrated."""
    stages = partition.reweighting
    row_design = stages[0].row_design if stages else partition.row_design
    return refreshed(stages, study.design.factors(row_design, replicate))


def with_known(
    study: Study, fitted: InverseProbabilities, known: np.ndarray, by: Any
) -> InverseProbabilities:
    """The rows that have z, weighted to stand for all those of the fit."""
    partition, patterns = fitted.partition, fitted.partition.patterns
    domains, labels = read_domains(partition.table, by, partition.occasions)
    if labels is not None and (empty := domains.sum(known) == 0).any():
        raise NotIdentifiedError(
            f"No unit in domain {listing(labels[empty])} has a value of z, so reweighting cannot "
            "give it an estimate. Merge domains."
        )
    rows = SeenRows(partition.table, patterns.by_row(partition.matrices.y), _units(partition))
    weighted = partition.freq if partition.reweighting else None
    stage = reweight(
        study.formulas, rows, known, partition.row_design, "a value of z", domains.codes, weighted
    )
    table, freq = partition.table.where(known), (partition.freq * stage.weights)[known]
    patterns = replace(patterns, pattern=patterns.codes()[known])
    kept = replace(
        partition,
        table=table,
        freq=freq,
        patterns=patterns,
        counts=patterns.by_pattern(freq),
        row_design=study.design.place(table),
        reweighting=(*partition.reweighting, stage),
    )
    return replace(fitted, partition=kept)


def recorded(variable: TotalVariable) -> np.ndarray:
    """The totals among the complete rows without their weights, which the truth cannot be below."""
    freq = _units(variable.partition)
    unweighted = replace(variable.fitted, partition=replace(variable.partition, freq=freq))
    return replace(variable, fitted=unweighted).observed()


def _units(partition: PartitionData) -> np.ndarray:
    """The rows' frequencies as the user gave them."""
    stages = partition.reweighting
    freq = stages[0].freq if stages else partition.freq
    for stage in stages:
        freq = freq[stage.complete]
    return freq
