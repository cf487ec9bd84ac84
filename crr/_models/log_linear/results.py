"""A fitted log-linear model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from crr._base.arguments import Column, positive_numbers
from crr._base.errors import DataError, UnavailableError, listing
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution, withheld
from crr._capture.api.goodness import GoodnessOfFit
from crr._capture.api.results import CaptureResults
from crr._capture.data.study import check_not_reweighted
from crr._capture.diagnostics.check import Tests
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.estimates.totals import estimate
from crr._capture.method.variable import Estimand
from crr._likelihoods.empirical.log_linear import LogLinearEmpirical
from crr._likelihoods.log_linear import LogLinear
from crr._models.log_linear import check, goodness
from crr._models.log_linear.identifiability import why_unbounded
from crr._models.log_linear.sensitivity import side_by_side
from crr._numerics.boundary import escapes

_COMPLETE = "Test a model without the incomplete covariate, or add terms and use wald_test_terms()."
CHOSEN = caution(
    "This model was chosen from the same data, and its own intervals ignore the choice: they can "
    "cover far less than they claim. Quote the search's population_size() or total().",
    "selection",
)


class LogLinearCRResults(CaptureResults):
    """A fitted :class:`LogLinearCR`.

    A list's coefficients are the log-odds of being on it for a unit on no other list, and an
    interaction's are log odds ratios. ``predict`` gives the chance of being on each list,
    whatever the others.

    See Also
    --------
    LogLinearCR.search : Choose the interactions by an information criterion.

    References
    ----------
    Fienberg, S. E. (1972). The multiple recapture census for closed populations and incomplete 2^k
    contingency tables. *Biometrika* 59, 591-603.

    Examples
    --------
    >>> import crr
    >>> formula, mice = "y1 + y2 + y3 + y4 + y5 + y6 ~ 1", crr.datasets.deer_mice()
    >>> res = crr.LogLinearCR.from_formula(formula, mice, interactions=["y1:y2:y3"]).fit()
    >>> list(res.params.index)
    ['Intercept', 'y1:y2', 'y1:y3', 'y2:y3', 'y1:y2:y3']
    """

    _chosen = False

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood below that of the table of histories by covariates.

        :meth:`goodness_of_fit` gives its degrees of freedom and p-value where it is chi-square.
        """
        check_not_reweighted(self._data_counts, "deviance", _COMPLETE)
        if self._deviance is None:
            raise UnavailableError(
                "A weighted fit has no deviance, nor has one whose covariates take too many "
                "values to tabulate. Use goodness_of_fit()."
            )
        return self._deviance.statistic

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Test the fit, overall and for each interaction that could be added.

        Returns
        -------
        GoodnessOfFit
            The overall test is the deviance where that is chi-square, and otherwise a score
            test. ``cells`` has the units observed and expected on each set of lists, with a
            standardised residual, and ``plot()`` draws the residuals.

        Examples
        --------
        >>> import crr
        >>> formula, mice = "y1 + y2 + y3 + y4 + y5 + y6 ~ 1", crr.datasets.deer_mice()
        >>> res = crr.LogLinearCR.from_formula(formula, mice, interactions=["y1:y2"]).fit()
        >>> len(res.goodness_of_fit().cells)
        14
        """
        check_not_reweighted(self._data_counts, "goodness_of_fit", _COMPLETE)
        study, family = self.model._study, self._family
        residuals = goodness.Residuals.of(study.likelihood(family), family, self._fit.params)
        return check.goodness_of_fit(
            self._deviance, residuals, has_design=study.design.declared is not None
        )

    def empirical_likelihood(self, penalized: bool = False) -> Estimate:
        """The population size by maximum empirical likelihood, with the profile interval.

        Without covariates it is the profile interval of the multinomial likelihood.

        Parameters
        ----------
        penalized : bool
            It must be false: only :class:`ConditionalLogitCR` has the penalty.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> data = {"a": [1, 1, 0], "b": [1, 0, 1], "n": [60, 40, 30]}
        >>> res = crr.LogLinearCR.from_formula("a + b ~ occasion", data, freq_weights="n").fit()
        >>> [round(limit) for limit in res.empirical_likelihood().conf_int()]
        [138, 166]
        """
        return self._empirical_likelihood(penalized, partial(LogLinearEmpirical, self._family))

    def sensitivity(self, odds_ratios: ArrayLike, z: Column | None = None) -> Estimate:
        """A total, refitted under each assumed interaction of all the lists.

        Parameters
        ----------
        odds_ratios : sequence of float
            Values for the model's ``odds_ratio``.
        z : column or expression, optional
            What to total, as in :meth:`total`. The default is the population size.

        Returns
        -------
        Estimate
            Indexed by the odds ratio, with ``plot()``. A note says which way the total moves.

        Examples
        --------
        >>> import crr
        >>> data = {"a": [1, 1, 0], "b": [1, 0, 1], "n": [60, 40, 30]}
        >>> res = crr.LogLinearCR.from_formula("a + b ~ occasion", data, freq_weights="n").fit()
        >>> res.sensitivity([0.5, 1, 2]).value.round(1).to_dict()
        {0.5: 140.0, 1.0: 150.0, 2.0: 170.0}
        """
        ratios = np.atleast_1d(positive_numbers("odds_ratios", odds_ratios))
        if ratios.ndim > 1 or not 0 < len(np.unique(ratios)) == len(ratios):
            raise DataError("odds_ratios must be a list of different numbers, like [0.5, 1, 2].")
        estimates = []
        for ratio in ratios:
            model = self.model._with(replace(self._family, odds_ratio=float(ratio)))
            with withheld():
                refitted = model._fit(self._fit.options, None)
            refitted._chosen = self._chosen
            estimates.append(estimate(refitted._reviewed, Estimand(z)))
        return side_by_side(ratios, estimates)._announced()

    @property
    def _family(self) -> LogLinear:
        assert isinstance(self.model._family, LogLinear)
        return self.model._family

    @cached_property
    def _deviance(self) -> goodness.ChiSquare | None:
        return goodness.deviance(self.model._study, self._family, self._fit)

    @property
    def _tests(self) -> Tests:
        return Tests(
            lambda likelihood, params: check.departures(
                self._deviance, goodness.Residuals.of(likelihood, self._family, params)
            ),
            "See goodness_of_fit(), and add an interaction or a covariate.",
        )

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        notes = (*self._boundary_notes(), *[CHOSEN] * self._chosen)
        return Diagnosis(notes, why_unbounded=partial(why_unbounded, self._family))

    def _boundary_notes(self) -> list[Note]:
        boundary, family = self._fit.solution.boundary, self._family
        if boundary is None or boundary.recession_directions.size:
            return []
        study = self.model._study
        likelihood = study.likelihood(family, self._fit.options.use_weights)
        limits, targets = family.cone(likelihood, boundary.flat)
        if names := family.involved(likelihood, boundary.flat @ escapes(limits, -targets).T):
            text = (
                f"Some histories never occur, and with the interaction {listing(names, 8)} that "
                "puts the number unseen at 0, overall or in a group. The SE does not show how "
                "doubtful that is. Drop an interaction"
                f"{', or use empirical_likelihood()' * study.allows_empirical_likelihood}."
            )
            return [caution(text, "interval")]
        if names := family.involved(likelihood, boundary.flat):
            text = (
                f"The fit is at a boundary for {listing(names, 8)}, as when lists never overlap. "
                "The total is finite all the same."
            )
            return [Note(text, "boundary")]
        return []

    def _summary_grids(self, alpha: float) -> list[str]:
        family, count = self._family, len(self._family.lists)
        shape = f" Heterogeneity has the {family.heterogeneity} form." * bool(family.heterogeneity)
        return [
            f"Assumed, and no data can test it: the odds ratio for the interaction of all {count} "
            f"lists is {family.odds_ratio:g}. In a saturated model, doubling it would "
            f"{'halve' if count % 2 else 'double'} the number unseen; sensitivity() shows its "
            f"effect in this one.{shape}"
        ]

    def _saved_extras(self) -> dict[str, object]:
        family = self._family
        return {
            "varying_interactions": [list(term) for term in family.varying],
            "constant_interactions": [list(term) for term in family.constant],
            "heterogeneity": family.heterogeneity,
            "odds_ratio": family.odds_ratio,
            "chosen": self._chosen,
        }
