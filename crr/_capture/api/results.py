"""What the results of every capture model offer."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from crr._base.arguments import Column, Columns, Frame, Seed, check_choice
from crr._base.errors import DataError, NotIdentifiedError, UnavailableError
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, withheld
from crr._base.report import Grid, Report
from crr._capture.api.capture_table import capture_table
from crr._capture.api.coefficients import Coefficients
from crr._capture.api.keywords import statsmodels_keywords
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.api.null_model import NullModel
from crr._capture.api.saving import (
    WithoutRows,
    write_capture_fit,
)
from crr._capture.api.summary import summarize
from crr._capture.api.unsupported import Unsupported
from crr._capture.data.study import DataCounts
from crr._capture.diagnostics.check import Check, Tests, run_check
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.diagnostics.review import ReviewedFit, convergence_notes, review
from crr._capture.estimates.bootstrap import bootstrap
from crr._capture.estimates.empirical import (
    EmpiricalKind,
    check_available,
    empirical_likelihood,
    refit_note,
)
from crr._capture.estimates.influence import Influence
from crr._capture.estimates.prediction import (
    Prediction,
    check_has_recapture,
    predict_chances,
    warn_of_unbounded_rows,
    warn_of_undetermined,
)
from crr._capture.estimates.totals import (
    MissingZ,
    estimate,
    variable_name,
)
from crr._capture.method.fit import Fit, FittedModel, Options
from crr._capture.method.prediction import Chance, Chances, chance_logits, has_recapture
from crr._capture.method.variable import Estimand
from crr._data.formula.matrices.build import Patterns, build_new, warn_of_held
from crr._data.formula.specification.arrays import restate_new
from crr._data.formula.specification.overrides import check_not_caught_before, with_overrides
from crr._data.frames.table import Table, read_named
from crr._numerics.likelihood import Family, pattern_values
from crr._storage.files import save_fit

Which = Literal["capture", "recapture", "seen", "linear"]


class CaptureResults(Coefficients, NullModel, Unsupported):
    """A fitted capture model. A subclass adds what is its own."""

    model: ConditionalModel[CaptureResults]

    def __init__(
        self,
        model: ConditionalModel[CaptureResults],
        fit: Fit,
        tally: DataCounts,
        design_df: float,
    ) -> None:
        # The names of these arguments are those of a release.
        self._fit, self._data_counts, self._design_df = fit, tally, design_df
        params = pd.Series(fit.basis @ fit.params, index=model.exog_names)
        df = design_df if fit.options.cov_type == "design" else np.inf
        super().__init__(model, params, fit.cov, model._parameters.terms, tally.units, df)

    @property
    def nobs(self) -> float:
        """The number of units seen, counting frequency weights."""
        units = self._data_counts.units
        return int(units) if units.is_integer() else units

    @property
    def df_model(self) -> int:
        """The number of coefficients, intercepts included."""
        return len(self._params)

    @property
    def converged(self) -> bool:
        """Whether the search reached the maximum."""
        return self._fit.converged

    @property
    def cov_type(self) -> str:
        """Which covariance the coefficients have."""
        return self._fit.options.cov_type

    @property
    def llf(self) -> float:
        """The conditional log-likelihood. A weighted fit's has weights that average 1."""
        return self._fit.solution.maximum.loglike

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Weighted and penalised fits have none."""
        return self._criterion(2.0)

    @property
    def aicc(self) -> float:
        """AIC for small samples, counting units x occasions as Program MARK does."""
        size = self._data_counts.units * len(self.model._formulas.occasions)
        spare = size - self.df_model - 1
        return self._criterion(2 * size / spare if spare > 0 else np.inf)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, counting the units seen."""
        return self._criterion(np.log(self._data_counts.units))

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """``predict()``: the fitted rows' chances of a first capture, by occasion."""
        return self.predict()

    @statsmodels_keywords
    def predict(self, data: Frame | None = None, which: Which = "capture") -> Any:
        """Chances of capture, by default for a unit that has not yet been caught.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates; captures are not needed. The default is the rows that were fitted. A model
            built from arrays takes arrays in the same form. A column named ``caught_before``,
            ``occasion`` or as in ``varying`` sets that covariate on every occasion.
        which : {"capture", "recapture", "seen", "linear"}
            The chance on each occasion, the same for a unit caught before, the chance of being
            seen at all, or the logits. A unit's first occasion has no chance of recapture: NaN.

        Returns
        -------
        DataFrame or Series
            A column per occasion, or a Series for "seen", with the data's index.

        Examples
        --------
        >>> import crr
        >>> formulas = ["y1 ~ 1", "y2 + y3 + y4 + y5 + y6 ~ weight"]
        >>> res = crr.ConditionalLogitCR.from_formula(formulas, crr.datasets.deer_mice()).fit()
        >>> res.predict({"weight": [10, 20]}).round(2)
             y1    y2    y3    y4    y5    y6
        0  0.39  0.56  0.56  0.56  0.56  0.56
        1  0.39  0.53  0.53  0.53  0.53  0.53
        """
        return self._predict(data, which, self.model._family, self._fit.params)

    @statsmodels_keywords
    def get_prediction(self, data: Frame | None = None, which: Chance = "capture") -> Prediction:
        """The chances of :meth:`predict`, with standard errors and intervals.

        They rest on the covariance of the coefficients, which is the design's if there is one.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates. The default is the rows that were fitted.
        which : {"capture", "recapture", "seen"}
            As in :meth:`predict`.

        Returns
        -------
        Prediction
            With ``summary_frame()``.

        Examples
        --------
        >>> import crr
        >>> res = crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).fit()
        >>> res.get_prediction({"sex": ["female"]}, "seen").summary_frame().round(2)
           predicted    se  ci_lower  ci_upper
        0       0.94  0.03      0.85      0.98
        """
        check_choice("which", which, Chance)
        announce(convergence_notes(self._fit))
        table, patterns = self._rows_for(data, which, self.model._family, self._fit.params)
        predicted = predict_chances(self.model._family, self._fit, patterns.matrices, which)
        warn_of_undetermined(predicted)
        occasions = None if which == "seen" else self.model._formulas.occasions
        by_row = Chances(*map(patterns.by_row, predicted))
        return Prediction(by_row, table.index, occasions, self._interval_df)

    def capture_table(
        self,
        by: str | list[str] | None = None,
        at: Mapping[str, object] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The chances of first capture (p) and of recapture (c) on each occasion, if sampled.

        Parameters
        ----------
        by : str or list of str, optional
            Covariates of the formulas, with rows for each of their values.
        at : dict, optional
            Values for other covariates. The rest are held at their median or commonest level
            among the units seen.
        alpha : float
            One minus the coverage of the intervals, which are made on the logit scale.

        Returns
        -------
        DataFrame
            ``p``, ``p_se``, ``p_lower`` and ``p_upper``; the same for ``c``, if the model has a
            single chance of recapture; and a column such as ``at_sex`` for each covariate held.

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.capture_table().loc["y2", ["p", "p_se", "c", "c_se"]].round(4).tolist()
        [0.3179, 0.0735, 0.6119, 0.0421]
        """
        announce(convergence_notes(self._fit))
        return capture_table(
            self.model, self._fit, self._data_counts, by, at, alpha, self._interval_df
        )

    def population_size(self, by: Columns | None = None) -> Estimate:
        """Abundance: the Horvitz-Thompson estimate of the number of units, seen or not.

        Parameters
        ----------
        by : column or list of columns, optional
            The domains. Any column of the data will do, and the model is not refitted.

        Returns
        -------
        Estimate

        Raises
        ------
        NotIdentifiedError
            If it is not identifiable, as under separation. With ``by``, the domains that have a
            finite bound answer, and the others are infinite, with a warning.

        See Also
        --------
        total : The total of a variable, in place of the number of units.
        bootstrap : The same estimate with a percentile interval.

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.population_size(by="age").value.round(1).to_dict()
        {'adult': 19.0, 'young': 28.1}
        """
        if by is not None or self.model._rows is not None:
            return estimate(self._reviewed, Estimand(None, by))._announced()
        if isinstance(size := self._size, Note):
            announce(convergence_notes(self._fit))
            raise size.error()
        announce(review(self._notes, size._notes))
        return size

    def total(
        self, z: Column, by: Columns | None = None, *, missing: MissingZ = "raise"
    ) -> Estimate:
        """The Horvitz-Thompson total of a variable over all units, seen or not.

        Parameters
        ----------
        z : column or expression
            Such as ``"income"`` or ``"income > 0"``. It need not be in the formulas.
        by : column or list of columns, optional
            The domains.
        missing : {"raise", "reweight"}
            With "reweight", the units that have ``z`` stand for those with the same capture
            history and covariates that lack it.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(res.total("weight > 15").value, 1)
        17.6
        """
        return estimate(self._reviewed, Estimand(z, by), missing)._announced()

    def mean(
        self, z: Column, by: Columns | None = None, *, missing: MissingZ = "raise"
    ) -> Estimate:
        """The mean of a variable over all units, seen or not.

        Parameters
        ----------
        z, by, missing
            As in :meth:`total`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(res.mean("weight").value, 1)
        14.4
        """
        label = f"Mean of {variable_name(z)}"
        return estimate(self._reviewed, Estimand(z, by, 1), missing, label)._announced()

    def ratio(
        self,
        numerator: Column,
        denominator: Column,
        by: Columns | None = None,
        *,
        missing: MissingZ = "raise",
    ) -> Estimate:
        """The ratio of two totals.

        Parameters
        ----------
        numerator, denominator : column or expression
            As ``z`` in :meth:`total`.
        by, missing
            As in :meth:`total`. A row that lacks either variable is incomplete.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> round(res.ratio("sex == 'male'", "sex == 'female'").value, 2)
        0.92
        """
        if denominator is None:
            raise DataError("ratio needs a denominator. For a mean per unit, use mean().")
        label = f"Ratio of {variable_name(numerator)} to {variable_name(denominator)}"
        estimand = Estimand(numerator, by, denominator)
        return estimate(self._reviewed, estimand, missing, label)._announced()

    def bootstrap(
        self,
        z: Column | None = None,
        by: Columns | None = None,
        reps: int = 1000,
        rng: Seed = None,
        *,
        missing: MissingZ = "raise",
    ) -> Estimate:
        """A total with its SE and interval from the bootstrap.

        Each replicate redraws the design's plots, refits the model to resampled units, and draws
        how many units like each one went unseen. So it holds all three parts of the variance.

        Parameters
        ----------
        z : column or expression, optional
            What to total, as in :meth:`total`. The default is the population size.
        by : column or list of columns, optional
            The domains.
        reps : int
            The number of replicates. Each costs a refit.
        rng : optional
            A seed, or anything else that ``numpy.random.default_rng`` takes.
        missing : {"raise", "reweight"}
            As in :meth:`total`. Each replicate works out the weights again.

        Returns
        -------
        Estimate
            Its value is that of :meth:`total`. Its default interval comes from the percentiles of
            its ``replicates``, as do those of its ``sum()`` and ``contrast()``. A replicate with
            no finite bound counts as infinite, and a warning says how many there were.

        Raises
        ------
        DataError
            For a Dask frame, or a design that resampling cannot follow.
        NotIdentifiedError
            If the data put no finite bound on the total.

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.bootstrap(reps=200, rng=1).conf_int()
        (39.0, 114.0)
        """
        return bootstrap(self._reviewed, Estimand(z, by), reps, rng, missing)._announced()

    def get_influence(self, z: Column | None = None) -> Influence:
        """Each unit's contribution to a total, and its influence on it.

        Parameters
        ----------
        z : column or expression, optional
            What is totalled, as in :meth:`total`. The default is the population size.

        Returns
        -------
        Influence
            With ``summary_frame()``, ``d_params`` and ``plot()``.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> list(res.get_influence().summary_frame())
        ['seen', 'contribution', 'share', 'influence', 'cooks_d']
        """
        announce(convergence_notes(self._fit))
        return Influence(self._reviewed, self._params.index, z)

    def summary(self, alpha: float = 0.05) -> Report:
        """The fit, its coefficients and the population size.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text()``, ``as_html()`` or ``as_latex()``.

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> "Population size" in res.summary().as_latex()
        True
        """
        announce(convergence_notes(self._fit))
        return summarize(
            self,
            self._fit,
            self._data_counts,
            self._size,
            self._summary_grids(alpha),
            self._check,
            alpha,
        )

    def remove_data(self) -> None:
        """Forget every row, for confidentiality or to save memory.

        The results still give their summary, their overall population size and predictions for
        new data. The model that was fitted keeps its own rows.

        Examples
        --------
        >>> import crr
        >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> res.remove_data()
        >>> round(res.population_size().value, 1)
        47.1
        """
        self._check, self._notes, self._size = self._without_rows()
        vars(self).pop("_reviewed", None)
        self.model = self.model._without_rows()
        self._fit = replace(self._fit, cluster_scores=None, replicates=())

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to a file of plain data, which :func:`crr.load` opens.

        A file already at ``path`` is replaced only once the new one is whole.

        Parameters
        ----------
        path : str or path
            The file, by convention ending in ``.crr``.
        remove_data : bool
            Write nothing row by row or plot by plot. The loaded fit still gives its summary, its
            overall population size and predictions. These results keep their own rows.

        Examples
        --------
        >>> import crr
        >>> import tempfile
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex"
        >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/mice.crr", remove_data=True)
        ...     loaded = crr.load(f"{folder}/mice.crr")
        >>> loaded.predict({"sex": ["female", "male"]}, which="seen").round(3).tolist()
        [0.943, 0.997]
        """
        kept = self._without_rows() if remove_data or self.model._rows is None else None
        fields = write_capture_fit(self.model, self._fit, self._data_counts, self._design_df, kept)
        save_fit(path, self.model._kind, fields | self._saved_extras())

    def _without_rows(self) -> WithoutRows:
        size = self._size.without_values() if isinstance(self._size, Note) else self._size
        return WithoutRows(self._check, tuple(map(Note.without_values, self._notes)), size)

    def _saved_extras(self) -> dict[str, object]:
        """The fields that another kind of model adds. They hold nothing row by row."""
        return {}

    def __repr__(self) -> str:
        formulas = "; ".join(self.model._formulas.written)
        return f"<{type(self).__name__}: {formulas}; {self.nobs:,} units seen>"

    @property
    def _interval_df(self) -> float:
        return self.df_resid if self.use_t else np.inf

    @property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis()

    @property
    def _tests(self) -> Tests | None:
        """The model's part in the check that runs by itself."""
        return None

    @cached_property
    def _check(self) -> Check:
        return run_check(FittedModel(self.model._study, self.model._family, self._fit), self._tests)

    def _summary_grids(self, alpha: float) -> Sequence[Grid | str]:
        """The model's own tables, which follow the coefficients."""
        return []

    @cached_property
    def _reviewed(self) -> ReviewedFit:
        """What every estimate starts from."""
        fitted = FittedModel(self.model._study, self.model._family, self._fit)
        return ReviewedFit(fitted, self._diagnosis, self._check)

    @cached_property
    def _notes(self) -> tuple[Note, ...]:
        """The notes that go with every estimate. They are kept when the rows are removed."""
        return self._reviewed.notes

    def _empirical_likelihood(self, penalized: bool, kind: EmpiricalKind) -> Estimate:
        check_available(self._reviewed, penalized)
        plain, notes = self, []
        if self._fit.options.penalty or not self.converged:
            # Whether the data bound the population is a question about the plain maximum.
            with withheld():
                plain = self.model._fit(Options(100, "nonrobust", use_weights=False), None)
            notes = [refit_note(self._fit)]
        return empirical_likelihood(plain._reviewed, penalized, kind, notes)._announced()

    @cached_property
    def _size(self) -> Estimate | Note:
        """The overall population size, holding nothing by plot; or why there is none."""
        try:
            size = estimate(self._reviewed, Estimand())
        except NotIdentifiedError as error:
            return Note.of(error)
        announce(note for note in size._notes if note.kind == "replicates")
        return size.sum()

    def _predict(
        self, data: Frame | None, which: str, family: Family, params: np.ndarray
    ) -> pd.DataFrame | pd.Series:
        check_choice("which", which, Which)
        table, patterns = self._rows_for(data, which, family, params)
        warn_of_unbounded_rows(self.model._family, self._fit, patterns)
        if which == "seen":
            seen = pattern_values(patterns.matrices, family, params, lambda c: c.phi)
            return pd.Series(patterns.by_row(seen), index=table.index, name="seen")
        logits = patterns.by_row(chance_logits(family, patterns.matrices, params, which))
        values = logits if which == "linear" else special.expit(logits)
        return pd.DataFrame(values.T, index=table.index, columns=self.model._formulas.occasions)

    def _rows_for(
        self, data: Frame | None, which: str, family: Family, params: np.ndarray
    ) -> tuple[Table, Patterns]:
        """The fitted rows or new ones, with matrices in the basis of the fit."""
        model = self.model
        if data is None:
            partition = model._study.in_memory("Predicting for the fitted rows")
            table, patterns = partition.table, partition.patterns
        else:
            table = read_named(restate_new(data, model._formulas) if model._from_arrays else data)
            patterns = build_new(with_overrides(model._formulas, table, which), table)
            warn_of_held(patterns.n_held, table.name)
            patterns = replace(
                patterns, matrices=patterns.matrices.in_basis(model._covariate_basis)
            )
            if not has_recapture(family, patterns.matrices, params):
                check_not_caught_before(model._formulas, table)
        if which == "recapture":
            check_has_recapture(family, patterns.matrices, params)
        return table, patterns

    def _criterion(self, per_coefficient: float) -> float:
        if self._data_counts.incomplete:
            raise UnavailableError(
                "A fit with missing='reweight' does not maximise a likelihood, so it has no AIC or "
                "BIC. Test terms with wald_test_terms()."
            )
        options = self._fit.options
        if options.use_weights or options.penalty:
            raise UnavailableError(
                "A weighted or penalised fit does not maximise a likelihood, so it has no AIC or "
                "BIC. Compare plain fits, or test terms with wald_test_terms()."
            )
        return float(-2 * self.llf + per_coefficient * self.df_model)
