"""Let parsed formulas learn their levels, transforms and columns from the rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import patsy

from crr._base.errors import DataError, listing
from crr._data.formula.advice import ineffective_terms
from crr._data.formula.evaluation.evaluate import (
    Levels,
    Scope,
    is_row_wise,
    mentions_text,
    probe_rows,
)
from crr._data.formula.learning.transforms import Scopes, freeze_transforms
from crr._data.formula.specification.formulas import (
    CAUGHT_BEFORE,
    OCCASION,
    Factor,
    Formulas,
    Level,
    Product,
    RightSide,
)
from crr._data.formula.specification.parse import Parsed
from crr._data.formula.syntax.expressions import bare_column, columns_in
from crr._data.frames.columns import levels_in_use, warn_of_similar_levels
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
class _FactorSummary:
    """A factor in one partition on one occasion: the ``width`` of its numbers, or its levels.

    ``used`` are the levels that occur, and ``order`` all that are declared.
    """

    row_wise: bool
    width: int = 0
    used: Sequence[Level] = ()
    order: Sequence[Level] = ()
    contrast: object = None
    present: ineffective_terms.LevelsPresent = field(default_factory=dict)
    ignores_frequencies: bool = False


def learn(parsed: Parsed, data: Partitions[SeenRows], n_units: float) -> Formulas:
    """The formulas with their levels, the state of their transforms, and their columns."""
    formulas = parsed.formulas
    occasions_of = {
        i: part[0] for (_, i), part in zip(formulas.spans, formulas.parts(), strict=True)
    }
    frozen = [
        [_frozen(factor, formulas, occasions_of[i], data) for factor in side.factors]
        for i, side in enumerate(formulas.sides)
    ]

    def summarise(rows: SeenRows) -> list[list[list[_FactorSummary]]]:
        return [
            [_summaries(factor, formulas, occasions_of[i], rows) for factor in factors]
            for i, factors in enumerate(frozen)
        ]

    partitions, sides = data.collect(lambda rows: (len(rows.table), summarise(rows))), []
    n_rows = sum(size for size, _ in partitions)
    summarised: list[tuple[Factor, list[_FactorSummary]]] = []
    for i, factors in enumerate(frozen):
        summaries = [
            [summary for _, by_side in partitions for summary in by_side[i][j]]
            for j in range(len(factors))
        ]
        learnt = [
            _with_levels(
                factor, of_factor, _identifying_levels(factor, formulas, occasions_of[i], n_units)
            )
            for factor, of_factor in zip(factors, summaries, strict=True)
        ]
        first = [of_factor[0] for of_factor in summaries]
        n_columns = _count_columns(learnt, first, parsed.terms[i])
        check_params(n_columns, "The model")
        check_supported(n_columns, 2 * n_rows * len(formulas.occasions), "The model")
        sides.append(_coded(learnt, first, parsed.terms[i]))
        summarised += zip(learnt, summaries, strict=True)
    formulas = replace(formulas, sides=tuple(sides))
    check_params(len(formulas.param_names), "The model")
    if data.lazy:
        check_row_wise(formulas)
    _warn_of_ineffective_terms(summarised, parsed.nested)
    return formulas


def _identifying_levels(
    factor: Factor, formulas: Formulas, occasions: slice, n_units: float
) -> float:
    """The number of levels at which a factor would identify the units."""
    by_occasion = formulas.differs_by_occasion(columns_in(factor.code))
    if by_occasion and not set(columns_in(factor.code)) & set(formulas.columns):
        sources = (formulas.varying.get(name, ()) for name in columns_in(factor.code))
        if not any(isinstance(entry, str) for entries in sources for entry in entries):
            return math.inf  # the units have no part in it
    return n_units


def _warn_of_ineffective_terms(
    summarised: list[tuple[Factor, list[_FactorSummary]]], nested: Sequence[tuple[str, str]]
) -> None:
    for factor, summaries in summarised:
        present = [summary.present for summary in summaries]
        explained = ineffective_terms.warn_of_absent_levels(
            factor.code, factor.name, present, "the data"
        )
        if factor.levels is not None and len(factor.levels) == 1 and not explained:
            ineffective_terms.warn_of_one_level(factor.name, factor.levels[0])
        if any(summary.ignores_frequencies for summary in summaries):
            ineffective_terms.warn_of_ignored_frequencies(factor.name)
    numeric = {factor.name for factor, _ in summarised if factor.levels is None}
    for outer, inner in nested:
        if outer in numeric and inner in numeric:
            ineffective_terms.warn_of_nested_numbers(outer, inner)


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
    scopes = data.map(partial(_observed_scopes, formulas, occasions, columns_in(factor.code)))
    return replace(factor, code=freeze_transforms(factor.code, factor.name, scopes))


def _observed_scopes(
    formulas: Formulas, occasions: slice, reads: Sequence[str], rows: SeenRows
) -> Scopes:
    before = caught_before(rows.y) * 1 if CAUGHT_BEFORE in reads else None
    span = _occasions(formulas, occasions, reads)
    return [
        formulas.scope(rows.table, t, 0 if before is None else before[t], reads) for t in span
    ], rows.freq


def _summaries(
    factor: Factor, formulas: Formulas, occasions: slice, seen: SeenRows
) -> list[_FactorSummary]:
    table = seen.table
    if not len(table):
        return []
    reads, computed = columns_in(factor.code), bare_column(factor.code) is None
    span = _occasions(formulas, occasions, reads)
    if bare_column(factor.code) == OCCASION and OCCASION not in formulas.varying:
        return [
            _FactorSummary(
                row_wise=True, used=formulas.occasions[occasions], order=formulas.occasions
            )
        ]
    summaries: list[_FactorSummary] = []
    for t, state in itertools.product(span, (0, 1) if CAUGHT_BEFORE in reads else (0,)):
        scope = partial(formulas.scope, occasion=t, caught_before=state, reads=reads)
        if not mentions_text(factor.code):
            scope(table).check_text(factor.code)

        def evaluate(rows: Table, scope: Callable[[Table], Scope] = scope) -> np.ndarray | Levels:
            return scope(rows).evaluate(factor.code, factor.name)

        # One occasion is enough for the trial, and a spline is not worth computing on every row.
        probe = probe_rows(table) if computed and t == span[0] else None
        row_wise = probe is None or is_row_wise(factor.code, evaluate, probe)
        value = evaluate(probe) if probe is not None and row_wise else None
        if value is None or isinstance(value, Levels):
            value = evaluate(table)
        if not row_wise and len(span) > 1:
            raise DataError(
                f"{factor.name} depends on the other rows and on the occasion, so it would be "
                "worked out anew on each one. Use center() or standardize(), or fixed numbers."
            )
        present = ineffective_terms.levels_present(factor.code, scope(table).values)
        ignores_frequencies = not row_wise and bool((seen.freq != 1).any())
        summaries.append(
            replace(
                _summary(value, row_wise), present=present, ignores_frequencies=ignores_frequencies
            )
        )
    return summaries


def _summary(value: np.ndarray | Levels, row_wise: bool) -> _FactorSummary:
    if not isinstance(value, Levels):
        return _FactorSummary(row_wise, width=len(value))
    order = value.values.categories.tolist() if value.order is None else value.order
    used = levels_in_use(value.values)
    return _FactorSummary(row_wise, 0, plain_levels(used), plain_levels(order), value.contrast)


def plain_levels(levels: Sequence[Hashable]) -> list[Level]:
    """Levels as Python's own numbers and text, so that they compare and save simply."""
    items = (level.item() if isinstance(level, np.generic) else level for level in levels)
    return [
        item if isinstance(item, int | float) and type(item) in (bool, int, float) else str(item)
        for item in items
    ]


