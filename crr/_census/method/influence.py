"""Each survey row's influence on the coefficients of the logistic models.

With I a model's information, a row of weight w and status y has the influence

    u = I^-1 w (y - p) x

An inmover or an unresolved case gets its status pi from another model, with the covariates z. A row
with the influence u_pi there also moves the model that is fitted to those statuses, by

    I^-1 [sum w pi (1 - pi) x z'] u_pi,       summed over the rows that were filled in.

So each u is a sum of ``loadings`` times ``scores``: the model's own, and those of the models that
fill in its statuses. The u themselves, which would be rows x coefficients, are never formed.
"""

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
    def inverse_information(self) -> np.ndarray:
        return self.maximum.inverse_information()


class _Scores(NamedTuple):
    """A model's scores, ``x`` times ``residuals``, on every row of its sample."""

    x: Covariates
    residuals: np.ndarray
    row_design: RowDesign


class Influences:
    """``_loadings[name][source]`` multiplies the scores of ``source`` in the u of ``name``."""

    def __init__(self, survey: Survey, solved: dict[str, Solved]) -> None:
        self._solved = solved
        self._loadings = {name: {name: model.inverse_information} for name, model in solved.items()}
        self._scores = {name: _scores(survey, name, model) for name, model in solved.items()}
        for name, cases in survey.unresolved.items():
            self._chain(UNRESOLVED[name], name, cases.blank, cases.at)
            if name == "match" and survey.movers is not None:
                self._chain(UNRESOLVED[name], "mover_match", cases.blank, cases.at)
        if survey.movers is not None:
            self._chain("mover_match", "match", survey.movers.moved_in, slice(None))

    def by_cluster(self) -> ClusterInfluence:
        """For the coefficients of all the models, in their order."""

        def totals(x: Covariates, residuals: np.ndarray, row_design: RowDesign) -> np.ndarray:
            rows = Groups(np.arange(len(x)), len(x))
            table = (row_design.cluster or Groups()).cross(rows, np.ones(len(x)))
            return x.sums(table, residuals)

        widths = {name: scores.x.width for name, scores in self._scores.items()}
        loadings = np.block(
            [
                [by_source.get(source, np.zeros((widths[name], k))) for source, k in widths.items()]
                for name, by_source in self._loadings.items()
            ]
        )
        scores = np.hstack([totals(*of_model) for of_model in self._scores.values()])
        return ClusterInfluence(None, scores, loadings.T)

    def squares(self, name: str, *, times_fpc: bool = False) -> np.ndarray:
        """The sum of u u', or the part of it that the finite-population correction removes."""
        scores, loadings = self._scores, self._loadings[name]
        weights = scores[name].row_design.fpc if times_fpc else np.ones(1)
        total = np.zeros_like(loadings[name])
        for one, left in loadings.items() if weights.any() else ():
            for other, right in loadings.items():
                products = weights * scores[one].residuals * scores[other].residuals
                total += left @ scores[one].x.cross(products, scores[other].x) @ right.T
        return (total + total.T) / 2

    def _chain(self, source: str, target: str, filled: np.ndarray, at: np.ndarray | slice) -> None:
        """Add the influence that ``source`` has on ``target`` through the ``filled`` statuses."""
        filling, fitted_to = self._solved[source], self._solved[target]
        slopes = np.zeros(len(fitted_to.weights))
        slopes[at] = fitted_to.weights[at] * filled * filling.p * (1 - filling.p)
        x, z = self._scores[target].x, self._scores[source].x
        derivative = fitted_to.inverse_information @ x.cross(slopes, z)
        by_source = self._loadings[target]
        for name, loadings in self._loadings[source].items():
            by_source[name] = by_source.get(name, 0.0) + derivative @ loadings


def _scores(survey: Survey, name: str, model: Solved) -> _Scores:
    rows, residuals = model.rows, model.weights * (model.status - model.p)
    patterns, row_design = rows.patterns.codes(), rows.row_design
    for status, cases in survey.unresolved.items():
        if name == UNRESOLVED[status]:
            # Inmovers are no rows of this model: they get any pattern, and no residual.
            row_design = survey.samples[status].row_design
            patterns, residuals = (
                np.bincount(cases.at, values, len(row_design.weight))
                for values in (patterns, residuals)
            )
    return _Scores(rows.x.take(patterns.astype(np.intp)), residuals, row_design)
