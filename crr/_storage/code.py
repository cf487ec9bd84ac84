"""The small language that a saved formula may use.

Beyond naming only harmless functions, it bounds their work: whole numbers stay within 64 bits,
lists and text take no part in arithmetic, and nothing broadcasts beyond rows x columns.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from crr._data.formula.syntax.expressions import CONTRASTS, column_of

_UFUNCS = """
    abs absolute fabs sign negative positive reciprocal square sqrt cbrt exp exp2 expm1 log log2
    log10 log1p logaddexp logaddexp2 sin cos tan arcsin arccos arctan arctan2 hypot sinh cosh tanh
    arcsinh arccosh arctanh deg2rad rad2deg radians degrees floor ceil trunc rint heaviside
    copysign add subtract multiply divide true_divide floor_divide power float_power mod fmod
    remainder maximum minimum fmax fmin greater greater_equal less less_equal equal not_equal
    logical_and logical_or logical_xor logical_not isnan isinf isfinite
"""
_SPLINE = {"x": "column", "knots": "list", "lower_bound": "constant", "upper_bound": "constant"}
_ROUND = {"a": "column", "decimals": "small"}
# Each function's parameters, in order, with what each may be given. A ufunc has no room for `out`.
_SIGNATURES: dict[str, dict[str, str]] = {
    **{
        f"np.{name}": dict.fromkeys("12"[: getattr(np, name).nin], "number")
        for name in _UFUNCS.split()
    },
    "np.sinc": {"x": "number"},
    "np.nan_to_num": {"x": "number"},
    "np.clip": {"a": "number", "a_min": "bound", "a_max": "bound"},
    "np.where": {"condition": "column", "x": "value", "y": "value"},
    "np.isin": {"element": "labels", "test_elements": "list"},
    "np.digitize": {"x": "column", "bins": "list", "right": "constant"},
    "np.interp": {"x": "column", "xp": "list", "fp": "list"},
    "np.round": _ROUND,
    "np.around": _ROUND,
    "round": _ROUND,
    "abs": {"x": "number"},
    "I": {"x": "value"},
    "C": {"data": "labels", "contrast": "contrast", "levels": "list"},
    "center": {"x": "number", "mean": "list"},
    "standardize": {"x": "number", "mean": "list", "sd": "list"},
    "bs": _SPLINE | {"degree": "small", "include_intercept": "constant"},
    "cr": _SPLINE | {"constraints": "table"},
    "cc": _SPLINE | {"constraints": "table"},
}
_CONSTANTS = ("np.pi", "np.e", "np.inf", "np.nan")
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.BitAnd, ast.BitOr, ast.BitXor, ast.UAdd, ast.USub, ast.Invert),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_DEEPEST, _LONGEST_TEXT, _SMALL = 100, 1_000, 30
# The shape of a value is one of these, or else the number of columns of a matrix.
_SCALAR, _COLUMN = -1, 0
Constant = int | float | str | None


class NotAllowed(Exception):
    """The message names the piece of code at fault."""


@dataclass
class Needs:
    """The columns that code does arithmetic on, and the user's functions that it names."""

    numeric: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)


def check_code(code: str, user_names: Collection[str], widest: int) -> Needs:
    """``user_names`` are the user's functions and modules. ``widest`` limits a spline's columns."""
    try:
        tree = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise NotAllowed("it is not an expression") from error
    level: list[ast.AST] = [tree]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise NotAllowed("it is nested too deeply")
    checker = _Checker(user_names, widest, Needs())
    if checker.shape(tree, numeric=False) == _SCALAR:
        raise NotAllowed("it uses no column")
    return checker.needs


