"""What becomes of a plan if kappa is not what it assumed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import POSITIVE, Seed, generator, numbers, whole_number
from crr._base.display import progress
from crr._base.errors import DataError
from crr._planning import search
from crr._planning.effort import CatchEffort
from crr._planning.problem import Point, Problem

_SCALES = (0.5, 0.75, 1.0, 1.5, 2.0)


def scenarios(
    effort: CatchEffort, kappa: ArrayLike | None, scale: ArrayLike | None, reps: int, rng: Seed
) -> np.ndarray:
    """Values of kappa to try: a row per scenario and a column per occasion."""
    reps, size = whole_number("reps", reps, 1), len(effort.kappa)
    if kappa is not None and scale is not None:
        raise DataError("Give kappa or scale, not both.")
    if kappa is None and scale is None and np.isfinite(effort.kappa_se).all():
        # Log-normal, to stay positive, with the estimate's mean and standard error.
        sigma = np.sqrt(np.log1p((effort.kappa_se / effort.kappa) ** 2))
        normal = generator(rng).normal(size=(reps, 1 if effort._one_kappa else size))
        return effort.kappa * np.exp(sigma * normal - sigma**2 / 2)
    if kappa is None:
        factors = numbers("scale", _SCALES if scale is None else scale, POSITIVE)
        return np.outer(factors, effort.kappa)
    rows = np.atleast_2d(numbers("kappa", kappa, POSITIVE, 2))
    if rows.shape[1] != size:
        raise DataError(
            f"Each row of kappa needs a value for each occasion: {size}, not {rows.shape[1]}. "
            "To move all occasions together, give scale."
        )
    return rows


def table(
    problem: Problem, followed: Point, budget: float, target_se: float | None, kappas: np.ndarray
) -> pd.DataFrame:
    rows = []
    for kappa in progress(kappas, "Sensitivity"):
        truth = replace(problem, effort=problem.effort._with_kappa(kappa))
        outcome = truth.point(followed.q, followed.costs)
        best = min(search.least_variance(truth, budget), outcome, key=lambda p: p.variance)
        se, se_followed = np.sqrt([best.variance, outcome.variance])
        row = {f"kappa_{name}": value for name, value in zip(problem.occasions, kappa, strict=True)}
        row["n_sampled"] = int(best.q.sum())
        row |= {f"cost_{name}": c for name, c in zip(problem.occasions, best.costs, strict=True)}
        row |= {"se": se, "se_followed": se_followed}
        with np.errstate(divide="ignore"):
            row["loss"] = 0.0 if se == se_followed else se_followed / se - 1
        if target_se is not None:
            row["budget_needed"] = _budget_needed(truth, target_se)
        rows.append(row)
    return pd.DataFrame(rows)


def _budget_needed(problem: Problem, target_se: float) -> float:
    try:
        return search.least_budget(problem, target_se).budget
    except DataError:  # out of reach, or free: neither should cost the other rows
        return np.nan
