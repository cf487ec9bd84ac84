"""Data in pieces. Estimators send a function to each piece and get small summaries back."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, TypeVar

import pandas as pd

from crr._base.errors import DataError

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


class Partitions(Generic[_Piece]):
    """Pieces held in memory; a pandas frame is a single piece. Dask has a lazy subclass."""

    lazy = False

    def __init__(self, pieces: Sequence[_Piece]) -> None:
        self.pieces = list(pieces)

    def map(self, function: Callable[[_Piece], _Result]) -> Partitions[_Result]:
        """New pieces, which may be as large as the old."""
        return Partitions([function(piece) for piece in self.pieces])

    def collect(self, function: Callable[[_Piece], _Result]) -> list[_Result]:
        """A small summary of each piece."""
        return [function(piece) for piece in self.pieces]

    def sum(self, function: Callable[[_Piece], _Result]) -> _Result:
        return reduce(operator.add, self.collect(function))


@dataclass
class Watch:
    """Refuses a lazy frame whose rows are not those of its first pass."""

    name: str
    checksum: Callable[[pd.DataFrame], int]
    first: int | None = None

    def check(self, sums: Sequence[int]) -> None:
        checksum = sum(sums) % 2**64
        if self.first is None:
            self.first = checksum
        elif checksum != self.first:
            raise DataError(
                f"The rows of {self.name}, a Dask frame, have changed since crr first read them: "
                "its files were rewritten, or it draws random numbers. Build the model again, "
                "from files that stay as they are or from the frame's persist()."
            )


class DaskPartitions(Partitions[_Piece]):
    """A Dask frame. Each pass starts again from it, so a worker holds one partition per thread.

    Its ``pieces`` are Dask's delayed frames, so use ``map``, ``collect`` and ``sum`` instead.
    """

    lazy = True

    def __init__(
        self, pieces: list[Any], prepare: Callable[[pd.DataFrame], _Piece], watch: Watch
    ) -> None:
        super().__init__(pieces)
        self._prepare, self._watch = prepare, watch

    def map(self, function: Callable[[_Piece], _Result]) -> DaskPartitions[_Result]:
        prepare = self._prepare
        return DaskPartitions(self.pieces, lambda frame: function(prepare(frame)), self._watch)

    def collect(self, function: Callable[[_Piece], _Result]) -> list[_Result]:
        import dask

        work, checksum = self.map(function)._prepare, self._watch.checksum
        task = dask.delayed(
            lambda frame: (checksum(frame), work(frame)), pure=False, traverse=False
        )
        # pandas sets filters for a moment, and in Dask's threads can leave them behind.
        with warnings.catch_warnings():
            computed = dask.compute(*(task(piece) for piece in self.pieces))
        self._watch.check([checksum for checksum, _ in computed])
        return [result for _, result in computed]
