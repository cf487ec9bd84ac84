"""The Huggins/Alho model with a normal random effect on the logit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crr._base.arguments import Column, Frame
from crr._base.errors import DataError, NotIdentifiedError
from crr._base.notes import announce, warn
from crr._capture.api.keywords import read_options
from crr._capture.api.likelihood import CaptureModel
from crr._capture.api.saving import read_capture_fit
from crr._capture.data.preparation import Missing, prepare, prepare_arrays
from crr._capture.data.study import Study
from crr._capture.method.fit import CovType
from crr._data.formula.specification.fieldwork import Blanks
from crr._data.formula.specification.parse import caller_variables
from crr._likelihoods.logit_normal import MOST_SIGMA, LogitNormal, ladder, on_ridge
from crr._models.random_effect.results import RandomEffectCRResults
from crr._numerics.likelihood import Family, Likelihood
from crr._numerics.solve import Solution, solve
from crr._storage.files import reader
from crr._storage.record import Record

# With a smaller variance of sigma, the likelihood falls too fast to come back.
_SHARP = 0.01


class RandomEffectCR(CaptureModel):
    """Mark-recapture regression with a normal random effect on the logit: logit-normal Mh.

    Each unit has one effect for all occasions. It has mean 0 and standard deviation ``sigma``, and
    is independent of the covariates. Abundance is identifiable only through that assumed shape,
    which the units seen cannot confirm. Most users build the model with :meth:`from_formula`.

    Parameters
    ----------
    endog, exog, freq_weights, design
        As in :class:`ConditionalLogitCR`.

    See Also
    --------
    ConditionalLogitCR : The same model without the random effect.
    LatentClassCR : A finite mixture in place of a normal effect.
    chao : A lower bound that assumes no shape.

    References
    ----------
    Coull, B. A. and Agresti, A. (1999). The use of mixed logit models to reflect heterogeneity in
    capture-recapture studies. *Biometrics* 55, 294-301.

    Link, W. A. (2003). Nonidentifiability of population size from capture-recapture data with
    heterogeneous detection probabilities. *Biometrics* 59, 1123-1130.

    Examples
    --------
    >>> import crr
    >>> captures = crr.datasets.deer_mice().filter(regex=r"^y")
    >>> crr.RandomEffectCR(captures, [[1]] * 38).exog_names[-1]
    'sigma'
    """

    def __init__(
        self, endog: Any, exog: Any, *, freq_weights: Any = None, design: Any = None
    ) -> None:
        study = prepare_arrays(endog, exog, freq_weights, design)
        self._setup(study, LogitNormal())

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
    ) -> RandomEffectCR:
        """Build the model from patsy formulas.

        Parameters
        ----------
        formulas, data, freq_weights, varying, design, missing, blanks, lost, offset, eval_env
            As in :meth:`ConditionalLogitCR.from_formula`.

        Returns
        -------
        RandomEffectCR

        Examples
        --------
        >>> import crr
        >>> crr.RandomEffectCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).exog_names
        ['Intercept', 'sex[T.male]', 'sigma']
        """
        caller = caller_variables(eval_env)
        study = prepare(
            formulas, data, freq_weights, varying, design, missing, blanks, lost, offset, caller
        )
        return cls._of(study, LogitNormal())

    def fit(
        self,
        start_params: Any = None,
        *,
        maxiter: int = 100,
        cov_type: CovType | None = None,
        use_weights: bool = False,
    ) -> RandomEffectCRResults:
        """Maximise the likelihood by Newton's method, and look along sigma for a higher one.

        Parameters
        ----------
        start_params, maxiter, cov_type, use_weights
            As in :meth:`ConditionalLogitCR.fit`.

        Returns
        -------
        RandomEffectCRResults

        Raises
        ------
        NotIdentifiedError
            If there are no recaptures, or only two occasions.

        Warns
        -----
        CRRWarning
            If the data put no bound on sigma, or hardly any. Without one, totals are refused.

        Examples
        --------
        >>> import crr
        >>> model = crr.RandomEffectCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice())
        >>> model.fit().converged
        True
        """
        study = self._study
        options = read_options(study, maxiter, cov_type, use_weights)
        if len(study.formulas.occasions) < 3:
            raise NotIdentifiedError(
                "Two occasions cannot tell a random effect from the chances of capture. Add a "
                "third, or use ConditionalLogitCR with covariates."
            )
        if not study.data_counts.recaptured:
            raise NotIdentifiedError(
                "No unit was caught more than once, so the data cannot show how units differ. "
                "Check that the lists were matched. For a removal study, use ConditionalLogitCR."
            )
        likelihood = study.likelihood(self._family, options.use_weights)
        solution, margin = _search(
            likelihood, self._start(likelihood, start_params), options.maxiter
        )
        fit = self._complete(options, solution)
        results = RandomEffectCRResults(self, fit, study.data_counts, study.design.df, margin)
        announce(results._diagnosis.notes)
        if results._diagnosis.unbounded:
            warn(results._diagnosis.unbounded)
        return results

    def _setup(self, study: Study, family: Family) -> None:
        if "sigma" in study.formulas.param_names:
            raise DataError("The term 'sigma' has the random effect's name. Rename the column.")
        super()._setup(study, family)


def _search(likelihood: Likelihood, start: np.ndarray, maxiter: int) -> tuple[Solution, float]:
    """The maximum, and how far it lies above the likelihood at the largest sigma."""
    solution = solve(likelihood, start, maxiter)
    top = solution.maximum
    if top.params[-1] == MOST_SIGMA:
        return solution, 0.0
    if not top.converged or 0 < top.inverse_information()[-1, -1] < _SHARP:
        return solution, np.inf
    rungs = ladder(likelihood, top.params, top.loglike)
    best, last = max(rungs, key=lambda rung: rung.loglike), rungs[-1]
    if best.loglike > top.loglike + 1e-6:
        solution = on_ridge(best) if best is last else solve(likelihood, best.params, maxiter)
    reached = last.params[-1] == MOST_SIGMA
    return solution, max(solution.maximum.loglike - last.loglike, 0.0) if reached else np.inf


@reader(RandomEffectCRResults._kind)
def _load(record: Record) -> RandomEffectCRResults:
    saved = read_capture_fit(record)
    model = saved.model(RandomEffectCR, LogitNormal())
    record["fit"].require(0 <= saved.fit.params[-1] <= MOST_SIGMA, "has an impossible sigma")
    return saved.results(RandomEffectCRResults, model, record["margin"].number(0, finite=False))
