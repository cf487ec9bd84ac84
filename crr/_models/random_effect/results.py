"""The results of the model with a random effect."""

from __future__ import annotations

from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.api.results import CaptureResults
from crr._capture.data.study import DataCounts
from crr._capture.diagnostics.all_histories import MIXTURE_TESTS
from crr._capture.diagnostics.check import Tests
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.method.fit import Fit
from crr._likelihoods.empirical.logit_normal import LogitNormalEmpirical
from crr._likelihoods.search.sigma import MOST_SIGMA
from crr._storage.record import plain_number

# Half the 95% point of chi-square; and the variance of sigma past which a fit is sparse.
_HARDLY_LOWER, _SPARSE = 1.92, 0.25**2
_INSTEAD = "Report crr.chao's lower bound, or add covariates that explain the differences."


class RandomEffectCRResults(CaptureResults):
    """A fitted :class:`~crr.RandomEffectCR`.

    The coefficients are those of a unit whose effect is 0, and ``params["sigma"]`` is the effect's
    standard deviation. ``predict`` averages over the effect among the units not yet caught, so
    its chances fall over the occasions.

    See Also
    --------
    ConditionalLogitCRResults.heterogeneity_test : Whether the random effect is needed.
    compare, average : Model selection and model averaging.

    References
    ----------
    Coull, B. A. and Agresti, A. (1999). The use of mixed logit models to reflect heterogeneity in
    capture-recapture studies. *Biometrics* 55, 294-301.

    Examples
    --------
    >>> import crr
    >>> res = crr.RandomEffectCR.from_formula("y1:y6 ~ 1", crr.datasets.deer_mice()).fit()
    >>> res.params.round(2).to_dict()
    {'Intercept': -0.45, 'sigma': 1.63}
    """

    def __init__(
        self,
        model: ConditionalModel[CaptureResults],
        fit: Fit,
        tally: DataCounts,
        design_df: float,
        margin: float,
    ) -> None:
        super().__init__(model, fit, tally, design_df)
        # How far the log-likelihood at the largest sigma lies below the maximum.
        self._margin = margin

    def empirical_likelihood(self, penalized: bool = False) -> Estimate:
        """The population size with its profile interval, which covers better in sparse studies.

        Parameters
        ----------
        penalized : bool
            It must be false: only :class:`ConditionalLogitCR` has the penalty.

        Returns
        -------
        Estimate
            Its value maximises the full likelihood, so it differs a little from that of
            :meth:`population_size`. The upper limit is infinite if the data set none.

        Raises
        ------
        CRRError
            For a Dask frame, a design that samples, losses or reweighted rows; or if there is no
            bound.

        Examples
        --------
        >>> import crr
        >>> res = crr.RandomEffectCR.from_formula("y1:y6 ~ 1", crr.datasets.deer_mice()).fit()
        >>> [round(limit) for limit in res.empirical_likelihood().conf_int()]
        [38, 84]
        """
        return self._empirical_likelihood(penalized, LogitNormalEmpirical)

    @property
    def _tests(self) -> Tests:
        return MIXTURE_TESTS

    @property
    def _diagnosis(self) -> Diagnosis:
        sigma = self._fit.params[-1]
        if sigma == MOST_SIGMA:
            text = (
                "The data put no finite bound on the population: the likelihood still "
                f"rises at sigma = {MOST_SIGMA:g}, where most units have next to no chance of "
                f"capture. {_INSTEAD}"
            )
            return Diagnosis(unbounded=caution(text, "unbounded"))
        notes = []
        if sigma == 0:
            text = (
                "Sigma is estimated at 0, so the estimates are those of ConditionalLogitCR, and "
                "their SEs do not allow for a sigma above 0."
            )
            notes.append(Note(text, "interval"))
        if self._margin < _HARDLY_LOWER:
            text = (
                "The data hardly bound the population: a far larger one, with sigma = "
                f"{MOST_SIGMA:g}, has a log-likelihood only {self._margin:.2f} lower. Do not quote "
                f"the upper limit. {_INSTEAD}"
            )
            notes.append(caution(text, "identifiability"))
        if sigma == 0 or self._fit.bread[-1, -1] > _SPARSE:
            text = "Sigma is poorly determined, so the default interval can cover too seldom."
            if self.model._study.allows_empirical_likelihood:
                text += " For the population size, prefer that of empirical_likelihood()."
            notes.append(Note(text, "interval"))
        return Diagnosis(tuple(notes))

    def _saved_extras(self) -> dict[str, object]:
        return {"margin": plain_number(self._margin)}
