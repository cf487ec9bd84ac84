"""A first look at the capture histories, before any model is fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crr._base.display import axes, plot_label
from crr._base.report import Grid, Report
from crr._capture.data.preparation import read_seen
from crr._capture.data.study import Study
from crr._data.formula.specification.fieldwork import read_conditions
from crr._numerics.matrices import Matrices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OVERLAPS_SHOWN = 10
_MOST_TICKS = 12
_COLUMNS = ["caught", "new", "recaptured", "marked", "lost", "unexposed"]


class Description:
    """Counts of the units seen, without survey weights. A model's ``describe`` returns it.

    Attributes
    ----------
    occasions : DataFrame
        For each occasion, the units ``caught``, of which some were ``new`` and the others
        ``recaptured``, and the ``marked`` units that could have been. Where the model has them,
        also the units ``lost`` on that occasion and those ``unexposed`` on it.
    frequencies : Series
        How many units were caught once, twice, and so on.
    overlaps : DataFrame
        How many units were caught on both of two occasions, or are on both of two lists.

    See Also
    --------
    chao : A lower bound on abundance from the frequencies of capture.

    Examples
    --------
    >>> import crr
    >>> model = crr.ConditionalLogitCR.from_formula("y1:y6 ~ 1", crr.datasets.deer_mice())
    >>> model.describe().frequencies.tolist()
    [9, 6, 7, 6, 6, 4]
    """

    def __init__(self, study: Study) -> None:
        counts, names = _of_study(study), list(study.formulas.occasions)
        if not study.data_counts.fractional:
            counts = counts.round().astype(np.int64)
        index, features = pd.Index(names, name="occasion"), study.formulas.fieldwork.features
        unused = ["lost"] * ("lost" not in features) + ["unexposed"] * ("exposed" not in features)
        width = len(_COLUMNS)
        self.occasions = pd.DataFrame(counts[:, :width], index, _COLUMNS).drop(columns=unused)
        times = pd.RangeIndex(1, len(names) + 1, name="times caught")
        self.frequencies = pd.Series(counts[:, width], times, name="units")
        self.overlaps = pd.DataFrame(counts[:, width + 1 :], index, names)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each occasion's catch, split into new units and recaptures.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> model = crr.ConditionalLogitCR.from_formula("y1:y6 ~ 1", crr.datasets.deer_mice())
        >>> model.describe().plot().get_ylabel()
        'Units caught'
        """
        ax, table = axes(ax), self.occasions
        places = np.arange(len(table))
        ax.bar(places, table["new"], label="new")
        ax.bar(places, table["recaptured"], bottom=table["new"], label="recaptured")
        step = -(-len(table) // _MOST_TICKS)
        ax.set_xticks(places[::step], [plot_label(name) for name in table.index[::step]])
        ax.set(xlabel="occasion", ylabel="Units caught", ylim=(0, 1.05 * table["caught"].max()))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
        return ax

    def __repr__(self) -> str:
        return self._report().as_text()

    def _repr_html_(self) -> str:
        return self._report().as_html()

    def _report(self) -> Report:
        frequencies = self.frequencies.loc[: self.frequencies.to_numpy().nonzero()[0][-1] + 1]
        blocks: list[Grid | str] = [_grid(self.occasions), _grid(frequencies.to_frame())]
        if len(self.overlaps) <= _MOST_OVERLAPS_SHOWN:
            blocks.append(_grid(self.overlaps.rename_axis("caught on both")))
        else:
            blocks.append("The overlaps between the occasions are in .overlaps.")
        units, captures = self.frequencies.sum(), self.occasions["caught"].sum()
        return Report(f"{units:,.12g} units seen, in {captures:,.12g} captures", blocks)


def _grid(frame: pd.DataFrame) -> Grid:
    rows = [[str(name), *(f"{n:,.12g}" for n in row)] for name, *row in frame.itertuples()]
    return Grid([[str(frame.index.name), *frame.columns], *rows], "l" + "r" * frame.shape[1])


def _of_study(study: Study) -> np.ndarray:
    if not study.data_counts.incomplete:
        return study.partitions.sum(lambda piece: _counts(piece.matrices, piece.counts))
    # The matrices hold the complete rows only, with weights that are not counts.
    formulas = study.formulas
    rows = read_seen(
        study.source.pieces[0], formulas, study.freq_weights, study.missing
    ).with_incomplete
    fieldwork = replace(formulas.fieldwork, offset=None)
    exposed, lost, _ = read_conditions(rows.table, formulas.occasions, fieldwork, new=False)
    return _counts(Matrices(rows.y, (), exposed, lost), rows.freq)


def _counts(matrices: Matrices, counts: np.ndarray) -> np.ndarray:
    """A row for each occasion: the counts by occasion, a frequency, and the overlaps."""
    y, before = matrices.y, matrices.caught_before()
    last = y & (np.cumsum(y[::-1], axis=0)[::-1] == 1)
    lost = last & (False if matrices.lost is None else matrices.lost)
    events = [y, y & ~before, y & before, before & matrices.at_risk(), lost, ~matrices.sampled()]
    times = np.bincount(y.sum(axis=0), counts, len(y) + 1)[1:]
    return np.column_stack([*(event @ counts for event in events), times, (y * counts) @ y.T])
