"""The one review of every estimate: the notes of its fit, and small rules on the estimate itself.

An estimator passes its own notes to ``review``, or a total to ``review_total``. A new check of a
fit goes into ``ReviewedFit.notes``, and then reaches every estimate.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from crr._base.errors import listing
from crr._base.notes import Kind, Note, caution
from crr._capture.data.study import Study, dropped_notes
from crr._capture.diagnostics.boundary import complete_by_chance, perfect_prediction
from crr._capture.diagnostics.check import Check
from crr._capture.diagnostics.domains import domain_notes
from crr._capture.diagnostics.heavy_units import heavy_units
from crr._capture.diagnostics.identifiability import Diagnosis, explain_unbounded
from crr._capture.diagnostics.reweighting import reweighting_notes
from crr._capture.method.fit import Fit, FittedModel
from crr._capture.method.sampling_variance import Variance
from crr._capture.method.totals import DomainSums, Totals

_PENALISED = Note(
    "Firth's penalty gives a finite figure even where the data put no bound on the population; "
    "there it is only a rough guide. The plain fit says if that is so.",
    "penalty",
)
HARMLESS = Note(
    "Some coefficients are at a boundary, as when a list is complete in a group or an occasion "
    "has no captures. That is harmless for this estimate and its SE.",
    "boundary",
)
_CONDITIONAL = caution(
    "The SE is conditional on the sample: it leaves out the variance from sampling plots, which "
    "is often the larger part. Give the design clusters= to include it.",
    "interval",
)
_BELOW_OBSERVED = caution(
    "The total is less than what was observed, because weights are below 1. If they are "
    "probabilities, give them as inclusion_prob. Rescaled weights suit means and ratios only.",
    "weights",
)


@dataclass(frozen=True)
class ReviewedFit:
    """A fitted model, with its own ``diagnosis`` and the result of its ``check`` of fit."""

    fitted: FittedModel
    diagnosis: Diagnosis
    check: Check

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What goes with every estimate of this fit."""
        study, fit = self.fitted.study, self.fitted.fit
        notes = [
            *study.design.describe(),
            *convergence_notes(fit),
            *dropped_notes(study.data_counts),
            # These warned when the model was built.
            *(note.muted() for note in study.reweighting_notes),
            *([_PENALISED] if fit.options.penalty else []),
        ]
        if cautions := perfect_prediction(self.fitted):
            notes += cautions
        elif fit.solution.boundary is not None and not self.diagnosis.notes:
            notes.append(HARMLESS)
        return (*notes, *self.diagnosis.notes, *self.check.notes)

    @property
    def has_boundary_warning(self) -> bool:
        return any(note.warns and note.kind in ("boundary", "interval") for note in self.notes)

    def why_unbounded(self) -> Note:
        return explain_unbounded(self.fitted, self.diagnosis)


def review(
    fit_notes: Iterable[Note],
    estimate_notes: Sequence[Note] = (),
    superseded: Collection[Kind | Note] = (),
) -> list[Note]:
    """The fit's notes, and then the estimate's.

    An estimator leaves out only the ``superseded`` notes and kinds, which are untrue of it.
    """
    if any(note.warns and note.kind in ("boundary", "unbounded") for note in estimate_notes):
        superseded = [*superseded, HARMLESS]
    kept = [note for note in fit_notes if note not in superseded and note.kind not in superseded]
    return list(dict.fromkeys([*kept, *estimate_notes]))


def review_total(
    reviewed: ReviewedFit, totals: Totals, variance: Variance, unbounded: Note | None
) -> list[Note]:
    """The review of a Horvitz-Thompson total, mean or ratio."""
    fitted, study = reviewed.fitted, reviewed.fitted.study
    notes = [unbounded] if unbounded else []
    if study.data_counts.sampled and not study.design.has_variance:
        notes.append(_CONDITIONAL)
    notes += reweighting_notes(study, totals)
    if not totals.variable.estimand.is_ratio:
        notes += heavy_units(fitted, reviewed.diagnosis, totals, variance.resampled)
        notes += below_observed(study, totals.sums)
    notes += [*variance.failures, *domain_notes(totals, variance)]
    if fitted.fit.solution.boundary is not None and not reviewed.has_boundary_warning:
        variances = np.where(np.isfinite(totals.value), variance.total.diagonal(), np.inf)
        notes += complete_by_chance(fitted, totals.linear, variances, totals.variable.index)
    return review(reviewed.notes, notes)


def unbounded_domains(
    reviewed: ReviewedFit, value: np.ndarray, index: pd.Index | None
) -> Note | None:
    """Raise if no domain has a bound; otherwise say why some have none, if any."""
    if (bounded := np.isfinite(value)).all():
        return None
    reason = reviewed.why_unbounded()
    if index is None or not bounded.any():
        raise reason.error()
    return caution(f"Domain {listing(index[~bounded])} has no estimate. {reason}", "unbounded")


def convergence_notes(fit: Fit) -> list[Note]:
    text = (
        f"The fit did not converge (iterations: {fit.solution.maximum.iterations}), so its "
        "figures are not to be trusted. Raise maxiter, or simplify the model."
    )
    return [] if fit.converged else [caution(text, "convergence")]


def below_observed(study: Study, sums: DomainSums) -> list[Note]:
    """Weights so small that a total falls short of what was seen are not expansion weights."""
    if not study.data_counts.weighted_down or sums.n_negative.any() or sums.n_unbounded.any():
        return []
    return [_BELOW_OBSERVED] if sums.total.sum() < (1 - 1e-9) * sums.observed.sum() else []
