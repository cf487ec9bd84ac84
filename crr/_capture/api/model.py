"""The base class of the capture models: their constructors, ``fit`` and loader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from crr._base.arguments import Column, Frame
from crr._base.errors import NotIdentifiedError
from crr._base.notes import announce
from crr._capture.api.keywords import read_options, statsmodels_keywords
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.api.results import CaptureResults
from crr._capture.api.saving import SavedFit, read_capture_fit
from crr._capture.data.preparation import (
    Exog,
    Matrix,
    Missing,
    PerOccasion,
    Varying,
    prepare,
    prepare_arrays,
)
from crr._capture.data.subset import Subset
from crr._capture.diagnostics.identifiability import explain_no_recaptures, lacks_recaptures
from crr._capture.diagnostics.review import convergence_notes
from crr._capture.method.coefficient_covariance import complete_fit
from crr._capture.method.fit import CovType, Options
from crr._data.formula.specification.fieldwork import Blanks
from crr._data.formula.specification.parse import caller_variables
from crr._numerics.likelihood import Family, Likelihood
from crr._numerics.solve import Solution, pilot_start, solve, start_against_offset
from crr._storage.files import reader
from crr._survey.design import Design

_Model = TypeVar("_Model", bound="CaptureModel[Any]")
_Results = TypeVar("_Results", bound=CaptureResults, covariant=True)
_Shown = TypeVar("_Shown", bound=CaptureResults)


class CaptureModel(ConditionalModel[_Results]):
    """A subclass needs only its ``_family``, and a ``_kind`` to name it in saved files.

    It may also give ``_results_class``, and override ``_check_identifiable``, ``_solve``, ``_fit``
    and ``_load``. docs/contributing.md shows how.
    """

    _results_class: ClassVar[type[CaptureResults]] = CaptureResults

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_kind" in vars(cls):
            reader(cls._kind)(lambda record: cls._load(read_capture_fit(record)))

    @statsmodels_keywords
    def __init__(
        self,
        endog: Matrix,
        exog: Exog,
        *,
        freq_weights: Column | None = None,
        design: Design | None = None,
    ) -> None:
        self._setup(prepare_arrays(endog, exog, freq_weights, design), self._family)

    @classmethod
    @statsmodels_keywords
    def from_formula(
        cls: type[_Model],
        formulas: str | Sequence[str],
        data: Frame,
        *,
        freq_weights: Column | None = None,
        varying: Varying | None = None,
        design: Design | None = None,
        missing: Missing = "raise",
        blanks: Blanks = "raise",
        lost: str | None = None,
        offset: PerOccasion | None = None,
        subset: Subset | None = None,
        eval_env: int | Mapping[str, object] = 0,
    ) -> _Model:
        """Build the model from patsy formulas.

        Parameters
        ----------
        formulas : str or list of str
            The occasions on one left side, as in ``"y1 + y2 ~ age"``, share its coefficients, and
            each formula of a list has its own. Two names are provided: ``occasion``, a factor, and
            ``caught_before``, which is 0 or 1. Occasions are in the order written.
        data : DataFrame
            A pandas, polars or Dask frame, with a row per unit seen at least once.
        freq_weights : column, optional
            How many units each row stands for.
        varying : dict, optional
            Covariates that change over the occasions. It maps a name to one entry per occasion:
            a number, or a column's name. Entries are in order, or labelled by capture column.
        design : SurveyDesign or ReplicateDesign, optional
            How the plots were sampled.
        missing : {"raise", "reweight", "drop"}
            What to do about a missing covariate. With "reweight", complete rows stand for those
            with the same history and known covariates. Dropped rows are left out of every total.
        blanks : {"raise", "unexposed", "zero"}
            What a blank capture means: a mistake, that the unit was not sampled on that occasion,
            or that it was not caught.
        lost : str, optional
            A 0/1 column, which is 1 if the unit died or was removed at its last capture. The
            population size is then that at the start of the study.
        offset : list, optional
            A known term of the logits, such as the log of effort. It has an entry per occasion,
            as in ``varying``.
        subset : condition or labels, optional
            The rows to fit, as in ``"age > 1"``, a mask, or labels of the index. The plots of the
            other rows stay in the design.
        eval_env : int or dict
            Where the formulas find your functions and constants: this many frames above the
            caller, or in the dict.

        Returns
        -------
        model
            Of the class that it is called on.

        Examples
        --------
        >>> import crr
        >>> model = crr.ConditionalLogitCR.from_formula(
        ...     "y1 + y2 + y3 + y4 + y5 + y6 ~ caught_before + sex + age + weight",
        ...     crr.datasets.deer_mice(),
        ... )
        >>> round(model.fit().population_size().value, 1)
        47.1
        """
        study = prepare(
            formulas,
            data,
            freq_weights=freq_weights,
            varying=varying,
            design=design,
            missing=missing,
            blanks=blanks,
            lost=lost,
            offset=offset,
            subset=subset,
            caller=caller_variables(eval_env),
        )
        return cls._of(study, cls._family)

    @statsmodels_keywords
    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        maxiter: int = 100,
        cov_type: CovType | None = None,
        use_weights: bool = False,
        disp: bool = False,
    ) -> _Results:
        """Maximise the likelihood, by Newton's method.

        Parameters
        ----------
        start_params : array, optional
            Where to start.
        maxiter : int
            The most iterations.
        cov_type : {"nonrobust", "HC0", "design"}, optional
            The covariance of the coefficients: the inverse information, the sandwich, or the
            design's. The default is the design's if it has clusters or replicates. Totals use
            the design whatever is chosen here.
        use_weights : bool
            Weight the likelihood by the design's weights. Totals are weighted in any case.
        disp : bool
            Print whether the search converged, and the log-likelihood.

        Returns
        -------
        results
            Of the class that goes with the model.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.fit(cov_type="HC0").converged
        True
        """
        options = read_options(self._study, maxiter, cov_type, use_weights)
        self._check_identifiable()
        return displayed(self._fit(options, start_params), disp)

    def _check_identifiable(self, remedy: str = "") -> None:
        """Refuse the data on which no search could bound the population."""
        if lacks_recaptures(self._study):
            raise NotIdentifiedError(explain_no_recaptures(self._study, remedy))

    def _fit(self, options: Options, start_params: ArrayLike | None) -> _Results:
        likelihood = self._study.likelihood(self._family, options.use_weights)
        solution = self._solve(likelihood, self._start(likelihood, start_params), options)
        return self._results(options, solution)

    def _solve(self, likelihood: Likelihood, start: np.ndarray, options: Options) -> Solution:
        return solve(likelihood, start, options.maxiter)

    def _start(self, likelihood: Likelihood, start_params: ArrayLike | None) -> np.ndarray:
        if start_params is not None:
            return self._working(start_params, "start_params")
        if self._formulas.fieldwork.offset is not None:
            return start_against_offset(likelihood, len(self._covariate_basis))
        sizes = self._study.data_counts.patterns, len(self._formulas.occasions)
        return pilot_start(likelihood, len(self._covariate_basis), *sizes)

    def _results(self, options: Options, solution: Solution, *more: object) -> _Results:
        """Add the covariances, and give the fit's warnings. ``more`` is for the results' class."""
        study = self._study
        fit = complete_fit(study, self._family, self._parameters.basis, options, solution)
        announce(convergence_notes(fit))
        fit = replace(fit, notes=announce(fit.notes))
        results = self._results_class(self, fit, study.data_counts, study.design.df, *more)
        return cast(_Results, results)

    @classmethod
    def _load(cls, saved: SavedFit) -> _Results:
        """A model with settings of its own reads them from ``saved.record``."""
        return cls._restored(saved, cls._family)

    @classmethod
    def _restored(cls, saved: SavedFit, family: Family, *more: object) -> _Results:
        model = cls.__new__(cls)
        saved.restore_model(model, family)
        fit, data_counts, design_df = saved.fit_of(model)
        results = cls._results_class(model, fit, data_counts, design_df, *more)
        if saved.study is None:
            results._check, results._notes, results._size = saved.kept_without_rows()
        return cast(_Results, results)


def displayed(results: _Shown, disp: bool) -> _Shown:
    if disp:
        ending = "Converged" if results.converged else "Did not converge"
        print(f"{ending}. Log-likelihood: {results.llf:.6f}")
    return results
