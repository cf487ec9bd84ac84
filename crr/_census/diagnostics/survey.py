"""What a reader should know of the coverage survey."""

from __future__ import annotations

import numpy as np

from crr._base.errors import NotIdentifiedError, counted, listing
from crr._base.notes import Note, caution
from crr._census.data.places import name_rows
from crr._census.data.samples import Survey
from crr._census.diagnostics.sparse_cells import sparse_cell_notes
from crr._census.method.survey_fit import SurveyFit, Undetermined

_NO_CLUSTERS = caution(
    "The design has no clusters, so the SEs take every person, and the two samples, to be "
    "independent. That usually makes them too small: give the design clusters= or replicates.",
    "interval",
)


def survey_notes(survey: Survey, fitted: SurveyFit) -> list[Note]:
    return [
        *survey.design.describe(),
        *survey.notes,
        *(fitted.failures if survey.design.has_variance else [_NO_CLUSTERS]),
        *_status_notes(survey),
        *sparse_cell_notes(survey, fitted.solved),
    ]


def explain_undetermined(fault: Undetermined) -> NotIdentifiedError:
    rows, count = fault.rows, fault.marked.sum()
    if fault.name == "correct":
        return NotIdentifiedError("A group of e_sample has no weight left.")
    place = name_rows(
        rows.table.where(fault.among), rows.formulas.columns, fault.marked[fault.among]
    )
    if fault.name == "match":
        return NotIdentifiedError(
            f"p_sample has no matches{place} ({counted(count, 'row')}), so the data put no "
            "finite bound on that population. Merge the group with another, or drop its term."
        )
    if fault.name == "mover_match":
        return NotIdentifiedError(
            f"p_sample has {counted(count, 'inmover')}{place}, and no outmovers to give their "
            "match rate. Give the outmovers a simpler model, such as "
            f"mover_match='{rows.formulas.occasions[0]} ~ 1', or use procedure A: leave out the "
            "inmovers' rows and movers=."
        )
    return NotIdentifiedError(
        f"The resolved cases of {rows.table.name} do not determine the statuses of "
        f"{counted(count, 'unresolved case')}{place}. Simplify the formula in unresolved=."
    )


def _status_notes(survey: Survey) -> list[Note]:
    notes = []
    for name, rows in survey.samples.items():
        if count := int(np.count_nonzero(rows.status % 1)):
            notes.append(
                Note(
                    f"In {counted(count, 'row')} of {rows.table.name} the status is a probability, "
                    "which the SEs take as known. If it came from a model, leave it blank and "
                    "give that model as unresolved=.",
                    "variance",
                )
            )
        if (cases := survey.unresolved.get(name)) is None:
            continue
        weights, formulas = cases.rows.row_design.weight, cases.rows.formulas
        text = (
            f"In {counted(cases.blank.sum(), 'row')} of {rows.table.name} "
            f"({weights @ cases.blank / weights.sum():.1%} by weight) the status is filled in from "
            f"{formulas.written[0]!r}, whose error is in the SEs."
        )
        lacking = [column for column in rows.formulas.columns if column not in formulas.columns]
        if name == "match" and survey.movers is not None:
            of_movers = survey.movers.rows.formulas.columns
            lacking += [
                column for column in of_movers if column not in (*formulas.columns, *lacking)
            ]
        if lacking and cases.blank.any():
            text += f" It lacks {listing(lacking)}, and so understates the differences by them."
        notes.append(Note(text, "variance"))
    return notes
