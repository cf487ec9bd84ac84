"""New rows that bring their own values for the names that crr otherwise provides."""

from __future__ import annotations

from dataclasses import replace

from crr._base.errors import DataError
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, OCCASION, Formulas
from crr._data.frames import columns
from crr._data.frames.table import Table


def with_overrides(formulas: Formulas, table: Table, which: str) -> Formulas:
    """Formulas that read ``caught_before``, ``occasion`` and ``varying`` names from the table.

    Only the names that it has are changed. ``which`` is the chance that will be predicted.
    """
    overridden = _overridden(formulas, table)
    if OCCASION in overridden and which == "seen":
        raise DataError(
            f"The chance of being seen takes in every occasion, so {table.name} cannot choose "
            f"one. Drop its column {OCCASION!r}, or use which='capture'."
        )
    if CAUGHT_BEFORE in overridden:
        _check_caught_before(table, which)
    entries = {name: (name,) * len(formulas.occasions) for name in overridden}
    return replace(formulas, varying={**formulas.varying, **entries}) if entries else formulas


def check_not_caught_before(formulas: Formulas, table: Table) -> None:
    """Refuse rows with ``caught_before`` = 1, in a model with no single chance of recapture."""
    is_overridden = CAUGHT_BEFORE in _overridden(formulas, table)
    if is_overridden and columns.numbers(table, CAUGHT_BEFORE, "the formula").any():
        raise DataError(
            "In this model the chance of recapture depends on the unit's whole history, so "
            f"{CAUGHT_BEFORE!r} cannot be 1. Drop the column or, with latent classes, give "
            "predict a latent_class."
        )


def _overridden(formulas: Formulas, table: Table) -> set[str]:
    provided = {CAUGHT_BEFORE, OCCASION, *formulas.varying}
    reads = {name for side in formulas.sides for name in side.reads}
    return {name for name in provided & reads if name in table}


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
