"""Dependent lists: a multinomial logit over the histories that can be seen.

A history h has the log-odds eta_h = o_h + d_h'theta against being on no list, where d_h holds
each feature of h (on list t; on all of lists S; a function of the count) times its covariates.
Without covariates this is the Poisson log-linear model of Fienberg (1972).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg, special

from crr._likelihoods.huggins import Huggins
from crr._numerics.boundary import distinct_directions, escapes
from crr._numerics.likelihood import (
    NO_CHANGE,
    Contributions,
    Family,
    Likelihood,
    Parameters,
    Weighted,
)
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum

Heterogeneity = Literal["darroch", "poisson", "gamma"]
Term = tuple[int, ...]
MOST_LISTS = 12
_OF_COUNT = {
    "darroch": lambda k: k**2 / 2,
    "poisson": lambda k: 2.0**k - 1,
    "gamma": lambda k: -np.log1p(k / 3.5),
}
# Histories x patterns worked on at once, and the most that a block keeps for its information.
_CHUNK_CELLS, _KEPT_CELLS = 120_000, 4_000_000
# Below this log-odds phi is 0 to working precision, yet 1/phi squared is finite.
_EXTREME = 100.0


@dataclass(frozen=True)
class LogLinear(Family):
    """A term is the positions of the lists that interact.

    The ``varying`` terms have covariates, in the last parts of the matrices. Each ``constant``
    one, and then the heterogeneity, adds a parameter after the formulas' coefficients.
    """

    lists: tuple[str, ...]
    varying: tuple[Term, ...] = ()
    constant: tuple[Term, ...] = ()
    heterogeneity: str | None = None
    odds_ratio: float = 1.0

    title = "Log-linear capture-recapture"

    @property
    def label(self) -> str:
        words = [self.name(term) for term in self.constant]
        words += [f"{self.heterogeneity} heterogeneity"] * bool(self.heterogeneity)
        words = words or ["no interactions"] * (not self.varying)
        return " + ".join(words + [f"odds ratio {self.odds_ratio:g}"] * (self.odds_ratio != 1))

    def name(self, term: Term) -> str:
        return ":".join(self.lists[at] for at in term)

    @property
    def own_names(self) -> list[str]:
        return [*map(self.name, self.constant), *["heterogeneity"] * bool(self.heterogeneity)]

    @cached_property
    def histories(self) -> np.ndarray:
        """Lists x seen histories. History h is the binary digits of h + 1."""
        count = len(self.lists)
        return (np.arange(1, 2**count) >> np.arange(count)[:, None]) & 1 == 1

    @cached_property
    def features(self) -> np.ndarray:
        """The lists, the varying terms, then those with one parameter: features x histories."""
        on = self.histories
        rows = [*on, *(on[list(term)].all(axis=0) for term in self.varying + self.constant)]
        if self.heterogeneity:
            rows.append(_OF_COUNT[self.heterogeneity](on.sum(axis=0)) / self._scale)
        return np.array(rows, dtype=float)

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.log(self.odds_ratio) * self.histories.all(axis=0)

    @property
    def _scale(self) -> float:
        assert self.heterogeneity is not None
        return float(abs(_OF_COUNT[self.heterogeneity](len(self.lists))))

    def __call__(self, block: Matrices, params: np.ndarray) -> LogLinearContributions:
        return LogLinearContributions(self, block.dense(), params)

    def parameters(self, coefficients: Parameters) -> Parameters:
        own, first = self.own_names, len(coefficients.names)
        scales = [1.0] * len(self.constant) + ([1 / self._scale] if self.heterogeneity else [])
        return Parameters(
            [*coefficients.names, *own],
            {**coefficients.terms, **{name: [first + at] for at, name in enumerate(own)}},
            linalg.block_diag(coefficients.basis, np.diag(scales)),
        )

    def start(self, n_coefficients: int) -> np.ndarray:
        return np.zeros(n_coefficients + len(self.own_names))

    def history_of(self, block: Matrices) -> np.ndarray:
        return 2 ** np.arange(len(self.lists)) @ block.y - 1

    def covariates(self, block: Matrices) -> list[tuple[slice, np.ndarray]]:
        """For each list and varying term, its coefficients and its coefficients x patterns."""
        found = []
        for part in block.parts:
            count = max(part.occasions.stop - part.occasions.start, 1)
            found += [(part.params, part.first[t % len(part.first)]) for t in range(count)]
        return found

    def along(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        """How far each eta moves for a step in the parameters: histories x patterns."""
        moves = np.array([direction[at] @ x for at, x in self.covariates(block)])
        moves = self.features[: len(moves)].T @ moves
        own = direction[block.n_params :]
        moves += (own @ self.features[len(self.features) - len(own) :])[:, None]
        return moves

    def spread(self, block: Matrices, values: np.ndarray) -> np.ndarray:
        """From features x patterns to parameters x patterns, through the covariates."""
        covariates = self.covariates(block)
        spread = np.zeros((block.n_params + len(values) - len(covariates), len(block)))
        for (at, x), value in zip(covariates, values, strict=False):
            spread[at] += x * value
        spread[block.n_params :] = values[len(covariates) :]
        return spread

    def chunks(self, block: Matrices) -> Iterator[tuple[slice, Matrices]]:
        """Pieces small enough to hold a number for each history and pattern."""
        size = max(_CHUNK_CELLS // len(self.offsets), 64)
        if len(block) <= size:
            yield slice(None), block
            return
        for start in range(0, len(block), size):
            yield slice(start, start + size), block.take(slice(start, start + size))

    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        """Of being on each list, whatever the other lists: a sum over the histories."""

        def of_chunk(chunk: Matrices) -> list[np.ndarray]:
            eta = self.along(chunk, params) + self.offsets[:, None]
            return [
                special.logsumexp(eta[on], axis=0)
                - np.logaddexp(0.0, special.logsumexp(eta[~on], axis=0))
                for on in self.histories
            ]

        return np.hstack([of_chunk(chunk) for _, chunk in self.chunks(matrices)])

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        limits, targets = self.cone(likelihood, maximum.flat)
        return maximum.flat @ escapes(limits, targets).T

    def vanishes(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        highest = [self.along(chunk, direction).max(axis=0) for _, chunk in self.chunks(block)]
        return np.concatenate(highest) < -NO_CHANGE

    def cone(self, likelihood: Likelihood, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows c and v in the flat space: no history objects to d if every c'd >= 0.

        Along such a d, the log of the number unseen like a unit moves at the rate -v'd.
        """

        def of_chunk(chunk: Matrices) -> tuple[np.ndarray, np.ndarray]:
            moves = np.stack([self.along(chunk, each) for each in flat.T], axis=-1)
            own = moves[self.history_of(chunk), np.arange(len(chunk))]
            limits = (own - moves).reshape(-1, flat.shape[1])
            return distinct_directions(limits), distinct_directions(own)

        def of_piece(piece: Weighted) -> list[tuple[np.ndarray, np.ndarray]]:
            used = piece.matrices.take(np.flatnonzero(piece.weights > 0))
            return [of_chunk(chunk) for _, chunk in self.chunks(used)]

        found = [pair for piece in likelihood.data.collect(of_piece) for pair in piece]
        limits, targets = (distinct_directions(np.vstack(s)) for s in zip(*found, strict=True))
        return limits, targets

    def involved(self, likelihood: Likelihood, directions: np.ndarray) -> list[str]:
        """The interactions, and the heterogeneity, that move along some of these columns."""
        slices = likelihood.data.collect(lambda each: [p.params for p in each.matrices.parts])[0]
        moves = np.abs(directions).max(axis=1, initial=0.0) > 100 * NO_CHANGE
        flags = [moves[at].any() for at in slices[len(slices) - len(self.varying) :]]
        names = [*map(self.name, self.varying), *self.own_names]
        return [n for n, f in zip(names, [*flags, *moves[slices[-1].stop :]], strict=True) if f]

    def null_family(self) -> Family:
        return Huggins()


