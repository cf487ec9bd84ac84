"""Replicate weights that came with the data, and what can be read off them."""

from __future__ import annotations

import numpy as np

from crr._base.errors import DataError
from crr._base.notes import Note, caution
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._survey.design import ReplicateDesign

_CLEAR = 4  # standard errors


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
    level = np.mean([factor @ weight for factor in factors]) / weight.sum() if weight.any() else 1
    if not 0.6 < level < 1.6:
        raise DataError(
            f"The replicate weights are on average {level:.3g} times weights, and should be about "
            "equal to it. If they are factors, multiply them by weights first."
        )
    return weight, factors


def implied_f(design: ReplicateDesign, factors: list[np.ndarray]) -> np.ndarray:
    """The share of each row's own variance that the replicates leave out.

    Without a finite-population correction, the replicates give a row's own variance the
    multiplier 1, and with it 1 - f.
    """
    multipliers = design._multipliers()
    carried, least = _carried(multipliers, factors), 1e-6
    if design.method == "bootstrap" and carried.any():
        least = max(least, _chance_shortfall(factors, multipliers, carried))
    return np.where((1 - carried > least) | (carried == 0), 1 - carried, 0.0)


def implications(
    design: ReplicateDesign, weight: np.ndarray, factors: list[np.ndarray]
) -> list[Note]:
    """A note on the correction that the weights imply, or a warning if none can explain them."""
    f, used = implied_f(design, factors).mean(), weight > 0
    carried = _carried(design._multipliers(), factors).mean()
    if carried > 2 or (used.any() and f > max(0.5, 2 * np.mean(1 / weight[used]))):
        doubt = (
            f"With method={design.method!r} and this scale, the replicates give a unit "
            f"{carried:.2g} times its own variance, where about 1 - f is expected. The SE may be "
            "far off: check method, scale, rscales and rho against the publisher's notes."
        )
        return [caution(doubt)]
    note = (
        f"The replicate weights imply a finite-population correction (f averages {f:.2f}). The "
        "capture variance that it removes is added back."
    )
    return [Note(note)] if f >= 0.005 else []


def _carried(multipliers: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    carried = np.zeros(len(factors[0]))
    for multiplier, factor in zip(multipliers, factors, strict=True):
        carried += multiplier * (factor - 1) ** 2
    return carried


def _chance_shortfall(
    factors: list[np.ndarray], multipliers: np.ndarray, carried: np.ndarray
) -> float:
    """How far below 1 random replicates can leave a row by chance; 0 if all rows fall short.

    One row's multiplier is too noisy to show a moderate correction, but their mean is not.
    """
    count, varied = len(factors), carried > 0
    means, squares = np.empty(count), 0.0
    for replicate, (multiplier, factor) in enumerate(zip(multipliers, factors, strict=True)):
        terms = multiplier * (factor[varied] - 1) ** 2
        means[replicate] = terms.mean()
        squares += np.mean((terms - carried[varied] / count) ** 2)
    if 1 - means.sum() > _CLEAR * np.sqrt(count) * means.std(ddof=1):
        return 0.0
    return _CLEAR * float(np.sqrt(squares))


def replicate_df(factors: list[np.ndarray]) -> float:
    """One less than the rank of the replicate weights, as in R's survey package."""
    gram = np.zeros((len(factors), len(factors)))
    for start in range(0, len(factors[0]), 4096):
        block = np.array([factor[start : start + 4096] for factor in factors])
        gram += block @ block.T
    eigenvalues = np.linalg.eigvalsh(gram)
    return float(np.count_nonzero(eigenvalues > 1e-11 * eigenvalues[-1]) - 1) or np.inf
