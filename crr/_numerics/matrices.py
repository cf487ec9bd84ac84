"""Capture histories and covariates, laid out for sums over blocks of units.

Units run along the last axis, so that every operation works on long contiguous runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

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
    first: Any
    again: Any = None

    def weighted(
        self, first: np.ndarray, again: np.ndarray | None
    ) -> Iterator[tuple[Any, np.ndarray]]:
        """Pair each array of covariates with its share of the occasions x patterns weights."""
        pairs = [(self.first, first[self.occasions])]
        if again is not None and self.again is None:
            pairs = [(self.first, first[self.occasions] + again[self.occasions])]
        elif again is not None and self.again is not None:
            pairs.append((self.again, again[self.occasions]))
        for x, weights in pairs:
            yield x, weights if len(weights) == len(x) else weights.sum(axis=0, keepdims=True)

    def compact_sums(self, first: np.ndarray, again: np.ndarray | None) -> Compact:
        """Of compact covariates, the weighted sums over the occasions."""
        sums = [x.per_pattern(weights) for x, weights in self.weighted(first, again)]
        return Compact(tuple(band for each in sums for band in each.bands), sums[0].shape)


@dataclass(frozen=True)
class Matrices:
    """``y`` is boolean, occasions x patterns.

    So is ``exposed``, which says when a unit was sampled by design, whatever happened to it.
    ``lost`` marks the patterns that left at their last capture. ``offset`` is occasions x patterns,
    and is added to the logits. A family gets these three only if its ``supports`` names them.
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
        """``exposed``, also where every unit always was."""
        return np.broadcast_to(True, self.y.shape) if self.exposed is None else self.exposed

    def at_risk(self) -> np.ndarray:
        """The trials that took place: the unit was exposed, and had not been lost."""
        gone = self.gone()
        return self.sampled() if gone is None else self.sampled() & ~gone

    def take(self, units: slice | np.ndarray) -> Matrices:
        def select(x: Any) -> Any:
            return x.select(units) if isinstance(x, Compact) else bands.select(x, units)

        optional = (x if x is None else select(x) for x in (self.exposed, self.lost, self.offset))
        return Matrices(select(self.y), self._with(lambda x, _: select(x)), *optional)

    def block_slices(self, sums_only: bool = False, fewest: int = 0, depth: int = 1) -> list[slice]:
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

    def in_basis(self, basis: np.ndarray, overwrite: bool = False) -> Matrices:
        """The covariates of coefficients ``b`` such that ``basis @ b`` are the present ones.

        Parts that share an array must have equal blocks in ``basis``.
        """
        if self.is_compact:
            coded = self.coded(basis)
            try:
                return replace(self, parts=coded._with(lambda x, _: x.steadied()))
            except Unsteady:
                return coded.dense()
        slices = self.block_slices()

        def change(x: Any, part: Part) -> Any:
            changed = x if overwrite else np.empty_like(x)
            for at in slices:
                changed[..., at] = basis[part.params, part.params].T @ x[..., at]
            return changed

        return replace(self, parts=self._with(change))

    def coded(self, basis: np.ndarray) -> Matrices:
        """``in_basis``, whatever digits the sums of compact covariates may lose."""
        if not self.is_compact:
            return self.in_basis(basis)
        return replace(self, parts=self._with(lambda x, p: x.coded(basis[p.params, p.params])))

    def dense(self) -> Matrices:
        if not self.is_compact:
            return self
        shapes = {id(x): x.shape for p in self.parts for x in (p.first, p.again) if x is not None}
        with room_for(sum(map(math.prod, shapes.values()))):
            return replace(self, parts=self._with(lambda x, _: np.asarray(x)))

    def logits(self, params: np.ndarray, again: bool = False) -> np.ndarray:
        """Of a first capture or, with ``again``, a recapture: occasions x patterns.

        They include the offset, and are ``IMPOSSIBLE`` where the unit was not exposed.
        """
        logits = self.along(params, again)
        if self.offset is not None:
            logits += self.offset
        return logits if self.exposed is None else np.where(self.exposed, logits, IMPOSSIBLE)

    def recapture_logits(self, params: np.ndarray) -> np.ndarray:
        """Those of a recapture in these very histories, so ``IMPOSSIBLE`` after a loss."""
        logits, gone = self.logits(params, again=True), self.gone()
        return logits if gone is None else np.where(gone, IMPOSSIBLE, logits)

    def along(self, direction: np.ndarray, again: bool = False) -> np.ndarray:
        """How far the logits move for a step in the coefficients: occasions x patterns."""
        moves = np.empty(self.y.shape)
        for part in self.parts:
            x = part.again if again and part.again is not None else part.first
            if isinstance(x, Compact):
                x.along(direction[part.params], out=moves[part.occasions])
            else:
                moves[part.occasions] = direction[part.params] @ x
        return moves

    def per_pattern(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray:
        """Weighted sums of x over the occasions: coefficients x patterns."""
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

    def vectors(self, first: np.ndarray, again: np.ndarray | None = None) -> Any:
        """``per_pattern``, left compact if it can be. It serves ``@``, ``outer`` and ``form``."""
        if not self.is_compact:
            return self.per_pattern(first, again)
        return Vectors([part.compact_sums(first, again) for part in self.parts])

    def outer(self, weights: np.ndarray) -> np.ndarray:
        """The sum over the patterns of the outer products of ``per_pattern(weights)``."""
        return outer(self.vectors(weights))

    def leverages(self, inner: np.ndarray, again: bool = False) -> np.ndarray:
        """x' inner x, of a first capture or a recapture: occasions x patterns."""
        found = np.empty(self.y.shape)
        for part in self.parts:
            x = part.again if again and part.again is not None else part.first
            own = inner[part.params, part.params]
            found[part.occasions] = (
                x.form(own, x) if self.is_compact else np.einsum("tkm,tkm->tm", x, own @ x)
            )
        return found

    def along_vectors(self, inner: np.ndarray, vectors: Any) -> np.ndarray:
        """``along`` when each pattern has its own direction, its column of ``inner @ vectors``."""
        moves = np.empty(self.y.shape)
        for part in self.parts:
            x, rows = part.first, inner[part.params]
            if self.is_compact:
                moves[part.occasions] = sum(x.form(rows[:, at], z) for at, z in vectors.placed())
            else:
                moves[part.occasions] = np.einsum("tkm,km->tm", x, rows @ vectors)
        return moves

    def total(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray:
        """The weighted sum of x over occasions and units."""
        total = np.zeros(self.n_params)
        for part in self.parts:
            for x, weights in part.weighted(first, again):
                if isinstance(x, Compact):
                    total[part.params] += x.total(weights)
                else:
                    total[part.params] += (x @ weights[:, :, None]).sum(axis=(0, 2))
        return total

    def gram(self, first: np.ndarray, again: np.ndarray | None = None) -> np.ndarray:
        """The weighted sum of x x' over occasions and units."""
        gram = np.zeros((self.n_params, self.n_params))
        for part in self.parts:
            for x, weights in part.weighted(first, again):
                at = part.params, part.params
                if isinstance(x, Compact):
                    gram[at] += x.gram(weights)
                else:
                    gram[at] += ((x * weights[:, None]) @ x.swapaxes(1, 2)).sum(0)
        return gram

    def _with(self, change: Callable[[Any, Part], Any]) -> tuple[Part, ...]:
        """The parts with every array changed; a shared array is changed once and stays shared."""
        changed: dict[int, np.ndarray] = {}
        for part in self.parts:
            for x in (part.first, part.again):
                if x is not None and id(x) not in changed:
                    changed[id(x)] = change(x, part)
        return tuple(
            Part(part.occasions, part.params, changed[id(part.first)], changed.get(id(part.again)))
            for part in self.parts
        )


def caught_before(y: np.ndarray) -> np.ndarray:
    before = np.zeros_like(y)
    for t in range(1, len(y)):
        before[t] = before[t - 1] | y[t - 1]
    return before


def after_loss(y: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The occasions that follow a lost unit's last capture, in the shape of ``y``."""
    return lost & ~y & ~caught_before(y[::-1])[::-1]
