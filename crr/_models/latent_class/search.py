"""Find the maxima of a mixture's likelihood, adding one class at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crr._likelihoods.huggins import Huggins
from crr._likelihoods.mixture import Mixture
from crr._numerics.boundary import Boundary
from crr._numerics.likelihood import Likelihood, Weighted
from crr._numerics.newton import maximize
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution, solve

# How the first starts split a class: the gap between the logits, and the lower part's share.
_SPLITS = ((1.5, 0.5), (3.0, 0.8), (3.0, 0.2), (4.0, 0.98))
_ROWS_FOR_STARTS = 5_000
# So far down the logit scale that the likelihood is flat, and a search stays there.
_VANISHED = 32.0


@dataclass(frozen=True)
class Peak:
    """A maximum, and how many starts ended there."""

    solution: Solution
    starts: int = 0

    @property
    def loglike(self) -> float:
        return self.solution.maximum.loglike


@dataclass(frozen=True)
class Found:
    """``fewer`` holds the best log-likelihood with 1 class, with 2, and so on below the fit's."""

    chosen: Peak
    others: tuple[Peak, ...] = ()
    fewer: tuple[float, ...] = ()


@dataclass(frozen=True)
class Search:
    """``level`` raises a class's logits by 1. ``rows`` is the length of the data's matrices."""

    level: np.ndarray
    n_occasions: int
    rows: int
    n_starts: int
    maxiter: int
    rng: np.random.Generator

    def run(self, likelihood: Likelihood, start: np.ndarray | None = None) -> Found:
        """The best maximum, or the one reached from ``start``, with the others that were met."""
        family: Any = likelihood.family
        pilot = _thinned(likelihood, self.rows)
        if self.rows <= _ROWS_FOR_STARTS:
            likelihood = pilot
        first = start if start is not None and family.count == 1 else np.zeros(len(family.axes))
        plain = solve(replace(likelihood, family=Huggins()), first, self.maxiter)
        found = Found(Peak(plain, self.n_starts))
        for count in range(2, family.count + 1):
            mixture = Mixture(family.axes, count)
            whole = replace(likelihood, family=mixture)
            part = whole if pilot is likelihood else replace(pilot, family=mixture)
            found = self._add_class(whole, part, found, plain.boundary)
        if family.count == 1:
            return found
        if start is not None:
            own = Peak(climb(likelihood, start, self.maxiter, plain.boundary), 1)
            peaks = _distinct([own, found.chosen, *found.others], likelihood.size)
            found = Found(peaks[0], tuple(peaks[1:]), found.fewer)
        ordered = in_order(likelihood, found.chosen.solution)
        return replace(found, chosen=replace(found.chosen, solution=ordered))

    def _add_class(
        self, whole: Likelihood, pilot: Likelihood, before: Found, plain: Boundary | None
    ) -> Found:
        mixture: Any = whole.family
        last = Mixture(mixture.axes, mixture.count - 1).unpack(before.chosen.solution.params)

        def reach(likelihood: Likelihood, start: np.ndarray, starts: int = 0) -> Peak:
            return Peak(climb(likelihood, start, self.maxiter, plain), starts)

        splits = itertools.islice(self._splits(mixture), self.n_starts)
        peaks = [reach(pilot, _split(mixture, last, *each), 1) for each in splits]
        if pilot is not whole:
            # A search that ended on a plateau could not leave it, whatever all the rows say.
            peaks = _distinct(peaks, pilot.size)
            peaks = [reach(whole, each.solution.params, each.starts) for each in peaks]
            peaks.append(reach(whole, _split(mixture, last, *next(self._splits(mixture)))))
        # A class that adds nothing may be empty, invisible or a twin. Only the twin leaves the
        # estimate as it was, so it comes first and stands for them all.
        twin = reach(whole, _split(mixture, last, int(last[1].argmax()), 0 * self.level, 0.5))
        peaks = _distinct([twin, *peaks], whole.size)
        best = max(peaks, key=lambda each: each.loglike)
        if self.level.any():
            vanished = reach(whole, self._vanished(pilot, best.solution.params))
            # A finite peak no higher than this limit is only a point on the way to it.
            useful = before.chosen.loglike + tie(whole.size)
            idle = [each for each in peaks if each.loglike < useful]
            rest = [each for each in peaks if each.loglike >= useful]
            peaks = _distinct([*idle, vanished, *rest], whole.size)
        best, *others = sorted(peaks, key=lambda each: -each.loglike)
        return Found(best, tuple(others), (*before.fewer, before.chosen.loglike))

    def _splits(self, mixture: Mixture) -> Iterator[tuple[int, np.ndarray, float]]:
        """Without end: a class to split, the gap between its parts, and the lower one's share."""
        for (gap, share), k in itertools.product(_SPLITS, range(mixture.count - 1)):
            if self.level.any():
                yield k, gap * self.level, share
        width = mixture.axes.shape[1]
        while True:
            # In the orthonormal basis this moves each logit by about 2.
            change = self.rng.normal(0.0, 2 * np.sqrt(self.n_occasions / width), width)
            k = int(self.rng.integers(mixture.count - 1))
            yield k, mixture.axes @ change, self.rng.uniform(0.05, 0.95)

    def _vanished(self, likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
        """The least catchable class made vast and all but invisible, with as many of it seen."""
        mixture: Any = likelihood.family
        coefficients, log_shares = mixture.unpack(params)
        k = int(catchability(likelihood, params).argmin())
        coefficients[k] -= _VANISHED * self.level
        log_shares[k] += _VANISHED - 1
        return mixture.pack(coefficients, log_shares)


def climb(
    likelihood: Likelihood, start: np.ndarray, maxiter: int, plain: Boundary | None = None
) -> Solution:
    """One search. Units that the ``plain`` model leaves unbounded stay so with classes."""
    maximum = maximize(likelihood.derivatives, start, likelihood.size, maxiter)
    if not maximum.flat.size:
        return Solution(maximum, None)
    recession_directions = np.zeros(
        (len(start), 0 if plain is None else plain.recession_directions.shape[1])
    )
    if plain is not None:
        recession_directions[: len(plain.recession_directions)] = plain.recession_directions
    return Solution(maximum, Boundary(maximum.flat, recession_directions))


def catchability(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Each class's chance of a first capture, averaged over occasions and the units seen."""

    def total(terms: Any, weights: np.ndarray) -> np.ndarray:
        return np.array([each.p.mean(axis=0) @ weights for each in terms.classes])

    return likelihood.sum(params, total) / likelihood.size


def in_order(likelihood: Likelihood, solution: Solution) -> Solution:
    """The same solution with the classes renumbered, from the hardest to catch to the easiest."""
    mixture: Any = likelihood.family
    order = np.argsort(catchability(likelihood, solution.params).round(10), kind="stable")
    # Renumbering is a rotation of the parameters.
    turn = np.column_stack(
        [
            mixture.pack(
                (mixture.to_coefficients @ axis)[order], (mixture.to_log_shares @ axis)[order]
            )
            for axis in np.eye(len(solution.params))
        ]
    )
    maximum, boundary = solution.maximum, solution.boundary
    maximum = replace(maximum, params=turn @ maximum.params, directions=turn @ maximum.directions)
    return Solution(maximum, None if boundary is None else replace(boundary, flat=maximum.flat))


def tie(size: float) -> float:
    """Log-likelihoods closer than this are equal."""
    return 1e-6 + 1e-9 * size


def _split(
    mixture: Mixture,
    fewer: tuple[np.ndarray, np.ndarray],
    k: int,
    gap: np.ndarray,
    share: float,
) -> np.ndarray:
    """Parameters in which class ``k`` has become two, with the same mean coefficients."""
    coefficients, log_shares = fewer
    parts = [coefficients[k] - (1 - share) * gap, coefficients[k] + share * gap]
    return mixture.pack(
        np.vstack([np.delete(coefficients, k, axis=0), *parts]),
        np.append(np.delete(log_shares, k), log_shares[k] + np.log([share, 1 - share])),
    )


def _distinct(peaks: list[Peak], size: float) -> list[Peak]:
    """The first peak of each height, with the starts of all that share it."""
    kept: list[Peak] = []
    for peak in peaks:
        for at, other in enumerate(kept):
            if abs(peak.loglike - other.loglike) < tie(size):
                better = peak.solution.maximum.converged > other.solution.maximum.converged
                kept[at] = Peak((peak if better else other).solution, peak.starts + other.starts)
                break
        else:
            kept.append(peak)
    return kept


def _thinned(likelihood: Likelihood, rows: int) -> Likelihood:
    """The likelihood of few enough rows, in memory, to try every start on."""
    if rows <= _ROWS_FOR_STARTS:
        return replace(likelihood, data=Partitions(likelihood.data.collect(lambda piece: piece)))
    step = likelihood.size / _ROWS_FOR_STARTS

    def thin(piece: Weighted) -> Weighted:
        # A systematic sample of units, so that a row which stands for many is never lost.
        hits = np.diff(np.floor(np.cumsum(piece.weights) / step + 0.5), prepend=0.0)
        kept = np.flatnonzero(hits)
        return Weighted(piece.matrices.take(kept), hits[kept])

    pieces = [piece for piece in likelihood.data.collect(thin) if len(piece.weights)]
    size = float(sum(piece.weights.sum() for piece in pieces))
    return Likelihood(Partitions(pieces), size, likelihood.family) if pieces else likelihood