@dataclass
class _Checker:
    """Walks a saved expression, refusing what is not allowed and noting what it needs."""

    user_names: Collection[str]
    widest: int
    needs: Needs

    def shape(self, node: ast.expr, *, numeric: bool) -> int:
        """Check an expression. With ``numeric``, its value goes into arithmetic."""
        name = column_of(node)
        if isinstance(node, ast.Call) and name is not None and not node.keywords:
            self.needs.numeric |= {name} if numeric else set()
            return _COLUMN
        if isinstance(node, ast.Constant) or _dotted(node) in _CONSTANTS:
            if not isinstance(_literal(node, 0), int | float) and numeric:
                _refuse(node, "is not a number")
            return _SCALAR
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
            return self._operation(node, numeric)
        if isinstance(node, ast.Call):
            return self._call(node, numeric)
        return _COLUMN if self._is_users(node) else _refuse(node)

    def _operation(self, node: ast.BinOp | ast.UnaryOp | ast.Compare, numeric: bool) -> int:
        operators = node.ops if isinstance(node, ast.Compare) else [node.op]
        if not all(isinstance(operator, _OPERATORS) for operator in operators):
            _refuse(node)
        # Text may be compared and joined, but not repeated with * or padded with %.
        if isinstance(node, ast.Compare):
            numeric = False
        elif not isinstance(node.op, ast.Add):
            numeric = True
        operands = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        shape = _broadcast(node, [self.shape(operand, numeric=numeric) for operand in operands])
        if shape == _SCALAR:
            _compute(node)
        return shape

    def _call(self, node: ast.Call, numeric: bool) -> int:
        name = _dotted(node.func)
        keywords = {keyword.arg: keyword.value for keyword in node.keywords}
        if None in keywords or len(keywords) < len(node.keywords):
            _refuse(node)
        if self._is_users(node.func):
            shapes = [self._user_argument(value) for value in (*node.args, *keywords.values())]
            return _COLUMN if set(shapes) - {_SCALAR} else _refuse(node, "is given no column")
        if name == "te" and set(keywords) <= {"constraints"} and node.args:
            for value in keywords.values():
                _literal(value, 2)
            return self._width(
                node, math.prod(max(self.shape(x, numeric=True), 1) for x in node.args)
            )
        if name not in _SIGNATURES:
            _refuse(node.func)
        roles = _SIGNATURES[name]
        if len(node.args) > len(roles) or not set(keywords) <= set(list(roles)[len(node.args) :]):
            _refuse(node, "has an argument that is not allowed")
        arguments = dict(zip(roles, node.args, strict=False)) | {
            str(k): v for k, v in keywords.items()
        }
        if not node.args or (name == "np.where" and len(arguments) < 3):
            _refuse(node, "lacks an argument")
        shape = _broadcast(
            node, [self._argument(arguments[key], roles[key], numeric) for key in arguments]
        )
        if name not in ("bs", "cr", "cc"):
            return shape
        knots = _literal(arguments["knots"], 1) if "knots" in arguments else None
        degree = _literal(arguments["degree"], 0) if "degree" in arguments else 3
        if not isinstance(knots, list):
            _refuse(node, "has no knots")
        return self._width(node, len(knots) + (abs(degree) + 1 if name == "bs" else 2))

    def _argument(self, node: ast.expr, role: str, numeric: bool) -> int:
        if role == "bound" and isinstance(node, ast.Constant) and node.value is None:
            return _SCALAR
        if role in ("number", "bound", "value"):
            return self.shape(node, numeric=numeric or role != "value")
        if role in ("column", "labels"):
            if self.shape(node, numeric=role == "column") != _COLUMN:
                _refuse(node, "is not a single column")
            return _COLUMN
        if role == "contrast":
            self._contrast(node)
        else:
            value = _literal(node, {"list": 1, "table": 2}.get(role, 0))
            if role == "small" and not (type(value) is int and abs(value) <= _SMALL):
                _refuse(node, f"is not a whole number up to {_SMALL}")
        return _SCALAR

    def _contrast(self, node: ast.expr) -> None:
        head = node.func if isinstance(node, ast.Call) else node
        if not (_dotted(head) in CONTRASTS or self._is_users(head)):
            _literal(node, 2)
        elif isinstance(node, ast.Call):
            for value in (*node.args, *(keyword.value for keyword in node.keywords)):
                _literal(value, 2)

    def _user_argument(self, node: ast.expr) -> int:
        if _listed(node) is None:
            return self.shape(node, numeric=False)
        _literal(node, 2)
        return _SCALAR

    def _is_users(self, node: ast.expr) -> bool:
        name = _dotted(node)
        parts = name.split(".")
        if parts[0] not in self.user_names or parts[0] == "np" or "__" in name:
            return False
        self.needs.functions.add(name)
        return True

    def _width(self, node: ast.expr, width: int) -> int:
        return width if width <= self.widest else _refuse(node, "has too many columns")


def _dotted(node: ast.expr) -> str:
    """'np.log' for a name with attributes, and '' for anything else."""
    if isinstance(node, ast.Attribute) and (start := _dotted(node.value)):
        return f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _listed(node: ast.expr) -> list[ast.expr] | None:
    """The entries of a list, a tuple or np.array of either."""
    if isinstance(node, ast.Call) and _dotted(node.func) == "np.array" and not node.keywords:
        node = node.args[0] if len(node.args) == 1 else node
    return node.elts if isinstance(node, ast.List | ast.Tuple) else None


def _literal(node: ast.expr, depth: int) -> Any:
    """The value of a constant, or of lists of them nested at most ``depth`` deep."""
    if depth and (entries := _listed(node)) is not None:
        return [_literal(entry, depth - 1) for entry in entries]
    if isinstance(node, ast.Constant):
        return _bounded(node, node.value)
    if not isinstance(node, ast.BinOp | ast.UnaryOp) and _dotted(node) not in _CONSTANTS:
        _refuse(node, "is not a plain number, text or list")
    if isinstance(node, ast.Attribute):
        return getattr(np, node.attr)
    if _Checker((), 0, Needs()).shape(node, numeric=True) != _SCALAR:
        _refuse(node, "is not a constant")
    return _compute(node)


def _compute(node: ast.expr) -> Constant:
    """The value of arithmetic whose operands are checked constants."""

    def value(part: ast.expr) -> float:
        return eval(compile(ast.Expression(part), "<constant>", "eval"), {"np": np})

    try:
        with np.errstate(all="ignore"):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
                math.pow(value(node.left), value(node.right))  # overflows at once if it is huge
            result = value(node)
    except (ArithmeticError, NameError, TypeError, ValueError):  # NameError: center(1) and the like
        _refuse(node, "cannot be computed")
    return _bounded(node, result.item() if isinstance(result, np.generic) else result)


def _bounded(node: ast.expr, value: object) -> Constant:
    if not isinstance(value, int | float | str | None):
        _refuse(node)
    if isinstance(value, int) and abs(value) >= 2**63:
        raise NotAllowed("a whole number in it is too large")
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        _refuse(node, "is too long")
    return value


def _broadcast(node: ast.expr, shapes: list[int]) -> int:
    if len(set(shapes) - {_SCALAR}) > 1:
        _refuse(node, "combines values with different numbers of columns")
    return max(shapes)


def _refuse(node: ast.expr, fault: str = "is not allowed") -> NoReturn:
    try:
        shown = ast.unparse(node)[:80]
    except ValueError:  # a whole number of thousands of digits
        shown = "a part of it"
    raise NotAllowed(f"{shown} {fault}")
