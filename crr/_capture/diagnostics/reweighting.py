"""What reweighting for missing values means for an estimate and its domains."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.arguments import Columns
from crr._base.errors import DataError, listing
from crr._base.notes import Note, caution, withheld
from crr._capture.data.study import PartitionData, Study
from crr._capture.method.totals import Totals
from crr._data.frames.domains import read_domains

# A domain's weighted count may be this many SEs from its true one without a warning.
_MOST_SES = 4.0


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


_COMPLETE_ONLY = Note("The figure observed is for the complete rows only.", "missing")


def reweighting_notes(study: Study, totals: Totals) -> list[Note]:
    """On the weights for a missing z, and on the domains."""
    variable, estimand = totals.variable, totals.variable.estimand
    if not variable.calibrations:
        return []
    for_z = variable.calibrations[len(study.partitions.pieces[0].reweighting) :]
    notes = [note for calibration in for_z for note in calibration.notes()]
    if estimand.by is not None or not estimand.is_size:
        notes.append(_COMPLETE_ONLY)
    is_comparable = estimand.is_size and not study.data_counts.weighted_down
    sizes = pd.Series(totals.value, variable.index) if is_comparable else None
    return notes + _uneven_domains(variable.rows.pieces[0].partition, estimand.by, sizes)


def _uneven_domains(
    partition: PartitionData, by: Columns | None, sizes: pd.Series | None
) -> list[Note]:
    """Domains that are known for the incomplete rows too, and that the weights fail to restore.

    ``sizes`` holds the estimates of their sizes, if those were asked for.
    """
    notes = []
    for reweighting in partition.reweighting:
        try:
            with withheld():
                domains, labels = read_domains(reweighting.table, by, partition.occasions)
        except DataError:
            continue  # The domains are missing in some rows, so there is no true count.
        if labels is None:
            continue
        calibration = reweighting.calibration
        freq, weights = np.array(calibration.freq), calibration.weights
        units, restored = domains.sum(freq), domains.sum(freq * weights)
        typical = units * calibration.excess.sum() / units.sum()
        variance = np.maximum(domains.sum(calibration.excess), typical)
        uneven = (restored == 0) | ((units - restored) ** 2 > _MOST_SES**2 * variance)
        if uneven.any():
            notes.append(_about(_UNEVEN, labels[uneven], reweighting.lacking))
        if sizes is not None:
            short = ~uneven & (sizes.reindex(labels).to_numpy() < (1 - 1e-9) * units)
            notes += [_about(_SHORT, labels[short], reweighting.lacking)] if short.any() else []
    return notes


def _about(text: str, labels: pd.Index, lacking: str) -> Note:
    return caution(
        text.format(f"domain {listing(labels)}", lacking),
        "missing",
        text.format("some domains", lacking),
    )
