"""The estimators from counts, side by side."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.estimate import Estimate
from crr._base.notes import announce
from crr._counts.counts import Counts, by_stratum, read_counts
from crr._counts.diagnostics import two_list_notes
from crr._counts.dual_system import VARIANCES, chapman_estimate, petersen_estimate
from crr._counts.nour import BOUNDS, can_hold, nour_estimate


def compare_counts(
    n1: ArrayLike, n2: ArrayLike, m: ArrayLike, *, total: bool = False, alpha: float = 0.05
) -> pd.DataFrame:
    """Set the two-list estimators side by side for the same counts.

    Parameters
    ----------
    n1, n2, m : number, array or Series
        As in :func:`petersen`. Where m is 0, Petersen's estimate is infinite, with a warning.
    total : bool
        Sum each estimator over the strata, in place of a block of rows per stratum.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    DataFrame
        A row per estimator: ``value``, ``se``, ``lower``, ``upper``, ``observed``, and what it
        ``assumes`` of the lists. For Nour's that is the dependence under which the counts can
        meet his assumptions, or "cannot hold"; his intervals are for the bounds themselves.

    See Also
    --------
    petersen, chapman, nour : The estimators in the table.

    References
    ----------
    Alho, J. M. (1991). Variance estimation in dual registration under population heterogeneity.
    *Survey Methodology* 17, 123-130.

    Chlebicki, P. and Beręsewicz, M. (2023). A note on Nour (1982) dual-system estimator.

    Examples
    --------
    >>> import crr
    >>> table = crr.compare_counts(**crr.datasets.polish_vacancies())
    >>> table[["value", "se", "assumes"]].round()
                             value      se              assumes
    estimator
    petersen               25189.0   929.0         independence
    petersen conservative  25189.0  1219.0         independence
    petersen gaussian      25189.0   933.0         independence
    chapman                25155.0   926.0         independence
    nour lower              7936.0    53.0  negative dependence
    nour middle             8980.0    54.0  negative dependence
    nour upper             10023.0    69.0  negative dependence
    """
    counts = read_counts(n1, n2, m)
    announce(two_list_notes(counts))
    estimates: dict[str, tuple[np.ndarray, np.ndarray, str]] = {}
    for method in VARIANCES:
        name = "petersen" if method == "classical" else f"petersen {method}"
        with np.errstate(divide="ignore", invalid="ignore"):
            value, variance = np.where(counts.m > 0, petersen_estimate(counts, method), np.inf)
        estimates[name] = value, variance, "lognormal"
    estimates["chapman"] = (*chapman_estimate(counts), "lognormal")
    estimates |= {f"nour {bound}": (*nour_estimate(counts, bound), "wald") for bound in BOUNDS}

    dependence = _nour_dependence(counts, total)
    if total:
        counts = Counts(*(count.sum(keepdims=True) for count in (counts.n1, counts.n2, counts.m)))
    blocks: dict[Hashable, dict[str, np.ndarray | str]] = {}
    for name, (value, variance, interval) in estimates.items():
        if total:
            value, variance = value.sum(), variance.sum()
        blocks[name] = _columns(counts.estimate(value, variance, name, interval=interval), alpha)
        blocks[name]["assumes"] = dependence if name.startswith("nour") else "independence"
    return by_stratum(blocks, ["estimator"], counts.index)


def _columns(estimate: Estimate, alpha: float) -> dict[str, np.ndarray | str]:
    return {str(name): column.to_numpy() for name, column in estimate.summary_frame(alpha).items()}


def _nour_dependence(counts: Counts, total: bool) -> np.ndarray | str:
    """The sign of dependence, in words, under which the counts can meet Nour's assumptions."""
    dependence = np.select(
        [can_hold(counts, "positive"), can_hold(counts, "negative")],
        ["positive dependence", "negative dependence"],
        "cannot hold",
    )
    if not total:
        return dependence
    if (dependence == "cannot hold").any():
        return "cannot hold"
    return (
        str(dependence[0]) if (dependence == dependence[0]).all() else "dependence of either sign"
    )
