"""Confidence limits from a value and its standard error."""

from __future__ import annotations

from typing import overload

import numpy as np
from scipy import special

Limits = tuple[np.ndarray, np.ndarray]
Critical = float | np.ndarray  # one critical value, or one for each domain
NAMES = {"lognormal": "log-normal", "rounded": "rounded log-normal", "wald": "Wald"}
# With more units unseen, the log-normal interval covers about 94% or more as it is.
_FEW_UNSEEN = 25


@overload
def critical_value(alpha: float, df: float = ...) -> float: ...
@overload
def critical_value(alpha: float, df: np.ndarray) -> np.ndarray: ...
def critical_value(alpha: float, df: float | np.ndarray = np.inf) -> float | np.ndarray:
    """The 1 - alpha/2 quantile of Student's t, or of the normal where ``df`` is infinite."""
    level = 1 - alpha / 2
    values = np.where(np.isinf(df), special.ndtri(level), special.stdtrit(df, level))
    return values if np.ndim(df) else float(values)


def wald(value: np.ndarray, se: np.ndarray, critical: Critical) -> Limits:
    return value - critical * se, value + critical * se


def lognormal(
    value: np.ndarray, se: np.ndarray, observed: np.ndarray, critical: Critical
) -> Limits:
    """Chao's interval, which takes the unseen part of the total to be log-normal.

    The limits are observed + unseen / C and observed + unseen * C, where
    C = exp(critical * sqrt(log(1 + se^2 / unseen^2))).
    """
    unseen = value - observed
    positive = unseen > 0
    unseen = np.where(positive, unseen, 1.0)
    C = np.exp(critical * np.sqrt(2 * np.log(np.hypot(1.0, se / unseen))))
    # With nothing estimated unseen there is no logarithm: keep the upper half of Wald's.
    lower = np.where(positive, observed + unseen / C, np.minimum(value, observed))
    upper = np.where(positive, observed + unseen * C, np.maximum(observed, value + critical * se))
    return lower, upper


def logit(value: np.ndarray, se: np.ndarray, critical: Critical) -> Limits:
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
    per_unit = np.where(few, value - observed, 1.0) / np.where(few, units, 1.0)
    # A count's limit must be whole exactly, or it could exclude a truth that equals it.
    per_unit[np.abs(per_unit - 1) < 1e-6] = 1.0
    return np.where(few, observed + per_unit * np.floor((lower - observed) / per_unit), lower)
