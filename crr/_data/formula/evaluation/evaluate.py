"""Run resolved code on the rows of a table."""

from __future__ import annotations

import ast
import importlib
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CodeType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy.builtins
from numpy.typing import ArrayLike

from crr._base.errors import CRRError, DataError
from crr._data.formula.syntax.expressions import (
    CONTRASTS,
    Module,
    bare_column,
    called,
    column_of,
    columns_in,
    compares,
    text_comparisons,
)
from crr._data.formula.syntax.hints import failure_advice
from crr._data.frames import columns
from crr._data.frames.columns import Values
from crr._data.frames.table import Table

# What a name stands for on one occasion: a column's name, one number, or a value for each row.
Provided: TypeAlias = str | float | Values | None

_PROBE_ROWS = 200
_ACROSS_ROWS = {"mean", "median", "average", "std", "var", "sum", "min", "max", "amin", "amax"}
_ACROSS_ROWS |= {"quantile", "percentile", "qcut", "mode", "ptp", "size", "nunique"}
_ACROSS_ROWS |= {"rank", "rankdata", "argsort", "zscore", "cumsum", "diff", "shift", "rolling"}
_ACROSS_ROWS |= {"groupby", "value_counts", "duplicated"}


@dataclass(frozen=True)
class Levels:
    """The value of a categorical factor, with the arguments of its ``C()``."""

    values: pd.Categorical
    contrast: object = None
    order: list[Hashable] | None = None


@dataclass
class Scope:
    """The rows on one occasion. ``provided`` maps names to a column's name or to values.

    ``held`` marks the rows that lay beyond a spline's outer knots.
    """

    table: Table
    objects: Mapping[str, object] = field(default_factory=dict)
    provided: Mapping[str, Provided] = field(default_factory=dict)
    held: np.ndarray | bool = False

    def values(self, name: str) -> Values:
        source = self.provided.get(name, name)
        if isinstance(source, str):
            return columns.covariate(self.table, source)
        return (
            source
            if isinstance(source, np.ndarray | pd.Categorical)
            else np.full(len(self.table), source)
        )

    def evaluate(self, code: str, label: str) -> np.ndarray | Levels:
        """Levels, or numbers as columns x rows. ``label`` is the code as the user wrote it."""
        name = bare_column(code)
        value = _as_factor(self.values(name)) if name is not None else self._computed(code, label)
        if isinstance(value, Levels):
            size, bad = len(value.values), columns.is_missing(value.values)
        else:
            size, bad = value.shape[1], ~np.isfinite(value).all(axis=0)
            if name is None:  # so near the largest float, any sum would overflow
                bad |= (np.abs(value) > 1e300).any(axis=0)
        if size != len(self.table):
            raise DataError(f"{label} must give one value per row of {self.table.name}.")
        if bad.any():
            remedy = "Check the values it is computed from, or use another transformation."
            self.table.refuse(bad, label, "is missing or infinite", remedy)
        return value

    def run(self, code: str, label: str) -> Any:
        namespace = {
            name: importlib.import_module(value.name) if isinstance(value, Module) else value
            for name, value in self.objects.items()
        }
        series = partial(self._series, as_stored=compares(code))
        namespace |= _FUNCTIONS | {"Q": series, "_labels": self.values, "bs": self._bs}
        self._check_ordered(code, label)
        try:
            with np.errstate(all="ignore"):
                return eval(_compiled(code), namespace)
        except CRRError:
            raise
        except MemoryError:
            raise DataError(f"{label} needs more memory than there is. Simplify it.") from None
        except Exception as error:
            self.check_text(code)
            raise DataError(
                f"{label} could not be computed from {self.table.name} ({error}). "
                f"{failure_advice(code)}"
            ) from error

    def check_text(self, code: str) -> None:
        """Refuse numbers and dates stored as text among the columns that the code reads."""
        for name in columns_in(code):
            source = self.provided.get(name, name)
            if isinstance(source, str) and isinstance(values := self.values(name), pd.Categorical):
                declared = isinstance(self.table.frame[source].dtype, pd.CategoricalDtype)
                if not declared:
                    columns.check_not_numbers_as_text(source, columns.levels_in_use(values))

    def _check_ordered(self, code: str, label: str) -> None:
        for name, _, by_order in text_comparisons(code):
            if by_order and not getattr(self.values(name), "ordered", True):
                raise DataError(
                    f"{label} needs the levels of {name!r} to have an order, and in "
                    f"{self.table.name} they have none. Make it an ordered pd.Categorical, or "
                    f"list the levels: {name}.isin([...])."
                )

    def _series(self, name: str, as_stored: bool) -> pd.Series:
        values, source = self.values(name), self.provided.get(name, name)
        # Widened, a single-precision 1.3 would fail the test >= 1.3.
        is_column = as_stored and source in self.table
        if is_column and columns.is_single_precision(self.table.frame[str(source)].dtype):
            return pd.Series(values, dtype=np.float32)
        if isinstance(values, pd.Categorical) and not values.ordered:
            values = np.asarray(values)
        # Powers of integers overflow silently. The copy guards against in-place functions.
        dtype = float if values.dtype.kind in "iu" else values.dtype
        return pd.Series(values, dtype=dtype, copy=True)

    def _bs(self, x: ArrayLike, **state: Any) -> np.ndarray:
        """patsy's B-spline basis, with x held at the outer knots where it lies beyond them."""
        x = np.asarray(x, dtype=float)
        inside = np.clip(x, state["lower_bound"], state["upper_bound"])
        rounding = 1e-9 * (state["upper_bound"] - state["lower_bound"])
        self.held = self.held | (np.abs(inside - x) > rounding)
        if inside.ndim == 1 and len(pd.unique(inside[: _PROBE_ROWS * 10])) < _PROBE_ROWS:
            # A census has millions of ages, and only a hundred that differ.
            codes, distinct = pd.factorize(inside, use_na_sentinel=False)
            return patsy.builtins.bs(distinct, **state).T.take(codes, axis=1).T
        return patsy.builtins.bs(inside, **state)

    def _computed(self, code: str, label: str) -> np.ndarray | Levels:
        value = self.run(code, label)
        if isinstance(value, Levels):
            return value
        try:
            n_axes = np.ndim(value)
        except ValueError:
            raise DataError(f"{label} must give one value per row. Check its commas.") from None
        if n_axes == 2:
            try:
                return np.asarray(value, dtype=float).T
            except (TypeError, ValueError) as error:
                raise DataError(f"{label} gives several columns: all must be numeric.") from error
        return _as_factor(_converted(value, label))


