"""Say when the data cannot tell the classes apart, and how that bears on the population."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import NotIdentifiedError, counted
from crr._base.notes import Note, caution
from crr._capture.data.study import PartitionData, Study
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.method.fit import evaluate
from crr._data.formula.specification.formulas import Formulas
from crr._likelihoods.mixture import Mixture
from crr._models.latent_class.search import Found, Peak, tie
from crr._numerics.likelihood import pattern_values
from crr._numerics.solve import Solution

# Half the 95% point of chi-square: a maximum this close lies within a likelihood interval.
_NEARLY_AS_HIGH = 1.92
_FEWEST_SEEN = 5
_NEVER = 1e-6


@dataclass(frozen=True)
class ClassDiagnosis:
    """What the search found, as plain data.

    ``maxima`` has the fit's first: each one's log-likelihood, population size and starts.
    ``seen`` counts each class's units seen. ``unbounded`` says why there is no bound, when the
    classes are the cause, and ``distinct`` is how many classes add to the likelihood.
    """

    maxima: tuple[tuple[float, float, int], ...]
    seen: tuple[float, ...]
    distinct: int
    doubts: tuple[Note, ...] = ()
    unbounded: Note | None = None

    def maxima_frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.maxima), columns=["llf", "population_size", "starts"])

    def diagnosis(self) -> Diagnosis:
        indistinct = (
            f"The data put no finite bound on the population: the {len(self.seen)} classes cannot "
            "be told apart, as populations of very different sizes fit equally well. Use fewer "
            "classes or fewer terms, or add occasions."
        )
        all_unbounded = caution(indistinct, "unbounded") if self.distinct > 1 else None
        return Diagnosis(self.doubts, self.unbounded, all_unbounded)


def check_enough_occasions(formulas: Formulas, mixture: Mixture) -> None:
    """Refuse a model that no amount of data could identify."""
    count = mixture.count
    occasions = len(formulas.occasions)
    if count == 1 or formulas.columns or occasions >= 2 * count:
        return
    # Classes that differ only in level show only in how often units were caught.
    too_few = not formulas.has_behaviour and (len(mixture.positions) == 1 or occasions < 4)
    if too_few or mixture.to_coefficients.shape[2] > 2**occasions - 2:
        raise NotIdentifiedError(
            f"{count} classes cannot be told apart with {occasions} occasions: very different "
            f"populations would give the same capture histories. {2 * count} occasions are needed. "
            "Use fewer classes, or ConditionalLogitCR with covariates."
        )


def judge(study: Study, mixture: Mixture, found: Found) -> ClassDiagnosis:
    count, solution = mixture.count, found.chosen.solution
    peaks = (found.chosen, *found.others)
    sizes, parts, floors = study.partitions.sum(
        lambda partition: _sizes(partition, mixture, peaks)
    ).tolist()
    maxima = tuple(
        (peak.loglike, size, peak.starts) for peak, size in zip(peaks, sizes, strict=True)
    )
    seen, visible, hidden = study.partitions.sum(
        lambda partition: _by_class(partition, mixture, solution)
    )
    if count == 1:
        return ClassDiagnosis(maxima, tuple(seen.tolist()), 1)
    gains = np.diff([*found.fewer, found.chosen.loglike])
    equal = np.abs(gains) < 2 * tie(study.data_counts.units)
    distinct = count - int(np.cumprod(equal[::-1]).sum())
    occasions = len(study.formulas.occasions)
    doubts, unbounded = [], ""
    if occasions < 2 * count:
        doubts.append(
            f"With {occasions} occasions, fewer than {2 * count}, the {count} classes are told "
            "apart only by the exact form of the formulas, and the estimate rests on that form."
        )
    if np.isinf(sizes[0]) and distinct > 1:
        unbounded = _unbounded(distinct, visible / study.data_counts.units)
    if distinct < count:
        doubts.append(_coinciding(count, distinct))
    elif not unbounded:
        doubts += _weak(mixture, gains[-1], seen, hidden)
    # A maximum no higher than with a class fewer is that smaller model in disguise.
    fewer = found.fewer[-1] + 2 * tie(study.data_counts.units)
    rivals = [
        (found.chosen.loglike - peak.loglike, part)
        for peak, part in zip(found.others, parts[1:], strict=True)
        if peak.loglike > fewer
    ]
    doubts += _rivals(parts[0], floors[0], rivals)
    notes = tuple(caution(text, "identifiability") for text in doubts)
    no_bound = caution(unbounded, "unbounded") if unbounded else None
    return ClassDiagnosis(maxima, tuple(seen.tolist()), distinct, notes, no_bound)


def _sizes(partition: PartitionData, mixture: Mixture, peaks: tuple[Peak, ...]) -> np.ndarray:
    """At each peak: the population size; that of the part bounded at the first; its units seen."""
    weights = partition.patterns.by_pattern(partition.freq * partition.row_design.weight)
    sizes, bounded = [], None
    for peak in peaks:
        inverse_phi = evaluate(partition, mixture, peak.solution).inverse_phi
        bounded = inverse_phi > 0 if bounded is None else bounded
        each = np.where(inverse_phi > 0, weights * inverse_phi, np.inf)
        sizes.append([each.sum(), each[bounded].sum(), weights[bounded].sum()])
    return np.transpose(sizes)


def _by_class(partition: PartitionData, mixture: Mixture, solution: Solution) -> np.ndarray:
    """By class, sums over the units seen: of its posterior, its phi, and it alone being hidden."""

    def values(terms: Any) -> np.ndarray:
        seen = np.array([each.phi for each in terms.classes])
        return np.array([terms.posterior, seen, (seen < _NEVER) & (terms.phi > _NEVER)])

    return pattern_values(partition.matrices, mixture, solution.params, values) @ partition.counts


def _coinciding(count: int, distinct: int) -> str:
    return (
        f"The {count} classes cannot be told apart: they fit no better than {distinct}, so "
        "classes coincide (or, equally well, one is empty) and their shares are arbitrary, as are "
        f"the SEs of their own coefficients. The estimates are those of n_classes={distinct}, and "
        "allow for no further class."
    )


def _unbounded(count: int, visible: np.ndarray) -> str:
    """Why the classes leave no bound; or '' if it is the formulas' terms that leave none."""
    if visible.min() < _NEVER < visible.max():
        return (
            "The data put no finite bound on the population: the likelihood is highest when class "
            f"{visible.argmin() + 1}'s chance of capture falls to 0 and its size grows without "
            "limit. Such a class accounts for units caught once, and nothing shows how many it "
            f"hides. Use n_classes={count - 1} and read the estimate as a lower bound, or add "
            "covariates or occasions."
        )
    return ""


