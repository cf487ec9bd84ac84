"""Fit many log-linear models to one set of weights, and rank them.

A model with k parameters has the criterion  penalty k - 2 l,  where l is its maximum
log-likelihood and the penalty is 2 for AIC or log n for BIC. If the table of table.py is small, the
models are fitted together by Newton's method. In the symbols of _likelihoods/log_linear.py, with
n_sh units in stratum s and history h, and n_s in the stratum,

    eta_sh      = o_h + d_sh' theta,    pi_sh = exp(eta_sh) / sum_h exp(eta_sh)
    l           = sum_sh n_sh log pi_sh
    score       = sum_sh (n_sh - n_s pi_sh) d_sh
    information = sum_s n_s (sum_h pi_sh d_sh d_sh' - mean_d_s mean_d_s')
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from crr._likelihoods.log_linear import LogLinear, Term
from crr._models.log_linear.table import stratify
from crr._models.log_linear.terms import addable, hierarchy
from crr._numerics.boundary import Boundary
from crr._numerics.likelihood import Likelihood
from crr._numerics.matrices import Matrices
from crr._numerics.solve import Solution, solve

Model = tuple[Term, ...]
# Five lists have this many models of pairs.
MOST_MODELS = 1024
_MOST_NUMBERS = 8_000_000


class _Fitted(NamedTuple):
    """A model's criterion, and its parameters as those of the full model."""

    criterion: float
    params: np.ndarray


