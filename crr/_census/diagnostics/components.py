"""What a reader of the components of coverage, or of an adjustment for sex ratios, should know."""

from __future__ import annotations

import numpy as np

from crr._base.errors import DataError, counted
from crr._base.notes import Note, caution
from crr._census.data.sex_groups import SexGroups
from crr._census.diagnostics.boundary_rates import boundary_notes, doubtful_domains
from crr._census.method.dual_system import CoverageSums, PopulationAndCorrect
from crr._census.method.state import CoverageFit, SexAdjustment
from crr._census.method.variance import Figure, coverage_variance

SIGN_CONVENTION = Note(
    "Net undercount = estimate - census, so it is positive when the census counted too few. Its "
    "rate is a share of the estimate."
)
_DEFINITIONS = Note(
    "Census = correct + erroneous + imputations, whose rates are shares of the census. Omissions "
    "= estimate - correct, and gross error = omissions + erroneous; their rates are shares of "
    "the estimate."
)
_NO_IMPUTATIONS = Note("Without data_defined=, no record is taken to be a whole-person imputation.")
_NO_ERRORS = Note("Without an E-sample, no record is taken to be erroneous.")
_NOT_DEFINED = Note("Erroneous inclusions include the records that are not data-defined.")


def table_definitions(fit: CoverageFit) -> list[Note]:
    return [SIGN_CONVENTION] + [_NOT_DEFINED] * ("data_defined" in fit.models)


def component_definitions(fit: CoverageFit) -> list[Note]:
    notes = [SIGN_CONVENTION, _DEFINITIONS]
    notes += [_NO_IMPUTATIONS] * ("data_defined" not in fit.models)
    return notes + [_NO_ERRORS] * ("correct" not in fit.models)


def omission_notes(sums: PopulationAndCorrect) -> list[Note]:
    if not (count := _has_negative_omissions(sums).sum()):
        return []
    text = (
        f"Omissions are negative in {counted(count, 'domain')}: the estimate is below the correct "
        "enumerations. Check any sex ratios, and that data_defined has a term for the domains."
    )
    return [caution(text, "misfit")]


def check_both_sexes(groups: SexGroups, cells: CoverageSums) -> None:
    if (bad := (cells.value[groups.females] == 0) | (cells.value[groups.males] == 0)).any():
        raise DataError(
            f"census has no males, or no females, in group {groups.named(bad)}. Check the "
            f"labels of ratios, and that male = {groups.male.written[0]!r} picks out the males."
        )


def adjustment_notes(
    fit: CoverageFit, sex: SexAdjustment, before: CoverageSums, after: PopulationAndCorrect
) -> list[Note]:
    """``fit`` is unadjusted. The sums ``before`` and ``after`` the adjustment are by cell."""
    groups = sex.groups
    multipliers = sex.multipliers[groups.males]
    span = " to ".join(f"{end:.4f}" for end in sorted({multipliers.min(), multipliers.max()}))
    text = f"Males are multiplied by {span} to meet sex ratios, which the SE takes as exact."
    notes = [Note(text, "variance")]
    if (far := np.abs(np.log(multipliers)) > np.log(1.5)).any():
        text = (
            f"The males change by a factor of over 1.5 in group {groups.named(far)}. "
            "Check that it is males per female."
        )
        notes.append(caution(text, "weights"))
    if before.boundary_error.any():
        # The males take on the females' boundary error too, which no later total can see.
        doubtful = doubtful_domains(Figure.of(before, coverage_variance(fit, before)))
        notes += boundary_notes(doubtful[groups.females], None)
    if (negative := _has_negative_omissions(after)[groups.males] & (multipliers < 1)).any():
        text = (
            f"The adjustment makes the males' omissions negative in group "
            f"{groups.named(negative)}: it leaves fewer males than the census counted "
            "correctly. Check the ratio, or leave the group out of ratios."
        )
        notes.append(caution(text, "misfit"))
    return notes


def _has_negative_omissions(sums: PopulationAndCorrect) -> np.ndarray:
    return sums.T.value - sums.CE.value < -1e-6 * sums.T.observed
