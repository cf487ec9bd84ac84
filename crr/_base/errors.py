"""The errors and warnings that crr raises."""

from __future__ import annotations

from collections.abc import Collection
from itertools import islice
from typing import Any


class CRRError(ValueError):
    """Base class of every error that crr raises.

    Examples
    --------
    >>> import crr
    >>> issubclass(crr.DataError, crr.CRRError) and issubclass(crr.CRRError, ValueError)
    True
    """


class DataError(CRRError):
    """Bad input. The message names the column, the cause and the remedy.

    Examples
    --------
    >>> import crr
    >>> try:
    ...     crr.ConditionalLogitCR([[1, 0], [2, 1]], [[1.0], [1.0]])
    ... except crr.DataError as error:
    ...     print(error)
    Capture column 'y1' ...
    """


class NotIdentifiedError(CRRError):
    """The population size is not identifiable: the data put no finite bound on it.

    The usual cause is separation, as when a group has no recaptures.

    Examples
    --------
    >>> import crr
    >>> try:
    ...     crr.ConditionalLogitCR([[1, 0], [0, 1]], [[1.0], [1.0]]).fit()
    ... except crr.NotIdentifiedError as error:
    ...     print(error)
    No unit was caught more than once...
    """

    _note: Any = None


class UnavailableError(DataError, AttributeError):
    """This fit does not offer what was asked. As an AttributeError, it lets ``hasattr`` answer."""


class CRRWarning(UserWarning):
    """A result was returned, but needs care.

    Examples
    --------
    >>> import warnings
    >>> import crr
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", crr.CRRWarning)  # stop at the first doubt
    """


def listing(items: Collection[object], most: int = 5) -> str:
    """Quote the first few items for a message, and count the rest."""
    shown = ", ".join(quoted(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(item: object) -> str:
    """A label as a user would type it, without numpy's type names."""
    if isinstance(item, tuple):
        return "(" + ", ".join(quoted(part) for part in item) + ")"
    return repr(str(item)[:80]) if isinstance(item, str) else str(item)[:80]


def counted(number: float, noun: str) -> str:
    """'1 row', '3,101 rows'."""
    return f"{number:,.0f} {noun}" + ("" if number == 1 else "s")