@lru_cache(maxsize=4096)
def mentions_text(code: str) -> bool:
    """Whether the code treats a column as text on purpose: with C(), or against a string."""
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    strings = sum(isinstance(node, ast.Constant) and type(node.value) is str for node in nodes)
    calls = [called(node) for node in nodes]
    # The caller's own functions and methods may well expect text.
    numeric_functions = {"Q", "I", *_FUNCTIONS, "bs"} - {"C"}
    calls_other_function = any(
        isinstance(node, ast.Call)
        and name not in numeric_functions
        and ast.unparse(node.func)[:3] != "np."
        for node, name in zip(nodes, calls, strict=True)
    )
    return calls_other_function or strings > calls.count("Q")


@lru_cache(maxsize=4096)
def _compiled(code: str) -> CodeType:
    tree = ast.parse(code, mode="eval")
    for node in ast.walk(tree):
        # C(column) takes the column as it is: whole numbers stay whole, and text is not decoded.
        if isinstance(node, ast.Call) and called(node) == "C" and node.args:
            inner = node.args[0]
            if isinstance(inner, ast.Call) and column_of(inner) is not None:
                inner.func = ast.copy_location(ast.Name("_labels", ast.Load()), inner.func)
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            node.right = ast.Call(ast.Name("_counted", ast.Load()), [node.right], [])
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            node.operand = ast.Call(ast.Name("_counted", ast.Load()), [node.operand], [])
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _counted(value: Any) -> Any:
    """Booleans as 0 and 1: for numpy, True + True is True."""
    return value.astype(float) if getattr(value, "dtype", None) == np.dtype(bool) else value


def _converted(value: Any, label: str) -> Values:
    if np.ndim(value) != 1:
        raise DataError(f"{label} must give one value per row.")
    return columns.convert(pd.Series(value, copy=False), label)


def _as_factor(values: Values) -> np.ndarray | Levels:
    if isinstance(values, pd.Categorical):
        return Levels(values)
    return _categorical(values) if values.dtype.kind == "b" else np.asarray(values, float)[None]


def _categorical(
    data: Values | pd.Series | Levels,
    contrast: object = None,
    levels: Iterable[Hashable] | None = None,
) -> Levels:
    if isinstance(data, Levels):
        contrast, levels = contrast or data.contrast, levels or data.order
        data = data.values
    values = _converted(data, "The argument of C()")
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        values = columns.boolean_factor(values.view(np.int8))
    return Levels(pd.Categorical(values), contrast, None if levels is None else list(levels))


_FUNCTIONS: dict[str, object] = {
    **{name: getattr(patsy.builtins, name) for name in (*CONTRASTS, "I", "cr", "cc", "te")},
    "np": np,
    "C": _categorical,
    "_counted": _counted,
    "center": lambda x, mean: x - mean,
    "standardize": lambda x, mean, sd: (x - mean) / sd,
}


@lru_cache(maxsize=4096)
def summarises_rows(code: str) -> bool:
    """Whether the code calls a known summary of a column. A trial on few rows can miss those."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", getattr(node.func, "id", "")).removeprefix("nan")
            # With an axis, numpy is combining columns within each row.
            within_rows = any(keyword.arg == "axis" for keyword in node.keywords)
            if name in _ACROSS_ROWS and not within_rows and any(map(column_of, ast.walk(node))):
                return True
    return False


def probe_rows(table: Table) -> Table:
    """A systematic sample of a few hundred rows, on which code can be tried cheaply."""
    return table.take(np.arange(0, len(table), math.ceil(len(table) / _PROBE_ROWS)))


def is_row_wise(code: str, evaluate: Callable[[Table], np.ndarray | Levels], table: Table) -> bool:
    """Whether a few rows of a small table get the same value alone as among the others."""
    if summarises_rows(code):
        return False

    def as_array(rows: Table) -> np.ndarray:
        value = evaluate(rows)
        return value if isinstance(value, np.ndarray) else np.asarray(value.values, object)[None]

    try:
        together = as_array(table)
        numeric = together.dtype != object
        order = np.argsort(together[0] if numeric else together[0].astype(str))
        for row in order[[0, len(table) // 2, -1]]:
            alone, expected = as_array(table.take(np.array([row])))[:, 0], together[:, row]
            if alone.shape != expected.shape or alone.dtype != expected.dtype:
                return False
            if not (np.allclose(alone, expected, atol=1e-13) if numeric else alone == expected):
                return False
    except DataError:
        return False
    return True
