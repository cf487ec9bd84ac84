"""One pass over the rows gives every sum that a total, its variance and its review need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from crr._capture.method.fit import FittedModel
from crr._capture.method.horvitz_thompson import expanded, linearised, ratio, total
from crr._capture.method.variable import TotalVariable, Variable
from crr._capture.method.variance import V3, X_psi
from crr._numerics.groups import is_ones, stored, times
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import RowDesign


@dataclass(frozen=True)
class DomainSums:
    """Sums over the rows, with an entry or a row for each domain."""

    total: np.ndarray  # (2.1)
    X_psi: np.ndarray  # for (3.2)
    V3: np.ndarray  # (3.3)
    fpc_V3: np.ndarray  # the part of V3 that the finite-population correction removes
    observed: np.ndarray  # of Z, among the units seen
    n_unbounded: np.ndarray  # the rows whose 1/phi has no bound
    n_negative: np.ndarray  # the rows whose Z is below 0
    largest_unseen: np.ndarray  # the most that the unseen behind one unit add to the total
    unseen_units: np.ndarray  # those whose Z is not 0, without sampling weights
    cluster_totals: sparse.csr_array | None  # (2.1) by cluster, as clusters x domains

    def __add__(self, other: DomainSums) -> DomainSums:
        added = {
            name: value + vars(other)[name]
            for name, value in vars(self).items()
            if value is not None
        }
        added["largest_unseen"] = np.maximum(self.largest_unseen, other.largest_unseen)
        return replace(self, **added)


@dataclass(frozen=True)
class Totals:
    """The estimates of a variable's totals or ratios, by domain.

    ``value`` is infinite where the data put no bound on it, or NaN if not even its sign is known.
    ``observed`` is the same figure among the units seen. For a ratio, ``linear`` and ``sums`` are
    those of its linearised variable; for a total, of the variable itself.
    """

    variable: Variable
    value: np.ndarray
    observed: np.ndarray
    linear: Partitions[TotalVariable]
    sums: DomainSums
    denominator: np.ndarray | None = None


def estimate_totals(fitted: FittedModel, variable: Variable) -> Totals:
    rows = variable.rows
    if not variable.estimand.is_ratio:
        sums = domain_sums(fitted, rows)
        no_bound = np.where(sums.n_negative > 0, np.nan, np.inf)
        value = np.where(sums.n_unbounded == 0, sums.total, no_bound)
        return Totals(variable, value, _observed(fitted, variable, [sums.observed]), rows, sums)
    (Z_total, Y_total), observed = rows.sum(
        lambda piece: np.array([bounded_totals(piece), [part.observed() for part in piece.parts()]])
    )
    linear = rows.map(lambda piece: linearised(piece, Z_total, Y_total))
    value, observed = ratio(Z_total, Y_total), _observed(fitted, variable, list(observed))
    return Totals(variable, value, observed, linear, domain_sums(fitted, linear), Y_total)


def bounded_totals(rows: TotalVariable) -> list[np.ndarray]:
    """Z~ and any Y~, which are NaN where the data put no bound on them."""
    return [np.where(part.n_unbounded() == 0, total(part), np.nan) for part in rows.parts()]


def total_or_ratio(totals: list[np.ndarray]) -> np.ndarray:
    return totals[0] if len(totals) == 1 else ratio(*totals)


def domain_sums(fitted: FittedModel, variable: Partitions[TotalVariable]) -> DomainSums:
    family, a, has_variance = fitted.family, fitted.fit.params, fitted.study.design.has_variance

    def of_partition(rows: TotalVariable) -> DomainSums:
        rows = _by_pattern(rows)
        domains, Z, zeros = rows.domains, rows.Z, np.zeros(rows.domains.count)
        cluster, fpc = rows.partition.row_design.cluster, rows.partition.row_design.fpc
        unseen, Z_expanded = times(rows.inverse_phi, rows.one_minus_phi, rows.M), expanded(rows)
        return DomainSums(
            total=total(rows),
            X_psi=X_psi(rows, family, a),
            V3=V3(rows),
            fpc_V3=V3(rows.with_M(times(rows.M, fpc))) if has_variance else zeros,
            observed=rows.observed(),
            n_unbounded=rows.n_unbounded(),
            n_negative=domains.sum(Z < 0) if stored(Z).min(initial=0) < 0 else zeros,
            largest_unseen=domains.max(np.abs(Z_expanded * rows.one_minus_phi)),
            unseen_units=domains.sum(unseen if is_ones(Z) else unseen * (Z != 0)),
            cluster_totals=None
            if cluster is None
            else cluster.cross(domains, times(rows.M, Z_expanded)),
        )

    return variable.sum(of_partition)


def _by_pattern(rows: TotalVariable) -> TotalVariable:
    """The same sums from a row per pattern, when nothing else tells equal rows apart."""
    partition, row_design = rows.partition, rows.partition.row_design
    plain = is_ones(rows.Z) and is_ones(row_design.weight) and is_ones(row_design.fpc)
    if partition.patterns.pattern is None or rows.domains.codes is not None or not plain:
        return rows
    ones = np.broadcast_to(1.0, len(partition.counts))
    patterns = replace(partition.patterns, pattern=None)
    partition = replace(
        partition, freq=partition.counts, patterns=patterns, row_design=RowDesign(ones, ones)
    )
    return TotalVariable(replace(rows.probabilities, partition=partition), rows.domains, ones)


def _observed(fitted: FittedModel, variable: Variable, sums: list[np.ndarray]) -> np.ndarray:
    """What was seen for certain: under reweighting, the complete rows without their weights."""
    if not variable.calibrations:
        return total_or_ratio(sums)
    if variable.estimand.is_size and variable.estimand.by is None:
        return np.array([fitted.study.data_counts.units])
    rows = variable.rows.pieces[0]
    unweighted = rows.with_M(rows.partition.declared_freq)
    return total_or_ratio([part.observed() for part in unweighted.parts()])
