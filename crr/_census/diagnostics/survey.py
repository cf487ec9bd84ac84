"""What a reader should know of the coverage survey."""

from __future__ import annotations

import numpy as np

from crr._base.errors import counted, listing
from crr._base.notes import Note, caution
from crr._census.data.samples import Survey

NO_CLUSTERS = caution(
    "The design has no clusters, so the SEs take every person, and the two samples, to be "
    "independent. That usually makes them too small: give the design clusters= or replicates."
)


def status_notes(survey: Survey) -> list[Note]:
    notes = []
    for name, rows in ("match", survey.match), ("correct", survey.correct):
        if rows is None:
            continue
        if given := int(np.count_nonzero(rows.status % 1)):
            notes.append(
                Note(
                    f"In {counted(given, 'row')} of {rows.table.name} the status is a probability, "
                    "which the SEs take as known. If it came from a model, leave it blank and "
                    "give that model as unresolved=."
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
        lacking = [each for each in rows.formulas.columns if each not in formulas.columns]
        if name == "match" and survey.movers is not None:
            own = survey.movers.rows.formulas.columns
            lacking += [each for each in own if each not in (*formulas.columns, *lacking)]
        if lacking and cases.blank.any():
            text += f" It lacks {listing(lacking)}, and so understates the differences by them."
        notes.append(Note(text))
    return notes
