"""Chao's (1987) lower bound on the size of a population whose units differ in catchability.

Of the units seen on T occasions, f1 were caught once and f2 twice. Then

    f0    = (T - 1) / T * f1**2 / (2 f2)        the unseen
    N_hat = seen + f0
    var   = f0 + f0**2 (4 / f1 + 1 / f2)

If f2 = 0, f1 (f1 - 1) replaces f1**2. A divisor of 0 is taken as 1.
"""

from __future__ import annotations

import numpy as np

from crr._base.arguments import Column
from crr._base.covariance import Covariance
from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._counts.diagnostics import chao_notes
from crr._counts.histories import HistoriesLike, read_histories
from crr._data.frames.domains import DomainsLike


def chao(
    histories: HistoriesLike, *, freq_weights: Column | None = None, by: DomainsLike = None
) -> Estimate:
    """Chao's lower bound on the population size, whatever the shape of the heterogeneity.

    With f1 units caught once and f2 twice on T occasions, at least (T - 1)/T f1²/(2 f2) are
    estimated to be unseen. The occasions should be about equally effective: where they differ
    greatly, as lists often do, the figure can exceed the population.

    Parameters
    ----------
    histories : DataFrame or array_like
        A row per unit seen and a 0/1 column per occasion. In a frame with columns ``y1``, ``y2``,
        ..., those are the occasions; otherwise all columns are, except ``freq_weights`` and ``by``.
    freq_weights : str, Series or array_like, optional
        How many units each row stands for.
    by : str, list of str, Series or array_like, optional
        Strata, each estimated on its own.

    Returns
    -------
    Estimate

    Warns
    -----
    CRRWarning
        If no unit was caught exactly twice, when f1 (f1 - 1) stands in for f1²/f2; or if the
        occasions differ enough to raise the figure by over a tenth of the unseen.

    See Also
    --------
    RandomEffectCR, LatentClassCR : Estimates of abundance that assume a shape.

    References
    ----------
    Chao, A. (1987). Estimating the population size for capture-recapture data with unequal
    catchability. *Biometrics* 43, 783-791.

    Examples
    --------
    >>> import crr
    >>> round(crr.chao(crr.datasets.deer_mice()).value, 1)
    43.6
    """
    data = read_histories(histories, freq_weights, by, [])
    T = len(data.occasions)
    if T < 2:
        raise DataError("One occasion cannot say who was missed. Give histories at least two.")
    seen = data.seen
    f1 = np.array([tally.caught_once().sum() for tally in data.tallies])
    f2 = np.array([tally.caught_twice() for tally in data.tallies])
    divisor = np.where(f2 > 0, f2, 1.0)
    f0 = (T - 1) / T * f1 * np.maximum(f1 - (f2 == 0), 0) / (2 * divisor)
    variance = f0 + f0**2 * (4 / np.where(f1 > 0, f1, 1.0) + 1 / divisor)
    return Estimate(
        seen + f0,
        Covariance.independent(variance),
        label="Chao's lower bound",
        index=data.index,
        observed=seen,
        at_least_observed=True,
        interval="lognormal",
        notes=chao_notes(data, f2),
    )._announced()
