"""What a fitted coverage model keeps: frozen formulas and small arrays, and no rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crr._base.notes import Note
from crr._census.diagnostics.extrapolation import CovariateRanges
from crr._census.method.logistic import Logit
from crr._data.formula.learning.learn import plain_levels
from crr._data.formula.matrices.build import build_new
from crr._data.formula.specification.formulas import Formulas
from crr._data.frames.domains import read_domains
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._survey.replicates import Replicates

# The models whose probabilities make up a factor. Their coefficients are stacked in this order.
FACTOR_MODELS = ("match", "correct", "data_defined")
# The names of the models that fill in the blank statuses of these two.
UNRESOLVED = {"match": "unresolved_match", "correct": "unresolved_correct"}


@dataclass(frozen=True)
class SexGroups:
    """``labels`` has a tuple of values of the columns ``by`` for each group with a sex ratio.

    ``male`` is the condition as a formula with one column, so that it is saved as safely as any.
    """

    by: tuple[str, ...]
    labels: tuple[tuple[object, ...], ...]
    male: Formulas

    def cells(self, table: Table) -> Groups:
        """Females then males of each group in turn, and lastly those of no group."""
        patterns = build_new(self.male, table)
        male = patterns.by_row(patterns.matrices.parts[0].first[0, 0])
        if (bad := (male != 0) & (male != 1)).any():
            remedy = "Give a condition, such as \"sex == 'male'\"."
            table.refuse(
                bad, f"male = {self.male.written[0]!r}", "is neither true nor false", remedy
            )
        size, sex = 2 * len(self.labels) + 2, male.astype(np.intp)
        if not self.by:
            return Groups(sex, size)
        groups, found = read_domains(table, list(self.by))
        assert found is not None
        places = {label: at for at, label in enumerate(self.labels)}
        keys = found if isinstance(found, pd.MultiIndex) else ((label,) for label in found)
        known = np.array([places.get(tuple(plain_levels(key)), len(places)) for key in keys])
        return Groups(2 * known.astype(np.intp)[groups.codes] + sex, size)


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
