"""Find the maxima of a mixture's likelihood, adding one class at a time.

A start for K classes splits class k of the best fit with K - 1, whose coefficients are beta_k and
whose share is pi_k. For a difference d and a fraction a, the two parts have the same mean:

    beta_k - (1 - a) d,  with the share a pi_k;        beta_k + a d,  with the share (1 - a) pi_k

Newton's method runs from each start. Two limits are always tried as well: d = 0, which is the fit
with K - 1 classes; and a class whose logits fall by L while its share grows as exp(L), so that
about as many of it are seen. If that limit is the highest, the population has no bound.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crr._likelihoods.huggins import Huggins
from crr._likelihoods.mixture import Mixture
from crr._numerics.boundary import Boundary
from crr._numerics.likelihood import Likelihood, Weighted
from crr._numerics.matrices import Matrices
from crr._numerics.newton import maximize
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution, solve

# The first starts: the difference between the two parts' logits, and a.
_SPLITS = ((1.5, 0.5), (3.0, 0.8), (3.0, 0.2), (4.0, 0.98))
_ROWS_FOR_STARTS = 5_000
# L: so far down the logit scale that the likelihood is flat, and a search stays there.
_L = 32.0


@dataclass(frozen=True)
class LocalMaximum:
    """A maximum, and how many starts ended there."""

    solution: Solution
    starts: int = 0

    @property
    def loglike(self) -> float:
        return self.solution.maximum.loglike


@dataclass(frozen=True)
class Maxima:
    """The fit's maximum and the others.

    ``fewer`` holds the best log-likelihood with 1 class, with 2, and so on below the fit's.
    """

    chosen: LocalMaximum
    others: tuple[LocalMaximum, ...] = ()
    fewer: tuple[float, ...] = ()


@dataclass(frozen=True)
class Search:
    """``intercept_step`` is the change in a class's coefficients that raises its logits by 1."""

    intercept_step: np.ndarray
    n_occasions: int
    n_patterns: int
    n_starts: int
    maxiter: int
    rng: np.random.Generator

    def run(self, likelihood: Likelihood, start: np.ndarray | None = None) -> Maxima:
        """The best maximum, or the one reached from ``start``, with the others that were met."""
        family = _mixture(likelihood)
        subsample = _subsample(likelihood, self.n_patterns)
        if self.n_patterns <= _ROWS_FOR_STARTS:
            likelihood = subsample
        first = start if start is not None and family.count == 1 else np.zeros(len(family.axes))
        plain = solve(replace(likelihood, family=Huggins()), first, self.maxiter)
        maxima = Maxima(LocalMaximum(plain, self.n_starts))
        for count in range(2, family.count + 1):
            mixture = Mixture(family.axes, count)
            all_rows = replace(likelihood, family=mixture)
            on_subsample = (
                all_rows if subsample is likelihood else replace(subsample, family=mixture)
            )
            maxima = self._add_class(all_rows, on_subsample, maxima, plain.boundary)
        if family.count == 1:
            return maxima
        if start is not None:
            from_start = LocalMaximum(
                local_search(likelihood, start, self.maxiter, plain.boundary), 1
            )
            reached = _distinct([from_start, maxima.chosen, *maxima.others], likelihood.size)
            maxima = Maxima(reached[0], tuple(reached[1:]), maxima.fewer)
        ordered = in_order(likelihood, maxima.chosen.solution)
        return replace(maxima, chosen=replace(maxima.chosen, solution=ordered))

    def _add_class(
        self, all_rows: Likelihood, subsample: Likelihood, previous: Maxima, plain: Boundary | None
    ) -> Maxima:
        mixture = _mixture(all_rows)
        last = Mixture(mixture.axes, mixture.count - 1).unpack(previous.chosen.solution.params)

        def reach(likelihood: Likelihood, start: np.ndarray, starts: int = 0) -> LocalMaximum:
            return LocalMaximum(local_search(likelihood, start, self.maxiter, plain), starts)

        splits = itertools.islice(self._splits(mixture), self.n_starts)
        reached = [reach(subsample, _split(mixture, last, *split), starts=1) for split in splits]
        if subsample is not all_rows:
            # A search that ended in a flat region could not leave it, so one also starts afresh.
            reached = _distinct(reached, subsample.size)
            reached = [
                reach(all_rows, maximum.solution.params, maximum.starts) for maximum in reached
            ]
            reached.append(reach(all_rows, _split(mixture, last, *next(self._splits(mixture)))))
        # A class that adds nothing may be empty, never caught or a duplicate. Only a duplicate
        # leaves the estimate as it was, so it comes first and stands for them all.
        duplicate = reach(
            all_rows, _split(mixture, last, int(last[1].argmax()), 0 * self.intercept_step, 0.5)
        )
        reached = _distinct([duplicate, *reached], all_rows.size)
        best = max(reached, key=lambda maximum: maximum.loglike)
        if self.intercept_step.any():
            never_caught = reach(all_rows, self._never_caught(subsample, best.solution.params))
            # A finite maximum no higher than this limit is only a point on the way to it.
            least_useful = previous.chosen.loglike + tie_tolerance(all_rows.size)
            no_gain = [maximum for maximum in reached if maximum.loglike < least_useful]
            rest = [maximum for maximum in reached if maximum.loglike >= least_useful]
            reached = _distinct([*no_gain, never_caught, *rest], all_rows.size)
        best, *others = sorted(reached, key=lambda maximum: -maximum.loglike)
        return Maxima(best, tuple(others), (*previous.fewer, previous.chosen.loglike))

    def _splits(self, mixture: Mixture) -> Iterator[tuple[int, np.ndarray, float]]:
        """An endless sequence of k, d and a."""
        for (difference, a), k in itertools.product(_SPLITS, range(mixture.count - 1)):
            if self.intercept_step.any():
                yield k, difference * self.intercept_step, a
        width = mixture.axes.shape[1]
        while True:
            # In the orthonormal basis this moves each logit by about 2.
            change = self.rng.normal(0.0, 2 * np.sqrt(self.n_occasions / width), width)
            k = int(self.rng.integers(mixture.count - 1))
            yield k, mixture.axes @ change, self.rng.uniform(0.05, 0.95)

    def _never_caught(self, likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
        """Parameters in which the least catchable class has its logits lowered by L."""
        mixture = _mixture(likelihood)
        coefficients, log_shares = mixture.unpack(params)
        k = int(catchability(likelihood, params).argmin())
        coefficients[k] -= _L * self.intercept_step
        log_shares[k] += _L - 1
        return mixture.pack(coefficients, log_shares)


def local_search(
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
    mixture = _mixture(likelihood)

    def total(block: Matrices, weights: np.ndarray) -> np.ndarray:
        classes = mixture(block, params).classes
        return np.array([of_class.p.mean(axis=0) @ weights for of_class in classes])

    return likelihood.sum_blocks(total) / likelihood.size


def in_order(likelihood: Likelihood, solution: Solution) -> Solution:
    """The same solution with the classes renumbered, from the hardest to catch to the easiest."""
    mixture = _mixture(likelihood)
    order = np.argsort(catchability(likelihood, solution.params).round(10), kind="stable")
    # Renumbering is a rotation of the parameters.
    rotation = np.column_stack(
        [
            mixture.pack(
                (mixture.to_coefficients @ axis)[order], (mixture.to_log_shares @ axis)[order]
            )
            for axis in np.eye(len(solution.params))
        ]
    )
    maximum, boundary = solution.maximum, solution.boundary
    maximum = replace(
        maximum, params=rotation @ maximum.params, directions=rotation @ maximum.directions
    )
    return Solution(maximum, None if boundary is None else replace(boundary, flat=maximum.flat))


def tie_tolerance(size: float) -> float:
    """Log-likelihoods closer than this are equal."""
    return 1e-6 + 1e-9 * size


def _mixture(likelihood: Likelihood) -> Mixture:
    assert isinstance(likelihood.family, Mixture)
    return likelihood.family


def _split(
    mixture: Mixture, fewer: tuple[np.ndarray, np.ndarray], k: int, d: np.ndarray, a: float
) -> np.ndarray:
    """Parameters in which class ``k`` has become two, with the same mean coefficients."""
    beta, log_pi = fewer
    return mixture.pack(
        np.vstack([np.delete(beta, k, axis=0), beta[k] - (1 - a) * d, beta[k] + a * d]),
        np.append(np.delete(log_pi, k), log_pi[k] + np.log([a, 1 - a])),
    )


def _distinct(reached: list[LocalMaximum], size: float) -> list[LocalMaximum]:
    """The first maximum with each log-likelihood, with the starts of all that share it."""
    kept: list[LocalMaximum] = []
    for maximum in reached:
        for at, other in enumerate(kept):
            if abs(maximum.loglike - other.loglike) < tie_tolerance(size):
                better = maximum.solution.maximum.converged > other.solution.maximum.converged
                kept[at] = LocalMaximum(
                    (maximum if better else other).solution, maximum.starts + other.starts
                )
                break
        else:
            kept.append(maximum)
    return kept


def _subsample(likelihood: Likelihood, n_patterns: int) -> Likelihood:
    """The likelihood of few enough patterns, in memory, to try every start on."""
    if n_patterns <= _ROWS_FOR_STARTS:
        return replace(likelihood, data=Partitions(likelihood.data.collect(lambda piece: piece)))
    step = likelihood.size / _ROWS_FOR_STARTS

    def draw(piece: Weighted) -> Weighted:
        # A systematic sample of units, so that a pattern which stands for many is never lost.
        hits = np.diff(np.floor(np.cumsum(piece.weights) / step + 0.5), prepend=0.0)
        kept = np.flatnonzero(hits)
        return Weighted(piece.matrices.take(kept), hits[kept])

    pieces = [piece for piece in likelihood.data.collect(draw) if len(piece.weights)]
    size = float(sum(piece.weights.sum() for piece in pieces))
    return Likelihood(Partitions(pieces), size, likelihood.family) if pieces else likelihood
