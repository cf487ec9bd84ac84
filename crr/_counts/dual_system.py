"""Petersen's and Chapman's estimators for two independent lists, in Alho's (1991) symbols.

The lists hold n1 and n2 units. Of these m are on both, and u1 = n1 - m and u2 = n2 - m on one only.

    Petersen      N_hat = n1 n2 / m = seen + u1 u2 / m
    classical     V1 = n1 n2 u1 u2 / m**3                                     section 1
    conservative  V2 = (n1**2 n2**2 + n2**2 m u1 + n1**2 m u2) / m**3         Proposition 1
    gaussian      V3 = V1 + 5 N_hat / 16                                      section 3

    Chapman       N_hat = (n1 + 1) (n2 + 1) / (m + 1) - 1 = seen + u1 u2 / (m + 1)
                  var   = (n1 + 1) (n2 + 1) u1 u2 / ((m + 1)**2 (m + 2))
"""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from crr._base.arguments import check_choice
from crr._base.errors import NotIdentifiedError
from crr._base.estimate import Estimate
from crr._base.notes import announce
from crr._counts.counts import Counts, in_strata, read_counts
from crr._counts.diagnostics import two_list_notes

Variance = Literal["classical", "conservative", "gaussian"]
VARIANCES = get_args(Variance)


def petersen_estimate(counts: Counts, variance: str = "classical") -> tuple[np.ndarray, np.ndarray]:
    """N_hat, and V1, V2 or V3."""
    n1, n2, m, u1, u2 = counts.n1, counts.n2, counts.m, counts.u1, counts.u2
    unseen = u1 * u2 / m
    n_hat = counts.seen + unseen
    if variance == "conservative":
        return n_hat, n_hat**2 / m + (n2 / m) ** 2 * u1 + (n1 / m) ** 2 * u2
    v1 = n_hat * unseen / m
    return n_hat, v1 + 5 / 16 * n_hat if variance == "gaussian" else v1


def chapman_estimate(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """N_hat and its variance."""
    unseen = counts.u1 * counts.u2 / (counts.m + 1)
    n_hat = counts.seen + unseen
    return n_hat, (n_hat + 1) * unseen / (counts.m + 2)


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
            f"No unit is on both lists (m = 0){in_strata(counts.m == 0, counts.index)}, so "
            "Petersen's estimate is not finite. Merge strata, or use crr.chapman, which stays "
            "finite but is then likely to be too low."
        )
    label = "Petersen estimate" + ("" if variance == "classical" else f", {variance} variance")
    notes = announce(two_list_notes(counts))
    return counts.estimate(*petersen_estimate(counts, variance), label, notes=notes)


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
    notes = announce(two_list_notes(counts))
    return counts.estimate(*chapman_estimate(counts), "Chapman estimate", notes=notes)
