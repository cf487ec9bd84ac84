"""Say when the data cannot tell the classes apart, and how that bears on the population."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crr._base.errors import NotIdentifiedError, counted
from crr._base.notes import Note, caution
from crr._capture.data.study import PartitionData, Study
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.method.fit import evaluate
from crr._data.formula.specification.formulas import Formulas
from crr._likelihoods.mixture import Mixture
from crr._models.latent_class.search import LocalMaximum, Maxima, tie_tolerance
from crr._numerics.likelihood import map_blocks
from crr._numerics.matrices import Matrices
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
    cautions: tuple[Note, ...] = ()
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
        return Diagnosis(self.cautions, self.unbounded, all_unbounded)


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


def judge(study: Study, mixture: Mixture, search: Maxima) -> ClassDiagnosis:
    count, solution = mixture.count, search.chosen.solution
    reached = (search.chosen, *search.others)
    sizes, bounded_sizes, bounded_seen = study.partitions.sum(
        lambda partition: _sizes(partition, mixture, reached)
    ).tolist()
    maxima = tuple(
        (maximum.loglike, size, maximum.starts)
        for maximum, size in zip(reached, sizes, strict=True)
    )
    seen, phi_k, never_caught = study.partitions.sum(
        lambda partition: _by_class(partition, mixture, solution)
    )
    if count == 1:
        return ClassDiagnosis(maxima, tuple(seen.tolist()), 1)
    gains = np.diff([*search.fewer, search.chosen.loglike])
    equal = np.abs(gains) < 2 * tie_tolerance(study.data_counts.units)
    distinct = count - int(np.cumprod(equal[::-1]).sum())
    occasions = len(study.formulas.occasions)
    cautions, unbounded = [], None
    if occasions < 2 * count:
        text = (
            f"With {occasions} occasions, fewer than {2 * count}, the {count} classes are told "
            "apart only by the exact form of the formulas, and the estimate rests on that form."
        )
        cautions.append(_caution(text))
    if np.isinf(sizes[0]) and distinct > 1:
        unbounded = _unbounded(distinct, phi_k / study.data_counts.units)
    if distinct < count:
        cautions.append(_coinciding(count, distinct))
    elif not unbounded:
        cautions += _on_weak_classes(mixture, gains[-1], seen, never_caught)
    # A maximum no higher than with a class fewer is the fit of that smaller model.
    with_fewer = search.fewer[-1] + 2 * tie_tolerance(study.data_counts.units)
    other_maxima = [
        (search.chosen.loglike - maximum.loglike, size)
        for maximum, size in zip(search.others, bounded_sizes[1:], strict=True)
        if maximum.loglike > with_fewer
    ]
    cautions += _on_other_maxima(bounded_sizes[0], bounded_seen[0], other_maxima)
    return ClassDiagnosis(maxima, tuple(seen.tolist()), distinct, tuple(cautions), unbounded)


def _sizes(
    partition: PartitionData, mixture: Mixture, reached: tuple[LocalMaximum, ...]
) -> np.ndarray:
    """By maximum: the population size; and the size and units seen where the fit has a bound."""
    weights = partition.patterns.by_pattern(partition.freq * partition.row_design.weight)
    sizes, bounded = [], None
    for maximum in reached:
        inverse_phi = evaluate(partition, mixture, maximum.solution).inverse_phi
        bounded = inverse_phi > 0 if bounded is None else bounded
        by_pattern = np.where(inverse_phi > 0, weights * inverse_phi, np.inf)
        sizes.append([by_pattern.sum(), by_pattern[bounded].sum(), weights[bounded].sum()])
    return np.transpose(sizes)


def _by_class(partition: PartitionData, mixture: Mixture, solution: Solution) -> np.ndarray:
    """By class, sums over the units seen: of its posterior, its phi, and whether that is 0."""

    def of_block(block: Matrices, _: slice) -> np.ndarray:
        contributions = mixture(block, solution.params)
        phi_k = np.array([of_class.phi for of_class in contributions.classes])
        never_caught = (phi_k < _NEVER) & (contributions.phi > _NEVER)
        return np.array([contributions.posterior, phi_k, never_caught])

    return np.concatenate(map_blocks(partition.matrices, of_block), -1) @ partition.counts


def _caution(text: str) -> Note:
    return caution(text, "identifiability")


def _coinciding(count: int, distinct: int) -> Note:
    return _caution(
        f"The {count} classes cannot be told apart: they fit no better than {distinct}, so "
        "classes coincide (or, equally well, one is empty) and their shares are arbitrary, as are "
        f"the SEs of their own coefficients. The estimates are those of n_classes={distinct}, and "
        "allow for no further class."
    )


def _unbounded(count: int, phi_k: np.ndarray) -> Note | None:
    """Why the classes leave no bound; or None if it is the formulas' terms that leave none."""
    if phi_k.min() < _NEVER < phi_k.max():
        return caution(
            "The data put no finite bound on the population: the likelihood is highest when class "
            f"{phi_k.argmin() + 1}'s chance of capture falls to 0 and its size grows without "
            "limit. Such a class accounts for units caught once, and nothing shows how many it "
            f"hides. Use n_classes={count - 1} and read the estimate as a lower bound, or add "
            "covariates or occasions.",
            "unbounded",
        )
    return None


def _on_weak_classes(
    mixture: Mixture, gain: float, seen: np.ndarray, never_caught: np.ndarray
) -> list[Note]:
    count, messages = mixture.count, []
    if 0 < gain < len(mixture.positions) + 1:
        messages.append(
            f"The {count} classes can hardly be told apart: the last raises the log-likelihood by "
            f"only {gain:.2g}, and AIC prefers n_classes={count - 1}. The SEs are unreliable."
        )
    if seen.min() < _FEWEST_SEEN:
        messages.append(
            f"Class {seen.argmin() + 1} is all but empty: it holds about {seen.min():.1f} of the "
            f"units seen, too few to describe it. Try n_classes={count - 1}."
        )
    if never_caught.any():
        messages.append(
            f"For the covariates of {counted(never_caught.max(), 'unit')} seen, class "
            f"{never_caught.argmax() + 1} has no chance of capture, so its number there rests "
            "wholly on its share being the same everywhere. Give the classes fewer slopes of "
            "their own."
        )
    return [_caution(text) for text in messages]


def _on_other_maxima(size: float, seen: float, others: list[tuple[float, float]]) -> list[Note]:
    """``others`` are the other maxima, highest first: how much lower each is, and its size."""
    if others and others[0][0] < 0:
        text = (
            f"start_params led to a local maximum: another is {-others[0][0]:.2g} higher in "
            "log-likelihood. Fit without start_params to get it."
        )
        return [_caution(text)]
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
    return [_caution(text) for text in unlimited[:1] + different[:1]]


def _very_different(one: float, other: float, seen: float) -> bool:
    """Whether one size has half as many unseen again as the other, and is 5% larger in all."""
    least = min(one, other)
    return abs(one - other) > max(0.5 * (least - seen), 0.05 * least)
