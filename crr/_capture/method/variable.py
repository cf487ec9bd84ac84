"""The variable to total, with each row's chance of being seen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import check_by_name
from crr._capture.data.study import PartitionData
from crr._data.formula.evaluation.quantity import check_partitions, quantity
from crr._data.frames.domains import merge_labels, read_domains, renumber
from crr._numerics.groups import Groups, times
from crr._numerics.likelihood import Family, pattern_values
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution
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
