"""What goes with every estimate of a coverage model."""

from __future__ import annotations

import numpy as np

from crr._base.covariance import Covariance
from crr._base.errors import counted
from crr._base.notes import Note, caution
from crr._census.data.records import Sums

CENSUS_FIXED = Note("The SE is the survey's sampling error, with the census held fixed.")


def has_negative_omissions(people: Sums, correct: Sums) -> np.ndarray:
    return people["value"] - correct["value"] < -1e-6 * people["observed"]


def check_omissions(people: Sums, correct: Sums) -> list[Note]:
    if not (count := has_negative_omissions(people, correct).sum()):
        return []
    note = (
        f"Omissions are negative in {counted(count, 'domain')}: the estimate is below the correct "
        "enumerations. Check any sex ratios, and that data_defined has a term for the domains."
    )
    return [caution(note)]


def census_error_notes(left_out: Covariance, sampling: Covariance, value: np.ndarray) -> list[Note]:
    omitted, kept = left_out.diagonal() - 1e-6 * np.abs(value), sampling.diagonal()
    if not (larger := np.sum(omitted > kept)):
        some = np.sum(omitted > (1.1**2 - 1) * kept)
        mild = f"With fit(census_error=True) it is over 10% larger in {counted(some, 'domain')}."
        return [Note(mild)] if some else []
    note = (
        f"In {counted(larger, 'domain')} the chance variation of the census's own errors exceeds "
        "the sampling error, so the intervals are much too short for the true figure. Include it "
        "with fit(census_error=True), or choose sampling error alone with census_error=False."
    )
    return [caution(note)]


SIGN_CONVENTION = (
    "Net undercount = estimate - census, so it is positive when the census counted too few. Its "
    "rate is a share of the estimate."
)
