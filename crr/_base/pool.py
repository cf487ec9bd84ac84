"""Rubin's rules, for estimates from several imputations of one data set.

With m imputations, the pooled value is the mean of the m values, and

    within  = the mean of their covariances
    between = (1 + 1/m) * the sample covariance of the values
    total   = within + between
    share   = between / total

Barnard and Rubin's degrees of freedom, from those of complete data, are

    observed_df = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - share)
    df          = 1 / (share^2 / (m - 1) + 1 / observed_df)
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crr._base import intervals
from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, listing
from crr._base.estimate import Estimate, _Scaled
from crr._base.notes import Note

# If the observed total varies between imputations, the lower bound is this many SDs below it.
_MARGIN_SDS = 10.0


def pool(estimates: Iterable[Estimate]) -> Estimate:
    """Combine the estimates from several imputations of one data set, by Rubin's rules.

    The imputation model must use the capture history as well as the covariates, or the pooled
    estimate is biased.

    Parameters
    ----------
    estimates : list of Estimate
        The same estimate from each completed data set. Domains are matched by their labels.

    Returns
    -------
    Estimate
        Its ``v_missing`` holds the variance between the imputations, and its
        ``missing_information`` is that variance's share of the whole. ``domain_df`` has Barnard
        and Rubin's degrees of freedom. ``sum()`` and ``contrast()`` are pooled afresh.

    Raises
    ------
    DataError
        For fewer than two estimates, unlike ones, or ones that are all the same object.
    NotIdentifiedError
        If any estimate has no finite bound: skipping it would bias the result.

    See Also
    --------
    ConditionalLogitCR.from_formula : ``missing="reweight"`` needs no imputation model.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple
    imputation. Biometrika 86, 948-955.

    Examples
    --------
    >>> import crr
    >>> pooled = crr.pool([crr.chapman(n1=420, n2=380, m=m) for m in (296, 300, 304)])
    >>> round(pooled.value), round(pooled.missing_information, 2)
    (532, 0.54)
    """
    if isinstance(estimates, Estimate) or not isinstance(estimates, Iterable):
        raise DataError("pool takes a list of estimates, one for each imputation.")
    members = list(estimates)
    if len(members) < 2:
        raise DataError(
            f"pool needs at least two estimates, not {len(members)}: one imputation cannot show "
            "the variance between imputations."
        )
    for position, member in enumerate(members):
        _check(member, members[0], position)
    if len(set(map(id, members))) < len(members):
        raise DataError("pool was given one estimate twice. Give one for each imputation.")
    return _Pooled(members)


class _Pooled(Estimate):
    """``members`` are alike, though their domains may be in any order."""

    def __init__(self, members: Sequence[Estimate]) -> None:
        first, m = members[0], len(members)
        self._members, self._orders = members, [_order(member, first) for member in members]
        aligned = list(zip(members, self._orders, strict=True))

        def stacked(figure: Callable[[Estimate], np.ndarray]) -> np.ndarray:
            return np.array([figure(member)[order] for member, order in aligned])

        def within(part: str | None) -> Covariance:
            summed = Covariance.independent(np.zeros(len(first._value)))
            for member, order in aligned:
                covariance = member._covariance if part is None else member._parts.get(part)
                if covariance is not None:
                    summed += covariance.take(order)
            return summed * (1 / m)

        values, observed = stacked(lambda e: e._value), stacked(lambda e: e._observed)
        deviations = values - values.mean(axis=0)
        between = Covariance.product(deviations, deviations * ((1 + 1 / m) / (m - 1)))
        total = within(None) + between
        parts = {name: within(name) for name in first._parts}
        parts["v_missing"] = within("v_missing") + between
        variance = total.diagonal()
        self._share = between.diagonal() / np.where(variance == 0, 1.0, variance)
        df = _barnard_rubin(self._share, m, stacked(lambda e: e._domain_df).min(axis=0))
        # A percentile interval cannot be pooled, so the kind follows from what is estimated.
        bounded = all(member._at_least_observed for member in members)
        kinds = {member._interval for member in members}
        interval = "lognormal" if bounded and "wald" not in kinds else "wald"
        interval = "logit" if kinds == {"logit"} else interval
        # Limits are found before scaling: a percentage has no logit.
        self._scaled: Estimate | None = None
        scaled = [member for member in members if isinstance(member, _Scaled)]
        if len(scaled) == m:
            unscaled = _Pooled([member._original for member in scaled])
            self._scaled = unscaled * float(np.mean([member._factor for member in scaled]))
            interval = unscaled._interval
        notes = dict.fromkeys(note.muted() for member in members for note in member._notes)
        super().__init__(
            values.mean(axis=0),
            total,
            label=first._label,
            index=first._index,
            observed=observed.mean(axis=0),
            parts=parts,
            at_least_observed=bounded,
            unseen_units=stacked(lambda e: e._unseen_units).mean(axis=0),
            interval=interval,
            df=df.min(),
            domain_df=df,
            notes=[*notes, _pooling_note(m, self._share)],
            additive=first._additive,
        )
        margin = (
            _MARGIN_SDS * np.sqrt(observed.var(axis=0, ddof=1)) * (np.ptp(observed, axis=0) > 0)
        )
        self._lower_bound = np.maximum(self._observed - margin, 0.0)

    @property
    def missing_information(self) -> Any:
        """The share of the variance that lies between the imputations."""
        return self._labelled(self._share, "missing_information")

    def cov(self) -> pd.DataFrame:
        """The covariance between domains."""
        self._members[0].cov()  # Some estimates have none, and say why.
        return super().cov()

    def _limits(self, alpha: float, method: str) -> intervals.Limits:
        if self._scaled is not None:
            return self._scaled._limits(alpha, method)
        lower, upper = super()._limits(alpha, method)
        if method not in ("lognormal", "rounded"):
            return lower, upper
        critical = intervals.critical_value(alpha, self._domain_df)
        wider = intervals.lognormal(
            self._value, np.sqrt(self._variance), self._lower_bound, critical
        )
        imputed = self._lower_bound < self._observed
        return np.where(imputed, wider[0], lower), np.where(imputed, wider[1], upper)

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        pairs = zip(self._members, self._orders, strict=True)
        return _Pooled(
            [member._combine(weights[np.argsort(order)], label) for member, order in pairs]
        )


def _check(member: object, first: Estimate, position: int) -> None:
    if not isinstance(member, Estimate):
        raise DataError(
            f"Item {position} is a {type(member).__name__}, not an estimate. Pass what "
            "population_size(), total(), mean() or ratio() returns."
        )
    if member._label != first._label:
        raise DataError(
            f"Estimate {position} is {member._label!r}, but the first is {first._label!r}. Pool "
            "the same estimate from each imputation."
        )
    domains, first_domains = member._rows(), first._rows()
    unmatched = set(domains) ^ set(first_domains)
    if (
        unmatched
        or domains.names != first_domains.names
        or not (domains.equals(first_domains) or domains.is_unique)
        or len(domains) != len(first_domains)
    ):
        which = f": only one has {listing(sorted(unmatched, key=str))}" if unmatched else ""
        raise DataError(
            f"Estimate {position} has other domains than the first{which}. Use the same by= in "
            "each, and merge domains that some imputations leave empty."
        )
    while isinstance(member, _Scaled):
        member = member._original
    # A bootstrap's SE leaves out its unbounded replicates, and only the SE is pooled.
    figures = member._value, member._draws
    if not all(np.isfinite(figure).all() for figure in figures):
        raise NotIdentifiedError(
            f"Estimate {position} or one of its replicates has no finite bound, and pooling would "
            "hide that. Simplify the model, or merge domains."
        )


def _order(member: Estimate, first: Estimate) -> np.ndarray:
    """The position in ``member`` of each of the first estimate's domains."""
    domains = member._rows()
    return (
        np.arange(len(domains))
        if domains.equals(first._rows())
        else domains.get_indexer(first._rows())
    )


def _barnard_rubin(share: np.ndarray, m: int, complete_df: np.ndarray) -> np.ndarray:
    """The degrees of freedom, which stay ``complete_df`` where nothing was imputed."""
    share = np.nan_to_num(share)
    with np.errstate(divide="ignore", invalid="ignore"):
        observed_df = complete_df * (1 - 2 / (complete_df + 3)) * (1 - share)
        df = 1 / (share**2 / (m - 1) + np.where(np.isinf(complete_df), 0.0, 1 / observed_df))
    return np.where(share > 1e-12, np.maximum(df, 1.0), complete_df)


def _pooling_note(m: int, share: np.ndarray) -> Note:
    largest = np.nan_to_num(share).max()
    most = "up to " if len(share) > 1 else ""
    text = f"Pooled over {m:,} imputations; missing information {most}{largest:.0%}."
    return Note(text, "missing")
