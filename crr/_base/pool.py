"""Rubin's rules, for estimates from several imputations of one data set."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crr._base import intervals
from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, listing
from crr._base.estimate import Estimate, _Scaled
from crr._base.notes import Note

# An observed total that varies between imputations is a floor only this many SDs lower.
_FLOOR_SDS = 10.0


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
    for place, each in enumerate(members):
        _check(each, members[0], place)
    if len(set(map(id, members))) < len(members):
        raise DataError("pool was given one estimate twice. Give one for each imputation.")
    return _Pooled(members)


class _Pooled(Estimate):
    """``members`` are alike, though their domains may be in any order."""

    def __init__(self, members: Sequence[Estimate]) -> None:
        first, count = members[0], len(members)
        self._members, self._orders = members, [_order(each, first) for each in members]
        aligned = list(zip(members, self._orders, strict=True))

        def stacked(name: str) -> np.ndarray:
            return np.array([getattr(each, name)[order] for each, order in aligned])

        def averaged(name: str | None) -> Covariance:
            found = [(e._covariance if name is None else e._parts.get(name), o) for e, o in aligned]
            zero = Covariance.independent(np.zeros(len(first._value)))
            return sum((e.take(o) for e, o in found if e is not None), zero) * (1 / count)

        values, observed = stacked("_value"), stacked("_observed")
        spread = values - values.mean(axis=0)
        between = Covariance.product(spread, spread * ((1 + 1 / count) / (count - 1)))
        whole = averaged(None) + between
        parts = {name: averaged(name) for name in first._parts}
        parts["v_missing"] = averaged("v_missing") + between
        variance = whole.diagonal()
        self._share = between.diagonal() / np.where(variance == 0, 1.0, variance)
        df = _barnard_rubin(self._share, count, stacked("_domain_df").min(axis=0))
        # A percentile interval cannot be pooled, so the kind follows from what is estimated.
        bounded = all(each._at_least_observed for each in members)
        kinds = {each._interval for each in members}
        interval = "lognormal" if bounded and "wald" not in kinds else "wald"
        interval = "logit" if kinds == {"logit"} else interval
        # Limits are found before scaling: a percentage has no logit.
        self._scaled: Estimate | None = None
        scaled = [each for each in members if isinstance(each, _Scaled)]
        if len(scaled) == count:
            unscaled = _Pooled([each._original for each in scaled])
            self._scaled = unscaled * float(np.mean([each._factor for each in scaled]))
            interval = unscaled._interval
        notes = dict.fromkeys(note.muted() for each in members for note in each._notes)
        super().__init__(
            values.mean(axis=0),
            whole,
            label=first._label,
            index=first._index,
            observed=observed.mean(axis=0),
            parts=parts,
            at_least_observed=bounded,
            unseen_units=stacked("_unseen_units").mean(axis=0),
            interval=interval,
            df=df.min(),
            domain_df=df,
            notes=[*notes, _remark(count, self._share)],
            additive=first._additive,
        )
        slack = _FLOOR_SDS * np.sqrt(observed.var(axis=0, ddof=1)) * (np.ptp(observed, axis=0) > 0)
        self._floor = np.maximum(self._observed - slack, 0.0)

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
        wider = intervals.lognormal(self._value, np.sqrt(self._variance), self._floor, critical)
        imputed = self._floor < self._observed
        return np.where(imputed, wider[0], lower), np.where(imputed, wider[1], upper)

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        pairs = zip(self._members, self._orders, strict=True)
        return _Pooled([each._combine(weights[np.argsort(order)], label) for each, order in pairs])


def _check(each: Any, first: Estimate, place: int) -> None:
    if not isinstance(each, Estimate):
        raise DataError(
            f"Item {place} is a {type(each).__name__}, not an estimate. Pass what "
            "population_size(), total(), mean() or ratio() returns."
        )
    if each._label != first._label:
        raise DataError(
            f"Estimate {place} is {each._label!r}, but the first is {first._label!r}. Pool the "
            "same estimate from each imputation."
        )
    own, wanted = each._rows(), first._rows()
    odd = set(own) ^ set(wanted)
    if (
        odd
        or own.names != wanted.names
        or not (own.equals(wanted) or own.is_unique)
        or len(own) != len(wanted)
    ):
        which = f": only one has {listing(sorted(odd, key=str))}" if odd else ""
        raise DataError(
            f"Estimate {place} has other domains than the first{which}. Use the same by= in "
            "each, and merge domains that some imputations leave empty."
        )
    while isinstance(each, _Scaled):
        each = each._original
    # A bootstrap's SE leaves out its unbounded replicates, and only the SE is pooled.
    figures = each._value, getattr(each, "replicates", 0.0)
    if not all(np.isfinite(np.asarray(one)).all() for one in figures):
        raise NotIdentifiedError(
            f"Estimate {place} or one of its replicates has no finite bound, and pooling would "
            "hide that. Simplify the model, or merge domains."
        )


def _order(each: Estimate, first: Estimate) -> np.ndarray:
    """Where each of the first estimate's domains lies in this one."""
    own: pd.Index = each._rows()
    return np.arange(len(own)) if own.equals(first._rows()) else own.get_indexer(first._rows())


def _barnard_rubin(share: np.ndarray, count: int, complete: np.ndarray) -> np.ndarray:
    """``complete`` is the df without missing values, which stays where nothing was imputed."""
    share = np.nan_to_num(share)
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
        df = 1 / (share**2 / (count - 1) + np.where(np.isinf(complete), 0.0, 1 / observed))
    return np.where(share > 1e-12, np.maximum(df, 1.0), complete)


def _remark(count: int, share: np.ndarray) -> Note:
    largest = np.nan_to_num(share).max()
    most = "up to " if len(share) > 1 else ""
    text = f"Pooled over {count:,} imputations; missing information {most}{largest:.0%}."
    return Note(text)
