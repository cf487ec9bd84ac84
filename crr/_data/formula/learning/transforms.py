"""Learn what patsy's stateful transforms need, and write it into their calls as literals.

The state is that of the whole column with its frequency weights, however it is partitioned.
"""

from __future__ import annotations

import ast
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from crr._base.errors import DataError
from crr._data.formula.evaluation.evaluate import Levels, Scope
from crr._data.formula.syntax.expressions import TRANSFORMS, called, literal
from crr._data.limits import MOST_DEGREE, MOST_PARAMS, check_params, check_supported
from crr._numerics.partitions import Partitions

_Result = TypeVar("_Result")
_BINS = 4096
_MOST_DISTINCT_GATHERED = 100_000
# The occasions on which a factor is evaluated, and the rows' frequencies.
Scopes = tuple[list[Scope], np.ndarray]
_Knots = Sequence[float] | np.ndarray | None


@dataclass(frozen=True)
class _Column:
    """The values of some code, as columns x rows, over all partitions and occasions."""

    data: Partitions[Scopes]
    code: str
    label: str

    def collect(self, function: Callable[[np.ndarray, np.ndarray], _Result]) -> list[_Result]:
        code, label = self.code, self.label

        def of_partition(partition: Scopes) -> list[_Result]:
            scopes, weights = partition
            if not len(weights):
                return []
            return [function(_numbers(scope, code, label), weights) for scope in scopes]

        return [result for partition in self.data.collect(of_partition) for result in partition]

    def with_code(self, code: str) -> _Column:
        return _Column(self.data, code, self.label)

    def mean(self) -> tuple[np.ndarray, float]:
        sums, sizes = zip(*self.collect(lambda x, w: ((x * w).sum(axis=1), w.sum())), strict=True)
        return np.sum(sums, axis=0) / sum(sizes), float(sum(sizes))

    def extent(self) -> tuple[float, float, float]:
        lows, highs, sizes = zip(
            *self.collect(lambda x, w: (x.min(), x.max(), w.sum())), strict=True
        )
        return float(min(lows)), float(max(highs)), float(sum(sizes))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """As ``np.quantile`` of the repeated rows, by narrowing a bracket around each rank."""
        low, high, size = self.extent()
        position = levels * max(size - 1, 0)
        ranks = np.concatenate([np.floor(position), np.ceil(position)])
        brackets = [(low, high)] * len(ranks)
        while open_brackets := sorted({pair for pair in brackets if pair[0] < pair[1]}):
            partitions = np.array(self.collect(partial(_histograms, brackets=open_brackets)))
            weights, lows, highs = (
                partitions[:, 0].sum(0),
                partitions[:, 1].min(0),
                partitions[:, 2].max(0),
            )
            for k, pair in enumerate(brackets):
                if pair in open_brackets:
                    i = open_brackets.index(pair)
                    cumulative = np.cumsum(weights[i])
                    cell = min(np.searchsorted(cumulative, ranks[k], side="right"), _BINS - 1)
                    ranks[k] -= cumulative[cell] - weights[i, cell]
                    brackets[k] = (lows[i, cell], highs[i, cell])
        below, above = np.reshape([pair[0] for pair in brackets], (2, -1))
        return below + (above - below) * (position - np.floor(position))


def freeze_transforms(code: str, label: str, data: Partitions[Scopes]) -> str:
    """The same code, with every transform given its state."""

    class Freezer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            name = called(node)
            if name not in TRANSFORMS:
                return node
            count = len(node.args) if name == "te" else 1
            column = _Column(data, ", ".join(map(ast.unparse, node.args[:count])), label)
            args = [_constant(arg, label) for arg in node.args[count:]]
            options = {
                str(keyword.arg): _constant(keyword.value, label) for keyword in node.keywords
            }
            if name == "te":
                margins = (column.with_code(ast.unparse(argument)) for argument in node.args)
                check_params(
                    math.prod(margin.collect(lambda x, _: len(x))[0] for margin in margins), label
                )
            learn = _LEARNERS[name]
            try:
                inspect.signature(learn).bind(*[column][: len(node.args)], *args, **options)
                return ast.parse(learn(column, *args, **options), mode="eval").body
            except TypeError as error:
                raise DataError(f"The arguments of {label} are wrong: {error}.") from error

    if not any(f"{name}(" in code for name in TRANSFORMS):
        return code
    return ast.unparse(Freezer().visit(ast.parse(code, mode="eval")))


def _center(column: _Column) -> str:
    return _call("center", column, mean=column.mean()[0])


def _standardize(column: _Column, center: bool = True, rescale: bool = True, ddof: int = 0) -> str:
    mean, size = column.mean()
    squares = sum(column.collect(lambda x, w: ((x - mean[:, None]) ** 2 * w).sum(axis=1)))
    if rescale and (np.any(squares == 0) or size <= ddof):
        raise DataError(f"{column.label} cannot be scaled, because it is constant. Remove it.")
    sd = np.sqrt(squares / (size - ddof)) if rescale else 1.0
    return _call("standardize", column, mean=mean if center else 0.0, sd=sd)


