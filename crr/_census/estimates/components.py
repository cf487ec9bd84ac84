"""The coverage table and the table of components, each with the review's notes."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from crr._base.arguments import Columns
from crr._base.notes import Note, announce, texts
from crr._census.data.records import Census
from crr._census.diagnostics.boundary_rates import boundary_notes, doubtful_domains
from crr._census.diagnostics.components import (
    component_definitions,
    omission_notes,
    table_definitions,
)
from crr._census.diagnostics.review import ReviewedCoverage, review_coverage, variance_notes
from crr._census.method.components import component_columns, coverage_columns, with_overall
from crr._census.method.dual_system import PopulationAndCorrect, population_and_correct
from crr._census.method.variance import Figure, coverage_variance


class CoverageTable(NamedTuple):
    """Figures by domain, and notes that have yet to warn."""

    figures: pd.DataFrame
    notes: tuple[Note, ...]

    def announced(self) -> pd.DataFrame:
        """Give its warnings, and return the frame that users see."""
        announce(self.notes)
        # The name of the columns is printed with the table, so the convention travels with it.
        frame = self.figures.rename_axis(columns="undercount = estimate - census").copy()
        frame.attrs["notes"] = texts(self.notes)
        return frame


def coverage_table(reviewed: ReviewedCoverage, census: Census, by: Columns | None) -> CoverageTable:
    fit, (records, index) = reviewed.fit, census.measure(None, by)
    sums = population_and_correct(fit, records)
    variance = coverage_variance(fit, sums.T)
    columns, figures = coverage_columns(fit, sums, Figure.of(sums.T, variance))
    notes = [
        *variance_notes(fit, sums.T, variance),
        *omission_notes(sums),
        *boundary_notes(doubtful_domains(*figures), index),
    ]
    frame = pd.DataFrame(columns, index=pd.Index(["all"]) if index is None else index)
    return CoverageTable(frame, (*table_definitions(fit), *review_coverage(reviewed, notes)))


def components(reviewed: ReviewedCoverage, census: Census, by: Columns | None) -> CoverageTable:
    fit, (records, index) = reviewed.fit, census.measure(None, by)
    sums = population_and_correct(fit, records)
    notes = [*variance_notes(fit, sums.T, coverage_variance(fit, sums.T)), *omission_notes(sums)]
    if index is not None:
        sums = PopulationAndCorrect(with_overall(sums.T), with_overall(sums.CE))
        index = _with_overall_label(index)
    columns, figures = component_columns(fit, sums)
    notes += boundary_notes(doubtful_domains(*figures), index)
    frame = pd.DataFrame(columns, index=pd.Index(["all"]) if index is None else index)
    return CoverageTable(frame, (*component_definitions(fit), *review_coverage(reviewed, notes)))


def _with_overall_label(index: pd.Index) -> pd.Index:
    """The labels and then "all", in as many brackets as make it new."""
    labels, word = list(index), "all"
    while ((word,) * index.nlevels if index.nlevels > 1 else word) in labels:
        word = f"({word})"
    if index.nlevels > 1:
        return pd.MultiIndex.from_tuples([*labels, (word,) * index.nlevels], names=index.names)
    return pd.Index([*labels, word], dtype=object, name=index.name)
