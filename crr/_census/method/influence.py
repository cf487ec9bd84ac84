"""The survey's models at their maxima, and each row's pull on their coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from crr._census.data.covariates import Covariates
from crr._census.data.samples import StatusRows, Survey
from crr._census.method.state import UNRESOLVED
from crr._numerics.groups import Groups
from crr._numerics.newton import Maximum
from crr._survey.bound_design import ClusterInfluence, RowDesign


@dataclass(frozen=True)
class Solved:
    """A model at its maximum, with the weights and statuses that its rows had."""

    rows: StatusRows
    weights: np.ndarray
    status: np.ndarray
    maximum: Maximum

    @cached_property
    def p(self) -> np.ndarray:
        return self.rows.patterns.by_row(special.expit(self.rows.x.along(self.maximum.params)))

    @cached_property
    def inverse(self) -> np.ndarray:
        return self.maximum.inverse_information()


class _Scores(NamedTuple):
    """A model's scores, ``x`` times ``residuals``, on every row of its sample."""

    x: Covariates
    residuals: np.ndarray
    row_design: RowDesign


class Influences:
    """A row's pull on a model is a sum of ``loadings`` times its scores, and is never formed.

    A row that helps to fill in statuses also moves each model that is fitted to them, so a model
    loads on its own scores and on those of the models behind it.
    """

    def __init__(self, survey: Survey, solved: dict[str, Solved]) -> None:
        self._solved = solved
        self._loadings = {name: {name: each.inverse} for name, each in solved.items()}
        self._scores = {name: _scores(survey, name, each) for name, each in solved.items()}
        for name, cases in survey.unresolved.items():
            self._pass_on(UNRESOLVED[name], name, cases.blank, cases.at)
            if name == "match" and survey.movers is not None:
                self._pass_on(UNRESOLVED[name], "mover_match", cases.blank, cases.at)
        if survey.movers is not None:
            self._pass_on("mover_match", "match", survey.movers.moved_in, slice(None))

    def by_cluster(self) -> ClusterInfluence:
        """For the coefficients of all the models, in their order."""

        def totals(x: Covariates, residuals: np.ndarray, row_design: RowDesign) -> np.ndarray:
            rows = Groups(np.arange(len(x)), len(x))
            table = (row_design.cluster or Groups()).cross(rows, np.ones(len(x)))
            return x.sums(table, residuals)

        widths = {name: each.x.width for name, each in self._scores.items()}
        loadings = np.block(
            [
                [own.get(source, np.zeros((widths[name], k))) for source, k in widths.items()]
                for name, own in self._loadings.items()
            ]
        )
        scores = np.hstack([totals(*each) for each in self._scores.values()])
        return ClusterInfluence(None, scores, loadings.T)

    def squares(self, name: str, erased: bool = False) -> np.ndarray:
        """The sum of the pulls' outer products, or the part ``erased`` by the correction."""
        scores, loadings = self._scores, self._loadings[name]
        weights = scores[name].row_design.fpc if erased else np.ones(1)
        total = np.zeros_like(loadings[name])
        for one, left in loadings.items() if weights.any() else ():
            for other, right in loadings.items():
                products = weights * scores[one].residuals * scores[other].residuals
                total += left @ scores[one].x.cross(products, scores[other].x) @ right.T
        return (total + total.T) / 2

    def _pass_on(
        self, source: str, target: str, filled: np.ndarray, at: np.ndarray | slice
    ) -> None:
        giver, taker = self._solved[source], self._solved[target]
        slopes = np.zeros(len(taker.weights))
        slopes[at] = taker.weights[at] * filled * giver.p * (1 - giver.p)
        passed_on = taker.inverse @ self._scores[target].x.cross(slopes, self._scores[source].x)
        own = self._loadings[target]
        for name, loadings in self._loadings[source].items():
            own[name] = own.get(name, 0.0) + passed_on @ loadings


def _scores(survey: Survey, name: str, model: Solved) -> _Scores:
    rows, residuals = model.rows, model.weights * (model.status - model.p)
    patterns, row_design = rows.patterns.codes(), rows.row_design
    for status, cases in survey.unresolved.items():
        if name == UNRESOLVED[status]:
            # Inmovers are no rows of this model: they get any pattern, and no residual.
            row_design = getattr(survey, status).row_design
            patterns, residuals = (
                np.bincount(cases.at, each, len(row_design.weight))
                for each in (patterns, residuals)
            )
    return _Scores(rows.x.take(patterns.astype(np.intp)), residuals, row_design)
