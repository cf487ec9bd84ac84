"""The one review of every estimate of a coverage model: its fit's notes, and then its own.

Every estimator passes its own notes to ``review_coverage``. A new check of a fit goes into
``fit_notes``, and then reaches every estimate.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from crr._base.errors import DataError, counted, listing
from crr._base.notes import Kind, Note, caution
from crr._capture.diagnostics.review import review
from crr._census.data.samples import Survey
from crr._census.diagnostics.extrapolation import extrapolation_notes, part_note
from crr._census.diagnostics.survey import survey_notes
from crr._census.method.dual_system import CoverageSums
from crr._census.method.fit import FitOverCensus
from crr._census.method.state import CoverageFit
from crr._census.method.survey_fit import SurveyFit
from crr._census.method.variance import CoverageVariance

_CENSUS_FIXED = Note(
    "The SE is the survey's sampling error, with the census held fixed.", "variance"
)


@dataclass(frozen=True)
class ReviewedCoverage:
    """A fit with the notes that go with its every estimate. They hold no values from the data."""

    fit: CoverageFit
    notes: tuple[Note, ...]


def fit_notes(survey: Survey, survey_fit: SurveyFit, over_census: FitOverCensus) -> list[Note]:
    fit, counts, part = over_census
    return [
        *survey_notes(survey, survey_fit),
        *_convergence_notes(fit),
        *extrapolation_notes(fit.limits, counts),
        *([] if part is None else [part_note(part)]),
    ]


def review_coverage(
    reviewed: ReviewedCoverage,
    estimate_notes: Sequence[Note] = (),
    superseded: Collection[Kind] = (),
) -> list[Note]:
    """The fit's notes, but for the ``superseded`` kinds, and then the estimate's."""
    # Files of versions 1 and 2 hold a note as bare text, which the estimate may repeat in full.
    return list(
        {note.text: note for note in review(reviewed.notes, estimate_notes, superseded)}.values()
    )


def variance_notes(fit: CoverageFit, sums: CoverageSums, variance: CoverageVariance) -> list[Note]:
    """What the variance of one estimate leaves out."""
    if variance.left_out is None:
        return variance.failures
    notes = [*variance.failures, _CENSUS_FIXED]
    if fit.census_error is False:
        return notes
    magnitude = sums.value if sums.magnitude is None else sums.magnitude
    left_out = variance.left_out.diagonal() - 1e-6 * np.abs(magnitude)
    kept = variance.parts["v_sampling"].diagonal()
    if count := np.sum(left_out > kept):
        text = (
            f"In {counted(count, 'domain')} the chance variation of the census's own errors "
            "exceeds the sampling error, so the intervals are much too short for the true figure. "
            "Include it with fit(census_error=True), or choose sampling error alone with "
            "census_error=False."
        )
        notes.append(caution(text, "interval"))
    elif count := np.sum(left_out > (1.1**2 - 1) * kept):
        text = f"With fit(census_error=True) it is over 10% larger in {counted(count, 'domain')}."
        notes.append(Note(text, "variance"))
    return notes


def denominator_notes(total: np.ndarray) -> list[Note]:
    """Raise if a ratio's denominator is 0 in every domain, and warn if it is in some."""
    if (empty := total == 0).all():
        raise DataError("The denominator's total is 0, so there is no ratio. Check its values.")
    text = f"The denominator's total is 0 in {counted(empty.sum(), 'domain')}, which has no ratio."
    return [caution(text, "domain")] if empty.any() else []


def _convergence_notes(fit: CoverageFit) -> list[Note]:
    if not (failed := [name for name, model in fit.models.items() if not model.converged]):
        return []
    text = (
        f"The fit of {listing(failed)} did not converge, so the figures are not to be "
        "trusted. Raise maxiter, or simplify the model."
    )
    return [caution(text, "convergence")]
