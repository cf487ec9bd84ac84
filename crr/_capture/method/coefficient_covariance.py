"""The covariance of the coefficients: the S of V2, and the one that users see.

With J the information, s_i a unit's score, J_i its information and w_i its weight in the fit,

    S = J^-1                                        a plain fit; J is Alho's X' W X
    S = J^-1 (sum_i M_i w_i^2 J_i) J^-1             a weighted fit
    S = J^-1 (sum_i M_i w_i^2 s_i s_i') J^-1        cov_type="HC0"

Under a design, the covariance is that of the clusters' totals of J^-1 w_i s_i, or of the refitted
replicates. To it is added fpc_cov, the second formula with each term times its cluster's f: the
part that the finite-population correction removes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crr._base.notes import Note
from crr._capture.data.study import PartitionData, Study
from crr._capture.method.fit import Fit, FittedModel, Options
from crr._capture.method.reweighting import (
    ReweightingVariance,
    replicate_factors,
    reweighting_variance,
)
from crr._likelihoods.firth import expected_term, positive_part
from crr._numerics.boundary import at_boundary
from crr._numerics.compact import outer
from crr._numerics.groups import vector_sums
from crr._numerics.likelihood import Contributions, Family, Likelihood
from crr._numerics.solve import Solution, solve_nearby
from crr._survey.bound_design import ClusterInfluence, Replicated
from crr._survey.replicates import each_replicate

RowValues = Callable[[PartitionData], np.ndarray]


def complete_fit(
    study: Study,
    family: Family,
    basis: np.ndarray,
    options: Options,
    solution: Solution,
) -> Fit:
    """Add the covariances to a solution."""
    params, bread = solution.params, solution.maximum.inverse_information()
    weights = study.fit_weights(options.use_weights)

    def sandwich(
        term: Callable[[Contributions, np.ndarray], np.ndarray], share: RowValues | None = None
    ) -> np.ndarray:
        def squared(partition: PartitionData) -> np.ndarray:
            return partition.freq * weights(partition) ** 2 * (share(partition) if share else 1.0)

        return bread @ study.reweighted(family, squared).sum(params, term, sums_only=True) @ bread

    def from_model(share: RowValues | None = None) -> np.ndarray:
        cov = sandwich(expected_term(params) if options.penalty else _information, share)
        # Under behaviour a unit's information can be negative, and with weights so can their sum.
        eigenvalues = np.linalg.eigvalsh(cov)
        return cov if eigenvalues[0] >= -1e-8 * eigenvalues[-1] else sandwich(_outer_scores, share)

    def separation_excess(share: RowValues | None = None) -> np.ndarray | float:
        """How far the model's variance exceeds the scores', in a penalised fit.

        In a group without recaptures the scores are all alike, so their variance is too small.
        """
        if not options.penalty:
            return 0.0
        return positive_part(from_model(share) - sandwich(_outer_scores, share), solution.maximum)

    capture_cov = bread
    if options.cov_type == "HC0":
        capture_cov = sandwich(_outer_scores) + separation_excess()
    elif options.use_weights:
        capture_cov = from_model()
    fit = Fit(options, solution, basis, bread, capture_cov, basis @ capture_cov @ basis.T)
    reweighting = None
    if study.data_counts.incomplete:
        reweighting = reweighting_variance(FittedModel(study, family, fit), bread)
        missing_cov = reweighting.variance.dense()
        S = capture_cov + missing_cov
        fit = replace(fit, capture_cov=S, cov=basis @ S @ basis.T, missing_cov=missing_cov)

    if study.design.has_variance:
        fpc_cov = from_model(lambda partition: partition.row_design.fpc)
        fpc_cov = fpc_cov + separation_excess(lambda partition: 1 - partition.row_design.fpc)
        fit = replace(fit, fpc_cov=fpc_cov)
        if study.design.clusters is not None:
            fit = replace(fit, cluster_scores=cluster_score_totals(study, family, params, weights))
        if study.design.replicates is not None:
            fit = replace(fit, replicates=_refit_replicates(study, family, fit))
        if options.cov_type == "design":
            fit = _with_design_cov(study, fit, reweighting)
    if solution.maximum.flat.size:
        flat = basis @ solution.maximum.flat
        fit = replace(fit, cov=fit.cov + solution.maximum.flat_variance * flat @ flat.T)
    # Where clusters or units agree exactly, rounding can leave a variance of zero just below it.
    variances, rounding = np.diag(fit.cov), 1e-12 * (basis**2).sum(axis=1) * np.trace(bread)
    lift = np.where((-rounding < variances) & (variances <= 0), rounding, 0.0)
    return replace(fit, cov=fit.cov + np.diag(lift))


def _information(contributions: Contributions, weights: np.ndarray) -> np.ndarray:
    return contributions.information(weights)


def _outer_scores(contributions: Contributions, weights: np.ndarray) -> np.ndarray:
    return outer(contributions.score_vectors(), weights)


def cluster_score_totals(
    study: Study, family: Family, params: np.ndarray, weights: RowValues
) -> np.ndarray:
    def of_partition(partition: PartitionData) -> np.ndarray:
        assert partition.row_design.cluster is not None
        return vector_sums(
            partition.matrices,
            lambda block: family(block, params).score_vectors(),
            partition.freq * weights(partition),
            partition.row_design.cluster,
            partition.patterns.pattern,
            sums_only=family.has_compact_sums,
        )

    return study.partitions.sum(of_partition)


def _refit_replicates(study: Study, family: Family, fit: Fit) -> tuple[Solution, ...]:
    partition = study.in_memory("A replicate design")
    full = partition.freq * study.fit_weights(fit.options.use_weights)(partition)
    large = len(partition.matrices) > 10_000 and not fit.options.penalty

    def refit(replicate: int) -> Solution:
        weights = partition.patterns.by_pattern(
            full * replicate_factors(study, partition, replicate)
        )
        if np.isnan(weights).any():
            return replace(fit.solution, maximum=replace(fit.solution.maximum, converged=False))
        likelihood = replace(
            Likelihood.of(partition.matrices, weights, family), size=study.data_counts.units
        )
        nearby = solve_nearby(likelihood, fit.solution) if large else None
        solution = nearby or fit.options.refit(likelihood, fit.params)
        return replace(solution, maximum=solution.maximum.without_curvature())

    return tuple(each_replicate(study.design.replicates, refit, "Refitting replicates"))


def _with_design_cov(study: Study, fit: Fit, reweighting: ReweightingVariance | None) -> Fit:
    cov, notes = _design_cov(study, fit, reweighting, fit.basis, _coefficient_moves)
    return replace(
        fit, cov=cov, design_cov=working_cov(study, fit, reweighting), notes=tuple(notes)
    )


def working_cov(
    study: Study, fit: Fit, reweighting: ReweightingVariance | None = None
) -> np.ndarray:
    """The design's covariance in the orthonormal basis."""
    return _design_cov(study, fit, reweighting, np.eye(len(fit.params)), _working_moves)[0]


