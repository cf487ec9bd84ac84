"""How well a log-linear model fits: its deviance, and a residual for each interaction it lacks.

The table of table.py has n_sh units with the history h in stratum s, and n_s in all. With l the
maximum log-likelihood, S strata, H histories and k parameters,

    deviance = 2 (sum_sh n_sh log(n_sh / n_s) - l),    df = S (H - 1) - k

The score s1 for adding an interaction is the number of units on all its lists, observed less
expected. With s2 the fitted parameters' score and J the information of both,

    e = s1 - J12 J22^- s2,    V = J11 - J12 J22^- J21,    z_j = e_j / sqrt(V_jj)

z_j is interaction j's standardised residual, and e' V^- e tests them all together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from crr._capture.data.study import PartitionData, Study
from crr._capture.method.fit import Fit
from crr._likelihoods.log_linear import LogLinear
from crr._models.log_linear.table import MOST_CELLS, stratify
from crr._models.log_linear.terms import addable
from crr._numerics.likelihood import Likelihood

# Below this variance a count is too far from normal to test.
LEAST_VARIANCE = 2.0
# The deviance is taken as chi-square if four cells in five expect this many units.
_LEAST_EXPECTED = 3.0


class ChiSquare(NamedTuple):
    """A test. ``pvalue`` is NaN where the table is too sparse for it, or has no df left."""

    statistic: float
    df: int
    pvalue: float


def deviance(study: Study, family: LogLinear, fit: Fit) -> ChiSquare | None:
    """None for a weighted fit, or for covariates with too many values to tabulate."""
    H, params = len(family.offsets), fit.params

    def tabulate(partition: PartitionData) -> tuple[np.ndarray, ...] | None:
        if (strata := stratify(family, partition.matrices)) is None:
            return None
        counts = np.bincount(strata.cell, partition.counts, len(strata.keys) * H)
        chances = np.hstack([pi for *_, pi in family(strata.examples, params).chances()])
        return strata.keys, counts.reshape(-1, H), chances.T

    if fit.options.use_weights:
        return None
    pieces = study.partitions.collect(tabulate)
    tables = [table for table in pieces if table is not None]
    if len(tables) < len(pieces):
        return None
    keys, parts, chances = (np.concatenate(arrays) for arrays in zip(*tables, strict=True))
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    if (S := len(first)) * H > MOST_CELLS:
        return None
    n_sh = np.zeros((S, H))
    np.add.at(n_sh, codes, parts)
    n_s = n_sh.sum(axis=1, keepdims=True)
    expected, maximum = n_s * chances[first], fit.solution.maximum
    statistic = max(2 * float(special.xlogy(n_sh, n_sh / n_s).sum() - maximum.loglike), 0.0)
    if maximum.flat.size:
        # Cells that the fit empties, and the coefficients spent on them, do not count.
        expected = expected[(n_sh > 0) | (expected > 1e-8 * maximum.size)]
    df = expected.size - S - len(params) + maximum.flat.shape[1]
    valid = df > 0 and np.mean(expected >= _LEAST_EXPECTED) >= 0.8
    return ChiSquare(statistic, df, float(special.chdtrc(df, statistic)) if valid else np.nan)


@dataclass(frozen=True)
class Residuals:
    """For each interaction that could be added, the units ``observed`` on all its lists, and e."""

    names: list[str]
    observed: np.ndarray
    e: np.ndarray
    V: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, family: LogLinear, params: np.ndarray) -> Residuals:
        terms = addable(family.varying + family.constant, len(family.lists))
        if not terms:
            return cls([], np.zeros(0), np.zeros(0), np.zeros((0, 0)))
        at = len(params) - bool(family.heterogeneity)
        larger = replace(family, constant=(*family.constant, *terms))
        params = np.insert(params, at, np.zeros(len(terms)))
        derivatives = replace(likelihood, family=larger).derivatives(params)
        s, J = derivatives.score, derivatives.information
        new = np.isin(np.arange(len(params)), np.arange(at, at + len(terms)))
        J12 = J[new][:, ~new]
        B = J12 @ np.linalg.pinv(J[~new][:, ~new], 1e-9, hermitian=True)
        observed = likelihood.data.sum(
            lambda piece: np.array(
                [piece.matrices.y[list(term)].all(axis=0) @ piece.weights for term in terms]
            )
        )
        names = [family.name(term) for term in terms]
        return cls(names, observed, s[new] - B @ s[~new], J[new][:, new] - B @ J12.T)

    @property
    def variances(self) -> np.ndarray:
        return np.diag(self.V)

    @property
    def z(self) -> np.ndarray:
        """The floor keeps a unit or two, where almost none was expected, from looking decisive."""
        return self.e / np.sqrt(np.maximum(self.variances, LEAST_VARIANCE))

    def joint_test(self) -> ChiSquare:
        """e' V^- e, in the directions of V that have enough variance."""
        variances, directions = np.linalg.eigh(self.V)
        kept = variances >= LEAST_VARIANCE
        statistic = float(((self.e @ directions[:, kept]) ** 2 / variances[kept]).sum())
        df = int(kept.sum())
        return ChiSquare(statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan)
