"""missing="reweight" in a total: the rows that have z are weighted to stand for all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crr._base.arguments import Column, Columns
from crr._base.errors import NotIdentifiedError, listing
from crr._capture.data.calibration import reweight
from crr._capture.data.study import PartitionData, Study
from crr._data.formula.learning.learn import SeenRows
from crr._data.formula.syntax.expressions import Names, columns_in, quote_backticks, resolve
from crr._data.frames.columns import convert, is_missing
from crr._data.frames.domains import read_domains
from crr._data.frames.table import Table


def complete_rows(table: Table, *specs: Column | None) -> np.ndarray:
    """The rows that have every value which these columns or expressions read."""
    complete = np.ones(len(table), dtype=bool)
    for spec in specs:
        reads: list[Column] = [] if spec is None else [spec]
        if isinstance(spec, str) and spec not in table and not spec.isidentifier():
            names = Names(table.frame.columns, table.name)
            reads = list(columns_in(resolve(quote_backticks(spec), names, "z")))
        for column in reads:
            complete &= ~is_missing(convert(table.column(column, "z"), "z"))
    return complete


def remedy_for_missing(
    table: Table, z: Column | None, by: Columns | None, over: Column | None
) -> str:
    """What to do if the values or the domains of an estimate are missing; otherwise ''."""
    specs = by if isinstance(by, list | tuple) else [by]
    names = [name for name in specs if isinstance(name, str) and name in table]
    if not complete_rows(table, *names).all():
        return (
            "Or put the column in the formula, and fit with missing='reweight'; or total each "
            "level, as in total(\"sex == 'male'\", missing='reweight')."
        )
    if not complete_rows(table, z, over).all():
        return "total, mean, ratio and bootstrap take missing='reweight'."
    return ""


def reweighted_for_z(study: Study, complete: np.ndarray, by: Columns | None) -> PartitionData:
    """The ``complete`` rows, weighted to stand for all those of the fit."""
    partition = study.partitions.pieces[0]
    patterns = partition.patterns
    domains, labels = read_domains(partition.table, by, partition.occasions)
    if labels is not None and (empty := domains.sum(complete) == 0).any():
        raise NotIdentifiedError(
            f"No unit in domain {listing(labels[empty])} has a value of z, so reweighting cannot "
            "give it an estimate. Merge domains."
        )
    rows = SeenRows(partition.table, patterns.by_row(partition.matrices.y), partition.declared_freq)
    weighted = partition.freq if partition.reweighting else None
    calibration = reweight(
        study.formulas,
        rows,
        complete,
        partition.row_design,
        "a value of z",
        domains=domains.codes,
        weighted=weighted,
    )
    table, freq = partition.table.where(complete), (partition.freq * calibration.weights)[complete]
    patterns = replace(patterns, pattern=patterns.codes()[complete])
    return replace(
        partition,
        table=table,
        freq=freq,
        patterns=patterns,
        counts=patterns.by_pattern(freq),
        row_design=study.design.place(table),
        reweighting=(*partition.reweighting, calibration),
    )
