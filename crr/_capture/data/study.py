"""A data set made ready for fitting: checked rows, their matrices and their place in a sample."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from crr._base.arguments import Column
from crr._base.errors import UnavailableError, counted
from crr._base.notes import Note
from crr._capture.data.calibration import Reweighting
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.specification.formulas import Formulas
from crr._data.frames.table import Table
from crr._numerics.likelihood import Family, Likelihood, Weighted
from crr._numerics.matrices import Matrices
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import BoundDesign, RowDesign
from crr._survey.design import Design


@dataclass(frozen=True)
class PartitionData:
    """The rows of one partition. ``counts`` is the frequency of each pattern of ``matrices``.

    If there is any ``reweighting``, these are the complete rows, and ``freq`` holds its weights.
    """

    table: Table
    freq: np.ndarray
    patterns: Patterns
    counts: np.ndarray
    row_design: RowDesign
    occasions: tuple[str, ...]
    reweighting: tuple[Reweighting, ...] = ()

    @property
    def matrices(self) -> Matrices:
        return self.patterns.matrices

    @property
    def declared_freq(self) -> np.ndarray:
        """The rows' frequencies as the user gave them, without any reweighting."""
        freq = self.reweighting[0].freq if self.reweighting else self.freq
        for calibration in self.reweighting:
            freq = freq[calibration.complete]
        return freq

    @property
    def seen_row_design(self) -> RowDesign:
        """The design of every row seen, the incomplete ones too."""
        return self.reweighting[0].row_design if self.reweighting else self.row_design


@dataclass(frozen=True)
class DataCounts:
    """Counts of units, which are rows times their frequencies, and counts of rows."""

    units: float = 0.0
    recaptured: float = 0.0
    weighted_units: float = 0.0
    rows: int = 0
    patterns: int = 0
    dropped: int = 0
    never_caught: int = 0
    held: int = 0
    fractional: int = 0
    sampled: int = 0
    weighted_down: int = 0
    incomplete: int = 0

    def __add__(self, other: DataCounts) -> DataCounts:
        return DataCounts(*map(operator.add, astuple(self), astuple(other)))


@dataclass(frozen=True)
class Study:
    """The matrices are orthonormal: ``basis @ params`` are the coefficients that users see.

    ``source`` is the data with its unused rows, and ``declared_design`` is as the user gave it.
    """

    formulas: Formulas
    basis: np.ndarray
    partitions: Partitions[PartitionData]
    design: BoundDesign
    data_counts: DataCounts
    source: Partitions[Table]
    freq_weights: Column | None
    declared_design: Design | None
    missing: str
    from_arrays: bool = False

    @property
    def allows_empirical_likelihood(self) -> bool:
        """Whether advice may name ``empirical_likelihood()``, without its penalty."""
        counts, lost = self.data_counts, self.formulas.fieldwork.lost
        return not (counts.sampled or counts.incomplete or lost or self.partitions.lazy)

    def likelihood(self, family: Family, use_weights: bool = False) -> Likelihood:
        if not use_weights:
            data = self.partitions.map(
                lambda partition: Weighted(partition.matrices, partition.counts)
            )
            return Likelihood(data, self.data_counts.units, family)
        weights = self.fit_weights(use_weights)
        return self.reweighted(family, lambda partition: partition.freq * weights(partition))

    def fit_weights(self, use_weights: bool) -> Callable[[PartitionData], np.ndarray]:
        """Each row's weight in the fit, frequency aside. They average 1."""
        if not use_weights:
            return lambda partition: np.broadcast_to(1.0, len(partition.table))
        scale = self.data_counts.units / self.data_counts.weighted_units
        return lambda partition: partition.row_design.weight * scale

    def reweighted(
        self, family: Family, weights: Callable[[PartitionData], np.ndarray]
    ) -> Likelihood:
        """The likelihood with other weights on the rows, which should average about 1."""
        data = self.partitions.map(
            lambda piece: Weighted(piece.matrices, piece.patterns.by_pattern(weights(piece)))
        )
        return Likelihood(data, self.data_counts.units, family)

    @property
    def reweighting_notes(self) -> list[Note]:
        calibrations = self.partitions.pieces[0].reweighting if self.data_counts.incomplete else ()
        return [note for calibration in calibrations for note in calibration.notes()]

    def in_memory(self, what: str) -> PartitionData:
        """The rows in one piece, for work that cannot be summed over partitions."""
        if self.partitions.lazy:
            raise UnavailableError(
                f"{what} needs all the rows in one place, so it is not available for a Dask "
                "frame. Fit a pandas frame: data.compute(), or counts with freq_weights."
            )
        return self.partitions.pieces[0]


def dropped_notes(data_counts: DataCounts) -> list[Note]:
    text = (
        f"Dropped {counted(data_counts.dropped, 'row')} with missing values from every occasion. "
        "Each total omits those units, and the unseen units like them. missing='reweight' keeps "
        "them."
    )
    return [Note(text, "dropped")] if data_counts.dropped else []


def check_not_reweighted(data_counts: DataCounts, name: str, remedy: str) -> None:
    """Refuse a method that would take the reweighted rows for as many real ones."""
    if data_counts.incomplete:
        raise UnavailableError(f"{name} does not account for missing='reweight'. {remedy}")