def _bs(
    column: _Column,
    df: int | None = None,
    knots: _Knots = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> str:
    if degree > MOST_DEGREE:
        raise DataError(f"degree in {column.label} must be at most {MOST_DEGREE}. 3 is usual.")
    inner = _count_knots(column, df, knots, degree + include_intercept)
    if knots is None:
        knots = column.quantiles(np.linspace(0, 1, inner + 2)[1:-1])
    bounds = _bounds(column, lower_bound, upper_bound)
    return _call(
        "bs", column, knots=knots, degree=degree, include_intercept=include_intercept, **bounds
    )


def _cubic(name: str) -> Callable[..., str]:
    def learn(
        column: _Column,
        df: int | None = None,
        knots: _Knots = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        constraints: ArrayLike | None = None,
    ) -> str:
        fixed = 0 if constraints is None else len(np.atleast_2d(constraints))
        inner = _count_knots(column, df, knots, (2 if name == "cr" else 1) - fixed)
        bounds = _bounds(column, lower_bound, upper_bound)
        if knots is None:
            values = _distinct(column)
            values = values[(values >= bounds["lower_bound"]) & (values <= bounds["upper_bound"])]
            knots = np.quantile(values, np.linspace(0, 1, inner + 2)[1:-1])
        return _constrained(name, column, constraints, knots=knots, **bounds)

    return learn


def _te(column: _Column, constraints: ArrayLike | None = None) -> str:
    return _constrained("te", column, constraints)


def _constrained(
    name: str, column: _Column, constraints: ArrayLike | None, **state: ArrayLike | None
) -> str:
    if isinstance(constraints, str) and constraints == "center":
        constraints = column.with_code(_call(name, column, **state)).mean()[0][None]
    return _call(name, column, constraints=constraints, **state)


def _count_knots(column: _Column, df: int | None, knots: _Knots, without_knots: int) -> int:
    """The number of inner knots, where df = ``without_knots`` + that number."""
    if df is not None:
        inner = df - without_knots
    elif knots is not None:
        inner = len(knots)
    else:
        raise DataError(f"{column.label} needs df= or knots=.")
    if not 0 <= inner <= MOST_PARAMS or (knots is not None and inner != len(knots)):
        raise DataError(
            f"df in {column.label} must be {without_knots} plus the number of inner knots, and "
            f"at most {MOST_PARAMS:,}."
        )
    if inner > 200:
        check_supported(inner, sum(column.collect(lambda x, _: x.shape[1])), column.label)
    return inner


def _bounds(column: _Column, lower: float | None, upper: float | None) -> dict[str, float]:
    low, high, _ = column.extent()
    lower, upper = low if lower is None else lower, high if upper is None else upper
    if not lower < upper:
        raise DataError(f"{column.label} has no range to put a spline on. Remove it.")
    return {"lower_bound": lower, "upper_bound": upper}


def _distinct(column: _Column) -> np.ndarray:
    most = _MOST_DISTINCT_GATHERED if column.data.lazy else None
    partitions = column.collect(lambda x, _: np.unique(x)[:most])
    if any(len(partition) == most for partition in partitions):
        raise DataError(
            f"The knots of {column.label} need every distinct value in one place, which is not "
            "done for a Dask frame. Give knots=, or use bs()."
        )
    return np.unique(np.concatenate(partitions))


def _histograms(
    x: np.ndarray, weights: np.ndarray, brackets: list[tuple[float, float]]
) -> np.ndarray:
    """The weight, and the least and greatest of x's first column, in each bin of each bracket."""
    x, result = x[0], np.empty((3, len(brackets), _BINS))
    result[1], result[2] = np.inf, -np.inf
    for i, (low, high) in enumerate(brackets):
        inside = (x >= low) & (x <= high)
        values = x[inside]
        bins = np.minimum(((values - low) / (high - low) * _BINS).astype(np.intp), _BINS - 1)
        result[0, i] = np.bincount(bins, weights[inside], _BINS)
        np.minimum.at(result[1, i], bins, values)
        np.maximum.at(result[2, i], bins, values)
    return result


def _numbers(scope: Scope, code: str, label: str) -> np.ndarray:
    value = scope.evaluate(code, label)
    if not isinstance(value, Levels):
        return value
    if value.values.categories.dtype.kind not in "biuf":
        scope.check_text(code)
        raise DataError(f"{label} needs numbers, but its column holds text. Convert or remove it.")
    return np.asarray(value.values, dtype=float)[None]


def _constant(node: ast.expr, label: str) -> Any:
    try:
        return eval(ast.unparse(node), {"np": np})
    except Exception as error:
        raise DataError(
            f"The options of {label} must be constants. Compute them first, and pass the variable."
        ) from error


def _call(name: str, column: _Column, **state: ArrayLike | None) -> str:
    options = []
    for key, argument in state.items():
        value = np.asarray(argument)
        if key in ("mean", "sd") and value.size == 1:
            value = value.astype(float).reshape(())
        node = literal(value.tolist())
        if node is None:
            raise DataError(f"{key} in {column.label} must be plain numbers.")
        options.append(f", {key}={ast.unparse(node)}")
    return f"{name}({column.code}{''.join(options)})"


_LEARNERS: dict[str, Callable[..., str]] = {
    "center": _center,
    "standardize": _standardize,
    "scale": _standardize,
    "bs": _bs,
    "cr": _cubic("cr"),
    "cc": _cubic("cc"),
    "te": _te,
}
