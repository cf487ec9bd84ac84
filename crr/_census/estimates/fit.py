"""A coverage model's fit, and its adjustment for sex ratios, each with its notes."""

from __future__ import annotations

from dataclasses import replace

from crr._base.arguments import Columns
from crr._base.errors import DataError
from crr._base.notes import Note, announce
from crr._census.data.records import Census
from crr._census.data.samples import Survey
from crr._census.data.sex_groups import SexRatios, read_ratios
from crr._census.data.status import read_data_defined
from crr._census.diagnostics.components import adjustment_notes, check_both_sexes
from crr._census.diagnostics.review import ReviewedCoverage, fit_notes
from crr._census.diagnostics.survey import explain_undetermined
from crr._census.method.dual_system import population_total
from crr._census.method.fit import fit_data_defined, fit_over_census
from crr._census.method.sex_ratios import adjusted_fit, adjustment
from crr._census.method.survey_fit import Undetermined, fit_survey
from crr._data.formula.specification.parse import Parsed


def fit_coverage(
    survey: Survey,
    census: Census,
    data_defined: Parsed | None,
    maxiter: int,
    *,
    census_error: bool | None,
) -> ReviewedCoverage:
    try:
        survey_fit = fit_survey(survey, maxiter)
    except Undetermined as fault:
        raise explain_undetermined(fault) from None
    defined = None
    if data_defined is not None:
        defined = fit_data_defined(read_data_defined(data_defined, census), maxiter)
    over_census = fit_over_census(survey, survey_fit, census, defined, census_error=census_error)
    return ReviewedCoverage(over_census.fit, _announced(fit_notes(survey, survey_fit, over_census)))


def adjust_sex_ratios(
    reviewed: ReviewedCoverage, census: Census, ratios: SexRatios, by: Columns | None, male: str
) -> ReviewedCoverage:
    fit = reviewed.fit
    if fit.sex is not None:
        raise DataError("These results are already adjusted. Adjust the original ones.")
    groups, r = read_ratios(ratios, by, male, census)
    by_cell = census.records().map(lambda rows: replace(rows, domains=groups.cells(rows.table)))
    before = population_total(fit, by_cell)
    check_both_sexes(groups, before)
    sex = adjustment(groups, r, before)
    adjusted, after = adjusted_fit(fit, sex, by_cell)
    notes = _announced(adjustment_notes(fit, sex, before, after))
    return ReviewedCoverage(adjusted, (*reviewed.notes, *notes))


def _announced(notes: list[Note]) -> tuple[Note, ...]:
    """Give the warnings, and keep them as warnings for the estimates, without the data's values."""
    announce(notes)
    return tuple(note.without_values() for note in notes)