def _weak(mixture: Mixture, gain: float, seen: np.ndarray, hidden: np.ndarray) -> list[str]:
    count, doubts = mixture.count, []
    if 0 < gain < len(mixture.positions) + 1:
        doubts.append(
            f"The {count} classes can hardly be told apart: the last raises the log-likelihood by "
            f"only {gain:.2g}, and AIC prefers n_classes={count - 1}. The SEs are unreliable."
        )
    if seen.min() < _FEWEST_SEEN:
        doubts.append(
            f"Class {seen.argmin() + 1} is all but empty: it holds about {seen.min():.1f} of the "
            f"units seen, too few to describe it. Try n_classes={count - 1}."
        )
    if hidden.any():
        doubts.append(
            f"For the covariates of {counted(hidden.max(), 'unit')} seen, class "
            f"{hidden.argmax() + 1} has no chance of capture, so its number there rests wholly on "
            "its share being the same everywhere. Give the classes fewer slopes of their own."
        )
    return doubts


def _rivals(size: float, seen: float, others: list[tuple[float, float]]) -> list[str]:
    """``others`` are the other maxima, highest first: how much lower each is, and its size."""
    if others and others[0][0] < 0:
        return [
            f"start_params led to a local maximum: another is {-others[0][0]:.2g} higher in "
            "log-likelihood. Fit without start_params to get it."
        ]
    near = [(drop, other) for drop, other in others if drop < _NEARLY_AS_HIGH]
    unlimited = [
        "The data hardly bound the population from above: an unlimited one, with a class that is "
        f"almost never caught, is only {drop:.2g} lower in log-likelihood. The upper limits of "
        "intervals are too low."
        for drop, other in near
        if np.isinf(other)
    ]
    different = [
        f"The likelihood has another maximum, only {drop:.2g} lower, where the population size is "
        f"{other:,.0f} rather than {size:,.0f}. The SE does not allow for it: see maxima."
        for drop, other in near
        if np.isfinite(other) and _very_different(size, other, seen)
    ]
    return unlimited[:1] + different[:1]


def _very_different(one: float, other: float, seen: float) -> bool:
    """Whether one size has half as many unseen again as the other, and is 5% larger in all."""
    least = min(one, other)
    return abs(one - other) > max(0.5 * (least - seen), 0.05 * least)
