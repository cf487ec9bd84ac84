"""Frozen formulas, to a file and back."""

from __future__ import annotations

import importlib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
import pandas as pd

from crr._base.errors import DataError, listing, quoted
from crr._data.formula.evaluation.evaluate import Levels, Scope
from crr._data.formula.specification.fieldwork import Blanks, Fieldwork
from crr._data.formula.specification.formulas import (
    CAUGHT_BEFORE,
    Factor,
    Formulas,
    Product,
    RightSide,
)
from crr._data.formula.specification.frozen import snapshot
from crr._data.formula.syntax.expressions import Module
from crr._data.frames.table import Table
from crr._data.limits import MOST_OCCASIONS, MOST_PARAMS
from crr._storage.archive import Since, UserFunction
from crr._storage.code import Needs, NotAllowed, check_code
from crr._storage.frames import read_cell, write_cell
from crr._storage.record import Damaged, Record


def write_formulas(formulas: Formulas) -> dict[str, object]:
    names: set[str] = set()
    for side in formulas.sides:
        for factor in side.factors:
            try:
                names |= _needs(factor, side, formulas.objects).functions
            except NotAllowed as error:
                raise DataError(
                    f"The term {factor.name} cannot be saved: {error}. So that loading runs no "
                    "code, a saved formula holds only columns, literals, operators, patsy's "
                    "transforms, numpy's mathematical functions and calls to your own functions. "
                    "Make the term a column, or a function of yours, and fit again."
                ) from None
    return {
        "written": formulas.written,
        "occasions": formulas.occasions,
        "spans": [{"occasions": count, "side": which} for count, which in formulas.spans],
        "sides": [_write_side(side) for side in formulas.sides],
        "varying": [
            {"name": name, "entries": entries} for name, entries in formulas.varying.items()
        ],
        "functions": [UserFunction(name, _find(formulas.objects, name)) for name in sorted(names)],
    } | (
        {}
        if formulas.fieldwork == Fieldwork()
        else {"fieldwork": Since(2, vars(formulas.fieldwork))}
    )


def read_formulas(record: Record) -> Formulas:
    occasions = record["occasions"].texts()
    count = len(occasions)
    record["occasions"].require(0 < count <= MOST_OCCASIONS, "is empty or too long")
    record["occasions"].require(len(set(occasions)) == count, "has a name twice")
    sides = tuple(_read_side(side) for side in record["sides"].items())
    spans = tuple(
        (span["occasions"].integer(), span["side"].integer(0, len(sides) - 1))
        for span in record["spans"].items()
    )
    record["spans"].require(
        sum(length for length, _ in spans) == count, "do not cover the occasions"
    )
    n_params = sum(len(sides[which].column_names) for _, which in spans)
    record.require(n_params <= MOST_PARAMS, "has too many coefficients")
    varying = {
        covariate["name"].text(): tuple(map(_read_entry, covariate["entries"].items(count)))
        for covariate in record["varying"].items()
    }
    names = record["functions"].texts()
    needs = _check_sides(record["sides"], sides, names)
    formulas = _LoadedFormulas(
        record["written"].texts(len(spans)),
        occasions,
        spans,
        sides,
        varying,
        _namespace(sorted({name for need in needs.values() for name in need.functions}), record),
        {code: need.numeric for code, need in needs.items()},
        fieldwork=_read_fieldwork(record, count),
    )
    used = [which for _, which in spans]
    for (span, _, side), which in zip(formulas.parts(), used, strict=True):
        reads = side.reads
        varies = formulas.differs_by_occasion(reads) or CAUGHT_BEFORE in reads
        record["spans"].require(not varies or used.count(which) == 1, "share a side that varies")
        record["spans"].require(not varies or span.stop > span.start, "vary on no occasion")
        lacks_entry = any(None in varying.get(name, ())[span] for name in reads)
        record["varying"].require(not lacks_entry, "lacks an entry that is used")
    return formulas


@dataclass
class _CheckedScope(Scope):
    """Checks what the code alone cannot show: the kinds of its columns, and its width."""

    numeric: Mapping[str, Collection[str]] = field(default_factory=dict)
    widths: Mapping[str, int] = field(default_factory=dict)

    def evaluate(self, code: str, label: str) -> np.ndarray | Levels:
        for name in self.numeric.get(code, ()):
            values = self.values(name)
            if isinstance(values, pd.Categorical) and values.categories.dtype.kind not in "biuf":
                self.check_text(code)
                raise DataError(f"{label} needs numbers, but column {name!r} holds text.")
        value = super().evaluate(code, label)
        width = 1 if isinstance(value, Levels) else len(value)
        if width != self.widths.get(code, width):
            raise DataError(f"{label} gives {width} columns, and gave {self.widths[code]} before.")
        return value


