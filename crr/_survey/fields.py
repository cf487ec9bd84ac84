"""Read a design's columns, and check that they agree within clusters and with each other."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from crr._base.arguments import Column
from crr._base.errors import DataError, listing
from crr._data.frames import columns
from crr._data.frames.domains import read_labels
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions
from crr._survey.design import SurveyDesign

Tables = Sequence[Partitions[Table]]
COUNTS = ("n_population", "n_sampled")


class _ClusterTable(Table):
    """A table whose errors name the clusters at fault as well as the rows."""

    def __init__(self, table: Table, design: SurveyDesign) -> None:
        vars(self).update(vars(table))
        self._table, self._design = table, design

    def refuse(self, bad: np.ndarray, subject: str, fault: str, remedy: str) -> NoReturn:
        _, clusters = read_plot_labels(self._design, self._table.where(bad))
        super().refuse(bad, subject, fault, f"{remedy} See cluster {listing(clusters)}.")


def read_field(design: SurveyDesign, table: Table, field: str) -> np.ndarray:
    """One of the design's numeric columns, by row."""
    table = table if design.clusters is None else _ClusterTable(table, design)
    return _checked(table, getattr(design, field), field)


def _checked(table: Table, spec: Column, field: str) -> np.ndarray:
    values = columns.non_negative(table, spec, field)
    what = columns.subject(spec, field)
    if field == "inclusion_prob" and (bad := (values == 0) | (values > 1)).any():
        table.refuse(bad, what, "is outside (0, 1]", "For a weight, 1/f, use weights= instead.")
    if field in COUNTS and (bad := values < 1).any():
        table.refuse(bad, what, "is below 1", "It counts plots; a fraction is inclusion_prob.")
    if field == "n_sampled" and (bad := values % 1 != 0).any():
        table.refuse(bad, what, "is not a whole number", "It counts the sampled plots.")
    return values


def in_data(design: SurveyDesign, spec: object, table: Table) -> bool:
    """Whether a field is to be read from the data, rather than from ``frame`` or a dict."""
    if spec is None or isinstance(spec, Mapping):
        return False
    if design._frame is None or not isinstance(spec, str):
        return True
    return spec in table or spec not in design._frame.columns


def read_plot_labels(design: SurveyDesign, table: Table) -> tuple[Groups, pd.Index]:
    """Each row's cluster, labelled by (stratum, cluster) if the table has the strata."""
    keys = [(design.clusters, "clusters")]
    if in_data(design, design.strata, table):
        keys.insert(0, (design.strata, "strata"))
    for spec, role in keys:
        if (
            isinstance(spec, list | tuple)
            and 0 < len(spec) < 20
            and all(isinstance(name, str) and name in table for name in spec)
        ):
            raise DataError(
                f"{role} takes one column, not a list of them. Combine them, as with "
                f"data.groupby({list(spec)!r}).ngroup(); for several stages, give the first."
            )
    return read_labels(table, keys)


def list_clusters(design: SurveyDesign, table: Table) -> pd.DataFrame:
    """A row per cluster of this table, with the fields that the table holds."""
    groups, labels = read_plot_labels(design, table)
    by_field = {}
    for field in ("inclusion_prob", *COUNTS):
        if in_data(design, getattr(design, field), table):
            values = read_field(design, table, field)
            by_field[field] = common_value(groups, labels, values, field, "cluster")
    return pd.DataFrame(by_field, index=labels)


def common_value(
    groups: Groups, labels: pd.Index, values: np.ndarray, field: str, noun: str
) -> np.ndarray:
    """The value that each group's members share; NaN if none of them has one."""
    codes = np.zeros(len(values), dtype=np.intp) if groups.codes is None else groups.codes
    known = ~np.isnan(values)
    shared = np.full(groups.count, np.nan)
    shared[codes[known]] = values[known]
    if (differs := np.abs(values - shared[codes]) > 1e-9 * values).any():
        raise DataError(
            f"{field} varies within {noun} {listing(labels[np.unique(codes[differs])])}. It must "
            f"have one value for each {noun}, in every table that holds it; check strata= too."
        )
    return shared


def by_stratum(counts: Mapping[Hashable, float], strata: pd.Index, field: str) -> np.ndarray:
    if absent := [stratum for stratum in strata if stratum not in counts]:
        raise DataError(f"{field} has no entry for stratum {listing(absent)}. Add one.")
    frame = pd.DataFrame({field: [counts[stratum] for stratum in strata]}, index=strata)
    return _checked(Table(frame, f"the dict {field}"), field, field)


def fraction(n_sampled: np.ndarray, n_population: np.ndarray, strata: pd.Index) -> np.ndarray:
    if (bad := n_sampled > n_population).any():
        raise DataError(
            f"More plots were sampled than there are: n_sampled is above n_population in stratum "
            f"{listing(strata[bad])}. Are the two swapped?"
        )
    return n_sampled / n_population


def check_agreement(
    f: np.ndarray, other_f: np.ndarray, names: str, where: Callable[[np.ndarray], str], remedy: str
) -> None:
    """``where(bad)`` names the places at which two statements of f contradict each other."""
    if (bad := np.abs(f - other_f) > 1e-6 * other_f).any():
        raise DataError(f"{names} contradict each other in {where(bad)}. {remedy}")


def row_f(design: SurveyDesign, table: Table) -> np.ndarray:
    """f for a design without clusters: 0 if it is not given."""
    f = None
    if design.inclusion_prob is not None:
        f = read_field(design, table, "inclusion_prob")
    groups, strata = Groups(np.zeros(len(table), dtype=np.intp)), pd.Index(["all"])
    if design.strata is not None:
        groups, strata = read_labels(table, [(design.strata, "strata")])
    if design.n_population is None:
        return np.zeros(len(table)) if f is None else f
    n_population, n_sampled = (
        by_stratum(spec, strata, name)
        if isinstance(spec := getattr(design, name), Mapping)
        else common_value(groups, strata, read_field(design, table, name), name, "stratum")
        for name in COUNTS
    )
    counted_f = fraction(n_sampled, n_population, strata)[groups.codes]
    if f is not None:
        names = "inclusion_prob and n_sampled / n_population"
        check_agreement(f, counted_f, names, _rows(table), "Give one or the other.")
    return counted_f


def row_weights(
    design: SurveyDesign, table: Table, f: np.ndarray, weight: np.ndarray | None = None
) -> np.ndarray:
    """The rows' own weights if they have some; otherwise their clusters' ``weight``, or 1/f."""
    if in_data(design, design.weights, table):
        weight = read_field(design, table, "weights")
    elif weight is None:
        weight = 1 / f
    if design.inclusion_prob is not None and design.weights is not None:
        remedy = "Give one of them. For final weights without replacement, use n_population."
        check_agreement(weight, 1 / f, "weights and 1 / inclusion_prob", _rows(table), remedy)
    return weight


def _rows(table: Table) -> Callable[[np.ndarray], str]:
    return lambda bad: f"the rows with index {listing(table.index[bad])}"
