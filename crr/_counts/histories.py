"""Capture histories without covariates, tallied by stratum."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError, counted
from crr._base.notes import warn
from crr._data.frames.columns import captures, frequencies
from crr._data.frames.domains import read_domains
from crr._data.frames.table import read_table, unindexed
from crr._data.readers.unused import warn_of_unused_frequencies, warn_of_unused_losses


@dataclass(frozen=True)
class Histories:
    """For each stratum, the distinct histories and how many units have each."""

    occasions: list[Any]
    tallies: list[tuple[np.ndarray, np.ndarray]]
    index: pd.Index | None


def read_histories(data: Any, freq_weights: Any, by: Any, named: list[str]) -> Histories:
    """``named`` are columns that the caller wants among the occasions."""
    table = read_table(_with_columns(data), "histories")
    freq = frequencies(table, freq_weights)
    strata, index = read_domains(table, by)
    others = [freq_weights, *(by if isinstance(by, list | tuple) else [by])]
    taken = {other if isinstance(other, str) else getattr(other, "name", None) for other in others}
    occasions = [name for name in table.frame if name not in taken]
    numbered = [name for name in occasions if re.fullmatch(r"y\d+", str(name))]
    if len(numbered) > 1 and not set(named) & (set(occasions) - set(numbered)):
        occasions = numbered
    if not occasions or not len(table):
        raise DataError("histories needs a row per unit seen and a column per occasion.")

    # Columns may be numbered, such as by year, and captures are read by name.
    columns = read_table(table.frame[occasions].rename(columns=str), "histories")
    caught = np.column_stack([captures(columns, name) for name in columns.frame])
    if freq_weights is None:
        warn_of_unused_frequencies(table.frame, occasions)
    warn_of_unused_losses(
        table.frame, "This estimator cannot allow for that; ConditionalLogitCR can."
    )
    seen = caught.any(axis=1)
    if never := int(np.count_nonzero(freq[~seen])):
        warn(f"Left out {counted(never, 'row')} never caught on any occasion.")
    freq = np.where(seen, freq, 0.0)
    if strata.codes is None:
        return Histories(occasions, [_tally(caught, freq)], None)
    rows = np.split(np.argsort(strata.codes), np.bincount(strata.codes).cumsum()[:-1])
    return Histories(occasions, [_tally(caught[each], freq[each]) for each in rows], index)


def _with_columns(data: Any) -> Any:
    """A plain matrix as a frame of y1, y2, ...; anything else as it is."""
    if not isinstance(data, np.ndarray | list | tuple):
        return data
    try:
        is_matrix = np.ndim(data) in (1, 2)
    except ValueError:
        raise DataError("The rows of histories differ in length. Give every occasion.") from None
    frame = unindexed(pd.DataFrame(data if is_matrix else None))
    return frame.rename(columns=lambda t: t if isinstance(t, str) else f"y{t + 1}")


def _tally(caught: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    packed = np.ascontiguousarray(np.packbits(caught, axis=1))
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return caught[first].astype(float), np.bincount(inverse, weights)
