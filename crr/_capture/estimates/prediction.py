"""Predicted chances of capture, with their intervals and warnings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crr._base.notes import warn
from crr._capture.method.prediction import Chances


def warn_of_undetermined(*found: Chances) -> None:
    if any(each.unbounded.any() for each in found):
        warn(
            "The data do not determine some of these chances, which may be as low as 0. "
            "population_size() says why."
        )
    elif any(each.undetermined.any() for each in found):
        warn("The data do not determine some of these chances, and they are left out.")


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
            each = np.tile(np.arange(len(occasions)), len(rows))
            self._index = pd.MultiIndex.from_arrays([*levels, occasion.take(each)])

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
