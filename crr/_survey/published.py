"""Replicate weights that came with the data, and the finite-population correction in them.

A row's factor in a replicate is its replicate weight over its full-sample weight. The replicate
variance counts the row's own variance

    fpc = sum over replicates of multiplier * (factor - 1)^2

times. That is 1 for a sample with replacement and 1 - f for one without, so f = 1 - fpc.
"""

from __future__ import annotations

import numpy as np

from crr._base.errors import DataError
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._survey.design import ReplicateDesign

_N_SE = 4  # a shortfall of more standard errors than this is not taken for chance


def read_published(design: ReplicateDesign, table: Table) -> tuple[np.ndarray, list[np.ndarray]]:
    """The full-sample weights, and for each replicate what they are multiplied by."""
    weight = columns.non_negative(table, design.weights, "weights")
    zero, factors = weight == 0, []
    divisor = np.where(zero, 1.0, weight)
    for number, spec in enumerate(design._columns(), start=1):
        # Calibration can make a replicate weight negative.
        values = columns.numbers(table, spec, f"replicate {number}")
        if zero.any() and (bad := zero & (values != 0)).any():
            what = columns.subject(spec, f"replicate {number}")
            table.refuse(bad, what, "is positive where weights is 0", "Set it to 0 too.")
        factors.append(values / divisor + zero)
    ratio = np.mean([factor @ weight for factor in factors]) / weight.sum() if weight.any() else 1
    if not 0.6 < ratio < 1.6:
        raise DataError(
            f"The replicate weights are on average {ratio:.3g} times weights, and should be about "
            "equal to it. If they are factors, multiply them by weights first."
        )
    return weight, factors


def implied_f(design: ReplicateDesign, factors: list[np.ndarray]) -> np.ndarray:
    """1 - fpc by row, or 0 where rounding or chance explains the shortfall."""
    multipliers = design._multipliers()
    fpc, tolerance = implied_fpc(multipliers, factors), 1e-6
    if design.method == "bootstrap" and fpc.any():
        tolerance = max(tolerance, _chance_shortfall(factors, multipliers, fpc))
    return np.where((1 - fpc > tolerance) | (fpc == 0), 1 - fpc, 0.0)


def implied_fpc(multipliers: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    fpc = np.zeros(len(factors[0]))
    for multiplier, factor in zip(multipliers, factors, strict=True):
        fpc += multiplier * (factor - 1) ** 2
    return fpc


def _chance_shortfall(factors: list[np.ndarray], multipliers: np.ndarray, fpc: np.ndarray) -> float:
    """How far below 1 random replicates can leave a row's fpc; 0 if all rows fall short.

    One row's fpc is too noisy to show a moderate correction, but their mean is not.
    """
    count, varied = len(factors), fpc > 0
    means, squares = np.empty(count), 0.0
    for replicate, (multiplier, factor) in enumerate(zip(multipliers, factors, strict=True)):
        contributions = multiplier * (factor[varied] - 1) ** 2
        means[replicate] = contributions.mean()
        squares += np.mean((contributions - fpc[varied] / count) ** 2)
    if 1 - means.sum() > _N_SE * np.sqrt(count) * means.std(ddof=1):
        return 0.0
    return _N_SE * float(np.sqrt(squares))


def replicate_df(factors: list[np.ndarray]) -> float:
    """One less than the rank of the replicate weights, as in R's survey package."""
    gram = np.zeros((len(factors), len(factors)))
    for start in range(0, len(factors[0]), 4096):
        block = np.array([factor[start : start + 4096] for factor in factors])
        gram += block @ block.T
    eigenvalues = np.linalg.eigvalsh(gram)
    return float(np.count_nonzero(eigenvalues > 1e-11 * eigenvalues[-1]) - 1) or np.inf
