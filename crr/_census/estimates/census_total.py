"""From a fit and a census file to the census-based or the combined total."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Columns
from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._capture.diagnostics.review import ReviewedFit, review
from crr._capture.estimates.totals import total_label
from crr._capture.method.variable import Estimand, read_variable
from crr._census.data.occasion import CensusOccasion
from crr._census.data.records import LEAST_WHOLE_SHARE, Census, check_has_records
from crr._census.diagnostics.census_total import (
    census_notes,
    check_can_combine,
    complete_census_notes,
    joint_covariance_notes,
    unbounded_reason,
    weight_notes,
)
from crr._census.diagnostics.extrapolation import extrapolation_notes, part_note
from crr._census.method.census_total import census_sums, describe_sample
from crr._census.method.census_variance import (
    SampleSums,
    joint_covariance,
    projected_sums,
    sample_sums,
)
from crr._census.method.combined_total import best_weight, combined_total
from crr._census.method.design_effect import design_effect


class CensusEstimate(Estimate):
    """An :class:`~crr.Estimate` that rests on a census file. ``census_total`` returns it.

    Attributes
    ----------
    weight : float or Series
        The weight of the census-based total; the sample-based one has the rest.
    cov_with_sample : float or Series
        The covariance with the sample-based total. It is NaN if the sample lacks ``z`` or ``by``.

    See Also
    --------
    ConditionalLogitCRResults.census_total : The method that returns it.

    References
    ----------
    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Examples
    --------
    >>> import crr
    >>> sim = crr.simulate.census(erroneous=0, rng=1)
    >>> formulas = ["census ~ age + sex + tenure", "survey ~ age + sex + tenure"]
    >>> res = crr.ConditionalLogitCR.from_formula(formulas, sim.seen, design=sim.design).fit()
    >>> round(res.census_total(sim.census, method="combined").weight, 2)
    0.93
    """

    def __init__(self, *args: Any, weight: np.ndarray, between: np.ndarray, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.weight = self._labelled(weight, "weight")
        self.cov_with_sample = self._labelled(between, "cov_with_sample")


def census_estimate(
    reviewed: ReviewedFit,
    occasion: CensusOccasion,
    rows: Census,
    z: Column | None,
    by: Columns | None,
    *,
    combined: bool,
) -> CensusEstimate:
    """Its notes have yet to warn."""
    study = occasion.fitted.study
    records, index = rows.measure(z, by)
    description = describe_sample(occasion)
    limits = description.limits()

    census = census_sums(occasion, records, limits)  # Alho (4.2.3)
    check_has_records(census.counts.records)
    unbounded = unbounded_reason(occasion, census, index)
    notes = [*census_notes(occasion, unbounded), *extrapolation_notes(limits, census.counts)]
    share = census.counts.records / (description.n_records or np.nan)
    if combined:
        check_can_combine(occasion, share)
    elif share < LEAST_WHOLE_SHARE:
        notes.append(part_note(share))

    # The sample cannot tell which of its rows lie in a part of the census.
    is_whole, sample = share >= LEAST_WHOLE_SHARE, None
    if combined or is_whole:
        sample = _sums_if_measured(occasion, z, by, index, required=combined)
    is_measured = sample is not None
    if sample is None:
        sample = projected_sums(occasion, census, is_whole=is_whole)
    joint = joint_covariance(occasion, census, sample, design_effect(description.residuals))
    notes += joint_covariance_notes(joint)

    weight = np.ones(len(census.Z_c))
    if combined:
        sampled = bool(study.data_counts.sampled)
        chosen = best_weight(joint.moments, census, sample, sampled=sampled)  # Alho (4.2.2)
        weight = chosen.weight
        notes += weight_notes(chosen, sample, index)
    total = combined_total(weight, census, sample, joint)
    notes += complete_census_notes(reviewed, census, total, weight, index)

    bounded = census.n_unbounded == 0
    both_bounded = bounded & is_measured & (sample.n_unbounded == 0)
    return CensusEstimate(
        np.where(bounded, total.value, np.nan if census.n_negative else np.inf),
        total.covariance,
        label=f"{total_label(z)}, {'combined' if combined else 'census-based'}",
        index=index,
        observed=census.observed,
        at_least_observed=not combined and not census.n_negative,
        df=study.design.df,
        # The census stands for the dropped rows, so its total does not omit them.
        notes=review(reviewed.notes, notes, superseded=["dropped"]),
        unbounded=unbounded,
        weight=weight,
        between=np.where(both_bounded, total.cov_with_sample, np.nan),
    )


def _sums_if_measured(
    occasion: CensusOccasion,
    z: Column | None,
    by: Columns | None,
    index: pd.Index | None,
    *,
    required: bool,
) -> SampleSums | None:
    """The sample's sums, or None if it lacks ``z`` or ``by``."""
    specs = [z, *(by if isinstance(by, list | tuple) else [by])]
    try:
        if not all(isinstance(spec, str | Real | None) for spec in specs):
            raise DataError("z and by were given as values, which belong to the census's rows.")
        variable = read_variable(occasion.fitted.probabilities, Estimand(z, by))
        return sample_sums(occasion, variable, index)
    except DataError as error:
        if required:
            raise DataError(
                f"method='combined' needs z and by as columns of the sample too. {error}"
            ) from None
        return None
