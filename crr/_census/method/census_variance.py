"""The joint covariance of the census-based total Z_c, (4.2.3), and the sample-based Z_s, (2.1).

    Var(Z_c)      = V_c + g_c' S g_c + 2 g_c' J^-1 k
    Var(Z_s)      = V3  + g_s' S g_s
    Cov(Z_c, Z_s) = V_cs + g_c' S g_s + g_s' J^-1 k

g_c and V_c are in census_total.py, g_s is the gradient of Z_s, S the covariance of the coefficients
and J their information. The sampled units are in the census too. So the census's error has the
covariance k with the scores, and V_cs with the error of Z_s at known coefficients. Over the
sample, with w_i the weight in the fit and s_i the expected score of a unit that is in the census,

    k    = sum_i  w_i (Z_i / phi_i) s_i,        s_i = d log(p_i / phi_i) / da
    V_cs = sum_i  Z_i^2 (1 - phi_i) / (f_i phi_i^2)

With clusters, the design's variance between them is added. S and V3 are then only the parts that
its finite-population correction removes, and these formulas are multiplied by the design effect d.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from crr._base.covariance import Covariance
from crr._base.notes import Note
from crr._capture.data.study import PartitionData
from crr._capture.method.fit import FittedModel, InverseProbabilities
from crr._capture.method.sampling_variance import replicate_totals
from crr._capture.method.totals import domain_sums
from crr._capture.method.variable import TotalVariable, Variable
from crr._census.data.covariates import Covariates
from crr._census.data.occasion import CensusOccasion
from crr._census.data.records import Additive
from crr._census.method.census_total import CensusSums
from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.compact import Vectors
from crr._numerics.groups import vector_sums
from crr._numerics.likelihood import map_blocks
from crr._numerics.matrices import Matrices
from crr._survey.bound_design import ClusterInfluence, Replicated


@dataclass(frozen=True)
class SampleSums:
    """Sums over the sample, with an entry, a row or a column for each of the census's domains."""

    Z_s: np.ndarray
    g_s: np.ndarray  # domains x coefficients
    k: np.ndarray  # domains x coefficients
    V3: np.ndarray
    fpc_V3: np.ndarray
    V_cs: np.ndarray
    n_unbounded: np.ndarray
    replicated: np.ndarray  # Z_s as replicates x domains
    cluster_totals: sparse.csr_array | None  # Z_s as clusters x domains
    extra_domains: list[Hashable]  # those that the census lacks


class JointCovariance(NamedTuple):
    """The ``covariance`` of every domain's Z_c, followed by every domain's Z_s.

    ``without_k`` marks the domains in which Var(Z_c) came out negative, and k was set to 0.
    """

    covariance: Covariance
    moments: Moments
    failures: list[Note]
    without_k: np.ndarray


class Moments(NamedTuple):
    """By domain: Var(Z_c), Var(Z_s) and Cov(Z_c, Z_s), named as in Alho's (4.2.2)."""

    gamma_1: np.ndarray
    gamma_2: np.ndarray
    gamma_12: np.ndarray

    @classmethod
    def of(cls, joint: Covariance) -> Moments:
        gamma_1, gamma_2 = np.split(joint.diagonal(), 2)
        of_mean = covariance_of_average(joint, np.full(len(gamma_1), 0.5)).diagonal()
        return cls(gamma_1, gamma_2, 2 * of_mean - (gamma_1 + gamma_2) / 2)


def joint_covariance(
    occasion: CensusOccasion, census: CensusSums, sample: SampleSums, d: float
) -> JointCovariance:
    covariance, failures = _covariance(occasion, census, sample, d)
    moments = Moments.of(covariance)
    if (negative := moments.gamma_1 < -1e-6 * (census.V_c + 1e-6)).any():
        # The sums over the census and over the sample are separate estimates, and can cross.
        sample = replace(sample, k=sample.k * ~negative[:, None])
        covariance, _ = _covariance(occasion, census, sample, d)
        moments = Moments.of(covariance)
    return JointCovariance(covariance, moments, failures, negative)


