"""The Huggins/Alho model for a population of unobserved classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from crr._base.arguments import Column, Frame, Seed, generator, whole_number
from crr._base.notes import announce, caution
from crr._capture.api.keywords import read_options, statsmodels_keywords
from crr._capture.api.model import CaptureModel, displayed
from crr._capture.api.saving import SavedFit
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
from crr._capture.method.fit import CovType
from crr._data.formula.specification.fieldwork import Blanks
from crr._data.formula.specification.parse import caller_variables
from crr._likelihoods.mixture import Mixture
from crr._models.latent_class.identifiability import ClassDiagnosis, check_enough_occasions, judge
from crr._models.latent_class.layout import MOST_CLASSES, check_classes, intercept_step, lay_out
from crr._models.latent_class.results import LatentClassCRResults
from crr._models.latent_class.search import Search
from crr._storage.record import Record
from crr._survey.design import Design


class LatentClassCR(CaptureModel[LatentClassCRResults]):
    """Mark-recapture regression with a finite mixture: each unit is in one of a few latent classes.

    These are Takahasi's (1961) classes, fitted by conditional maximum likelihood: the mixture model
    of Pledger (2000), with covariates. A class has the same share of the population at all values
    of the covariates. Abundance is not identifiable if a class is almost never caught, and the fit
    then says so. Most users build it with :meth:`from_formula`.

    Parameters
    ----------
    endog, exog, freq_weights, design
        As in :class:`ConditionalLogitCR`. The intercept is a column of ones, which in a frame
        must be named ``const`` or ``Intercept``.
    n_classes, class_slopes
        As in :meth:`from_formula`.

    See Also
    --------
    RandomEffectCR : A normal random effect in place of classes.
    takahasi : A closed-form estimator for the same classes, without covariates.
    chao : A lower bound that assumes no shape.

    References
    ----------
    Link, W. A. (2003). Nonidentifiability of population size from capture-recapture data with
    heterogeneous detection probabilities. *Biometrics* 59, 1123-1130.

    Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture models
    using mixtures. *Biometrics* 56, 434-442.

    Takahasi, K. (1961). Model for the estimation of the size of a population by using
    capture-recapture method.

    Examples
    --------
    >>> import crr
    >>> pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
    >>> model = crr.LatentClassCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ 1", pop.seen)
    >>> round(model.fit().population_size().value)
    1097
    """

    _kind = "LatentClassCR"
    _family: Mixture
    _results_class = LatentClassCRResults

    @statsmodels_keywords
    def __init__(
        self,
        endog: Matrix,
        exog: Exog,
        n_classes: int = 2,
        *,
        class_slopes: bool | str | Sequence[str] = False,
        freq_weights: Column | None = None,
        design: Design | None = None,
    ) -> None:
        check_classes(n_classes)
        study = prepare_arrays(endog, exog, freq_weights, design)
        self._setup(study, lay_out(study.formulas, study.basis, n_classes, class_slopes))

    @classmethod
    @statsmodels_keywords
    def from_formula(
        cls,
        formulas: str | Sequence[str],
        data: Frame,
        n_classes: int = 2,
        *,
        class_slopes: bool | str | Sequence[str] = False,
        freq_weights: Column | None = None,
        varying: Varying | None = None,
        design: Design | None = None,
        missing: Missing = "raise",
        blanks: Blanks = "raise",
        lost: str | None = None,
        offset: PerOccasion | None = None,
        subset: Subset | None = None,
        eval_env: int | Mapping[str, object] = 0,
    ) -> LatentClassCR:
        """Build the model from patsy formulas.

        Parameters
        ----------
        formulas, data
            As in :meth:`ConditionalLogitCR.from_formula`. Each class has its own intercept in
            each formula. So with ``~ occasion`` the classes differ by the same amount on every
            occasion, and with ``~ 0 + occasion``, or a formula per occasion, they differ freely.
        n_classes : int
            The number of classes. One gives :class:`ConditionalLogitCR`.
        class_slopes : bool, str or list of str
            The terms for which each class also has its own coefficients, or True for all.
        freq_weights, varying, design, missing, blanks, lost, offset, subset, eval_env
            As in :meth:`ConditionalLogitCR.from_formula`.

        Returns
        -------
        LatentClassCR

        Examples
        --------
        >>> import crr
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ caught_before + weight"
        >>> mice = crr.datasets.deer_mice()
        >>> crr.LatentClassCR.from_formula(formula, mice, class_slopes="weight").exog_names
        ['class1:Intercept', 'class1:weight', 'class2:Intercept', 'class2:weight',
         'caught_before', 'class2:share_logit']
        """
        check_classes(n_classes)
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
        return cls._of(study, lay_out(study.formulas, study.basis, n_classes, class_slopes))

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self._family.count

    @statsmodels_keywords
    def fit(
        self,
        start_params: ArrayLike | None = None,
        *,
        n_starts: int = 10,
        rng: Seed = 0,
        maxiter: int = 200,
        cov_type: CovType | None = None,
        use_weights: bool = False,
        disp: bool = False,
    ) -> LatentClassCRResults:
        """Maximise the likelihood by Newton's method, from several starts.

        Parameters
        ----------
        start_params : array, optional
            Give the maximum reached from here, with a warning if the other starts find a higher.
        n_starts : int
            How many starts to try. The first few are fixed, and the rest random.
        rng : optional
            A seed for those, or anything else that ``numpy.random.default_rng`` takes. By default
            the same data always give the same fit.
        maxiter : int
            The most iterations from each start.
        cov_type, use_weights, disp
            As in :meth:`ConditionalLogitCR.fit`.

        Returns
        -------
        LatentClassCRResults

        Raises
        ------
        NotIdentifiedError
            If there are no recaptures, or too few occasions for the classes.

        Warns
        -----
        CRRWarning
            If the classes cannot be told apart, or leave the population without a firm bound.

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
        >>> model = crr.LatentClassCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ 1", pop.seen)
        >>> model.fit(n_starts=4).converged
        True
        """
        study, data_counts = self._study, self._study.data_counts
        options = read_options(study, maxiter, cov_type, use_weights)
        n_starts = whole_number("n_starts", n_starts, 1)
        start = None if start_params is None else self._working(start_params, "start_params")
        self._check_identifiable()
        check_enough_occasions(study.formulas, self._family)
        search = Search(
            intercept_step(study.formulas, study.basis),
            len(study.formulas.occasions),
            data_counts.patterns,
            n_starts,
            options.maxiter,
            generator(rng),
        )
        maxima = search.run(study.likelihood(self._family, options.use_weights), start)
        results = self._results(options, maxima.chosen.solution, judge(study, self._family, maxima))
        announce(results._diagnosis.all_notes)
        return displayed(results, disp)

    @classmethod
    def _load(cls, saved: SavedFit) -> LatentClassCRResults:
        mixture = _read_mixture(saved)
        return cls._restored(
            saved, mixture, _read_diagnosis(saved.record["classes"], mixture.count)
        )


def _read_mixture(saved: SavedFit) -> Mixture:
    classes = saved.record["classes"]
    count, basis = classes["count"].integer(1, MOST_CLASSES), saved.covariate_basis
    positions = [entry.integer() for entry in classes["own"].items()]
    in_order = positions == sorted(set(positions) & set(range(len(basis))))
    classes["own"].require(in_order and bool(positions) == (count > 1), "does not fit the formulas")
    for columns in saved.formulas.term_columns.values():
        by_class = [at in positions for at in columns]
        classes["own"].require(all(by_class) or not any(by_class), "holds only part of a term")
    size = len(basis) + (count - 1) * (len(positions) + 1)
    classes.require(size == len(saved.fit.params), "does not fit the coefficients")
    return Mixture.of(basis, count, tuple(positions))


def _read_diagnosis(record: Record, count: int) -> ClassDiagnosis:
    distinct = record["distinct"].integer(1, count)
    maxima = tuple(
        (
            entry["loglike"].number(),
            entry["population_size"].number(0, finite=False),
            entry["starts"].integer(),
        )
        for entry in record["maxima"].items()
    )
    seen = tuple(record["seen"].array(count).tolist())
    cautions = tuple(caution(text, "identifiability") for text in record["doubts"].texts())
    unbounded = caution(text, "unbounded") if (text := record["unbounded"].text()) else None
    return ClassDiagnosis(maxima, seen, distinct, cautions, unbounded)
