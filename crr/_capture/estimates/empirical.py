"""The population size by empirical likelihood, and the Estimate that keeps its profile."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError
from crr._base.estimate import Estimate
from crr._base.intervals import Limits, critical_value
from crr._base.notes import Note, caution, warn
from crr._capture.data.study import check_not_reweighted
from crr._capture.diagnostics.boundary import complete_by_chance
from crr._capture.diagnostics.review import HARMLESS, ReviewedFit, review
from crr._capture.method.fit import Fit
from crr._capture.method.variable import Estimand, read_variable
from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood
from crr._likelihoods.empirical.profile import MOST_PER_UNIT, NoConvergence, Profile, chao_unseen
from crr._numerics.matrices import Matrices

_RATIO = "likelihood-ratio"
_PENALTY = " empirical_likelihood(penalized=True) gives a finite one, by assumption."
_FROM_THE_PENALTY = caution(
    "The data put no finite bound on the population, so this estimate and its upper limit come "
    "from the penalty. It can be several times too high, and even its lower limit is often above "
    "the truth. Prefer a simpler model.",
    "unbounded",
)
_AT_THE_EDGE = Note(
    "The likelihood is highest at the number seen, so the SE is worked back from the upper limit. "
    "Quote the interval.",
    "interval",
)
EmpiricalKind = Callable[[Matrices, np.ndarray], EmpiricalLikelihood]


class _Profiled(Estimate):
    """A population size whose default interval comes from the profile likelihood."""

    def __init__(self, profile: Profile, label: str, remedy: str) -> None:
        self._profile, self._remedy = profile, remedy
        self._limits_by_alpha: dict[float, np.ndarray] = {}
        seen, variance, upper = profile.likelihood.seen, profile.variance, self._unseen(0.05)[1]
        if profile.unseen == 0:
            # The curvature says nothing at the edge of the range, where the slope is not 0.
            variance = (upper / critical_value(0.05)) ** 2
        super().__init__(
            seen + profile.unseen,
            Covariance.independent(variance),
            label=label,
            observed=seen,
            at_least_observed=True,
            interval=_RATIO,
            notes=[Note(_no_limit(0.05) + remedy, "identifiability")] if np.isinf(upper) else [],
        )

    def _limits(self, alpha: float, method: str) -> Limits:
        if not isinstance(method, str) or method != _RATIO:
            return super()._limits(alpha, method)
        limits = self._observed + self._unseen(alpha)
        return limits[:1], limits[1:]

    def _unseen(self, alpha: float) -> np.ndarray:
        if alpha not in self._limits_by_alpha:
            with _converging():
                self._limits_by_alpha[alpha] = np.array(self._profile.limits(alpha))
            if np.isinf(self._limits_by_alpha[alpha][1]):
                warn(_no_limit(alpha) + self._remedy)
        return self._limits_by_alpha[alpha]

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        # Without domains only sum() gets here.
        return self


def check_available(reviewed: ReviewedFit, penalized: bool) -> None:
    study = reviewed.fitted.study
    check_not_reweighted(study.data_counts, "empirical_likelihood", "Use bootstrap().")
    if not isinstance(penalized, bool | np.bool_):
        raise DataError(f"penalized must be True or False, not {penalized!r}.")
    if penalized and "penalised_profile" not in reviewed.diagnosis.trusted_intervals:
        raise DataError("penalized=True is for a fit of ConditionalLogitCR. Leave it out.")
    # The penalty is built on Chao's bound, which takes every unit to have had the same occasions.
    study.formulas.fieldwork.refuse(
        f"empirical_likelihood({'penalized=True' * bool(penalized)})",
        "Use population_size() or bootstrap().",
        () if penalized else ("exposed", "offset"),
    )
    study.in_memory("Empirical likelihood")
    if study.data_counts.sampled:
        raise DataError(
            "Empirical likelihood is for a study of the whole area: it has no place for a "
            "design's weights or sampled plots. Use bootstrap() or population_size()."
        )


def empirical_likelihood(
    reviewed: ReviewedFit, penalized: bool, kind: EmpiricalKind, refit_notes: Sequence[Note] = ()
) -> Estimate:
    """``reviewed`` is a plain fit, and ``kind`` makes the empirical likelihood of its family."""
    fitted, notes = reviewed.fitted, list(refit_notes)
    probabilities, solution = fitted.probabilities.pieces[0], fitted.fit.solution
    has_penalty = "penalised_profile" in reviewed.diagnosis.trusted_intervals
    if probabilities.unbounded is not None:
        if not has_penalty:
            raise reviewed.why_unbounded().error()
        if not penalized:
            raise NotIdentifiedError(
                f"{reviewed.why_unbounded()} empirical_likelihood(penalized=True) gives a figure, "
                "but it comes from the penalty and can be several times too high."
            )
        notes.append(_FROM_THE_PENALTY)

    partition = probabilities.partition
    likelihood = kind(partition.matrices, partition.counts)
    start = solution.params if solution.boundary is None else np.zeros(len(solution.params))
    unseen = float(partition.counts @ probabilities.odds)
    with _converging():
        profile = Profile(
            likelihood, start, unseen, chao_unseen(likelihood) if penalized else np.inf
        )
    remedy = _PENALTY * has_penalty
    if np.isinf(profile.unseen):
        raise NotIdentifiedError(
            f"The empirical likelihood still rises at {MOST_PER_UNIT:,.0f} unseen units for each "
            f"one seen, so there is no estimate. Simplify the model.{remedy}"
        )
    if profile.unseen == 0:
        notes.append(_AT_THE_EDGE)
    label = f"Population size by {'penalised ' if penalized else ''}empirical likelihood"
    size = _Profiled(profile, label, remedy)
    # The profile lets a complete list miss units, but is too steep if the fit leaves none unseen.
    if unseen < 1e-3 and not any(n.warns and n.kind == "boundary" for n in reviewed.notes):
        rows = read_variable(fitted.probabilities, Estimand()).rows
        notes += complete_by_chance(fitted, rows, size._variance, None)
    # The fit's word on the default interval, and on its own boundary, is not true of the profile.
    notes += size._notes
    return size._with_notes(review(reviewed.notes, notes, superseded=["interval", HARMLESS]))


def _no_limit(alpha: float) -> str:
    return (
        f"There is no upper {100 - 100 * alpha:g}% limit: even {MOST_PER_UNIT:,.0f} unseen units "
        "for each one seen fit the data, because they cannot rule out that some units have next "
        "to no chance of capture."
    )


@contextmanager
def _converging() -> Iterator[None]:
    try:
        yield
    except NoConvergence:
        raise NotIdentifiedError(
            "The search for the empirical likelihood's maximum did not converge: the data say too "
            "little about this model. Drop a term, or merge sparse levels."
        ) from None


def refit_note(fit: Fit) -> Note:
    """On a fit whose own coefficients play no part in the estimate."""
    if fit.options.penalty:
        return Note("This estimate does not use Firth's penalty.", "penalty")
    return Note("The fit did not converge, so this estimate is from a new search.", "convergence")
