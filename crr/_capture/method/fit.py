"""Fit a study, and work out everything about the coefficients that estimates will need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from crr._base.notes import Note, caution
from crr._likelihoods.firth import solve_firth
from crr._numerics.boundary import at_boundary
from crr._numerics.likelihood import Likelihood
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
        """Climb a fit's own peak under other weights: restarts would cost ten times as much."""
        return (solve_firth if self.penalty else solve)(likelihood, start, self.maxiter)


@dataclass(frozen=True)
class Fit:
    """Plain arrays, in the orthonormal basis unless said otherwise.

    ``bread`` is the inverse information J^-1, and ``capture_cov`` the S of V2.
    ``fpc_cov`` is the part of S that the design's correction removes, or its scores miss.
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

    @property
    def convergence_notes(self) -> list[Note]:
        text = (
            f"The fit did not converge (iterations: {self.solution.maximum.iterations}), so its "
            "figures are not to be trusted. Raise maxiter, or simplify the model."
        )
        return [] if self.converged else [caution(text, "convergence")]
