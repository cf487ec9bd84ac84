"""Nour's bounds for two dependent lists, in the symbols of Chlebicki and Beręsewicz (2023).

There are n11 units on both lists, n10 on the first only and n01 on the second only. The number
on neither is estimated by

    lower = 2 n11 n10 n01 / (n11**2 + n10 n01)      (4)
    upper = sqrt(n10 n01)

and N_hat = seen + (1 - w) lower + w upper, where w is 0, 1/2 or 1. The counts n are multinomial in
a population of size N, and N_hat is homogeneous of degree 1 in them, so the delta method (20) gives

    var = sum(n (d N_hat / d n)**2) - N_hat**2 / N
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import check_choice
from crr._base.estimate import Estimate
from crr._base.notes import announce
from crr._counts.counts import Counts, aligned, by_stratum, checked_counts, read_counts
from crr._counts.diagnostics import nour_notes

Bound = Literal["lower", "middle", "upper"]
# The weight w of the upper estimate in each.
BOUNDS = {"lower": 0.0, "middle": 0.5, "upper": 1.0}
DEPENDENCES = ("positive", "negative")


def nour_estimate(
    counts: Counts, bound: str, size: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """N_hat, and its variance in a population of ``size``, which by default is N_hat."""
    n11, n10, n01, w = counts.m, counts.u1, counts.u2, BOUNDS[bound]
    divisor = np.where(n11**2 + n10 * n01 > 0, n11**2 + n10 * n01, 1.0)
    lower, upper = 2 * n11 * n10 * n01 / divisor, np.sqrt(n10 * n01)
    n_hat = counts.seen + (1 - w) * lower + w * upper
    # Derivatives of the unseen part times the root of their count, which is finite at 0.
    roots = np.sqrt([n11, n10, n01])
    numerators = np.array([n10 * n01 * (n10 * n01 - n11**2), n01 * n11**3, n10 * n11**3])
    d_lower = 2 * numerators / divisor**2 * roots
    d_upper = np.sqrt([np.zeros_like(n11), n01, n10]) / 2
    gradient = roots + (1 - w) * d_lower + w * d_upper
    return n_hat, (gradient**2).sum(axis=0) - (n_hat if size is None else n_hat**2 / size)


def nour(n1: ArrayLike, n2: ArrayLike, m: ArrayLike, bound: Bound = "lower") -> Estimate:
    """Nour's estimates of population size, for two lists that are not independent.

    The lower and upper estimates bracket the population if the lists depend positively and
    each covers over half of it, or negatively and each covers under half, and two further
    conditions hold. :func:`crr.theory.nour_assumptions` checks them against the counts.

    Parameters
    ----------
    n1, n2, m : number, array or Series
        As in :func:`petersen`.
    bound : {"lower", "middle", "upper"}
        Nour's estimator, the mean of the two, or Greenfield's.

    Returns
    -------
    Estimate
        Its variance and interval are those of the bound, and leave out the bound's distance
        from the population. The variance takes the estimate as the true size, and is too small
        if the population is much larger. :func:`crr.theory.nour_moments` gives both the bias
        and the variance under a model.

    See Also
    --------
    compare_counts : These bounds beside the estimators that assume independence.
    LogLinearCRResults.sensitivity : The estimate under each assumed odds ratio.

    References
    ----------
    Chlebicki, P. and Beręsewicz, M. (2023). A note on Nour (1982) dual-system estimator.

    Nour, E.-S. (1982). On the estimation of the total number of vital events with data from dual
    collection systems. *Journal of the Royal Statistical Society A* 145, 106-116.

    Examples
    --------
    >>> import crr
    >>> counts = crr.datasets.polish_vacancies()
    >>> round(crr.nour(**counts).value), round(crr.nour(**counts, bound="upper").value)
    (7936, 10023)
    """
    check_choice("bound", bound, BOUNDS)
    counts = read_counts(n1, n2, m)
    unmet = ~np.logical_or.reduce([can_hold(counts, dependence) for dependence in DEPENDENCES])
    return counts.estimate(
        *nour_estimate(counts, bound),
        f"Nour {bound} estimate",
        interval="wald",
        notes=announce(nour_notes(counts, unmet)),
    )


def nour_assumptions(
    n1: ArrayLike, n2: ArrayLike, m: ArrayLike, size: ArrayLike | None = None
) -> pd.DataFrame:
    """Which of the assumptions behind Nour's bounds the counts can meet, and do meet.

    Every assumption involves the units that neither list holds, so none can be verified from
    the counts alone. Each amounts to a range of population sizes, which the counts do give.

    Parameters
    ----------
    n1, n2, m : number, array or Series
        As in :func:`crr.petersen`.
    size : number, array or Series, optional
        The population size at which to check, such as an outside figure. The default is Nour's
        lower estimate.

    Returns
    -------
    DataFrame
        For positive and for negative dependence, a row per assumption:

        - ``association``: the lists depend on each other in that direction;
        - ``coverage``: each list covers over half (positive) or under half (negative);
        - ``upper_bound``: the unseen are fewer than the geometric mean of those on one list only;
        - ``lower_bound``: they are at least as many as Nour's estimate of them;
        - ``all``: the four together.

        ``size_from`` and ``size_to`` are the sizes between which it holds, ``can_hold`` says
        whether there are any, and ``holds`` whether ``size`` is one.

    Examples
    --------
    >>> import crr
    >>> report = crr.theory.nour_assumptions(**crr.datasets.polish_vacancies())
    >>> report.loc["negative"].round()
                 size_from  size_to  can_hold    size  holds
    assumption
    association     6898.0  25189.0      True  7936.0   True
    coverage        8628.0      inf      True  7936.0  False
    upper_bound     6898.0  10023.0      True  7936.0   True
    lower_bound     7936.0      inf      True  7936.0   True
    all             8628.0  10023.0      True  7936.0  False
    """
    optional = {} if size is None else {"size": size}
    arrays, index = aligned(n1=n1, n2=n2, m=m, **optional)
    counts = checked_counts(arrays, index)
    sizes = arrays["size"] if optional else nour_estimate(counts, "lower")[0]
    blocks: dict[Hashable, dict[str, np.ndarray]] = {}
    for dependence in DEPENDENCES:
        ranges = assumption_ranges(counts, dependence)
        holds = {
            # Only the lower bound may be met with equality.
            name: (sizes >= start if name == "lower_bound" else sizes > start) & (sizes < stop)
            for name, (start, stop) in ranges.items()
        }
        holds["all"] = np.logical_and.reduce(list(holds.values()))
        for name, (start, stop) in (ranges | {"all": _intersection(ranges)}).items():
            blocks[dependence, name] = {
                "size_from": start,
                "size_to": stop,
                "can_hold": start < stop,
                "size": sizes,
                "holds": holds[name],
            }
    return by_stratum(blocks, ["dependence", "assumption"], index)


def assumption_ranges(counts: Counts, dependence: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The population sizes between which each assumption holds."""
    seen, infinite = counts.seen, np.full(len(counts.m), np.inf)
    product = counts.u1 * counts.u2
    petersen = seen + np.divide(product, counts.m, out=infinite.copy(), where=counts.m > 0)
    if dependence == "positive":
        association = petersen, infinite
        coverage = seen, 2 * np.minimum(counts.n1, counts.n2)
    else:
        # The paper asks for a match: without one the lower estimate is only the number seen.
        association = seen, np.where(counts.m > 0, petersen, seen)
        coverage = np.maximum(seen, 2 * np.maximum(counts.n1, counts.n2)), infinite
    return {
        "association": association,
        "coverage": coverage,
        "upper_bound": (seen, nour_estimate(counts, "upper")[0]),
        "lower_bound": (nour_estimate(counts, "lower")[0], infinite),
    }


def can_hold(counts: Counts, dependence: str) -> np.ndarray:
    """Whether, in each stratum, some population size meets all the assumptions."""
    start, stop = _intersection(assumption_ranges(counts, dependence))
    return start < stop


def _intersection(
    ranges: dict[str, tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    starts, stops = zip(*ranges.values(), strict=True)
    return np.max(starts, axis=0), np.min(stops, axis=0)
