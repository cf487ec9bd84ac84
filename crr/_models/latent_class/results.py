"""The results of a model with unobserved classes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import Frame, is_whole
from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, quoted
from crr._base.estimate import Estimate
from crr._base.notes import texts
from crr._base.report import Grid, limit_headers
from crr._capture.api.keywords import statsmodels_keywords
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.api.results import CaptureResults, Which
from crr._capture.data.study import DataCounts
from crr._capture.diagnostics.all_histories import MIXTURE_TESTS
from crr._capture.diagnostics.check import Tests
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.diagnostics.review import review
from crr._capture.method.fit import Fit
from crr._likelihoods.huggins import Huggins
from crr._likelihoods.mixture import Mixture
from crr._models.latent_class.identifiability import ClassDiagnosis
from crr._numerics.likelihood import map_blocks
from crr._storage.record import plain_number


class LatentClassCRResults(CaptureResults):
    """A fitted :class:`~crr.LatentClassCR`. Class 1 is the hardest to catch.

    See Also
    --------
    compare : Choose the number of classes by an information criterion.

    References
    ----------
    Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture models
    using mixtures. *Biometrics* 56, 434-442.

    Examples
    --------
    >>> import crr
    >>> pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
    >>> res = crr.LatentClassCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ 1", pop.seen).fit()
    >>> res.params.round(2).to_dict()
    {'class1:Intercept': -2.01, 'class2:Intercept': 0.38, 'class2:share_logit': -0.48}
    """

    def __init__(
        self,
        model: ConditionalModel[CaptureResults],
        fit: Fit,
        tally: DataCounts,
        design_df: float,
        verdict: ClassDiagnosis,
    ) -> None:
        super().__init__(model, fit, tally, design_df)
        assert isinstance(model._family, Mixture)
        self._mixture, self._class_diagnosis = model._family, verdict

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self._mixture.count

    @property
    def maxima(self) -> pd.DataFrame:
        """Where the searches ended: ``llf``, ``population_size`` and the number of ``starts``.

        The first row is this fit. A row with no starts is a limit that is always checked: one
        class fewer, or a class that is almost never caught.
        """
        return self._class_diagnosis.maxima_frame()

    def class_shares(self) -> Estimate:
        """Each class's share of the whole population, seen and unseen.

        Returns
        -------
        Estimate
            A row per class. ``observed`` is its share of the units seen. The intervals are
            symmetric on the logit scale.

        Raises
        ------
        NotIdentifiedError
            If classes coincide, or the size of one has no bound.

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
        >>> model = crr.LatentClassCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ 1", pop.seen)
        >>> model.fit().class_shares().value.round(2).to_dict()
        {1: 0.62, 2: 0.38}
        """
        return self._class_shares()._announced()

    def _class_shares(self) -> Estimate:
        fit, diagnosis = self._fit, self._class_diagnosis
        logits = slice(self.df_model - self.n_classes + 1, None)
        if diagnosis.distinct < self.n_classes or fit.at_boundary[logits].any():
            reason = (
                diagnosis.unbounded or " ".join(texts(diagnosis.cautions)) or "Try fewer classes."
            )
            raise NotIdentifiedError(f"The data do not determine the classes' shares. {reason}")
        shares = np.exp(self._mixture.unpack(fit.params)[1])
        gradient = (np.diag(shares) - np.outer(shares, shares))[1:]
        return Estimate(
            shares,
            Covariance.product(gradient, self._cov[logits, logits] @ gradient),
            label="Share of the population",
            index=self._classes,
            observed=np.divide(diagnosis.seen, self._data_counts.units),
            interval="logit",
            df=self.df_resid if self.use_t else np.inf,
            notes=review(self._notes, diagnosis.cautions),
        )

    def class_probabilities(self) -> pd.DataFrame:
        """The chance that each unit seen is in each class, given its captures and covariates.

        Returns
        -------
        DataFrame
            A column per class, with the index of the rows that were fitted.

        Raises
        ------
        NotIdentifiedError
            If classes coincide.

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
        >>> model = crr.LatentClassCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ 1", pop.seen)
        >>> model.fit().class_probabilities().groupby(pop.seen.sum(axis=1)).mean().round(2)
        latent_class     1     2
        1             0.94  0.06
        2             0.59  0.41
        3             0.12  0.88
        4             0.01  0.99
        5             0.00  1.00
        6             0.00  1.00
        """
        partition = self.model._study.in_memory("class_probabilities")
        if self._class_diagnosis.distinct < self.n_classes:
            raise NotIdentifiedError(" ".join(texts(self._class_diagnosis.cautions)))
        mixture, params = self._mixture, self._fit.params
        posterior = np.hstack(
            map_blocks(partition.matrices, lambda block, _: mixture(block, params).posterior)
        )
        return pd.DataFrame(
            partition.patterns.by_row(posterior).T, partition.table.index, self._classes
        )

    @statsmodels_keywords
    def predict(
        self,
        data: Frame | None = None,
        which: Which = "capture",
        *,
        latent_class: int | None = None,
    ) -> Any:
        """Chances of capture for a unit that has not yet been caught.

        Parameters
        ----------
        data : DataFrame, optional
            Covariates; captures are not needed. The default is the rows that were fitted.
        which : {"capture", "recapture", "seen", "linear"}
            As in :meth:`ConditionalLogitCRResults.predict`. "recapture" needs ``latent_class``.
        latent_class : int, optional
            The unit's class, from 1. By default it is unknown: the chances then fall over the
            occasions, as a unit that is still not caught is more likely to be hard to catch.

        Returns
        -------
        DataFrame or Series
            A column per occasion, or a Series for "seen", with the data's index.

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
        >>> model = crr.LatentClassCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ 1", pop.seen)
        >>> model.fit().predict(pop.seen.head(1), latent_class=2).round(2)
             y1    y2    y3    y4    y5    y6
        0  0.59  0.59  0.59  0.59  0.59  0.59
        """
        if latent_class is None:
            return super().predict(data, which)
        if not is_whole(latent_class, 1, self.n_classes):
            raise DataError(
                f"latent_class must be from 1 to {self.n_classes}, not {quoted(latent_class)}."
            )
        coefficients = self._mixture.unpack(self._fit.params)[0][int(latent_class) - 1]
        return self._predict(data, which, Huggins(), coefficients)

    @property
    def _classes(self) -> pd.Index:
        return pd.RangeIndex(1, self.n_classes + 1, name="latent_class")

    @property
    def _tests(self) -> Tests:
        return MIXTURE_TESTS

    @property
    def _diagnosis(self) -> Diagnosis:
        return self._class_diagnosis.diagnosis()

    def _summary_grids(self, alpha: float) -> list[Grid]:
        try:
            shares = self._class_shares().summary_frame(alpha)
        except NotIdentifiedError:
            return []  # The summary's notes say why.
        rows = [["", "share", "std err", *limit_headers(alpha), "share of seen"]]
        rows += [[f"Class {k}", *(f"{v:.3f}" for v in row)] for k, row in shares.iterrows()]
        return [Grid(rows, "lrrrrr")]

    def _saved_extras(self) -> dict[str, object]:
        diagnosis = self._class_diagnosis
        classes = {
            "count": self.n_classes,
            "own": list(self._mixture.positions),
            "distinct": diagnosis.distinct,
            "seen": np.array(diagnosis.seen),
            "maxima": [
                {"loglike": float(loglike), "population_size": plain_number(size), "starts": starts}
                for loglike, size, starts in diagnosis.maxima
            ],
            "doubts": list(texts(diagnosis.cautions)),
            "unbounded": str(diagnosis.unbounded or ""),
        }
        return {"classes": classes}
