"""Petersen's and Chapman's estimators for two independent lists."""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from crr._base.arguments import check_choice
from crr._base.errors import NotIdentifiedError
from crr._base.estimate import Estimate
from crr._counts.counts import Counts, read_counts, where

Variance = Literal["classical", "conservative", "gaussian"]
VARIANCES = get_args(Variance)


def petersen(
    n1: ArrayLike, n2: ArrayLike, m: ArrayLike, variance: Variance = "classical"
) -> Estimate:
    """The Lincoln-Petersen (dual-system) estimate of population size, ``n1 * n2 / m``.

    Parameters
    ----------
    n1, n2 : number, array or Series
        The sizes of the two lists, matches included. Arrays give a row per stratum; Series are
        matched by their labels.
    m : number, array or Series
        The number on both lists.
    variance : {"classical", "conservative", "gaussian"}
        The three estimators of Alho (1991). The first assumes equal capture probabilities. The
        second is large enough under any heterogeneity, the third when the probabilities have
        Gaussian moments and coefficients of variation up to 1/2. None allows for the bias that
        heterogeneity causes.

    Returns
    -------
    Estimate
        With strata, its ``sum()`` is the Sekar-Deming total.

    Raises
    ------
    NotIdentifiedError
        If a stratum has no matches.

    See Also
    --------
    chapman : A less biased form for few matches.
    nour : Bounds for dependent lists.
    ConditionalLogitCR : Capture probabilities that depend on covariates.

    References
    ----------
    Alho, J. M. (1991). Variance estimation in dual registration under population heterogeneity.
    *Survey Methodology* 17, 123-130.

    Sekar, C. C. and Deming, W. E. (1949). On a method of estimating birth and death rates and the
    extent of registration. *Journal of the American Statistical Association* 44, 101-115.

    Examples
    --------
    >>> import crr
    >>> size = crr.petersen(3769, 3053, 1591)
    >>> round(size.value), round(size.se, 1)
    (7232, 95.4)
    >>> crr.petersen([100, 60], [80, 50], [40, 10]).sum().value
    500.0
    """
    check_choice("variance", variance, VARIANCES)
    counts = read_counts(n1, n2, m)
    if not counts.m.all():
        raise NotIdentifiedError(
            f"No unit is on both lists (m = 0){where(counts.m == 0, counts.index)}, so Petersen's "
            "estimate is not finite. Merge strata, or use crr.chapman, which stays finite but "
            "is then likely to be too low."
        )
    label = "Petersen estimate" + ("" if variance == "classical" else f", {variance} variance")
    notes = counts.warn_if_degenerate()
    return counts.estimate(*petersen_figures(counts, variance), label, notes=notes)


def chapman(n1: ArrayLike, n2: ArrayLike, m: ArrayLike) -> Estimate:
    """Chapman's estimate of population size, ``(n1 + 1) * (n2 + 1) / (m + 1) - 1``.

    It varies less than Petersen's, and is nearly unbiased unless matches are very few.

    Parameters
    ----------
    n1, n2, m : number, array or Series
        As in :func:`petersen`. A stratum without matches gives a warning.

    Returns
    -------
    Estimate
        With the variance of Wittes (1972).

    See Also
    --------
    petersen : The classical dual-system estimator.
    crr.theory.chapman_bias : The exact bias for lists of fixed sizes.

    References
    ----------
    Chapman, D. G. (1951). Some properties of the hypergeometric distribution with applications to
    zoological sample censuses. *University of California Publications in Statistics* 1, 131-160.

    Sadinle, M. (2008). On the performance of dual system estimators of population size: a
    simulation study. *Documentos de CERAC* 13.

    Wittes, J. T. (1972). On the bias and estimated variance of Chapman's two-sample
    capture-recapture population estimate. *Biometrics* 28, 592-597.

    Examples
    --------
    >>> import crr
    >>> size = crr.chapman(49, 39, 9)
    >>> size.value, round(size.se, 1)
    (199.0, 46.7)
    """
    counts = read_counts(n1, n2, m)
    notes = counts.warn_if_degenerate()
    return counts.estimate(*chapman_figures(counts), "Chapman estimate", notes=notes)


def petersen_figures(counts: Counts, variance: str = "classical") -> tuple[np.ndarray, np.ndarray]:
    n1, n2, m = counts.n1, counts.n2, counts.m
    unseen = counts.only1 * counts.only2 / m
    value = counts.seen + unseen
    if variance == "conservative":
        return value, value**2 / m + (n2 / m) ** 2 * counts.only1 + (n1 / m) ** 2 * counts.only2
    return value, value * unseen / m + (5 / 16 * value if variance == "gaussian" else 0)


def chapman_figures(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    unseen = counts.only1 * counts.only2 / (counts.m + 1)
    value = counts.seen + unseen
    return value, (value + 1) * unseen / (counts.m + 2)
