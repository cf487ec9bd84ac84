"""The whole variance of a total when plots are sampled: Alho (1994), equations (3.1) and (2.6).

    Var(Z~) = E[Var(Z~ | s)] + Var(E[Z~ | s])                                      (3.1)

The first term is V2 + V3 (variance.py). The second comes from the sample s of clusters, which
the paper calls plots. Without sampling it is 0. Otherwise there are three routes to the whole.

Linearisation, the default. With u_i the score, J the information and w_i the weight in the fit,
cluster c has the influence

    U_c = sum_{i in c}  M_i (Z_i / (f_i phi_i)  -  psi' X J^-1 w_i u_i).

The design's variance of the U_c holds both terms, but its finite-population correction also
removes the share f of each unit's capture variance. That share is added back:

    Var(Z~) = between(U) + fpc_V3 + psi' X fpc_cov X' psi.

Replicates. The spread of the totals over the refitted replicates takes the place of between(U).

The paper's own route, ``variance="alho"``. It adds to V2 + V3 the estimate of (2.6) in Example
2.1. If q of a stratum's Q clusters are sampled, and S^2 is the variance of their unweighted totals,

    Q (Q - q) / q  max(0,  S^2 - the mean of the clusters' own unweighted V2 + V3).

Reweighting for missing values adds a further part (reweighting.py).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._base.notes import Note
from crr._capture.method.domains import DomainClusters
from crr._capture.method.fit import FittedModel, evaluate
from crr._capture.method.reweighting import (
    ReweightingVariance,
    replicate_factors,
    reweighting_variance,
)
from crr._capture.method.totals import Totals, bounded_totals, total_or_ratio
from crr._capture.method.variable import TotalVariable
from crr._capture.method.variance import V2, V3, X_psi
from crr._numerics.groups import Groups
from crr._survey.bound_design import ClusterInfluence, Replicated
from crr._survey.replicates import each_replicate
from crr._survey.variance import alho, lonely_inflation


@dataclass(frozen=True)
class Variance:
    """The covariance between the domains' estimates, and the ``parts`` that add up to it.

    ``capture`` is all but the part from sampling, and ``failures`` are the design's reports of
    replicates that gave no estimate. The bootstrap's variance has no parts, and no ``capture``.
    """

    total: Covariance
    clusters: DomainClusters
    parts: dict[str, Covariance] = field(default_factory=dict)
    capture: Covariance | None = None
    failures: tuple[Note, ...] = ()

    @property
    def resampled(self) -> bool:
        return self.capture is None


def total_variance(fitted: FittedModel, totals: Totals) -> Variance:
    design, fit, sums = fitted.study.design, fitted.fit, totals.sums
    S = fit.capture_cov if fit.missing_cov is None else fit.capture_cov - fit.missing_cov
    v2, v3 = V2(sums.X_psi, S), Covariance.independent(sums.V3)
    capture, v_missing = v2 + v3, {}
    if reweighting := _reweighting(fitted, totals):
        capture, v_missing = capture + reweighting.variance, {"v_missing": reweighting.variance}

    clusters = DomainClusters.of(design, totals.variable)
    sampled = fitted.study.data_counts.sampled
    if sampled and design.has_variance:
        total, failures = _under_sampling(fitted, totals, capture, reweighting, clusters)
        v_sampling = total - capture
    else:
        total, failures = capture, []
        # A sample without clusters has a variance from sampling, but cannot estimate it.
        v_sampling = Covariance.independent(np.full(len(totals.value), np.nan if sampled else 0.0))
    parts = {"v2": v2, "v3": v3, "v_sampling": v_sampling + clusters.unknown, **v_missing}
    return Variance(total + clusters.unknown, clusters, parts, capture, tuple(failures))


def _under_sampling(
    fitted: FittedModel,
    totals: Totals,
    capture: Covariance,
    reweighting: ReweightingVariance | None,
    clusters: DomainClusters,
) -> tuple[Covariance, list[Note]]:
    """Var(Z~) of (3.1), by the design's route."""
    if fitted.study.design.uses_alho:
        return capture + _alho(fitted, totals), []
    sums, fpc_cov = totals.sums, fitted.fit.fpc_cov
    assert fpc_cov is not None
    between, failures = _between(fitted, totals, reweighting, clusters.occupied)
    total = Covariance.independent(sums.fpc_V3) + V2(sums.X_psi, fpc_cov) + between
    return total + reweighting.fpc_variance if reweighting else total, failures


