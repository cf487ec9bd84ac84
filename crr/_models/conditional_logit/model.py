"""The Huggins/Alho model."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from crr._base.arguments import check_choice
from crr._base.errors import DataError, NotIdentifiedError
from crr._capture.api.keywords import read_options, statsmodels_keywords
from crr._capture.api.model import CaptureModel, displayed
from crr._capture.method.fit import CovType, Options
from crr._likelihoods.firth import NegativeWeights, Overparameterised, solve_firth
from crr._likelihoods.huggins import Huggins
from crr._likelihoods.search.restarts import solve_widely
from crr._models.conditional_logit.results import ConditionalLogitCRResults
from crr._numerics.likelihood import Likelihood
from crr._numerics.solve import Solution


class ConditionalLogitCR(CaptureModel[ConditionalLogitCRResults]):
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

    _kind = "ConditionalLogitCR"
    _family = Huggins()
    _results_class = ConditionalLogitCRResults

    @statsmodels_keywords
    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        maxiter: int = 100,
        cov_type: CovType | None = None,
        use_weights: bool = False,
        penalty: Literal["firth"] | None = None,
        disp: bool = False,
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
        disp : bool
            Print whether the search converged, and the log-likelihood.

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
            self._check_identifiable(
                " crr.chapman and fit(penalty='firth') give a finite figure, but it is only a "
                "rough guide."
            )
        try:
            return displayed(self._fit(options, start_params), disp)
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

    def _solve(self, likelihood: Likelihood, start: np.ndarray, options: Options) -> Solution:
        return (solve_firth if options.penalty else solve_widely)(
            likelihood, start, options.maxiter
        )
