"""The Python inside a formula or a ``z``, resolved into code that stands on its own.

Every column becomes ``Q('name')``, so that none can hide a function, and the caller's
constants become literals, so that a later change to them cannot alter a fit.
"""

from __future__ import annotations

import ast
import builtins
import re
import unicodedata
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import permutations
from types import ModuleType

import numpy as np
import patsy.builtins

from crr._base.errors import DataError, quoted
from crr._data.formula.syntax.hints import (
    check_meaning,
    function_advice,
    name_advice,
    syntax_advice,
)
from crr._data.frames.table import unknown_column
from crr._data.limits import check_length, too_deep

CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
TRANSFORMS = ("center", "standardize", "scale", "bs", "cr", "cc", "te")
_PATSY = ("C", "I", "Q", *CONTRASTS, *TRANSFORMS)


@dataclass
class Names:
    """What a name in an expression can refer to: a column of a table, or the caller's variable.

    ``objects`` gathers the caller's functions that the code needs.
    """

    columns: Collection[Hashable]
    table: str
    caller: Mapping[str, object] = field(default_factory=dict)
    n_rows: int | None = None
    objects: dict[str, object] = field(default_factory=dict)


def quote_backticks(code: str) -> str:
    """Read `body mass`, as R and pandas write it, as Q('body mass')."""
    pattern = r"""("[^"]*"|'[^']*')|`([^`]+)`"""
    return re.sub(pattern, lambda match: match[1] or f"Q({match[2]!r})", code)


def resolve(code: str, names: Names, role: str) -> str:
    check_length(code, f"The expression in {role}")
    try:
        tree = ast.parse(code.strip(), mode="eval")
        check_meaning(tree, code, role)
        resolver = _Resolver(tree, names, role)
        resolved = ast.unparse(resolver.visit(tree))
        columns_in(resolved)
    except DataError:
        raise
    except (RecursionError, MemoryError):  # Python's parser reports its own depth as either
        raise too_deep(f"{quoted(code)}, in {role},") from None
    except (SyntaxError, ValueError) as error:
        advice = syntax_advice(code) or "Write a name with spaces as Q('body mass')."
        raise DataError(
            f"{quoted(code)}, in {role}, is neither a column of {names.table} nor an expression. "
            f"{advice}"
        ) from error
    if not columns_in(resolved):
        if resolver.caller_names:
            raise _unknown(resolver.caller_names[0], names, role)
        raise DataError(f"{code!r}, in {role}, uses no column of {names.table}. Make it one.")
    return resolved


def _unknown(name: str, names: Names, role: str) -> DataError:
    error = unknown_column(name, names.columns, names.table, role)
    return DataError(f"{error} {name_advice(name, names.columns)}".strip())


@lru_cache(maxsize=4096)
def columns_in(code: str) -> tuple[str, ...]:
    """The names that resolved code reads."""
    columns = (column_of(node) for node in ast.walk(ast.parse(code, mode="eval")))
    return tuple(dict.fromkeys(name for name in columns if name is not None))


@lru_cache(maxsize=4096)
def bare_column(code: str) -> str | None:
    """The column's name, if resolved code is nothing but a column."""
    return column_of(ast.parse(code, mode="eval").body)


@lru_cache(maxsize=4096)
def compares(code: str) -> bool:
    return any(isinstance(node, ast.Compare) for node in ast.walk(ast.parse(code, mode="eval")))


@lru_cache(maxsize=4096)
def text_comparisons(code: str) -> tuple[tuple[str, str, bool], ...]:
    """Each column that is compared with a string, that string, and whether by < or the like."""
    return tuple(
        (name, other.value, isinstance(node.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE))
        for node in ast.walk(ast.parse(code, mode="eval"))
        if isinstance(node, ast.Compare)
        for one, other in permutations([node.left, node.comparators[0]])
        if (name := column_of(one)) and isinstance(other, ast.Constant) and type(other.value) is str
    )


