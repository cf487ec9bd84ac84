"""Bias and variance of the two-list estimators in a known population of size N.

Petersen's, by Lemma 1 of Alho (1991). Over the units' capture probabilities, let p1, p2 and p12 be
the means of p_1i, p_2i and p_1i p_2i, and s1 to s5 those of p_1i**2, p_2i**2, (p_1i p_2i)**2,
p_1i**2 p_2i and p_1i p_2i**2. With d1 = p2 / p12, d2 = p1 / p12 and dm = p1 p2 / p12**2,

    bias     = N (p1 p2 / p12 - 1)
    variance = N (d1**2 (p1 - s1) + d2**2 (p2 - s2) + dm**2 (p12 - s3)
                  - 2 dm (d1 (p12 - s4) + d2 (p12 - s5)))

Chapman's, for lists of fixed sizes n1 and n2 with n1 + n2 < N:

    bias = -(N - n1)! (N - n2)! / (N! (N - n1 - n2 - 1)!)

Nour's, by the expansions (19) and (20) of Chlebicki and Beręsewicz (2023) at the expected counts n:

    bias = N_hat(n) - N + sum(n H) / 2,  with H the second derivative of N_hat in each count
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from crr._base.arguments import check_choice, floats
from crr._base.errors import DataError, NotIdentifiedError
from crr._counts.counts import Counts, aligned, labelled, require
from crr._counts.dual_system import VARIANCES, petersen_estimate
from crr._counts.nour import BOUNDS, Bound, nour_estimate

_CELLS = ["p11", "p10", "p01", "p00"]


def _lemma_1(size: np.ndarray, *means: np.ndarray) -> dict[str, np.ndarray]:
    p1, p2, p12, s1, s2, s3, s4, s5 = means
    # The derivatives of n1 n2 / m, up to sign, at the expected counts.
    d1, d2, dm = p2 / p12, p1 / p12, p1 * p2 / p12**2
    variance = d1**2 * (p1 - s1) + d2**2 * (p2 - s2) + dm**2 * (p12 - s3)
    variance -= 2 * dm * (d1 * (p12 - s4) + d2 * (p12 - s5))
    variance[abs(variance) < 1e-12 * dm**2 * p12] = 0.0
    relative = p1 * p2 / p12 - 1
    expected = Counts(size * p1, size * p2, size * p12)
    return {
        "size": size,
        "bias": size * relative,
        "relative_bias": relative,
        "variance": size * variance,
    } | {f"variance_{name}": petersen_estimate(expected, name)[1] for name in VARIANCES}


def petersen_moments(probs: ArrayLike, weights: ArrayLike = 1.0) -> pd.Series:
    """Asymptotic bias and variance of Petersen's estimator when units differ in catchability.

    This is Lemma 1 of Alho (1991). The two captures of a unit must be independent.

    Parameters
    ----------
    probs : array_like or DataFrame
        A row per unit, holding its two capture probabilities.
    weights : number, array or Series
        How many units of the population each row stands for. For the units seen in a fitted
        regression that is one over the probability of being seen.

    Returns
    -------
    Series
        The population's ``size``; the estimator's ``bias``, ``relative_bias`` and ``variance``;
        and what its three variance estimators tend to, ``variance_classical``,
        ``variance_conservative`` and ``variance_gaussian``.

    Examples
    --------
    >>> import crr
    >>> moments = crr.theory.petersen_moments([[0.2, 0.2], [0.6, 0.6]], weights=[500, 500])
    >>> moments[["size", "bias", "variance"]].round(1).to_dict()
    {'size': 1000.0, 'bias': -200.0, 'variance': 934.4}
    """
    p = floats("probs", probs)
    if p.ndim != 2 or p.shape[1] != 2:
        raise DataError(
            f"probs needs a row per unit and a column for each of two lists, not shape {p.shape}."
        )
    index = probs.index if isinstance(probs, pd.DataFrame) else None
    first = p[:, 0] if index is None else pd.Series(p[:, 0], index=index)
    w = aligned(probs=first, weights=weights)[0]["weights"]
    if not ((p >= 0) & (p <= 1)).all():
        raise DataError("probs must lie between 0 and 1, with none missing.")
    if (w < 0).any() or not w.any():
        raise DataError("weights must not be negative, nor all 0.")
    p1, p2 = p.T
    both = p1 * p2
    if not w @ both:
        raise NotIdentifiedError("No unit can be on both lists, so there is no finite estimate.")
    products = [p1, p2, both, p1**2, p2**2, both**2, p1 * both, p2 * both]
    size = w.sum(keepdims=True)
    moments = _lemma_1(size, *(w @ product / size for product in products))
    return pd.Series({name: value.item() for name, value in moments.items()})


def petersen_gaussian_moments(
    size: ArrayLike,
    p1: ArrayLike,
    p2: ArrayLike,
    cv1: ArrayLike,
    cv2: ArrayLike,
    correlation: ArrayLike,
) -> pd.Series | pd.DataFrame:
    """As :func:`petersen_moments`, for probabilities with the moments of a bivariate Gaussian.

    Parameters
    ----------
    size : number or array
        The population size.
    p1, p2 : number or array
        The mean capture probability of each list.
    cv1, cv2 : number or array
        Their coefficients of variation. Alho (1991) keeps them within 1/2, and far lower for a
        mean near 1: the Gaussian must put little mass outside 0 to 1.
    correlation : number or array
        The correlation between a unit's two probabilities.

    Returns
    -------
    Series or DataFrame
        The figures of :func:`petersen_moments`; a row per case if any argument is an array.

    Examples
    --------
    >>> import crr
    >>> crr.theory.petersen_gaussian_moments(1000, 0.3, 0.3, 0.5, 0.5, 1.0)["bias"].round(6).item()
    -200.0
    """
    arrays, index = aligned(size=size, p1=p1, p2=p2, cv1=cv1, cv2=cv2, correlation=correlation)
    n, mu1, mu2, v1, v2, rho = arrays.values()
    require(n > 0, index, "size is not positive", "Give the population size.")
    require(abs(rho) <= 1, index, "correlation is out of range", "It must lie from -1 to 1.")
    for k, mean, cv in [(1, mu1, v1), (2, mu2, v2)]:
        require((mean > 0) & (mean <= 1), index, f"p{k} is out of range", "It must be in (0, 1].")
        require(
            (cv >= 0) & (cv**2 <= (1 - mean) / mean),
            index,
            f"cv{k} is impossible for probabilities with mean p{k}",
            f"It must lie from 0 to sqrt((1 - p{k}) / p{k}).",
        )
    c = rho * v1 * v2
    too_wide = "The Gaussian puts too much mass outside 0 to 1", "Lower cv1 or cv2."
    require((c > -1) & (mu1 * mu2 * (1 + c) <= np.minimum(mu1, mu2)), index, *too_wide)
    moments = _lemma_1(
        *(n, mu1, mu2, mu1 * mu2 * (1 + c), mu1**2 * (1 + v1**2), mu2**2 * (1 + v2**2)),
        (mu1 * mu2) ** 2 * ((1 + v1**2) * (1 + v2**2) + 4 * c + 2 * c**2),
        mu1**2 * mu2 * (1 + 2 * c + v1**2),
        mu1 * mu2**2 * (1 + 2 * c + v2**2),
    )
    require(moments["variance"] >= 0, index, *too_wide)
    return labelled(moments, index)


def chapman_bias(size: ArrayLike, n1: ArrayLike, n2: ArrayLike) -> float | pd.Series:
    """The exact bias of Chapman's estimator for lists of fixed sizes (Wittes 1972).

    Parameters
    ----------
    size : number, array or Series
        The population size.
    n1, n2 : number, array or Series
        The sizes of the two lists.

    Returns
    -------
    float or Series
        Never positive, and 0 when ``n1 + n2 >= size``.

    Examples
    --------
    >>> import crr
    >>> round(crr.theory.chapman_bias(100, 10, 10), 2)
    -26.44
    """
    arrays, index = aligned(size=size, n1=n1, n2=n2)
    n, first, second = arrays.values()
    for name in ("n1", "n2"):
        within = (arrays[name] >= 0) & (arrays[name] <= n)
        require(within, index, f"{name} is out of range", "A list holds from 0 to size units.")
    least_unseen = np.maximum(n - first - second, 0)
    logs = special.gammaln(np.array([n - first, n - second, least_unseen, n]) + 1)
    bias = 0.0 - least_unseen * np.exp(np.minimum(logs[0] + logs[1] - logs[2] - logs[3], 0))
    return float(bias[0]) if index is None else pd.Series(bias, index=index, name="bias")


def bivariate_bernoulli(
    p1: ArrayLike, p2: ArrayLike, dependence: ArrayLike
) -> pd.Series | pd.DataFrame:
    """Cell probabilities of two dependent lists, in the model of Chatterjee and Bhuyan.

    :func:`crr.simulate.population` draws from the same model.

    Parameters
    ----------
    p1, p2 : number or array
        The capture probabilities of a unit whose two captures are independent.
    dependence : number or array
        From -1 to 1. With this probability the second list copies the first, or, if negative,
        holds just the units that the first does not.

    Returns
    -------
    Series or DataFrame
        ``p11`` (both lists), ``p10`` (first only), ``p01`` and ``p00``; a row per case if any
        argument is an array.

    Examples
    --------
    >>> import crr
    >>> crr.theory.bivariate_bernoulli(0.5, 0.5, -0.2).round(3).to_dict()
    {'p11': 0.2, 'p10': 0.3, 'p01': 0.3, 'p00': 0.2}
    """
    arrays, index = aligned(p1=p1, p2=p2, dependence=dependence)
    first, second, alpha = arrays.values()
    for name, p in [("p1", first), ("p2", second)]:
        require((p >= 0) & (p <= 1), index, f"{name} is out of range", "It must lie from 0 to 1.")
    require(abs(alpha) <= 1, index, "dependence is out of range", "It must lie from -1 to 1.")
    independent, same, opposite = 1 - abs(alpha), np.maximum(alpha, 0), np.maximum(-alpha, 0)
    cells = [
        first * (independent * second + same),
        first * (independent * (1 - second) + opposite),
        (1 - first) * (independent * second + opposite),
        (1 - first) * (independent * (1 - second) + same),
    ]
    return labelled(dict(zip(_CELLS, cells, strict=True)), index)


def nour_moments(
    size: ArrayLike, cells: ArrayLike | Mapping[str, ArrayLike], bound: Bound = "lower"
) -> pd.Series | pd.DataFrame:
    """Approximate bias and variance of :func:`crr.nour` in a known population.

    Parameters
    ----------
    size : number or array
        The population size.
    cells : array_like, Series or DataFrame
        ``p11, p10, p01, p00``, or a row of them per case, as from :func:`bivariate_bernoulli`.
    bound : {"lower", "middle", "upper"}
        Which estimator.

    Returns
    -------
    Series or DataFrame
        ``size``; ``bias_first_order``, as Nour gave it; ``bias``, to second order, by (19) of
        Chlebicki and Beręsewicz (2023); ``relative_bias``; and ``variance``, by their (20).

    Examples
    --------
    >>> import crr
    >>> cells = crr.theory.bivariate_bernoulli(0.45, 0.35, -0.3)
    >>> crr.theory.nour_moments(1000, cells)[["bias", "variance"]].round(1).to_dict()
    {'bias': -53.9, 'variance': 468.0}
    """
    check_choice("bound", bound, BOUNDS)
    arrays, index = aligned(size=size, **_named_cells(cells))
    n, p11, p10, p01, p00 = arrays.values()
    require(n > 0, index, "size is not positive", "Give the population size.")
    require(
        (np.min([p11, p10, p01], axis=0) > 0) & (p00 >= 0) & np.isclose(p11 + p10 + p01 + p00, 1),
        index,
        "cells are not probabilities of a two-list study",
        "p11, p10 and p01 must be positive, p00 not negative, and the four must sum to 1.",
    )
    value, variance = nour_estimate(Counts(n * (p11 + p10), n * (p11 + p01), n * p11), bound, n)
    # Half of sum(count * second derivative). The estimators are homogeneous of degree 1, so
    # the multinomial's covariances add nothing, and the size cancels.
    p10_p01 = p10 * p01
    lower = (
        2 * p10_p01 * p11**2 * (p11**2 - 3 * p10_p01 - p11 * (p10 + p01)) / (p11**2 + p10_p01) ** 3
    )
    upper = -(p10 + p01) / (8 * np.sqrt(p10_p01))
    bias = value - n + (1 - BOUNDS[bound]) * lower + BOUNDS[bound] * upper
    moments = {"size": n, "bias_first_order": value - n, "bias": bias, "relative_bias": bias / n}
    return labelled(moments | {"variance": variance}, index)


def _named_cells(cells: Any) -> dict[str, object]:
    if hasattr(cells, "keys") and any(name in cells for name in _CELLS):
        if not all(name in cells for name in _CELLS):
            raise DataError("cells must hold all of p11, p10, p01 and p00.")
        return {name: cells[name] for name in _CELLS}
    array = floats("cells", cells)
    if array.shape[-1:] != (4,):
        raise DataError(
            f"cells must be p11, p10, p01, p00 or rows of them, not shape {array.shape}."
        )
    return dict(zip(_CELLS, array.T, strict=True))