class Candidates:
    """The hierarchical models that add constant interactions to ``base``.

    ``full`` has every term, so that each model is ``full`` with some parameters held at 0.
    ``all_models`` lists the models, or is None if they are too many and the search is stepwise.
    """

    def __init__(self, base: LogLinear, terms: Model, matrices: Matrices, penalty: float) -> None:
        self.base, self.matrices, self.penalty = base, matrices, penalty
        self.full = replace(base, constant=terms)
        self._smallest = tuple(t for t in hierarchy(base.varying) if t not in base.varying)
        self.all_models = self._enumerate()
        self._size = len(self.full.start(matrices.n_params))
        self._masks: dict[Model, np.ndarray] = {}
        self._starts: dict[Model, np.ndarray] = {}
        strata = stratify(self.full, matrices)
        self._table = None
        if strata and len(strata.keys) * len(base.offsets) * self._size**2 <= _MOST_NUMBERS:
            d = [self.full.along(strata.examples, axis).T for axis in np.eye(self._size)]
            self._table = _Table(np.stack(d, axis=-1), base.offsets, strata.cell)

    def family(self, model: Model) -> LogLinear:
        return replace(self.base, constant=model)

    def mask(self, model: Model) -> np.ndarray:
        """Which of the parameters of ``full`` the model has."""
        if model not in self._masks:
            extra = [term in model for term in self.full.constant]
            extra += [True] * bool(self.base.heterogeneity)
            self._masks[model] = np.array([True] * self.matrices.n_params + extra)
        return self._masks[model]

    def rank(self, likelihood: Likelihood) -> Iterator[tuple[Model, Solution]]:
        """The models tried, the best first, each with its solution."""
        if self.all_models is not None:
            fitted = self._fit(self.all_models, likelihood)
        else:
            current, fitted = self._smallest, self._fit([self._smallest], likelihood)
            while untried := [model for model in self._neighbours(current) if model not in fitted]:
                fitted |= self._fit(untried, likelihood)
                current, previous = min(fitted, key=lambda model: fitted[model].criterion), current
                if current == previous:
                    break
        for model in sorted(fitted, key=lambda model: round(fitted[model].criterion, 6)):
            of_model = replace(likelihood, family=self.family(model))
            solution = solve(of_model, fitted[model].params[self.mask(model)])
            if solution.boundary is not None or not solution.maximum.converged:
                # Boundaries are told apart by where a search from the usual start ends.
                solution = solve(of_model, of_model.family.start(self.matrices.n_params))
            yield model, solution

    def remember(self, model: Model, solution: Solution) -> None:
        """Start this model's later fits from here."""
        if solution.boundary is None and solution.maximum.converged:
            self._starts[model] = self._padded(model, solution.params)

    def in_full(self, model: Model, solution: Solution) -> Solution:
        """The parameters and boundary of a model's solution, as those of ``full``."""
        boundary = solution.boundary and Boundary(
            self._padded(model, solution.boundary.flat),
            self._padded(model, solution.boundary.recession_directions),
        )
        params = self._padded(model, solution.params)
        return Solution(replace(solution.maximum, params=params), boundary)

    def is_bounded(self, model: Model, solution: Solution) -> bool:
        boundary, family = solution.boundary, self.family(model)
        return not (boundary and boundary.unbounded(self.matrices, family, solution.params).any())

    def _padded(self, model: Model, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((self._size, *values.shape[1:]))
        padded[self.mask(model)] = values
        return padded

    def _fit(self, models: Sequence[Model], likelihood: Likelihood) -> dict[Model, _Fitted]:
        masks, zeros = np.array([self.mask(model) for model in models]), np.zeros(self._size)
        params = np.array([self._starts.get(model, zeros) for model in models])
        loglikes = np.full(len(models), np.nan)
        if self._table is not None:
            loglikes = self._table.maximize(likelihood.data.pieces[0].weights, params, masks)
        for at in np.flatnonzero(np.isnan(loglikes)).tolist():
            of_model = replace(likelihood, family=self.family(models[at]))
            maximum = solve(of_model, self._starts.get(models[at], zeros)[masks[at]]).maximum
            loglikes[at], params[at] = maximum.loglike, self._padded(models[at], maximum.params)
        criteria = self.penalty * masks.sum(axis=1) - 2 * loglikes
        return dict(zip(models, map(_Fitted, criteria.tolist(), params), strict=True))

    def _enumerate(self) -> list[Model] | None:
        models = [self._smallest]
        for term in self.full.constant:
            parts = {*combinations(term, len(term) - 1)} - {*self.base.varying}
            if term not in self._smallest:
                models += [(*m, term) for m in models if len(term) == 2 or parts <= {*m}]
            if len(models) > MOST_MODELS:
                return None
        return [self._ordered(model) for model in models]

    def _neighbours(self, model: Model) -> list[Model]:
        present, count = (*self.base.varying, *model), len(self.base.lists)
        more = [(*model, t) for t in addable(present, count) if t in self.full.constant]
        highest = [t for t in model if not any({*t} < {*other} for other in present)]
        return [
            *map(self._ordered, more),
            *(tuple(t for t in model if t != dropped) for dropped in highest),
        ]

    def _ordered(self, model: Model) -> Model:
        return tuple(term for term in self.full.constant if term in model)


class _Table:
    """Newton's method for many models at once. ``d`` is strata x histories x parameters."""

    def __init__(self, d: np.ndarray, offsets: np.ndarray, cell: np.ndarray) -> None:
        self.d, self.offsets, self.cell = d, offsets, cell
        self.rows = d.reshape(-1, d.shape[-1])
        self.squares = (self.rows[:, :, None] * self.rows[:, None]).reshape(len(self.rows), -1)

    def maximize(self, weights: np.ndarray, params: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Move ``params`` to the maxima, and give the log-likelihoods: NaN where that failed."""
        n_sh = np.bincount(self.cell, weights, len(self.rows))
        size = max(_MOST_NUMBERS // (8 * max(len(self.rows), self.squares.shape[1])), 1)
        batches = (slice(start, start + size) for start in range(0, len(params), size))
        return np.concatenate([self._maximize_batch(n_sh, params[at], masks[at]) for at in batches])

    def _maximize_batch(
        self, n_sh: np.ndarray, params: np.ndarray, masks: np.ndarray
    ) -> np.ndarray:
        strata, H, k = self.d.shape
        n_s = n_sh.reshape(strata, H).sum(axis=1, keepdims=True)
        loglikes, active = np.full(len(params), np.nan), np.arange(len(params))
        for _ in range(60):
            eta = (params[active] @ self.rows.T).reshape(-1, strata, H) + self.offsets
            eta -= eta.max(axis=2, keepdims=True)
            eta -= np.log(np.exp(eta).sum(axis=2, keepdims=True))
            pi, free = np.exp(eta), masks[active]
            expected = (pi * n_s).reshape(len(active), -1)
            mean_d = (pi.swapaxes(0, 1) @ self.d).swapaxes(0, 1)
            information = (expected @ self.squares).reshape(-1, k, k)
            information -= mean_d.swapaxes(1, 2) @ (mean_d * n_s)
            information *= free[:, :, None] & free[:, None]
            # A small ridge keeps absent parameters at 0, and the matrix invertible.
            information += 1e-12 * n_s.sum() * np.eye(k)
            score = (n_sh - expected) @ self.rows * free
            step = np.linalg.solve(information, score[..., None])[..., 0]
            params[active] += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)
            gain = (step * score).sum(axis=1) / 2
            done = np.abs(gain) < 1e-7
            loglikes[active[done]] = (eta.reshape(len(active), -1) @ n_sh + gain)[done]
            if not len(active := active[~done]):
                break
        return loglikes
