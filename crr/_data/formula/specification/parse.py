"""Formulas as the user wrote them, checked against the data's column names."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from crr._base.arguments import check_choice
from crr._base.errors import DataError, counted, listing
from crr._data.formula.specification.fieldwork import Blanks, Fieldwork
from crr._data.formula.specification.formulas import (
    CAUGHT_BEFORE,
    OCCASION,
    Entry,
    Factor,
    Formulas,
    RightSide,
)
from crr._data.formula.specification.frozen import detached
from crr._data.formula.syntax.expressions import Names, resolve
from crr._data.formula.syntax.left_side import split_formula
from crr._data.formula.syntax.terms import expand
from crr._data.frames.table import unknown_column
from crr._data.limits import check_occasions, check_terms

# A right side's terms, each as the positions of its factors.
_Terms = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Parsed:
    """Formulas that have yet to learn from the rows, and the ``terms`` of each right side.

    ``nested`` holds the pairs of factors written as a / b.
    """

    formulas: Formulas
    terms: tuple[_Terms, ...]
    nested: tuple[tuple[str, str], ...] = ()


def caller_variables(eval_env: object) -> Mapping[str, object]:
    """The variables of whoever called the function that calls this one."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, int | patsy.EvalEnvironment):
        raise DataError("eval_env must be a number of frames to go up, or a dict of names.")
    if isinstance(eval_env, int) and eval_env < 0:
        return {}
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    try:
        frame = sys._getframe(eval_env + 2)
    except (ValueError, OverflowError):
        raise DataError(
            "eval_env goes up more frames than there are. Use 0 for the names where "
            "from_formula is called, or give a dict of names."
        ) from None
    return {**frame.f_globals, **frame.f_locals}


def parse(
    formulas: str | Sequence[str],
    names: Names,
    varying: object = None,
    provided: Collection[str] = (OCCASION, CAUGHT_BEFORE),
) -> Parsed:
    written = tuple(formulas) if isinstance(formulas, list | tuple) else (formulas,)
    if not written or not all(isinstance(formula, str) for formula in written):
        raise DataError("formulas must be a string like 'y1 + y2 ~ age', or a list of them.")
    check_occasions(len(written))
    lefts, rights = zip(*(split_formula(formula, names) for formula in written), strict=True)
    occasions = tuple(name for left in lefts for name in left)
    check_occasions(len(occasions))
    if repeated := [name for name, count in Counter(occasions).items() if count > 1]:
        raise DataError(f"{listing(repeated)} is on a left side twice. List each occasion once.")
    varying_entries = _check_varying({} if varying is None else varying, occasions, names)
    provided_names = [*provided, *varying_entries]
    all_names = replace(names, columns=[*names.columns, *provided_names])

    sides: list[RightSide] = []
    terms: list[_Terms] = []
    spans, nested = [], []
    expanded: dict[str, tuple[RightSide, _Terms]] = {}
    n_terms = 0
    for formula, left, right in zip(written, lefts, rights, strict=True):
        if right not in expanded:
            patsy_terms, pairs = expand(formula, right)
            expanded[right] = _right_side(formula, patsy_terms, all_names)
            nested += pairs
        side, side_terms = expanded[right]
        check_terms(n_terms := n_terms + len(side_terms))
        _check_clashes(side, provided_names, names)
        # Formulas with the same right side share one matrix, unless it depends on the occasion.
        equal_sides = [
            i for i, other in enumerate(sides) if (other, terms[i]) == (side, side_terms)
        ]
        if not equal_sides or set(side.reads) & set(provided_names):
            equal_sides = [len(sides)]
            sides.append(side)
            terms.append(side_terms)
        spans.append((len(left), equal_sides[0]))
    parsed = Formulas(
        written, occasions, tuple(spans), tuple(sides), varying_entries, names.objects
    )
    _check_use(parsed)
    return Parsed(detached(parsed), tuple(terms), tuple(nested))


def _right_side(formula: str, terms: list[patsy.Term], names: Names) -> tuple[RightSide, _Terms]:
    if not terms:
        raise DataError(f"{formula!r} has no terms. Write ~ 1 for a constant probability.")
    written = list(dict.fromkeys(factor.code for term in terms for factor in term.factors))
    factors = tuple(Factor(code, resolve(code, names, "the formula")) for code in written)
    position = {code: i for i, code in enumerate(written)}
    by_position = tuple(tuple(position[factor.code] for factor in term.factors) for term in terms)
    return RightSide(factors), by_position


def _check_varying(
    varying: object, occasions: Sequence[str], names: Names
) -> dict[str, tuple[Entry, ...]]:
    if not hasattr(varying, "items"):
        raise DataError("varying must map names to one entry per occasion: {'rain': [0, 2.5]}.")
    checked = {}
    for name, entries in varying.items():
        if name in (OCCASION, CAUGHT_BEFORE) or not isinstance(name, str):
            raise DataError(f"{name!r} cannot be a name in varying. Choose another.")
        checked[name] = _per_occasion(f"varying[{name!r}]", entries, occasions, names)
    return checked


