"""``subset=``: the other rows get the frequency 0, so that their plots stay in the design."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Frame, check_by_name
from crr._base.errors import DataError, listing
from crr._base.notes import announce
from crr._capture.data.study import Study
from crr._data.formula.evaluation.quantity import quantity
from crr._data.formula.specification.fieldwork import read_captures
from crr._data.frames import columns
from crr._data.frames.table import Partition, Table, read_partitions
from crr._data.readers.unused import warn_of_unused_frequencies
from crr._survey.design import ReplicateDesign, Resampling, SurveyDesign
from crr._survey.notes import assumptions

# A condition on the rows, or labels of the frame's index.
Subset: TypeAlias = Column | pd.Index
_FREQUENCY = "crr: frequency in the subset"


def restrict(data: Any, freq_weights: Column | None, subset: Subset) -> tuple[Frame, Column]:
    """The data and the frequencies that leave out the rows not in ``subset``."""
    source, _ = read_partitions(data)
    if not source.lazy:
        if freq_weights is None:
            warn_of_unused_frequencies(source.pieces[0].frame)
        freq = _frequencies(source.pieces[0], freq_weights, subset)
        if not freq.any():
            raise DataError("subset selects no units. Check its condition.")
        return data, freq
    check_by_name(subset, "subset")
    check_by_name(freq_weights, "freq_weights")

    def marked(frame: pd.DataFrame) -> pd.DataFrame:
        table = Partition(frame, "a partition of data")
        return frame.assign(**{_FREQUENCY: _frequencies(table, freq_weights, subset)})

    return data.map_partitions(marked, meta=data._meta.assign(**{_FREQUENCY: 0.0})), _FREQUENCY


def with_design_notes(study: Study, freq_weights: Column | None) -> Study:
    """A plot that only the subset empties does not show that the empty plots were listed."""
    design = study.design
    declared = design.declared
    if isinstance(declared, ReplicateDesign) and isinstance(declared.replicates, Resampling):
        declared = declared.replicates.design
    if design.clusters is None or design.clusters.counted or not isinstance(declared, SurveyDesign):
        return study
    formulas = study.formulas

    def caught(table: Table) -> Table:
        y = read_captures(table, formulas.occasions, formulas.fieldwork, np.zeros(len(table)))
        return table.where(y.any(axis=0) & (columns.frequencies(table, freq_weights) > 0))

    notes = assumptions(declared, design.clusters, [study.source], [study.source.map(caught)])
    added = announce(note for note in notes if note.muted() not in design.notes)
    return replace(study, design=replace(design, notes=(*added, *design.notes)))


def _frequencies(table: Table, freq_weights: Column | None, subset: Subset) -> np.ndarray:
    keep = _chosen(table, subset)
    freq = np.zeros(len(table))
    freq[keep] = columns.frequencies(table.where(keep), freq_weights)
    return freq


def _chosen(table: Table, subset: Subset) -> np.ndarray:
    """From a condition or, as in statsmodels, from labels of the index."""
    if not isinstance(subset, str):
        if np.asarray(subset).ndim != 1:
            raise DataError("subset must be a condition on the rows, or labels of data's index.")
        entries = pd.Series(subset).infer_objects()
        zero_one = len(entries) == len(table) and entries.isin([0, 1]).all()
        if not (pd.api.types.is_bool_dtype(entries) or zero_one):
            return _labelled(table, entries)
    values = quantity(table, subset, "subset")
    if (bad := (values != 0) & (values != 1)).any():
        table.refuse(bad, "subset", "is neither true nor false", "Write a condition: 'age > 1'.")
    return np.asarray(values == 1)


def _labelled(table: Table, labels: pd.Series) -> np.ndarray:
    if len(absent := labels[~labels.isin(table.index)]):
        raise DataError(
            f"subset has {listing(absent)}, which is not in data's index. Give labels of the "
            "index, or true or false for every row, with none missing."
        )
    if not labels.is_unique and table.index.is_unique:
        raise DataError("subset lists a row twice. To count a row twice, use freq_weights.")
    return np.asarray(table.index.isin(labels))
