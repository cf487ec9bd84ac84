"""Chao's lower bound on the size of a population whose units differ in catchability."""

from __future__ import annotations

from typing import Any

import numpy as np

from crr._base.arguments import Column, Columns
from crr._base.covariance import Covariance
from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._counts.counts import FRACTIONAL, where
from crr._counts.histories import read_histories

_BOUND = Note(
    "This estimates a lower bound, and the interval is for that bound: the population may lie "
    "above its upper limit. It assumes that capture does not change a unit's chances."
)


def chao(
    histories: Any, *, freq_weights: Column | None = None, by: Columns | None = None
) -> Estimate:
    """Chao's lower bound on the population size, whatever the shape of the heterogeneity.

    With f1 units caught once and f2 twice on T occasions, at least (T - 1)/T f1²/(2 f2) are
    estimated to be unseen. The occasions should be about equally effective: where they differ
    greatly, as lists often do, the figure can exceed the population.

    Parameters
    ----------
    histories : DataFrame or array_like
        A row per unit seen and a 0/1 column per occasion. In a frame with columns ``y1``, ``y2``,
        ..., those are the occasions; otherwise all columns are, except ``freq_weights`` and ``by``.
    freq_weights : str, Series or array_like, optional
        How many units each row stands for.
    by : str, list of str, Series or array_like, optional
        Strata, each estimated on its own.

    Returns
    -------
    Estimate

    Warns
    -----
    CRRWarning
        If no unit was caught exactly twice, when f1 (f1 - 1) stands in for f1²/f2; or if the
        occasions differ enough to raise the figure by over a tenth of the unseen.

    See Also
    --------
    RandomEffectCR, LatentClassCR : Estimates of abundance that assume a shape.

    References
    ----------
    Chao, A. (1987). Estimating the population size for capture-recapture data with unequal
    catchability. *Biometrics* 43, 783-791.

    Examples
    --------
    >>> import crr
    >>> round(crr.chao(crr.datasets.deer_mice()).value, 1)
    43.6
    """
    data = read_histories(histories, freq_weights, by, [])
    occasions = len(data.occasions)
    if occasions < 2:
        raise DataError("One occasion cannot say who was missed. Give histories at least two.")
    seen, once, twice, uneven = np.array([_count(*tally) for tally in data.tallies]).T
    share = (occasions - 1) / occasions
    none, divisor = twice == 0, np.where(twice > 0, twice, 1.0)
    unseen = share * once * np.maximum(once - none, 0) / (2 * divisor)
    variance = unseen + unseen**2 * (4 / np.where(once > 0, once, 1.0) + 1 / divisor)
    notes = [_BOUND]
    if none.any():
        notes.append(
            caution(
                f"No unit was caught exactly twice{where(none, data.index)}, so the bound is only "
                "a rough guide: it puts f1 (f1 - 1) in place of f1 squared over f2."
            )
        )
    if uneven.any():
        notes.append(
            caution(
                f"The occasions differ greatly in their catch{where(uneven > 0, data.index)}, "
                "which raises this figure, so it need not be a lower bound. Fit a model with "
                "occasion."
            )
        )
    if any((counts % 1).any() for _, counts in data.tallies):
        notes.append(FRACTIONAL)
    return Estimate(
        seen + unseen,
        Covariance.independent(variance),
        label="Chao's lower bound",
        index=data.index,
        observed=seen,
        at_least_observed=True,
        interval="lognormal",
        notes=notes,
    )._announced()


def _count(caught: np.ndarray, counts: np.ndarray) -> tuple[float, float, float, bool]:
    """The units seen, seen once and seen twice; and whether unequal occasions matter."""
    times, occasions = caught.sum(axis=1), caught.shape[1]
    singles = (counts * (times == 1)) @ caught
    once = singles.sum()
    # Pairs of single captures on different occasions give the bound for unequal occasions.
    pairs, if_equal = once**2 - singles @ singles, once * (once - 1) * (occasions - 1) / occasions
    uneven = once >= 20 and if_equal > 1.1 * pairs
    return counts.sum(), once, counts @ (times == 2), uneven
