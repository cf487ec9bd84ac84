"""Takahasi's (1961) estimator for a population of s latent classes.

Take two sets of s occasions. A unit's captures are the 0/1 vectors x in the first set and y in the
second. With sums over the units seen,

    u = sum(x),  v = sum(y),  M = sum(x y')
    N_hat = v' inv(M) u                              (6), written there with determinants

The asymptotic variance (14) and bias (15) are estimated from each unit's

    residual = (1 - v' inv(M) x) (1 - y' inv(M) u),  leverage = y' inv(M) x
    variance = sum(residual (residual - 1)),         bias = sum(leverage residual)

For known classes, ``takahasi_moments`` gives (14) and (15).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import Column, floats
from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, listing, quoted
from crr._base.estimate import Estimate
from crr._base.notes import announce
from crr._counts.counts import in_strata
from crr._counts.diagnostics import CLASSES_MUST_DIFFER, takahasi_notes
from crr._counts.histories import Histories, HistoriesLike, read_histories
from crr._data.frames.domains import DomainsLike

# The positions of the two sets of occasions; and those sets as a user names them.
Split = tuple[list[int], list[int]]
SplitLike = Iterable[Iterable[Hashable] | Hashable]
# Standard errors between the matrix and a singular one, below which the asymptotics fail.
_LEAST_DISTANCE = 4.0
_MOST_SPLITS = 500


class MomentSolution(NamedTuple):
    """The estimate from one split of the occasions.

    ``distance_from_singular`` is the least singular value of M, scaled by its margins u and v, in
    standard errors.
    """

    value: float
    variance: float
    bias: float
    distance_from_singular: float
    split: Split

    @property
    def nearly_singular(self) -> bool:
        # One class is Petersen's estimator, whose matrix cannot be singular in expectation.
        return len(self.split[0]) > 1 and self.distance_from_singular < _LEAST_DISTANCE


def solve(histories: np.ndarray, counts: np.ndarray, split: Split) -> MomentSolution | None:
    """Equation (6) with its plug-in errors, or None if the matrix is singular."""
    x, y = histories[:, split[0]], histories[:, split[1]]
    u, v, M = counts @ x, counts @ y, (x.T * counts) @ y
    if not (u.all() and v.all()):
        return None
    left, singular, right = np.linalg.svd(M / np.sqrt(np.outer(u, v)))
    if singular[-1] <= 1e-10 * singular[0]:
        return None
    inverse = np.linalg.inv(M)
    # One more unit with a given history changes the estimate by 1 - residual.
    residual = (1 - x @ inverse.T @ v) * (1 - y @ inverse @ u)
    leverage = ((y @ inverse) * x).sum(axis=1)
    variance = counts @ (residual * (residual - 1))
    influence = (x @ (left[:, -1] / np.sqrt(u))) * (y @ (right[-1] / np.sqrt(v)))
    return MomentSolution(
        value=v @ inverse @ u,
        variance=0.0 if abs(variance) < 1e-10 * counts.sum() else variance,
        bias=counts @ (leverage * residual),
        distance_from_singular=singular[-1] / np.sqrt(counts @ influence**2),
        split=split,
    )


def solve_by_rule(
    histories: np.ndarray, counts: np.ndarray, n_classes: int
) -> MomentSolution | None:
    """The first split in a fixed order whose M is clearly regular, or else the first solved.

    Taking the best-conditioned split instead would select on the estimate: among splits that
    are equally good it favours the larger estimates.
    """
    fallback = None
    for split in islice(_splits(histories.shape[1], n_classes), _MOST_SPLITS):
        solution = solve(histories, counts, split)
        if solution is not None and not solution.nearly_singular:
            return solution
        fallback = fallback or solution
    return fallback


def _splits(n_occasions: int, n_classes: int) -> Iterator[Split]:
    """Every split once, those within the earliest occasions first."""
    for last in range(2 * n_classes - 1, n_occasions):
        for first, *rest in combinations(range(last), 2 * n_classes - 1):
            for partners in combinations([*rest, last], n_classes - 1):
                yield [first, *partners], [t for t in [*rest, last] if t not in partners]


class TakahasiEstimate(Estimate):
    """An :class:`Estimate` that also has ``bias`` and ``split``.

    See Also
    --------
    takahasi : The estimator that returns it.

    References
    ----------
    Takahasi, K. (1961). Model for the estimation of the size of a population by using
    capture-recapture method.

    Examples
    --------
    >>> import crr
    >>> probs = [[0.6, 0.2, 0.6, 0.2], [0.2, 0.6, 0.2, 0.6]]
    >>> crr.takahasi(crr.simulate.population([4000, 6000], probs, rng=1).seen).split
    (('y1', 'y2'), ('y3', 'y4'))
    """

    bias: float | pd.Series
    split: tuple[tuple[Hashable, ...], ...] | pd.Series


def takahasi(
    histories: HistoriesLike,
    n_classes: int = 2,
    *,
    freq_weights: Column | None = None,
    split: SplitLike | None = None,
    by: DomainsLike = None,
) -> TakahasiEstimate:
    """Takahasi's estimate of the size of a population made of unobserved classes.

    It uses two sets of ``n_classes`` occasions. Within each set the classes' vectors of capture
    probabilities must be linearly independent, so classes that are only more or less catchable,
    by the same factor on every occasion, are beyond it. It needs large populations.

    Parameters
    ----------
    histories : DataFrame or array_like
        A row per unit seen and a 0/1 column per occasion, at least ``2 * n_classes`` of them.
        In a frame with columns ``y1``, ``y2``, ..., those are the occasions; otherwise all
        columns are, except ``freq_weights`` and ``by``.
    n_classes : int
        The number of classes. One gives Petersen's estimate.
    freq_weights : str, Series or array_like, optional
        How many units each row stands for.
    split : pair of sequences, optional
        The two sets of occasions, by name, or by position from 0. The default is the first
        ``n_classes`` occasions and the next. If their matrix of joint captures is within four
        standard errors of singular, up to 500 splits are tried in a fixed order, earliest
        occasions first, and the first that is not is used. The estimates are never compared.
    by : str, list of str, Series or array_like, optional
        Strata, each estimated on its own.

    Returns
    -------
    Estimate
        With the asymptotic variance for fixed class sizes, and two more attributes: ``bias``,
        the estimated asymptotic bias, which is not subtracted, and ``split``, the occasions used.

    Raises
    ------
    NotIdentifiedError
        If the matrix is singular. One that is nearly so gives a warning.

    See Also
    --------
    LatentClassCR : The finite mixture by maximum likelihood, with covariates.
    crr.theory.takahasi_moments : The bias and variance under a model.

    References
    ----------
    Takahasi, K. (1961). Model for the estimation of the size of a population by using
    capture-recapture method.

    Examples
    --------
    >>> import crr
    >>> probs = [[0.6, 0.2, 0.6, 0.2], [0.2, 0.6, 0.2, 0.6]]
    >>> pop = crr.simulate.population([4000, 6000], probs, rng=1)
    >>> size = crr.takahasi(pop.seen, n_classes=2)
    >>> size.split, abs(size.value - pop.size) < 3 * size.se
    ((('y1', 'y2'), ('y3', 'y4')), True)
    """
    if isinstance(n_classes, bool) or not isinstance(n_classes, int | np.integer) or n_classes < 1:
        raise DataError(f"n_classes must be a whole number, at least 1, not {n_classes!r}.")
    chosen = None if split is None else _listed(split, n_classes)
    named = [name for name in chosen or [] if isinstance(name, str)]
    data = read_histories(histories, freq_weights, by, named)
    _check_enough(len(data.occasions), n_classes)
    fixed = None if chosen is None else _positions(chosen, data.occasions)
    solutions = [
        solve_by_rule(*tally, n_classes) if fixed is None else solve(*tally, fixed)
        for tally in data.tallies
    ]
    if None in solutions:
        singular = in_strata(np.array([solution is None for solution in solutions]), data.index)
        raise NotIdentifiedError(
            f"The matrix of joint captures is singular{singular} for "
            f"{'every split tried' if fixed is None else 'this split'}, so there is no estimate. "
            f"Units must be caught in both sets of occasions. {CLASSES_MUST_DIFFER}"
        )
    return _estimate([solution for solution in solutions if solution], data, n_classes)


def takahasi_moments(
    sizes: ArrayLike, probs: ArrayLike, split: SplitLike | None = None
) -> pd.Series:
    """Asymptotic bias and variance of :func:`crr.takahasi` for known classes.

    Parameters
    ----------
    sizes : array_like
        The size of each of the s classes.
    probs : array_like or DataFrame
        Capture probabilities: a row per class, in the same order, and a column per occasion.
    split : pair of sequences, optional
        The two sets of s occasions, by name or position. The default is the first s and the next.

    Returns
    -------
    Series
        ``size``, ``bias``, ``relative_bias`` and ``variance``.

    Examples
    --------
    >>> import crr
    >>> probs = [[0.6, 0.2, 0.6, 0.2], [0.2, 0.6, 0.2, 0.6]]
    >>> crr.theory.takahasi_moments([500, 500], probs)[["bias", "variance"]].round(3).to_dict()
    {'bias': 0.453, 'variance': 390.625}
    """
    n, p = np.atleast_1d(floats("sizes", sizes)), np.atleast_2d(floats("probs", probs))
    s = len(n)
    if n.ndim > 1 or not s or not ((n > 0) & np.isfinite(n)).all():
        raise DataError("sizes must be one positive number per class.")
    if p.ndim > 2 or len(p) != s or not ((p >= 0) & (p <= 1)).all():
        raise DataError(f"probs must be a row of probabilities for each of the {s} classes.")
    _check_enough(p.shape[1], s)
    occasions = list(probs if isinstance(probs, pd.DataFrame) else range(p.shape[1]))
    chosen = occasions[: 2 * s] if split is None else _listed(split, s)
    first, second = (p[:, part] for part in _positions(chosen, occasions))
    if min(np.linalg.matrix_rank(part, tol=1e-10 * part.max()) for part in (first, second)) < s:
        raise NotIdentifiedError(
            f"The classes' probabilities form a singular matrix. {CLASSES_MUST_DIFFER}"
        )
    # Weights that combine a set's captures into a score with mean 1 in every class.
    b, a = np.linalg.solve(first, np.ones(s)), np.linalg.solve(second, np.ones(s))
    left, right = b * first * (1 - first), a * second * (1 - second)
    variance = n @ ((left @ b) * (right @ a))
    bias = n @ (right @ np.linalg.inv((first.T * n) @ second) * left).sum(axis=1)
    size = n.sum()
    return pd.Series(
        {"size": size, "bias": bias, "relative_bias": bias / size, "variance": variance}
    )


def _estimate(solutions: list[MomentSolution], data: Histories, n_classes: int) -> TakahasiEstimate:
    value, variance, bias = np.array([solution[:3] for solution in solutions]).T
    splits = [
        tuple(tuple(data.occasions[t] for t in part) for part in solution.split)
        for solution in solutions
    ]
    nearly_singular = np.array([solution.nearly_singular for solution in solutions])
    estimate = TakahasiEstimate(
        value,
        Covariance.independent(np.where(variance > 0, variance, np.nan)),
        label=f"Takahasi estimate, {n_classes} {'class' if n_classes == 1 else 'classes'}",
        index=data.index,
        observed=data.seen,
        at_least_observed=True,
        notes=announce(takahasi_notes(data, value, variance, nearly_singular, splits)),
    )
    single = data.index is None
    estimate.bias = float(bias[0]) if single else pd.Series(bias, data.index, name="bias")
    estimate.split = splits[0] if single else pd.Series(splits, data.index, name="split")
    return estimate


def _check_enough(n_occasions: int, n_classes: int) -> None:
    if n_occasions < 2 * n_classes:
        raise DataError(
            f"n_classes={n_classes} needs at least {2 * n_classes} occasions, two per class, but "
            f"there are {n_occasions}. Use fewer classes."
        )


def _listed(split: Any, n_classes: int) -> list[Hashable]:
    """The occasions of the first set, then those of the second."""
    is_list = pd.api.types.is_list_like
    parts = [list(p) if is_list(p) else [p] for p in split] if is_list(split) else []
    if [len(part) for part in parts] != [n_classes] * 2:
        raise DataError(f"split must be two lists of {n_classes} occasions each, not {split!r}.")
    return parts[0] + parts[1]


def _positions(chosen: list[Hashable], occasions: list[Hashable]) -> Split:
    # As in pandas, a number is a name where the columns are numbered, such as years.
    by_name = all(item in occasions for item in chosen)
    valid: Sequence[Hashable] = occasions if by_name else range(len(occasions))
    positions = []
    for item in chosen:
        if item in valid:
            positions.append(valid.index(item))
        elif item in occasions and isinstance(item, str):
            positions.append(occasions.index(item))
        else:
            raise DataError(
                f"split has no occasion {quoted(item)}. Give names, from {listing(occasions, 12)}, "
                f"or positions, from 0 to {len(occasions) - 1}."
            )
    if len(set(positions)) < len(positions):
        raise DataError("split uses an occasion twice. The two sets must not overlap or repeat.")
    return positions[: len(chosen) // 2], positions[len(chosen) // 2 :]
