"""The components of coverage, from the T and CE of dual_system.py.

With C the census count and DD the number of data-defined records, both of which are known,

    net undercount = T - C                erroneous            = DD - CE
    omissions      = T - CE               imputations          = C - DD
    gross error    = T - 2 CE + DD        erroneous inclusions = C - CE

Each has the error of some s T + t CE. The errors of T and CE at the true coefficients have the
covariance V0(CE), so that

    V0(s T + t CE) = s^2 V0(T) + t (2 s + t) V0(CE).

To first order, the rate (T + t CE + constant) / T has the error of ((1 - rate) T + t CE) / T.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crr._census.method.dual_system import CoverageSums, PopulationAndCorrect
from crr._census.method.state import CoverageFit
from crr._census.method.variance import Figure, coverage_variance

# The estimates of the coverage table, in the order of its columns.
TABLE_FIGURES = (
    "estimate",
    "net_undercount",
    "undercount_rate",
    "omissions",
    "erroneous_inclusions",
    "adjustment_factor",
)


class TableColumns(NamedTuple):
    """The ``columns`` of a table by name, and the ``figures`` that gave their SEs."""

    columns: dict[str, np.ndarray]
    figures: list[Figure]


def undercount_rate_sums(T: CoverageSums) -> CoverageSums:
    """1 - C / T, with the sums of its linearisation."""
    C, inverse_T = T.observed, _inverse(T)
    rate, sums = 1 - C * inverse_T, _times(T, np.nan_to_num(C * inverse_T**2))
    replicated = sums.replicated + (rate - sums.value)
    return replace(sums, value=rate, replicated=replicated, observed=np.full(len(C), np.nan))


def coverage_columns(fit: CoverageFit, sums: PopulationAndCorrect, size: Figure) -> TableColumns:
    """``size`` is the figure of T itself."""
    omissions, correct = _figure(fit, sums, 1, -1), _figure(fit, sums, 0, 1)
    C, T, inverse_T = sums.T.observed, size.value, _inverse(sums.T)
    values_and_ses = [
        (T, size.se),
        (T - C, size.se),
        (1 - C * inverse_T, size.se * C * inverse_T**2),
        (omissions.value, omissions.se),
        (C - correct.value, correct.se),
        (T / C, size.se / C),
    ]
    columns = {"census": C}
    for name, (value, se) in zip(TABLE_FIGURES, values_and_ses, strict=True):
        columns[name], columns[f"{name}_se"] = value, se
    if "data_defined" in fit.models:
        columns["not_data_defined"] = C - sums.CE.observed
    return TableColumns(columns, [size, omissions, correct])


def component_columns(fit: CoverageFit, sums: PopulationAndCorrect) -> TableColumns:
    figures = []

    def se(s: np.ndarray | float, t: float) -> np.ndarray:
        figures.append(_figure(fit, sums, s, t))
        return figures[-1].se

    C, T, DD, CE = sums.T.observed, sums.T.value, sums.CE.observed, sums.CE.value
    T_se, CE_se, inverse_T = se(1, 0), se(0, 1), _inverse(sums.T)
    columns = {"census": C, "estimate": T, "estimate_se": T_se}
    for name, value in ("correct", CE), ("erroneous", DD - CE):
        columns |= {name: value, f"{name}_se": CE_se}
        columns |= {f"{name}_rate": value / C, f"{name}_rate_se": CE_se / C}
    columns |= {"imputations": C - DD, "imputations_rate": 1 - DD / C}
    for name, rate_name, value, t in [
        ("omissions", "omissions_rate", T - CE, -1),
        ("net_undercount", "undercount_rate", T - C, 0),
        ("gross_error", "gross_error_rate", T - 2 * CE + DD, -2),
    ]:
        rate = value * inverse_T
        columns |= {name: value, f"{name}_se": se(1, t) if t else T_se}
        columns |= {rate_name: rate, f"{rate_name}_se": se(np.nan_to_num(1 - rate), t) * inverse_T}
    return TableColumns(columns, figures)


def with_overall(sums: CoverageSums) -> CoverageSums:
    """The sums with one more domain, which holds all the others."""

    def extended(values: np.ndarray, axis: int = 0) -> np.ndarray:
        return np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)

    def extended_cells(values: sparse.csr_array | None) -> sparse.csr_array | None:
        if values is None:
            return None
        overall = sparse.csr_array(np.asarray(values.sum(axis=0)).reshape(1, -1))
        return sparse.csr_array(sparse.vstack([values, overall]))

    return CoverageSums(
        value=extended(sums.value),
        G=extended(sums.G),
        V0=extended(sums.V0),
        K=extended(sums.K),
        observed=extended(sums.observed),
        replicated=extended(sums.replicated, axis=1),
        boundary_error=extended(sums.boundary_error),
        T_by_cell=extended_cells(sums.T_by_cell),
        V0_by_cell=extended_cells(sums.V0_by_cell),
    )


def _figure(
    fit: CoverageFit, sums: PopulationAndCorrect, s: np.ndarray | float, t: float
) -> Figure:
    """s T + t CE."""
    V0 = s**2 * sums.T.V0 + t * (2 * s + t) * sums.CE.V0
    combination = replace(_times(sums.T, s) + _times(sums.CE, t), V0=V0)
    return Figure.of(combination, coverage_variance(fit, combination))


def _times(sums: CoverageSums, multiple: np.ndarray | float) -> CoverageSums:
    """The sums of s times a total, where s is one number or has one for each domain."""
    s = np.broadcast_to(np.asarray(multiple, float), sums.value.shape)

    def times_cells(values: sparse.csr_array | None) -> sparse.csr_array | None:
        return None if values is None else sparse.diags_array(s) @ values

    return CoverageSums(
        value=s * sums.value,
        G=s[:, None] * sums.G,
        V0=s**2 * sums.V0,
        K=s[:, None] * sums.K,
        observed=s * sums.observed,
        replicated=s * sums.replicated,
        boundary_error=s[:, None] * sums.boundary_error,
        T_by_cell=times_cells(sums.T_by_cell),
        V0_by_cell=times_cells(sums.V0_by_cell),
        magnitude=s**2 * sums.value,
    )


def _inverse(T: CoverageSums) -> np.ndarray:
    """1 / T, and NaN where the population is put at 0."""
    return 1 / np.where(T.value > 1e-6 * T.observed, T.value, np.nan)