def lonely_allowance(fitted: FittedModel, totals: Totals, clusters: DomainClusters) -> Covariance:
    """What ``lonely="average"`` adds to a total's covariance for the strata with one cluster."""
    sampled = fitted.study.design.clusters
    if sampled is None or (inflation := lonely_inflation(sampled)) == 1:
        return Covariance.independent(np.zeros(len(totals.value)))
    between = partial(_between, fitted, totals, _reweighting(fitted, totals))
    return between(clusters.occupied)[0] - between(None)[0] * (1 / inflation)


def replicate_totals(fitted: FittedModel, rows: TotalVariable) -> np.ndarray:
    """The estimate in each of the design's replicates: replicates x domains, NaN if one failed."""
    study, partition = fitted.study, rows.partition

    def estimate(replicate: int) -> np.ndarray:
        solution = fitted.fit.replicates[replicate]
        resampled = replace(partition, freq=rows.M * replicate_factors(study, partition, replicate))
        refitted = replace(rows, probabilities=evaluate(resampled, fitted.family, solution))
        value = total_or_ratio(bounded_totals(refitted))
        return value if solution.maximum.converged else value * np.nan

    return np.array(each_replicate(study.design.replicates, estimate, "Replicate totals"))


def _between(
    fitted: FittedModel,
    totals: Totals,
    reweighting: ReweightingVariance | None,
    occupied: sparse.csr_array | None,
) -> tuple[Covariance, list[Note]]:
    """between(U), by linearisation or from the replicates, as the design has it."""

    def U() -> ClusterInfluence:
        if reweighting:
            return reweighting.by_cluster()
        scores = fitted.fit.cluster_scores
        assert scores is not None
        return ClusterInfluence(totals.sums.cluster_totals, scores, _loadings(fitted, totals))

    def replicates() -> Replicated:
        return Replicated(replicate_totals(fitted, totals.variable.rows.pieces[0]), totals.value)

    return fitted.study.design.covariance(U, replicates, occupied)


def _loadings(fitted: FittedModel, totals: Totals) -> np.ndarray:
    """-J^-1 X' psi: how far a score moves each domain's total."""
    return fitted.fit.bread @ -totals.sums.X_psi.T


def _reweighting(fitted: FittedModel, totals: Totals) -> ReweightingVariance | None:
    if not totals.variable.calibrations:
        return None
    return reweighting_variance(fitted, _loadings(fitted, totals), totals.linear.pieces[0])


def _alho(fitted: FittedModel, totals: Totals) -> Covariance:
    """(2.6), from each cluster's total and its own V2 and V3 in each domain."""
    rows, clusters = totals.linear.pieces[0], fitted.study.design.clusters
    in_cluster, domains = rows.partition.row_design.cluster, rows.domains
    assert clusters is not None and in_cluster is not None and in_cluster.codes is not None
    assert totals.sums.cluster_totals is not None
    # A cell is the part of a domain that lies in one cluster.
    keys = in_cluster.codes * domains.count + (0 if domains.codes is None else domains.codes)
    present, codes = np.unique(keys, return_inverse=True)
    cells = replace(rows, domains=Groups(codes, len(present)))
    cluster, domain = np.divmod(present, domains.count)

    eigenvalues, axes = np.linalg.eigh(fitted.fit.capture_cov)
    root_S = axes * np.sqrt(np.maximum(eigenvalues, 0.0))
    root_V2 = X_psi(cells, fitted.family, fitted.fit.params) @ root_S
    count, width = len(clusters.f), len(root_S)
    places = (cluster[:, None] * width + np.arange(width)).ravel(), domain.repeat(width)
    return alho(
        clusters,
        totals.sums.cluster_totals,
        sparse.csr_array((root_V2.ravel(), places), shape=(count * width, domains.count)),
        sparse.csr_array((V3(cells), (cluster, domain)), shape=(count, domains.count)),
    )
