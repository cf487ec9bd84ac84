"""A check of fit for any family, from the chances of every history that a unit might have had."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crr._capture.diagnostics.check import Departure, Tests
from crr._capture.method.score_test import chi_square, efficient_score
from crr._numerics.likelihood import Likelihood, Weighted, pattern_values

_MOST_CHANCES, _MOST_OCCASIONS = 40_000, 12
# A contrast with a smaller variance is too far from normal to test.
_LEAST_VARIANCE = 4.0


def _departures(likelihood: Likelihood, params: np.ndarray) -> list[Departure] | str:
    """Score tests of the numbers caught 1, 2, ... times, and of those caught on each pair."""
    family, parts = likelihood.family, likelihood.data.collect(_alike)
    occasions = len(parts[0].matrices.y)
    size = sum(len(piece.weights) for piece in parts) * 2**occasions
    if occasions > _MOST_OCCASIONS or size > _MOST_CHANCES:
        return (
            "with this model it lists every history, and there are too many occasions or "
            "distinct values of the covariates"
        )
    histories = (np.arange(1, 2**occasions) >> np.arange(occasions)[:, None] & 1).astype(bool)
    features = _features(histories)
    width = len(features)
    expected, moments = np.zeros(width), np.zeros((width + len(params),) * 2)
    for matrices, counts in (piece for piece in parts if len(piece.weights)):
        all_histories = matrices.take(np.arange(len(counts)).repeat(histories.shape[1]))
        all_histories = replace(all_histories, y=np.tile(histories, len(counts)))
        values = pattern_values(
            all_histories,
            family,
            params,
            lambda contributions: np.vstack([contributions.loglike(), contributions.scores()]),
        )
        chances = np.exp(values[0]).reshape(len(counts), -1)
        means = features @ chances.T
        centred = np.vstack([(features[:, None] - means[..., None]).reshape(width, -1), values[1:]])
        expected += means @ counts
        moments += (centred * (chances * counts[:, None]).ravel()) @ centred.T
    observed = likelihood.data.sum(lambda piece: _features(piece.matrices.y) @ piece.weights)
    scores = np.append(observed - expected, likelihood.score(params))
    errors, covariance, _ = efficient_score(scores, moments, len(params))
    departures = []
    for name, at, finding in (
        ("times caught", slice(occasions), "it misjudges the numbers caught once, twice or more"),
        ("histories", slice(occasions, None), "some capture histories are too common for it"),
    ):
        _, df, pvalue = chi_square(errors[at], covariance[at, at], _LEAST_VARIANCE)
        if df:
            departures.append(Departure(name, pvalue, finding))
    return departures


def _features(y: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(len(y))
    times = y.sum(axis=0) == np.arange(1, len(y) + 1)[:, None]
    return np.vstack([times, y[first] & y[second]]).astype(float)


def _alike(piece: Weighted) -> Weighted:
    """One pattern for each value of the covariates, which arbitrary logits tell apart."""
    matrices = piece.matrices
    arbitrary = np.sin(np.arange(1, matrices.n_params + 1) ** 2)
    keys = np.vstack([matrices.logits(arbitrary, again=again) for again in (False, True)]).round(10)
    _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    return Weighted(matrices.take(first), np.bincount(group.ravel(), piece.weights))


MIXTURE_TESTS = Tests(
    _departures,
    "Try a term that the model lacks, such as a covariate, occasion or caught_before; another "
    "shape of heterogeneity; or "
    "LogLinearCR for lists that depend on each other.",
)