def _per_occasion(
    role: str, entries: Any, occasions: Sequence[str], names: Names
) -> tuple[Entry, ...]:
    """A column's name, a finite number or None for each occasion."""
    labels = set(entries.keys()) if hasattr(entries, "keys") else set()
    if labels & set(occasions):
        if absent := [name for name in occasions if name not in labels]:
            raise DataError(f"{role} has no entry for {listing(absent)}. Add it.")
        entries = [entries[name] for name in occasions]
    listed = hasattr(entries, "__len__") and not isinstance(entries, str | Mapping | set)
    if not listed or len(entries) != len(occasions):
        raise DataError(
            f"{role} must list one number or column name for each of the "
            f"{counted(len(occasions), 'occasion')}, in the order written."
        )
    for entry in entries:
        if isinstance(entry, str) and entry not in names.columns:
            error = unknown_column(entry, names.columns, names.table, role)
            if role == "offset" or any(text in names.columns for text in map(str, entries)):
                raise error
            words = list(dict.fromkeys(map(str, entries)))
            raise DataError(
                f"{error} Text in varying names a column. For a label on each occasion, give the "
                f"codes {[words.index(str(value)) for value in entries]}, and put the name inside "
                "C() in the formula."
            )
    return tuple(_entry(entry) for entry in entries)


def with_joint(parsed: Parsed, names: Names, written: Sequence[str]) -> Parsed:
    """Add right sides that belong to no one occasion, such as "a:b ~ sex" for an interaction."""
    formulas, terms = parsed.formulas, parsed.terms
    for text in written:
        label, _, right = text.partition(" ~ ")
        left = " + ".join(f"Q({name!r})" for name in formulas.occasions)
        alone = parse(f"{left} ~ {right}", names, formulas.varying)
        (side,) = alone.formulas.sides
        if refused := {OCCASION, CAUGHT_BEFORE, *formulas.varying}.intersection(side.reads):
            raise DataError(
                f"The interaction {label!r} belongs to no one occasion, so it cannot vary with "
                f"{listing(sorted(refused))}. Use covariates of the unit."
            )
        terms += alone.terms
        formulas = replace(
            formulas,
            written=(*formulas.written, text),
            spans=(*formulas.spans, (0, len(formulas.sides))),
            sides=(*formulas.sides, side),
        )
    return Parsed(formulas, terms)


def with_fieldwork(
    parsed: Parsed, names: Names, blanks: str, lost: object, offset: object
) -> Parsed:
    """Check the arguments that say how the study was run, and add them to the formulas."""
    formulas = parsed.formulas
    check_choice("blanks", blanks, Blanks)
    if not isinstance(lost, str | None):
        raise DataError("lost must be the name of a 0/1 column of the data, as in lost='died'.")
    if lost is not None and lost not in names.columns:
        raise unknown_column(lost, names.columns, names.table, "lost")
    offsets = None if offset is None else _check_offset(offset, formulas.occasions, names)
    fieldwork = Fieldwork(blanks, lost and str(lost), offsets)
    if captured := [name for name in fieldwork.columns if name in formulas.occasions]:
        raise DataError(
            f"Column {listing(captured)} is on a left side, so it cannot also be lost or an "
            "offset. Give them columns of their own."
        )
    if lost in (*formulas.columns, *(offsets or ())):
        raise DataError(
            f"Column {lost!r} marks the losses, so it cannot also be a covariate or an offset: "
            "only a unit that was caught can be lost. Take it out of the model."
        )
    return replace(parsed, formulas=replace(formulas, fieldwork=fieldwork))


def _check_offset(
    offset: object, occasions: Sequence[str], names: Names
) -> tuple[str | float, ...]:
    entries = _per_occasion("offset", offset, occasions, names)
    if bad := [name for name, entry in zip(occasions, entries, strict=True) if entry is None]:
        raise DataError(
            f"offset is neither a finite number nor a column's name for {listing(bad)}. Leave "
            "an occasion with no effort out of the formula."
        )
    return tuple(entry for entry in entries if entry is not None)


def _entry(entry: object) -> Entry:
    if isinstance(entry, str):
        return str(entry)
    return (
        float(entry) if isinstance(entry, Real | np.bool_) and np.isfinite(float(entry)) else None
    )


def _check_clashes(side: RightSide, provided: Collection[str], names: Names) -> None:
    for name in side.reads:
        if name in provided and name in names.columns:
            raise DataError(
                f"{name!r} is both a column of {names.table} and a name that crr or varying= "
                "provides in formulas. Rename the column."
            )


def _check_use(formulas: Formulas) -> None:
    if captured := [name for name in formulas.columns if name in formulas.occasions]:
        raise DataError(
            f"Column {listing(captured)} is on a left side, so it cannot also be a covariate: its "
            "value among the unseen would be misread. For the effect of an earlier capture, use "
            "caught_before; for lists that depend on each other, LogLinearCR's interactions."
        )
    for occasions, _, side in formulas.parts():
        for name in side.reads:
            if None in formulas.varying.get(name, ())[occasions]:
                raise DataError(
                    f"varying[{name!r}] has an entry that is missing, or neither a number nor a "
                    "column's name. Give one for every occasion whose formula uses it."
                )


def parse_constraints(hypothesis: object, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q of R b = q. patsy reads names with colons, which formulaic does not."""
    if isinstance(hypothesis, pd.Series | pd.DataFrame) and set(hypothesis.keys()) == set(names):
        hypothesis = hypothesis[names].to_numpy()
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise DataError(
            f"The hypothesis cannot be read: {getattr(error, 'message', error)}. The coefficients "
            f"are {listing(names, 12)}."
        ) from error
    return constraint.coefs, constraint.constants
