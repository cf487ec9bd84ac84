"""Fitted chances along one covariate, with the others held fixed."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crr._base.arguments import check_alpha, check_choice
from crr._base.display import axes, plot_label
from crr._base.errors import DataError
from crr._capture.api.capture_table import ReferenceGrid, is_number, typical_value, value_counts
from crr._capture.api.results import CaptureResults
from crr._capture.estimates.prediction import predict_chances, warn_of_undetermined
from crr._capture.method.prediction import Chance
from crr._data.formula.specification.formulas import OCCASION
from crr._data.formula.syntax.expressions import columns_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CALLER = "plot_capture"
_POINTS = 100
_MOST_BANDS = 4
_MOST_TICKS = 12
_MOST_CURVES = 20
_MOST_IN_A_RUG = 500


@dataclass(frozen=True)
class Curves:
    """``lines`` maps a group and a name within it to rows of value, lower and upper."""

    event: str
    grid: np.ndarray
    continuous: bool
    lines: dict[tuple[str, str], np.ndarray]
    held: Mapping[str, object]
    observed: np.ndarray


def curves(
    results: CaptureResults,
    x: str,
    by: str | None,
    at: Mapping[str, object] | None,
    which: str,
    alpha: float,
) -> Curves:
    check_choice("which", which, Chance)
    check_alpha(alpha)
    groups = [] if by is None else [by]
    if isinstance(x, str) and x == OCCASION:
        return _by_occasion(
            results, ReferenceGrid.of(results.model, groups, at, _CALLER), which, alpha
        )
    model, formulas = results.model, results.model._formulas
    model._study.in_memory(_CALLER)
    reference = ReferenceGrid.of(model, [x, *groups], at, _CALLER)
    # What varies between units too is held at one value, so that occasions can share a curve.
    pooled = {
        name: typical_value(value_counts(model, name, _CALLER))
        for name, sources in formulas.varying.items()
        if name not in reference.chosen
        and any(name in side.reads for side in formulas.sides)
        and any(source in reference.held for source in sources)
        and not any(source in [*reference.chosen, *(at or ())] for source in sources)
    }
    reference = ReferenceGrid.of(model, reference.chosen, pooled | dict(at or {}), _CALLER)
    counts = value_counts(model, x, _CALLER)
    factors = [f for side in formulas.sides for f in side.factors if x in columns_in(f.code)]
    # A value between two levels of C(x) has no coefficient, whatever other terms read x.
    is_factor = any(f.code.startswith((f"C(Q({x!r}))", f"C(Q({x!r}),")) for f in factors)
    numeric = any(f.levels is None for f in factors) and not is_factor
    continuous = is_number(counts) and len(counts) > 2 and numeric
    ends = counts.index
    grid = np.linspace(ends.min(), ends.max(), _POINTS) if continuous else reference.levels(x)
    lines, chances = {}, []
    for level in [None] if by is None else reference.levels(by):
        matrices = reference.matrices({x: grid} | dict.fromkeys(groups, level), len(grid))
        chances.append(predict_chances(model._family, results._fit, matrices, which))
        bands = chances[-1].figures(alpha, results._interval_df)[[0, 2, 3]].swapaxes(0, 1)
        first = int(which == "recapture")
        for name, line in _distinct(formulas.occasions[first:], bands[first:]).items():
            lines["" if by is None else f"{by} = {level}", name] = line
    _check_count(lines)
    warn_of_undetermined(*chances)
    capture = "first capture" if formulas.has_behaviour else "capture"
    event = {"capture": capture, "seen": "being seen at all"}.get(which, which)
    return Curves(event, grid, continuous, lines, reference.held, counts.index.to_numpy())


def _by_occasion(
    results: CaptureResults, reference: ReferenceGrid, which: str, alpha: float
) -> Curves:
    if which == "seen":
        raise DataError("The chance of being seen at all has no occasion. Plot it by a covariate.")
    formulas = results.model._formulas
    groups, chances = reference.by_occasion(results._fit)
    names = {"p": "first capture (p)", "c": "recapture (c)"}
    if which == "recapture" or not formulas.has_behaviour:
        names = {"c" if which == "recapture" else "p": ""}
    bands = {key: chances[key].figures(alpha, results._interval_df)[[0, 2, 3]] for key in names}
    lines = {
        (f"{reference.chosen[0]} = {group[0]}" if group else "", name): bands[key][..., at]
        for at, group in enumerate(groups)
        for key, name in names.items()
    }
    _check_count(lines)
    warn_of_undetermined(*(chances[key] for key in names))
    return Curves(which, np.array(formulas.occasions), False, lines, reference.held, np.empty(0))


def _distinct(occasions: Sequence[str], bands: np.ndarray) -> dict[str, np.ndarray]:
    """One curve for the occasions that share it, under their names if there are others."""
    shared: dict[bytes, list[int]] = {}
    for t, band in enumerate(bands):
        shared.setdefault(band.tobytes(), []).append(t)
    return {
        ", ".join(occasions[t] for t in same) * (len(shared) > 1): bands[same[0]]
        for same in shared.values()
    }


def _check_count(lines: Mapping[tuple[str, str], np.ndarray]) -> None:
    if len(lines) > _MOST_CURVES:
        raise DataError(
            f"That makes {len(lines):,} curves, and the most is {_MOST_CURVES}. Use which='seen', "
            "or at= in place of by=."
        )


def _styles(keys: list[tuple[str, str]]) -> list[tuple[str, int]]:
    """A colour and a style for each curve. Occasions keep their colour in every group."""
    groups, names = (list(dict.fromkeys(labels)) for labels in zip(*keys, strict=True))
    if 1 < len(names) <= 10 and len(groups) <= 4:
        return [(f"C{names.index(name)}", groups.index(group)) for group, name in keys]
    return [(f"C{at}", at // 10) for at in range(len(keys))]


def plot_curves(curves: Curves, x: str, alpha: float, ax: Axes | None) -> Axes:
    ax, handles = axes(ax), []
    count, places = len(curves.lines), np.arange(len(curves.grid))
    styles = _styles(list(curves.lines))
    for at, (value, lower, upper) in enumerate(curves.lines.values()):
        color, style = styles[at]
        if not curves.continuous:
            shifted = places + 0.5 * (at - (count - 1) / 2) / count
            (line,) = ax.plot(shifted, value, "os^D"[style], color=color)
            ax.vlines(shifted, lower, upper, color=color)
        else:
            (line,) = ax.plot(curves.grid, value, ls=("-", "--", ":", "-.")[style], color=color)
            if count <= _MOST_BANDS:
                shade = 0.25 / np.sqrt(count)
                ax.fill_between(curves.grid, lower, upper, color=color, alpha=shade, lw=0)
            else:
                # So many bands would merge. Each curve shows its interval at its own places.
                marked = ((np.arange(2) + (at + 0.5) / count) * len(places) / 2).astype(int)
                ax.vlines(curves.grid[marked], lower[marked], upper[marked], color=color, lw=0.8)
                ax.scatter(curves.grid[marked], value[marked], s=9, color=color)
        handles.append(line)
    if curves.continuous:
        seen = np.sort(curves.observed)
        rug = seen[np.linspace(0, len(seen) - 1, min(len(seen), _MOST_IN_A_RUG)).astype(int)]
        ax.vlines(rug, 0, 0.02, color="0.3", lw=0.6, transform=ax.get_xaxis_transform())
    else:
        step = -(-len(places) // _MOST_TICKS) if x == OCCASION else 1
        ax.set_xticks(places[::step], [plot_label(level) for level in curves.grid[::step]])
        ax.set_xlim(-0.5, len(places) - 0.5)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    ax.set_xlabel(plot_label(x))
    ax.set_ylabel(f"Chance of {curves.event}, with {100 - 100 * alpha:g}% interval")
    held = [
        f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in curves.held.items()
    ]
    if held:
        ax.set_title(plot_label(textwrap.fill("At " + ", ".join(held), 70)), size="medium")
    if count > 1:
        names = [", ".join(filter(None, key)) for key in curves.lines]
        names = [plot_label(textwrap.fill(name, 32, max_lines=3)) for name in names]
        ax.legend(handles, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
