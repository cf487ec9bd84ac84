"""What a fitted coverage model keeps: frozen formulas and small arrays, and no rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crr._census.data.ranges import CovariateRanges
from crr._census.data.sex_groups import SexGroups
from crr._census.method.logistic import Logit
from crr._survey.replicates import Replicates

# The models whose probabilities make up a factor. Their coefficients are stacked in this order.
FACTOR_MODELS = ("match", "correct", "data_defined")
MATCH, CORRECT, DEFINED = range(3)
# The names of the models that fill in the blank statuses of these two.
UNRESOLVED = {"match": "unresolved_match", "correct": "unresolved_correct"}


class CellSums(NamedTuple):
    """The adjusted sums of dual_system.py for each cell, as if the multipliers were known."""

    value: np.ndarray
    G: np.ndarray
    K: np.ndarray
    V0: np.ndarray


@dataclass(frozen=True)
class SexAdjustment:
    """By cell of ``groups``: what its factors are multiplied by, also in each replicate.

    ``sums`` is None only while they are being added up.
    """

    groups: SexGroups
    multipliers: np.ndarray
    replicated: np.ndarray
    sums: CellSums | None = None


@dataclass(frozen=True)
class CoverageFit:
    """Matrices are for the stacked coefficients of FACTOR_MODELS, in their orthonormal bases.

    They are defined in survey_fit.py and fit.py. ``census_error`` says whether the census's own
    errors count in the variance: None means no, and that the user did not choose.
    """

    models: dict[str, Logit]
    Sigma: np.ndarray
    replicated: np.ndarray  # the coefficients, with a row for each replicate
    replicates: Replicates | None
    df: float
    B: np.ndarray
    M: np.ndarray
    Sigma_missed: np.ndarray
    design_effect: float
    census_error: bool | None
    limits: CovariateRanges
    sex: SexAdjustment | None = None

    def without_replicates(self) -> CoverageFit:
        """A jackknife's replicates tell of single clusters, and serve only for new totals."""
        sex = self.sex and replace(self.sex, replicated=self.sex.replicated[:0].copy())
        return replace(self, replicated=self.replicated[:0].copy(), replicates=None, sex=sex)


def factor_models(models: dict[str, Logit]) -> dict[str, Logit]:
    return {name: models[name] for name in FACTOR_MODELS if name in models}
