"""The components of coverage, and the rates and ratios that are made from totals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from crr._base.notes import announce, texts
from crr._census.data.records import Census, Sums
from crr._census.diagnostics.boundary_rates import check_luck, may_be_luck
from crr._census.diagnostics.review import SIGN_CONVENTION, check_omissions
from crr._census.estimates.totals import estimate
from crr._census.method.dual_system import add_up, combine, reciprocal
from crr._census.method.state import CoverageFit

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


FIGURES = (
    "estimate",
    "net_undercount",
    "undercount_rate",
    "omissions",
    "erroneous_inclusions",
    "adjustment_factor",
)


def coverage_table(fit: CoverageFit, census: Census, by: Any) -> pd.DataFrame:
    records, index = census.measure(None, by)
    people, correct = add_up(fit, records, with_correct=True)
    sums = [people, combine(people, 1, correct, -1), combine(people, 0, correct, 1)]
    estimates = [estimate(fit, each, "", index, in_table=True) for each in sums]
    lucky = [may_be_luck(s, each._variance) for s, each in zip(sums, estimates, strict=True)]
    cautions = check_omissions(people, correct) + check_luck(np.any(lucky, axis=0), index)
    announce([*estimates[0]._notes, *cautions])
    (size, se), omissions, (valid, valid_se) = (
        (np.atleast_1d(each.value), np.atleast_1d(each.se)) for each in estimates
    )
    count, inverse = people["observed"], reciprocal(people)
    figures = [
        (size, se),
        (size - count, se),
        (1 - count * inverse, se * count * inverse**2),
        omissions,
        (count - valid, valid_se),
        (size / count, se / count),
    ]
    table = pd.DataFrame({"census": count}, index=pd.Index(["all"]) if index is None else index)
    for name, (value, error) in zip(FIGURES, figures, strict=True):
        table[name], table[f"{name}_se"] = value, error
    notes = [SIGN_CONVENTION, *estimates[0].notes, *texts(cautions)]
    if "data_defined" in fit.models:
        table["not_data_defined"] = count - correct["observed"]
        notes.insert(1, "Erroneous inclusions include the records that are not data-defined.")
    return annotated(table, notes)


def annotated(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    # The name of the columns is printed with the table, so the convention travels with it.
    table.columns.name = "undercount = estimate - census"
    table.attrs["notes"] = tuple(notes)
    return table
