"""Domains, denominators and designs that leave an estimate without a value or an SE."""

from __future__ import annotations

import numpy as np

from crr._base.errors import DataError, NotIdentifiedError, listing
from crr._base.notes import Note, caution
from crr._capture.method.sampling_variance import Variance
from crr._capture.method.totals import Totals


def domain_notes(totals: Totals, variance: Variance) -> list[Note]:
    """Why a domain has no SE, or no units."""
    index, alone, occupied = (
        totals.variable.index,
        variance.clusters.alone,
        variance.clusters.occupied,
    )

    def name(which: np.ndarray) -> str:
        return "The estimate" if index is None else f"Domain {listing(index[which])}"

    notes = []
    if alone.any():
        text = (
            f"{name(alone)} rests on one sampled plot, which cannot show the variance between "
            "plots, so it has no SE. Use a domain that spans more plots."
        )
        notes.append(caution(text, "domain"))
    if occupied is None:
        return notes
    if (lonely := np.isnan(variance.total.diagonal()) & np.isfinite(totals.value) & ~alone).any():
        text = (
            f"{name(lonely)} has no SE: its strata have one sampled plot each, and no others to "
            "learn from. Merge domains, or use lonely='adjust'."
        )
        notes.append(caution(text, "domain"))
    if (empty := occupied.T @ np.ones(occupied.shape[0]) == 0).any():
        text = (
            f"{name(empty)} was searched, and no unit was seen. Its estimate and SE of 0 do not "
            "show that it holds none."
        )
        notes.append(Note(text, "domain"))
    return notes


def check_denominator(totals: Totals) -> None:
    if totals.denominator is not None and (zero := totals.denominator == 0).any():
        index = totals.variable.index
        where = "" if index is None else f" in domain {listing(index[zero])}"
        raise DataError(
            f"The denominator's total is 0{where}, so there is no ratio. Merge domains."
        )


def check_not_negative(totals: Totals, variance: Variance) -> None:
    if variance.capture is None or not variance.clusters.design.has_variance:
        return
    bounded = np.isfinite(totals.value)
    rounding = 1e-9 * (variance.capture.diagonal() + np.where(bounded, totals.value, 0.0) ** 2)
    if (variance.total.diagonal() < -rounding)[bounded].any():
        raise NotIdentifiedError(
            "The design's variance came out negative, as the Yates-Grundy formula can when a joint "
            "probability exceeds the product of the two marginal ones. Leave out joint_probs."
        )
