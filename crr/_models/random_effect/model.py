"""The Huggins/Alho model with a normal random effect on the logit."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from crr._base.errors import DataError, NotIdentifiedError
from crr._base.notes import announce
from crr._capture.api.model import CaptureModel
from crr._capture.api.saving import SavedFit
from crr._capture.data.study import Study
from crr._capture.method.fit import Options
from crr._likelihoods.logit_normal import LogitNormal
from crr._likelihoods.search.sigma import MOST_SIGMA, profile_over_sigma, unbounded_solution
from crr._models.random_effect.results import RandomEffectCRResults
from crr._numerics.likelihood import Family, Likelihood
from crr._numerics.solve import Solution, solve

# With a smaller variance of sigma, the likelihood falls too fast to come back.
_SHARP = 0.01


class RandomEffectCR(CaptureModel[RandomEffectCRResults]):
    """Mark-recapture regression with a normal random effect on the logit: logit-normal Mh.

    Each unit has one effect for all occasions. It has mean 0 and standard deviation ``sigma``, and
    is independent of the covariates. Abundance is identifiable only through that assumed shape,
    which the units seen cannot confirm. Most users build the model with :meth:`from_formula`.

    It needs three occasions and some recaptures. :meth:`fit` looks along sigma for a higher
    maximum, and warns if the data put no bound on sigma, or hardly any. Without one, totals are
    refused.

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
    >>> crr.RandomEffectCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).exog_names
    ['Intercept', 'sex[T.male]', 'sigma']
    """

    _kind = "RandomEffectCR"
    _family = LogitNormal()
    _results_class = RandomEffectCRResults

    def _check_identifiable(self, remedy: str = "") -> None:
        if len(self._formulas.occasions) < 3:
            raise NotIdentifiedError(
                "Two occasions cannot tell a random effect from the chances of capture. Add a "
                "third, or use ConditionalLogitCR with covariates."
            )
        if not self._study.data_counts.recaptured:
            raise NotIdentifiedError(
                "No unit was caught more than once, so the data cannot show how units differ. "
                "Check that the lists were matched. For a removal study, use ConditionalLogitCR."
            )

    def _fit(self, options: Options, start_params: ArrayLike | None) -> RandomEffectCRResults:
        likelihood = self._study.likelihood(self._family, options.use_weights)
        solution, margin = _search(
            likelihood, self._start(likelihood, start_params), options.maxiter
        )
        results = self._results(options, solution, margin)
        announce(results._diagnosis.all_notes)
        return results

    @classmethod
    def _load(cls, saved: SavedFit) -> RandomEffectCRResults:
        saved.record["fit"].require(
            0 <= saved.fit.params[-1] <= MOST_SIGMA, "has an impossible sigma"
        )
        return cls._restored(saved, cls._family, saved.record["margin"].number(0, finite=False))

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
    rungs = profile_over_sigma(likelihood, top.params, top.loglike)
    best, last = max(rungs, key=lambda rung: rung.loglike), rungs[-1]
    if best.loglike > top.loglike + 1e-6:
        solution = (
            unbounded_solution(best) if best is last else solve(likelihood, best.params, maxiter)
        )
    reached = last.params[-1] == MOST_SIGMA
    return solution, max(solution.maximum.loglike - last.loglike, 0.0) if reached else np.inf
