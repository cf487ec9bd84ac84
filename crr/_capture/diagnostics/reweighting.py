"""Domains whose sizes the weights for missing values fail to restore."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError, listing
from crr._base.notes import Note, caution, withheld
from crr._capture.data.study import PartitionData
from crr._data.frames.domains import read_domains

# A domain's weighted count may stray this many SEs from its true one before we say so.
_STRAY = 4.0


_UNEVEN = (
    "The share of rows without {1} in {0} is not what the weights assume, so the domains' "
    "estimates are biased, and one with no complete row is left out. Put the domains' column "
    "in the formula, or merge domains."
)


_SHORT = (
    "The estimate for {0} is below the number of units seen there, because complete rows in other "
    "domains stand for some of its rows without {1}. Imputing them, with crr.pool, keeps each "
    "unit in its domain."
)


def uneven_domains(partition: PartitionData, by: Any, sizes: pd.Series | None) -> list[Note]:
    """Domains that are known for the incomplete rows too, and that the weights fail to restore.

    ``sizes`` holds the estimates of their sizes, if those were asked for.
    """
    notes = []
    for stage in partition.reweighting:
        try:
            with withheld():
                domains, labels = read_domains(stage.table, by, partition.occasions)
        except DataError:
            continue  # The domains have gaps of their own, so there is nothing to compare with.
        if labels is None:
            continue
        calibration = stage.calibration
        freq, weights = np.array(calibration.freq), calibration.weights
        units, restored = domains.sum(freq), domains.sum(freq * weights)
        typical = units * calibration.excess.sum() / units.sum()
        variance = np.maximum(domains.sum(calibration.excess), typical)
        off = (restored == 0) | ((units - restored) ** 2 > _STRAY**2 * variance)
        if off.any():
            notes.append(_about(_UNEVEN, labels[off], stage.lacking))
        if sizes is not None:
            short = ~off & (sizes.reindex(labels).to_numpy() < (1 - 1e-9) * units)
            notes += [_about(_SHORT, labels[short], stage.lacking)] if short.any() else []
    return notes


def _about(text: str, labels: pd.Index, lacking: str) -> Note:
    return caution(
        text.format(f"domain {listing(labels)}", lacking),
        "missing",
        text.format("some domains", lacking),
    )
