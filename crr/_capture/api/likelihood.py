"""What a capture model is before it is fitted: a study, a family, and their likelihood."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Generic, NoReturn, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from crr._base.errors import CRRError, DataError, UnavailableError
from crr._capture.api.description import Description
from crr._capture.data.study import Study
from crr._capture.method.fit import Options
from crr._data.formula.specification.formulas import Formulas
from crr._numerics.likelihood import Contributions, Family, Likelihood, Parameters, pattern_values

_Model = TypeVar("_Model", bound="ConditionalModel[Any]")
_Results = TypeVar("_Results", covariant=True)


class ConditionalModel(LikelihoodModel, Generic[_Results]):
    """A family of likelihoods on a study. ``_parameters`` are those that users see.

    ``_covariate_basis`` is the study's, kept for predictions when the rows have been removed.
    """

    _kind: ClassVar[str]
    _family: Family
    _rows: Study | None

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

    def loglike(self, params: ArrayLike) -> float:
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

    def loglikeobs(self, params: ArrayLike) -> np.ndarray:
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
        return self._by_row(params, lambda contributions: contributions.loglike())

    def score(self, params: ArrayLike) -> np.ndarray:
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

    def score_obs(self, params: ArrayLike) -> np.ndarray:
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
        return (
            self._by_row(params, lambda contributions: contributions.scores()).T
            @ self._inverse_basis
        )

    def hessian(self, params: ArrayLike) -> np.ndarray:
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

    def information(self, params: ArrayLike) -> np.ndarray:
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

    def predict(self, *args: object, **kwargs: object) -> NoReturn:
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

    def _without_rows(self: _Model) -> _Model:
        model = copy.copy(self)
        model._rows = None
        model.__dict__.pop("endog", None)
        return model

    def _fit(self, options: Options, start_params: ArrayLike | None) -> _Results:
        """The results under options that have been checked."""
        raise NotImplementedError

    def _likelihood(self) -> Likelihood:
        return self._study.likelihood(self._family)

    def _working(self, params: ArrayLike, role: str = "params") -> np.ndarray:
        """The coefficients in the orthonormal basis."""
        names = self.exog_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        values = np.asarray(pd.to_numeric(np.ravel(params), errors="coerce"), dtype=float)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise DataError(f"{role} must be {len(names)} finite numbers, one per coefficient.")
        return self._inverse_basis @ values

    def _by_row(self, params: ArrayLike, term: Callable[[Contributions], np.ndarray]) -> np.ndarray:
        partition = self._study.in_memory("A value for each row")
        values = pattern_values(partition.matrices, self._family, self._working(params), term)
        return partition.patterns.by_row(values) * partition.freq
