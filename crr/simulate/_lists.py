"""Lists that depend on each other, as in a log-linear model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import positive_numbers
from crr._base.errors import DataError
from crr._likelihoods.log_linear import MOST_LISTS

_CELLS = 1_000_000


def dependent_lists(
    p: np.ndarray, odds_ratios: Any, units: pd.DataFrame, rng: np.random.Generator
) -> np.ndarray:
    """A history's chance is that under independence times its odds ratios, rescaled."""
    n, count = p.shape
    if not isinstance(odds_ratios, Mapping):
        raise DataError("odds_ratios must map lists to their odds ratio, as in {'y1:y2': 3}.")
    if count > MOST_LISTS:
        raise DataError(f"odds_ratios takes at most {MOST_LISTS} lists, and probs has {count}.")
    histories = (np.arange(2**count)[:, None] >> np.arange(count)) & 1 == 1
    places, terms = {f"y{t + 1}": t for t in range(count)}, []
    for name, given in odds_ratios.items():
        lists = {each.strip() for each in str(name).split(":")}
        if len(lists) < 2 or not lists <= set(places):
            raise DataError(f"{name!r} in odds_ratios must join some of y1 to y{count}: 'y1:y2'.")
        role = f"odds_ratios[{name!r}]"
        ratio = positive_numbers(role, given(units) if callable(given) else given)
        if ratio.shape not in ((), (n,)):
            raise DataError(f"{role} must be one number, or one for each of the {n:,} units.")
        on_all = histories[:, [places[each] for each in lists]].all(axis=1)
        terms.append((on_all, np.broadcast_to(ratio, n)))
    drawn, size = [], _CELLS // len(histories)
    for at in (slice(start, start + size) for start in range(0, n, size)):
        chances = np.ones((len(p[at]), len(histories)))
        for t in range(count):
            chances *= np.where(histories[:, t], p[at, t, None], 1 - p[at, t, None])
        for on_all, ratio in terms:
            chances[:, on_all] *= ratio[at, None]
        ends = chances.cumsum(axis=1)
        drawn.append((ends > rng.random((len(ends), 1)) * ends[:, -1:]).argmax(axis=1))
    return histories[np.concatenate(drawn)]
