"""Check a planner's arguments, and align those that have labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import POSITIVE, number
from crr._base.errors import DataError, listing

# Numbers in order, or a Series, frame or dict of them by stratum or occasion.
Labelled: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]


def labels_of(*values: object) -> pd.Index | None:
    """The labels of the first value that has any."""
    for value in values:
        if isinstance(value, Mapping):
            return pd.Index(list(value))
        if isinstance(value, pd.Series | pd.DataFrame):
            return value.index
    return None


def aligned(name: str, value: Labelled, labels: pd.Index | None) -> ArrayLike:
    """A labelled value in the order of the labels; any other value as it is."""
    if isinstance(value, Mapping):
        table = pd.DataFrame(list(value.values()), index=pd.Index(list(value)))
        value = table[0] if table.shape[1] == 1 else table
    if labels is None or not isinstance(value, pd.Series | pd.DataFrame):
        return value
    if value.index.equals(labels):
        return value
    if value.index.has_duplicates or labels.has_duplicates or set(value.index) != set(labels):
        raise DataError(
            f"{name} is labelled {listing(value.index)}, where {listing(labels)} are needed, "
            "once each. Use the same labels, or a plain list in that order."
        )
    return value.reindex(labels)


def occasion_labels(
    arguments: Mapping[str, object], known: pd.Index | None = None
) -> pd.Index | None:
    """Occasions are read in order, so values that label them must all agree on that order."""
    for name, value in arguments.items():
        labels = value.axes[-1] if isinstance(value, pd.Series | pd.DataFrame) else value
        if not isinstance(labels, pd.Index) or isinstance(labels, pd.RangeIndex):
            continue
        if known is not None and set(labels) == set(known) and list(labels) != list(known):
            raise DataError(
                f"{name} has the occasions in the order {listing(labels)}, but they were given "
                f"as {listing(known)} before. Use one order throughout."
            )
        known = labels
    return known


def goal(budget: float | None, target_se: float | None) -> tuple[float | None, float | None]:
    if (budget is None) == (target_se is None):
        raise DataError(
            "Give exactly one of budget (for the least standard error it can buy) and target_se "
            "(for the least budget that reaches it)."
        )
    if target_se is None:
        return number("budget", budget, POSITIVE), None
    return None, number("target_se", target_se, POSITIVE)
