"""Orthonormal covariates, which make the fit indifferent to their scale and origin."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from crr._numerics.compact import Compact, Unsteady
from crr._numerics.likelihood import Weighted, blocks
from crr._numerics.matrices import Matrices, Part
from crr._numerics.newton import exceeds
from crr._numerics.partitions import Partitions

# Cross-products square the condition number, so beyond this a QR factorisation takes over.
_WELL_CONDITIONED = 1e-9
_SINGULAR = 1e-13
_ROWS_AT_ONCE = 4_000


class Collinear(Exception):
    """Some columns are a combination of the others. ``columns`` are their positions."""

    def __init__(self, columns: Sequence[int]) -> None:
        super().__init__(columns)
        self.columns = columns


def orthonormal_basis(data: Partitions[Weighted], size: float) -> np.ndarray:
    """The block-diagonal matrix that gives the covariates mean cross-products of I."""
    grams = _summed_grams(data)
    if all(_is_well_conditioned(gram) for gram in grams):
        return _inverse([np.linalg.cholesky(gram).T for gram in grams], size)
    if any(data.collect(lambda piece: piece.matrices.is_compact)):
        with suppress(Unsteady):
            basis = _inverse(_roots(data, compact=True), size)
            # Rounding in the raw columns' sums can hide that some are exactly collinear.
            coded = data.map(lambda piece: Weighted(piece.matrices.coded(basis), piece.weights))
            if all(np.allclose(g / size, np.eye(len(g)), atol=1e-3) for g in _summed_grams(coded)):
                return basis
    return _inverse(_roots(data, compact=False), size)


def _summed_grams(data: Partitions[Weighted]) -> list[np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        pieces = data.collect(partial(_by_part, _grams))
        return [np.sum(of_part, axis=0) for of_part in zip(*pieces, strict=True)]


def _roots(data: Partitions[Weighted], compact: bool) -> list[np.ndarray]:
    pieces = data.collect(partial(_by_part, partial(_triangles, compact=compact)))
    roots, offset = [_triangle(of_part) for of_part in zip(*pieces, strict=True)], 0
    for root in roots:
        _check_rank(root, offset)
        offset += len(root)
    return roots


def _inverse(roots: Sequence[np.ndarray], size: float) -> np.ndarray:
    # solve_triangular would wake scipy's BLAS threads, which then compete with numpy's.
    inverses = [linalg.lapack.dtrtri(root)[0] for root in roots]
    return linalg.block_diag(*inverses) * np.sqrt(size)


def _by_part(
    summarise: Callable[[Weighted], list[np.ndarray]], piece: Weighted
) -> list[np.ndarray]:
    """Each part's summary. Parts that share an array share a basis, so they get the same one."""
    matrices = piece.matrices
    owners: dict[int, Part] = {}
    for part in matrices.parts:
        # An interaction between lists has no occasions, and its covariates count once.
        counted = part if part.occasions.stop else replace(part, occasions=slice(0, 1))
        owners.setdefault(id(part.first), counted)
    distinct = Weighted(replace(matrices, parts=tuple(owners.values())), piece.weights)
    summaries = dict(zip(owners, summarise(distinct), strict=True))
    return [summaries[id(part.first)] for part in matrices.parts]


def used_trial_weights(
    block: Matrices, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The weights ``first`` and ``again`` of the trials whose covariates enter the likelihood."""
    first = np.broadcast_to(weights, block.y.shape)
    again = (block.caught_before() & block.at_risk()) * weights if block.has_behaviour else None
    return first if block.exposed is None else first * block.exposed, again


def _grams(piece: Weighted) -> list[np.ndarray]:
    gram = np.zeros((piece.matrices.n_params,) * 2)
    for block, at in blocks(piece.matrices, sums_only=True, fewest=piece.matrices.gram_patterns):
        gram += block.gram(*used_trial_weights(block, piece.weights[at]))
    return [gram[part.params, part.params] for part in piece.matrices.parts]


def _triangles(piece: Weighted, compact: bool) -> list[np.ndarray]:
    def rows(
        part: Part, trial_weights: tuple[np.ndarray, np.ndarray | None]
    ) -> Iterator[np.ndarray]:
        for x, weights in part.weighted(*trial_weights):
            if compact and isinstance(x, Compact):
                yield x.root(weights)
            else:
                yield from ((x_t * np.sqrt(w_t)).T for x_t, w_t in zip(x, weights, strict=True))

    roots: list[list[np.ndarray]] = [[] for _ in piece.matrices.parts]
    for block, at in blocks(piece.matrices, sums_only=compact, fewest=piece.matrices.gram_patterns):
        trial_weights = used_trial_weights(block, piece.weights[at])
        for part, stack in zip(block.parts, roots, strict=True):
            for new_rows in rows(part, trial_weights):
                stack.append(new_rows)
                if sum(map(len, stack)) > max(_ROWS_AT_ONCE, 4 * new_rows.shape[1]):
                    stack[:] = [_triangle(stack)]
    return [_triangle(stack) for stack in roots]


def _triangle(rows: Sequence[np.ndarray]) -> np.ndarray:
    """The square R of the QR factorisation of the stacked rows."""
    width = rows[0].shape[1]
    root = np.asarray(np.linalg.qr(np.vstack([*rows, np.zeros((width, width))]), mode="r"))
    return root * np.where(np.diag(root) < 0, -1.0, 1.0)[:, None]


def _is_well_conditioned(gram: np.ndarray) -> bool:
    if not np.isfinite(gram).all() or np.diag(gram).min() < 1e-250:
        return False
    norms = np.sqrt(np.diag(gram))
    return exceeds(gram / np.outer(norms, norms), _WELL_CONDITIONED)


def _check_rank(root: np.ndarray, offset: int) -> None:
    norms = np.abs(root).max(axis=0)
    scaled = root / np.where(norms > 0, norms, 1.0)

    def singular(last: int) -> bool:
        return bool(linalg.svdvals(scaled[: last + 1, : last + 1])[-1] < _SINGULAR)

    if singular(len(root) - 1):
        last = bisect_left(range(len(root)), True, key=singular)
        loadings = np.abs(linalg.svd(scaled[: last + 1, : last + 1])[2][-1])
        raise Collinear([*(offset + np.flatnonzero(loadings[:-1] > 1e-6)), offset + last])
