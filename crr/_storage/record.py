"""Read the fields of a saved file, checking the type and shape of each."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, TypeVar, get_args

import numpy as np

from crr._base.errors import DataError, listing
from crr._base.notes import Kind, Note

_Value = TypeVar("_Value")
_Choice = TypeVar("_Choice", bound=str | None)
_NOT_FINITE = ("nan", "inf", "-inf")


class Damaged(DataError):
    """The file does not follow the format. ``load`` adds the file's name."""


def plain_number(value: float) -> float | str:
    """JSON has no words for the numbers that are not finite, so they are stored as text."""
    return float(value) if math.isfinite(value) else repr(float(value))


class Record:
    """A value in a file: ``record["fit"]["size"].number()``. ``where`` is its place there.

    ``functions`` are those that the user handed to ``load``.
    """

    def __init__(self, value: Any, where: str, functions: Mapping[str, object]) -> None:
        self.value, self.where, self.functions = value, where, functions

    def __getitem__(self, name: str) -> Record:
        self.require(isinstance(self.value, dict) and name in self.value, f"lacks {name!r}")
        return Record(self.value[name], f"{self.where}.{name}".lstrip("."), self.functions)

    @property
    def is_null(self) -> bool:
        return self.value is None

    def require(self, condition: object, fault: str) -> None:
        if not condition:
            raise Damaged(f"{self.where or 'the manifest'} {fault}")

    def flag(self) -> bool:
        return self._typed(bool, "true or false")

    def text(self) -> str:
        return self._typed(str, "text")

    def choice(self, choices: Collection[_Choice]) -> _Choice:
        known = isinstance(self.value, str | None) and self.value in choices
        self.require(known, f"is not one of {listing(choices, 20)}")
        return self.value

    def integer(self, least: int = 0, most: int = 2**63 - 1) -> int:
        value = self._typed(int, "a whole number")
        self.require(least <= value <= most, f"is not between {least} and {most}")
        return value

    def number(self, least: float = -math.inf, *, finite: bool = True) -> float:
        value = self.value
        named = not finite and isinstance(value, str) and value in _NOT_FINITE
        fits = type(value) is int and abs(value) < 2**1023
        self.require(named or fits or type(value) is float, "is not a number")
        self.require(not finite or math.isfinite(value), "is not finite")
        self.require(not float(value) < least, f"is below {least}")
        return float(value)

    def items(self, count: int | None = None) -> list[Record]:
        return [
            Record(value, f"{self.where}[{position}]", self.functions)
            for position, value in enumerate(self.entries(count))
        ]

    def entries(self, count: int | None = None) -> list[Any]:
        """A list whose entries are still unchecked."""
        values = self._typed(list, "a list")
        self.require(count in (None, len(values)), f"does not have {count} entries")
        return values

    def texts(self, count: int | None = None) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items(count))

    def notes(self) -> tuple[Note, ...]:
        return tuple(item.note() for item in self.items())

    def note(self, kind: Kind = "remark") -> Note:
        """Plain text has the given ``kind``. One that only a later crr knows becomes a remark."""
        if not isinstance(self.value, dict):
            return Note(self.text(), kind)
        saved = self["kind"].text()
        kind = next((known for known in get_args(Kind) if known == saved), "remark")
        return Note(self["text"].text(), kind, self["warns"].flag())

    def array(self, *shape: int | None, kinds: str = "f", finite: bool = True) -> np.ndarray:
        """An array of this shape, where None is any length. The default kind is float64."""
        value = self._typed(np.ndarray, "an array")
        right_type = value.dtype == float if kinds == "f" else value.dtype.kind in kinds
        self.require(right_type, "has the wrong dtype")
        self.require(
            value.ndim == len(shape)
            and all(want in (None, got) for want, got in zip(shape, value.shape, strict=True)),
            f"has the shape {value.shape}, which does not fit the rest",
        )
        self.require(not finite or np.isfinite(value).all(), "is not finite")
        return value

    def _typed(self, kind: type[_Value], name: str) -> _Value:
        self.require(type(self.value) is kind, f"is not {name}")
        return self.value