def _with_levels(factor: Factor, summaries: list[_FactorSummary], n_units: float) -> Factor:
    factor = replace(factor, row_wise=all(summary.row_wise for summary in summaries))
    if len({summary.width for summary in summaries}) > 1:
        raise DataError(
            f"{factor.name} is numeric on some occasions or partitions and not on others. Give "
            "its columns one dtype."
        )
    if summaries[0].width:
        return factor
    used = {level for summary in summaries for level in summary.used}
    check_not_identifier(factor.name, len(used), n_units)
    if all(summary.order == summaries[0].order for summary in summaries):
        levels = [level for level in summaries[0].order if level in used]
    else:
        levels = sorted(used, key=lambda level: (isinstance(level, str), level))
    if len(levels) != len(used):
        left_out = listing(used.difference(levels)) or "a level twice"
        raise DataError(f"The levels= of {factor.name} must list each level once: see {left_out}.")
    if len(levels) <= MOST_PARAMS:
        warn_of_similar_levels(factor.name, levels)
    return replace(factor, levels=tuple(levels))


def _count_columns(
    factors: list[Factor], summaries: list[_FactorSummary], terms: Sequence[Sequence[int]]
) -> int:
    """At least how many columns patsy will make. A term spans each subset of its factors."""
    spanned: set[frozenset[int]] = set()
    widths = [
        summary.width or len(factor.levels or ()) - 1
        for factor, summary in zip(factors, summaries, strict=True)
    ]
    count = 0
    for term in terms:
        name = ":".join(factors[i].name for i in term)
        check_params(math.prod(max(widths[i], 1) for i in term), f"The term {name}")
        check_crossed(sum(not summaries[i].width for i in term), name)
    if any(summary.contrast is not None for summary in summaries):
        return 0  # a contrast may have fewer columns
    for term in terms:
        choices = ([(i,)] if summaries[i].width else [(i,), ()] for i in term)
        subsets = {frozenset(sum(choice, ())) for choice in itertools.product(*choices)} - spanned
        spanned |= subsets
        count += sum(math.prod(widths[i] for i in subset) for subset in subsets)
    return count


def _coded(
    factors: list[Factor], summaries: list[_FactorSummary], terms: Sequence[Sequence[int]]
) -> RightSide:
    """Ask patsy for the columns, showing it the levels but none of the rows."""
    lookups = [patsy.LookupFactor(factor.name) for factor in factors]
    examples = {
        factor.name: np.zeros((1, summary.width))
        if factor.levels is None
        else patsy.builtins.C(list(factor.levels[:1]), summary.contrast, levels=factor.levels)
        for factor, summary in zip(factors, summaries, strict=True)
    }
    termlist = [patsy.Term([lookups[i] for i in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [termlist],
            lambda: iter([examples]),
            patsy.EvalEnvironment([]),
            patsy.NAAction(NA_types=[]),
        )
    except Exception as error:  # a contrast of the user's can raise anything
        raise DataError(f"The formula's factors cannot be coded: {error}.") from error

    def coding(subterm: patsy.SubtermInfo, lookup: patsy.LookupFactor) -> np.ndarray | int:
        contrast = subterm.contrast_matrices.get(lookup)
        return summaries[lookups.index(lookup)].width if contrast is None else contrast.matrix * 1.0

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
