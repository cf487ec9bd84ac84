"""What a reader of a result should know, and the one way in which crr warns."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crr._base.errors import CRRWarning, NotIdentifiedError

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_WITHHELD: ContextVar[list[Note] | None] = ContextVar("withheld", default=None)

# Saved files hold these names, so a kind may be added but never renamed.
Kind = Literal[
    "remark",
    "design",  # how the sample was drawn
    "variance",  # what a design's variance assumes, or leaves out
    "weights",  # weights that cannot be what they are taken for
    "missing",  # rows that were reweighted for their missing values
    "dropped",  # rows that were left out
    "convergence",  # a search that did not reach the maximum
    "penalty",  # a figure that rests on a penalty
    "boundary",  # a chance estimated at 0 or 1
    "unbounded",  # a total on which the data put no finite bound
    "identifiability",  # a total, or a part of the model, that the data hardly determine
    "misfit",  # a failed check of fit
    "selection",  # a model that was chosen, or averaged, by the same data
    "interval",  # a default interval that is known to cover too seldom
    "replicates",  # refits that failed
    "domain",  # a domain with too little sample
    "extrapolation",  # a census that lies beyond its sample
]


@dataclass(frozen=True)
class Note:
    """A sentence or two printed with a result. Code may branch on ``kind``, never on ``text``.

    One that ``warns`` is also a warning, given by the public call that returns the result.
    ``discreet`` is the text without values from the data, if ``text`` quotes any.
    """

    text: str
    kind: Kind = "remark"
    warns: bool = False
    discreet: str | None = None

    def __str__(self) -> str:
        return self.text

    def without_values(self) -> Note:
        """The form that may outlive the rows."""
        return self if self.discreet is None else replace(self, text=self.discreet, discreet=None)

    def muted(self) -> Note:
        """The form that later results carry, once the warning has been given."""
        return replace(self, warns=False)

    def error(self) -> NotIdentifiedError:
        """The error to raise when this note is the reason for having no estimate."""
        error = NotIdentifiedError(self.text)
        error._note = self
        return error

    @staticmethod
    def of(error: NotIdentifiedError) -> Note:
        return error._note or Note(str(error), "unbounded")


def caution(text: str, kind: Kind = "remark", discreet: str | None = None) -> Note:
    """A note that is a warning too."""
    return Note(text, kind, True, discreet)


def announce(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Give the warnings among the notes, and return them all in the form for keeping."""
    notes = tuple(notes)
    for note in notes:
        if note.warns:
            warn(note)
    return tuple(note.without_values().muted() for note in notes)


def warn(message: str | Note) -> None:
    """Warn at the line of the user's code that called into crr."""
    note = message if isinstance(message, Note) else caution(message)
    if (held := _WITHHELD.get()) is not None:
        held.append(note)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    category = ConvergenceWarning if note.kind == "convergence" else CRRWarning
    warnings.warn(note.text, category, stacklevel=level)


@contextmanager
def withheld() -> Iterator[list[Note]]:
    """Gather this thread's warnings about its input in a list, for work that reads it again."""
    held: list[Note] = []
    token = _WITHHELD.set(held)
    try:
        yield held
    finally:
        _WITHHELD.reset(token)


def texts(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(note.text for note in notes)
