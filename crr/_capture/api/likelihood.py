"""What every capture-recapture regression model shares."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from crr._base.errors import CRRError, DataError, NotIdentifiedError, UnavailableError
from crr._base.notes import announce
from crr._capture.api.description import Description
from crr._capture.api.keywords import add_keywords
from crr._capture.data.study import Study
from crr._capture.diagnostics.identifiability import explain_no_recaptures, lacks_recaptures
from crr._capture.method.coefficient_covariance import complete_fit
from crr._capture.method.fit import Fit, Options
from crr._data.formula.specification.formulas import Formulas
from crr._numerics.likelihood import Family, Likelihood, Parameters, pattern_values
from crr._numerics.solve import Solution, pilot_start, start_against_offset

_Model = TypeVar("_Model", bound="CaptureModel")


class CaptureModel(LikelihoodModel):
    """A family of likelihoods on a study. ``_parameters`` are those that users see.

    ``_covariate_basis`` is the study's, kept for predictions when the rows have been removed.
    """

    _rows: Study | None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A user's subclass inherits the keywords, and its own methods are its own affair.
        if cls.__module__.startswith("crr."):
            add_keywords(cls)

    @classmethod
    def _of(cls: type[_Model], study: Study, family: Family) -> _Model:
        model = cls.__new__(cls)
        model._setup(study, family)
        return model

    def _setup(self, study: Study, family: Family) -> None:
        self._restore(study.formulas, study, family, study.basis, study.from_arrays)

    def _restore(
        self,
        formulas: Formulas,
        study: Study | None,
        family: Family,
        covariate_basis: np.ndarray,
        from_arrays: bool,
    ) -> None:
        formulas.fieldwork.refuse(type(self).__name__, "Use ConditionalLogitCR.", family.supports)
        # statsmodels is shown the columns only: a float copy of the captures is made on request.
        columns = pd.DataFrame(np.empty((0, len(formulas.occasions))), columns=formulas.occasions)
        LikelihoodModel.__init__(self, columns, None, hasconst=False)
        del self.endog
        self._formulas, self._rows, self._family = formulas, study, family
        self._covariate_basis, self._from_arrays = covariate_basis, from_arrays
        plain = Parameters(formulas.param_names, formulas.term_columns, covariate_basis)
        self._parameters = family.parameters(plain)
        self.data.xnames = self._parameters.names

    @cached_property
    def endog(self) -> np.ndarray:
        """The captures of the rows in use, as rows x occasions."""
        partition = self._study.in_memory("endog")
        return partition.patterns.by_row(partition.matrices.y).T.astype(float)

    def describe(self) -> Description:
        """The data at a glance: the catch by occasion, the frequencies of capture and the overlaps.

        Returns
        -------
        Description
            Print it, or use its ``occasions``, ``frequencies``, ``overlaps`` and ``plot()``.

        Examples
        --------
        >>> import crr
        >>> model = crr.ConditionalLogitCR.from_formula("y1:y6 ~ 1", crr.datasets.deer_mice())
        >>> model.describe().occasions["new"].tolist()
        [15, 8, 6, 3, 3, 3]
        """
        return Description(self._study)

    def loglike(self, params: Any) -> float:
        """The conditional log-likelihood, with frequency weights and no survey weights.

        Parameters
        ----------
        params : array
            The coefficients.

        Returns
        -------
        float

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> round(model.loglike([-0.5, 1.0]), 2)
        -151.01
        """
        return self._likelihood().loglike(self._working(params))

    def loglikeobs(self, params: Any) -> np.ndarray:
        """Each row's share of :meth:`loglike`.

        Parameters
        ----------
        params : array
            The coefficients.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.loglikeobs([-0.5, 1.0]).shape
        (38,)
        """
        return self._by_row(params, lambda terms: terms.loglike())

    def score(self, params: Any) -> np.ndarray:
        """The gradient of :meth:`loglike`.

        Parameters
        ----------
        params : array
            The coefficients.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.score([-0.5, 1.0]).round(2).tolist()
        [0.45, 0.34]
        """
        return self._inverse_basis.T @ self._likelihood().score(self._working(params))

    def score_obs(self, params: Any) -> np.ndarray:
        """Each row's share of :meth:`score`.

        Parameters
        ----------
        params : array
            The coefficients.

        Returns
        -------
        ndarray
            Rows x coefficients.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.score_obs([-0.5, 1.0]).shape
        (38, 2)
        """
        return self._by_row(params, lambda terms: terms.scores()).T @ self._inverse_basis

    def hessian(self, params: Any) -> np.ndarray:
        """The second derivatives of :meth:`loglike`.

        Parameters
        ----------
        params : array
            The coefficients.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.hessian([-0.5, 1.0]).round(1).tolist()
        [[-48.6, -28.8], [-28.8, -28.8]]
        """
        information = self._likelihood().information(self._working(params))
        return -self._inverse_basis.T @ information @ self._inverse_basis

    def information(self, params: Any) -> np.ndarray:
        """The observed information: minus :meth:`hessian`.

        Parameters
        ----------
        params : array
            The coefficients.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.information([-0.5, 1.0]).round(1).tolist()
        [[48.6, 28.8], [28.8, 28.8]]
        """
        return -self.hessian(params)

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available on the model: use the results' ``predict``."""
        raise CRRError("Predictions come from the results: model.fit().predict(data).")

    @property
    def _study(self) -> Study:
        if self._rows is None:
            raise UnavailableError(
                "This needs the rows, which remove_data has taken out. The fit still gives its "
                "summary, its overall population size and predictions for new data."
            )
        return self._rows

    @cached_property
    def _inverse_basis(self) -> np.ndarray:
        return np.linalg.inv(self._parameters.basis)

    def _without_rows(self) -> CaptureModel:
        model = copy.copy(self)
        model._rows = None
        model.__dict__.pop("endog", None)
        return model

    def _check_recaptures(self, remedy: str = "") -> None:
        if lacks_recaptures(self._study):
            raise NotIdentifiedError(explain_no_recaptures(self._study, remedy))

    def _start(self, likelihood: Likelihood, start_params: Any) -> np.ndarray:
        if start_params is not None:
            return self._working(start_params, "start_params")
        if self._formulas.fieldwork.offset is not None:
            return start_against_offset(likelihood, len(self._covariate_basis))
        sizes = self._study.data_counts.patterns, len(self._formulas.occasions)
        return pilot_start(likelihood, len(self._covariate_basis), *sizes)

    def _complete(self, options: Options, solution: Solution) -> Fit:
        """Work out the covariances at a solution, and give the fit's warnings."""
        fit = complete_fit(self._study, self._family, self._parameters.basis, options, solution)
        announce(fit.convergence_notes)
        return replace(fit, notes=announce(fit.notes))

    def _likelihood(self) -> Likelihood:
        return self._study.likelihood(self._family)

    def _working(self, params: Any, role: str = "params") -> np.ndarray:
        names = self.exog_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        params = np.asarray(pd.to_numeric(np.ravel(params), errors="coerce"), dtype=float)
        if params.shape != (len(names),) or not np.isfinite(params).all():
            raise DataError(f"{role} must be {len(names)} finite numbers, one per coefficient.")
        return self._inverse_basis @ params

    def _by_row(self, params: Any, term: Any) -> np.ndarray:
        partition = self._study.in_memory("A value for each row")
        values = pattern_values(partition.matrices, self._family, self._working(params), term)
        return partition.patterns.by_row(values) * partition.freq
