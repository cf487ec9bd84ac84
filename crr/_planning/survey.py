"""Plan a survey from assumptions, before any data exist."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from crr._base.arguments import (
    COUNT,
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    number,
    numbers,
    one_each,
)
from crr._base.errors import DataError
from crr._planning import checks
from crr._planning.checks import Labelled
from crr._planning.effort import CatchEffort, effort_for
from crr._planning.heterogeneous import heterogeneous
from crr._planning.homogeneous import Homogeneous
from crr._planning.plan import Plan, best_plan
from crr._planning.problem import Population, Problem

_ROUNDING = 0.01  # how far typed probabilities may lie from a logistic curve


def plan_survey(
    effort: CatchEffort,
    capture_probs: Labelled,
    population: Labelled,
    n_plots: Labelled,
    plot_variance: Labelled,
    budget: float | None = None,
    *,
    target_se: float | None = None,
    plot_cost: float = 0,
    z_mean: Labelled = 1,
    z_variance: Labelled = 0,
    covariates: Labelled | None = None,
) -> Plan:
    """Choose how many plots to sample, and how hard to search each (Alho 1994, section 6).

    Plots are drawn at random without replacement, and all get the same effort. For strata,
    give `population` and `n_plots` for each, as lists, dicts or Series; the other figures may
    then differ by stratum too, and each stratum estimates its own capture probabilities.

    Parameters
    ----------
    effort : CatchEffort
        How capture probabilities respond to cost.
    capture_probs : array_like
        The probability on each occasion at the baseline cost, or a row of them per stratum.
    population : float or array_like
        A guess at the number of units.
    n_plots : int or array_like
        The number of plots that the area is divided into.
    plot_variance : float or array_like
        The variance between the plots' true totals: of their numbers of units, or of z.
    budget : float, optional
        The money to spend, for the least standard error.
    target_se : float, optional
        In place of `budget`: the standard error to reach, for the least money.
    plot_cost : float
        A fixed cost for each sampled plot, which catches nothing.
    z_mean, z_variance : float or array_like
        To plan for the total of a variable z: its mean and variance among units.
    covariates : array_like, optional
        For units that differ in catchability, in one stratum: a row for each kind of unit,
        on which each occasion will have its own logistic regression. `capture_probs` then has
        those rows, and so may `z_mean`, `z_variance` and `population` (a single number is
        shared evenly between the rows).

    Returns
    -------
    Plan

    See Also
    --------
    ConditionalLogitCRResults.allocate_effort : Plan from a pilot study in place of guesses.

    References
    ----------
    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Examples
    --------
    >>> import crr
    >>> effort = crr.CatchEffort(kappa=[1.2, 0.8], baseline_cost=[60, 40])
    >>> plan = crr.plan_survey(effort, capture_probs=[0.5, 0.4], population=20_000,
    ...                        n_plots=500, plot_variance=16, budget=20_000)
    >>> plan.n_sampled, plan.costs.round(1), round(plan.se, 1)
    (103, array([116.5,  77.7]), 263.6)
    """
    budget, target_se = checks.goal(budget, target_se)
    capture_probs = checks.aligned("capture_probs", capture_probs, None)
    # A Series of probabilities is labelled by occasion; only a table's rows are strata or units.
    table = None if isinstance(capture_probs, pd.Series) else capture_probs
    if covariates is None:
        rows = checks.labels_of(population, n_plots, plot_variance, z_mean, z_variance, table)
    else:
        rows = checks.labels_of(covariates, population, z_mean, z_variance, table)

    occasions = _occasions(capture_probs, rows)

    def read(name: str, value: Labelled, rule: str, most_dims: int = 1) -> np.ndarray:
        return numbers(name, checks.aligned(name, value, rows), rule, most_dims)

    probs = read(
        "capture_probs", np.asarray(capture_probs) if table is None else table, PROBABILITY, 2
    )
    if probs.ndim == 0 or probs.shape[-1] < 2:
        raise DataError("capture_probs needs a probability for each of at least two occasions.")
    effort = effort_for(effort, probs.shape[-1], "capture_probs", occasions)
    size = read("population", population, POSITIVE)
    z = read("z_mean", z_mean, FINITE), read("z_variance", z_variance, NOT_NEGATIVE)
    if not (z[0].any() or z[1].any()):
        raise DataError("z_mean and z_variance are both 0, so there is no total to estimate.")
    Q = read("n_plots", n_plots, COUNT)
    strata = None
    if covariates is None:
        units = _strata(probs, size, Q, *z)
        if Q.ndim:
            strata = pd.RangeIndex(len(Q), name="stratum") if rows is None else rows
    elif Q.ndim:
        raise DataError(
            "With covariates, n_plots must be one number. To plan for covariates and strata "
            "together, fit a pilot (real or simulated) and use its allocate_effort."
        )
    else:
        units = _kinds(probs, size, read("covariates", covariates, FINITE, 2), *z)
    between = read("plot_variance", plot_variance, NOT_NEGATIVE)
    if Q.sum() == 1 and between.any():
        raise DataError(
            "n_plots must be at least 2 to sample from. To search the whole area as one plot, "
            "give plot_variance=0."
        )
    problem = Problem(
        effort,
        units,
        np.atleast_1d(Q),
        one_each("plot_variance", between, Q.size, "stratum"),
        number("plot_cost", plot_cost, NOT_NEGATIVE),
        pd.RangeIndex(1, probs.shape[-1] + 1) if occasions is None else occasions,
        strata,
    )
    return best_plan(problem, budget, target_se)


def _occasions(capture_probs: ArrayLike, rows: pd.Index | None) -> pd.Index | None:
    if not isinstance(capture_probs, pd.Series | pd.DataFrame):
        return None
    names = capture_probs.axes[-1]
    if isinstance(names, pd.RangeIndex) or not names.is_unique:
        return None
    if capture_probs.ndim == 1 and rows is not None and set(names) == set(rows):
        raise DataError("capture_probs needs a row for each stratum, with a value per occasion.")
    return names


def _strata(
    probs: np.ndarray,
    size: np.ndarray,
    Q: np.ndarray,
    z_mean: np.ndarray,
    z_variance: np.ndarray,
) -> Population:
    if size.size != Q.size:
        raise DataError(
            f"population and n_plots need a value for each stratum, but have {size.size} and "
            f"{Q.size}. If the rows are kinds of unit and not strata, give covariates."
        )
    if probs.ndim == 2 and len(probs) != Q.size:
        raise DataError(
            f"capture_probs has {len(probs):,} rows, but needs one for each stratum: "
            f"{Q.size}. If the rows are kinds of unit and not strata, give covariates."
        )
    return Homogeneous(
        np.broadcast_to(logit(probs), (Q.size, probs.shape[-1])),
        np.atleast_1d(size),
        one_each("z_mean", z_mean, Q.size, "stratum"),
        one_each("z_variance", z_variance, Q.size, "stratum"),
    )


def _kinds(
    probs: np.ndarray,
    size: np.ndarray,
    covariates: np.ndarray,
    z_mean: np.ndarray,
    z_variance: np.ndarray,
) -> Population:
    if probs.ndim != 2 or covariates.ndim == 0 or len(probs) != len(covariates):
        raise DataError(
            "With covariates, capture_probs needs a row for each of their rows, but the shapes "
            f"are {covariates.shape} and {probs.shape}."
        )
    n, x = len(probs), covariates.reshape(len(probs), -1)
    count, z_mean, z_variance = (
        one_each(name, array, n, "row of covariates")
        for name, array in [("population", size), ("z_mean", z_mean), ("z_variance", z_variance)]
    )
    _check_logistic(probs, x)
    k = x.shape[1]
    blocks = [(x, t * k + np.arange(k)) for t in range(probs.shape[1])]
    count = count if size.ndim else count / n
    z_squared = z_mean**2 + z_variance
    return heterogeneous(logit(probs), blocks, count, z_mean, z_squared, np.zeros(n, int), 1)


def _check_logistic(probs: np.ndarray, x: np.ndarray) -> None:
    """Differences that the covariates do not explain would bias the survey."""
    x = np.c_[
        np.ones(len(x)), (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    ]
    for p in probs.T:
        weight = p * (1 - p)
        coefficients = np.linalg.lstsq(x * weight[:, None], logit(p) * weight, rcond=None)[0]
        error = np.abs(expit(x @ coefficients) - p).max()
        if error > _ROUNDING:
            raise DataError(
                f"capture_probs differ by up to {error:.2g} from a logistic regression on the "
                "covariates, so the survey's estimate would be biased. Add the terms that "
                "explain them."
            )
