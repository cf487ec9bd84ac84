"""Coefficients with their covariance, and the tests that statsmodels users expect of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import LinearConstraint
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from crr._base.arguments import check_alpha
from crr._base.errors import DataError, listing
from crr._base.notes import warn
from crr._data.formula.specification.parse import parse_constraints

# R b = q: as text, as R, as (R, q), or as values for coefficients given by name or position.
Hypothesis: TypeAlias = (
    ArrayLike
    | pd.DataFrame
    | tuple[ArrayLike, ArrayLike]
    | Mapping[str, float]
    | Mapping[int, float]
    | LinearConstraint
)


class _TermTest(NamedTuple):
    """A row of ``wald_test_terms``. ``df_denom`` is for the F distribution only."""

    statistic: float
    pvalue: float
    df_constraint: int
    df_denom: float


class Coefficients:
    """Labelled coefficients. statsmodels does the tests; nothing else of it is inherited.

    Attributes
    ----------
    model
        The model that was fitted.
    use_t : bool
        Whether tests and intervals use Student's t, on the design's degrees of freedom.
    df_resid : float
        Those degrees of freedom, or else the units seen less the coefficients.
    """

    def __init__(
        self,
        model: Any,
        params: pd.Series,
        cov: np.ndarray,
        terms: Mapping[str, Sequence[int]],
        nobs: float,
        design_df: float = np.inf,
    ) -> None:
        self.model = model
        self.use_t = bool(np.isfinite(design_df))
        self.df_resid = design_df if self.use_t else nobs - len(params)
        self._params, self._cov, self._terms = params, (cov + cov.T) / 2, terms

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the logit scale."""
        return self._params.copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return self._labelled(np.sqrt(np.maximum(np.diag(self._cov), 0.0)))

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each coefficient being 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._labelled(self._inference().pvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1, as in statsmodels.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.conf_int().loc["sex[T.male]"].round(2).tolist()
        [0.34, 1.5]
        """
        check_alpha(alpha)
        return pd.DataFrame(self._inference().conf_int(alpha), index=self._params.index)

    def cov_params(self, r_matrix: ArrayLike | None = None, column: Any = None) -> Any:
        """The covariance of the coefficients.

        Parameters
        ----------
        r_matrix : array, optional
            Give the covariance of ``r_matrix @ params`` instead.
        column : name, position or list of them, optional
            Give that of these coefficients only.

        Returns
        -------
        DataFrame, array or float

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(float(res.cov_params(column="Intercept")), 3)
        0.088
        """
        names = self._params.index
        if r_matrix is not None:
            if column is not None:
                raise DataError("Give r_matrix or column, not both.")
            if np.shape(r_matrix)[-1:] != (len(names),):
                raise DataError(f"r_matrix needs a column for each of {len(names)} coefficients.")
            return np.asarray(r_matrix) @ self._cov @ np.asarray(r_matrix).T
        frame = pd.DataFrame(self._cov, index=names, columns=names, copy=True)
        if column is None:
            return frame
        pick = frame.iloc if np.asarray(column).dtype.kind in "iu" else frame.loc
        try:
            return pick[column, column]
        except LookupError:
            raise DataError(f"There is no coefficient {column!r}: see {listing(names)}.") from None

    def t_test(self, r_matrix: Hypothesis, use_t: bool | None = None) -> ContrastResults:
        """Test linear combinations of the coefficients, one at a time.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"y1:age = y2:age"``, a matrix R, or ``(R, q)`` for R b = q.
        use_t : bool, optional
            Use Student's t. The default is :attr:`use_t`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(float(res.t_test("sex[T.male] = age[T.young]").pvalue), 2)
        0.54
        """
        return self._inference().t_test(self._constraints(r_matrix), use_t=use_t)

    def wald_test(
        self, r_matrix: Hypothesis, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test several linear combinations of the coefficients jointly.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in :meth:`t_test`.
        use_f : bool, optional
            Use the F distribution rather than chi-square. The default is :attr:`use_t`. With q
            constraints and d design degrees of freedom, F is W (d - q + 1) / (d q) on
            (q, d - q + 1), which allows for the noise in the design's covariance.
        scalar : bool
            Return the statistic as a float.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(float(res.wald_test("sex[T.male] = 0, age[T.young] = 0").statistic), 1)
        15.1
        """
        rows, values = self._constraints(r_matrix)
        # In units of their SEs: statsmodels would ignore a constraint on a much smaller scale.
        errors = np.sqrt(np.maximum(((rows @ self._cov) * rows).sum(axis=1, keepdims=True), 0.0))
        errors[errors == 0] = 1.0
        inference = self._inference()
        if self.use_t and (use_f is None or use_f):
            inference.df_resid = self._denominator_df(rows)
            if inference.df_resid < 1:
                raise DataError(
                    f"The design's {self.df_resid:g} degrees of freedom cannot test {len(rows)} "
                    "constraints jointly. Test fewer at a time."
                )
            inference.normalized_cov_params = self._cov * self.df_resid / inference.df_resid
        return inference.wald_test((rows / errors, values / errors), use_f=use_f, scalar=scalar)

    def f_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """:meth:`wald_test` with the F distribution.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in :meth:`t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(float(res.f_test("sex[T.male] = 0").fvalue), 2)
        11.87
        """
        return self.wald_test(r_matrix, use_f=True)

    def wald_test_terms(
        self, skip_single: bool = False, *, combine_terms: Sequence[str] = (), scalar: bool = True
    ) -> WaldTestResults:
        """Test each term of each formula: that all its coefficients are 0.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms with one coefficient.
        combine_terms : list of str
            For each string, also test jointly all the terms whose name contains it.
        scalar : bool
            Accepted as in statsmodels. The table always holds floats.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row per term.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.wald_test_terms().table.statistic.round(1).to_dict()
        {'Intercept': 8.4, 'sex': 9.5, 'age': 4.3}
        """
        terms = {name: at for name, at in self._terms.items() if len(at) > skip_single}
        for text in [combine_terms] if isinstance(combine_terms, str) else combine_terms:
            matching = [at for name, places in self._terms.items() if text in name for at in places]
            if not matching:
                raise DataError(f"No term's name contains {text!r}: see {listing(self._terms)}.")
            terms[f"all {text}" if text in terms else text] = matching
        tests = [self._test_term(at) for at in terms.values()]
        table = pd.DataFrame(tests, index=list(terms), columns=list(_TermTest._fields))
        if not self.use_t:
            table = table.drop(columns="df_denom")
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def _test_term(self, columns: Sequence[int]) -> _TermTest:
        rows = np.eye(len(self._params))[list(columns)]
        df_denom = max(self._denominator_df(rows), 0.0) if self.use_t else np.inf
        if df_denom < 1:
            warn(
                f"A term with {len(rows)} coefficients has no test, because the design has "
                f"only {self.df_resid:g} degrees of freedom. Merge some of its levels."
            )
            return _TermTest(np.nan, np.nan, len(rows), df_denom)
        test = self.wald_test(rows)
        df_constraint = int(test.df_num if self.use_t else test.df_denom)
        return _TermTest(float(test.statistic), float(test.pvalue), df_constraint, df_denom)

    def _denominator_df(self, rows: np.ndarray) -> float:
        return (
            self.df_resid
            - int(np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1, keepdims=True)))
            + 1
        )

    def _inference(self) -> LikelihoodModelResults:
        results = LikelihoodModelResults(self.model, self._params.to_numpy(), self._cov)
        results.use_t, results.df_resid = self.use_t, self.df_resid
        return results

    def _constraints(self, hypothesis: Hypothesis) -> tuple[np.ndarray, np.ndarray]:
        rows, values = parse_constraints(hypothesis, list(self._params.index))
        variances = ((rows @ self._cov) * rows).sum(axis=1)
        if (variances < 1e-12 * (np.abs(rows) @ self.bse.to_numpy()) ** 2).any():
            raise DataError(
                "The variance of this combination is 0, or is lost in rounding, as when a "
                "covariate lies far from 0 for its spread. Refit with center() around it."
            )
        return rows, values

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._params.index)
