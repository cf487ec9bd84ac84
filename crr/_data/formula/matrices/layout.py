"""A right side's columns as bands, so that their cost follows what differs between trials.

A product of factors has up to four kinds of them: those that vary by both unit and occasion, by
occasion alone, and by unit alone, and those of a unit with so many levels that they stay codes.
Products with the same codes, and alike in whether they vary by occasion, share raw columns.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from crr._data.formula.specification.formulas import Product, RightSide
from crr._numerics.bands import Band, Indicators
from crr._numerics.compact import Compact

_FEWEST_CODED = 8
# Rows whose correlations have a smaller eigenvalue than this are made orthogonal.
_CORRELATED = 1e-2

# A factor's position in its right side, and its coding in a product.
_Coded = tuple[int, np.ndarray | int]
# Coded factors in a form that can be hashed.
_Key = tuple[tuple[int, bytes], ...]


class Kind(IntEnum):
    """What a factor varies by."""

    TRIAL, OCCASION, UNIT, CODES = range(4)


TRIAL, OCCASION, UNIT, CODES = Kind


class _Split(NamedTuple):
    """A product's factors of each kind, and its columns with an axis for each kind."""

    factors: tuple[list[_Coded], ...]
    columns: np.ndarray

    @property
    def contrasts(self) -> list[np.ndarray]:
        """The contrast matrices, levels x columns, of the factors that are kept as codes."""
        return [np.asarray(coding) for _, coding in self.factors[CODES]]


class Cost(NamedTuple):
    """Upper bounds on the bands, the raw columns, and the numbers kept for each row."""

    bands: int
    raw_columns: int
    cells: int


@dataclass(frozen=True)
class Layout:
    """``groups`` is keyed by the factors kept as codes, and whether any varies by occasion."""

    groups: Mapping[tuple[tuple[int, ...], bool], list[_Split]]
    n_occasions: int
    width: int

    @classmethod
    def of(cls, side: RightSide, kinds: Sequence[int], n_occasions: int) -> Layout:
        """``kinds`` says whether each factor varies by TRIAL, OCCASION or UNIT."""
        groups: dict[tuple[tuple[int, ...], bool], list[_Split]] = {}
        start = 0
        for product in side.products:
            split = _split(product, kinds, start)
            start += split.columns.size
            if split.columns.size:
                key = tuple(i for i, _ in split.factors[CODES]), bool(split.factors[OCCASION])
                groups.setdefault(key, []).append(split)
        return cls(groups, n_occasions, start)

    @cached_property
    def cost(self) -> Cost:
        costs = [Cost(0, 0, 0)]
        for (coded, by_occasion), splits in self.groups.items():
            trial, times, unit = (1 + _width(splits, kind) for kind in (TRIAL, OCCASION, UNIT))
            times = self.n_occasions if self._by_indicators(splits) else times
            levels = math.prod(map(len, splits[0].contrasts))
            bands = trial * (unit if coded or by_occasion else 1) * (times if coded else 1)
            # A scale that varies by occasion, and by unit too, takes a number for each trial.
            plain = (unit + times - 1 if coded else unit if by_occasion else 1) if bands > 1 else 1
            cells = unit + bool(coded) + (bands - plain) * self.n_occasions
            costs.append(Cost(bands, trial * times * unit * levels, cells))
        return Cost(*map(sum, zip(*costs, strict=True)))

    def fill(self, values: Sequence[np.ndarray], n_rows: int) -> Compact:
        """A factor's ``values`` are codes, or columns of numbers, along the axis of its kind.

        The axis of the trials runs through the rows for each occasion in turn.
        """
        bands = [b for splits in self.groups.values() for b in self._bands(splits, values, n_rows)]
        return Compact(tuple(_without_constant(bands)), (self.n_occasions, self.width, n_rows))

    def _by_indicators(self, splits: list[_Split]) -> bool:
        return 2 * _width(splits, OCCASION) >= self.n_occasions

    def _bands(self, splits: list[_Split], values: Sequence[np.ndarray], n_rows: int) -> list[Band]:
        n_occasions, coded, by_occasion = (
            self.n_occasions,
            *(splits[0].factors[k] for k in (CODES, OCCASION)),
        )
        trial, by_trial = _basis(splits, TRIAL, values, n_occasions * n_rows)
        unit, by_unit = _basis(splits, UNIT, values, n_rows)
        indicated = self._by_indicators(splits)
        if indicated:
            times, by_time = (
                np.eye(n_occasions),
                [_columns(s.factors[OCCASION], values).T for s in splits],
            )
        else:
            times, by_time = _basis(splits, OCCASION, values, n_occasions)
        levels = [len(contrast) for contrast in splits[0].contrasts]
        shape = len(trial), len(times), len(unit), math.prod(levels)
        coding = np.zeros((math.prod(shape), self.width))
        for split, *loadings in zip(splits, by_trial, by_time, by_unit, strict=True):
            loadings += split.contrasts
            coding[:, split.columns.ravel()] = reduce(_kron, loadings)
        coding = coding.reshape(*shape, self.width)

        # One kind gives each band its values, and every combination of the others a scale.
        scales: list[list[np.ndarray | None]] = [
            [None, *trial[1:].reshape(-1, n_occasions, n_rows)],
            [times[0, :, None] if indicated else None, *times[1:, :, None]],
            [None, *unit[1:, None]],
            [None],
        ]
        main: np.ndarray | Indicators
        if coded:
            codes = np.ravel_multi_index([values[i] for i, _ in coded], levels)
            kind, main = CODES, Indicators(shape[CODES], codes)
        elif by_occasion:
            kind, main = OCCASION, Indicators(n_occasions) if indicated else times
        else:
            kind, main = UNIT, unit
        scales[kind], coding = [None], np.moveaxis(coding, kind, -2)
        pairs = zip(itertools.product(*scales), coding.reshape(-1, *coding.shape[-2:]), strict=True)
        return [
            Band(main, kind == OCCASION, _product(factors), np.ascontiguousarray(band_coding))
            for factors, band_coding in pairs
            if band_coding.any() or all(scale is None for scale in factors)
        ]


