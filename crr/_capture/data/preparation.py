"""From the data and formulas that a user gave to a study, with every check and warning."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, SupportsFloat, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from crr._base.arguments import Column, Frame, check_by_name, check_choice
from crr._base.errors import DataError, NotIdentifiedError, counted, listing
from crr._base.notes import announce, warn
from crr._capture.data.calibration import reweight
from crr._capture.data.fieldwork import warn_of_fieldwork
from crr._capture.data.study import DataCounts, PartitionData, Study, dropped_notes
from crr._capture.data.subset import Subset, restrict, with_design_notes
from crr._data.formula.advice.collinearity import collinear_advice
from crr._data.formula.learning.learn import SeenRows, learn
from crr._data.formula.matrices.build import build, warn_of_held
from crr._data.formula.specification.arrays import plain_names, restate
from crr._data.formula.specification.fieldwork import Blanks, read_captures
from crr._data.formula.specification.formulas import Formulas
from crr._data.formula.specification.frozen import snapshot
from crr._data.formula.specification.parse import parse, with_fieldwork, with_joint
from crr._data.formula.syntax.expressions import Names
from crr._data.frames import columns
from crr._data.frames.table import Table, read_partitions
from crr._data.readers.unused import warn_of_unused_frequencies, warn_of_unused_losses
from crr._numerics.basis import Collinear, orthonormal_basis
from crr._numerics.groups import stored, times
from crr._numerics.likelihood import Weighted
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import BoundDesign, join_design
from crr._survey.design import Design, SurveyDesign
from crr._survey.fields import read_plot_labels

Missing = Literal["raise", "drop", "reweight"]
# A number or a column's name for each occasion, in order or labelled by capture column. In
# ``varying`` it may be None on an occasion whose formula does not use it.
_Entry: TypeAlias = str | SupportsFloat | None
PerOccasion: TypeAlias = Mapping[str, _Entry] | Collection[_Entry] | ExtensionArray
# In a frame, each column is a covariate and each row an occasion.
Varying: TypeAlias = Mapping[str, PerOccasion] | pd.DataFrame | pd.Series
# Rows x columns; and one such matrix, one for each occasion, or units x occasions x columns.
Matrix: TypeAlias = ArrayLike | Frame | Iterable[ArrayLike | Mapping[str, object]]
Exog: TypeAlias = Matrix | Sequence[Matrix]


def prepare(
    formulas: str | Sequence[str],
    data: Frame,
    *,
    freq_weights: Column | None = None,
    varying: Varying | None = None,
    design: Design | None = None,
    missing: Missing = "raise",
    blanks: Blanks = "raise",
    lost: str | None = None,
    offset: PerOccasion | None = None,
    subset: Subset | None = None,
    caller: Mapping[str, object] | None = None,
    joint: Callable[[Formulas], Sequence[str]] | None = None,
) -> Study:
    """The arguments are those of ``from_formula``, with the ``caller``'s variables.

    ``joint`` gives any further formulas, for terms that belong to no single occasion.
    """
    check_choice("missing", missing, Missing)
    declared_freq = freq_weights
    if subset is not None:
        data, freq_weights = restrict(data, freq_weights, subset)
    source, columns = read_partitions(data)
    freq_weights = snapshot(freq_weights)  # the caller may change an array after the fit
    if source.lazy:
        check_by_name(freq_weights, "freq_weights")
        if missing == "reweight":
            raise DataError(
                "missing='reweight' is not available for a Dask frame. Fit a pandas frame: "
                "data.compute(), or counts with freq_weights."
            )
    n_rows = None if source.lazy else len(source.pieces[0])
    if n_rows == 0:
        raise DataError("data has no rows. Give a row for each unit seen at least once.")
    names = Names(columns, "data", {} if caller is None else caller, n_rows)
    parsed = with_fieldwork(parse(formulas, names, varying), names, blanks, lost, offset)
    if joint is not None:
        parsed = with_joint(parsed, names, joint(parsed.formulas))
    if len(parsed.formulas.occasions) < 2:
        raise DataError(
            "One occasion cannot say who was missed. Give at least two: 'y1 + y2 ~ x', or "
            "['y1 ~ x', 'y2 ~ x']. If the column holds whole histories, such as 0110, split it "
            f"first with crr.expand_histories(data, {parsed.formulas.occasions[0]!r})."
        )
    seen = _read(source, parsed.formulas, freq_weights, missing)
    n_units = seen.sum(lambda piece: float(piece.rows.freq.sum()))
    if n_units == 0:
        raise DataError(
            "data has no rows left: each was never caught, had frequency 0 or was dropped. Check "
            f"the capture columns {listing(parsed.formulas.occasions)} and the covariates."
        )
    learnt = learn(parsed, seen.map(lambda piece: piece.rows), n_units)
    study = _assemble(learnt, None, source, seen, freq_weights, design, missing, n_units)
    if freq_weights is None and not source.lazy:
        warn_of_unused_frequencies(source.pieces[0].frame, learnt.occasions, learnt.columns)
    if lost is None and not source.lazy:
        warn_of_unused_losses(source.pieces[0].frame)
    warn_of_fieldwork(learnt.fieldwork, study.partitions.map(lambda piece: piece.matrices))
    _warn(study.data_counts)
    announce(study.reweighting_notes)
    return study if subset is None else with_design_notes(study, declared_freq)


def prepare_arrays(
    endog: Matrix, exog: Exog, freq_weights: Column | None, design: Design | None
) -> Study:
    """The same, from captures and covariates given as arrays."""
    arrays = restate(endog, exog)
    study = prepare(
        arrays.formulas,
        arrays.frame,
        freq_weights=freq_weights,
        varying=arrays.varying,
        design=design,
    )
    return replace(study, formulas=plain_names(study.formulas), from_arrays=True)


def restore(
    formulas: Formulas,
    basis: np.ndarray,
    data: Frame,
    freq_weights: Column | None,
    declared_design: Design | None,
    missing: str,
) -> Study:
    """The study of an earlier fit, from its frozen formulas and its basis."""
    source, _ = read_partitions(data)
    seen = _read(source, formulas, freq_weights, missing)
    return _assemble(formulas, basis, source, seen, freq_weights, declared_design, missing, np.nan)


def _read(
    source: Partitions[Table], formulas: Formulas, freq_weights: Column | None, missing: str
) -> Partitions[Seen]:
    return source.map(
        partial(read_seen, formulas=formulas, freq_weights=freq_weights, missing=missing)
    )


def _assemble(
    formulas: Formulas,
    basis: np.ndarray | None,
    source: Partitions[Table],
    seen: Partitions[Seen],
    freq_weights: Column | None,
    declared_design: Design | None,
    missing: str,
    n_units: float,
) -> Study:
    design = join_design(
        declared_design, [source], [seen.map(lambda piece: piece.with_incomplete.table)]
    )
    pairs = seen.map(lambda piece: (piece, _partition_data(formulas, design, piece.rows)))
    data_counts = pairs.sum(lambda pair: _data_counts(design, *pair))
    if data_counts.weighted_units == 0:
        raise DataError("Every unit seen has the weight 0. Check the design's weights.")
    raw = pairs.map(lambda pair: pair[1])
    if missing == "reweight" and seen.pieces[0].complete is not None:
        partition, data_counts = _reweighted(formulas, design, seen.pieces[0], raw.pieces[0])
        raw, n_units = Partitions([partition]), data_counts.units
    if basis is None:
        basis = _basis(formulas, raw, n_units)
    # In memory the raw matrices are no longer needed; a Dask task may be run again.
    partitions = raw.map(partial(_in_basis, basis=basis, overwrite=not raw.lazy))
    return Study(
        formulas,
        basis,
        partitions,
        design,
        data_counts,
        source,
        freq_weights,
        declared_design,
        missing,
    )


def _partition_data(formulas: Formulas, design: BoundDesign, rows: SeenRows) -> PartitionData:
    patterns = build(formulas, rows.table, rows.y)
    counts, row_design = patterns.by_pattern(rows.freq), design.place(rows.table)
    return PartitionData(rows.table, rows.freq, patterns, counts, row_design, formulas.occasions)


def _reweighted(
    formulas: Formulas, design: BoundDesign, seen: Seen, partition: PartitionData
) -> tuple[PartitionData, DataCounts]:
    """The complete rows, weighted to stand for all that were seen."""
    rows, complete = seen.with_incomplete, seen.complete
    assert complete is not None
    incomplete_columns = [name for name in formulas.columns if _lacks(rows.table, name).any()]
    lacking = (
        " or ".join(map(repr, incomplete_columns))
        if len(incomplete_columns) < 4
        else f"one of {listing(incomplete_columns)}"
    )
    calibration = reweight(formulas, rows, complete, design.place(rows.table), lacking)
    freq = times(rows.freq, calibration.weights).compress(complete)
    counts = partition.patterns.by_pattern(freq)
    partition = replace(partition, freq=freq, counts=counts, reweighting=(calibration,))
    return partition, replace(
        _data_counts(design, seen, partition),
        units=float(rows.freq.sum()),
        incomplete=int(np.count_nonzero(~complete)),
    )


def _in_basis(partition: PartitionData, basis: np.ndarray, *, overwrite: bool) -> PartitionData:
    matrices = partition.matrices.in_basis(basis, overwrite=overwrite)
    return replace(partition, patterns=replace(partition.patterns, matrices=matrices))


def _basis(formulas: Formulas, partitions: Partitions[PartitionData], n_units: float) -> np.ndarray:
    if any(not side.column_names for side in formulas.sides):
        raise DataError("A formula gives no columns. Write ~ 1 for a constant probability.")
    try:
        return orthonormal_basis(
            partitions.map(lambda piece: Weighted(piece.matrices, piece.counts)), n_units
        )
    except Collinear as error:
        *others, last = (formulas.param_names[column] for column in error.columns)
        cause = f"is collinear with {listing(others, 8)}" if others else "is 0 in every row"
        raise DataError(
            f"The term {last!r} {cause}, so its effect cannot be estimated: the terms are "
            f"collinear. {collinear_advice(last)}"
        ) from None


def _data_counts(design: BoundDesign, seen: Seen, partition: PartitionData) -> DataCounts:
    row_design = partition.row_design
    weight, fpc = stored(row_design.weight), stored(row_design.fpc)
    total = float(partition.counts.sum())
    return DataCounts(
        units=total,
        recaptured=float(
            partition.counts
            @ (partition.matrices.y & partition.matrices.caught_before()).any(axis=0)
        ),
        weighted_units=total
        if design.declared is None
        else float(partition.freq @ row_design.weight),
        rows=len(partition.table),
        patterns=len(partition.matrices),
        dropped=seen.n_dropped,
        never_caught=_count_never_caught(design, seen),
        held=partition.patterns.n_held,
        fractional=int(np.count_nonzero(stored(seen.with_incomplete.freq) % 1)),
        sampled=int(np.count_nonzero((weight != 1) | (fpc != 1))),
        weighted_down=int(np.count_nonzero(weight < 1)),
    )


def _count_never_caught(design: BoundDesign, seen: Seen) -> int:
    """Rows with no capture, other than those that stand for an empty plot."""
    if design.clusters is None or not seen.never.any():
        return int(np.count_nonzero(seen.never))
    assert isinstance(design.declared, SurveyDesign)
    clusters, _ = read_plot_labels(design.declared, seen.source)
    return int(clusters.sum(seen.never * 1.0) @ (clusters.sum(seen.caught * 1.0) > 0))


def _warn(data_counts: DataCounts) -> None:
    if data_counts.never_caught:
        warn(
            f"Left out {counted(data_counts.never_caught, 'row')} never caught on any occasion: "
            "the model is for units seen at least once, and estimates the others."
        )
    for note in dropped_notes(data_counts):
        warn(note)
    if data_counts.fractional:
        warn(
            "freq_weights are not whole numbers. They are taken as counts of units; survey "
            "weights belong in design=crr.SurveyDesign(weights=...), or the SEs will be too small."
        )
    warn_of_held(data_counts.held, "data")


@dataclass(frozen=True)
class Seen:
    """``caught`` and ``never`` mark the rows of ``source`` that have a positive frequency.

    ``rows`` are those to fit. If some are to be reweighted, ``with_incomplete`` has the incomplete
    rows too, and ``complete`` marks the others in it.
    """

    rows: SeenRows
    source: Table
    caught: np.ndarray
    never: np.ndarray
    n_dropped: int
    with_incomplete: SeenRows
    complete: np.ndarray | None = None


def read_seen(table: Table, formulas: Formulas, freq_weights: Column | None, missing: str) -> Seen:
    freq = columns.frequencies(table, freq_weights)
    y = read_captures(table, formulas.occasions, formulas.fieldwork, freq)
    caught = np.asarray(y.any(axis=0))
    never = ~caught
    if freq_weights is not None:
        caught, never = caught & (freq > 0), never & (freq > 0)
    rows = _where(SeenRows(table, y, freq), caught)
    incomplete = np.zeros(len(rows.table), dtype=bool)
    for name in formulas.columns:
        if missing != "raise":
            incomplete |= _lacks(rows.table, name)
        else:
            remedy = (
                "Use missing='reweight', which lets complete rows stand for these. missing='drop' "
                "leaves the rows out, but then every total omits those units."
            )
            columns.complete(rows.table, name, "in the formula", remedy)
    kept = _where(rows, ~incomplete)
    if missing == "reweight" and incomplete.any():
        if incomplete.all():
            raise NotIdentifiedError(
                f"No row is complete in {listing(formulas.columns)}, so there is none to reweight. "
                "Leave out a column that has the gaps."
            )
        return Seen(kept, table, caught, never, 0, rows, ~incomplete)
    return Seen(kept, table, caught, never, int(incomplete.sum()), kept)


def _lacks(table: Table, name: str) -> np.ndarray:
    return columns.is_missing(columns.covariate(table, name))


def _where(rows: SeenRows, keep: np.ndarray) -> SeenRows:
    if keep.all():
        return rows
    return SeenRows(rows.table.where(keep), rows.y.compress(keep, axis=1), rows.freq[keep])
