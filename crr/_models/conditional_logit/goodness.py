"""Score tests of the captures in cells of trials: observed against expected.

sequential.py writes a history as trials with the chances rho_t, and gives the gradients d_t of
their logits. The trials are grouped into cells: by occasion, by the times caught before, by the
history so far and by fitted probability. With a_t the indicators of a trial's cells, the sums over
units and occasions are

    s1  = sum a_t (y_t - rho_t),                 s2  = sum d_t (y_t - rho_t)
    J11 = sum rho_t (1 - rho_t) a_t a_t',        J12 and J22 likewise, with a_t d_t' and d_t d_t'

    e = s1 - B s2,    V = J11 - B J21,    B = J12 J22^-

For any set of cells, e' V^- e is chi-square.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from crr._capture.api.comparable import can_give
from crr._capture.data.study import PartitionData
from crr._likelihoods.sequential import History
from crr._numerics.likelihood import map_blocks
from crr._numerics.matrices import Matrices, caught_before

# The variance of a count of captures.
_LEAST_IN_A_CELL = 5.0
_MOST_OCCASIONS_FOR_WHOLE_HISTORIES = 5
_PROBABILITY_GROUPS = 5
_MOST_CELLS = 30


@dataclass(frozen=True)
class _Grouping:
    """One way to group the trials into cells. ``codes`` is occasions x patterns."""

    name: str
    codes: np.ndarray
    labels: list[str]


class CellScores(NamedTuple):
    """By cell: its grouping and label, its captures, their excess s1, and e with its variance V."""

    labels: list[tuple[str, str]]
    observed: np.ndarray
    s1: np.ndarray
    e: np.ndarray
    V: np.ndarray


def cell_scores(partition: PartitionData, params: np.ndarray) -> CellScores:
    matrices, counts = partition.matrices, partition.counts
    variance = counts * np.hstack(
        map_blocks(matrices, lambda block, _: History(block, params).variance)
    )
    groupings = list(_groupings(matrices, partition.occasions, params, variance))
    observed, s1, s2, J11, J12, J22 = (
        np.sum(by_block, axis=0)
        for by_block in zip(*_sums(matrices, counts, params, groupings), strict=True)
    )
    # s2 is 0 for a plain fit. Taking it out keeps the size for weighted and penalised ones.
    B = J12 @ np.linalg.pinv(J22, 1e-10, hermitian=True)
    labels = [(grouping.name, label) for grouping in groupings for label in grouping.labels]
    return CellScores(labels, observed, s1, s1 - B @ s2, J11 - B @ J12.T)


def _sums(
    matrices: Matrices, counts: np.ndarray, params: np.ndarray, groupings: list[_Grouping]
) -> list[list[np.ndarray]]:
    """Each block's captures by cell, and its s1, s2, J11, J12 and J22."""
    starts = np.cumsum([0, *(len(grouping.labels) for grouping in groupings)])

    def of_block(block: Matrices, at: slice) -> list[np.ndarray]:
        history, weights = History(block, params), counts[at]
        codes = (
            np.stack([grouping.codes[:, at].ravel() for grouping in groupings], axis=1)
            + starts[:-1]
        )
        rows = np.arange(0, codes.size + 1, len(groupings))
        a = sparse.csr_array(
            (np.ones(codes.size), codes.ravel(), rows), shape=(len(codes), starts[-1])
        ).T
        d = history.slopes().reshape(len(params), -1)
        error, variance = (history.error * weights).ravel(), (history.variance * weights).ravel()
        # A unit not caught until its last occasion had to be caught then, which is no trial.
        has_later = caught_before(block.sampled()[::-1])[::-1]
        caught = (block.y & (history.before | has_later)) * weights
        return [
            a @ caught.ravel(),
            a @ error,
            d @ error,
            (a.multiply(variance) @ a.T).toarray(),
            a @ (d * variance).T,
            (d * variance) @ d.T,
        ]

    return map_blocks(matrices, of_block)


