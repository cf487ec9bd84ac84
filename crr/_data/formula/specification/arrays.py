"""Arrays of captures and covariates, restated as a frame and formulas."""

from __future__ import annotations

import keyword
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import as_floats
from crr._base.errors import DataError, counted
from crr._data.formula.specification.formulas import Formulas
from crr._data.frames.columns import convert, holds_numbers
from crr._data.frames.table import read_table, unindexed
from crr._data.limits import check_occasions, check_params


@dataclass(frozen=True)
class Restated:
    """A model given as arrays, restated as a frame and formulas."""

    frame: pd.DataFrame
    formulas: list[str]
    varying: dict[str, list[str | None]]


def restate(endog: object, exog: object) -> Restated:
    """``exog`` is one matrix, a list of one per occasion, or units x occasions x columns."""
    captures = _frame(endog, "endog", "y")
    occasions = list(captures.columns)
    check_occasions(len(occasions))
    matrices = _matrices(exog, len(occasions))
    indexed = [
        matrix for matrix in (endog, *matrices) if isinstance(matrix, pd.DataFrame | pd.Series)
    ]
    if not all(matrix.index.equals(indexed[0].index) for matrix in indexed):
        raise DataError("endog and exog have different indexes. Align them, or pass plain arrays.")
    frames = [_numeric(matrix, "exog") for matrix in matrices]
    if any(len(frame) != len(captures) for frame in frames):
        raise DataError(f"endog has {counted(len(captures), 'row')}; exog must have as many.")
    shared = _is_shared(exog)
    for frame, matrix in zip(frames, matrices, strict=True):
        check_params(frame.shape[1], "exog")
        if not hasattr(matrix, "columns") and getattr(matrix, "name", None) is None:
            frame.columns = _default_names(frames if shared else [frame])
    rights = [_sum_of(list(frame.columns)) for frame in frames]
    lefts = [_quoted(name) for name in occasions]
    varying: dict[str, list[str | None]] = {}
    if len(frames) == 1:
        rights *= len(occasions)
    else:
        for t, frame in enumerate(frames):
            for name in frame.columns:
                varying.setdefault(name, [None] * len(frames))[t] = f"{occasions[t]}:{name}"
        frames = [frame.add_prefix(f"{t}:") for t, frame in zip(occasions, frames, strict=True)]
    if shared:
        lefts, rights = [" + ".join(lefts)], rights[:1]
    frame = pd.concat([captures, *frames], axis=1)
    frame = frame.set_axis(indexed[0].index) if indexed else unindexed(frame)
    formulas = [f"{left} ~ {right}" for left, right in zip(lefts, rights, strict=True)]
    return Restated(frame, formulas, varying)


def restate_new(exog: object, formulas: Formulas) -> object:
    """New covariates for a model that was given arrays, in the form it was given them."""
    if hasattr(exog, "columns"):
        return exog
    originals = _matrices(exog, len(formulas.occasions))
    matrices = [_numeric(matrix, "data") for matrix in originals]
    expected = len(formulas.occasions) if formulas.varying else 1
    names = [formulas.only(t)[0].columns for t in range(expected)]
    shapes = [frame.shape for frame in matrices]
    if shapes != [(len(matrices[0]), len(columns)) for columns in names]:
        raise DataError("data must have the same form and columns as the exog that was fitted.")
    for t, (frame, fitted_names) in enumerate(zip(matrices, names, strict=True)):
        labels = [f"{formulas.occasions[t]}:{name}" for name in frame.columns]
        by_name = hasattr(originals[t], "columns") and set(labels) == set(fitted_names)
        frame.columns = labels if by_name else fitted_names
    return pd.concat(matrices, axis=1)


def _is_shared(exog: Any) -> bool:
    return not isinstance(exog, list | tuple) and np.ndim(exog) == 3


def _is_matrix(values: Any) -> bool:
    return np.ndim(values) == 2 or (isinstance(values, pd.Series) and values.name is not None)


def _matrices(exog: Any, count: int) -> list[Any]:
    if _is_shared(exog):
        matrices = list(np.moveaxis(np.asarray(exog), 1, 0))
    elif isinstance(exog, list | tuple) and len(exog) and _is_matrix(exog[0]):
        matrices = list(exog)
    else:
        return [exog]
    if len(matrices) != count:
        raise DataError(
            f"exog has matrices for {counted(len(matrices), 'occasion')}, but endog has {count}. "
            "Give one matrix, a list of one per occasion, or units x occasions x columns."
        )
    return matrices


def _numeric(matrix: object, name: str) -> pd.DataFrame:
    """A matrix is used as it stands: booleans are 0 and 1, and nothing is coded as a factor."""
    frame = _frame(matrix, name, "x")
    for column in frame.columns[[dtype.kind not in "iuf" for dtype in frame.dtypes]]:
        what = f"Column {column!r} of {name}"
        values = convert(frame[column], what)
        if not holds_numbers(values):
            raise DataError(f"{what} holds text. Code it with pd.get_dummies, or use from_formula.")
        frame[column] = as_floats(what, values)
    return frame


def _frame(values: Any, name: str, prefix: str) -> pd.DataFrame:
    if isinstance(values, pd.Series) and values.name is not None:
        values = values.to_frame()
    if hasattr(values, "columns"):
        frame = read_table(values, name).frame.reset_index(drop=True)
        return frame.rename(columns=lambda c: f"{prefix}{c + 1}" if isinstance(c, int) else str(c))
    try:
        frame = pd.DataFrame(values).reset_index(drop=True)
    except ValueError as error:
        raise DataError(f"{name} must be a matrix with a row per unit.") from error
    if not frame.size:
        raise DataError(f"{name} has no rows or no columns. For a constant, use a column of ones.")
    return frame.set_axis([f"{prefix}{j + 1}" for j in range(frame.shape[1])], axis=1)


def _default_names(frames: Sequence[pd.DataFrame]) -> list[str]:
    """As statsmodels names them: const, x1, x2 ..."""
    ones = np.all([(frame == 1).all() for frame in frames], axis=0)
    names = [f"x{j + 1}" for j in range(len(ones) - ones.any())]
    if ones.any():
        names.insert(int(ones.argmax()), "const")
    return names


def plain_names(formulas: Formulas) -> Formulas:
    """The formulas, with coefficients named as the matrices' columns are, without Q()."""
    sides = (replace(side, column_names=tuple(side.reads)) for side in formulas.sides)
    return replace(formulas, sides=tuple(sides))


def _sum_of(names: list[str]) -> str:
    # patsy recurses once per term, so a long sum is bracketed.
    groups = [" + ".join(map(_quoted, names[i : i + 50])) for i in range(0, len(names), 50)]
    return "0 + " + (
        groups[0] if len(groups) == 1 else " + ".join(f"({group})" for group in groups)
    )


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"
