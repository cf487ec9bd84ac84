"""Lists that depend on each other, as in a log-linear model."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import positive_numbers
from crr._base.errors import DataError
from crr._likelihoods.log_linear import MOST_LISTS

# An odds ratio, one for each unit, or a function of the frame of units that gives either.
OddsRatio = ArrayLike | Callable[[pd.DataFrame], ArrayLike]
_CELLS_PER_BLOCK = 1_000_000


def dependent_lists(
    p: np.ndarray,
    odds_ratios: Mapping[str, OddsRatio],
    units: pd.DataFrame,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw histories, with chances proportional to the independent ones times the odds ratios."""
    n, n_lists = p.shape
    if not isinstance(odds_ratios, Mapping):
        raise DataError("odds_ratios must map lists to their odds ratio, as in {'y1:y2': 3}.")
    if n_lists > MOST_LISTS:
        raise DataError(f"odds_ratios takes at most {MOST_LISTS} lists, and probs has {n_lists}.")
    histories = (np.arange(2**n_lists)[:, None] >> np.arange(n_lists)) & 1 == 1
    position_of, interactions = {f"y{t + 1}": t for t in range(n_lists)}, []
    for name, spec in odds_ratios.items():
        lists = {part.strip() for part in str(name).split(":")}
        if len(lists) < 2 or not lists <= set(position_of):
            raise DataError(f"{name!r} in odds_ratios must join some of y1 to y{n_lists}: 'y1:y2'.")
        role = f"odds_ratios[{name!r}]"
        ratio = positive_numbers(role, spec(units) if callable(spec) else spec)
        if ratio.shape not in ((), (n,)):
            raise DataError(f"{role} must be one number, or one for each of the {n:,} units.")
        on_all = histories[:, [position_of[list_name] for list_name in lists]].all(axis=1)
        interactions.append((on_all, np.broadcast_to(ratio, n)))
    drawn, block_size = [], _CELLS_PER_BLOCK // len(histories)
    for block in (slice(start, start + block_size) for start in range(0, n, block_size)):
        chances = np.ones((len(p[block]), len(histories)))
        for t in range(n_lists):
            chances *= np.where(histories[:, t], p[block, t, None], 1 - p[block, t, None])
        for on_all, ratio in interactions:
            chances[:, on_all] *= ratio[block, None]
        cumulative = chances.cumsum(axis=1)
        cutoffs = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
        drawn.append((cumulative > cutoffs).argmax(axis=1))
    return histories[np.concatenate(drawn)]
