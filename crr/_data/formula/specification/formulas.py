"""The frozen description of a model's formulas: levels and transform state, but no rows.

It is plain data, apart from the caller's own functions in ``objects``. It serves the fit,
``predict``, census files, saving and Dask workers alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from crr._data.formula.evaluation.evaluate import Provided, Scope
from crr._data.formula.specification.fieldwork import Fieldwork
from crr._data.formula.syntax.expressions import columns_in
from crr._data.frames.table import Table

OCCASION, CAUGHT_BEFORE = "occasion", "caught_before"

Level: TypeAlias = bool | int | float | str
# One occasion's entry in ``varying``: a column's name, a number, or None if it is missing.
Entry: TypeAlias = str | float | None


@dataclass(frozen=True)
class Factor:
    """One variable of a term. ``name`` is as written and ``code`` is frozen.

    ``levels`` is None for numbers. A factor is not ``row_wise`` if a row's value depends on the
    other rows, as x - x.mean() does.
    """

    name: str
    code: str
    levels: tuple[Level, ...] | None = None
    row_wise: bool = True


@dataclass(frozen=True)
class Product:
    """Columns that multiply factors together, the first varying fastest.

    Each factor's coding is its levels x columns contrast matrix or, for numbers, its width.
    """

    term: str
    factors: tuple[int, ...] = ()
    codings: tuple[np.ndarray | int, ...] = ()

    @property
    def widths(self) -> list[int]:
        return [coding if isinstance(coding, int) else coding.shape[1] for coding in self.codings]


@dataclass(frozen=True)
class RightSide:
    """One formula's factors, and the products of them that make its columns."""

    factors: tuple[Factor, ...]
    products: tuple[Product, ...] = ()
    column_names: tuple[str, ...] = ()

    @property
    def reads(self) -> list[str]:
        return [name for factor in self.factors for name in columns_in(factor.code)]


@dataclass(frozen=True)
class Formulas:
    """A model's formulas. Those with no occasions come last, and are interactions between lists.

    ``spans`` gives each formula's number of occasions, and the position of its right side in
    ``sides``.
    """

    written: tuple[str, ...]
    occasions: tuple[str, ...]
    spans: tuple[tuple[int, int], ...]
    sides: tuple[RightSide, ...]
    varying: Mapping[str, tuple[Entry, ...]] = field(default_factory=dict)
    objects: Mapping[str, object] = field(default_factory=dict)
    fieldwork: Fieldwork = field(default=Fieldwork(), kw_only=True)

    def parts(self) -> Iterator[tuple[slice, slice, RightSide]]:
        """Each formula's occasions, coefficients and right side."""
        occasion = param = 0
        for n_occasions, side_number in self.spans:
            side = self.sides[side_number]
            width = len(side.column_names)
            first = occasion if n_occasions else 0
            yield slice(first, first + n_occasions), slice(param, param + width), side
            occasion, param = occasion + n_occasions, param + width

    @property
    def param_names(self) -> list[str]:
        return [
            self._prefix(number, occasions) + name
            for number, (occasions, _, side) in enumerate(self.parts())
            for name in side.column_names
        ]

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The positions of each term's coefficients."""
        terms: dict[str, list[int]] = {}
        for number, (occasions, params, side) in enumerate(self.parts()):
            start = params.start
            for product in side.products:
                stop = start + int(np.prod(product.widths))
                terms.setdefault(self._prefix(number, occasions) + product.term, []).extend(
                    range(start, stop)
                )
                start = stop
        return {term: positions for term, positions in terms.items() if positions}

    @property
    def has_behaviour(self) -> bool:
        return any(CAUGHT_BEFORE in side.reads for *_, side in self.parts())

    @property
    def columns(self) -> list[str]:
        """The data's columns that the right sides read."""
        sources = (
            self.varying[name][occasions] if name in self.varying else [name]
            for occasions, _, side in self.parts()
            for name in side.reads
            if name in self.varying or name not in (OCCASION, CAUGHT_BEFORE)
        )
        return list(
            dict.fromkeys(name for entries in sources for name in entries if type(name) is str)
        )

    @property
    def batch_dependent(self) -> list[str]:
        """The factors that cannot be computed for other rows than the fitted ones."""
        return [
            factor.name
            for *_, side in self.parts()
            for factor in side.factors
            if not factor.row_wise
        ]

    @property
    def may_merge_rows(self) -> bool:
        """Whether equal rows may be collapsed. A caller's function could depend on other rows."""
        return not (self.batch_dependent or self.objects)

    def differs_by_occasion(self, reads: Iterable[str]) -> bool:
        return any(name == OCCASION or name in self.varying for name in reads)

    def only(self, occasion: int) -> tuple[Formulas, slice]:
        """One occasion's formula by itself, and where its coefficients lie among all."""
        ends = np.cumsum([count for count, _ in self.spans])
        number = int(np.searchsorted(ends, occasion, side="right"))
        offset = self.fieldwork.offset and self.fieldwork.offset[occasion : occasion + 1]
        alone = replace(
            self,
            fieldwork=replace(self.fieldwork, offset=offset),
            written=self.written[number : number + 1],
            occasions=self.occasions[occasion : occasion + 1],
            spans=((1, self.spans[number][1]),),
            varying={
                name: entries[occasion : occasion + 1] for name, entries in self.varying.items()
            },
        )
        return alone, list(self.parts())[number][1]

    def scope(
        self, table: Table, occasion: int, caught_before: int | np.ndarray, reads: Iterable[str]
    ) -> Scope:
        """The rows on one occasion, with the provided names among ``reads``."""
        provided: dict[str, Provided] = {
            name: entries[occasion] for name, entries in self.varying.items()
        }
        provided.setdefault(CAUGHT_BEFORE, caught_before)
        if OCCASION in reads and OCCASION not in provided:
            codes = np.full(len(table), occasion, dtype=np.int16)
            provided[OCCASION] = pd.Categorical.from_codes(
                codes, dtype=self._occasion_dtype, validate=False
            )
        return Scope(table, self.objects, provided)

    @cached_property
    def _occasion_dtype(self) -> pd.CategoricalDtype:
        """Cached, because pandas is slow to make it and every occasion needs it."""
        return pd.CategoricalDtype(list(self.occasions))

    def _prefix(self, number: int, occasions: slice) -> str:
        if occasions.stop == 0:
            return self.written[number].partition(" ~ ")[0] + ":"
        shared = self.spans[0][0] == len(self.occasions)
        return "" if shared else f"{self.occasions[occasions.start]}:"
