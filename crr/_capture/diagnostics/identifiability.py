"""Put into words where, and why, the data leave the population unbounded."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from crr._base.errors import counted, listing
from crr._base.notes import Note, caution
from crr._capture.data.study import Study
from crr._capture.method.fit import FittedModel, InverseProbabilities
from crr._data.frames.columns import Values, covariate
from crr._likelihoods.firth import is_overparameterised
from crr._likelihoods.huggins import Huggins
from crr._numerics.likelihood import Likelihood, Weighted

# A column's distinct values among the affected rows, and among the others.
DistinctValues = tuple[list[Any], list[Any]]
_MOST_LEVELS = 5_000
_NO_BOUND = (
    "No unit was caught more than once, and with no recaptures this model puts no finite bound on "
    "the population."
)
REMOVAL = (
    "If this is a removal study, fit the removal model: add caught_before to the formula of a "
    "ConditionalLogitCR, or give it lost=."
)


def lacks_recaptures(study: Study) -> bool:
    # A removal study has no recaptures by design: its first captures carry the information.
    removal = study.formulas.has_behaviour or study.formulas.fieldwork.lost is not None
    return not (study.data_counts.recaptured or removal)


def _catches_decline(study: Study) -> bool:
    """Whether the mean occasion of capture is in the first half, as a removal estimate needs."""
    catches = study.partitions.sum(lambda piece: piece.matrices.y @ piece.counts)
    return bool(catches @ (np.arange(len(catches)) - (len(catches) - 1) / 2) < 0)


def looks_like_removals(study: Study) -> bool:
    """Two lists of unequal size are common. Three catches that fall are likelier to be removals."""
    return len(study.formulas.occasions) > 2 and _catches_decline(study)


def explain_no_recaptures(study: Study, rough_guide: str) -> str:
    if not _catches_decline(study):
        return (
            f"{_NO_BOUND} Check that the lists were matched.{rough_guide} Nor would the removal "
            "model give a bound, because the catch does not decline."
        )
    guide = "" if looks_like_removals(study) else rough_guide
    return f"{_NO_BOUND} {REMOVAL} If not, check that the lists were matched.{guide}"


def explain_unbounded(fitted: FittedModel, diagnosis: Diagnosis) -> Note:
    names, probabilities = fitted.study.formulas.columns, fitted.probabilities
    affected, others, recaptured = probabilities.sum(_count)
    if reason := diagnosis.unbounded or (None if others else diagnosis.all_unbounded):
        return reason
    likelihood = Likelihood(probabilities.map(_weighted), affected + others, fitted.family)
    start = "The data put no finite bound on the population"
    why = diagnosis.why_unbounded(likelihood, bool(recaptured))
    if not others:
        return caution(start + why, "unbounded")
    place = describe_place(names, probabilities.collect(lambda piece: _values(piece, names)))
    why += " Totals by= other domains are not affected."
    text = f"{start} {place} ({counted(affected, 'unit')} seen){why}"
    return caution(text, "unbounded", discreet=f"{start} of some units{why}")


def describe_place(names: list[str], pieces: list[Mapping[str, DistinctValues]]) -> str:
    """Name the affected rows by their covariates."""
    exact, partial = [], []
    for name in names:
        inside, outside = ({v for piece in pieces for v in piece[name][side]} for side in (0, 1))
        ordered = sorted(inside, key=lambda v: (isinstance(v, str), v))
        if len(inside) > 5 and not any(isinstance(v, str) for v in inside):
            text = f"{name} is from {ordered[0]:g} to {ordered[-1]:g}"
            apart = not any(ordered[0] <= v <= ordered[-1] for v in outside)
        else:
            text, apart = f"{name} is {listing(ordered)}", not inside & outside
        levelled = any(isinstance(v, str | bool) for v in inside) or len(inside | outside) <= 20
        if apart and levelled:
            return f"where {text}"
        if apart:
            exact.append(text)
        elif outside - inside and levelled:
            partial.append(text)
    conditions = exact[:1] if exact and not partial else partial
    return (
        "where " + " and ".join(conditions)
        if conditions
        else f"for some values of {listing(names)}"
    )


def _weighted(probabilities: InverseProbabilities) -> Weighted:
    return Weighted(probabilities.partition.matrices, probabilities.partition.counts)


def _mask(probabilities: InverseProbabilities) -> np.ndarray:
    return (
        np.zeros(len(probabilities.one_minus_phi), bool)
        if probabilities.unbounded is None
        else probabilities.unbounded
    )


def _count(probabilities: InverseProbabilities) -> np.ndarray:
    mask, partition = _mask(probabilities), probabilities.partition
    return np.array([mask, ~mask, mask & (partition.matrices.y.sum(axis=0) > 1)]) @ partition.counts


def _values(probabilities: InverseProbabilities, names: list[str]) -> Mapping[str, DistinctValues]:
    rows = probabilities.partition.patterns.by_row(_mask(probabilities))
    columns = {name: covariate(probabilities.partition.table, name) for name in names}
    return {name: (_distinct(x[rows]), _distinct(x[~rows])) for name, x in columns.items()}


def _distinct(values: Values) -> list[Any]:
    """The distinct values or, of very many numbers, a spread from the least to the greatest."""
    distinct = np.asarray(pd.unique(values))
    if len(distinct) > _MOST_LEVELS:
        distinct = np.sort(distinct)[np.linspace(0, len(distinct) - 1, _MOST_LEVELS).astype(int)]
    return [v if isinstance(v, str | int | float) else str(v) for v in distinct.tolist()]


def why_unbounded(
    likelihood: Likelihood,
    recaptured: bool,
    penalised: str = "ConditionalLogitCR with fit(penalty='firth')",
) -> str:
    """The end of a sentence on having no bound, for a model of captures in time.

    ``recaptured`` is whether any of the units concerned was caught more than once, and
    ``penalised`` says how to get Firth's fit.
    """
    has_behaviour, n_params = likelihood.data.collect(
        lambda piece: (piece.matrices.has_behaviour, piece.matrices.n_params)
    )[0]
    if likelihood.data.collect(lambda piece: piece.matrices.lost is not None)[0]:
        return (
            ": the units concerned are too seldom caught again, and their first captures do not "
            "decline enough over the occasions, or cannot be told apart from the model's terms. "
            "Merge levels or drop a term. A removal study cannot give each occasion its own chance."
        )
    if not has_behaviour:
        cause = (
            "the model's terms cannot be told apart in these capture histories"
            if recaptured
            else "none of those units was caught more than once, and the model lets their chance "
            "of capture fall to 0"
        )
        return f": {cause}. Merge the level with another, drop its term, or use {penalised}."
    # In a removal study, dropping caught_before would leave a model with nothing to go on.
    if not likelihood.data.sum(lambda piece: (piece.matrices.y.sum(axis=0) > 1) @ piece.weights):
        return (
            ": in a removal study only falling catches show how many are left, and the catches do "
            "not decline enough, or their decline cannot be told apart from the model's terms. "
            "Drop any terms for occasions, merge groups, or make more passes. If the catch does "
            "not decline, report the number caught as a minimum."
        )
    if is_overparameterised(replace(likelihood, family=Huggins()), n_params):
        return (
            ", and no data could: with caught_before the model has more coefficients than capture "
            "histories can tell apart. Drop caught_before or the occasions' own terms, or add an "
            "occasion."
        )
    return (
        ": with caught_before only first captures show how many are left, and they do not "
        "decline enough over the occasions, or cannot be told apart from the other terms. Drop "
        f"caught_before or another term, or use {penalised}."
    )


@dataclass(frozen=True)
class Diagnosis:
    """What a model's own search found out, for every estimate of the fit to pass on.

    ``notes`` explain any boundary themselves. ``unbounded`` replaces the usual reason for a total
    with no bound, and ``all_unbounded`` does so where no unit has one. ``why_unbounded`` ends the
    usual reason. ``trusted_intervals`` are those that advice may name for this model.
    """

    notes: tuple[Note, ...] = ()
    unbounded: Note | None = None
    all_unbounded: Note | None = None
    why_unbounded: Callable[[Likelihood, bool], str] = why_unbounded
    trusted_intervals: tuple[Literal["penalised_profile", "bootstrap"], ...] = ()

    @property
    def all_notes(self) -> tuple[Note, ...]:
        """For a model that gives its warnings when it is fitted."""
        return self.notes if self.unbounded is None else (*self.notes, self.unbounded)
