"""The logistic catch-effort model. Equations are Alho's (1994).

On each occasion, spending ``cost`` on a plot moves every unit's log odds of capture by one shift:

    logit p(cost) = logit p(baseline_cost) + shift               (5.1)
    shift         = kappa (g(cost) - g(baseline_cost))

The form "linear" has g(cost) = cost, which is (5.2), and "log" has g(cost) = log(cost), (5.3).
From experiments, kappa is the weighted least-squares slope of logit p on g(cost), with the
weights (p (1 - p) / se)^2.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from crr._base.arguments import NOT_NEGATIVE, POSITIVE, PROBABILITY, numbers, one_each
from crr._base.errors import DataError, counted
from crr._planning import forms
from crr._planning.checks import occasion_labels

# Costs are positive, so "spend nothing" is this share of the baseline cost.
NOTHING = 1e-9


class CatchEffort:
    """How capture probabilities respond to the money spent on a plot.

    Spending ``c`` in place of the baseline cost ``c0`` on an occasion adds
    ``kappa * (g(c) - g(c0))`` to every unit's log odds of capture on that occasion
    (Alho 1994, section 5).

    Parameters
    ----------
    kappa : float or array_like
        The response on each occasion, or one that all share. With your own functions it
        multiplies them, and may be left out.
    baseline_cost : float or array_like
        The cost per plot, on each occasion, at which the capture probabilities are known.
    form : {"log", "linear"}, callable or list of callables
        The function ``g``. Your own takes one cost, returns one number and must increase.
    min_cost, max_cost : float or array_like, optional
        The costs per plot, on each occasion, between which plans must stay.

    Attributes
    ----------
    kappa, baseline_cost, min_cost, max_cost : ndarray
        A value per occasion; a single value if every argument was a bare number.
    kappa_se : ndarray
        The standard error of `kappa` from :meth:`fit`; otherwise NaN.

    See Also
    --------
    plan_survey : Split a budget between plots and effort.

    References
    ----------
    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Examples
    --------
    >>> import crr
    >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
    >>> effort.probabilities([0.5, 0.4], costs=[90, 30]).round(3)
    array([0.619, 0.346])
    """

    def __init__(
        self,
        kappa: ArrayLike | None = None,
        baseline_cost: ArrayLike | None = None,
        form: str | forms.Form | Sequence[forms.Form] = "log",
        *,
        min_cost: ArrayLike = 0,
        max_cost: ArrayLike | None = None,
    ) -> None:
        if baseline_cost is None or (kappa is None and isinstance(form, str)):
            raise DataError(
                "CatchEffort needs kappa and baseline_cost. CatchEffort.fit estimates kappa."
            )
        limits = {"baseline_cost": baseline_cost, "min_cost": min_cost, "max_cost": max_cost}
        self._labels = occasion_labels({"kappa": kappa} | limits)
        checked = {
            "kappa": numbers("kappa", 1 if kappa is None else kappa, POSITIVE),
            "baseline_cost": numbers("baseline_cost", baseline_cost, POSITIVE),
            "min_cost": numbers("min_cost", min_cost, NOT_NEGATIVE),
            "max_cost": (
                np.array(np.inf) if max_cost is None else numbers("max_cost", max_cost, POSITIVE)
            ),
        }
        sizes = [len(array) for array in checked.values() if array.ndim]
        sizes += [len(form)] if isinstance(form, list | tuple) and form else []
        size = sizes[0] if sizes else 1
        self._any_number_of_occasions = not sizes
        self._one_kappa = checked["kappa"].ndim == 0
        self.kappa, self.baseline_cost, self.min_cost, self.max_cost = (
            one_each(name, array, size, "occasion") for name, array in checked.items()
        )
        self.kappa_se = np.full(size, np.nan)
        self.form = form
        self._functions = forms.functions(form, size)
        if (self._least > self.max_cost).any():
            raise DataError("min_cost must not be above max_cost.")
        if not isinstance(form, str):
            for curve in self._curves():
                forms.check_increasing(*curve)

    @classmethod
    def fit(
        cls,
        costs: ArrayLike,
        probs: ArrayLike,
        se: ArrayLike | None = None,
        *,
        baseline_cost: ArrayLike | None = None,
        form: str | forms.Form | Sequence[forms.Form] = "log",
        min_cost: ArrayLike = 0,
        max_cost: ArrayLike | None = None,
    ) -> CatchEffort:
        """Estimate kappa from independent experiments at two or more costs.

        Parameters
        ----------
        costs, probs : array_like
            The cost per plot and the capture probability it gave: a row per experiment and a
            column per occasion. Flat lists give one kappa that all occasions share.
        se : float or array_like, optional
            The standard errors of `probs`, which weight the experiments. Without them,
            ``kappa_se`` needs three experiments.
        baseline_cost : float or array_like, optional
            The default is the cost of the first experiment.
        form, min_cost, max_cost
            As in :class:`CatchEffort`.

        Returns
        -------
        CatchEffort

        Examples
        --------
        >>> import crr
        >>> effort = crr.CatchEffort.fit([20, 40, 80], [0.31, 0.45, 0.64], se=0.02)
        >>> effort.kappa.round(2), effort.kappa_se.round(2)
        (array([1.]), array([0.09]))
        """
        spent, p = numbers("costs", costs, POSITIVE, 2), numbers("probs", probs, PROBABILITY, 2)
        labels = occasion_labels({"costs": costs, "probs": probs, "se": se})
        errors = None if se is None else numbers("se", se, POSITIVE, 2)
        if errors is not None and errors.ndim == 0:
            errors = np.full(p.shape, errors)
        for name, array in (("costs", spent), ("se", errors)):
            if array is not None and array.shape != p.shape:
                raise DataError(f"{name} has shape {array.shape}, but probs has {p.shape}.")
        if p.ndim == 0 or len(p) < 2:
            raise DataError("costs and probs need a row for each of at least two experiments.")
        fits = []
        for t, function in enumerate(forms.functions(form, p[0].size)):
            column = np.s_[:, t] if p.ndim == 2 else np.s_[:]
            x = np.array([forms.value(function, cost) for cost in spent[column]])
            fits.append(estimate_kappa(x, p[column], None if errors is None else errors[column]))
        kappa, kappa_se = np.array(fits).T
        baseline = spent[0] if baseline_cost is None else baseline_cost
        slopes = pd.Series(kappa, labels) if p.ndim == 2 else kappa[0]
        effort = cls(slopes, baseline, form, min_cost=min_cost, max_cost=max_cost)
        effort.kappa_se[:] = kappa_se
        return effort

    def probabilities(self, capture_probs: ArrayLike, costs: ArrayLike) -> Any:
        """The capture probabilities at other costs.

        Parameters
        ----------
        capture_probs : array_like
            Probabilities at the baseline cost, with a column per occasion.
        costs : float or array_like
            The cost per plot on each occasion.

        Returns
        -------
        ndarray, Series or DataFrame
            Shaped and labelled like `capture_probs`.

        Examples
        --------
        >>> import crr
        >>> effort = crr.CatchEffort(kappa=1, baseline_cost=50)
        >>> effort.probabilities([0.5, 0.2], costs=200).round(2).tolist()
        [0.8, 0.5]
        """
        probs = np.atleast_1d(numbers("capture_probs", capture_probs, PROBABILITY, 2))
        occasion_labels({"capture_probs": capture_probs, "costs": costs}, self._labels)
        effort = self._for(probs.shape[-1], "capture_probs")
        spent = one_each("costs", numbers("costs", costs, POSITIVE), probs.shape[-1], "occasion")
        result = expit(logit(probs) + effort._shifts(spent))
        if isinstance(capture_probs, pd.Series | pd.DataFrame):
            return type(capture_probs)(result, *capture_probs.axes)
        return result

    def __repr__(self) -> str:
        shown = {"kappa": self.kappa, "baseline_cost": self.baseline_cost}
        if np.isfinite(self.kappa_se).any():
            shown["kappa_se"] = self.kappa_se
        if self.min_cost.any() or np.isfinite(self.max_cost).any():
            shown |= {"min_cost": self.min_cost, "max_cost": self.max_cost}
        parts = (f"{name}=[{', '.join(f'{x:.5g}' for x in v)}]" for name, v in shown.items())
        form = repr(self.form) if isinstance(self.form, str) else "<functions>"
        return f"CatchEffort({', '.join(parts)}, form={form})"

    @property
    def _least(self) -> np.ndarray:
        return np.maximum(self.min_cost, NOTHING * self.baseline_cost)

    def _curves(self) -> list[tuple[forms.Form, float, float, float]]:
        limits = self.baseline_cost, self._least, self.max_cost
        return list(zip(self._functions, *limits, strict=True))

    def _for(self, n_occasions: int, source: str) -> CatchEffort:
        """A copy with a value per occasion, which later changes to this one cannot reach."""
        if not self._any_number_of_occasions and len(self.kappa) != n_occasions:
            raise DataError(
                f"{source} has {counted(n_occasions, 'occasion')}, but the CatchEffort has "
                f"{len(self.kappa)}. Give kappa and baseline_cost for each occasion."
            )
        effort = copy.copy(self)
        for name in ("kappa", "kappa_se", "baseline_cost", "min_cost", "max_cost"):
            setattr(effort, name, np.broadcast_to(getattr(self, name), n_occasions).copy())
        effort._functions = forms.functions(self.form, n_occasions)
        effort._any_number_of_occasions = False
        return effort

    def _with_kappa(self, kappa: np.ndarray) -> CatchEffort:
        effort = copy.copy(self)
        effort.kappa = kappa
        return effort

    def _shifts(self, costs: np.ndarray) -> np.ndarray:
        """The change in log odds on each occasion: g_j(C_j) in (5.1)."""
        return self.kappa * [
            forms.value(function, cost) - forms.value(function, baseline)
            for function, cost, baseline in zip(
                self._functions, costs, self.baseline_cost, strict=True
            )
        ]

    def _slopes(self, costs: np.ndarray) -> np.ndarray:
        return self.kappa * [
            forms.slope(function, cost, *limits)
            for (function, *limits), cost in zip(self._curves(), costs, strict=True)
        ]


def effort_for(
    effort: object, n_occasions: int, source: str, labels: pd.Index | None
) -> CatchEffort:
    if not isinstance(effort, CatchEffort):
        raise DataError(f"effort must be a crr.CatchEffort, not {type(effort).__name__}.")
    occasion_labels({source: labels}, effort._labels)
    return effort._for(n_occasions, source)


def estimate_kappa(
    effort: np.ndarray, probs: np.ndarray, se: np.ndarray | None
) -> tuple[float, float]:
    """The slope of logit p on the effort, and its standard error."""
    if np.ptp(effort) == 0:
        raise DataError("costs must hold at least two different costs for each occasion.")
    weights = np.ones(len(probs)) if se is None else (probs * (1 - probs) / se) ** 2
    x = effort - np.average(effort, weights=weights)
    y = logit(probs) - np.average(logit(probs), weights=weights)
    sum_of_squares = weights @ x**2
    kappa = weights @ (x * y) / sum_of_squares
    if kappa <= 0 or np.ptp(probs) == 0:
        raise DataError(
            f"probs do not rise with costs (the estimate of kappa is {kappa:.3g}), so these "
            "experiments give no catch-effort curve. Try costs that lie further apart."
        )
    df = len(probs) - 2
    dispersion = weights @ (y - kappa * x) ** 2 / df if df else np.nan
    if se is not None:
        # Experiments often differ by more than their errors allow; by less only through luck.
        dispersion = np.fmax(dispersion, 1.0)
    return float(kappa), float(np.sqrt(dispersion / sum_of_squares))
