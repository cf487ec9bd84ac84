"""Capture histories without covariates, tallied by stratum."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import Column, Frame
from crr._base.errors import DataError, counted
from crr._base.notes import warn
from crr._data.frames.columns import captures, frequencies
from crr._data.frames.domains import DomainsLike, read_domains
from crr._data.frames.table import read_table, unindexed
from crr._data.readers.unused import warn_of_unused_frequencies, warn_of_unused_losses

# A frame, or a matrix, with a row per unit and a 0/1 column per occasion.
HistoriesLike: TypeAlias = Frame | ArrayLike


class Tally(NamedTuple):
    """The distinct 0/1 histories of one stratum, a row each, and how many units have each."""

    histories: np.ndarray
    counts: np.ndarray

    def caught_once(self) -> np.ndarray:
        """For each occasion, the number of units that were caught then and at no other time."""
        return (self.counts * (self.histories.sum(axis=1) == 1)) @ self.histories

    def caught_twice(self) -> float:
        return self.counts @ (self.histories.sum(axis=1) == 2)


@dataclass(frozen=True)
class Histories:
    """A tally for each stratum. ``index`` labels the strata, and is None if there are none."""

    occasions: list[Hashable]
    tallies: list[Tally]
    index: pd.Index | None

    @property
    def seen(self) -> np.ndarray:
        return np.array([tally.counts.sum() for tally in self.tallies])

    @property
    def is_fractional(self) -> bool:
        return any((tally.counts % 1).any() for tally in self.tallies)


def read_histories(
    data: HistoriesLike, freq_weights: Column | None, by: DomainsLike, named: list[str]
) -> Histories:
    """``named`` are columns that the caller wants among the occasions."""
    table = read_table(_with_columns(data), "histories")
    freq = frequencies(table, freq_weights)
    strata, index = read_domains(table, by)
    others = [freq_weights, *(by if isinstance(by, list | tuple) else [by])]
    not_occasions = {
        other if isinstance(other, str) else getattr(other, "name", None) for other in others
    }
    occasions = [name for name in table.frame if name not in not_occasions]
    numbered = [name for name in occasions if re.fullmatch(r"y\d+", str(name))]
    if len(numbered) > 1 and not set(named) & (set(occasions) - set(numbered)):
        occasions = numbered
    if not occasions or not len(table):
        raise DataError("histories needs a row per unit seen and a column per occasion.")

    # Columns may be numbered, such as by year, and captures are read by name.
    columns = read_table(table.frame[occasions].rename(columns=str), "histories")
    caught = np.column_stack([captures(columns, str(name)) for name in columns.frame])
    if freq_weights is None:
        warn_of_unused_frequencies(table.frame, occasions)
    warn_of_unused_losses(
        table.frame, "This estimator cannot allow for that; ConditionalLogitCR can."
    )
    seen = caught.any(axis=1)
    if n_never_caught := int(np.count_nonzero(freq[~seen])):
        warn(f"Left out {counted(n_never_caught, 'row')} never caught on any occasion.")
    freq = np.where(seen, freq, 0.0)
    if strata.codes is None:
        return Histories(occasions, [_tally(caught, freq)], None)
    rows = np.split(np.argsort(strata.codes), np.bincount(strata.codes).cumsum()[:-1])
    return Histories(
        occasions, [_tally(caught[in_stratum], freq[in_stratum]) for in_stratum in rows], index
    )


def _with_columns(data: object) -> object:
    """A plain matrix as a frame of y1, y2, ...; anything else as it is."""
    if not isinstance(data, np.ndarray | list | tuple):
        return data
    try:
        is_matrix = np.ndim(data) in (1, 2)
    except ValueError:
        raise DataError("The rows of histories differ in length. Give every occasion.") from None
    frame = unindexed(pd.DataFrame(data if is_matrix else None))
    return frame.rename(columns=lambda t: t if isinstance(t, str) else f"y{t + 1}")


def _tally(caught: np.ndarray, weights: np.ndarray) -> Tally:
    packed = np.ascontiguousarray(np.packbits(caught, axis=1))
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return Tally(caught[first].astype(float), np.bincount(inverse, weights))
