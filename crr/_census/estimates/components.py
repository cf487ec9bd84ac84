"""The components of coverage, and the rates and ratios that are made from totals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from crr._base.errors import DataError, counted
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, caution, texts
from crr._capture.method.variable import is_all_or_none
from crr._census.api.table import SIGN_CONVENTION, annotated
from crr._census.data.records import Census, Records, Sums
from crr._census.method.dual_system import (
    add_up,
    check_luck,
    check_omissions,
    combine,
    estimate,
    may_be_luck,
    reciprocal,
)
from crr._census.method.state import CoverageFit
from crr._data.formula.evaluation.quantity import quantity

_UNDERCOUNT = "Net undercount rate"
_DEFINITIONS = (
    "Census = correct + erroneous + imputations, whose rates are shares of the census. Omissions "
    "= estimate - correct, and gross error = omissions + erroneous; their rates are shares of "
    "the estimate."
)
_NO_IMPUTATIONS = "Without data_defined=, no record is taken to be a whole-person imputation."
_NO_ERRORS = "Without an E-sample, no record is taken to be erroneous."


def components(fit: CoverageFit, census: Census, by: Any) -> pd.DataFrame:
    records, index = census.measure(None, by)
    people, correct = add_up(fit, records, with_correct=True)
    cautions = check_omissions(people, correct)
    size = estimate(fit, people, "", index, in_table=True)
    if index is not None:
        people, correct = _with_whole(people), _with_whole(correct)
    lucky = []

    def se(of_people: Any, of_correct: Any) -> np.ndarray:
        sums = combine(people, of_people, correct, of_correct)
        variance = estimate(fit, sums, "", None, in_table=True)._variance
        lucky.append(may_be_luck(sums, variance))
        return np.sqrt(variance)

    count, total = people["observed"], people["value"]
    defined, right = correct["observed"], correct["value"]
    total_se, right_se, inverse = se(1, 0), se(0, 1), reciprocal(people)
    table = {"census": count, "estimate": total, "estimate_se": total_se}

    def add(name: str, *figures: np.ndarray) -> None:
        table.update(
            zip([name + end for end in ("", "_se", "_rate", "_rate_se")], figures, strict=True)
        )

    add("correct", right, right_se, right / count, right_se / count)
    add("erroneous", defined - right, right_se, (defined - right) / count, right_se / count)
    table |= {"imputations": count - defined, "imputations_rate": 1 - defined / count}
    for name, value, times_correct in [
        ("omissions", total - right, -1),
        ("net_undercount", total - count, 0),
        ("gross_error", total - 2 * right + defined, -2),
    ]:
        rate = value * inverse
        rate_se = se(np.nan_to_num(1 - rate), times_correct) * inverse
        add(name, value, se(1, times_correct) if times_correct else total_se, rate, rate_se)
    notes = [SIGN_CONVENTION, _DEFINITIONS]
    notes += [_NO_IMPUTATIONS] * ("data_defined" not in fit.models)
    notes += [_NO_ERRORS] * ("correct" not in fit.models)
    frame = pd.DataFrame(table, index=_labels_with_whole(index))
    # The rate goes by the name that it has in the coverage table.
    frame = frame.rename(columns=lambda name: name.replace("net_undercount_r", "undercount_r"))
    cautions += check_luck(np.any(lucky, axis=0), None if index is None else frame.index)
    announce([*size._notes, *cautions])
    return annotated(frame, [*notes, *size.notes, *texts(cautions)])


def undercount_rate(fit: CoverageFit, census: Census, by: Any) -> Estimate:
    records, index = census.measure(None, by)
    (people,) = add_up(fit, records)
    count, inverse = people["observed"], reciprocal(people)
    sums = combine(people, np.nan_to_num(count * inverse**2))
    rate = 1 - count * inverse
    sums["replicated"] += rate - sums["value"]
    sums.update(value=rate, observed=np.nan)
    return estimate(fit, sums, _UNDERCOUNT, index, [Note(SIGN_CONVENTION)], additive=False)


def overall_undercount_rate(size: Estimate) -> Estimate:
    """The same from the population size alone, for results that have lost their census."""
    squared_slope = (size.observed / size.value**2) ** 2
    return Estimate(
        1 - size.observed / size.value,
        size._covariance * squared_slope,
        label=_UNDERCOUNT,
        parts={name: part * squared_slope for name, part in size._parts.items()},
        df=size.df,
        notes=[*size._notes, Note(SIGN_CONVENTION)],
        additive=False,
    )


def ratio(fit: CoverageFit, census: Census, z: Any, over: Any, by: Any, label: str) -> Estimate:
    """``over`` is None for a mean."""
    records, index = census.measure(z, by)
    (top,), (bottom,) = add_up(fit, records), add_up(fit, census.measure(over, by)[0])
    empty = bottom["value"] == 0
    if empty.all():
        raise DataError("The denominator's total is 0, so there is no ratio. Check its values.")
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {name: top[name] / bottom[name] for name in ("value", "observed", "replicated")}
        found = {name: np.where(np.isfinite(each), each, np.nan) for name, each in found.items()}
    value, divisor = np.nan_to_num(found["value"]), np.where(empty, np.inf, bottom["value"])

    def linearized(each: Records) -> Records:
        at = 0 if each.domains.codes is None else each.domains.codes
        return replace(each, z=(each.z - value[at] * quantity(each.table, over)) / divisor[at])

    (sums,) = add_up(fit.without_replicates(), records.map(linearized))
    sums.update(found, magnitude=sums["own"])
    notes = []
    if empty.any():
        where = counted(empty.sum(), "domain")
        notes.append(caution(f"The denominator's total is 0 in {where}, which has no ratio."))
    shares = records.collect(lambda each: is_all_or_none(each.z, quantity(each.table, over)))
    interval = "logit" if all(shares) else "wald"
    return estimate(fit, sums, label, index, notes, additive=False, interval=interval)


def _with_whole(sums: Sums) -> Sums:
    """The sums with one more domain, which holds all the others."""

    def extended(name: str, values: Any) -> Any:
        if sparse.issparse(values):
            whole = sparse.csr_array(np.asarray(values.sum(axis=0)).reshape(1, -1))
            return sparse.csr_array(sparse.vstack([values, whole]))
        axis = int(name == "replicated")
        return np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)

    return Sums({name: extended(name, values) for name, values in sums.items()})


def _labels_with_whole(index: pd.Index | None) -> pd.Index:
    if index is None:
        return pd.Index(["all"])
    labels, word = list(index), "all"
    while (whole := (word,) * index.nlevels if index.nlevels > 1 else word) in labels:
        word = f"({word})"
    if index.nlevels > 1:
        return pd.MultiIndex.from_tuples([*labels, whole], names=index.names)
    return pd.Index([*labels, whole], dtype=object, name=index.name)
