"""A fitted model: its coefficients a, their covariances, and phi_i for each unit seen.

The coefficients maximise the likelihood of the capture histories given that each unit was seen,
as in Alho (1990) and Huggins (1989). phi_i is the chance that unit i is caught at least once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from crr._base.notes import Note
from crr._capture.data.study import PartitionData, Study
from crr._likelihoods.firth import solve_firth
from crr._numerics.boundary import at_boundary
from crr._numerics.likelihood import Family, Likelihood, pattern_values
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution, solve

CovType = Literal["nonrobust", "HC0", "design"]


@dataclass(frozen=True)
class Options:
    """The checked arguments of ``fit``."""

    maxiter: int
    cov_type: str
    use_weights: bool
    penalty: str | None = None

    def refit(self, likelihood: Likelihood, start: np.ndarray) -> Solution:
        """The maximum nearest to ``start``, under other weights. Restarts would cost tenfold."""
        return (solve_firth if self.penalty else solve)(likelihood, start, self.maxiter)


@dataclass(frozen=True)
class Fit:
    """Plain arrays, in the orthonormal basis unless said otherwise.

    ``bread`` is the inverse information J^-1, and ``capture_cov`` the S of V2.
    ``fpc_cov`` is the part of S that the design's correction removes, or its scores omit.
    ``missing_cov`` is the part of ``capture_cov`` that is due to reweighting, and not in V2.
    ``design_cov`` is the design's covariance, if that is the ``cov_type``. Old files lack it.
    ``cluster_scores`` holds each cluster's total of weighted scores.
    ``basis @ params`` are the coefficients that users see, and ``cov`` is their covariance.
    """

    options: Options
    solution: Solution
    basis: np.ndarray
    bread: np.ndarray
    capture_cov: np.ndarray
    cov: np.ndarray
    fpc_cov: np.ndarray | None = None
    cluster_scores: np.ndarray | None = None
    replicates: tuple[Solution, ...] = ()
    notes: tuple[Note, ...] = ()
    missing_cov: np.ndarray | None = None
    design_cov: np.ndarray | None = None

    @property
    def lacks_design_cov(self) -> bool:
        """In old files. Under replicates, their ``cov`` is too small beside a boundary."""
        return self.options.cov_type == "design" and self.design_cov is None

    @property
    def working_cov(self) -> np.ndarray:
        """``cov`` in the orthonormal basis. Going back from it loses a column far from 0."""
        if self.options.cov_type != "design":
            return self.capture_cov
        if self.design_cov is not None:
            return self.design_cov
        inverse = np.linalg.inv(self.basis)
        return inverse @ self.cov @ inverse.T

    @property
    def params(self) -> np.ndarray:
        return self.solution.params

    @property
    def converged(self) -> bool:
        return self.solution.maximum.converged

    @property
    def at_boundary(self) -> np.ndarray:
        return at_boundary(self.solution.maximum.flat, self.basis)


@dataclass(frozen=True)
class InverseProbabilities:
    """A partition, with 1/phi and 1 - phi for each of its patterns.

    ``inverse_phi`` is 0 for the patterns marked ``unbounded``, which is None if there are none.
    """

    partition: PartitionData
    inverse_phi: np.ndarray
    one_minus_phi: np.ndarray
    unbounded: np.ndarray | None

    @property
    def odds(self) -> np.ndarray:
        """(1 - phi)/phi: the unseen units that each one seen stands for."""
        return self.inverse_phi * self.one_minus_phi


def evaluate(partition: PartitionData, family: Family, solution: Solution) -> InverseProbabilities:
    matrices, params = partition.matrices, solution.params
    phi, one_minus_phi = pattern_values(
        matrices, family, params, lambda c: np.array([c.phi, c.one_minus_phi]), sums_only=True
    )
    if solution.boundary is not None:
        unbounded = solution.boundary.unbounded(matrices, family, params)
        if unbounded.any():
            return InverseProbabilities(partition, ~unbounded / phi, one_minus_phi, unbounded)
    return InverseProbabilities(partition, 1 / phi, one_minus_phi, None)


@dataclass(frozen=True)
class FittedModel:
    """A fit with its rows: everything that an estimate is computed from."""

    study: Study
    family: Family
    fit: Fit

    @cached_property
    def probabilities(self) -> Partitions[InverseProbabilities]:
        family, solution = self.family, self.fit.solution
        return self.study.partitions.map(lambda partition: evaluate(partition, family, solution))
