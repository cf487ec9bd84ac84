"""A test of fit, as users get it. Each model makes its own."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from crr._base import show
from crr._base.notes import Note

_TITLE = "Goodness of fit of the capture histories (chi-square)"
_FORMATS = {"statistic": "{:,.2f}".format, "pvalue": "{:.4f}".format}
UNWEIGHTED = Note(
    "The test is unweighted, and takes the units to be caught independently.", "design"
)


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit:
    """A chi-square test of the capture histories, overall and by kind of departure.

    Attributes
    ----------
    statistic, df, pvalue : float, int, float
        The overall test.
    table : DataFrame
        The same three for "overall", and for each kind of departure that the data can show.
    cells : DataFrame
        The observed and expected captures that were compared. Under "times caught" and "history",
        a cell counts the captures of units that had been caught so often, or in that way, before.

    See Also
    --------
    HeterogeneityTest : A test aimed at unequal catchability.

    Examples
    --------
    >>> import crr
    >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ 1"
    >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
    >>> bool(res.goodness_of_fit().table.pvalue["times caught"] < 0.01)
    True
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    cells: pd.DataFrame
    _notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        return show.text(_TITLE, self.table, [*map(str, self._notes)], formatters=_FORMATS)

    def _repr_html_(self) -> str:
        return show.html(_TITLE, self.table, [*map(str, self._notes)], formatters=_FORMATS)
