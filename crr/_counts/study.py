"""Sadinle's (2008) simulation of Petersen's and Chapman's estimators, given that m > 0."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import Seed, check_choice, floats, generator, whole_number
from crr._base.display import plot_label, progress, pyplot
from crr._base.errors import DataError
from crr._counts.counts import Counts
from crr._counts.dual_system import chapman_estimate, petersen_estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS = {"size": "N", "p1": "$p_1$", "p2": "$p_2$"}
_COLOURS = {"petersen": "C0", "chapman": "C1"}
_MOST_PANELS = 36


def dual_system_study(
    size: ArrayLike, p1: ArrayLike, p2: ArrayLike, *, reps: int = 2000, rng: Seed = None
) -> pd.DataFrame:
    """Simulate Petersen's and Chapman's estimators, given at least one match (Sadinle 2008).

    Parameters
    ----------
    size, p1, p2 : number or sequence
        Population sizes and the capture probabilities of two independent lists. Every
        combination is simulated.
    reps : int
        Replicates per combination.
    rng : optional
        A seed, or anything else that ``numpy.random.default_rng`` takes.

    Returns
    -------
    DataFrame
        A row per ``size``, ``p1``, ``p2`` and ``estimator``. Of the estimate over the true size:
        its ``mean``, that mean's simulation error ``mean_error``, its ``sd`` and ``rmse``, and
        the 2.5% and 97.5% quantiles ``lower`` and ``upper``. ``p_no_match`` is the probability
        of the studies left out. :func:`plot_dual_system_study` draws it.

    Examples
    --------
    >>> import crr
    >>> study = crr.theory.dual_system_study(100, 0.3, 0.2, reps=50_000, rng=1)
    >>> study.set_index("estimator")["mean"].round(1).to_dict()
    {'petersen': 1.1, 'chapman': 1.0}
    """
    settings = {"size": size, "p1": p1, "p2": p2}
    sizes, firsts, seconds = (floats(name, value).ravel() for name, value in settings.items())
    if not sizes.size or not ((sizes >= 1) & (sizes < 2**53) & (np.floor(sizes) == sizes)).all():
        raise DataError("size must be one or more whole numbers, at least 1.")
    for name, p in [("p1", firsts), ("p2", seconds)]:
        if not p.size or not ((p > 0) & (p <= 1)).all():
            raise DataError(f"{name} must be one or more probabilities above 0 and at most 1.")
    reps = whole_number("reps", reps, 2)

    rng = generator(rng)
    rows = []
    cases = product(sizes.astype(int), firsts, seconds)
    for n, first, second in progress(cases, "Simulating", sizes.size * firsts.size * seconds.size):
        counts = _draw_with_a_match(n, first, second, reps, rng)
        for name, estimator in [("petersen", petersen_estimate), ("chapman", chapman_estimate)]:
            ratio = estimator(counts)[0] / n
            sd, rmse = ratio.std(ddof=1), np.sqrt(np.mean((ratio - 1) ** 2))
            statistics = (
                ratio.mean(),
                sd / np.sqrt(reps),
                sd,
                rmse,
                *np.quantile(ratio, [0.025, 0.975]),
            )
            rows.append((n, first, second, name, *statistics, (1 - first * second) ** n))
    columns = ["mean", "mean_error", "sd", "rmse", "lower", "upper"]
    return pd.DataFrame(rows, columns=[*settings, "estimator", *columns, "p_no_match"])


def plot_dual_system_study(study: pd.DataFrame, x: str | None = None) -> Figure:
    """Draw the mean and the quantiles of each estimator, as in Sadinle's Figures 1 to 4.

    Parameters
    ----------
    study : DataFrame
        From :func:`dual_system_study`, or some of its rows.
    x : {"size", "p1", "p2"}, optional
        The horizontal axis; by default the one with most values. The other two make the panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import crr
    >>> study = crr.theory.dual_system_study([20, 100], [0.1, 0.3, 0.5, 0.7], 0.5, rng=1)
    >>> len(crr.theory.plot_dual_system_study(study).axes)
    2
    """
    needed = {*_SETTINGS, "estimator", "mean", "lower", "upper"}
    if not isinstance(study, pd.DataFrame) or study.empty or not needed <= set(study):
        raise DataError("study must be rows of the frame that dual_system_study returns.")
    x = str(study[list(_SETTINGS)].nunique().idxmax()) if x is None else x
    check_choice("x", x, _SETTINGS)
    down, across = (name for name in _SETTINGS if name != x)
    rows, columns = sorted(set(study[down])), sorted(set(study[across]))
    if len(rows) * len(columns) > _MOST_PANELS:
        raise DataError(
            f"{down} and {across} make {len(rows) * len(columns):,} panels, and the most is "
            f"{_MOST_PANELS}. Plot some of the rows, or choose another x."
        )
    figure, grid = pyplot().subplots(
        len(rows),
        len(columns),
        figsize=(2.4 + 2.4 * len(columns), 1.4 + 1.9 * len(rows)),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    means = {}
    for (row, column, name), part in study.sort_values(x).groupby([down, across, "estimator"]):
        ax = grid[rows.index(row), columns.index(column)]
        style = {"color": _COLOURS.get(str(name)), "marker": "." if len(part) < 10 else None}
        (means[plot_label(name).capitalize()],) = ax.plot(part[x], part["mean"], lw=1.4, **style)
        ax.plot(part[x], part[["lower", "upper"]], lw=0.9, ls=":", **style)
        ax.set_title(f"{_SETTINGS[down]} = {row:g}, {_SETTINGS[across]} = {column:g}", size=10)
    for ax in grid.flat:
        ax.axhline(1, color="0.6", lw=0.8, zorder=0)
    figure.supxlabel(_SETTINGS[x])
    figure.supylabel("Estimate / N")
    figure.legend(
        means.values(),
        means,
        title="Mean (solid), 2.5% and 97.5% quantiles (dotted)",
        loc="outside upper center",
        ncols=2,
        frameon=False,
    )
    return figure


def _draw_with_a_match(
    size: int, p1: float, p2: float, reps: int, rng: np.random.Generator
) -> Counts:
    # Rejecting m = 0 would stall where matches are rare. Instead draw the position of the
    # first matched unit, a truncated geometric: the units after it are unconstrained.
    both = p1 * p2
    if both == 1:
        return Counts(*np.full((3, reps), float(size)))
    log_miss = np.log1p(-both)
    position = np.log1p(rng.random(reps) * np.expm1(size * log_miss)) / log_miss
    m = 1 + rng.binomial(size - np.clip(np.ceil(position), 1, size).astype(int), both)
    u1 = rng.binomial(size - m, min(p1 * (1 - p2) / (1 - both), 1))
    u2 = rng.binomial(size - m - u1, p2)
    return Counts(*np.array([m + u1, m + u2, m], dtype=float))
