"""A table with its notes as text or HTML, and an estimate's table and plot."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crr._base.display import axes, domain_columns, plain_label, plot_label
from crr._base.errors import CRRError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PLOTTED = 200


def number(value: float) -> str:
    """At least four significant digits, with thousands marked."""
    if not np.isfinite(value) or value == 0:
        return f"{value:g}"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.3e}"
    return f"{value:,.{max(0, 3 - int(np.floor(np.log10(abs(value)))))}f}"


FORMATS: dict[str, Any] = {
    "float_format": number,
    "formatters": dict.fromkeys(["capture", "sampling"], "{:.1%}".format),
    "max_rows": 40,
}


def text(title: str, table: pd.DataFrame, notes: Sequence[str], **formats: Any) -> str:
    remarks = (textwrap.fill(note, 88) for note in notes)
    return "\n".join([title, table.to_string(**formats), *remarks])


def html(title: str, table: pd.DataFrame, notes: Sequence[str], **formats: Any) -> str:
    remarks = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    # The classes stop notebooks from typesetting what lies between two dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(title)}</strong></p>{table.to_html(**formats)}{remarks}</div>"
    )


def cells(frame: pd.DataFrame) -> list[list[str]]:
    """The header and every row, as text."""
    table = readable(frame)
    columns = [table[name].map(FORMATS["formatters"].get(name, number)) for name in table]
    rows = zip(map(plain_label, table.index), *columns, strict=True)
    return [[plain_label(domain_columns(table)), *table], *map(list, rows)]


def plot(frame: pd.DataFrame, label: str, alpha: float, ax: Axes | None) -> Axes:
    if len(frame) > _MOST_PLOTTED:
        raise CRRError(
            f"{len(frame):,} domains are too many to label in one plot (the most is "
            f"{_MOST_PLOTTED}). Plot a part of summary_frame(), or use coarser domains."
        )
    ax = axes(ax, figsize=(6.4, 1.6 + 0.3 * len(frame)))
    finite = np.isfinite(frame["value"].to_numpy())
    rows, shown = np.arange(len(frame)), frame[finite]
    ax.hlines(
        rows[finite], shown["lower"], shown["upper"], label=f"{100 - 100 * alpha:g}% interval"
    )
    ax.plot(shown["value"], rows[finite], "o", color="C0", label="estimate")
    if shown["observed"].notna().any():
        ax.plot(shown["observed"], rows[finite], "x", color="0.4", label="observed")
    names = [
        plot_label(name) + ("" if bounded else " (no bound)")
        for name, bounded in zip(frame.index, finite, strict=True)
    ]
    ax.set_yticks(rows, names)
    ax.set_ylim(len(frame) - 0.5, -0.5)
    ax.set_ylabel(plot_label(domain_columns(frame)))
    ax.set_xlabel(plot_label(label))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False)
    return ax


def readable(frame: pd.DataFrame) -> pd.DataFrame:
    """The main columns, and under sampling the two sources' shares of the variance."""
    table = frame[["value", "se", "lower", "upper", "observed"]].dropna(axis=1, how="all")
    if {"v2", "v3", "v_sampling"} <= set(frame):
        capture, sampling = frame["v2"] + frame["v3"], frame["v_sampling"]
        if sampling[np.isfinite(sampling)].any():
            share = (capture / (capture + sampling)).clip(upper=1.0)
            table = table.assign(capture=share, sampling=1 - share)
    return table
