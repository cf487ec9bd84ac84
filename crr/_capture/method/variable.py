"""The variable to total, beside the other symbols of Alho's (2.1): Z, M, f and phi by row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Columns, check_by_name
from crr._capture.data.calibration import Reweighting
from crr._capture.data.study import PartitionData
from crr._capture.method.fit import InverseProbabilities
from crr._data.formula.evaluation.quantity import check_partitions, quantity
from crr._data.frames.domains import merge_labels, read_domains, renumber
from crr._numerics.groups import Groups, times
from crr._numerics.partitions import Partitions
from crr._survey.domains import ClusterDomains


class Estimand(NamedTuple):
    """What is asked for: the total of ``z`` in the domains ``by``, or its ratio to ``over``'s.

    Without ``z`` it is the population size.
    """

    z: Column | None = None
    by: Columns | None = None
    over: Column | None = None

    @property
    def is_ratio(self) -> bool:
        return self.over is not None

    @property
    def is_size(self) -> bool:
        return self.z is None and self.over is None


@dataclass(frozen=True)
class TotalVariable:
    """The rows of a partition, with the values ``Z`` to total. ``Y`` is a ratio's denominator."""

    probabilities: InverseProbabilities
    domains: Groups
    Z: np.ndarray
    Y: np.ndarray | None = None

    @property
    def partition(self) -> PartitionData:
        return self.probabilities.partition

    @property
    def M(self) -> np.ndarray:
        """How many units seen each row stands for."""
        return self.partition.freq

    @property
    def inverse_f(self) -> np.ndarray:
        """1/f, or the survey's final weight."""
        return self.partition.row_design.weight

    @cached_property
    def inverse_phi(self) -> np.ndarray:
        """1/phi, or 0 where the data put no bound on it."""
        return self.partition.patterns.by_row(self.probabilities.inverse_phi)

    @cached_property
    def one_minus_phi(self) -> np.ndarray:
        return self.partition.patterns.by_row(self.probabilities.one_minus_phi)

    def with_M(self, M: np.ndarray) -> TotalVariable:
        """The same rows, standing for other numbers of units."""
        partition = replace(self.partition, freq=M)
        return replace(self, probabilities=replace(self.probabilities, partition=partition))

    def parts(self) -> list[TotalVariable]:
        """The variables whose totals make up the estimate: Z, and any Y."""
        return [self] if self.Y is None else [self, replace(self, Z=self.Y, Y=None)]

    def observed(self) -> np.ndarray:
        """By domain, the sum of Z among the units seen."""
        return self.domains.sum(times(self.Z, self.M))

    def n_unbounded(self) -> np.ndarray:
        """By domain, the rows that count towards the total and whose 1/phi has no bound."""
        if (unbounded := self.probabilities.unbounded) is None:
            return np.zeros(self.domains.count)
        counts = (self.Z != 0) & (times(self.M, self.inverse_f) > 0)
        return self.domains.sum(self.partition.patterns.by_row(unbounded) * 1.0 * counts)


def is_all_or_none(Z: np.ndarray, Y: np.ndarray | float) -> bool:
    """Whether each unit puts all of its Y into Z, or none, so that Z~ / Y~ is a proportion."""
    return bool((((Z == 0) | (Z == Y)) & (Y >= 0)).all())


@dataclass(frozen=True)
class Variable:
    """An estimand with its values in every partition. ``index`` labels the domains, if any."""

    estimand: Estimand
    rows: Partitions[TotalVariable]
    index: pd.Index | None

    @property
    def calibrations(self) -> tuple[Reweighting, ...]:
        """The reweightings for missing values: the fit's if it has one, and then any for z."""
        return () if self.rows.lazy else self.rows.pieces[0].partition.reweighting


class _Labelled(NamedTuple):
    probabilities: InverseProbabilities
    domains: Groups
    labels: pd.Index | None


def read_variable(
    probabilities: Partitions[InverseProbabilities],
    estimand: Estimand,
    cluster_domains: ClusterDomains | None = None,
) -> Variable:
    """Read the columns, and number the domains alike in every partition."""
    z, by, over = estimand
    if probabilities.lazy:
        for spec, role in ((z, "z"), (by, "by"), (over, "the denominator")):
            check_by_name(spec, role)
        for spec, role in ((z, "z"), (over, "the denominator")):
            check_partitions(probabilities.map(lambda piece: piece.partition.table), spec, role)

    def label(piece: InverseProbabilities) -> _Labelled:
        partition, spec = piece.partition, by
        if cluster_domains is not None:
            spec = cluster_domains.resolve(partition.table, partition.row_design.cluster)
        return _Labelled(piece, *read_domains(partition.table, spec, partition.occasions))

    labelled, index = probabilities.map(label), None
    if by is not None:
        labels = labelled.collect(lambda piece: piece.labels)
        index = merge_labels([piece for piece in labels if piece is not None])
        if cluster_domains is not None and over is None:
            columns = probabilities.collect(lambda piece: set(piece.partition.table.frame))[0]
            index = cluster_domains.with_empty(index, columns)

    def read(piece: _Labelled) -> TotalVariable:
        partition = piece.probabilities.partition
        domains = renumber(piece.domains, piece.labels, index)
        values = partial(
            quantity, partition.table, captures=partition.occasions, freq=partition.freq
        )
        Y = None if over is None else values(over, "the denominator")
        return TotalVariable(piece.probabilities, domains, values(z, "z"), Y)

    return Variable(estimand, labelled.map(read), index)
