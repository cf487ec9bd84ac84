"""Horvitz-Thompson sums by domain: each estimator's value, gradient and influence values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import check_by_name
from crr._capture.data.study import PartitionData
from crr._data.formula.evaluation.quantity import check_partitions, quantity
from crr._data.frames.domains import merge_labels, read_domains, renumber
from crr._numerics.groups import Groups, is_ones, stored, times, vector_sums
from crr._numerics.likelihood import Family, pattern_values
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution
from crr._survey.bound_design import RowDesign
from crr._survey.domains import ClusterDomains


@dataclass(frozen=True)
class InverseProbabilities:
    """A partition with, for each unit of its matrices, 1/phi and 1 - phi.

    ``inverse_phi`` is 0 for the units marked ``unbounded``, which is None if there are none.
    """

    partition: PartitionData
    inverse_phi: np.ndarray
    one_minus_phi: np.ndarray
    unbounded: np.ndarray | None


def evaluate(partition: PartitionData, family: Family, solution: Solution) -> InverseProbabilities:
    matrices, params = partition.matrices, solution.params
    seen, missed = pattern_values(
        matrices, family, params, lambda t: np.array([t.phi, t.one_minus_phi]), sums_only=True
    )
    if solution.boundary is not None:
        unbounded = solution.boundary.unbounded(matrices, family, params)
        if unbounded.any():
            return InverseProbabilities(partition, ~unbounded / seen, missed, unbounded)
    return InverseProbabilities(partition, 1 / seen, missed, None)


@dataclass(frozen=True)
class TotalVariable:
    """A partition with the values to total, by row. ``over`` is a ratio's denominator."""

    fitted: InverseProbabilities
    domains: Groups
    z: np.ndarray
    over: np.ndarray | None = None

    @property
    def partition(self) -> PartitionData:
        return self.fitted.partition

    def totals(self, factors: Any = 1.0) -> np.ndarray:
        """A row of totals for z, and another for ``over``; NaN where there is no bound."""
        patterns = self.partition.patterns
        weights = times(self.partition.freq, self.partition.row_design.weight) * factors
        expansion = weights * patterns.by_row(self.fitted.inverse_phi)
        if self.fitted.unbounded is not None:
            expansion[patterns.by_row(self.fitted.unbounded) & (weights > 0)] = np.nan
            return np.array(
                [self.domains.sum(np.where(v == 0, 0.0, v * expansion)) for v in self._both()]
            )
        return np.array([self.domains.sum(times(values, expansion)) for values in self._both()])

    def observed(self) -> np.ndarray:
        return np.array([self.domains.sum(values * self.partition.freq) for values in self._both()])

    def linearised(self, totals: np.ndarray) -> TotalVariable:
        """The variable whose total has the variance of the ratio of these two totals."""
        assert self.over is not None
        at = 0 if self.domains.codes is None else self.domains.codes
        ratio, scale = np.nan_to_num([totals[0] / totals[1], 1 / totals[1]])
        return TotalVariable(
            self.fitted, self.domains, (self.z - ratio[at] * self.over) * scale[at]
        )

    def _both(self) -> list[np.ndarray]:
        return [self.z] if self.over is None else [self.z, self.over]


def measure(
    fitted: Partitions[InverseProbabilities],
    z: Any,
    by: Any,
    over: Any = None,
    known: ClusterDomains | None = None,
) -> tuple[Partitions[TotalVariable], pd.Index | None]:
    """Read the columns, and number the domains alike in every partition."""
    if fitted.lazy:
        for spec, role in ((z, "z"), (by, "by"), (over, "the denominator")):
            check_by_name(spec, role)
        for spec, role in ((z, "z"), (over, "the denominator")):
            check_partitions(fitted.map(lambda each: each.partition.table), spec, role)

    def label(each: InverseProbabilities) -> tuple[InverseProbabilities, Groups, pd.Index | None]:
        partition = each.partition
        spec = by if known is None else known.resolve(partition.table, partition.row_design.cluster)
        return (each, *read_domains(partition.table, spec, partition.occasions))

    labelled = fitted.map(label)
    index = None if by is None else merge_labels(labelled.collect(lambda each: each[2]))
    if known is not None and over is None:
        index = known.with_empty(index, fitted.collect(lambda e: set(e.partition.table.frame))[0])

    def read(piece: tuple[InverseProbabilities, Groups, pd.Index | None]) -> TotalVariable:
        each, domains, labels = piece
        domains = renumber(domains, labels, index)
        table, captures = each.partition.table, each.partition.occasions
        values = partial(quantity, table, captures=captures, freq=each.partition.freq)
        denominator = None if over is None else values(over, "the denominator")
        return TotalVariable(each, domains, values(z, "z"), denominator)

    return labelled.map(read), index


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
