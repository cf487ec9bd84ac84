"""Weighted logistic regression for a status that may be a probability."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crr._base.errors import DataError, listing
from crr._census.data.covariates import Covariates
from crr._census.diagnostics.extrapolation import NO_DRIFT
from crr._data.formula.advice.collinearity import collinear_advice
from crr._data.formula.learning.learn import SeenRows, check_row_wise, learn
from crr._data.formula.matrices.build import Patterns
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, OCCASION, Formulas
from crr._data.formula.specification.parse import Parsed, parse
from crr._data.formula.syntax.expressions import Names
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._numerics.basis import Collinear, orthonormal_basis
from crr._numerics.likelihood import Weighted
from crr._numerics.newton import Derivatives, Maximum, maximize
from crr._numerics.partitions import Partitions

# Far above the curvature of any direction that is free, so that the two kinds do not mix.
_STIFFNESS = 16.0


class StatusTrials(NamedTuple):
    """Each pattern's covariates, its weight, and its weight of successes."""

    x: Covariates
    weights: np.ndarray
    successes: np.ndarray


@dataclass(frozen=True)
class Logit:
    """One fitted model, holding no rows. ``basis @ params`` are the coefficients users see.

    ``cov`` is that of ``params``, and ``flat`` has the directions that the data leave open.
    ``rate`` is the weighted mean of the status.
    """

    formulas: Formulas
    basis: np.ndarray
    params: np.ndarray
    flat: np.ndarray
    cov: np.ndarray
    nobs: float
    rate: float
    converged: bool


def parse_status(formula: Any, argument: str, names: Names) -> Parsed:
    if not isinstance(formula, str):
        raise DataError(f"{argument} must be a formula, such as 'status ~ age + tenure'.")
    parsed = parse(formula, names)
    if len(parsed.formulas.occasions) > 1:
        raise DataError(f"The left side of {argument} must be one column: the status.")
    if {OCCASION, CAUGHT_BEFORE} & set(parsed.formulas.sides[0].reads):
        raise DataError(f"{argument} has no occasions, so it cannot use occasion or caught_before.")
    return parsed


def learn_status(parsed: Parsed, data: Partitions[tuple[Table, np.ndarray]]) -> Formulas:
    """Freeze a formula on tables with their rows' frequencies."""

    def checked(piece: tuple[Table, np.ndarray]) -> SeenRows:
        table, freq = piece
        for name in parsed.formulas.columns:
            remedy = "Impute the values several times, and combine the estimates with crr.pool."
            columns.complete(table, name, "in the formula", remedy)
        return SeenRows(table, np.zeros((1, len(table)), dtype=bool), freq)

    rows = data.map(checked)
    formulas = learn(parsed, rows, rows.sum(lambda each: float(each.freq.sum())))
    check_row_wise(formulas)
    if not formulas.param_names:
        raise DataError(f"{formulas.written[0]!r} gives no columns. Write ~ 1 for one rate.")
    return formulas


def status_column(model: Logit, available: list[Any]) -> str:
    """From the formula as written, since a saved fit does not keep the name by itself."""
    left = re.split(r"((?:`[^`]*`|\"[^\"]*\"|'[^']*'|[^~])*)", model.formulas.written[0])[1]
    return parse(f"{left} ~ 1", Names(available, "census")).formulas.occasions[0]


def read_status(
    table: Table, name: str, remedy: str = "Give each record 1, 0 or a probability."
) -> np.ndarray:
    """``remedy`` is for a blank."""
    if columns.complete(table, name, "the status", remedy).dtype.kind in "biuf":
        values = columns.numbers(table, name, "the status")
    else:
        try:
            values = columns.captures(table, name) * 1.0
        except DataError:
            values = columns.numbers(table, name, "the status")
    if (bad := (values < 0) | (values > 1)).any():
        remedy = "Use 1 for yes, 0 for no, and a probability for an unresolved case."
        table.refuse(bad, f"Column {name!r} (the status)", "is outside [0, 1]", remedy)
    return values


def find_basis(formulas: Formulas, data: Partitions[Weighted], source: str) -> np.ndarray:
    try:
        return orthonormal_basis(data, data.sum(lambda each: float(each.weights.sum())))
    except Collinear as found:
        *others, last = (formulas.param_names[column] for column in found.columns)
        cause = f"is collinear with {listing(others, 8)}" if others else "is 0 in every row"
        raise DataError(
            f"In {source}, the term {last!r} of {formulas.written[0]!r} {cause}, so its effect "
            f"cannot be estimated. {collinear_advice(last)}"
        ) from None


def covariates(patterns: Patterns, basis: np.ndarray) -> Covariates:
    return Covariates.of(patterns.matrices.parts[0], basis)


def chances(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """p and 1 - p, both accurate when tiny. Even far outside the sample's range, p is never 0."""
    odds = np.exp(-np.maximum(logits, -100.0))
    p = 1 / (1 + odds)
    return p, odds * p


def fit_trials(
    data: Partitions[StatusTrials], start: np.ndarray, size: float, maxiter: int
) -> Maximum:
    """``size`` is the total weight."""
    return maximize(
        lambda params: data.sum(lambda each: _derivatives(each, params)), start, size, maxiter
    )


def refit_trials(trials: StatusTrials, full: Maximum, size: float, maxiter: int) -> Maximum:
    """A replicate's maximum. A group with one status throughout has it in every replicate.

    So its flat direction is held by a spring, which lets the steps do without eigenvectors.
    """
    flat = full.flat
    if not flat.size:
        return maximize(partial(_derivatives, trials), full.params, size, maxiter)
    spring = _STIFFNESS * size * flat @ flat.T

    def held(params: np.ndarray) -> Derivatives:
        moved = params - full.params
        pull = spring @ moved
        return _derivatives(trials, params) + Derivatives(-moved @ pull / 2, -pull, spring)

    found = maximize(held, full.params, size, maxiter)
    is_held = np.linalg.norm(flat.T @ found.directions, axis=0) > 0.5
    return replace(found, curvatures=np.where(is_held, 0.0, found.curvatures))


def undetermined(x: Covariates, fit: Logit | Maximum, divisor: bool) -> np.ndarray:
    """The units whose probability, or its reciprocal if it is a ``divisor``, the data leave open.

    A probability that has gone to 1 is determined, and so is one at 0 unless it is a divisor.
    """
    if not fit.flat.size:
        return np.zeros(len(x), dtype=bool)
    p, q = chances(x.along(fit.params))
    return x.lengths(fit.flat) * q * (1 if divisor else p) > NO_DRIFT


def joined(models: Mapping[str, Logit]) -> Formulas:
    """The models' formulas as one, so that a census record is read once for all of them."""
    each = [model.formulas for model in models.values()]
    return replace(
        each[0],
        written=tuple(formulas.written[0] for formulas in each),
        occasions=tuple(models),
        spans=tuple((1, at) for at in range(len(each))),
        sides=tuple(next(formulas.parts())[2] for formulas in each),
        objects={name: value for formulas in each for name, value in formulas.objects.items()},
    )


def _derivatives(trials: StatusTrials, params: np.ndarray) -> Derivatives:
    x, weights, successes = trials
    logits = x.along(params)
    p, q = chances(logits)
    failures = weights - successes
    softplus = np.maximum(logits, 0.0) + np.log1p(np.exp(-np.abs(logits)))
    loglike = successes @ logits - weights @ softplus
    score = x.total(successes * q - failures * p)
    return Derivatives(float(loglike), score, x.gram(weights * p * q))