def column_of(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
        name = getattr(node.args[0], "value", None)
        return name if isinstance(name, str) else None
    return None


def called(node: ast.AST) -> str | None:
    """The name of the function, if the node is a call to a plain name."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def literal(value: object) -> ast.expr | None:
    """A node for plain data, or None for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        node = literal(value.tolist())
        if node is None or value.ndim == 0:
            return node
        return ast.Call(_parse("np.array"), [node], [])
    if isinstance(value, list | tuple):
        items = [node for item in value if (node := literal(item)) is not None]
        kind = ast.List if isinstance(value, list) else ast.Tuple
        return kind(items, ast.Load()) if len(items) == len(value) else None
    if isinstance(value, float) and not np.isfinite(value):
        return _parse(repr(value).replace("inf", "np.inf").replace("nan", "np.nan"))
    return _parse(repr(value)) if value is None or type(value) in (bool, int, float, str) else None


def _parse(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


class _Resolver(ast.NodeTransformer):
    """Rewrites the names in an expression to say where each is found."""

    def __init__(self, tree: ast.AST, names: Names, role: str) -> None:
        self.names, self.role = names, role
        self.caller_names: list[str] = []
        # Python normalises identifiers, so a micro sign in a formula arrives as a Greek mu.
        text = [column for column in names.columns if isinstance(column, str)]
        self.columns = {unicodedata.normalize("NFKC", column): column for column in text}
        self.columns |= {column: column for column in text}
        self.local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        self.local |= {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = called(node)
        if name == "Q":
            arguments = self._visit_arguments(node).args
            if len(arguments) != 1 or not isinstance(arguments[0], ast.Constant):
                raise DataError(f"Q(), in {self.role}, takes a name in quotes: Q('body mass').")
            return self._column(str(arguments[0].value))
        if name in TRANSFORMS and self.role != "the formula":
            raise DataError(f"{name}() is for formulas, not for {self.role}. Make it a column.")
        if name == "C":
            # In C(x, Sum) the second argument is patsy's, whatever the columns are called.
            node.args[1:2] = [_as_contrast(argument) for argument in node.args[1:2]]
        local = name is None or name in self.local
        node.func = self.visit(node.func) if local else self._function(str(name))
        return self._visit_arguments(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node) in self.columns:  # R's dotted names
            return self._column(ast.unparse(node))
        if isinstance(node.value, ast.Name) and node.value.id == "np" and hasattr(np, node.attr):
            return node
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name, caller = node.id, self.names.caller
        if name in self.local:
            return node
        if name in self.columns:
            return self._column(name)
        if name in CONTRASTS or (name in ("int", "float", "str", "bool") and name not in caller):
            return node
        if name not in caller:
            return self._column(name)
        value = caller[name]
        self.caller_names.append(name)
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
        if isinstance(shape, tuple) and shape[:1] == (self.names.n_rows,):
            raise DataError(
                f"{name!r}, in {self.role}, is a variable of yours and not a column of "
                f"{self.names.table}, so its rows might not line up. Add it as a column."
            )
        return literal(value) or self._object(name, value)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        parts = [self.visit(value) for value in node.values]
        name = "np.logical_and" if isinstance(node.op, ast.And) else "np.logical_or"
        # In pairs, because Python cannot read a few hundred calls nested in one another.
        while len(parts) > 1:
            pairs = (parts[i : i + 2] for i in range(0, len(parts), 2))
            parts = [ast.Call(_parse(name), pair, []) if pair[1:] else pair[0] for pair in pairs]
        return parts[0]

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return ast.Call(_parse("np.logical_not"), [self.visit(node.operand)], [])
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        for operand in (node.left, *node.comparators):
            if isinstance(operand, ast.BinOp) and isinstance(operand.op, ast.BitAnd | ast.BitOr):
                raise DataError(
                    f"Python would work out {ast.unparse(operand)!r}, in {self.role}, before the "
                    "comparison. Write 'and' and 'or', or bracket each comparison: (x > 1) & male."
                )
        if len(node.ops) == 1:
            return self.generic_visit(node)
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        pairs = [ast.unparse(ast.Compare(left, [op], [right])) for left, op, right in links]
        return self.visit(_parse(" and ".join(pairs)))

    def _visit_arguments(self, node: ast.Call) -> ast.Call:
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _column(self, name: str) -> ast.expr:
        if name not in self.columns:
            raise _unknown(name, self.names, self.role)
        return _parse(f"Q({self.columns[name]!r})")

    def _function(self, name: str) -> ast.expr:
        value = self.names.caller.get(name)
        for patsy_name in _PATSY:
            if value is getattr(patsy.builtins, patsy_name):
                return ast.Name(patsy_name, ast.Load())
        if callable(value) and name not in ("C", "I"):
            return self._object(name, value)
        if name in _PATSY or hasattr(builtins, name):
            return ast.Name(name, ast.Load())
        # A column such as "mass (g)" reads as a call.
        columns = [
            column for column in self.columns if column.replace(" ", "").startswith(f"{name}(")
        ]
        hint = f"For the column, write Q({columns[0]!r})." if columns else function_advice(name)
        raise DataError(f"There is no function {name!r}, for {self.role}. {hint}")

    def _object(self, name: str, value: object) -> ast.expr:
        if value is np:
            return _parse("np")
        function_name = str(getattr(value, "__name__", ""))
        if callable(value) and vars(np).get(function_name) is value:
            return _parse(f"np.{function_name}")
        # The caller's own `scale` or `center` must not be taken for patsy's.
        name = f"user_{name}" if name in _PATSY else name
        self.names.objects[name] = (
            Module(value.__name__) if isinstance(value, ModuleType) else value
        )
        return ast.Name(name, ast.Load())


@dataclass(frozen=True)
class Module:
    """A module by name, because modules do not pickle."""

    name: str


def _as_contrast(node: ast.expr) -> ast.expr:
    is_class = isinstance(node, ast.Name) and node.id in CONTRASTS
    return ast.Call(node, [], []) if is_class else node
