"""The Huggins/Alho model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from crr._base.arguments import Column, Frame, check_choice
from crr._base.errors import DataError, NotIdentifiedError
from crr._capture.api.keywords import read_options
from crr._capture.api.likelihood import CaptureModel
from crr._capture.api.saving import read_capture_fit
from crr._capture.data.preparation import Missing, prepare, prepare_arrays
from crr._capture.method.fit import CovType
from crr._data.formula.specification.fieldwork import Blanks
from crr._data.formula.specification.parse import caller_variables
from crr._likelihoods.firth import NegativeWeights, Overparameterised, solve_firth
from crr._likelihoods.huggins import Huggins
from crr._likelihoods.restarts import solve_widely
from crr._models.conditional_logit.results import ConditionalLogitCRResults
from crr._storage.files import reader
from crr._storage.record import Record


class ConditionalLogitCR(CaptureModel):
    """The Huggins/Alho model: logistic regression for capture probabilities in a closed population.

    It estimates abundance from mark-recapture data or from linked lists. The likelihood is
    conditional on being seen at least once, so units never seen need no covariates. The formulas
    give the models M0, Mt and Mb, with heterogeneity that covariates explain. Most users build it
    with :meth:`from_formula`; the constructor takes arrays.

    Parameters
    ----------
    endog : array or DataFrame
        Captures, with a row per unit and a column per occasion.
    exog : array, DataFrame or list of them
        One matrix, for which each occasion gets its own coefficients; a list with a matrix per
        occasion; or units x occasions x columns, for coefficients that all occasions share. No
        constant is added. The covariates must not depend on earlier captures: for that, use
        ``caught_before`` in a formula.
    freq_weights : column, optional
        How many units each row stands for.
    design : SurveyDesign or ReplicateDesign, optional
        How the plots were sampled.

    See Also
    --------
    RandomEffectCR, LatentClassCR : Heterogeneity that the covariates do not explain.
    LogLinearCR : Lists that depend on each other.
    CoverageModel : A census with erroneous records, and its post-enumeration survey.

    References
    ----------
    Alho, J. M. (1990). Logistic regression in capture-recapture models. *Biometrics* 46, 623-635.

    Huggins, R. M. (1989). On the statistical analysis of capture experiments. *Biometrika* 76,
    133-140.

    Examples
    --------
    >>> import crr
    >>> histories, counts = [[1, 1], [1, 0], [0, 1]], [60, 40, 30]
    >>> model = crr.ConditionalLogitCR(histories, [[1], [1], [1]], freq_weights=counts)
    >>> round(model.fit().population_size().value, 6)
    150.0
    """

    def __init__(
        self, endog: Any, exog: Any, *, freq_weights: Any = None, design: Any = None
    ) -> None:
        study = prepare_arrays(endog, exog, freq_weights, design)
        self._setup(study, Huggins())

    @classmethod
    def from_formula(
        cls,
        formulas: str | Sequence[str],
        data: Frame,
        *,
        freq_weights: Column | None = None,
        varying: Mapping[str, Sequence[Any]] | None = None,
        design: Any = None,
        missing: Missing = "raise",
        blanks: Blanks = "raise",
        lost: str | None = None,
        offset: Sequence[Any] | None = None,
        eval_env: Any = 0,
    ) -> ConditionalLogitCR:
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
        eval_env : int or dict
            Where the formulas find your functions and constants: this many frames above the
            caller, or in the dict.

        Returns
        -------
        ConditionalLogitCR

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
        caller = caller_variables(eval_env)
        study = prepare(
            formulas, data, freq_weights, varying, design, missing, blanks, lost, offset, caller
        )
        return cls._of(study, Huggins())

    def fit(
        self,
        start_params: Any = None,
        *,
        maxiter: int = 100,
        cov_type: CovType | None = None,
        use_weights: bool = False,
        penalty: Literal["firth"] | None = None,
    ) -> ConditionalLogitCRResults:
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
        penalty : {None, "firth"}
            Firth's penalty keeps the estimates finite under separation, as when a group has no
            recaptures.

        Returns
        -------
        ConditionalLogitCRResults

        References
        ----------
        Firth, D. (1993). Bias reduction of maximum likelihood estimates. *Biometrika* 80, 27-38.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> model = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice())
        >>> model.fit(cov_type="HC0").converged
        True
        """
        study = self._study
        check_choice("penalty", penalty, (None, "firth"))
        options = read_options(study, maxiter, cov_type, use_weights, penalty)
        if penalty:
            remedy = "Its penalty depends on how losses arise. Merge levels or drop a term."
            study.formulas.fieldwork.refuse("penalty='firth'", remedy, ("exposed", "offset"))
        else:
            self._check_recaptures(
                " crr.chapman and fit(penalty='firth') give a finite figure, but it is only a "
                "rough guide."
            )
        likelihood = study.likelihood(self._family, options.use_weights)
        solver = solve_firth if penalty else solve_widely
        try:
            solution = solver(likelihood, self._start(likelihood, start_params), options.maxiter)
            fit = self._complete(options, solution)
        except NegativeWeights:
            raise DataError(
                "Firth's penalty is not defined with a negative replicate weight. Fit without it, "
                "or use a SurveyDesign."
            ) from None
        except Overparameterised:
            raise NotIdentifiedError(
                "The model has more coefficients than capture histories can tell apart, so no "
                "penalty can estimate them. Drop caught_before or the occasions' own terms, or "
                "add an occasion."
            ) from None
        return ConditionalLogitCRResults(self, fit, study.data_counts, study.design.df)


@reader(ConditionalLogitCRResults._kind)
def _load(record: Record) -> ConditionalLogitCRResults:
    saved = read_capture_fit(record)
    return saved.results(ConditionalLogitCRResults, saved.model(ConditionalLogitCR, Huggins()))