def _move(fit: Fit, replicate: Solution, flat: np.ndarray) -> np.ndarray:
    """A replicate's parameters less the fit's, but for their part in the flat directions."""
    move = replicate.params - fit.params
    return move - flat @ (flat.T @ move) if replicate.maximum.converged else move * np.nan


def _coefficient_moves(fit: Fit) -> np.ndarray:
    """NaN where only the replicate is at a boundary.

    Coefficients at the fit's own boundary keep their moves, since a sum of them may be finite.
    """
    flat = fit.solution.maximum.flat
    finite = ~at_boundary(flat, fit.basis)
    moves = np.array([_move(fit, refit, flat) for refit in fit.replicates]) @ fit.basis.T
    failed = [finite & at_boundary(refit.maximum.flat, fit.basis) for refit in fit.replicates]
    return np.where(failed, np.nan, moves)


def _working_moves(fit: Fit) -> np.ndarray:
    """The replicates' moves in the orthonormal basis, each without its own flat directions.

    Those directions involve most of these coefficients, so NaN would discard too much. The
    replicates in which a direction is not flat are scaled up to stand for the others.
    """
    none = np.zeros((len(fit.params), 0))
    flats = [refit.boundary.flat if refit.boundary else none for refit in fit.replicates]
    moves = np.array([_move(fit, *pair) for pair in zip(fit.replicates, flats, strict=True)])
    if not (flat := np.hstack(flats)).size:
        return moves
    flat_share, axes = np.linalg.eigh(flat @ flat.T / len(moves))
    return moves @ (axes / np.sqrt(np.maximum(1 - flat_share, 1 / len(moves)))) @ axes.T


def _design_cov(
    study: Study,
    fit: Fit,
    reweighting: ReweightingVariance | None,
    basis: np.ndarray,
    moves: Callable[[Fit], np.ndarray],
) -> tuple[np.ndarray, list[Note]]:
    def replicate() -> Replicated:
        return Replicated(moves(fit), np.zeros(len(basis)))

    def linearize() -> ClusterInfluence:
        if reweighting:
            influence = reweighting.by_cluster()
        else:
            assert fit.cluster_scores is not None
            influence = ClusterInfluence(None, fit.cluster_scores, fit.bread)
        return influence._replace(loadings=influence.loadings @ basis.T)

    between, notes = study.design.covariance(linearize, replicate)
    cov = between.dense() + basis @ fit.fpc_cov @ basis.T
    if reweighting:
        cov += basis @ reweighting.fpc_variance.dense() @ basis.T
    return cov, notes
