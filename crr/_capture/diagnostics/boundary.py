"""Boundaries that are not harmless: those that may be chance, or point to an error in the data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from crr._base.errors import listing
from crr._base.notes import Note, caution
from crr._capture.data.study import PartitionData, Study
from crr._capture.diagnostics.identifiability import REMOVAL, lacks_recaptures, looks_like_removals
from crr._capture.method.fit import Fit, FittedModel
from crr._capture.method.variable import TotalVariable
from crr._data.formula.syntax.expressions import columns_in
from crr._data.frames.columns import covariate
from crr._numerics.boundary import at_boundary
from crr._numerics.likelihood import NO_CHANGE, Family
from crr._numerics.partitions import Partitions

# A logit past this size that also moves along a flat direction is on its way to infinity.
_LARGE_LOGIT = 10.0
# A list counts as certainly complete if, at this one-sided level, it misses fewer units than this.
_NEGLIGIBLE, _LEVEL = 0.1, 0.05


def perfect_prediction(fitted: FittedModel) -> list[Note]:
    """Cautions on data that give a perfect fit for the wrong reason."""
    study, family, fit = fitted.study, fitted.family, fitted.fit
    all_recaptured = study.data_counts.recaptured >= study.data_counts.units
    if all_recaptured and study.partitions.sum(_misses) == 0:
        text = (
            "Every unit was caught on every occasion, so the estimate is just the number seen, "
            "and its SE means nothing. If the histories come from a table that lists misses too, "
            "its rows were all taken for captures: name its 0/1 column in pivot_captures(caught=)."
        )
        return [caution(text, "boundary")]
    if lacks_recaptures(study) and looks_like_removals(study):
        text = "No unit was caught more than once, so this figure comes from the penalty alone."
        return [caution(f"{text} {REMOVAL}", "boundary")]
    if fit.solution.boundary is None or not (names := _separating_covariates(study, family, fit)):
        return []
    text = (
        f"The varying covariate {listing(names)} foretells the captures: at some of its values a "
        "unit is never caught, or always. If it records what became of the unit, such as a death "
        "on capture, the estimate is biased, because the unseen are taken to have had the same "
        "fate. Give deaths as lost=, and occasions not sampled as blanks, with blanks='unexposed'."
    )
    return [caution(text, "boundary")]


def complete_by_chance(
    fitted: FittedModel,
    variable: Partitions[TotalVariable],
    variance: np.ndarray,
    index: pd.Index | None,
) -> list[Note]:
    """The caution on a chance of capture put at 1, if what it could hide exceeds the SE.

    If m lists caught all of k units known from other occasions, each may still miss a share
    q = 1 - 0.05^(1/(k m)). Then q^m / (1 - q^m) units are missed for each that they catch.
    """
    family, fit = fitted.family, fitted.fit
    if fit.solution.boundary is None:
        return []
    units, checks, lists, exposed, amount = variable.sum(lambda rows: _certain(rows, family, fit))
    with np.errstate(divide="ignore", invalid="ignore"):
        missed = (1 - _LEVEL ** (units / (checks * lists))) ** (lists / units)
        odds = missed / (1 - missed)
        doubtful = (exposed * odds > _NEGLIGIBLE) & ((amount * odds) ** 2 > variance)
    if not doubtful.any():
        return []
    return [complete_list_caution(doubtful, index)]


def complete_list_caution(doubtful: np.ndarray, index: pd.Index | None) -> Note:
    where = "" if index is None else f" in domain {listing(index[doubtful])}"
    text = (
        "A list or occasion holds every unit seen{}, or all those of a group, so the fit takes "
        "their capture as certain. The list may be complete by luck: "
        "the interval is then too narrow, and its upper limit far too low. Merge the group with "
        "another, or compare with the totals of ConditionalLogitCR's fit(penalty='firth')."
    )
    return caution(text.format(where), "boundary", discreet=text.format(""))


def _misses(partition: PartitionData) -> float:
    return float(
        partition.counts @ (partition.matrices.at_risk() & ~partition.matrices.y).any(axis=0)
    )


def _infinite_logits(
    partition: PartitionData, family: Family, fit: Fit
) -> tuple[np.ndarray, np.ndarray]:
    """The logits, and which of them the boundary sends to infinity: occasions x patterns."""
    matrices, flat = partition.matrices, fit.solution.maximum.flat
    logits = family.capture_logits(matrices, fit.params)
    moves = np.zeros(logits.shape, dtype=bool)
    for direction in flat.T:
        with np.errstate(invalid="ignore"):
            moved = family.capture_logits(matrices, fit.params + direction) - logits
        moves |= np.abs(moved) > 100 * NO_CHANGE
    return logits, moves & (np.abs(logits) > _LARGE_LOGIT)


def _certain(variable: TotalVariable, family: Family, fit: Fit) -> np.ndarray:
    """By domain, sums over the units whose capture is taken as certain.

    They are the units; those that test a complete list; their complete lists; and the units and
    their z, each times the chance of being missed on the other occasions.
    """
    partition = variable.partition
    logits, infinite = _infinite_logits(partition, family, fit)
    complete = infinite & (logits > 0)
    lists = complete.sum(axis=0)
    tests = (lists > 1) | (partition.matrices.y.sum(axis=0) > 1)
    others = np.where(complete | np.isnan(logits), 1.0, special.expit(-logits)).prod(axis=0)
    rows = partition.patterns.by_row(np.array([lists > 0, tests, lists, others]) * (lists > 0))
    size = np.abs(variable.Z) * variable.inverse_f
    counted = partition.freq * (size > 0)
    return np.array([variable.domains.sum(values * counted) for values in (*rows, rows[-1] * size)])


def _separating_covariates(study: Study, family: Family, fit: Fit) -> list[str]:
    """Covariates that vary within units, and whose coefficients have no finite estimate."""
    formulas, basis = study.formulas, study.basis
    at_edge = at_boundary(fit.solution.maximum.flat[: len(basis)], basis)
    suspects: dict[str, tuple[object, ...]] = {}
    for _, params, side in formulas.parts():
        start = params.start
        for product in side.products:
            stop = start + int(np.prod(product.widths))
            if at_edge[start:stop].any():
                reads = {n for at in product.factors for n in columns_in(side.factors[at].code)}
                suspects |= {n: entries for n, entries in formulas.varying.items() if n in reads}
            start = stop

    def separates(partition: PartitionData) -> np.ndarray:
        infinite = partition.patterns.by_row(_infinite_logits(partition, family, fit)[1])
        changes = [_changes(partition, entries) for entries in suspects.values()]
        return np.r_[infinite.any(axis=1), (~infinite).any(axis=1), changes].astype(int)

    if not suspects:
        return []
    count = len(formulas.occasions)
    some, others, changes = np.split(study.partitions.sum(separates), [count, 2 * count])
    # An occasion that has infinite logits for all its units alike is merely empty, or complete.
    if not (some * others).any():
        return []
    return [name for name, changed in zip(suspects, changes, strict=True) if changed]


def _changes(partition: PartitionData, entries: tuple[object, ...]) -> bool:
    """Whether a covariate is a unit's own, and differs between its occasions."""
    if not any(isinstance(entry, str) for entry in entries):
        return False
    first, *rest = (
        np.asarray(covariate(partition.table, entry)) if isinstance(entry, str) else entry
        for entry in entries
        if entry is not None
    )
    return any(np.any(entry != first) for entry in rest)