def _covariance(
    occasion: CensusOccasion, census: CensusSums, sample: SampleSums, d: float
) -> tuple[Covariance, list[Note]]:
    design, fit, size = occasion.fitted.study.design, occasion.fitted.fit, len(census.Z_c)
    other_params = occasion.params.start, len(fit.params) - occasion.params.stop
    g = np.vstack([np.pad(census.g_c, ((0, 0), other_params)), sample.g_s]).T
    J_inverse_k = np.pad(fit.bread @ sample.k.T, ((0, 0), (0, size)))
    pick_c, pick_s = (sparse.eye_array(size, 2 * size, k=at, format="csr") for at in (0, size))
    S, V3 = (fit.fpc_cov, sample.fpc_V3) if design.has_variance else (fit.capture_cov, sample.V3)
    assert S is not None
    capture = Covariance(
        np.append(census.V_c, V3),
        ((g, S @ g + 2 * J_inverse_k), (pick_c, sparse.diags_array(2 * sample.V_cs) @ pick_s)),
    )
    if not design.has_variance:
        return capture, []

    def linearize() -> ClusterInfluence:
        direct = None if sample.cluster_totals is None else sample.cluster_totals @ pick_s
        return ClusterInfluence(direct, fit.cluster_scores, fit.bread @ g)

    def replicate() -> Replicated:
        n_unbounded = np.append(census.n_unbounded, sample.n_unbounded)
        full = np.where(n_unbounded, np.inf, np.append(census.Z_c, sample.Z_s))
        return Replicated(np.hstack([census.replicated, sample.replicated]), full)

    between, failures = design.covariance(linearize, replicate)
    return between + capture * d, failures


def covariance_of_average(joint: Covariance, weight: np.ndarray) -> Covariance:
    """The covariance between the domains' weight Z_c + (1 - weight) Z_s."""
    both = sparse.vstack([sparse.diags_array(weight), sparse.diags_array(1 - weight)], format="csr")
    variances = np.append(weight, 1 - weight) ** 2 * joint.variances
    products = tuple((left @ both, right @ both) for left, right in joint.products)
    return Covariance(variances.reshape(2, -1).sum(axis=0), products)


@dataclass(frozen=True)
class _Overlap(Additive):
    k: np.ndarray
    V_cs: np.ndarray


def sample_sums(occasion: CensusOccasion, variable: Variable, index: pd.Index | None) -> SampleSums:
    """``variable`` is read from the sample, and ``index`` has the census's domains."""
    fitted = occasion.fitted

    def overlap_of(rows: TotalVariable) -> _Overlap:
        partition, probabilities = rows.partition, rows.probabilities
        patterns, freq = partition.patterns, partition.freq
        Z_over_phi = rows.Z * patterns.by_row(probabilities.inverse_phi)
        unseen = freq * partition.row_design.weight * patterns.by_row(probabilities.one_minus_phi)
        weights = freq * _fit_weights(fitted, partition) * Z_over_phi
        of_log_p, of_log_phi = (
            vector_sums(
                partition.matrices,
                partial(gradients, occasion),
                weights,
                rows.domains,
                pattern=patterns.pattern,
                sums_only=True,
            )
            for gradients in (_log_p_gradients, _log_phi_gradients)
        )
        return _Overlap(k=of_log_p - of_log_phi, V_cs=rows.domains.sum(unseen * Z_over_phi**2))

    sums, overlap = domain_sums(fitted, variable.rows), variable.rows.sum(overlap_of)
    places, size, extra_domains = np.zeros(1, int), 1, []
    if index is not None and variable.index is not None:
        places, size = index.get_indexer(variable.index), len(index)
        extra_domains = list(variable.index[places < 0])
    kept = np.flatnonzero(places >= 0)
    to_census = sparse.csr_array((np.ones(len(kept)), (places[kept], kept)), (size, len(places)))
    replicated = np.zeros((0, size))
    if fitted.fit.replicates:
        replicated = (to_census @ replicate_totals(fitted, variable.rows.pieces[0]).T).T
    return SampleSums(
        Z_s=to_census @ sums.total,
        g_s=to_census @ -sums.X_psi,
        k=to_census @ overlap.k,
        V3=to_census @ sums.V3,
        fpc_V3=to_census @ sums.fpc_V3,
        V_cs=to_census @ overlap.V_cs,
        n_unbounded=to_census @ sums.n_unbounded,
        replicated=replicated,
        cluster_totals=None if sums.cluster_totals is None else sums.cluster_totals @ to_census.T,
        extra_domains=extra_domains,
    )


