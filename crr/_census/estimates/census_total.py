"""From a fit and a census file to the census-based or the combined total."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, counted, listing
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._capture.diagnostics.boundary import complete_list_caution
from crr._capture.diagnostics.review import ReviewedFit, review
from crr._capture.estimates.totals import total_label
from crr._capture.method.fit import FittedModel
from crr._census.data.records import Census, Sums, check_has_records
from crr._census.diagnostics.boundary_rates import exceeds_se
from crr._census.diagnostics.extrapolation import WHOLE, design_effect, part_note
from crr._census.method.census_total import CensusOccasion
from crr._survey.bound_design import ClusterInfluence, Replicated

_FEWEST_PLOTS = 5
_MOST_SES_APART = 4.0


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
    reason = _refusal(occasion, census, index)
    notes = [*_census_notes(occasion, reason), *limits.cautions(census)]
    share = census["records"] / (described["listed"] or np.nan)
    if combined:
        _check_can_combine(occasion, share)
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
        notes += _weight_notes(weight, thin, at_odds, index, sample["strays"])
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


def _refusal(occasion: CensusOccasion, census: Sums, index: pd.Index | None) -> str:
    """Raise if no domain has a bound; otherwise say why some have none, or return ''."""
    if not (lost := census["unbounded"] > 0).any():
        return ""
    reason = (
        f"The data put no finite bound on the census records{max(census['places'], key=len)}: the "
        f"sample lets their chance of being on {occasion.formulas.occasions[0]!r} fall to 0, as "
        "when a group has no matches. Merge the level with another, or drop its term."
    )
    if index is None or lost.all():
        raise NotIdentifiedError(reason)
    return f"Domain {listing(index[lost])} has no estimate. {reason}"


def _census_notes(occasion: CensusOccasion, refusal: str) -> list[Note]:
    study = occasion.estimator.study
    notes = [Note(f"The census is the list {occasion.formulas.occasions[0]!r}.")]
    if study.design.uses_alho:
        notes.append(Note("The variance is linearised: variance='alho' has no form for a census."))
    if not study.design.has_variance:
        notes.append(Note("Without clusters, the SE takes people to be missed independently."))
    if dropped := study.data_counts.dropped:
        rows = counted(dropped, "row")
        notes.append(Note(f"Dropped {rows} with missing values from every occasion.", "dropped"))
    if refusal:
        notes.append(caution(refusal, "unbounded"))
    return notes


def _check_can_combine(occasion: CensusOccasion, share: float) -> None:
    study = occasion.estimator.study
    if study.data_counts.sampled and not study.design.has_variance:
        raise DataError(
            "method='combined' weighs the two totals by their variances, and without clusters the "
            "sample-based one's is unknown. Give the design clusters=, or use method='census'."
        )
    if not study.data_counts.sampled and not abs(share - 1) < 0.01:
        raise DataError(
            f"The census has {share:.3g} times the records that the fitted data show for it, so "
            "the two totals are for different populations. Say how the sample was drawn with "
            "design=, or use method='census'."
        )


def _weight_notes(
    weight: np.ndarray, thin: np.ndarray, at_odds: np.ndarray, index: pd.Index | None, strays: list
) -> list[Note]:
    chosen = f"{weight[0]:.3f}" if index is None else f"{weight.min():.3f} to {weight.max():.3f}"
    notes = [f"Weight of the census-based total: {chosen}."]
    if thin.any():
        notes.append(f"It is 1 in {counted(thin.sum(), 'domain')} with too little sample.")
    cautions = []
    if at_odds.any():
        where = "" if index is None else f" in domain {listing(index[at_odds])}"
        cautions.append(
            f"The census-based and sample-based totals differ by more than chance allows{where}, "
            "so the census-based one is used alone. Check the weights, and that the file is the "
            "whole census."
        )
    if strays:
        cautions.append(
            f"Domain {listing(strays)} is in the sample but not the census: it is left out."
        )
    return [*map(Note, notes), *map(caution, cautions)]


class Moments(NamedTuple):
    """By domain: the variances of the two totals, and their covariance."""

    census: np.ndarray
    sample: np.ndarray
    between: np.ndarray

    @classmethod
    def of(cls, joint: Covariance) -> Moments:
        census, sample = np.split(joint.diagonal(), 2)
        halves = mix(joint, np.full(len(census), 0.5)).diagonal()
        return cls(census, sample, 2 * halves - (census + sample) / 2)


def joint_covariance(
    estimator: FittedModel, census: Sums, sample: Sums, clustering: float, notes: list[Note]
) -> Covariance:
    """``census["gradient"]`` covers all the coefficients. Failed replicates add to ``notes``."""
    design, fit, size = estimator.study.design, estimator.fit, len(census["value"])
    gradient = np.vstack([census["gradient"], sample["gradient"]]).T
    with_params = np.pad(fit.bread @ sample["with_scores"].T, ((0, 0), (0, size)))
    first, second = (sparse.eye_array(size, 2 * size, k=k, format="csr") for k in (0, size))
    params_cov = fit.fpc_cov if design.has_variance else fit.capture_cov
    capture = Covariance(
        np.append(census["own"], sample["fpc_v3" if design.has_variance else "v3"]),
        (
            (gradient, params_cov @ gradient + 2 * with_params),
            (first, sparse.diags_array(2 * sample["shared"]) @ second),
        ),
    )
    if not design.has_variance:
        return capture

    def linearize() -> ClusterInfluence:
        direct = None if sample["direct"] is None else sample["direct"] @ second
        return ClusterInfluence(direct, fit.cluster_scores, fit.bread @ gradient)

    def replicate() -> Replicated:
        full = [np.where(each["unbounded"], np.inf, each["value"]) for each in (census, sample)]
        return Replicated(np.hstack([census["replicated"], sample["replicated"]]), np.hstack(full))

    between, failures = design.covariance(linearize, replicate)
    notes += failures
    return between + capture * clustering


def mix(joint: Covariance, weight: np.ndarray) -> Covariance:
    """The covariance of ``weight`` times the census-based total plus the rest of the sample's."""
    both = sparse.vstack([sparse.diags_array(weight), sparse.diags_array(1 - weight)], format="csr")
    own = np.append(weight, 1 - weight) ** 2 * joint.variances
    products = tuple((left @ both, right @ both) for left, right in joint.products)
    return Covariance(own.reshape(2, -1).sum(axis=0), products)


def best_weight(
    moments: Moments, census: Sums, sample: Sums, sampled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Alho's (4.2.2), kept in [0, 1]; then the domains that are too thin, and those at odds.

    Both kinds get the weight 1: a sample that missed most of a domain gives a small total with a
    small variance, and would otherwise be trusted for it.
    """
    apart = moments.census + moments.sample - 2 * moments.between
    distinct = apart > 1e-9 * (moments.census + moments.sample)
    weight = (moments.sample - moments.between) / np.where(distinct, apart, 1.0)
    thin = (sample["unbounded"] > 0) | ((sample["value"] == 0) & (sample["v3"] == 0))
    if sampled and sample["direct"] is not None:
        thin |= np.asarray((sample["direct"] != 0).sum(axis=0)).ravel() < _FEWEST_PLOTS
    gap = np.abs(census["value"] - sample["value"]) - 1e-6 * np.abs(census["value"])
    scale = np.maximum(apart, np.minimum(moments.census, moments.sample))
    at_odds = ~thin & (census["unbounded"] == 0) & (gap > _MOST_SES_APART * np.sqrt(np.abs(scale)))
    return np.where(distinct & ~thin & ~at_odds, np.clip(weight, 0, 1), 1.0), thin, at_odds
