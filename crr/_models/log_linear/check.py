"""The model's tests of fit as users get them: the table, the plot and the findings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from crr._base.display import axes, plot_label
from crr._base.errors import CRRError
from crr._base.notes import Note
from crr._capture.api.goodness import UNWEIGHTED, GoodnessOfFit
from crr._capture.diagnostics.check import Departure
from crr._models.log_linear.goodness import LEAST_VARIANCE, ChiSquare, Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ListGoodnessOfFit(GoodnessOfFit):
    """The test of a log-linear model. ``cells`` has a residual for each absent interaction."""

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the residuals, on ``ax`` if it is given, and return the axes."""
        residuals = self.cells["residual"]
        ax = axes(ax, figsize=(6.4, 1.6 + 0.3 * len(residuals)))
        ax.barh([plot_label(name) for name in residuals.index], residuals, height=0.6)
        for at in (-1.96, 0.0, 1.96):
            ax.axvline(at, color="0.4", linewidth=0.8, linestyle="--" if at else "-")
        ax.invert_yaxis()
        ax.set_xlabel("Standardised residual (positive: more overlap than fitted)")
        ax.set_ylabel("Lists")
        return ax


def goodness_of_fit(
    deviance: ChiSquare | None, residuals: Residuals, *, has_design: bool
) -> GoodnessOfFit:
    notes = [Note("A row for some lists is the score test for adding their interaction.")]
    if deviance is not None and np.isfinite(deviance.pvalue):
        overall, text = deviance, "The overall test is the deviance."
    else:
        overall = residuals.joint_test()
        if not overall.df:
            raise CRRError(
                "There is nothing left to test: the model has every interaction that these lists "
                "can show, or they overlap too little. That does not make it right: see "
                "sensitivity()."
            )
        text = (
            "The deviance is not chi-square in a sparse table, with a continuous covariate or in "
            "a weighted fit, so the overall test is that for adding all of these interactions."
        )
    notes += [Note(text), *[UNWEIGHTED] * has_design]
    rows, z = {"overall": tuple(overall)}, residuals.z
    for at in np.flatnonzero(residuals.variances >= LEAST_VARIANCE):
        rows[residuals.names[at]] = (z[at] ** 2, 1, special.chdtrc(1, z[at] ** 2))
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue"])
    expected = residuals.observed - residuals.e
    cells = pd.DataFrame(
        {"observed": residuals.observed, "expected": expected, "residual": z},
        index=pd.Index(residuals.names, name="lists"),
    )
    return ListGoodnessOfFit(*overall, table, cells, tuple(notes))


def departures(deviance: ChiSquare | None, residuals: Residuals) -> list[Departure]:
    """For the check that runs by itself: the deviance where it is valid, and the worst residual."""
    tests = []
    if deviance is not None and np.isfinite(deviance.pvalue):
        name = f"deviance {deviance.statistic:,.2f} on {deviance.df} df"
        finding = "the counts of the histories differ from those expected"
        tests.append(Departure(name, deviance.pvalue, finding))
    z = residuals.z
    if (residuals.variances >= LEAST_VARIANCE).any() or (np.abs(z) > 3).any():
        worst = int(np.abs(z).argmax())
        pvalue = min(len(z) * float(special.chdtrc(1, z[worst] ** 2)), 1.0)
        way = "more" if z[worst] > 0 else "less"
        finding = f"the lists {residuals.names[worst]} overlap {way} than it allows"
        tests.append(Departure("largest residual", pvalue, finding))
    return tests