@dataclass(frozen=True)
class _Regression(Additive):
    """The sample's estimates of the sums of w s x' and of (1 - p) x x' over census records."""

    crossed: np.ndarray
    gram: np.ndarray


def projected_sums(occasion: CensusOccasion, census: CensusSums, *, is_whole: bool) -> SampleSums:
    """The sums of a sample that lacks Z or the domains: all are 0 but k.

    In k, Z/p is replaced by its regression on the census's covariates, which the sample does have.
    """
    fitted = occasion.fitted

    def of_partition(probabilities: InverseProbabilities) -> _Regression:
        partition, patterns = probabilities.partition, probabilities.partition.patterns
        fit_weights = patterns.by_pattern(partition.freq * _fit_weights(fitted, partition))
        weights = patterns.by_pattern(partition.freq * partition.row_design.weight)

        def of_block(block: Matrices, at: slice) -> _Regression:
            p, x = _p(occasion, block), _covariates(occasion, block)
            in_census = p * probabilities.inverse_phi[at]
            of_log_p, of_log_phi = (
                _cross(gradients(occasion, block), in_census * fit_weights[at], x)
                for gradients in (_log_p_gradients, _log_phi_gradients)
            )
            return _Regression(of_log_p - of_log_phi, x.gram(in_census * (1 - p) * weights[at]))

        first, *others = map_blocks(partition.matrices, of_block, sums_only=True)
        return sum(others, first)

    regression = fitted.probabilities.sum(of_partition)
    # The regression is over the whole census, which the sample must estimate if it is absent.
    inverse = linalg.pinvh(census.gram if is_whole else regression.gram, atol=1e-6, rtol=1e-12)
    k, zeros = -census.g_c @ inverse @ regression.crossed.T, np.zeros(len(census.Z_c))
    return SampleSums(
        Z_s=zeros,
        g_s=np.zeros_like(k),
        k=k,
        V3=zeros,
        fpc_V3=zeros,
        V_cs=zeros,
        n_unbounded=zeros,
        replicated=np.zeros_like(census.replicated),
        cluster_totals=None,
        extra_domains=[],
    )


def _p(occasion: CensusOccasion, block: Matrices) -> np.ndarray:
    return HugginsContributions(block, occasion.fitted.fit.params).p[occasion.number]


def _log_p_gradients(occasion: CensusOccasion, block: Matrices) -> np.ndarray | Vectors:
    return _x_times(occasion, block, 1 - _p(occasion, block))


def _log_phi_gradients(occasion: CensusOccasion, block: Matrices) -> np.ndarray | Vectors:
    return HugginsContributions(block, occasion.fitted.fit.params).log_phi_vectors()


def _x_times(
    occasion: CensusOccasion, block: Matrices, values: np.ndarray | float
) -> np.ndarray | Vectors:
    """The census occasion's covariates times the values, as all the coefficients x patterns."""
    weights = np.zeros(block.y.shape)
    weights[occasion.number] = values
    return block.vectors(weights)


def _covariates(occasion: CensusOccasion, block: Matrices) -> Covariates:
    vectors = _x_times(occasion, block, 1.0)
    if isinstance(vectors, np.ndarray):
        return Covariates(vectors[occasion.params])
    return next(Covariates(x) for at, x in vectors.placed() if at == occasion.params)


def _fit_weights(fitted: FittedModel, partition: PartitionData) -> np.ndarray:
    return fitted.study.fit_weights(fitted.fit.options.use_weights)(partition)


def _cross(vectors: np.ndarray | Vectors, weights: np.ndarray, x: Covariates) -> np.ndarray:
    """``Covariates.cross``, for what ``Matrices.vectors`` gives."""
    if isinstance(vectors, np.ndarray):
        return Covariates(vectors).cross(weights, x)
    return np.vstack([Covariates(piece).cross(weights, x) for piece in vectors.pieces])
