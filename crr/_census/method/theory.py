"""The two comparisons of Alho (1994, section 4), for equal capture probabilities p1 and p2.

The variance of n2/m, the estimate of 1/p1, from n people who were sampled with the chances f:

    unweighted = h / n,        h = (1 - p1) / (p1^3 p2)
    weighted   = h sum(1 / f^2) / (sum(1 / f))^2

Of N people in Q plots, q plots are sampled, and f = q / Q. With V_c = N (1 - p1) / p1, the
census-based and sample-based estimates of N have

    covariance = V_c (1 - p2) / (p2 f)
    v_census   = covariance + V_c (1 - f) / f
    v_sample   = covariance + q (1 - f) plot_variance / f^2
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import positive_number, positive_numbers
from crr._base.errors import DataError


def weighting_variance(
    p1: float, p2: float, inclusion_prob: ArrayLike, sizes: ArrayLike = 1
) -> pd.Series:
    """The variance that sampling weights add to the estimate of 1/p1: (4.1.3) against (4.1.4).

    Parameters
    ----------
    p1, p2 : float
        Everyone's chances of being in the census, and of being found by the survey.
    inclusion_prob : array_like
        The chance f of being sampled, for each part of the sample: a stratum, plot or person.
    sizes : array_like
        How many people live in the sampled plots of each part, found or not.

    Returns
    -------
    Series
        The ``unweighted`` and ``weighted`` variances of n2/m, and their ``ratio``, weighted over
        unweighted. It is at least 1, and holds for the estimate of p1 too.

    Examples
    --------
    >>> import crr
    >>> result = crr.theory.weighting_variance(0.9, 0.9, [0.01, 0.05], sizes=[2000, 2000])
    >>> round(float(result["ratio"]), 3)
    1.444
    """
    p1, p2 = positive_number("p1", p1, 1), positive_number("p2", p2, 1)
    f = np.atleast_1d(positive_numbers("inclusion_prob", inclusion_prob, 1))
    people = positive_numbers("sizes", sizes)
    if people.ndim and people.shape != f.shape:
        raise DataError("sizes must be one number, or one for each entry of inclusion_prob.")
    n, first, second = (np.sum(people / f**power) for power in (0, 1, 2))
    h = (1 - p1) / (p1**3 * p2)
    ratio = n * second / first**2
    return pd.Series({"unweighted": h / n, "weighted": ratio * h / n, "ratio": ratio})


def sample_versus_census(
    p1: float, p2: float, *, population: float, n_plots: int, n_sampled: int, plot_variance: float
) -> pd.Series:
    """Whether a simple random sample of plots alone beats the census with that sample.

    Criterion (4.2.1) compares the variances of two estimates of the population outside the
    sample. That population is itself random, so the criterion can favour the sample when the
    sample is much the worse for the whole. Decide by ``sample_wins``.

    Parameters
    ----------
    p1, p2 : float
        Everyone's chances of being in the census, and of being found by the survey.
    population : float
        The true number of people.
    n_plots, n_sampled : int
        How many plots there are, and how many are sampled without replacement.
    plot_variance : float
        The variance of the plots' populations.

    Returns
    -------
    Series
        For the whole population: the variances ``v_census``, ``v_sample`` and ``v_combined``; the
        ``covariance`` of the first two estimates; the census's ``weight`` in (4.2.2); and
        ``sample_wins``. For the area outside the sample: the ``left`` and ``right`` sides of
        (4.2.1), and ``sample_wins_outside``, which is true if the left is less.

    Examples
    --------
    >>> import crr
    >>> result = crr.theory.sample_versus_census(
    ...     0.3, 0.5, population=50_000, n_plots=1000, n_sampled=100, plot_variance=50
    ... )
    >>> result["sample_wins"], round(result["weight"], 2)
    (True, 0.3)
    """
    p1, p2 = positive_number("p1", p1, 1), positive_number("p2", p2, 1)
    N, Q = positive_number("population", population), positive_number("n_plots", n_plots)
    q = positive_number("n_sampled", n_sampled)
    spread = positive_number("plot_variance", plot_variance, zero=True)
    if q >= Q:
        raise DataError("n_sampled must be below n_plots: otherwise the two estimates are one.")
    f, V_c = q / Q, N * (1 - p1) / p1
    in_sample = q * (1 - f) * spread
    # Both share the error of Petersen's estimate for the sampled plots. The rest is independent.
    shared, of_census, of_sample = V_c * (1 - p2) / (p2 * f), V_c * (1 - f) / f, in_sample / f**2
    weight = of_sample / (of_census + of_sample) if of_census else 1.0
    left, right = (1 - 2 * f) / (f * (1 - f)), V_c / in_sample if in_sample else np.inf
    figures = {
        "v_census": shared + of_census,
        "v_sample": shared + of_sample,
        "v_combined": shared + weight * of_census,
        "covariance": shared,
        "weight": weight,
        "sample_wins": of_sample < of_census,
        "left": left,
        "right": right,
        "sample_wins_outside": left < right,
    }
    return pd.Series(figures, dtype=object)
