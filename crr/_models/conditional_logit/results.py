"""The results of the Huggins/Alho model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import special

from crr._base.arguments import Column, Columns, Frame, check_choice
from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, warn
from crr._capture.api.comparable import check_comparable, is_nested
from crr._capture.api.goodness import GoodnessOfFit
from crr._capture.api.results import CaptureResults
from crr._capture.data.study import check_not_reweighted
from crr._capture.diagnostics.check import Tests
from crr._capture.diagnostics.identifiability import Diagnosis, why_unbounded
from crr._capture.diagnostics.review import convergence_notes
from crr._census.data.occasion import CensusOccasion
from crr._census.data.records import Census
from crr._census.estimates.census_total import CensusEstimate, census_estimate
from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood
from crr._likelihoods.sequential import History
from crr._models.conditional_logit.check import TESTS, goodness_of_fit, heterogeneity_test
from crr._models.conditional_logit.curves import curves, plot_curves
from crr._models.conditional_logit.heterogeneity import HeterogeneityTest
from crr._planning.checks import Labelled
from crr._planning.effort import CatchEffort
from crr._planning.pilot import plan_from_pilot
from crr._planning.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConditionalLogitCRResults(CaptureResults):
    """A fitted :class:`~crr.ConditionalLogitCR`, with its estimates of abundance and other totals.

    See Also
    --------
    Estimate : What :meth:`population_size` and :meth:`total` return.
    compare, average : Model selection and model averaging.

    References
    ----------
    Alho, J. M. (1990). Logistic regression in capture-recapture models. *Biometrics* 46, 623-635.

    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Examples
    --------
    >>> import crr
    >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
    >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
    >>> res.params.round(2).to_dict()
    {'Intercept': -0.49, 'sex[T.male]': 1.01}
    """

    @property
    def resid_response(self) -> pd.DataFrame:
        """Captures less their chances, given the unit's earlier captures and that it was seen.

        A column per occasion. Under the model they have mean 0 and are uncorrelated. A unit first
        caught on the last occasion had to be caught then, and has 0 there. They are NaN
        where a unit was not exposed, or had been lost.
        """
        return self._residuals(pearson=False)

    @property
    def resid_pearson(self) -> pd.DataFrame:
        """:attr:`resid_response` over its standard deviation; 0 where the outcome was certain."""
        return self._residuals(pearson=True)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Test whether the capture histories agree with the model.

        Captures are compared with their expected numbers by occasion, by the times caught before,
        by the history so far and by fitted probability, allowing for the estimated coefficients.

        Returns
        -------
        GoodnessOfFit
            With ``statistic``, ``df`` and ``pvalue``; a ``table`` of them for each kind of
            departure; and the ``cells`` compared.

        Raises
        ------
        CRRError
            If the model is saturated or the captures are too few, so that there is no test.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.goodness_of_fit().pvalue > 0.05
        True
        """
        check_not_reweighted(
            self._data_counts, "goodness_of_fit", "Add terms, and use wald_test_terms()."
        )
        announce(convergence_notes(self._fit))
        return goodness_of_fit(self.model._study, self._fit.params)

    def heterogeneity_test(self) -> HeterogeneityTest:
        """Test whether units differ in catchability more than the model allows.

        This is the score test for a normal random effect on the logit, on all the rows. A trap
        response that the model leaves out can set it off too. It has little power with three
        occasions, and a large p-value does not show that units are alike. If the design has
        clusters, the variance comes from their totals, since their units may be missed together.

        Returns
        -------
        HeterogeneityTest
            With ``statistic``, a z value, and its one-sided ``pvalue``.

        Raises
        ------
        CRRError
            With two occasions, too few recaptures or under ten clusters; and where the test's size
            is unknown, as with losses, published replicate weights or a penalty.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ 1"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.heterogeneity_test().pvalue < 0.01
        True
        """
        return heterogeneity_test(self.model._study, self._fit)

    @property
    def _tests(self) -> Tests:
        return TESTS

    @property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(
            why_unbounded=partial(why_unbounded, penalised="fit(penalty='firth')"),
            trusted_intervals=("penalised_profile", "bootstrap"),
        )

    def plot_capture(
        self,
        x: str,
        by: str | None = None,
        *,
        at: Mapping[str, object] | None = None,
        which: Literal["capture", "recapture", "seen"] = "capture",
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the chance of capture against a covariate, with pointwise confidence bands.

        Parameters
        ----------
        x : str
            A covariate of the formulas, or "occasion" for p and c as in :meth:`capture_table`.
        by : str, optional
            Another, with a curve for each of its values.
        at : dict, optional
            Values for other covariates. The rest are held at their median or commonest level
            among the units seen.
        which : {"capture", "recapture", "seen"}
            As in :meth:`predict`.
        alpha : float
            One minus the coverage of the bands.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.plot_capture("weight", by="sex").get_title()
        'At age = young'
        """
        announce(convergence_notes(self._fit))
        return plot_curves(curves(self, x, by, at, which, alpha), x, alpha, ax)

    def compare_lr_test(self, restricted: CaptureResults) -> tuple[float, float, int]:
        """The likelihood-ratio test of a smaller model against this one.

        Parameters
        ----------
        restricted : results
            A plain fit of the same rows, by a model that is a special case of this one.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom, as in statsmodels.

        Examples
        --------
        >>> import crr
        >>> mice, left = crr.datasets.deer_mice(), "y1 + y2 + y3 + y4 + y5 + y6 ~ "
        >>> small = crr.ConditionalLogitCR.from_formula(left + "1", mice).fit()
        >>> large = crr.ConditionalLogitCR.from_formula(left + "caught_before", mice).fit()
        >>> [round(figure, 4) for figure in large.compare_lr_test(small)]
        [13.6761, 0.0002, 1]
        """
        check_comparable({"self": self, "restricted": restricted})
        df = self.df_model - restricted.df_model
        if df <= 0:
            raise DataError(
                f"restricted has {restricted.df_model} coefficients, and this model "
                f"{self.df_model}. Call the test on the larger model, or use crr.compare."
            )
        if not (
            isinstance(restricted, ConditionalLogitCRResults)
            and is_nested(restricted.model._study, self.model._study)
        ):
            raise DataError(
                "restricted is not nested in this model: it has a term that this one cannot "
                "reproduce, so the statistic is not chi-square. Use crr.compare."
            )
        statistic = 2 * (self.llf - restricted.llf)
        if statistic < -1e-7 * self.nobs:
            raise DataError(
                "restricted has the higher likelihood, so this fit is at a local maximum. Refit "
                "it with other start_params."
            )
        if {self.cov_type, restricted.cov_type} != {"nonrobust"}:
            warn(
                "The likelihood-ratio test takes units to be caught independently, and ignores "
                "clusters and robust covariances. wald_test uses them."
            )
        if any(isinstance(results._size, Note) for results in (self, restricted)):
            warn(
                "A model in this test puts no finite bound on the population. At that boundary "
                "the chi-square p-value is only a rough guide."
            )
        statistic = max(statistic, 0.0)
        return statistic, float(special.chdtrc(df, statistic)), df

    def empirical_likelihood(self, penalized: bool = False) -> Estimate:
        """The population size by maximum empirical likelihood, with a likelihood-ratio interval.

        The method of Liu, Li and Qin (2017) estimates the size, the coefficients and the
        distribution of the covariates together. Firth's penalty plays no part in it.

        Parameters
        ----------
        penalized : bool
            Add the penalty of Liu, Li and Liu (2025) on sizes beyond Chao's lower bound. It
            restrains wild estimates and prevents infinite limits, by pulling the size down.

        Returns
        -------
        Estimate
            Its default interval is the likelihood-ratio one, whose upper limit is infinite if the
            data exclude no size. The SE is from the curvature of the profile likelihood. It holds
            the rows' captures and covariates, to give intervals at any level.

        Raises
        ------
        DataError
            For a Dask frame or a sampling design.
        NotIdentifiedError
            If the data put no finite bound on the population, and there is no penalty.

        See Also
        --------
        bootstrap : An interval that also allows for a survey design.

        References
        ----------
        Liu, Y., Li, P. and Qin, J. (2017). Maximum empirical likelihood estimation for abundance in
        a closed population from capture-recapture data. *Biometrika* 104, 527-543.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> [round(limit, 1) for limit in res.empirical_likelihood().conf_int()]
        [38.2, 70.2]
        """
        return self._empirical_likelihood(penalized, EmpiricalLikelihood)

    def census_total(
        self,
        census: Frame,
        z: Column | None = None,
        *,
        by: Columns | None = None,
        occasion: str | int | None = None,
        freq_weights: Column | None = None,
        method: Literal["census", "combined"] = "census",
    ) -> CensusEstimate:
        """The total of z over the population, when one occasion is a census of all of it.

        Each census record stands for 1/p units, with p its fitted chance of being in the census:
        equation (4.2.3) of Alho (1994). Every record is taken to be correct; for a census with
        erroneous ones, use :class:`~crr.CoverageModel`.

        Parameters
        ----------
        census : DataFrame
            The whole census, sampled plots included, as a pandas, polars or Dask frame. It needs
            the covariates of the census's formula only.
        z : column or expression, optional
            What to total. The default gives the population size.
        by : column or list of columns, optional
            Domains of the census. They need no sample in them.
        occasion : str or int, optional
            The capture column that is the census, or its position from 0. The default is the first.
        freq_weights : column, optional
            How many records each row stands for, in a table of counts.
        method : {"census", "combined"}
            "combined" is (4.2.2): in each domain, the average of this total and that of
            :meth:`total` which has the least variance. Its domains need not add up to its whole.

        Returns
        -------
        Estimate
            With two more attributes: ``weight``, that of the census-based total, and
            ``cov_with_sample``, the covariance with the sample-based one.

        See Also
        --------
        crr.CoverageModel : A census with erroneous records.

        References
        ----------
        Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of
        Official Statistics* 10, 245-256.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> formulas = ["census ~ age + sex + tenure", "survey ~ age + sex + tenure"]
        >>> res = crr.ConditionalLogitCR.from_formula(formulas, sim.seen, design=sim.design).fit()
        >>> size = res.census_total(sim.census)
        >>> round(size.value), round(size.se), sim.size
        (51692, 458, 50233)
        """
        check_not_reweighted(self._data_counts, "census_total", "Impute, and use crr.pool.")
        check_choice("method", method, ("census", "combined"))
        if self.model._from_arrays:
            raise DataError(
                "A census's columns are found by name, so census_total needs a model built with "
                "from_formula."
            )
        listed = CensusOccasion.of(self._reviewed.fitted, occasion)
        rows = Census.read(census, freq_weights, "freq_weights")
        return census_estimate(
            self._reviewed, listed, rows, z, by, combined=method == "combined"
        )._announced()

    def allocate_effort(
        self,
        effort: CatchEffort,
        budget: float | None = None,
        z: Column | None = None,
        *,
        target_se: float | None = None,
        plot_cost: float = 0,
        n_plots: Labelled | None = None,
    ) -> Plan:
        """Plan a survey from this fit, taken as its pilot.

        The pilot's units give the capture probabilities, and its design the variance between
        plots. It needs clusters drawn with equal probability within strata, and a model without
        ``caught_before``.

        Parameters
        ----------
        effort : CatchEffort
            Its baseline costs must be what the pilot spent on a plot.
        budget, target_se, plot_cost
            As in :func:`~crr.plan_survey`.
        z : column or expression, optional
            The variable whose total is wanted. The default is the population size.
        n_plots : int, or dict or list by stratum, optional
            How many plots like the pilot's the area has; by default, what the design implies.
            For a pilot without a design, 1 takes the whole area as one plot.

        Returns
        -------
        Plan

        Examples
        --------
        >>> import crr
        >>> pilot = crr.simulate.population(20_000, [0.5, 0.4], plots=500, n_sampled=60, rng=1)
        >>> design = crr.SurveyDesign(clusters="plot", frame=pilot.plots,
        ...                           n_population=500, n_sampled=60)
        >>> res = crr.ConditionalLogitCR.from_formula(
        ...     "y1 + y2 ~ occasion", pilot.seen, design=design).fit()
        >>> plan = res.allocate_effort(crr.CatchEffort([1.2, 0.8], [60, 40]), budget=20_000)
        >>> (plan.costs / plan.costs.sum()).round(2)
        array([0.6, 0.4])
        """
        check_not_reweighted(
            self._data_counts, "allocate_effort", "Plan from a pilot with imputed values."
        )
        return plan_from_pilot(
            self._reviewed,
            effort,
            budget,
            z,
            target_se=target_se,
            plot_cost=plot_cost,
            n_plots=n_plots,
        )

    def _residuals(self, *, pearson: bool) -> pd.DataFrame:
        partition = self.model._study.in_memory("A residual for each row")
        history = History(partition.matrices, self._fit.params)
        values = history.error
        if pearson:
            values = values / np.sqrt(np.maximum(history.variance, np.finfo(float).tiny))
        values = np.where(partition.matrices.at_risk(), values, np.nan)
        columns = self.model._formulas.occasions
        return pd.DataFrame(
            partition.patterns.by_row(values).T, index=partition.table.index, columns=columns
        )
