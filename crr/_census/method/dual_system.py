"""Sums of the fitted factors over a census, and their variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from crr._base.covariance import Covariance
from crr._base.errors import counted, listing
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._census.data.records import Block, Records, Sums
from crr._census.diagnostics.boundary_rates import exceeds_se, hidden_by_luck
from crr._census.method.logistic import read_status, status_column
from crr._census.method.rates import Rates, sum_rates
from crr._census.method.state import CoverageFit, SexAdjustment
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions
from crr._survey.replicates import each_replicate

_CENSUS_FIXED = Note("The SE is the survey's sampling error, with the census held fixed.")


def add_up(fit: CoverageFit, census: Partitions[Records], with_correct: bool = False) -> list[Sums]:
    """The sums for the population and then, if asked, those for the correct enumerations."""

    def with_status(each: Records) -> Records:
        name = status_column(fit.models["data_defined"], list(each.table.frame.columns))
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


def has_negative_omissions(people: Sums, correct: Sums) -> np.ndarray:
    return people["value"] - correct["value"] < -1e-6 * people["observed"]


def check_omissions(people: Sums, correct: Sums) -> list[Note]:
    if not (count := has_negative_omissions(people, correct).sum()):
        return []
    note = (
        f"Omissions are negative in {counted(count, 'domain')}: the estimate is below the correct "
        "enumerations. Check any sex ratios, and that data_defined has a term for the domains."
    )
    return [caution(note)]


def check_luck(doubtful: np.ndarray, index: pd.Index | None) -> list[Note]:
    """``doubtful`` marks the domains of ``may_be_luck``."""
    if not doubtful.any():
        return []
    text = (
        "In a group of the survey everyone matched, or every record was correct, so its rate is "
        "taken as 1, with no variance. That may be luck, and could hide more than the SE{}: the "
        "interval is then too narrow. Merge the group with another, or drop its term."
    )
    where = "" if index is None else f" in domain {listing(index[doubtful])}"
    return [caution(text.format(where), "boundary", discreet=text.format(""))]


def may_be_luck(sums: Sums, variance: np.ndarray) -> np.ndarray:
    return exceeds_se(sums["hidden"], sums["value"], variance)


def estimate(
    fit: CoverageFit,
    sums: Sums,
    label: str,
    index: pd.Index | None,
    remarks: Sequence[Note] = (),
    in_table: bool = False,
    **options: Any,
) -> Estimate:
    """``options`` go to Estimate. Sums that are no count have a ``magnitude`` for rounding.

    An estimate ``in_table`` leaves ``check_luck`` to the table, which warns once for all of them.
    """
    value, gradient, with_scores, own = _linear_parts(fit, sums)
    # What would remain if the survey reached everyone: 0 for a group with a rate of its own, and
    # nearly all of own for a small area.
    loadings = fit.bread @ gradient
    shared = Covariance.product(loadings, fit.meat @ loadings + 2 * with_scores)
    own_error = (own + shared) * fit.clustering
    notes = list(fit.notes)
    if fit.replicates is None:
        sampling = Covariance.product(gradient, fit.survey_cov @ gradient)
    else:
        sampling, failures = fit.replicates.covariance(sums["replicated"], value)
        # The fit has already told of the replicates that failed for every total.
        notes += [note for note in failures if note.muted() not in notes]
    if fit.census_error:
        missed = Covariance.product(gradient, fit.clustering * fit.missed_cov @ gradient)
    else:
        notes.append(_CENSUS_FIXED)
        if fit.census_error is None:
            notes += _caution(own_error, sampling, sums.get("magnitude", value))
        missed = own_error = Covariance.independent(np.zeros(len(value)))
    covariance = sampling + missed + own_error
    if sums["hidden"].any() and not in_table:
        notes += check_luck(may_be_luck(sums, covariance.diagonal()), index)
    return Estimate(
        value,
        covariance,
        label=label,
        index=index,
        observed=sums["observed"],
        parts={"v2": missed, "v3": own_error, "v_sampling": sampling},
        df=fit.df,
        notes=[*notes, *remarks],
        **options,
    )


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


def _linear_parts(
    fit: CoverageFit, sums: Sums
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Covariance]:
    """The value, gradient, ``with_scores`` and ``own``, allowing for estimated multipliers."""
    gradient, with_scores, own = sums["gradient"], sums["with_scores"], Covariance(sums["own"])
    if fit.sex is not None:
        # A group's males gain the relative error of its females, and lose their own.
        cells, size = fit.sex.sums, len(fit.sex.multipliers)
        others = np.arange(size - 2)
        slopes = np.where(others % 2, -1.0, 1.0) / cells["value"][others]
        shares = sums["people"] @ sparse.csr_array((slopes, (others | 1, others)), (size, size))
        gradient = gradient + shares @ cells["gradient"]
        with_scores = with_scores + shares @ cells["with_scores"]
        partner = shares @ sparse.diags_array(cells["own"]) + 2 * sums["with_cells"]
        own += Covariance.product(shares.T, partner.T)
    return sums["value"], gradient.T, with_scores.T, own


def _caution(left_out: Covariance, sampling: Covariance, value: np.ndarray) -> list[Note]:
    omitted, kept = left_out.diagonal() - 1e-6 * np.abs(value), sampling.diagonal()
    if not (larger := np.sum(omitted > kept)):
        some = np.sum(omitted > (1.1**2 - 1) * kept)
        mild = f"With fit(census_error=True) it is over 10% larger in {counted(some, 'domain')}."
        return [Note(mild)] if some else []
    note = (
        f"In {counted(larger, 'domain')} the chance variation of the census's own errors exceeds "
        "the sampling error, so the intervals are much too short for the true figure. Include it "
        "with fit(census_error=True), or choose sampling error alone with census_error=False."
    )
    return [caution(note)]
