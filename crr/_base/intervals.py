"""Confidence limits from a value and its standard error."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

Limits = tuple[np.ndarray, np.ndarray]
NAMES = {"lognormal": "log-normal", "rounded": "rounded log-normal", "wald": "Wald"}
# With more units unseen, the log-normal interval covers about 94% or more as it is.
_FEW_UNSEEN = 25


def critical_value(alpha: float, df: Any = np.inf) -> Any:
    """A float, or an array if ``df`` is one."""
    level = 1 - alpha / 2
    values = np.where(np.isinf(df), special.ndtri(level), special.stdtrit(df, level))
    return values if np.ndim(df) else float(values)


def wald(value: np.ndarray, se: np.ndarray, critical: float) -> Limits:
    return value - critical * se, value + critical * se


def lognormal(value: np.ndarray, se: np.ndarray, observed: np.ndarray, critical: float) -> Limits:
    """Chao's interval, which takes the unseen part of the total to be log-normal."""
    unseen = value - observed
    positive = unseen > 0
    unseen = np.where(positive, unseen, 1.0)
    spread = np.exp(critical * np.sqrt(2 * np.log(np.hypot(1.0, se / unseen))))
    # With nothing estimated unseen there is no logarithm: keep the upper half of Wald's.
    lower = np.where(positive, observed + unseen / spread, np.minimum(value, observed))
    upper = np.where(
        positive, observed + unseen * spread, np.maximum(observed, value + critical * se)
    )
    return lower, upper


def logit(value: np.ndarray, se: np.ndarray, critical: float) -> Limits:
    """Wald's interval for the logit of a proportion, which keeps it within 0 and 1."""
    inside = (value > 0) & (value < 1)
    p = np.where(inside, value, 0.5)
    lower, upper = special.expit(wald(special.logit(p), se / (p * (1 - p)), critical))
    return np.where(inside, lower, value + 0 * se), np.where(inside, upper, value + 0 * se)


def are_few(units: np.ndarray) -> np.ndarray:
    """Where it matters that the number of unseen units is whole, and can be 0."""
    return (units > 1e-6) & (units < _FEW_UNSEEN)


def rounded_down(
    lower: np.ndarray, value: np.ndarray, observed: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Lower limits that add to what was observed a whole number of average unseen units."""
    few = are_few(units) & (value > observed)
    each = np.where(few, value - observed, 1.0) / np.where(few, units, 1.0)
    # A count's limit must be whole exactly, or it could exclude a truth that equals it.
    each[np.abs(each - 1) < 1e-6] = 1.0
    return np.where(few, observed + each * np.floor((lower - observed) / each), lower)
