"""Sums of the fitted factors over a census, and their variance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from crr._census.data.records import Block, Records, Sums
from crr._census.data.status import read_status, status_column
from crr._census.method.logistic import hidden_by_luck
from crr._census.method.rates import Rates, sum_rates
from crr._census.method.state import CoverageFit, SexAdjustment
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions
from crr._survey.replicates import each_replicate


def add_up(fit: CoverageFit, census: Partitions[Records], with_correct: bool = False) -> list[Sums]:
    """The sums for the population and then, if asked, those for the correct enumerations."""

    def with_status(each: Records) -> Records:
        name = status_column(fit.models["data_defined"].formulas, list(each.table.frame.columns))
        return replace(each, defined=read_status(each.table, name))

    def of_rates(rates: Rates) -> Sums:
        sums = Sums(people=_people(fit, rates))
        if with_correct:
            sums["correct"] = _correct(fit, rates)
        return sums

    if with_correct and "data_defined" in fit.models:
        census = census.map(with_status)
    return list(sum_rates(census, fit.models, fit.sex, of_rates).values())


def combine(people: Sums, a: Any, correct: Sums | None = None, b: Any = 0.0) -> Sums:
    """The sums for ``a`` times the population plus ``b`` times the correct enumerations.

    Each is a number, or has one for each domain.
    """
    a, b = (np.broadcast_to(np.asarray(each, float), people["value"].shape) for each in (a, b))

    def times(factor: np.ndarray, name: str, values: Any) -> Any:
        if sparse.issparse(values):
            return sparse.diags_array(factor) @ values
        return values * (factor[:, None] if values.ndim > 1 and name != "replicated" else factor)

    sums = Sums({name: times(a, name, values) for name, values in people.items()})
    sums.update(own=a**2 * people["own"], magnitude=a**2 * people["value"])
    if correct is not None:
        for name, values in correct.items():
            # The two errors have the variance of the second for their covariance.
            sums[name] = sums[name] + times(b * (2 * a + b) if name == "own" else b, name, values)
    return sums


def reciprocal(people: Sums) -> np.ndarray:
    """1 over each domain's population, and NaN where that is put at 0."""
    return 1 / np.where(people["value"] > 1e-6 * people["observed"], people["value"], np.nan)


def _people(fit: CoverageFit, rates: Rates) -> Sums:
    """By domain. ``own`` is the variance of the error at the true coefficients.

    ``with_scores`` is that error's covariance with the scores. A valid record is wrong by its
    factor less 1, any other record by its factor, and a missed person by -1.
    """
    block, valid, factor, q = rates.block, rates.valid, rates.factor, rates.q
    totals, missed = block.totals, np.maximum(factor - valid, 0.0)
    own = valid * (factor - 1) ** 2 + (1 - valid) * factor**2 + missed
    sums = Sums(
        value=totals @ factor,
        observed=totals @ np.ones(len(factor)),
        own=block.squares @ own,
        gradient=rates.sums(totals, -factor * q[0], factor * q[1], factor * q[2]),
        with_scores=rates.sums(totals, valid * q[0] * factor, -valid * q[1], -valid * q[2]),
        hidden=_hidden(fit, rates, totals, factor, -factor),
    )
    if fit.sex is not None:
        for name, values in ("people", factor), ("with_cells", own):
            sums[name] = _by_cell(fit.sex, rates, totals, values)

    def refitted(replicate: int) -> np.ndarray:
        factor = rates.factor_at(fit.replicated[replicate])
        if fit.sex is not None:
            factor *= fit.sex.replicated[replicate][rates.cell]
        return totals @ factor

    replicated = each_replicate(fit.replicates, refitted)
    sums["replicated"] = np.reshape(replicated, (-1, totals.shape[0]))
    return sums


def _correct(fit: CoverageFit, rates: Rates) -> Sums:
    """As ``_people``, over the records that are data-defined: the census knows which they are."""
    block, p, q = rates.block, rates.p[1], rates.q
    if (defined := block.records.defined) is not None:
        block = Block(replace(block.records, z=defined), block.patterns)
    totals, own = block.totals, p * q[1]
    gradient = rates.sums(totals, None, own, None)
    sums = Sums(
        value=totals @ p,
        observed=totals @ np.ones(len(p)),
        own=totals @ own,
        gradient=gradient,
        with_scores=rates.sums(totals, -own * q[0], None, None) - gradient,
        hidden=_hidden(fit, rates, totals, np.zeros(1), -p),
    )
    if fit.sex is not None:
        sums["with_cells"] = _by_cell(fit.sex, rates, totals, own)
    replicated = each_replicate(
        fit.replicates, lambda replicate: totals @ rates.correct_at(fit.replicated[replicate])
    )
    sums["replicated"] = np.reshape(replicated, (-1, totals.shape[0]))
    return sums


def _hidden(fit: CoverageFit, rates: Rates, totals: Any, *amounts: np.ndarray) -> np.ndarray:
    """``amounts`` are the slopes in the shares unmatched and erroneous.

    Whether a record is data-defined is no matter of luck, since the whole census shows it.
    """
    models = [fit.models[name] for name in ("match", "correct") if name in fit.models]
    return np.hstack(
        [
            hidden_by_luck(rates.x[at], each.flat, each.nobs, rates.q[at], totals, amounts[at])
            for at, each in enumerate(models)
        ]
    )


def _by_cell(sex: SexAdjustment, rates: Rates, totals: Any, values: np.ndarray) -> Any:
    """Domains x cells of the adjustment."""
    units = Groups(np.arange(len(values)), len(values))
    return sparse.csr_array(totals @ units.cross(Groups(rates.cell, len(sex.multipliers)), values))