def saves_work(layouts: Sequence[Layout]) -> bool:
    """Whether bands beat dense columns. Each pair of bands costs a pass over the trials."""
    bands, raw, cells = np.sum([layout.cost for layout in layouts], axis=0)
    width = sum(layout.width for layout in layouts)
    dense = sum(layout.width * layout.n_occasions for layout in layouts)
    fits = all(layout.width for layout in layouts) and raw <= 3 * width + 30
    return bool(fits and 4 * bands <= width and 2 * cells <= dense)


def _split(product: Product, kinds: Sequence[int], start: int) -> _Split:
    factors: tuple[list[_Coded], ...] = ([], [], [], [])
    axes: tuple[list[int], ...] = ([], [], [], [])
    for axis in np.argsort(product.factors):
        i, coding = product.factors[axis], product.codings[axis]
        many = not isinstance(coding, int) and coding.shape[1] >= max(
            _FEWEST_CODED, len(coding) - 1
        )
        kind = CODES if many and kinds[i] == UNIT else kinds[i]
        factors[kind].append((i, coding))
        axes[kind].append(axis)
    widths = product.widths
    columns = (start + np.arange(math.prod(widths))).reshape(widths, order="F")
    shape = [math.prod(widths[axis] for axis in of_kind) for of_kind in axes]
    return _Split(
        factors,
        np.reshape(np.transpose(columns, [axis for of_kind in axes for axis in of_kind]), shape),
    )


def _key(factors: list[_Coded]) -> _Key:
    return tuple((i, np.asarray(coding).tobytes()) for i, coding in factors)


def _width(splits: list[_Split], kind: int) -> int:
    """How many distinct columns of this kind the products have, the constant aside."""
    widths = {_key(s.factors[kind]): s.columns.shape[kind] for s in splits if s.factors[kind]}
    return sum(widths.values())


def _columns(factors: list[_Coded], values: Sequence[np.ndarray]) -> np.ndarray:
    """The products of the factors' columns, the last factor's varying fastest."""
    by_factor = (
        values[i] if isinstance(coding, int) else coding.T.take(values[i], axis=1)
        for i, coding in factors
    )
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), by_factor)


def _basis(
    splits: list[_Split], kind: int, values: Sequence[np.ndarray], length: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Well-conditioned rows, ones first, and each product's columns of a kind in terms of them."""
    distinct = {_key(s.factors[kind]): s.factors[kind] for s in splits if s.factors[kind]}
    if not distinct:
        return np.broadcast_to(1.0, (1, length)), [np.ones((1, 1))] * len(splits)
    rows, stop = np.empty((1 + _width(splits, kind), length)), 1
    slices: dict[_Key, slice] = {(): slice(1)}
    rows[0] = 1.0
    for key, factors in distinct.items():
        columns = _columns(factors, values)
        slices[key], stop = slice(stop, stop + len(columns)), stop + len(columns)
        rows[slices[key]] = columns
    rows, loadings = _conditioned(rows)
    return rows, [loadings[:, slices[_key(s.factors[kind])]] for s in splits]


def _conditioned(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centred and scaled rows, and ``loadings`` such that rows = ``loadings.T @ new``.

    Rows that are strongly correlated are made orthogonal too. The argument is overwritten.
    """
    rest, loadings = rows[1:], np.eye(len(rows))
    low, high = rest.min(axis=1), rest.max(axis=1)
    loadings[0, 1:] = centres = np.clip(rest @ np.full(rest.shape[1], 1 / rest.shape[1]), low, high)
    half_ranges = high / 2 - low / 2
    rest -= centres[:, None]
    rest /= np.where(half_ranges > 0, half_ranges, 1.0)[:, None]
    loadings[1:] *= half_ranges[:, None]
    if not half_ranges.all():
        varies = np.append(True, half_ranges > 0)
        rows, loadings = rows[varies], loadings[varies]
        rest = rows[1:]
    gram = rest @ rest.T
    norms = np.sqrt(np.diag(gram))
    if (np.linalg.eigvalsh(gram / np.outer(norms, norms)) > _CORRELATED).all():
        return rows, loadings
    new, singular_values, axes = np.linalg.svd(rest.T, full_matrices=False)
    kept = singular_values > 1e-14 * singular_values[0]
    mixed = (singular_values[kept, None] * axes[kept]) @ loadings[1:]
    return np.vstack([rows[0], new.T[kept]]), np.vstack([loadings[0], mixed])


def _without_constant(bands: list[Band]) -> list[Band]:
    """Move the constant into a band of indicators, which add up to 1, to avoid cancellation."""
    unscaled = [i for i, band in enumerate(bands) if band.scale is None]
    with_indicators = [i for i in unscaled if isinstance(bands[i].values, Indicators)]
    if not with_indicators:
        return bands
    widest = bands[max(with_indicators, key=lambda i: len(bands[i].values))]
    for i in unscaled:
        values, by_occasion, _, coding = bands[i]
        if not isinstance(values, Indicators):
            widest.coding[:] += coding[0]
            bands[i] = Band(values[1:], by_occasion, None, coding[1:])
    return [band for band in bands if len(band.coding)]


def _kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first * second if first.size == 1 or second.size == 1 else np.kron(first, second)


def _product(factors: Sequence[np.ndarray | None]) -> np.ndarray | None:
    present = [factor for factor in factors if factor is not None]
    return reduce(np.multiply, present) if present else None
