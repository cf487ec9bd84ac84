"""The population size by empirical likelihood, and the Estimate that keeps its profile."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError
from crr._base.estimate import Estimate
from crr._base.intervals import Limits, critical_value
from crr._base.notes import Note, caution, warn
from crr._capture.data.study import check_not_reweighted, dropped_notes
from crr._capture.diagnostics.boundary import complete_by_luck, slips
from crr._capture.diagnostics.identifiability import explain_unbounded
from crr._capture.estimates.totals import Estimator
from crr._capture.method.variable import evaluate, measure
from crr._likelihoods.empirical import EmpiricalLikelihood
from crr._likelihoods.profile import MOST_PER_UNIT, NoConvergence, Profile, chao_unseen
from crr._numerics.solve import solve

_RATIO = "likelihood-ratio"
_PENALTY = " empirical_likelihood(penalized=True) gives a finite one, by assumption."


class _Profiled(Estimate):
    """A population size whose default interval comes from the profile likelihood."""

    def __init__(self, profile: Profile, label: str, notes: Sequence[Note], remedy: str) -> None:
        self._profile, self._remedy = profile, remedy
        self._found: dict[float, np.ndarray] = {}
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
            notes=[*notes, Note(_no_limit(0.05) + remedy)] if np.isinf(upper) else notes,
        )

    def _limits(self, alpha: float, method: str) -> Limits:
        if not isinstance(method, str) or method != _RATIO:
            return super()._limits(alpha, method)
        limits = self._observed + self._unseen(alpha)
        return limits[:1], limits[1:]

    def _unseen(self, alpha: float) -> np.ndarray:
        if alpha not in self._found:
            with _converging():
                self._found[alpha] = np.array(self._profile.limits(alpha))
            if np.isinf(self._found[alpha][1]):
                warn(_no_limit(alpha) + self._remedy)
        return self._found[alpha]

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        # Without domains only sum() gets here.
        return self


def empirical_likelihood(
    estimator: Estimator, penalized: bool, kind: type[EmpiricalLikelihood] = EmpiricalLikelihood
) -> Estimate:
    """``kind`` is the empirical likelihood of the fit's family."""
    has_penalty = "penalised_profile" in estimator.diagnosis.trusted_intervals
    study, fit = estimator.study, estimator.fit
    check_not_reweighted(study.data_counts, "empirical_likelihood", "Use bootstrap().")
    if not isinstance(penalized, bool | np.bool_):
        raise DataError(f"penalized must be True or False, not {penalized!r}.")
    if penalized and not has_penalty:
        raise DataError("penalized=True is for a fit of ConditionalLogitCR. Leave it out.")
    # The penalty is built on Chao's bound, which takes every unit to have had the same occasions.
    study.formulas.fieldwork.refuse(
        f"empirical_likelihood({'penalized=True' * bool(penalized)})",
        "Use population_size() or bootstrap().",
        () if penalized else ("exposed", "offset"),
    )
    partition = study.in_memory("Empirical likelihood")
    if study.data_counts.sampled:
        raise DataError(
            "Empirical likelihood is for a study of the whole area: it has no place for a "
            "design's weights or sampled plots. Use bootstrap() or population_size()."
        )
    solution, fitted = fit.solution, estimator.fitted
    if fit.options.penalty or not fit.converged:
        # Whether the data bound the population is a question about the plain likelihood.
        solution = solve(study.likelihood(estimator.family), np.zeros(len(fit.params)))
        fitted = study.partitions.map(lambda each: evaluate(each, estimator.family, solution))
    notes = [*dropped_notes(study.data_counts), *estimator.misfit]
    if fitted.pieces[0].unbounded is not None:
        reason = explain_unbounded(study.formulas, estimator.family, fitted, estimator.diagnosis)
        if not has_penalty:
            raise reason.error()
        if not penalized:
            raise NotIdentifiedError(
                f"{reason} empirical_likelihood(penalized=True) gives a figure, but it comes from "
                "the penalty and can be several times too high."
            )
        notes.append(
            caution(
                "The data put no finite bound on the population, so this estimate and its upper "
                "limit come from the penalty. It can be several times too high, and even its lower "
                "limit is often above the truth. Prefer a simpler model."
            )
        )

    likelihood = kind(partition.matrices, partition.counts)
    start = solution.params if solution.boundary is None else np.zeros(len(fit.params))
    guess = float(
        partition.counts @ (fitted.pieces[0].inverse_phi * fitted.pieces[0].one_minus_phi)
    )
    with _converging():
        profile = Profile(
            likelihood, start, guess, chao_unseen(likelihood) if penalized else np.inf
        )
    remedy = _PENALTY * has_penalty
    if np.isinf(profile.unseen):
        raise NotIdentifiedError(
            f"The empirical likelihood still rises at {MOST_PER_UNIT:,.0f} unseen units for each "
            f"one seen, so there is no estimate. Simplify the model.{remedy}"
        )
    if profile.unseen == 0:
        notes.append(
            Note(
                "The likelihood is highest at the number seen, so the SE is worked back from the "
                "upper limit. Quote the interval."
            )
        )
    label = f"Population size by {'penalised ' if penalized else ''}empirical likelihood"
    found = _Profiled(profile, label, notes, remedy)
    doubts = slips(study, estimator.family, fit)
    # The profile lets a complete list miss units, but is too steep if the fit leaves none unseen.
    if not doubts and guess < 1e-3:
        units = measure(estimator.fitted, None, None)[0]
        doubts = complete_by_luck(estimator.family, fit, units, found._variance, None)
    return _Profiled(profile, label, [*notes, *doubts], remedy) if doubts else found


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
