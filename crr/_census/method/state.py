"""What a fitted coverage model keeps: frozen formulas and small arrays, and no rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from crr._base.notes import Note
from crr._census.data.sex_groups import SexGroups
from crr._census.diagnostics.extrapolation import CovariateRanges
from crr._census.method.logistic import Logit
from crr._survey.replicates import Replicates

# The models whose probabilities make up a factor. Their coefficients are stacked in this order.
FACTOR_MODELS = ("match", "correct", "data_defined")
# The names of the models that fill in the blank statuses of these two.
UNRESOLVED = {"match": "unresolved_match", "correct": "unresolved_correct"}


@dataclass(frozen=True)
class SexAdjustment:
    """By cell of ``groups``: what its factors are multiplied by, also in each replicate.

    ``sums`` holds the cells' adjusted ``value``, ``gradient``, ``with_scores`` and ``own``, as
    if the multipliers were known.
    """

    groups: SexGroups
    multipliers: np.ndarray
    replicated: np.ndarray
    sums: dict[str, np.ndarray]


@dataclass(frozen=True)
class CoverageFit:
    """Matrices are for the stacked coefficients of FACTOR_MODELS, in their orthonormal bases.

    ``survey_cov`` is their covariance from sampling, and ``replicated`` their replicates.
    ``bread`` and ``meat`` are the inverse information and the variance of the scores in a survey
    of everyone, and ``missed_cov`` is what a survey that misses people adds to that.
    ``clustering`` is the design effect of the census's errors. ``census_error`` says whether
    they count in the variance: None means no, and to warn when that matters.
    """

    models: dict[str, Logit]
    survey_cov: np.ndarray
    replicated: np.ndarray
    replicates: Replicates | None
    df: float
    bread: np.ndarray
    meat: np.ndarray
    missed_cov: np.ndarray
    clustering: float
    census_error: bool | None
    limits: CovariateRanges
    notes: tuple[Note, ...]
    sex: SexAdjustment | None = None

    def without_replicates(self) -> CoverageFit:
        """A jackknife's replicates tell of single clusters, and serve only for new totals."""
        sex = self.sex and replace(self.sex, replicated=self.sex.replicated[:0].copy())
        return replace(self, replicated=self.replicated[:0].copy(), replicates=None, sex=sex)


def factor_models(models: dict[str, Logit]) -> dict[str, Logit]:
    return {name: models[name] for name in FACTOR_MODELS if name in models}