class LogLinearContributions(Contributions):
    """One block at given parameters. ``log_odds`` is that of being seen at all."""

    def __init__(self, family: LogLinear, block: Matrices, params: np.ndarray) -> None:
        self.family, self.block, self._params = family, block, params
        self._history = family.history_of(block)
        self.log_odds, self._own = np.empty((2, len(block)))
        self._means = np.empty((len(family.features), len(block)))
        keep = len(block) * len(family.offsets) <= _KEPT_CELLS
        self._kept: list[tuple[slice, Matrices, np.ndarray]] = []
        for at, chunk, chances in self._compute():
            self._means[:, at] = family.features @ chances
            if keep:
                self._kept.append((at, chunk, chances))
        odds = np.exp(np.clip(self.log_odds, -_EXTREME, _EXTREME))
        self.one_minus_phi = 1 / (1 + odds)
        self.phi = odds * self.one_minus_phi

    def _compute(self) -> Iterator[tuple[slice, Matrices, np.ndarray]]:
        for at, chunk in self.family.chunks(self.block):
            eta = self.family.along(chunk, self._params)
            eta[-1] += self.family.offsets[-1]
            top = eta.max(axis=0)
            eta -= top
            own = eta[self._history[at], np.arange(len(chunk))]
            total = np.exp(eta, out=eta).sum(axis=0)
            eta /= total
            self._own[at], self.log_odds[at] = own - np.log(total), top + np.log(total)
            yield at, chunk, eta

    def chances(self) -> Iterator[tuple[slice, Matrices, np.ndarray]]:
        """Each chunk, with the chances of the histories given that a unit is seen."""
        return iter(self._kept) if self._kept else self._compute()

    @cached_property
    def mean(self) -> np.ndarray:
        """Of d among the seen, which is the gradient of ``log_odds``: parameters x patterns."""
        return self.family.spread(self.block, self._means)

    def loglike(self) -> np.ndarray:
        return self._own

    def scores(self) -> np.ndarray:
        own = self.family.features.take(self._history, axis=1)
        return self.family.spread(self.block, own - self._means)

    def information(self, weights: np.ndarray) -> np.ndarray:
        family, first = self.family, self.block.n_params
        features, own = np.split(family.features, [len(family.covariates(self.block))])
        second, expected = np.zeros((len(self._params),) * 2), np.zeros(len(family.offsets))
        for at, chunk, chances in self.chances():
            for feature, (rows, x) in zip(features, family.covariates(chunk), strict=True):
                joint, x = family.spread(chunk, (features * feature) @ chances), x * weights[at]
                second[rows, :first] += x @ joint.T
                second[rows, first:] += (x @ chances.T * feature) @ own.T
            expected += chances @ weights[at]
        second[first:, first:] = (own * expected) @ own.T
        second[first:, :first] = second[:first, first:].T
        return second - (self.mean * weights) @ self.mean.T

    def log_phi_gradients(self) -> np.ndarray:
        return self.mean * self.one_minus_phi
