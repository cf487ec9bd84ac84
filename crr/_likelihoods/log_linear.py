"""Dependent lists: a multinomial logit over the histories that can be seen.

A history h has the log-odds eta_h against being on no list. The vector d_h holds each feature of h
(on list t; on all of a set of lists; a function of the number of lists) times its covariates. The
offset o_h is the log of the assumed odds ratio if h is on every list, and otherwise 0.

    eta_h          = o_h + d_h' theta
    S              = sum_h exp(eta_h), over the histories that can be seen
    phi            = S / (1 + S)
    pi_h           = exp(eta_h) / S = P(h | seen),  mean_d = sum_h pi_h d_h

    log-likelihood = eta_y - log S
    score          = d_y - mean_d
    information    = sum_h pi_h d_h d_h' - mean_d mean_d'
    d log phi      = (1 - phi) mean_d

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
from crr._numerics.bernoulli import EXTREME_LOGIT
from crr._numerics.boundary import distinct_directions, escapes, merged_cone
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
# As functions of the number of lists that a history is on.
_HETEROGENEITY_FEATURES = {
    "darroch": lambda k: k**2 / 2,
    "poisson": lambda k: 2.0**k - 1,
    "gamma": lambda k: -np.log1p(k / 3.5),
}
# Histories x patterns worked on at once, and the most that a block keeps for its information.
_CHUNK_CELLS, _KEPT_CELLS = 120_000, 4_000_000


class LogLinearContributions(Contributions):
    """The formulas above for one block. ``log_odds`` is log S, the logit of phi."""

    def __init__(self, family: LogLinear, block: Matrices, params: np.ndarray) -> None:
        self.family, self.block, self._params = family, block, params
        self._y = family.history_of(block)
        self.log_odds, self._loglike = np.empty((2, len(block)))
        self._mean_features = np.empty((len(family.features), len(block)))
        keep = len(block) * len(family.offsets) <= _KEPT_CELLS
        self._kept: list[tuple[slice, Matrices, np.ndarray]] = []
        for at, chunk, pi in self._compute():
            self._mean_features[:, at] = family.features @ pi
            if keep:
                self._kept.append((at, chunk, pi))
        odds = np.exp(np.clip(self.log_odds, -EXTREME_LOGIT, EXTREME_LOGIT))
        self.one_minus_phi = 1 / (1 + odds)
        self.phi = odds * self.one_minus_phi

    def _compute(self) -> Iterator[tuple[slice, Matrices, np.ndarray]]:
        """Each chunk with its pi. It also fills in the log-likelihood and log S."""
        for at, chunk in self.family.chunks(self.block):
            eta = self.family.along(chunk, self._params)
            eta[-1] += self.family.offsets[-1]
            largest = eta.max(axis=0)
            eta -= largest
            eta_y = eta[self._y[at], np.arange(len(chunk))]
            pi = np.exp(eta, out=eta)
            total = pi.sum(axis=0)
            pi /= total
            self._loglike[at], self.log_odds[at] = eta_y - np.log(total), largest + np.log(total)
            yield at, chunk, pi

    def chances(self) -> Iterator[tuple[slice, Matrices, np.ndarray]]:
        """Each chunk, with its slice of the patterns and its pi as histories x patterns."""
        return iter(self._kept) if self._kept else self._compute()

    @cached_property
    def mean_d(self) -> np.ndarray:
        """Parameters x patterns. It is the gradient of log S."""
        return self.family.times_covariates(self.block, self._mean_features)

    def loglike(self) -> np.ndarray:
        return self._loglike

    def scores(self) -> np.ndarray:
        features_y = self.family.features.take(self._y, axis=1)
        return self.family.times_covariates(self.block, features_y - self._mean_features)

    def information(self, weights: np.ndarray) -> np.ndarray:
        # ``dd`` sums pi_h d_h d_h'. Its first k rows are those of the features with covariates.
        family, k = self.family, self.block.n_params
        features, extra = np.split(family.features, [len(family.covariates(self.block))])
        dd, expected = np.zeros((len(self._params),) * 2), np.zeros(len(family.offsets))
        for at, chunk, pi in self.chances():
            for feature, (rows, x) in zip(features, family.covariates(chunk), strict=True):
                joint = family.times_covariates(chunk, (features * feature) @ pi)
                x = x * weights[at]
                dd[rows, :k] += x @ joint.T
                dd[rows, k:] += (x @ pi.T * feature) @ extra.T
            expected += pi @ weights[at]
        dd[k:, k:] = (extra * expected) @ extra.T
        dd[k:, :k] = dd[:k, k:].T
        return dd - (self.mean_d * weights) @ self.mean_d.T

    def log_phi_gradients(self) -> np.ndarray:
        return self.mean_d * self.one_minus_phi


@dataclass(frozen=True)
class LogLinear(Family):
    """The log-linear family. A term holds the positions of the lists that interact.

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
    def extra_names(self) -> list[str]:
        """The names of the parameters that follow the formulas' coefficients."""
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
            rows.append(_HETEROGENEITY_FEATURES[self.heterogeneity](on.sum(axis=0)) / self._scale)
        return np.array(rows, dtype=float)

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.log(self.odds_ratio) * self.histories.all(axis=0)

    @property
    def _scale(self) -> float:
        assert self.heterogeneity is not None
        return float(abs(_HETEROGENEITY_FEATURES[self.heterogeneity](len(self.lists))))

    def __call__(self, block: Matrices, params: np.ndarray) -> LogLinearContributions:
        return LogLinearContributions(self, block.dense(), params)

    def parameters(self, coefficients: Parameters) -> Parameters:
        extra, first = self.extra_names, len(coefficients.names)
        scales = [1.0] * len(self.constant) + ([1 / self._scale] if self.heterogeneity else [])
        return Parameters(
            [*coefficients.names, *extra],
            {**coefficients.terms, **{name: [first + at] for at, name in enumerate(extra)}},
            linalg.block_diag(coefficients.basis, np.diag(scales)),
        )

    def start(self, n_coefficients: int) -> np.ndarray:
        return np.zeros(n_coefficients + len(self.extra_names))

    def history_of(self, block: Matrices) -> np.ndarray:
        """The position of each pattern's history y in ``histories``."""
        return 2 ** np.arange(len(self.lists)) @ block.y - 1

    def covariates(self, block: Matrices) -> list[tuple[slice, np.ndarray]]:
        """For each list and varying term, the slice of its coefficients and their covariates."""
        pairs = []
        for part in block.parts:
            count = max(part.occasions.stop - part.occasions.start, 1)
            pairs += [(part.params, part.first[t % len(part.first)]) for t in range(count)]
        return pairs

    def along(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        """d_h' direction, the change in eta_h for that step: histories x patterns."""
        changes = np.array([direction[at] @ x for at, x in self.covariates(block)])
        changes = self.features[: len(changes)].T @ changes
        extra = direction[block.n_params :]
        changes += (extra @ self.features[len(self.features) - len(extra) :])[:, None]
        return changes

    def times_covariates(self, block: Matrices, values: np.ndarray) -> np.ndarray:
        """Each feature's values times its covariates: from features to parameters x patterns."""
        covariates = self.covariates(block)
        products = np.zeros((block.n_params + len(values) - len(covariates), len(block)))
        for (at, x), value in zip(covariates, values, strict=False):
            products[at] += x * value
        products[block.n_params :] = values[len(covariates) :]
        return products

    def chunks(self, block: Matrices) -> Iterator[tuple[slice, Matrices]]:
        """Pieces small enough to hold a number for each history and pattern."""
        size = max(_CHUNK_CELLS // len(self.offsets), 64)
        if len(block) <= size:
            yield slice(None), block
            return
        for start in range(0, len(block), size):
            yield slice(start, start + size), block.take(slice(start, start + size))

    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        """The logit of being on each list, whatever the other lists: a sum over the histories."""

        def of_chunk(chunk: Matrices) -> list[np.ndarray]:
            eta = self.along(chunk, params) + self.offsets[:, None]
            return [
                special.logsumexp(eta[on], axis=0)
                - np.logaddexp(0.0, special.logsumexp(eta[~on], axis=0))
                for on in self.histories
            ]

        return np.hstack([of_chunk(chunk) for _, chunk in self.chunks(matrices)])

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        return maximum.flat @ escapes(*self.cone(likelihood, maximum.flat)).T

    def vanishes(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        highest = [self.along(chunk, direction).max(axis=0) for _, chunk in self.chunks(block)]
        return np.concatenate(highest) < -NO_CHANGE

    def cone(self, likelihood: Likelihood, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows c and v, in the coordinates of ``flat``, which describe its directions d.

        No observed history loses probability along d if every c'd >= 0, where c = d_y - d_h. The
        log of the number unseen like a unit then changes at the rate -v'd, where v = d_y.
        """

        def of_chunk(chunk: Matrices) -> tuple[np.ndarray, np.ndarray]:
            d_h = np.stack([self.along(chunk, direction) for direction in flat.T], axis=-1)
            d_y = d_h[self.history_of(chunk), np.arange(len(chunk))]
            constraints = (d_y - d_h).reshape(-1, flat.shape[1])
            return distinct_directions(constraints), distinct_directions(d_y)

        def of_piece(piece: Weighted) -> list[tuple[np.ndarray, np.ndarray]]:
            used = piece.matrices.take(np.flatnonzero(piece.weights > 0))
            return [of_chunk(chunk) for _, chunk in self.chunks(used)]

        return merged_cone([cone for piece in likelihood.data.collect(of_piece) for cone in piece])

    def involved(self, likelihood: Likelihood, directions: np.ndarray) -> list[str]:
        """The interactions, and the heterogeneity, that move along some of these columns."""
        slices = likelihood.data.collect(lambda piece: [p.params for p in piece.matrices.parts])[0]
        moves = np.abs(directions).max(axis=1, initial=0.0) > 100 * NO_CHANGE
        flags = [moves[at].any() for at in slices[len(slices) - len(self.varying) :]]
        names = [*map(self.name, self.varying), *self.extra_names]
        return [n for n, f in zip(names, [*flags, *moves[slices[-1].stop :]], strict=True) if f]

    def null_family(self) -> Family:
        return Huggins()
