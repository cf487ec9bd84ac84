"""Let parsed formulas learn their levels, transforms and columns from the rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import patsy

from crr._base.errors import DataError, listing
from crr._base.notes import warn
from crr._data.formula.advice import ineffective_terms
from crr._data.formula.evaluation.evaluate import Levels, is_row_wise, mentions_text, thinned
from crr._data.formula.learning.transforms import Scopes, freeze_transforms
from crr._data.formula.specification.formulas import (
    CAUGHT_BEFORE,
    OCCASION,
    Factor,
    Formulas,
    Product,
    RightSide,
)
from crr._data.formula.specification.parse import Parsed
from crr._data.formula.syntax.expressions import bare_column, columns_in
from crr._data.frames.columns import levels_in_use, warn_of_lookalikes
from crr._data.frames.table import Table
from crr._data.limits import (
    MOST_PARAMS,
    check_crossed,
    check_not_identifier,
    check_params,
    check_supported,
)
from crr._numerics.matrices import caught_before
from crr._numerics.partitions import Partitions


class SeenRows(NamedTuple):
    """Complete rows, with their captures as occasions x rows, and their frequencies."""

    table: Table
    y: np.ndarray
    freq: np.ndarray


@dataclass(frozen=True)
class _Sighting:
    """What a factor was in one partition on one occasion: numbers of some width, or levels."""

    row_wise: bool
    width: int = 0
    used: Sequence[Any] = ()
    order: Sequence[Any] = ()
    contrast: Any = None
    held: ineffective_terms.Held = field(default_factory=dict)
    on_counts: bool = False


def learn(parsed: Parsed, data: Partitions[SeenRows], n_units: float) -> Formulas:
    formulas = parsed.formulas
    occasions_of = {
        which: part[0] for (_, which), part in zip(formulas.spans, formulas.parts(), strict=True)
    }
    frozen = [
        [_frozen(factor, formulas, occasions_of[which], data) for factor in side.factors]
        for which, side in enumerate(formulas.sides)
    ]

    def look(rows: SeenRows) -> list[list[list[_Sighting]]]:
        return [
            [_sightings(factor, formulas, occasions_of[which], rows) for factor in factors]
            for which, factors in enumerate(frozen)
        ]

    pieces, sides = data.collect(lambda rows: (len(rows.table), look(rows))), []
    n_rows = sum(size for size, _ in pieces)
    sighted: list[tuple[Factor, list[_Sighting]]] = []
    for which, factors in enumerate(frozen):
        seen = [[s for _, piece in pieces for s in piece[which][at]] for at in range(len(factors))]
        learnt = [
            _with_levels(factor, each, _n_values(factor, formulas, occasions_of[which], n_units))
            for factor, each in zip(factors, seen, strict=True)
        ]
        first = [each[0] for each in seen]
        n_columns = _count_columns(learnt, first, parsed.terms[which])
        check_params(n_columns, "The model")
        check_supported(n_columns, 2 * n_rows * len(formulas.occasions), "The model")
        sides.append(_coded(learnt, first, parsed.terms[which]))
        sighted += zip(learnt, seen, strict=True)
    formulas = replace(formulas, sides=tuple(sides))
    check_params(len(formulas.param_names), "The model")
    if data.lazy:
        check_row_wise(formulas)
    _warn_of_idle(sighted, parsed.nested)
    return formulas


def _n_values(factor: Factor, formulas: Formulas, occasions: slice, n_units: float) -> float:
    """The number of levels at which a factor would identify the units."""
    by_occasion = formulas.differs_by_occasion(columns_in(factor.code))
    if by_occasion and not set(columns_in(factor.code)) & set(formulas.columns):
        sources = (formulas.varying.get(name, ()) for name in columns_in(factor.code))
        if not any(isinstance(entry, str) for entries in sources for entry in entries):
            return math.inf  # the units have no part in it
    return n_units


def _warn_of_idle(
    sighted: list[tuple[Factor, list[_Sighting]]], nested: Sequence[tuple[str, str]]
) -> None:
    for factor, seen in sighted:
        held = [each.held for each in seen]
        explained = ineffective_terms.warn_of_absent_levels(
            factor.code, factor.name, held, "the data"
        )
        if factor.levels is not None and len(factor.levels) == 1 and not explained:
            ineffective_terms.warn_of_one_level(factor.name, factor.levels[0])
        if any(each.on_counts for each in seen):
            ineffective_terms.warn_of_counts_as_rows(factor.name)
    numeric = {factor.name for factor, _ in sighted if factor.levels is None}
    for outer, inner in nested:
        if outer in numeric and inner in numeric:
            warn(
                f"In a formula, {outer} / {inner} means {outer} + {outer}:{inner}, which is a "
                f"product. For the ratio, write I({outer} / {inner})."
            )


def check_row_wise(formulas: Formulas) -> None:
    if formulas.batch_dependent:
        raise DataError(
            f"The value of {listing(formulas.batch_dependent)} in a row depends on the other rows, "
            "so it would change on new data or in a partition. Use center() or standardize(), or "
            "fixed numbers, or make it a column."
        )


def _occasions(formulas: Formulas, occasions: slice, reads: Sequence[str]) -> range:
    """The occasions on which a factor needs to be looked at."""
    differs = formulas.differs_by_occasion(reads) or CAUGHT_BEFORE in reads
    return range(occasions.start, occasions.stop if differs else occasions.start + 1)


def _frozen(
    factor: Factor, formulas: Formulas, occasions: slice, data: Partitions[SeenRows]
) -> Factor:
    if bare_column(factor.code) is not None:
        return factor
    scopes = data.map(partial(_actual_scopes, formulas, occasions, columns_in(factor.code)))
    return replace(factor, code=freeze_transforms(factor.code, factor.name, scopes))


def _actual_scopes(
    formulas: Formulas, occasions: slice, reads: Sequence[str], rows: SeenRows
) -> Scopes:
    before: Any = caught_before(rows.y) * 1 if CAUGHT_BEFORE in reads else [0] * len(rows.y)
    span = _occasions(formulas, occasions, reads)
    return [formulas.scope(rows.table, t, before[t], reads) for t in span], rows.freq


def _sightings(
    factor: Factor, formulas: Formulas, occasions: slice, seen: SeenRows
) -> list[_Sighting]:
    table = seen.table
    if not len(table):
        return []
    reads, computed = columns_in(factor.code), bare_column(factor.code) is None
    span = _occasions(formulas, occasions, reads)
    if bare_column(factor.code) == OCCASION and OCCASION not in formulas.varying:
        return [_Sighting(True, used=formulas.occasions[occasions], order=formulas.occasions)]
    found: list[_Sighting] = []
    for t, state in itertools.product(span, (0, 1) if CAUGHT_BEFORE in reads else (0,)):
        scope = partial(formulas.scope, occasion=t, caught_before=state, reads=reads)
        if not mentions_text(factor.code):
            scope(table).check_text(factor.code)

        def evaluate(rows: Table, scope: Any = scope) -> np.ndarray | Levels:
            return scope(rows).evaluate(factor.code, factor.name)

        # One occasion is enough for the trial, and a spline is not worth computing on every row.
        few = thinned(table) if computed and t == span[0] else None
        row_wise = few is None or is_row_wise(factor.code, evaluate, few)
        value = evaluate(few) if few is not None and row_wise else None
        if value is None or isinstance(value, Levels):
            value = evaluate(table)
        if not row_wise and len(span) > 1:
            raise DataError(
                f"{factor.name} depends on the other rows and on the occasion, so it would be "
                "worked out anew on each one. Use center() or standardize(), or fixed numbers."
            )
        held = ineffective_terms.values_held(factor.code, scope(table).values)
        on_counts = not row_wise and bool((seen.freq != 1).any())
        found.append(replace(_sighting(value, row_wise), held=held, on_counts=on_counts))
    return found


def _sighting(value: np.ndarray | Levels, row_wise: bool) -> _Sighting:
    if not isinstance(value, Levels):
        return _Sighting(row_wise, width=len(value))
    order = value.values.categories.tolist() if value.order is None else value.order
    used = levels_in_use(value.values)
    return _Sighting(row_wise, 0, plain_levels(used), plain_levels(order), value.contrast)


def plain_levels(levels: Sequence[Any]) -> list[Any]:
    """Levels as Python's own numbers and text, so that they compare and save simply."""
    items = (level.item() if isinstance(level, np.generic) else level for level in levels)
    return [item if type(item) in (bool, int, float, str) else str(item) for item in items]