def _groupings(
    matrices: Matrices, occasions: tuple[str, ...], params: np.ndarray, variance: np.ndarray
) -> Iterator[_Grouping]:
    """A trial's cell never depends on its outcome or on later ones, or the test would be biased."""
    y = matrices.y
    least = _LEAST_IN_A_CELL
    if len(y) > _MOST_CELLS:
        least = max(least, variance.sum() / _MOST_CELLS)
    occasion = np.broadcast_to(np.arange(len(y))[:, None], y.shape)
    if not can_give(matrices, np.sin(occasion**2.0), np.sin(occasion**2.0)):
        yield _merged("occasion", occasion, list(occasions), variance, least)
    times = y.cumsum(axis=0) - y
    yield _merged("times caught", times, [str(t) for t in range(len(y))], variance, least)
    if len(y) > 2:
        yield _pasts(y)
    groups = _by_probability(matrices, occasions, params, variance)
    if len(groups.labels) > len(matrices.parts):
        yield groups


def _merged(
    name: str, codes: np.ndarray, labels: list[str], variance: np.ndarray, least: float
) -> _Grouping:
    """Merge neighbouring cells until each has enough variance."""
    sizes = np.bincount(codes.ravel(), variance.ravel(), len(labels))
    remaining = sizes.sum() - sizes.cumsum()
    edges, accumulated = [0], 0.0
    for code, size in enumerate(sizes):
        accumulated += size
        if min(accumulated, remaining[code]) >= least:
            edges.append(code + 1)
            accumulated = 0.0
    edges.append(len(labels))
    merged = [labels[a] + f" to {labels[b - 1]}" * (b > a + 1) for a, b in pairwise(edges)]
    return _Grouping(name, np.repeat(np.arange(len(merged)), np.diff(edges))[codes], merged)


def _pasts(y: np.ndarray) -> _Grouping:
    """The whole history so far or, with many occasions, the last two."""
    codes = np.zeros(y.shape, dtype=np.intp)
    if len(y) <= _MOST_OCCASIONS_FOR_WHOLE_HISTORIES:
        for t in range(1, len(y)):
            codes[t] = 2 * codes[t - 1] + 1 + y[t - 1]
        labels = [
            "start",
            *(f"after {code:b}".replace("1", "", 1) for code in range(2, 2 ** len(y))),
        ]
        return _Grouping("history", codes, labels)
    codes[1:] += y[:-1]
    codes[2:] += 2 * y[:-2]
    return _Grouping("history", codes, [f"after ...{code:02b}" for code in range(4)])


def _by_probability(
    matrices: Matrices, occasions: tuple[str, ...], params: np.ndarray, variance: np.ndarray
) -> _Grouping:
    """For each formula, groups of units by their fitted logit, of about equal variance."""
    logits, codes = matrices.logits(params), np.zeros(matrices.y.shape, dtype=np.intp)
    labels: list[str] = []
    for part in matrices.parts:
        at = part.occasions
        sampled = matrices.sampled()[at]
        exposures = sampled.sum(axis=0)
        means = logits[at].sum(axis=0, where=sampled) / np.maximum(exposures, 1)
        # Units with no trial here add nothing to a cell, and should not stretch its label.
        means = np.where(exposures > 0, means, means[exposures.argmax()])
        values, rank = np.unique(means.round(9), return_inverse=True)
        sizes = np.bincount(rank, variance[at].sum(axis=0))
        count = np.clip(sizes.sum() // _LEAST_IN_A_CELL, 1, _PROBABILITY_GROUPS)
        middles = (sizes.cumsum() - sizes / 2) / max(sizes.sum(), 1e-300)
        groups = np.minimum(middles * count, count - 1).astype(int)
        _, starts, group = np.unique(groups, return_index=True, return_inverse=True)
        codes[at] = len(labels) + group[rank]
        prefix = f"{occasions[at.start]}: " * (len(matrices.parts) > 1)
        chances = special.expit(values)
        for a, b in pairwise([*starts.tolist(), len(values)]):
            labels.append(f"{prefix}{chances[a]:.3f}" + f" to {chances[b - 1]:.3f}" * (b > a + 1))
    return _Grouping("probability", codes, labels)
