"""What to say of a set of models: which of them a note is about, and why they have no average."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from crr._base.errors import DataError, NotIdentifiedError, listing, quoted
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._capture.diagnostics.check import Check
from crr._capture.method.averaging import ModelAverage

_MINOR = 0.05
_REMEDY = (
    "An average that includes it has no bound either, however small its weight. Leave it out if "
    "you can rule it out, and say so."
)


def check_finite_criteria(criteria: np.ndarray) -> None:
    if np.isinf(criteria).all():
        raise DataError("The captures are too few for AICc under any model. Use criterion='aic'.")


def check_all_estimated(
    names: Iterable[Hashable], w: np.ndarray, refusals: Mapping[Hashable, Note]
) -> None:
    """``refusals`` says why a model has no estimate."""
    for name, weight in zip(names, w, strict=True):
        if name in refusals:
            raise NotIdentifiedError(
                f"The model {quoted(name)} (weight {weight:.2g}) has no estimate. {refusals[name]} "
                f"{_REMEDY}"
            )


def check_same_variable(estimates: Mapping[Hashable, Estimate]) -> None:
    (first_name, first), *others = estimates.items()
    for name, other in others:
        if not (
            other._rows().equals(first._rows())
            and np.allclose(other._observed, first._observed, 1e-9, 1e-9)
        ):
            raise DataError(
                f"z or by has different values in the data of {listing([first_name, name])}. Fit "
                "every model to the same frame."
            )


def unbounded_models(names: Collection[Hashable]) -> list[Note]:
    text = (
        f"Under {listing(names)} the data put no finite bound on the population. That "
        "fit's population_size() says why."
    )
    return [caution(text, "unbounded")] if names else []


def unbounded_in_average(estimates: Mapping[Hashable, Estimate], bounded: np.ndarray) -> list[Note]:
    """Raise if no domain has a bound under every model; otherwise name those that have none."""
    if bounded.all():
        return []
    models = [name for name, total in estimates.items() if not np.isfinite(total._value).all()]
    domains = estimates[models[0]]._rows()[~bounded]
    text = f"Domain {listing(domains)} has no finite bound under {listing(models)}. {_REMEDY}"
    if not bounded.any():
        raise NotIdentifiedError(text)
    return [caution(text, "unbounded")]


def misfit_of_set(checks: Mapping[Hashable, Check], w: np.ndarray) -> list[Note]:
    """Warn if the models that fail their check of fit have most of the weight."""
    failed = np.array([check.outcome == "failed" for check in checks.values()])
    share = w[failed].sum()
    text = (
        f"Models with {share:.0%} of the weight fail the check of fit: "
        f"{listing(list(compress(checks, failed)))}. Averaging does not remove a bias that they "
        "share, so the interval cannot be trusted. Their summaries say what to try next."
    )
    return [caution(text, "misfit")] if share > 0.5 else []


def averaging_note(averaged: ModelAverage, criterion: str) -> Note:
    between = averaged.between.diagonal()[averaged.bounded].sum()
    share = between / (averaged.covariance.diagonal()[averaged.bounded].sum() or 1.0)
    return Note(
        f"The average of {len(averaged.w)} models by {criterion} weight. The spread "
        f"between them is {share:.1%} of the variance.",
        "selection",
    )


def minor_models(names: Iterable[Hashable], averaged: ModelAverage) -> list[Hashable]:
    """Those with little weight, which also add little to the variance in every domain."""
    w, by_model = averaged.w, averaged.by_model[:, averaged.bounded]
    adds_little = (by_model <= _MINOR * by_model.sum(axis=0)).all(axis=1)
    return list(compress(names, (w < _MINOR * w.max()) & adds_little))


def model_notes(total: Estimate) -> list[Note]:
    """One model's notes, without a failed check: ``misfit_of_set`` reports those together."""
    return [note for note in total._notes if note.kind != "misfit"]


def model_warnings(total: Estimate) -> list[Note]:
    """Those that warn, without the lack of a bound, which is also reported for the set."""
    return [note for note in model_notes(total) if note.warns and note.kind != "unbounded"]


def attributed(
    notes: Mapping[Hashable, Iterable[Note]], n_models: int, minor: Collection[Hashable] = ()
) -> list[Note]:
    """Each note once, naming its models unless all have it. One of only minor models is dropped."""
    models: dict[Note, list[Hashable]] = {}
    for name, of_model in notes.items():
        for note in dict.fromkeys(of_model):
            models.setdefault(note, []).append(name)
    return [
        note if len(names) == n_models else replace(note, text=f"Under {listing(names)}: {note}")
        for note, names in models.items()
        if not all(name in minor for name in names)
    ]