def _with_levels(factor: Factor, seen: list[_Sighting], n_units: float) -> Factor:
    factor = replace(factor, row_wise=all(each.row_wise for each in seen))
    if len({each.width for each in seen}) > 1:
        raise DataError(
            f"{factor.name} is numeric on some occasions or partitions and not on others. Give "
            "its columns one dtype."
        )
    if seen[0].width:
        return factor
    used = {level for each in seen for level in each.used}
    check_not_identifier(factor.name, len(used), n_units)
    if all(each.order == seen[0].order for each in seen):
        levels = [level for level in seen[0].order if level in used]
    else:
        levels = sorted(used, key=lambda level: (isinstance(level, str), level))
    if len(levels) != len(used):
        left_out = listing(used.difference(levels)) or "a level twice"
        raise DataError(f"The levels= of {factor.name} must list each level once: see {left_out}.")
    if len(levels) <= MOST_PARAMS:
        warn_of_lookalikes(factor.name, levels)
    return replace(factor, levels=tuple(levels))


def _count_columns(
    factors: list[Factor], seen: list[_Sighting], terms: Sequence[Sequence[int]]
) -> int:
    """At least how many columns patsy will make. A term spans each subset of its factors."""
    spanned: set[frozenset[int]] = set()
    widths = [each.width or len(f.levels or ()) - 1 for f, each in zip(factors, seen, strict=True)]
    count = 0
    for term in terms:
        name = ":".join(factors[at].name for at in term)
        check_params(math.prod(max(widths[at], 1) for at in term), f"The term {name}")
        check_crossed(sum(not seen[at].width for at in term), name)
    if any(each.contrast is not None for each in seen):
        return 0  # a contrast may have fewer columns
    for term in terms:
        choices = ([(at,)] if seen[at].width else [(at,), ()] for at in term)
        subsets = {frozenset(sum(each, ())) for each in itertools.product(*choices)} - spanned
        spanned |= subsets
        count += sum(math.prod(widths[at] for at in subset) for subset in subsets)
    return count


