"""The likelihood-ratio test against model M0, under statsmodels' names."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from crr._base.errors import UnavailableError
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, warn
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.data.study import PartitionData
from crr._capture.diagnostics.review import convergence_notes
from crr._capture.method.fit import Fit
from crr._numerics.likelihood import Likelihood, Weighted
from crr._numerics.matrices import Part
from crr._numerics.solve import solve


class NullModel:
    """The part of the results that compares a fit with its family's null model."""

    model: ConditionalModel[object]
    _fit: Fit

    @cached_property
    def _size(self) -> Estimate | Note:
        raise NotImplementedError

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of model M0: one chance for all units and occasions.

        It keeps the fit's blanks, losses and offsets.
        """
        if self._fit.options.use_weights or self._fit.options.penalty:
            raise UnavailableError(
                "A weighted or penalised fit does not maximise a likelihood, so it has no llnull "
                "or llr. Test terms with wald_test_terms()."
            )
        null = self._null_likelihood()
        return solve(null, null.family.start(1)).maximum.loglike

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against model M0: twice ``llf - llnull``."""
        announce(convergence_notes(self._fit))
        return 2 * (self._fit.solution.maximum.loglike - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The chi-square p-value of :attr:`llr`, on ``df_model - 1`` degrees of freedom.

        It is NaN for model M0 itself.
        """
        statistic, family = self.llr, self.model._family
        df = len(self._fit.params) - len(family.start(1))
        if not (family.null_family() is family and self._spans_a_constant()):
            raise UnavailableError(
                "llr_pvalue is for a ConditionalLogitCR with an intercept. Here llr need not be "
                "chi-square: use crr.compare, or test terms with wald_test_terms()."
            )
        data_counts = self.model._study.data_counts
        if not data_counts.recaptured and self.model._formulas.fieldwork.lost is None:
            raise UnavailableError(
                "Without recaptures model M0 has no maximum, so there is no llr_pvalue. Test "
                "terms with wald_test_terms()."
            )
        if self._fit.options.cov_type != "nonrobust":
            warn("llr_pvalue ignores clusters and robust covariances. wald_test uses them.")
        if isinstance(self._size, Note):
            warn("The model puts no finite bound on the population, so llr_pvalue is only rough.")
        return float(special.chdtrc(df, max(statistic, 0.0))) if df else np.nan

    def _null_likelihood(self) -> Likelihood:
        def constant(piece: Weighted) -> Weighted:
            matrices = piece.matrices
            part = Part(slice(0, len(matrices.y)), slice(0, 1), np.ones((1, 1, len(matrices))))
            return Weighted(replace(matrices, parts=(part,)), piece.weights)

        full = self.model._study.likelihood(self.model._family.null_family())
        return replace(full, data=full.data.map(constant))

    def _spans_a_constant(self) -> bool:
        """Whether the regression of 1 on the covariates, over all trials, leaves no residual."""

        def moments(partition: PartitionData) -> np.ndarray:
            matrices = partition.matrices
            first = matrices.sampled() * 1.0
            again = matrices.at_risk() * matrices.caught_before() * 1.0
            total = matrices.total(first, again)
            return np.block(
                [[matrices.gram(first, again), total[:, None]], [total, (first + again).sum()]]
            )

        sums = self.model._study.partitions.sum(moments)
        nearest = np.linalg.lstsq(sums[:-1, :-1], sums[-1, :-1], rcond=None)[0]
        return bool(nearest @ sums[-1, :-1] > (1 - 1e-9) * sums[-1, -1])
