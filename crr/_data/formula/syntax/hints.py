"""Hints on what to write in crr in place of the syntax of R, RMark and plain Python."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Collection, Hashable

import numpy as np

from crr._base.errors import DataError, quoted
from crr._data.limits import check_depth

_POWER = "^ is not a power here: write I(x**2) for a square, and (a + b)**2 for all pairs of terms."
_RANDOM = "Formulas have no random effects such as (1 | site). Write C(site) for a level each."
_FACTOR = "Write C(x) for a factor. Text is one already."
_SPLINE = "For a smooth curve, write bs(x, df=4) or cr(x, df=3, constraints='center')."
_MEMBER = "For membership, write np.isin(x, ['a', 'b'])."
_CHOICE = "Write np.where(condition, a, b)."
_FUNCTIONS = {
    "poly": "For a polynomial, write x + I(x**2).",
    "relevel": "To choose the reference level, write C(x, Treatment('level')).",
    "offset": "An offset is an argument of from_formula: offset=.",
    "ifelse": _CHOICE,
    "cut": "For classes, write C(np.digitize(x, [10, 20])).",
    "c": "Write a list in square brackets: [1, 2].",
    "pmax": "Write np.maximum.",
    "pmin": "Write np.minimum.",
    "interaction": "For a level per combination, write a * b.",
    "sd": "For a standardised covariate, write standardize(x) in the formula.",
    **dict.fromkeys(["factor", "ordered"], _FACTOR),
    **dict.fromkeys(["s", "ns", "rcs", "lo"], _SPLINE),
}
_NAMES = {
    **dict.fromkeys(["time", "t"], "For a chance on each occasion (model Mt), write occasion."),
    **dict.fromkeys(["c", "b"], "For a response to capture (model Mb), write caught_before."),
    **dict.fromkeys(["mixture", "h", "h2"], "For hidden classes (model Mh), use LatentClassCR."),
    "Time": "For a trend over the occasions, give varying={'Time': [0, 1, 2, ...]}.",
}
_SYNTAX = {
    r"\^": _POWER,
    r"\bas\.factor\b": _FACTOR,
    r"\bas\.(numeric|integer)\b": "Convert the column first, with pd.to_numeric.",
    r"\bis\.na\b": "Fill in the missing values first, and mark them in a column of their own.",
    r"% *in *%": _MEMBER,
    r"&&|\|\||!(?!=)": "Write 'and', 'or' and 'not'.",
    r"\b(class|pass|from|global|lambda|return|yield)\b": "Write a reserved word as Q('class').",
    r"\$": "Write a column's name alone, without its frame.",
    r"(^|[~+(])\s*\.\s*($|[-+)*])": "A dot does not stand for the other columns: name each.",
}


def syntax_advice(code: str) -> str:
    """The hint for text that is not a formula or an expression, or '' if none applies."""
    unquoted = re.sub(r""""[^"]*"|'[^']*'""", "''", code)
    return next((advice for pattern, advice in _SYNTAX.items() if re.search(pattern, unquoted)), "")


def function_advice(name: str) -> str:
    fallback = f"Write np.{name}." if callable(vars(np).get(name)) else "Define or import it first."
    return _FUNCTIONS.get(name, fallback)


def name_advice(name: str, columns: Collection[Hashable]) -> str:
    """The hint for a name that is no column. RMark's names apply only where there are occasions."""
    if name in ("TRUE", "FALSE"):
        return f"Write {name.title()}."
    if name in _NAMES and "caught_before" in columns:
        return _NAMES[name]
    for column in map(str, columns):
        if not column.isidentifier() and name in re.split(r"[-+*/:() ]", column)[:1]:
            return f"A name with spaces or signs is written Q({column!r})."
    return ""


def failure_advice(code: str) -> str:
    """The hint for code that raised an error, as when it works on one value but not on a column."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        name = getattr(getattr(node, "func", None), "id", "")
        if name in ("max", "min"):
            return f"For the {name}imum within each row, write np.{name}imum(a, b)."
        if name in ("int", "float"):
            return "A column of numbers needs no conversion, and a comparison times 1 is 0 or 1."
        if isinstance(node, ast.IfExp):
            return _CHOICE
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn):
            return _MEMBER
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            return _POWER
    return "Check its arguments, and that its columns are of the right kind."


def check_meaning(tree: ast.AST, code: str, role: str) -> None:
    """Refuse code that would run, but not as it reads, or not in any reasonable time."""
    where = f"{quoted(code)}, in {role},"
    check_depth(tree, where)
    constants: dict[ast.AST, float] = {}
    for node in reversed(list(ast.walk(tree))):
        if isinstance(node, ast.BoolOp) and any(map(_is_plain_value, node.values)):
            raise DataError(
                f"{where} joins a plain value with 'and' or 'or', so that part is the same in "
                f"every row. Write out each comparison. {_MEMBER}"
            )
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Is | ast.IsNot):
            raise DataError(f"{where} uses 'is', which does not look at the rows. Write == or !=.")
        if isinstance(node, ast.Call):
            _check_arguments(node, where)
        elif isinstance(node, ast.BinOp):
            left, right = constants.get(node.left), constants.get(node.right)
            if isinstance(node.op, ast.BitXor) and right not in (None, 1):
                raise DataError(f"{where} cannot be computed. {_POWER}")
            if isinstance(node.op, ast.BitOr) and left == 1:
                raise DataError(f"{where} cannot be fitted. {_RANDOM}")
            if left is not None and right is not None:
                constants[node] = _approximate_value(node.op, left, right, where)
        elif isinstance(node, ast.UnaryOp) and node.operand in constants:
            constants[node] = constants[node.operand] * (-1 if type(node.op) is ast.USub else 1)
        elif isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            constants[node] = min(node.value, 1e308) * 1.0


def _check_arguments(node: ast.Call, where: str) -> None:
    """Refuse an extra argument to a ufunc, which numpy would take as the place for its result."""
    module, name = getattr(node.func, "value", None), getattr(node.func, "attr", "")
    function = vars(np).get(name) if getattr(module, "id", "") in ("np", "numpy") else None
    if isinstance(function, np.ufunc) and len(node.args) > function.nin:
        remedy = "Remove the others."
        if name == "log":
            remedy = "For another base, write np.log(x) / np.log(base)."
        elif function.nin == 2:
            remedy = f"Nest the calls: np.{name}(a, np.{name}(b, c))."
        raise DataError(
            f"{where} gives np.{name} {len(node.args)} arguments, and it works on "
            f"{function.nin}. {remedy}"
        )


def _is_plain_value(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and not isinstance(node.value, bool)


def _approximate_value(operator: ast.operator, left: float, right: float, where: str) -> float:
    """Roughly the value of arithmetic on constants. Python would work out 9**9**9 exactly."""
    try:
        if isinstance(operator, ast.Pow):
            return math.pow(abs(left) or 1.0, right)
        if isinstance(operator, ast.LShift):
            return left * math.pow(2, right)
    except OverflowError:
        raise DataError(f"{where} has a number too large to work with. Check its powers.") from None
    if isinstance(operator, ast.Div | ast.FloorDiv):
        return left / (right or 1.0)
    sign = -1 if isinstance(operator, ast.Sub) else 1
    return left * right if isinstance(operator, ast.Mult) else left + sign * right
