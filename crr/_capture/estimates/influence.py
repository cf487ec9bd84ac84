"""What each unit adds to a total, directly and through the coefficients."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crr._base.arguments import Column, is_whole
from crr._base.display import axes, plot_label
from crr._base.errors import DataError
from crr._capture.diagnostics.review import ReviewedFit, unbounded_domains
from crr._capture.estimates.totals import total_label
from crr._capture.method.influence import unit_influence
from crr._capture.method.totals import estimate_totals
from crr._capture.method.variable import Estimand, read_variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_AS_VECTORS = 5_000


class Influence:
    """Each row's part in a total. Where a row has a frequency, the figures are for one unit of it.

    See Also
    --------
    ConditionalLogitCRResults.get_influence : The method that returns it.

    Examples
    --------
    >>> import crr
    >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age + weight"
    >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
    >>> round(float(res.get_influence().summary_frame().contribution.sum()), 2)
    39.85
    """

    def __init__(self, estimator: ReviewedFit, names: pd.Index, z: Column | None) -> None:
        fitted, fit = estimator.fitted, estimator.fitted.fit
        partition = fitted.study.in_memory("get_influence")
        totals = estimate_totals(fitted, read_variable(fitted.probabilities, Estimand(z)))
        unbounded_domains(estimator, totals.value, None)
        influence, total = unit_influence(fitted, totals), totals.value[0]
        columns = {
            "seen": influence.phi,
            "contribution": influence.c,
            "share": influence.c / total if total else np.nan,
            "influence": influence.on_total,
            "cooks_d": influence.cooks_d,
        }
        table = partition.reweighting[0].table if partition.reweighting else partition.table
        self._frame = pd.DataFrame(columns, table.index)
        self._steps = np.where(fit.at_boundary, np.nan, influence.d @ fit.basis.T)
        self._names, self._label = names, total_label(z)
        self._recaptured = influence.recaptured

    @property
    def d_params(self) -> pd.DataFrame:
        """The coefficients less those without the unit, to first order; NaN at a boundary."""
        return pd.DataFrame(self._steps, index=self._frame.index, columns=self._names, copy=True)

    def summary_frame(self) -> pd.DataFrame:
        """The figures as a table, with the data's index.

        Returns
        -------
        DataFrame
            ``seen`` is the chance of being seen at all. ``contribution`` is the unit's term in the
            total, and ``share`` that term over the total. ``influence`` is the total less the
            total refitted without the unit, to first order. ``cooks_d`` is Cook's distance.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.get_influence().summary_frame().shape
        (38, 5)
        """
        return self._frame.copy()

    def plot(self, *, labels: int = 3, ax: Axes | None = None) -> Axes:
        """Draw each unit's influence against its chance of being seen.

        Parameters
        ----------
        labels : int
            How many of the most influential rows to label with their index.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.get_influence().plot().get_xlabel()
        'Chance of being seen at all'
        """

        return plot_influence(self._frame, self._recaptured, self._label, labels, ax)

    def __repr__(self) -> str:
        order = np.argsort(-self._frame["influence"].abs().to_numpy(), kind="stable")
        table = self._frame.iloc[order[:5]].to_string(float_format="{:,.3f}".format)
        return f"{self._label}: the most influential of {len(order):,} rows\n{table}"


def plot_influence(
    frame: pd.DataFrame, recaptured: np.ndarray, total: str, labels: int, ax: Axes | None
) -> Axes:
    if not is_whole(labels, 0):
        raise DataError(f"labels must be how many rows to label, not {labels!r}.")
    ax = axes(ax)
    seen, influence = frame["seen"].to_numpy(), frame["influence"].to_numpy()
    many = len(frame) > _MOST_AS_VECTORS
    draw = partial(ax.plot, ms=2 if many else 5, alpha=0.7, rasterized=many)
    ax.axhline(0, color="0.6", lw=0.8)
    draw(seen[~recaptured], influence[~recaptured], "o", label="caught once")
    draw(seen[recaptured], influence[recaptured], "^", label="caught more than once")
    # Points that nearly coincide share a label.
    points = np.column_stack([seen, influence])[np.isfinite(seen)]
    near, index = np.ptp(points, axis=0) * [0.08, 0.04], frame.index[np.isfinite(seen)]
    names: dict[int, list[str]] = {}
    for row in np.argsort(-np.abs(points[:, 1]), kind="stable")[: int(labels)]:
        host = next((at for at in names if (abs(points[at] - points[row]) <= near).all()), row)
        names.setdefault(host, []).append(plot_label(index[row]))
    for host, shared in names.items():
        ax.annotate("; ".join(shared), points[host], (5, 2), textcoords="offset points", size=8)
    ax.margins(0.08)
    ax.set_xlabel("Chance of being seen at all")
    ax.set_ylabel(f"{plot_label(total)}: a unit's influence")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    return ax
