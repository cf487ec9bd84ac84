"""Capture histories and covariates, laid out for sums over blocks of patterns.

Patterns run along the last axis, so that every operation works on long contiguous runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from crr._numerics import bands
from crr._numerics.compact import Compact, Unsteady, Vectors, outer
from crr._numerics.memory import room_for

# Numbers per block: small enough to stay in cache, large enough to hide numpy's overhead.
_BLOCK_CELLS = 480_000
# Trials per block of compact covariates, and patterns enough to hide a loop over the occasions.
_SUMS_ONLY_TRIALS, _SUMS_ONLY_PATTERNS = 30_000, 1_000
_MOST_TRIALS = 2_000_000
# The logit of a capture that cannot happen. Unlike minus infinity, it gives 0 when multiplied by 0.
IMPOSSIBLE = -1e200

# Covariates, as occasions x coefficients x patterns.
CovariateArray = np.ndarray | Compact


@dataclass(frozen=True)
class Part:
    """The covariates of the occasions that share one set of coefficients.

    ``first`` is for a unit not caught before, and ``again`` for one that was, or None when
    that makes no difference. Both are occasions x coefficients x patterns, with a first axis of
    length 1 when the occasions do not differ. Parts may hold the very same array. In a wide model
    every part holds ``Compact`` covariates in place of arrays.
    """

    occasions: slice
    params: slice
    first: CovariateArray
    again: CovariateArray | None = None

    def weighted(
        self, first: np.ndarray, again: np.ndarray | None
    ) -> Iterator[tuple[CovariateArray, np.ndarray]]:
        """Pair each array of covariates with its share of the occasions x patterns weights."""
        pairs = [(self.first, first[self.occasions])]
        if again is not None and self.again is None:
            pairs = [(self.first, first[self.occasions] + again[self.occasions])]
        elif again is not None and self.again is not None:
            pairs.append((self.again, again[self.occasions]))
        for x, weights in pairs:
            yield x, weights if len(weights) == len(x) else weights.sum(axis=0, keepdims=True)

    def compact_sums(self, first: np.ndarray, again: np.ndarray | None) -> Compact:
        """The weighted sums of compact covariates over the occasions."""
        sums = [_compact(x).per_pattern(weights) for x, weights in self.weighted(first, again)]
        return Compact(tuple(band for x in sums for band in x.bands), sums[0].shape)


@dataclass(frozen=True)
class Matrices:
    """The captures ``y``, which are boolean and occasions x patterns, and their covariates.

    Of the same type and shape is ``exposed``, which says when a unit was sampled by design.
    ``lost`` marks the patterns that left at their last capture. ``offset`` is occasions x patterns,
    and is added to the logits. A family gets these three only if its ``supports`` names them.

    Below, x_t holds the covariates of a unit not caught before occasion t, and x*_t those of one
    that was. The arguments ``first`` and ``again`` are their weights, as occasions x patterns.
    """

    y: np.ndarray
    parts: tuple[Part, ...]
    exposed: np.ndarray | None = None
    lost: np.ndarray | None = None
    offset: np.ndarray | None = None

    def __len__(self) -> int:
        return self.y.shape[1]

    @property
    def n_params(self) -> int:
        return self.parts[-1].params.stop

    @property
    def has_behaviour(self) -> bool:
        return any(part.again is not None for part in self.parts)

    @property
    def depends_on_history(self) -> bool:
        """Whether a capture changes the later chances. A loss does too: they fall to 0."""
        return self.has_behaviour or self.lost is not None

    @property
    def is_compact(self) -> bool:
        return any(isinstance(part.first, Compact) for part in self.parts[:1])

    @property
    def gram_patterns(self) -> int:
        """The fewest patterns in a block that are worth a cross-product's change of basis."""
        return min(4 * self.n_params**2, _MOST_TRIALS) // len(self.y)

    def caught_before(self) -> np.ndarray:
        return caught_before(self.y)

    def gone(self) -> np.ndarray | None:
        """The occasions after a loss: occasions x patterns, or None without ``lost``."""
        return None if self.lost is None else after_loss(self.y, self.lost)

    def sampled(self) -> np.ndarray:
        """``exposed``, or True everywhere if that is None."""
        return np.broadcast_to(True, self.y.shape) if self.exposed is None else self.exposed

    def at_risk(self) -> np.ndarray:
        """The trials that took place: the unit was exposed, and had not been lost."""
        gone = self.gone()
        return self.sampled() if gone is None else self.sampled() & ~gone

    def take(self, patterns: slice | np.ndarray) -> Matrices:
        def select(x: CovariateArray, _: Part) -> CovariateArray:
            return x.select(patterns) if isinstance(x, Compact) else bands.select(x, patterns)

        exposed, lost, offset = (
            None if x is None else bands.select(x, patterns)
            for x in (self.exposed, self.lost, self.offset)
        )
        return Matrices(bands.select(self.y, patterns), self._with(select), exposed, lost, offset)

    def block_slices(
        self, *, sums_only: bool = False, fewest: int = 0, depth: int = 1
    ) -> list[slice]:
        """``sums_only`` work forms no coefficients x patterns array, so its blocks can be longer.

        Such blocks of compact covariates have at least ``fewest`` patterns, unless the work holds
        a ``depth`` of many numbers for each trial.
        """
        cells = sum(part.first.shape[0] * part.first.shape[1] for part in self.parts)
        size = max(256, _BLOCK_CELLS // (cells + len(self.y)))
        if sums_only and self.is_compact:
            trials = max(_SUMS_ONLY_TRIALS, self.n_params**2 // 16)
            size = max(_SUMS_ONLY_PATTERNS, trials // len(self.y), fewest)
            size = min(size, _MOST_TRIALS // (depth * len(self.y)) + 1)
        return [slice(start, start + size) for start in range(0, max(len(self), 1), size)]

    def in_basis(self, basis: np.ndarray, *, overwrite: bool = False) -> Matrices:
        """The covariates of coefficients ``b`` such that ``basis @ b`` are the present ones.

        Parts that share an array must have equal blocks in ``basis``.
        """
        if self.is_compact:
            coded = self.coded(basis)
            try:
                return replace(self, parts=coded._with(lambda x, _: _compact(x).steadied()))
            except Unsteady:
                return coded.dense()
        slices = self.block_slices()

        def change(x: CovariateArray, part: Part) -> np.ndarray:
            assert isinstance(x, np.ndarray)
            changed = x if overwrite else np.empty_like(x)
            for at in slices:
                changed[..., at] = basis[part.params, part.params].T @ x[..., at]
            return changed

        return replace(self, parts=self._with(change))

    def coded(self, basis: np.ndarray) -> Matrices:
        """``in_basis``, with no guard against rounding in the sums of compact covariates."""
        if not self.is_compact:
            return self.in_basis(basis)
        parts = self._with(lambda x, part: _compact(x).coded(basis[part.params, part.params]))
        return replace(self, parts=parts)

    def dense(self) -> Matrices:
        if not self.is_compact:
            return self
        shapes = {id(x): x.shape for p in self.parts for x in (p.first, p.again) if x is not None}
        with room_for(sum(map(math.prod, shapes.values()))):
            return replace(self, parts=self._with(lambda x, _: np.asarray(x)))

    def logits(self, params: np.ndarray, *, again: bool = False) -> np.ndarray:
        """x_t' beta + offset, or with ``again`` x*_t' beta + offset: occasions x patterns.

        They are ``IMPOSSIBLE`` where the unit was not exposed.
        """
        logits = self.along(params, again=again)
        if self.offset is not None:
            logits += self.offset
        return logits if self.exposed is None else np.where(self.exposed, logits, IMPOSSIBLE)

    def recapture_logits(self, params: np.ndarray) -> np.ndarray:
        """The ``logits`` of a recapture in the observed histories: ``IMPOSSIBLE`` after a loss."""
        logits, gone = self.logits(params, again=True), self.gone()
        return logits if gone is None else np.where(gone, IMPOSSIBLE, logits)

    def along(self, direction: np.ndarray, *, again: bool = False) -> np.ndarray:
        """x_t' d, or x*_t' d: the change in the logits for a step d, as occasions x patterns."""
        moves = np.empty(self.y.shape)
        for part in self.parts:
            x = part.again if again and part.again is not None else part.first
            if isinstance(x, Compact):
                x.along(direction[part.params], out=moves[part.occasions])
            else:
                moves[part.occasions] = direction[part.params] @ x
        return moves

    def per_pattern(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray:
        """sum_t (first_t x_t + again_t x*_t), as coefficients x patterns."""
        if self.is_compact:
            return np.asarray(self.vectors(first, again))
        sums = np.empty((self.n_params, len(self)))
        for part in self.parts:
            (x, weights), *others = part.weighted(first, again)
            if len(x) == 1:
                np.multiply(x[0], weights, out=sums[part.params])
            else:
                np.einsum("tkm,tm->km", x, weights, out=sums[part.params])
            for x, weights in others:
                sums[part.params] += np.einsum("tkm,tm->km", x, weights)
        return sums

    def vectors(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray | Vectors:
        """``per_pattern``, left compact if it can be. It serves ``@``, ``outer`` and ``form``."""
        if not self.is_compact:
            return self.per_pattern(first, again)
        return Vectors([part.compact_sums(first, again) for part in self.parts])

    def outer(self, weights: np.ndarray) -> np.ndarray:
        """The sum over the patterns of the outer products of ``per_pattern(weights)``."""
        return outer(self.vectors(weights))

    def leverages(self, inner: np.ndarray, *, again: bool = False) -> np.ndarray:
        """x_t' inner x_t, or with ``again`` the same of x*_t: occasions x patterns."""
        leverages = np.empty(self.y.shape)
        for part in self.parts:
            x = part.again if again and part.again is not None else part.first
            square = inner[part.params, part.params]
            if isinstance(x, Compact):
                leverages[part.occasions] = x.form(square, x)
            else:
                leverages[part.occasions] = np.einsum("tkm,tkm->tm", x, square @ x)
        return leverages

    def along_vectors(self, inner: np.ndarray, vectors: np.ndarray | Vectors) -> np.ndarray:
        """x_t' inner v, where v is the pattern's column of ``vectors``: occasions x patterns."""
        moves = np.empty(self.y.shape)
        for part in self.parts:
            x, rows = part.first, inner[part.params]
            if isinstance(x, Compact):
                assert isinstance(vectors, Vectors)
                moves[part.occasions] = sum(x.form(rows[:, at], z) for at, z in vectors.placed())
            else:
                moves[part.occasions] = np.einsum("tkm,km->tm", x, rows @ vectors)
        return moves

    def total(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray:
        """The sum of first_t x_t + again_t x*_t over occasions and patterns."""
        total = np.zeros(self.n_params)
        for part in self.parts:
            for x, weights in part.weighted(first, again):
                if isinstance(x, Compact):
                    total[part.params] += x.total(weights)
                else:
                    total[part.params] += (x @ weights[:, :, None]).sum(axis=(0, 2))
        return total

    def gram(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray:
        """The sum of first_t x_t x_t' + again_t x*_t x*_t' over occasions and patterns."""
        gram = np.zeros((self.n_params, self.n_params))
        for part in self.parts:
            for x, weights in part.weighted(first, again):
                at = part.params, part.params
                if isinstance(x, Compact):
                    gram[at] += x.gram(weights)
                else:
                    gram[at] += ((x * weights[:, None]) @ x.swapaxes(1, 2)).sum(0)
        return gram

    def _with(self, change: Callable[[CovariateArray, Part], CovariateArray]) -> tuple[Part, ...]:
        """The parts with every array changed; a shared array is changed once and stays shared."""
        changed: dict[int, CovariateArray] = {}
        for part in self.parts:
            for x in (part.first, part.again):
                if x is not None and id(x) not in changed:
                    changed[id(x)] = change(x, part)
        return tuple(
            Part(part.occasions, part.params, changed[id(part.first)], changed.get(id(part.again)))
            for part in self.parts
        )


def _compact(x: CovariateArray) -> Compact:
    assert isinstance(x, Compact)
    return x


def caught_before(y: np.ndarray) -> np.ndarray:
    before = np.zeros_like(y)
    for t in range(1, len(y)):
        before[t] = before[t - 1] | y[t - 1]
    return before


def after_loss(y: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The occasions that follow a lost unit's last capture, in the shape of ``y``."""
    return lost & ~y & ~caught_before(y[::-1])[::-1]
