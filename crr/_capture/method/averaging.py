"""An estimate averaged over models, after Buckland, Burnham and Augustin (1997).

Model k has the information criterion I_k, and the estimate Z_k with the variance V_k. Then

    Delta_k = I_k - min_j I_j
    w_k     = exp(-Delta_k / 2) / sum_j exp(-Delta_j / 2)            the Akaike weights
    Z~      = sum_k w_k Z_k
    Var(Z~) = sum_k w_k V_k  +  sum_k w_k (Z_k - Z~)^2               within and between models

Buckland et al. average the square roots of V_k + (Z_k - Z~)^2. Averaging the terms themselves
gives a variance that is never smaller, and that extends to a covariance between domains.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from crr._base.covariance import Covariance
from crr._base.estimate import Estimate


@dataclass(frozen=True)
class ModelAverage:
    """Z~ and its variance by domain. They hold only where every model's Z_k is ``bounded``.

    ``parts`` are those of an ``Estimate``; the variance ``between`` the models counts in V2.
    ``by_model`` is w_k (V_k + (Z_k - Z~)^2), as models x domains.
    """

    w: np.ndarray
    value: np.ndarray
    bounded: np.ndarray
    covariance: Covariance
    between: Covariance
    parts: dict[str, Covariance]
    by_model: np.ndarray


def akaike_weights(criteria: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Delta_k and w_k, from the I_k."""
    Delta = criteria - criteria.min()
    relative_likelihoods = np.exp(-Delta / 2)
    return Delta, relative_likelihoods / relative_likelihoods.sum()


def model_average(w: np.ndarray, estimates: Sequence[Estimate]) -> ModelAverage:
    Z = np.array([estimate._value for estimate in estimates])
    bounded = np.asarray(np.isfinite(Z).all(axis=0))
    Z = np.where(bounded, Z, 0.0)
    Z_average = w @ Z
    deviations = (Z - Z_average) * np.sqrt(w)[:, None]
    between = Covariance.product(deviations, deviations)

    def within(V: Iterable[Covariance]) -> Covariance:
        return reduce(operator.add, map(operator.mul, V, w))

    covariance = within(estimate._covariance for estimate in estimates) + between
    parts = {
        name: within(estimate._parts[name] for estimate in estimates)
        for name in estimates[0]._parts
    }
    parts["v2"] += between
    by_model = w[:, None] * [estimate._variance for estimate in estimates] + deviations**2
    return ModelAverage(w, Z_average, bounded, covariance, between, parts, by_model)
