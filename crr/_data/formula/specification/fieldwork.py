"""How a study was run: who was sampled when, who was lost on capture, and with what effort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from crr._base.errors import UnavailableError
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._numerics.matrices import after_loss

Blanks = Literal["raise", "unexposed", "zero"]
_OPTIONS = {"exposed": "blanks='unexposed'", "lost": "lost=", "offset": "offset="}


@dataclass(frozen=True)
class Fieldwork:
    """The arguments ``blanks``, ``lost`` and ``offset`` of ``from_formula``."""

    blanks: str = "raise"
    lost: str | None = None
    offset: tuple[str | float, ...] | None = None

    @property
    def features(self) -> list[str]:
        """The optional arrays of ``Matrices`` that these rows have."""
        used = self.blanks == "unexposed", self.lost is not None, self.offset is not None
        return [name for name, is_used in zip(_OPTIONS, used, strict=True) if is_used]

    @property
    def columns(self) -> list[str]:
        named = (self.lost, *(self.offset or ()))
        return list(dict.fromkeys(name for name in named if isinstance(name, str)))

    def beyond(self, allowed: Sequence[str]) -> str:
        """The arguments in use that need other features than these, in words."""
        return " or ".join(_OPTIONS[name] for name in self.features if name not in allowed)

    def refuse(self, what: str, remedy: str, allowed: Sequence[str] = ()) -> None:
        """Refuse work that is not right for one of the features in use."""
        if used := self.beyond(allowed):
            raise UnavailableError(f"{what} is not available with {used}. {remedy}")

    def __str__(self) -> str:
        """The arguments that differ from their defaults, as they were written."""
        entries = (
            repr(entry) if isinstance(entry, str) else f"{entry:.4g}" for entry in self.offset or ()
        )
        arguments = [
            f"blanks={self.blanks!r}" * (self.blanks != "raise"),
            f"lost={self.lost!r}" * (self.lost is not None),
            f"offset=[{', '.join(entries)}]" * (self.offset is not None),
        ]
        return ", ".join(filter(None, arguments))


class Conditions(NamedTuple):
    """The optional arrays of ``Matrices``, with rows along the last axis."""

    exposed: np.ndarray | None
    lost: np.ndarray | None
    offset: np.ndarray | None

    def take(self, rows: np.ndarray) -> Conditions:
        return Conditions(
            *(array if array is None else array.take(rows, axis=-1) for array in self)
        )

    def rows(self) -> list[np.ndarray]:
        """The vectors, each with a value per row, that must be equal within a pattern."""
        return [row for array in self if array is not None for row in np.atleast_2d(array)]


def read_captures(
    table: Table, occasions: Sequence[str], fieldwork: Fieldwork, freq: np.ndarray
) -> np.ndarray:
    """Occasions x rows, in which a blank that is allowed is no capture."""
    if fieldwork.blanks == "raise" and fieldwork.lost is None and freq.all():
        return np.array([columns.captures(table, name) for name in occasions])
    y, blank = np.stack([columns.captures_and_blanks(table, name) for name in occasions], axis=1)
    if fieldwork.blanks == "unexposed":
        _check_exposed(table, ~blank | (freq == 0))
    elif fieldwork.blanks == "raise":
        # After a loss there was nothing to record.
        rows = y.any(axis=0) & (freq > 0)
        lost = np.zeros(len(table), dtype=bool)
        if fieldwork.lost is not None:
            lost[rows] = _read_lost(table.where(rows), str(fieldwork.lost))
        after_removal = after_loss(y, lost)
        for name, bad in zip(occasions, blank & ~after_removal & (freq > 0), strict=True):
            columns.refuse_blanks(table, name, bad)
    return y


def read_conditions(
    table: Table, occasions: Sequence[str], fieldwork: Fieldwork, *, new: bool
) -> Conditions:
    """``new`` rows have no losses, and are exposed wherever they have no capture column."""
    exposed = lost = offset = None
    if fieldwork.blanks == "unexposed":
        exposed = np.ones((len(occasions), len(table)), dtype=bool)
        for t, name in enumerate(occasions):
            if name in table:
                exposed[t] = ~columns.captures_and_blanks(table, name)[1]
        _check_exposed(table, exposed)
    if fieldwork.lost is not None and not new:
        lost = _read_lost(table, fieldwork.lost)
    if fieldwork.offset is not None:
        offset = np.zeros((len(occasions), len(table)))
        for t, entry in enumerate(fieldwork.offset):
            rows = np.ones(len(table), dtype=bool) if exposed is None else exposed[t]
            offset[t, rows] = _read_offset(table.where(rows), entry, occasions[t])
    return Conditions(exposed, lost, offset)


def _check_exposed(table: Table, exposed: np.ndarray) -> None:
    if (never := ~exposed.any(axis=0)).any():
        remedy = (
            "With blanks='unexposed' such a unit was exposed on no occasion, and could not be "
            "seen. Remove the row or, if it stands for an empty plot, write 0 for its captures."
        )
        table.refuse(np.asarray(never), "Every capture column", "is blank", remedy)


def _read_lost(table: Table, name: str) -> np.ndarray:
    what = columns.subject(name, "lost")
    lost, blank = columns.flags(table.column(name, "lost"), table, what)
    if blank.any():
        remedy = "Write 1 for a unit that left the study at its last capture, and 0 for the others."
        table.refuse(blank, what, "is blank", remedy)
    return lost


def _read_offset(table: Table, entry: str | float, occasion: str) -> np.ndarray:
    if isinstance(entry, str):
        remedy = (
            "An offset must be finite wherever the unit was exposed. If there was no effort, "
            f"leave {occasion!r} blank in those rows and give blanks='unexposed'."
        )
        columns.complete(table, entry, "offset", remedy)
    return columns.numbers(table, entry, "offset")
