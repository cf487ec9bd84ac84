"""The dual-system estimator: a total over the true population, from the census's records.

In the symbols of rates.py, with Z a record's value,

    T  = sum Z a
    G  = sum Z a (-q_m x_m,  q_c x_c,  q_d x_d)                   its gradient

At the true coefficients T is still in error: a valid record by a - 1, any other record by a, and a
missed person by -1. With counts taken as Poisson, the variance of that error, and its covariance
with the three models' scores, are

    V0 = sum Z^2 [v (a - 1)^2 + (1 - v) a^2 + max(0, a - v)]
    K  = sum Z v (a q_m x_m,  -q_c x_c,  -q_d x_d)

The correct enumerations are a sum of the same kind, over the records that are data-defined:

    CE = sum p_c              G = sum p_c q_c (0,  x_c,  0)
    V0 = sum p_c q_c          K = sum p_c q_c (-q_m x_m,  -x_c,  0)

A mean or a ratio is R = T_Z / T_Y. To first order it has the variance of the total of
(Z - R Y) / T_Y. variance.py makes a variance from G, V0 and K.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from crr._base.arguments import Column
from crr._base.covariance import DenseOrSparse
from crr._census.data.records import Additive, Block, Records
from crr._census.data.status import read_status, status_column
from crr._census.method.logistic import boundary_error
from crr._census.method.rates import Rates, sum_rates
from crr._census.method.state import CORRECT, CoverageFit, SexAdjustment
from crr._data.formula.evaluation.quantity import quantity
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions
from crr._survey.replicates import each_replicate


@dataclass(frozen=True)
class CoverageSums(Additive):
    """T or CE, and what its variance needs. Each has an entry or a row for each domain."""

    value: np.ndarray
    G: np.ndarray
    V0: np.ndarray
    K: np.ndarray
    observed: np.ndarray  # the sum of Z
    replicated: np.ndarray  # but this is replicates x domains
    boundary_error: np.ndarray  # see logistic.boundary_error
    # After an adjustment for sex ratios: T, and V0 with Z in place of Z^2, as domains x cells.
    T_by_cell: sparse.csr_array | None = None
    V0_by_cell: sparse.csr_array | None = None
    # The scale of rounding errors in V0, if it is not the value.
    magnitude: np.ndarray | None = None


def population_total(fit: CoverageFit, census: Partitions[Records]) -> CoverageSums:
    return sum_rates(census, fit.models, fit.sex, partial(_T, fit))


@dataclass(frozen=True)
class PopulationAndCorrect(Additive):
    T: CoverageSums
    CE: CoverageSums


def population_and_correct(fit: CoverageFit, census: Partitions[Records]) -> PopulationAndCorrect:
    """Both from one pass over the census, whose Z must be 1."""

    def with_status(rows: Records) -> Records:
        name = status_column(fit.models["data_defined"].formulas, list(rows.table.frame.columns))
        return replace(rows, defined=read_status(rows.table, name))

    def of_rates(rates: Rates) -> PopulationAndCorrect:
        return PopulationAndCorrect(_T(fit, rates), _CE(fit, rates))

    if "data_defined" in fit.models:
        census = census.map(with_status)
    return sum_rates(census, fit.models, fit.sex, of_rates)


def ratio_sums(
    fit: CoverageFit,
    census: Partitions[Records],
    over: Column | None,
    T_Z: CoverageSums,
    T_Y: CoverageSums,
) -> CoverageSums:
    """R, which is NaN where T_Y is 0, with the sums of its linearised variable. ``over`` is Y."""

    def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.isfinite(quotient := top / bottom), quotient, np.nan)

    value = ratio(T_Z.value, T_Y.value)
    R, divisor = np.nan_to_num(value), np.where(T_Y.value == 0, np.inf, T_Y.value)

    def linearised(rows: Records) -> Records:
        at = 0 if rows.domains.codes is None else rows.domains.codes
        return replace(rows, z=(rows.z - R[at] * quantity(rows.table, over)) / divisor[at])

    sums = population_total(fit.without_replicates(), census.map(linearised))
    return replace(
        sums,
        value=value,
        observed=ratio(T_Z.observed, T_Y.observed),
        replicated=ratio(T_Z.replicated, T_Y.replicated),
        magnitude=sums.V0,
    )


def _T(fit: CoverageFit, rates: Rates) -> CoverageSums:
    Z, v, a, (q_m, q_c, q_d) = rates.block.totals, rates.v, rates.a, rates.q
    variance = v * (a - 1) ** 2 + (1 - v) * a**2 + np.maximum(a - v, 0.0)

    def refitted(replicate: int) -> np.ndarray:
        a = rates.a_at(fit.replicated[replicate])
        if fit.sex is not None:
            a *= fit.sex.replicated[replicate][rates.cell]
        return Z @ a

    return CoverageSums(
        value=Z @ a,
        G=rates.x_sums(Z, -a * q_m, a * q_c, a * q_d),
        V0=rates.block.squares @ variance,
        K=rates.x_sums(Z, v * q_m * a, -v * q_c, -v * q_d),
        observed=Z @ np.ones(len(a)),
        replicated=np.reshape(each_replicate(fit.replicates, refitted), (-1, Z.shape[0])),
        boundary_error=_boundary_error(fit, rates, Z, a, -a),
        T_by_cell=_by_cell(fit.sex, rates, Z, a),
        V0_by_cell=_by_cell(fit.sex, rates, Z, variance),
    )


def _CE(fit: CoverageFit, rates: Rates) -> CoverageSums:
    block, p_c, (q_m, q_c, _) = rates.block, rates.p[CORRECT], rates.q
    if (defined := block.records.defined) is not None:
        block = Block(replace(block.records, z=defined), block.patterns)
    Z, variance = block.totals, p_c * q_c
    G = rates.x_sums(Z, None, variance, None)

    def refitted(replicate: int) -> np.ndarray:
        return Z @ rates.p_c_at(fit.replicated[replicate])

    return CoverageSums(
        value=Z @ p_c,
        G=G,
        V0=Z @ variance,
        K=rates.x_sums(Z, -variance * q_m, None, None) - G,
        observed=Z @ np.ones(len(p_c)),
        replicated=np.reshape(each_replicate(fit.replicates, refitted), (-1, Z.shape[0])),
        boundary_error=_boundary_error(fit, rates, Z, np.zeros(1), -p_c),
        V0_by_cell=_by_cell(fit.sex, rates, Z, variance),
    )


def _boundary_error(
    fit: CoverageFit, rates: Rates, Z: DenseOrSparse, *slopes: np.ndarray
) -> np.ndarray:
    """``slopes`` are those in q_m and q_c. The whole census shows q_d, which has no such error."""
    models = [fit.models[name] for name in ("match", "correct") if name in fit.models]
    return np.hstack(
        [
            boundary_error(rates.x[at], model.flat, model.nobs, rates.q[at], Z, slopes[at])
            for at, model in enumerate(models)
        ]
    )


def _by_cell(
    sex: SexAdjustment | None, rates: Rates, Z: DenseOrSparse, values: np.ndarray
) -> sparse.csr_array | None:
    """The sums of Z times the values, as domains x cells of the adjustment."""
    if sex is None:
        return None
    patterns = Groups(np.arange(len(values)), len(values))
    return sparse.csr_array(Z @ patterns.cross(Groups(rates.cell, len(sex.multipliers)), values))
