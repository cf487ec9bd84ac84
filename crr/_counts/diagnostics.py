"""The notes that the estimators from counts put on their results."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from crr._base.errors import quoted
from crr._base.notes import Kind, Note, caution
from crr._counts.counts import Counts, in_strata
from crr._counts.histories import Histories, Tally

CLASSES_MUST_DIFFER = (
    "Within each set of occasions, the classes must differ in the pattern of their capture "
    "probabilities, not merely in level. Try fewer classes or another split."
)
_FRACTIONAL = Note(
    "Some counts are not whole numbers. The variance takes them as counts of units, and is wrong "
    "for sums of survey weights.",
    "weights",
)


def two_list_notes(counts: Counts) -> list[Note]:
    """The notes on empty cells and fractional counts, for any estimator from two lists."""
    notes = _cautions(
        (counts.m == 0) & (counts.seen > 0),
        counts.index,
        "No unit is on both lists{}, so the counts put no upper bound on the population. A finite "
        "estimate and its interval may be far too low.",
        "unbounded",
    )
    notes += _cautions(
        (counts.m > 0) & (counts.u1 * counts.u2 == 0),
        counts.index,
        "One list lies wholly inside the other{}, so the estimate is the number seen, and its "
        "standard error understates the doubt.",
        "boundary",
    )
    return notes + [_FRACTIONAL] * counts.is_fractional


def nour_notes(counts: Counts, unmet: np.ndarray) -> list[Note]:
    """``unmet`` marks the strata in which no population size meets Nour's assumptions."""
    notes = [
        Note(
            "The interval is for this estimator's own mean, not for the population size. It is too "
            "narrow if the population is much larger than the estimate.",
            "interval",
        )
    ]
    if unmet.any():
        notes.append(
            Note(
                f"No population size meets Nour's assumptions{in_strata(unmet, counts.index)}, so "
                "they do not make this a bound. See crr.theory.nour_assumptions.",
                "misfit",
            )
        )
    return notes + two_list_notes(counts)


def chao_notes(data: Histories, f2: np.ndarray) -> list[Note]:
    """``f2`` is the number of units caught twice in each stratum."""
    notes = [
        Note(
            "This estimates a lower bound, and the interval is for that bound: the population may "
            "lie above its upper limit. It assumes that capture does not change a unit's chances.",
            "interval",
        )
    ]
    notes += _cautions(
        f2 == 0,
        data.index,
        "No unit was caught exactly twice{}, so the bound is only a rough guide: it puts "
        "f1 (f1 - 1) in place of f1 squared over f2.",
        "identifiability",
    )
    notes += _cautions(
        np.array([_occasions_differ(tally) for tally in data.tallies]),
        data.index,
        "The occasions differ greatly in their catch{}, which raises this figure, so it need not "
        "be a lower bound. Fit a model with occasion.",
        "misfit",
    )
    return notes + [_FRACTIONAL] * data.is_fractional


def _occasions_differ(tally: Tally) -> bool:
    """Whether Chao's bound on the unseen is over a tenth above its form for unequal occasions.

    That form counts the pairs of single captures that fall on different occasions.
    """
    f1_by_occasion = tally.caught_once()
    n_occasions = len(f1_by_occasion)
    f1 = f1_by_occasion.sum()
    pairs = f1**2 - f1_by_occasion @ f1_by_occasion
    pairs_if_equal = f1 * (f1 - 1) * (n_occasions - 1) / n_occasions
    return f1 >= 20 and pairs_if_equal > 1.1 * pairs


def takahasi_notes(
    data: Histories,
    value: np.ndarray,
    variance: np.ndarray,
    nearly_singular: np.ndarray,
    splits: Sequence[tuple[tuple[Hashable, ...], ...]],
) -> list[Note]:
    """The arguments after ``data`` have an entry for each stratum."""
    notes = []
    if len(set(splits)) == 1:
        notes.append(Note(f"Occasions {quoted(splits[0][0])} against {quoted(splits[0][1])}."))
    notes += _cautions(
        nearly_singular,
        data.index,
        "The matrix of joint captures cannot be told from a singular one{}, so the estimate and "
        f"its standard error may be far off. {CLASSES_MUST_DIFFER}",
        "identifiability",
    )
    notes += _cautions(
        value < data.seen * (1 - 1e-9),
        data.index,
        "The estimate is below the number seen{}. The population is at least that number.",
        "misfit",
    )
    notes += _cautions(
        variance <= 0,
        data.index,
        "The estimated variance is not positive{}: there is no standard error.",
        "interval",
    )
    return notes + [_FRACTIONAL] * data.is_fractional


def _cautions(applies: np.ndarray, index: pd.Index | None, text: str, kind: Kind) -> list[Note]:
    """A warning that names, at the {} of ``text``, the strata to which it applies; or none."""
    return [caution(text.format(in_strata(applies, index)), kind)] if applies.any() else []
