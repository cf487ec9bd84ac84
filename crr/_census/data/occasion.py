"""Which occasion of a capture-recapture fit is the census."""

from __future__ import annotations

from dataclasses import dataclass

from crr._base.arguments import is_whole
from crr._base.errors import DataError, listing
from crr._base.notes import warn
from crr._capture.method.fit import FittedModel
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, Formulas


@dataclass(frozen=True)
class CensusOccasion:
    """The occasion that is the census: its own formula, and where its coefficients lie."""

    fitted: FittedModel
    number: int
    formulas: Formulas
    params: slice

    @classmethod
    def of(cls, fitted: FittedModel, occasion: str | int | None) -> CensusOccasion:
        fitted.study.formulas.fieldwork.refuse("census_total", "Use total().")
        names = fitted.study.formulas.occasions
        number: str | int = 0 if occasion is None else occasion
        if isinstance(occasion, str) and occasion in names:
            number = names.index(occasion)
        if not is_whole(number, 0, len(names) - 1):
            raise DataError(
                f"occasion must be the census's capture column, one of {listing(names)}, or its "
                f"position from 0; not {occasion!r}."
            )
        named = [name for name in names if "census" in str(name).lower()]
        if occasion is None and named and names[0] not in named:
            warn(
                f"The first occasion, {names[0]!r}, is taken to be the census, and not "
                f"{named[0]!r}. Say which is with occasion=."
            )
        formulas, params = fitted.study.formulas.only(int(number))
        if number and formulas.has_behaviour:
            raise DataError(
                f"The chance of being on {names[int(number)]!r} depends on {CAUGHT_BEFORE}, which "
                "a census file does not show. Make the census the first occasion, or drop the term."
            )
        return cls(fitted, int(number), formulas, params)
