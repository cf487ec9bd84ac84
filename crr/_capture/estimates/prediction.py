"""Predicted chances of capture, with their intervals and warnings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crr._base.errors import UnavailableError, counted
from crr._base.notes import warn
from crr._capture.method.fit import Fit
from crr._capture.method.prediction import Chances, chances, has_recapture
from crr._data.formula.matrices.build import Patterns
from crr._numerics.likelihood import Family
from crr._numerics.matrices import Matrices


def predict_chances(family: Family, fit: Fit, matrices: Matrices, which: str) -> Chances:
    if fit.solution.maximum.flat.size and fit.lacks_design_cov:
        warn(
            "An earlier release saved this fit without its rows, and it is at a boundary. If its "
            "design had replicate weights, these SEs are too small. Fit the model again."
        )
    return chances(family, fit, matrices, which)


def check_has_recapture(family: Family, matrices: Matrices, params: np.ndarray) -> None:
    if not has_recapture(family, matrices, params):
        raise UnavailableError(
            "In this model the chance of recapture depends on the unit's whole history, so there "
            "is no single one to report. Use which='capture' or, with latent classes, "
            "predict(which='recapture', latent_class=...)."
        )


def warn_of_undetermined(*predicted: Chances) -> None:
    if any(table.unbounded.any() for table in predicted):
        warn(
            "The data do not determine some of these chances, which may be as low as 0. "
            "population_size() says why."
        )
    elif any(table.undetermined.any() for table in predicted):
        warn("The data do not determine some of these chances, and they are left out.")


def warn_of_unbounded_rows(family: Family, fit: Fit, patterns: Patterns) -> None:
    if (boundary := fit.solution.boundary) is None:
        return
    if (unbounded := boundary.unbounded(patterns.matrices, family, fit.params)).any():
        rows = counted(patterns.by_row(unbounded).sum(), "row")
        warn(
            f"The data do not determine the chances of {rows}, which may be as low as 0. "
            "population_size() says why."
        )


class Prediction:
    """Chances of capture with their errors. ``get_prediction`` returns it.

    See Also
    --------
    ConditionalLogitCRResults.capture_table : The probabilities p and c for a typical unit.

    Examples
    --------
    >>> import crr
    >>> res = crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).fit()
    >>> res.get_prediction().summary_frame().shape
    (228, 4)
    """

    def __init__(
        self, found: Chances, rows: pd.Index, occasions: Sequence[str] | None, df: float
    ) -> None:
        self._chances, self._df, self._index = found, df, rows
        if occasions is not None:
            repeated = rows.repeat(len(occasions))
            levels = [repeated.get_level_values(at) for at in range(rows.nlevels)]
            occasion = pd.CategoricalIndex(list(occasions), list(occasions), name="occasion")
            of_rows = np.tile(np.arange(len(occasions)), len(rows))
            self._index = pd.MultiIndex.from_arrays([*levels, occasion.take(of_rows)])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The chances, with intervals that are symmetric on the logit scale.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, for each row and occasion, or
            for each row with ``which="seen"``. A chance estimated at 0 or 1 has no interval.

        Examples
        --------
        >>> import crr
        >>> res = crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).fit()
        >>> list(res.get_prediction(which="seen").summary_frame(alpha=0.1))
        ['predicted', 'se', 'ci_lower', 'ci_upper']
        """
        figures = self._chances.figures(alpha, self._df).T.reshape(-1, 4)
        return pd.DataFrame(figures, self._index, ["predicted", "se", "ci_lower", "ci_upper"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())