@dataclass(frozen=True)
class _LoadedFormulas(Formulas):
    """``numeric`` maps each factor's code to the columns that it does arithmetic on."""

    numeric: Mapping[str, Collection[str]] = field(default_factory=dict)

    def scope(self, table: Table, occasion: int, caught_before: Any, reads: Iterable[str]) -> Scope:
        scope = super().scope(table, occasion, caught_before, reads)
        return _CheckedScope(**vars(scope), numeric=self.numeric, widths=self._widths)

    @cached_property
    def _widths(self) -> dict[str, int]:
        return {
            side.factors[position].code: coding if isinstance(coding, int) else 1
            for side in self.sides
            for product in side.products
            for position, coding in zip(product.factors, product.codings, strict=True)
        }


def _needs(factor: Factor, side: RightSide, user_names: Collection[str]) -> Needs:
    # A spline is a little wider than its term when it loses an intercept or has constraints.
    return check_code(factor.code, user_names, widest=4 * len(side.column_names) + 8)


def _check_sides(
    record: Record, sides: Iterable[RightSide], names: Collection[str]
) -> dict[str, Needs]:
    listed, roots, needs = set(names), {name.split(".")[0] for name in names}, {}
    for side in sides:
        widths: dict[str, int] = {}
        for factor in side.factors:
            try:
                needs[factor.code] = _needs(factor, side, roots)
            except NotAllowed as error:
                raise Damaged(f"in the term {quoted(factor.name)}, {error}") from None
            record.require(needs[factor.code].functions <= listed, "call an unlisted function")
        for product in side.products:
            for position, coding in zip(product.factors, product.codings, strict=True):
                width = coding if isinstance(coding, int) else 1
                same = widths.setdefault(side.factors[position].code, width) == width
                record.require(same, "give a factor two widths")
    return needs


def _find(objects: Mapping[str, object], name: str) -> object:
    root, *attributes = name.split(".")
    start = objects[root]
    if isinstance(start, Module):
        start = importlib.import_module(start.name)
    return reduce(getattr, attributes, start)


def _namespace(names: list[str], record: Record) -> dict[str, object]:
    """The user's functions. A dotted name reaches the one function given, never its module."""
    functions = {name: snapshot(value) for name, value in record.functions.items()}
    # A function of the user's with the name of one of patsy's was renamed in the code.
    functions = {f"user_{name}": value for name, value in functions.items()} | functions
    if absent := [name.removeprefix("user_") for name in names if name not in functions]:
        raise DataError(
            f"The saved formulas use {listing(absent)}, which the file does not hold, because it "
            f"holds no code. Pass each by name: crr.load(path, functions={{{absent[0]!r}: ...}})."
        )
    root = SimpleNamespace()
    for name in names:
        *path, last = name.split(".")
        holder = root
        for step in path:
            holder = vars(holder).setdefault(step, SimpleNamespace())
            record.require(type(holder) is SimpleNamespace, f"reach inside the function {step}")
        setattr(holder, last, functions[name])
    return vars(root)


def _write_side(side: RightSide) -> dict[str, object]:
    return {
        "columns": side.column_names,
        "factors": [
            {
                "name": factor.name,
                "code": factor.code,
                "levels": None if factor.levels is None else list(map(write_cell, factor.levels)),
                "row_wise": factor.row_wise,
            }
            for factor in side.factors
        ],
        "products": [
            {"term": product.term, "factors": product.factors, "codings": product.codings}
            for product in side.products
        ],
    }


def _read_side(record: Record) -> RightSide:
    factors = tuple(map(_read_factor, record["factors"].items()))
    products = tuple(_read_product(product, factors) for product in record["products"].items())
    names = record["columns"].texts(sum(math.prod(product.widths) for product in products))
    record["columns"].require(names, "is empty")
    return RightSide(factors, products, names)


def _read_factor(record: Record) -> Factor:
    levels = None
    if not record["levels"].is_null:
        levels = tuple(map(read_cell, record["levels"].items()))
        plain = all(isinstance(level, int | float | str) for level in levels)
        record["levels"].require(plain and 0 < len(levels) == len(set(levels)), "are not distinct")
    return Factor(record["name"].text(), record["code"].text(), levels, record["row_wise"].flag())


def _read_product(record: Record, factors: tuple[Factor, ...]) -> Product:
    positions = tuple(entry.integer(0, len(factors) - 1) for entry in record["factors"].items())
    record["factors"].require(len(set(positions)) == len(positions), "has one twice")
    codings = tuple(
        coding.integer(1, MOST_PARAMS)
        if (levels := factors[position].levels) is None
        else coding.array(len(levels), None)
        for position, coding in zip(positions, record["codings"].items(len(positions)), strict=True)
    )
    return Product(record["term"].text(), positions, codings)


def _read_fieldwork(formulas: Record, count: int) -> Fieldwork:
    if "fieldwork" not in formulas.value:
        return Fieldwork()
    record = formulas["fieldwork"]
    lost, offset = record["lost"], record["offset"]
    entries: Any = None if offset.is_null else tuple(map(_read_entry, offset.items(count)))
    offset.require(None not in (entries or ()), "lacks an entry")
    blanks = record["blanks"].choice(get_args(Blanks))
    return Fieldwork(blanks, None if lost.is_null else lost.text(), entries)


def _read_entry(record: Record) -> str | float | None:
    return record.value if isinstance(record.value, str | None) else record.number()
