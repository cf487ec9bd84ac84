"""Copy the caller's objects that a formula uses, so that no later change to them reaches a fit."""

from __future__ import annotations

import ast
import builtins
import copy
import dis
import importlib
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from crr._data.formula.specification.formulas import Formulas
from crr._data.formula.syntax.expressions import Module, literal

_LIBRARIES = (*(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")), "<frozen")
_LONGEST_LITERAL = 200


def detached(formulas: Formulas) -> Formulas:
    """Constants such as ``means['x']`` become literals, and what is still needed is copied."""
    if not formulas.objects:
        return formulas
    folder = _ConstantFolder(formulas)
    sides = tuple(
        replace(side, factors=tuple(replace(f, code=folder.fold(f.code)) for f in side.factors))
        for side in formulas.sides
    )
    used = {name for side in sides for f in side.factors for name in _names(ast.parse(f.code))}
    objects = {name: snapshot(value) for name, value in formulas.objects.items() if name in used}
    return replace(formulas, sides=sides, objects=objects)


def snapshot(value: Any, memo: dict[int, _FrozenFunction] | None = None) -> Any:
    """A private copy. Modules, libraries' functions and what cannot be copied stay shared."""
    memo = {} if memo is None else memo
    if isinstance(value, FunctionType):
        path = value.__code__.co_filename
        if path.startswith(_LIBRARIES) or "site-packages" in path:
            return value
        return memo.get(id(value)) or _FrozenFunction(value, memo)
    try:
        if type(value) is partial:
            keywords = copy.deepcopy(value.keywords)
            return partial(snapshot(value.func, memo), *copy.deepcopy(value.args), **keywords)
        return copy.deepcopy(value)
    except Exception:  # an object of the user's can raise anything
        return value


class _FrozenFunction:
    """A function of the user's, with the outer variables that it reads as they were."""

    def __init__(self, function: FunctionType, memo: dict[int, _FrozenFunction]) -> None:
        memo[id(function)] = self
        self.function = function

        def copies(values: dict[str, object]) -> dict[str, object]:
            # What stays shared is found through the function, since it might not pickle.
            copied = {name: snapshot(value, memo) for name, value in values.items()}
            return {
                name: value
                for name, value in copied.items()
                if value is not values[name] or literal(value) is not None
            }

        outer = function.__globals__
        self.globals = copies({n: outer[n] for n in _globals_read(function.__code__) if n in outer})
        self.cells = copies(dict(_cell_values(function)))
        self.defaults = snapshot(function.__defaults__), snapshot(function.__kwdefaults__)

    def __call__(self, *args: object, **kwargs: object) -> object:
        original, code = self.function, self.function.__code__
        cells = tuple(
            CellType(self.cells[name]) if name in self.cells else cell
            for name, cell in zip(code.co_freevars, original.__closure__ or (), strict=True)
        )
        function = FunctionType(code, original.__globals__ | self.globals, closure=cells)
        function.__defaults__, function.__kwdefaults__ = self.defaults
        return function(*args, **kwargs)


def _globals_read(code: CodeType) -> Iterator[str]:
    yield from (op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner)


def _cell_values(function: FunctionType) -> Iterator[tuple[str, object]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            yield name, cell.cell_contents


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


class _ConstantFolder(ast.NodeTransformer):
    """Works out the parts of resolved code that read the caller's objects and no column."""

    def __init__(self, formulas: Formulas) -> None:
        self.objects = {
            name: importlib.import_module(value.name) if isinstance(value, Module) else value
            for name, value in formulas.objects.items()
        }

    def fold(self, code: str) -> str:
        tree = ast.parse(code, mode="eval")
        # A name bound inside the code, as by a lambda, may hide one of the caller's.
        binds = any(isinstance(node, ast.Lambda | ast.comprehension) for node in ast.walk(tree))
        return code if binds else ast.unparse(self.visit(tree))

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
            others = (names := _names(node)) - self.objects.keys()
            if others < names and others <= {"np", *vars(builtins)}:
                with suppress(Exception):  # it is reported when the term is computed
                    value = eval(ast.unparse(node), {"np": np, **self.objects})
                    if np.size(value) <= _LONGEST_LITERAL and (constant := literal(value)):
                        return constant
        return self.generic_visit(node)
