"""The function g of a catch-effort curve on one occasion: its values, slopes and checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from crr._base.arguments import check_choice
from crr._base.errors import DataError, counted

Form = Callable[[float], float]
_NAMED: dict[str, Form] = {"log": math.log, "linear": float}
_CHECKED_UP_TO = 1000  # times the baseline cost


def functions(form: str | Form | Sequence[Form], n_occasions: int) -> list[Form]:
    """A function of cost for each occasion."""
    if isinstance(form, str):
        check_choice("form", form, _NAMED)
        return [_NAMED[form]] * n_occasions
    if callable(form):
        return [form] * n_occasions
    if not isinstance(form, list | tuple) or not all(map(callable, form)):
        raise DataError(
            "form must be 'log', 'linear', a function of cost, or a list with a function for "
            "each occasion."
        )
    if len(form) != n_occasions:
        raise DataError(
            f"form has {counted(len(form), 'function')}, but needs one for each occasion: "
            f"{n_occasions}."
        )
    return list(form)


def value(function: Form, cost: float) -> float:
    if function in (math.log, float):
        return function(cost)
    try:
        with np.errstate(all="ignore"):
            result = float(function(float(cost)))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise DataError(_undefined(cost)) from error
    if not math.isfinite(result):
        raise DataError(_undefined(cost))
    return result


def slope(function: Form, cost: float, baseline: float, low: float, high: float) -> float:
    if function is math.log:
        return 1 / cost
    if function is float:
        return 1.0
    step = 1e-5 * cost + 1e-9 * baseline
    left, right = max(cost - step, low), min(cost + step, high)
    if right <= left:
        return 0.0
    return _rises(function, np.array([left, right]))[0] / (right - left)


def check_increasing(function: Form, baseline: float, low: float, high: float) -> None:
    """A curve may level off in floating point, but must rise through the baseline."""
    costs = baseline * np.geomspace(1 / _CHECKED_UP_TO, _CHECKED_UP_TO, 401)
    _rises(function, np.clip(np.r_[low, costs], low, high))
    near = np.clip(baseline * np.array([0.99, 1.01]), low, high)
    if near[0] < near[1] and _rises(function, near)[0] <= 0:
        raise DataError(_not_increasing(*near))


def _rises(function: Form, costs: np.ndarray) -> np.ndarray:
    values = np.array([value(function, cost) for cost in costs])
    rises = np.diff(values)
    falls = np.flatnonzero(rises < -1e-12 * (1 + np.abs(values[1:])))
    if falls.size:
        raise DataError(_not_increasing(*costs[falls[0] : falls[0] + 2]))
    return rises


def _not_increasing(left: float, right: float) -> str:
    return (
        f"A function in form is not increasing between the costs {left:.6g} and {right:.6g}. "
        "Correct it, or keep to where it rises with min_cost and max_cost."
    )


def _undefined(cost: float) -> str:
    return (
        f"A function in form gives no finite number at the cost {cost:.6g}. It must take one "
        "cost and return one number; min_cost and max_cost keep to where it does."
    )
