"""The summary of a coverage model, and its plot of the undercount."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crr._base.display import axes, domain_columns, plot_label
from crr._base.errors import CRRError
from crr._base.estimate import Estimate
from crr._base.intervals import critical_value
from crr._base.report import Grid, Report, limit_headers
from crr._base.show import number
from crr._census.api.status_results import StatusResults, status_blocks
from crr._census.diagnostics.components import SIGN_CONVENTION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = {
    "erroneous_inclusions": "Erroneous inclusions",
    "omissions": "Omissions",
    "net_undercount": "Net undercount",
    "undercount_rate": "Net undercount rate",
    "estimate": "Population size",
}
_MOST_PLOTTED = 200


def summarize(
    models: Iterable[StatusResults], table: pd.DataFrame, df: float, alpha: float
) -> Report:
    blocks: list[Grid | str] = []
    for model in models:
        blocks += [
            f"{model._title}: {model._logit.formulas.written[0]}",
            *status_blocks(model, alpha),
        ]
    figures, critical = table.iloc[0], critical_value(alpha, df)
    rows = [
        ["", "estimate", "std err", *limit_headers(alpha)],
        ["Census count", f"{figures['census']:,.0f}", "", "", ""],
    ]
    for column, name in _ROWS.items():
        value, se = figures[column], figures[f"{column}_se"]
        show = "{:.2%}".format if column == "undercount_rate" else number
        rows.append([name, *map(show, [value, se, value - critical * se, value + critical * se])])
    notes = [note for note in table.attrs["notes"] if note != SIGN_CONVENTION.text]
    return Report("Census coverage", [*blocks, *notes, SIGN_CONVENTION.text, Grid(rows, "lrrrr")])


def plot_undercount(size: Estimate, alpha: float, ax: Axes | None) -> Axes:
    frame = size.summary_frame(alpha)
    if len(frame) > _MOST_PLOTTED:
        raise CRRError(
            f"{len(frame):,} domains are too many to label in one plot (the most is "
            f"{_MOST_PLOTTED}). Plot a part of coverage_table(), or use coarser domains."
        )
    census_share = frame["observed"] / frame["value"]
    rate = 100 * (1 - census_share)
    half = 100 * census_share * (frame["upper"] / frame["value"] - 1)
    ax, rows = axes(ax, figsize=(6.4, 1.6 + 0.3 * len(frame))), np.arange(len(frame))
    ax.axvline(0, color="0.6", lw=0.8, zorder=0)
    ax.hlines(rows, rate - half, rate + half, label=f"{100 - 100 * alpha:g}% interval")
    ax.plot(rate, rows, "o", color="C0", label="estimate")
    ax.set_yticks(rows, [plot_label(name) for name in frame.index])
    ax.set_ylim(len(frame) - 0.5, -0.5)
    ax.set_ylabel(plot_label(domain_columns(frame)))
    ax.set_xlabel("Net undercount, % of the estimate (below 0: overcount)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    return ax
