"""The joint covariance of the census-based and sample-based totals."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._base.notes import Note
from crr._capture.method.fit import FittedModel
from crr._census.data.records import Sums
from crr._survey.bound_design import ClusterInfluence, Replicated


def joint_covariance(
    estimator: FittedModel, census: Sums, sample: Sums, clustering: float, notes: list[Note]
) -> Covariance:
    """``census["gradient"]`` covers all the coefficients. Failed replicates add to ``notes``."""
    design, fit, size = estimator.study.design, estimator.fit, len(census["value"])
    gradient = np.vstack([census["gradient"], sample["gradient"]]).T
    with_params = np.pad(fit.bread @ sample["with_scores"].T, ((0, 0), (0, size)))
    first, second = (sparse.eye_array(size, 2 * size, k=k, format="csr") for k in (0, size))
    params_cov = fit.fpc_cov if design.has_variance else fit.capture_cov
    capture = Covariance(
        np.append(census["own"], sample["fpc_v3" if design.has_variance else "v3"]),
        (
            (gradient, params_cov @ gradient + 2 * with_params),
            (first, sparse.diags_array(2 * sample["shared"]) @ second),
        ),
    )
    if not design.has_variance:
        return capture

    def linearize() -> ClusterInfluence:
        direct = None if sample["direct"] is None else sample["direct"] @ second
        return ClusterInfluence(direct, fit.cluster_scores, fit.bread @ gradient)

    def replicate() -> Replicated:
        full = [np.where(each["unbounded"], np.inf, each["value"]) for each in (census, sample)]
        return Replicated(np.hstack([census["replicated"], sample["replicated"]]), np.hstack(full))

    between, failures = design.covariance(linearize, replicate)
    notes += failures
    return between + capture * clustering
