"""One of a coverage model's logistic regressions, as users see it."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import special

from crr._base.arguments import Frame
from crr._base.report import Grid, Report, coefficient_grid, fact_grid
from crr._capture.api.coefficients import Coefficients
from crr._census.data.status import covariates
from crr._census.method.logistic import Logit, undetermined
from crr._data.formula.matrices.build import build_new, warn_of_held
from crr._data.frames.table import read_named
from crr._numerics.boundary import at_boundary

TITLES = {
    "match": "Matching (P-sample)",
    "mover_match": "Matching of outmovers (P-sample)",
    "correct": "Correct enumeration (E-sample)",
    "unresolved_match": "Matching of resolved cases (P-sample)",
    "unresolved_correct": "Correct enumeration of resolved cases (E-sample)",
    "data_defined": "Being data-defined (census)",
}


class StatusResults(Coefficients):
    """A weighted logistic regression, with the covariance that the design gives it.

    Attributes
    ----------
    nobs : int
        The rows of the sample that it was fitted to, or the records of the census.
    converged : bool
        Whether the search reached the maximum.

    See Also
    --------
    CoverageResults : The fit that holds these regressions.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    *International Statistical Review* 51, 279-292.

    Examples
    --------
    >>> import crr
    >>> sim = crr.simulate.census(rng=1)
    >>> cov = crr.CoverageModel(
    ...     sim.p_sample, None, sim.census, match="matched ~ tenure", design=sim.design
    ... ).fit()
    >>> cov.match.params.round(2).to_dict()
    {'Intercept': 2.05, 'tenure[T.renter]': -0.77}
    """

    def __init__(self, name: str, logit: Logit, design_df: float) -> None:
        self._title, self._logit = TITLES[name], logit
        self.nobs, self.converged = round(logit.nobs), logit.converged
        basis, names = logit.basis, logit.formulas.param_names
        self._at_boundary = at_boundary(logit.flat, basis)
        # A coefficient with no finite estimate must not pass a test as a precise one.
        flat = basis @ logit.flat
        cov = basis @ logit.cov @ basis.T + 1e10 * flat @ flat.T
        # statsmodels' tests ask a model for nothing but names.
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names), exog_names=names)
        model.endog_names = logit.formulas.occasions[0]
        params = pd.Series(basis @ logit.params, index=names)
        df = np.inf if name == "data_defined" else design_df
        super().__init__(model, params, cov, logit.formulas.term_columns, self.nobs, df)

    def predict(self, data: Frame) -> pd.Series:
        """The fitted probability of the status.

        Parameters
        ----------
        data : DataFrame
            Rows with the formula's covariates.

        Returns
        -------
        Series
            With the index of ``data``, and NaN where the sample does not determine it.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> cov.match.predict({"tenure": ["owner", "renter"]}).round(3).tolist()
        [0.886, 0.783]
        """
        table, logit = read_named(data), self._logit
        patterns = build_new(logit.formulas, table)
        warn_of_held(patterns.n_held, table.name)
        x = covariates(patterns, logit.basis)
        p = special.expit(x.along(logit.params))
        p[undetermined(x, logit, divisor=False)] = np.nan
        return pd.Series(patterns.by_row(p), index=table.index, name="probability")

    def summary(self, alpha: float = 0.05) -> Report:
        """The fit and its coefficients.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> "tenure[T.renter]" in cov.match.summary().as_text()
        True
        """
        return summarize_status(self, alpha)

    def __repr__(self) -> str:
        return f"<{self._title}: {self._logit.formulas.written[0]}>"


def summarize_status(results: StatusResults, alpha: float) -> Report:
    return Report(
        results._title, [results._logit.formulas.written[0], *status_blocks(results, alpha)]
    )


def status_blocks(results: StatusResults, alpha: float) -> list[Grid | str]:
    facts = [
        ("Observations", f"{results.nobs:,}"),
        ("Weighted rate", f"{results._logit.rate:.4f}"),
        ("Converged", str(results.converged)),
    ]
    if results.use_t:
        facts.append(("Design df", f"{results.df_resid:,.0f}"))
    blocks: list[Grid | str] = [
        fact_grid(facts),
        coefficient_grid(results, alpha, results._at_boundary),
    ]
    if results._at_boundary.any():
        blocks.append(
            "A coefficient at a boundary has no finite estimate, as when everyone in a group "
            "matched. That group's rate is taken as certain, and adds nothing to an SE."
        )
    return blocks
