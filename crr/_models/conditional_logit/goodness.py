"""Score tests of whether the capture histories look as the model says they should."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse, special

from crr._base.errors import CRRError
from crr._base.notes import warn
from crr._capture.api.comparable import can_give
from crr._capture.api.goodness import GoodnessOfFit
from crr._capture.data.study import Study
from crr._capture.method.score_test import chi_square, many_parameter_bias
from crr._likelihoods.huggins import Huggins
from crr._likelihoods.sequential import History
from crr._numerics.likelihood import map_blocks
from crr._numerics.matrices import Matrices, caught_before

# The variance of a count of captures.
_LEAST_IN_A_CELL = 5.0
_MOST_OCCASIONS_FOR_WHOLE_HISTORIES = 5
_PROBABILITY_GROUPS = 5
_MOST_CELLS = 30


@dataclass(frozen=True)
class _Cells:
    """One way to sort the trials. ``codes`` is occasions x patterns."""

    name: str
    codes: np.ndarray
    labels: list[str]


def goodness_of_fit(study: Study, params: np.ndarray) -> GoodnessOfFit:
    partition = study.in_memory("goodness_of_fit")
    matrices, counts = partition.matrices, partition.counts
    variance = counts * np.hstack(map_blocks(matrices, lambda b, _: History(b, params).variance))
    sortings = list(_sortings(matrices, study.formulas.occasions, params, variance))
    observed, errors, covariance = _contrasts(_sums(matrices, counts, params, sortings))
    index = pd.MultiIndex.from_tuples(
        [(each.name, label) for each in sortings for label in each.labels], names=["test", "cell"]
    )
    kinds = index.get_level_values("test")
    chosen = {"overall": np.ones(len(index), bool)} | {each: kinds == each for each in kinds}
    tests = {name: chi_square(errors[1, at], covariance[at][:, at]) for name, at in chosen.items()}
    if not tests["overall"][1]:
        raise CRRError(
            "There is nothing left to test: the model has a coefficient for every contrast that "
            "these histories can show, or the captures are too few. Two lists can never show "
            "whether they depend on each other; that takes a third."
        )
    rows = {name: test for name, test in tests.items() if test[1]}
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue"])
    cells = pd.DataFrame({"observed": observed, "expected": observed - errors[0]}, index=index)
    notes = []
    if len(matrices.y) == 2:
        notes.append("Two occasions test the covariates' terms, but not the lists' independence.")
    if study.design.declared is not None:
        notes.append("The test is unweighted, and takes the units to be caught independently.")
    if many_parameter_bias(study.likelihood(Huggins()), len(params)):
        notes.append(
            "The model has so many coefficients for its units that these p-values can be too "
            "small. The check of fit in the summary allows for that."
        )
        warn(notes[-1])
    return GoodnessOfFit(*tests["overall"], table, cells, tuple(notes))


def _sums(
    matrices: Matrices, counts: np.ndarray, params: np.ndarray, sortings: list[_Cells]
) -> list[list[np.ndarray]]:
    """Each block's part in the contrasts."""
    starts = np.cumsum([0, *(len(each.labels) for each in sortings)])

    def of_block(block: Matrices, at: slice) -> list[np.ndarray]:
        history, weights = History(block, params), counts[at]
        codes = np.stack([each.codes[:, at].ravel() for each in sortings], axis=1) + starts[:-1]
        rows = np.arange(0, codes.size + 1, len(sortings))
        cells = sparse.csr_array(
            (np.ones(codes.size), codes.ravel(), rows), shape=(len(codes), starts[-1])
        ).T
        slopes = history.slopes().reshape(len(params), -1)
        error, variance = (history.error * weights).ravel(), (history.variance * weights).ravel()
        # A unit not caught until its last occasion had to be caught then, which is no trial.
        has_later = caught_before(block.sampled()[::-1])[::-1]
        caught = (block.y & (history.before | has_later)) * weights
        return [
            cells @ caught.ravel(),
            cells @ error,
            slopes @ error,
            (cells.multiply(variance) @ cells.T).toarray(),
            cells @ (slopes * variance).T,
            (slopes * variance) @ slopes.T,
        ]

    return map_blocks(matrices, of_block)


def _contrasts(sums: list[list[np.ndarray]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By cell: the captures; their excess, raw and net of the fit; and the latter's covariance."""
    observed, excess, score, within, crossed, information = (
        np.sum(same, axis=0) for same in zip(*sums, strict=True)
    )
    # The score is 0 for a plain fit. Taking it out keeps the size for weighted and penalised ones.
    pull = crossed @ np.linalg.pinv(information, 1e-10, hermitian=True)
    return observed, np.array([excess, excess - pull @ score]), within - pull @ crossed.T


def _sortings(
    matrices: Matrices, occasions: tuple[str, ...], params: np.ndarray, variance: np.ndarray
) -> Iterator[_Cells]:
    """A trial's cell never depends on its outcome or on later ones, or the test would be biased."""
    y = matrices.y
    least = _LEAST_IN_A_CELL
    if len(y) > _MOST_CELLS:
        least = max(least, variance.sum() / _MOST_CELLS)
    when = np.broadcast_to(np.arange(len(y))[:, None], y.shape)
    if not can_give(matrices, np.sin(when**2.0), np.sin(when**2.0)):
        yield _runs("occasion", when, list(occasions), variance, least)
    times = y.cumsum(axis=0) - y
    yield _runs("times caught", times, [str(t) for t in range(len(y))], variance, least)
    if len(y) > 2:
        yield _pasts(y)
    groups = _by_probability(matrices, occasions, params, variance)
    if len(groups.labels) > len(matrices.parts):
        yield groups


def _runs(
    name: str, codes: np.ndarray, labels: list[str], variance: np.ndarray, least: float
) -> _Cells:
    """Merge neighbouring cells until each has enough variance."""
    sizes = np.bincount(codes.ravel(), variance.ravel(), len(labels))
    left = sizes.sum() - sizes.cumsum()
    edges, held = [0], 0.0
    for code, size in enumerate(sizes):
        held += size
        if min(held, left[code]) >= least:
            edges.append(code + 1)
            held = 0.0
    edges.append(len(labels))
    merged = [labels[a] + f" to {labels[b - 1]}" * (b > a + 1) for a, b in pairwise(edges)]
    return _Cells(name, np.repeat(np.arange(len(merged)), np.diff(edges))[codes], merged)


def _pasts(y: np.ndarray) -> _Cells:
    """The whole history so far or, with many occasions, the last two."""
    codes = np.zeros(y.shape, dtype=np.intp)
    if len(y) <= _MOST_OCCASIONS_FOR_WHOLE_HISTORIES:
        for t in range(1, len(y)):
            codes[t] = 2 * codes[t - 1] + 1 + y[t - 1]
        labels = [
            "start",
            *(f"after {code:b}".replace("1", "", 1) for code in range(2, 2 ** len(y))),
        ]
        return _Cells("history", codes, labels)
    codes[1:] += y[:-1]
    codes[2:] += 2 * y[:-2]
    return _Cells("history", codes, [f"after ...{code:02b}" for code in range(4)])


def _by_probability(
    matrices: Matrices, occasions: tuple[str, ...], params: np.ndarray, variance: np.ndarray
) -> _Cells:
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
    return _Cells("probability", codes, labels)
