"""A total under each of several values of the interaction that no data can show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from crr._base.covariance import Covariance
from crr._base.errors import UnavailableError
from crr._base.estimate import Estimate
from crr._base.notes import Note


class Alternatives(Estimate):
    """Estimates of one total from the same units, so they neither add up nor are independent."""

    def cov(self) -> NoReturn:
        """Not available: the rows are alternatives."""
        raise UnavailableError(
            "The rows are one total under different assumptions, so they have no sum, contrast "
            "or covariance. Quote each with its own interval."
        )

    def _combine(self, weights: np.ndarray, label: str) -> NoReturn:
        self.cov()


def side_by_side(ratios: np.ndarray, estimates: Sequence[Estimate]) -> Estimate:
    first = estimates[0]

    values = np.concatenate([estimate._value for estimate in estimates])
    notes = [_direction(ratios, values)]
    for note in dict.fromkeys(note for estimate in estimates for note in estimate._notes):
        at = [f"{r:g}" for r, e in zip(ratios, estimates, strict=True) if note in e._notes]
        if len(at) == len(ratios):
            notes.append(note)
        elif note.warns:
            notes.append(Note(f"At odds ratio {', '.join(at)}: {note}", note.kind, warns=True))
    return Alternatives(
        values,
        Covariance.independent(np.concatenate([estimate._variance for estimate in estimates])),
        label=f"{first._label}, by the odds ratio assumed",
        index=pd.Index(ratios, name="odds_ratio"),
        observed=np.concatenate([estimate._observed for estimate in estimates]),
        parts={
            name: Covariance.independent(
                np.concatenate([estimate._parts[name].diagonal() for estimate in estimates])
            )
            for name in first._parts
        },
        at_least_observed=first._at_least_observed,
        unseen_units=np.concatenate([estimate._unseen_units for estimate in estimates]),
        interval=first._interval,
        df=first.df,
        notes=notes,
        additive=False,
    )


def _direction(ratios: np.ndarray, values: np.ndarray) -> Note:
    # Read from the fits: only in a saturated model does it follow from the number of lists.
    steps = np.diff(values[np.argsort(ratios)])
    text = "The odds ratio is the interaction of all the lists: an assumption, not an estimate."
    if len(steps) and ((steps > 0).all() or (steps < 0).all()):
        text += f" Here a larger one {'raises' if steps[0] > 0 else 'lowers'} the total unseen."
    return Note(text)
