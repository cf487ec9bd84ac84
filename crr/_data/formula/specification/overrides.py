"""New rows that bring their own values for the names that crr otherwise provides."""

from __future__ import annotations

from dataclasses import replace

from crr._base.errors import DataError
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, OCCASION, Formulas
from crr._data.frames import columns
from crr._data.frames.table import Table


def with_given(formulas: Formulas, table: Table, which: str, has_recapture: bool) -> Formulas:
    """Formulas that read ``caught_before``, ``occasion`` and ``varying`` names from the table.

    Only the names that it has are changed. ``which`` is the chance that will be predicted,
    and ``has_recapture`` says whether the model has one chance of recapture.
    """
    provided = {CAUGHT_BEFORE, OCCASION, *formulas.varying}
    reads = {name for side in formulas.sides for name in side.reads}
    given = {name for name in provided & reads if name in table}
    if OCCASION in given and which == "seen":
        raise DataError(
            f"The chance of being seen takes in every occasion, so {table.name} cannot choose "
            f"one. Drop its column {OCCASION!r}, or use which='capture'."
        )
    if CAUGHT_BEFORE in given:
        _check_caught_before(table, which)
        if not has_recapture and columns.numbers(table, CAUGHT_BEFORE, "the formula").any():
            raise DataError(
                "In this model the chance of recapture depends on the unit's whole history, so "
                f"{CAUGHT_BEFORE!r} cannot be 1. Drop the column or, with latent classes, give "
                "predict a latent_class."
            )
    own = {name: (name,) * len(formulas.occasions) for name in given}
    return replace(formulas, varying={**formulas.varying, **own}) if own else formulas


def _check_caught_before(table: Table, which: str) -> None:
    values = columns.numbers(table, CAUGHT_BEFORE, "the formula")
    allowed = {"seen": [0], "recapture": [1]}.get(which, [0, 1])
    if (bad := (values != allowed[0]) & (values != allowed[-1])).any():
        fault = f"is not {' or '.join(map(str, allowed))}"
        remedy = (
            "Write 1 for a unit that has been caught, and 0 for one that has not."
            if allowed[1:]
            else f"which={which!r} fixes it at that value: drop the column, or use which='capture'."
        )
        table.refuse(bad, f"Column {CAUGHT_BEFORE!r}", fault, remedy)
