"""Horvitz-Thompson sums by domain: each estimator's value, gradient and influence values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from crr._capture.data.study import PartitionData
from crr._capture.method.variable import TotalVariable
from crr._numerics.groups import Groups, is_ones, stored, times, vector_sums
from crr._numerics.likelihood import Family
from crr._survey.bound_design import RowDesign


@dataclass(frozen=True)
class DomainTotals:
    """By domain. With c = z/(f phi): ``gradient`` is that of sum c, and ``direct`` its plot totals.

    ``fpc_v3`` is the part of V3 that the design's correction removes, ``unbounded`` and
    ``negative`` count such rows, and ``largest_unseen`` is the most that one unit adds unseen.
    ``unseen_units`` counts the unseen whose z is not 0, without sampling weights.
    """

    value: np.ndarray
    observed: np.ndarray
    v3: np.ndarray
    fpc_v3: np.ndarray
    gradient: np.ndarray
    direct: Any
    unbounded: np.ndarray
    negative: np.ndarray
    largest_unseen: np.ndarray
    unseen_units: np.ndarray

    def __add__(self, other: DomainTotals) -> DomainTotals:
        added = DomainTotals(
            *(getattr(self, f.name) + getattr(other, f.name) for f in fields(self))
        )
        return replace(added, largest_unseen=np.maximum(self.largest_unseen, other.largest_unseen))


def add_up(
    family: Family, params: np.ndarray, has_variance: bool
) -> Callable[[TotalVariable], DomainTotals]:
    def of_partition(variable: TotalVariable) -> DomainTotals:
        variable = _by_pattern(variable)
        fitted, partition, domains, z = (
            variable.fitted,
            variable.partition,
            variable.domains,
            variable.z,
        )
        patterns, row_design = partition.patterns, partition.row_design
        inverse_phi, missed = (
            patterns.by_row(fitted.inverse_phi),
            patterns.by_row(fitted.one_minus_phi),
        )
        each = times(z, row_design.weight, inverse_phi)
        unseen = each * missed
        whole = times(each, partition.freq)
        v3, zeros = whole * unseen, np.zeros(domains.count)
        odds = times(inverse_phi, missed, partition.freq)
        unbounded = zeros
        if fitted.unbounded is not None:
            unbounded = domains.sum(
                patterns.by_row(fitted.unbounded) * 1.0 * (z * row_design.weight != 0)
            )
        return DomainTotals(
            value=domains.sum(whole),
            observed=domains.sum(times(z, partition.freq)),
            v3=domains.sum(v3),
            fpc_v3=domains.sum(v3 * row_design.fpc) if has_variance else zeros,
            gradient=gradients(partition, family, params, whole, domains),
            direct=0.0 if row_design.cluster is None else row_design.cluster.cross(domains, whole),
            unbounded=unbounded,
            negative=domains.sum(z < 0) if stored(z).min(initial=0) < 0 else zeros,
            largest_unseen=domains.max(np.abs(unseen)),
            unseen_units=domains.sum(odds if is_ones(z) else odds * (z != 0)),
        )

    return of_partition


def _by_pattern(variable: TotalVariable) -> TotalVariable:
    """The same sums from a row per pattern, when nothing else tells equal rows apart."""
    partition, row_design = variable.partition, variable.partition.row_design
    plain = is_ones(variable.z) and is_ones(row_design.weight) and is_ones(row_design.fpc)
    if partition.patterns.pattern is None or variable.domains.codes is not None or not plain:
        return variable
    ones = np.broadcast_to(1.0, len(partition.counts))
    patterns = replace(partition.patterns, pattern=None)
    partition = replace(
        partition, freq=partition.counts, patterns=patterns, row_design=RowDesign(ones, ones)
    )
    return TotalVariable(replace(variable.fitted, partition=partition), variable.domains, ones)


def gradients(
    partition: PartitionData,
    family: Family,
    params: np.ndarray,
    contributions: np.ndarray,
    groups: Groups,
) -> np.ndarray:
    """The derivatives of the groups' totals of contributions: groups x coefficients."""
    return -vector_sums(
        partition.matrices,
        lambda block: family(block, params).log_phi_vectors(),
        contributions,
        groups,
        partition.patterns.pattern,
        family.has_compact_sums,
    )
