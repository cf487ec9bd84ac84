"""From a fit and a census file to the census-based or the combined total."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.covariance import Covariance
from crr._base.errors import DataError, counted
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._capture.diagnostics.boundary import complete_list_caution
from crr._capture.diagnostics.review import ReviewedFit, review
from crr._capture.estimates.totals import total_label
from crr._census.data.records import WHOLE, Census, Sums, check_has_records
from crr._census.diagnostics.boundary_rates import exceeds_se
from crr._census.diagnostics.census_total import (
    census_notes,
    check_can_combine,
    unbounded_reason,
    weight_notes,
)
from crr._census.diagnostics.extrapolation import part_note
from crr._census.method.census_total import CensusOccasion
from crr._census.method.census_variance import joint_covariance
from crr._census.method.combined_total import Moments, best_weight, mix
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
    reviewed: ReviewedFit, occasion: CensusOccasion, rows: Census, z: Any, by: Any, combined: bool
) -> CensusEstimate:
    estimator = occasion.estimator
    study, width = estimator.study, len(estimator.fit.params)
    records, index = rows.measure(z, by)
    described, limits = occasion.describe_sample()
    census = occasion.over_census(records, limits)
    check_has_records(census["records"])
    reason = unbounded_reason(occasion, census, index)
    notes = [*census_notes(occasion, reason), *limits.cautions(census)]
    share = census["records"] / (described["listed"] or np.nan)
    if combined:
        check_can_combine(occasion, share)
    elif share < WHOLE:
        notes.append(part_note(share))
    sample, has_sample = _sample_side(occasion, census, z, by, index, combined, share)
    census["gradient"] = np.pad(
        census["gradient"], ((0, 0), (occasion.params.start, width - occasion.params.stop))
    )
    joint, moments = _joint(occasion, census, sample, design_effect(described), notes)
    weight = np.ones(len(census["value"]))
    if combined:
        weight, thin, at_odds = best_weight(
            moments, census, sample, bool(study.data_counts.sampled)
        )
        notes += weight_notes(weight, thin, at_odds, index, sample["strays"])
    value = weight * census["value"] + (1 - weight) * sample["value"]
    between = weight * moments.between + (1 - weight) * moments.sample
    known = census["unbounded"] == 0
    covariance = mix(joint, weight)
    if estimator.fit.solution.boundary is not None and not reviewed.has_boundary_warning:
        # Little or no variance: the sample had nobody of these groups whom the census missed.
        variance = covariance.diagonal()
        lucky = (value != 0) & (variance <= (1e-5 * value) ** 2)
        lucky = known & (lucky | exceeds_se(census["hidden"] * weight[:, None], value, variance))
        notes += [complete_list_caution(lucky, index)] if lucky.any() else []
    return CensusEstimate(
        np.where(known, value, np.nan if census["negative"] else np.inf),
        covariance,
        label=f"{total_label(z)}, {'combined' if combined else 'census-based'}",
        index=index,
        observed=census["observed"],
        at_least_observed=not combined and not census["negative"],
        df=study.design.df,
        # The census stands for the dropped rows, so its total does not omit them.
        notes=review(reviewed.notes, notes, superseded=["dropped"]),
        unbounded=reason,
        weight=weight,
        between=np.where(known & has_sample & (sample["unbounded"] == 0), between, np.nan),
    )


def _sample_side(
    occasion: CensusOccasion,
    census: Sums,
    z: Any,
    by: Any,
    index: pd.Index | None,
    combined: bool,
    share: float,
) -> tuple[Sums, bool]:
    """The sample's sums, and whether it has this total; if not, they stand for a total of 0."""
    # The sample cannot tell which of its rows lie in a part of the census.
    is_whole = share >= WHOLE
    if combined or is_whole:
        try:
            return occasion.over_sample(z, by, index), True
        except DataError as error:
            if combined:
                raise DataError(
                    f"method='combined' needs z and by as columns of the sample too. {error}"
                ) from None
    zeros = np.zeros(len(census["value"]))
    with_scores = occasion.projected_scores(census, is_whole)
    sums = Sums(dict.fromkeys(["value", "v3", "fpc_v3", "shared", "unbounded"], zeros))
    sums |= {"gradient": np.zeros_like(with_scores), "with_scores": with_scores, "direct": None}
    sums["replicated"] = np.zeros_like(census["replicated"])
    return sums, False


def _joint(
    occasion: CensusOccasion, census: Sums, sample: Sums, clustering: float, notes: list[Note]
) -> tuple[Covariance, Moments]:
    joint = joint_covariance(occasion.estimator, census, sample, clustering, notes)
    moments = Moments.of(joint)
    if (negative := moments.census < -1e-6 * (census["own"] + 1e-6)).any():
        # The sums over the census and over the sample are separate estimates, and can cross.
        sample["with_scores"] = sample["with_scores"] * ~negative[:, None]
        joint = joint_covariance(occasion.estimator, census, sample, clustering, [])
        moments = Moments.of(joint)
        notes.append(
            caution(
                f"In {counted(negative.sum(), 'domain')} the variance came out negative, so the SE "
                "ignores that the sample is a part of the census, and is too large. Check that the "
                "file is the whole census."
            )
        )
    return joint, moments
