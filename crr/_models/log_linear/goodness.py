"""How well a log-linear model fits: its deviance, and a residual for each interaction it lacks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from crr._base.display import axes, plot_label
from crr._base.errors import CRRError
from crr._capture.api.goodness import GoodnessOfFit
from crr._capture.data.study import PartitionData, Study
from crr._capture.diagnostics.check import Departure
from crr._capture.method.fit import Fit
from crr._likelihoods.log_linear import LogLinear
from crr._models.log_linear.table import MOST_CELLS, stratify
from crr._models.log_linear.terms import addable
from crr._numerics.likelihood import Likelihood

# Below this variance a count is too far from normal to test.
_LEAST_VARIANCE = 2.0
# The deviance is taken as chi-square if four cells in five expect this many units.
_LEAST_EXPECTED = 3.0


class Deviance(NamedTuple):
    """``pvalue`` is NaN where the table is too sparse for the chi-square, or has no df left."""

    statistic: float
    df: int
    pvalue: float


class ListGoodnessOfFit(GoodnessOfFit):
    """The test of a log-linear model. ``cells`` has a residual for each absent interaction."""

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the residuals, on ``ax`` if it is given, and return the axes."""
        residuals = self.cells["residual"]
        ax = axes(ax, figsize=(6.4, 1.6 + 0.3 * len(residuals)))
        ax.barh([plot_label(name) for name in residuals.index], residuals, height=0.6)
        for at in (-1.96, 0.0, 1.96):
            ax.axvline(at, color="0.4", linewidth=0.8, linestyle="--" if at else "-")
        ax.invert_yaxis()
        ax.set_xlabel("Standardised residual (positive: more overlap than fitted)")
        ax.set_ylabel("Lists")
        return ax


def deviance(study: Study, family: LogLinear, fit: Fit) -> Deviance | None:
    """None for a weighted fit, or for covariates with too many values to tabulate."""
    width, params = len(family.offsets), fit.params

    def tabulate(partition: PartitionData) -> tuple[np.ndarray, ...] | None:
        if (strata := stratify(family, partition.matrices)) is None:
            return None
        counts = np.bincount(strata.cell, partition.counts, len(strata.keys) * width)
        chances = np.hstack([each for *_, each in family(strata.examples, params).chances()])
        return strata.keys, counts.reshape(-1, width), chances.T

    pieces: list[Any] = [None] if fit.options.use_weights else study.partitions.collect(tabulate)
    if any(piece is None for piece in pieces):
        return None
    keys, parts, chances = (np.concatenate(each) for each in zip(*pieces, strict=True))
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) * width > MOST_CELLS:
        return None
    counts = np.zeros((len(first), width))
    np.add.at(counts, codes, parts)
    totals = counts.sum(axis=1, keepdims=True)
    expected, maximum = totals * chances[first], fit.solution.maximum
    statistic = max(2 * float(special.xlogy(counts, counts / totals).sum() - maximum.loglike), 0.0)
    if maximum.flat.size:
        # Cells that the fit empties, and the coefficients spent on them, do not count.
        expected = expected[(counts > 0) | (expected > 1e-8 * maximum.size)]
    df = expected.size - len(first) - len(params) + maximum.flat.shape[1]
    valid = df > 0 and np.mean(expected >= _LEAST_EXPECTED) >= 0.8
    return Deviance(statistic, df, float(special.chdtrc(df, statistic)) if valid else np.nan)


@dataclass(frozen=True)
class Residuals:
    """For each interaction that could be added, the units on all of its lists.

    ``excess`` is observed less expected, net of the fit: the score for adding it.
    """

    names: list[str]
    observed: np.ndarray
    excess: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, family: LogLinear, params: np.ndarray) -> Residuals:
        terms = addable(family.varying + family.constant, len(family.lists))
        if not terms:
            return cls([], np.zeros(0), np.zeros(0), np.zeros((0, 0)))
        at = len(params) - bool(family.heterogeneity)
        larger = replace(family, constant=(*family.constant, *terms))
        params = np.insert(params, at, np.zeros(len(terms)))
        found = replace(likelihood, family=larger).derivatives(params)
        new = np.isin(np.arange(len(params)), np.arange(at, at + len(terms)))
        cross = found.information[new][:, ~new]
        inverse = np.linalg.pinv(found.information[~new][:, ~new], 1e-9, hermitian=True)
        observed = likelihood.data.sum(
            lambda p: np.array([p.matrices.y[list(t)].all(axis=0) @ p.weights for t in terms])
        )
        return cls(
            [family.name(term) for term in terms],
            observed,
            found.score[new] - cross @ inverse @ found.score[~new],
            found.information[new][:, new] - cross @ inverse @ cross.T,
        )

    @property
    def variances(self) -> np.ndarray:
        return np.diag(self.covariance)

    @property
    def standardised(self) -> np.ndarray:
        """The floor keeps a unit or two, where almost none was expected, from looking decisive."""
        return self.excess / np.sqrt(np.maximum(self.variances, _LEAST_VARIANCE))


def goodness_of_fit(whole: Deviance | None, residuals: Residuals, design: bool) -> GoodnessOfFit:
    notes = ["A row for some lists is the score test for adding their interaction."]
    if whole is not None and np.isfinite(whole.pvalue):
        overall: tuple[Any, ...] = whole
        notes.append("The overall test is the deviance.")
    else:
        sizes, directions = np.linalg.eigh(residuals.covariance)
        kept = sizes >= _LEAST_VARIANCE
        if not kept.any():
            raise CRRError(
                "There is nothing left to test: the model has every interaction that these lists "
                "can show, or they overlap too little. That does not make it right: see "
                "sensitivity()."
            )
        statistic = float(((residuals.excess @ directions[:, kept]) ** 2 / sizes[kept]).sum())
        overall = statistic, int(kept.sum()), float(special.chdtrc(kept.sum(), statistic))
        notes.append(
            "The deviance is not chi-square in a sparse table, with a continuous covariate or in "
            "a weighted fit, so the overall test is that for adding all of these interactions."
        )
    if design:
        notes.append("The test is unweighted, and takes the units to be caught independently.")
    rows, z = {"overall": tuple(overall)}, residuals.standardised
    for at in np.flatnonzero(residuals.variances >= _LEAST_VARIANCE):
        rows[residuals.names[at]] = (z[at] ** 2, 1, special.chdtrc(1, z[at] ** 2))
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue"])
    expected = residuals.observed - residuals.excess
    cells = pd.DataFrame(
        {"observed": residuals.observed, "expected": expected, "residual": z},
        index=pd.Index(residuals.names, name="lists"),
    )
    return ListGoodnessOfFit(overall[0], overall[1], overall[2], table, cells, tuple(notes))


def departures(whole: Deviance | None, residuals: Residuals) -> list[Departure]:
    """For the check that runs by itself: the deviance where it is valid, and the worst residual."""
    found = []
    if whole is not None and np.isfinite(whole.pvalue):
        name = f"deviance {whole.statistic:,.2f} on {whole.df} df"
        finding = "the counts of the histories differ from those expected"
        found.append(Departure(name, whole.pvalue, finding))
    z = residuals.standardised
    if (residuals.variances >= _LEAST_VARIANCE).any() or (np.abs(z) > 3).any():
        worst = int(np.abs(z).argmax())
        pvalue = min(len(z) * float(special.chdtrc(1, z[worst] ** 2)), 1.0)
        way = "more" if z[worst] > 0 else "less"
        finding = f"the lists {residuals.names[worst]} overlap {way} than it allows"
        found.append(Departure("largest residual", pvalue, finding))
    return found