def _coded(
    factors: list[Factor], seen: list[_Sighting], terms: Sequence[Sequence[int]]
) -> RightSide:
    """Ask patsy for the columns, showing it the levels but none of the rows."""
    lookups = [patsy.LookupFactor(factor.name) for factor in factors]
    examples = {
        factor.name: np.zeros((1, each.width))
        if factor.levels is None
        else patsy.builtins.C(list(factor.levels[:1]), each.contrast, levels=factor.levels)
        for factor, each in zip(factors, seen, strict=True)
    }
    termlist = [patsy.Term([lookups[at] for at in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [termlist],
            lambda: iter([examples]),
            patsy.EvalEnvironment([]),
            patsy.NAAction(NA_types=[]),
        )
    except Exception as error:  # a contrast of the user's can raise anything
        raise DataError(f"The formula's factors cannot be coded: {error}.") from error

    def coding(subterm: Any, lookup: Any) -> np.ndarray | int:
        contrast = subterm.contrast_matrices.get(lookup)
        return seen[lookups.index(lookup)].width if contrast is None else contrast.matrix * 1.0

    products = tuple(
        Product(
            term.name(),
            tuple(lookups.index(lookup) for lookup in subterm.factors),
            tuple(coding(subterm, lookup) for lookup in subterm.factors),
        )
        for term, subterms in info.term_codings.items()
        for subterm in subterms
    )
    return RightSide(tuple(factors), products, tuple(info.column_names))
