"""The covariance of the coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from crr._base.notes import Note
from crr._capture.data.study import PartitionData, Study
from crr._capture.method.fit import Fit, Options
from crr._capture.method.reweighting import Linearised, linearise, replicate_factors
from crr._likelihoods.firth import expected_term, positive_part
from crr._numerics.boundary import at_boundary
from crr._numerics.compact import outer
from crr._numerics.groups import vector_sums
from crr._numerics.likelihood import Contributions, Family, Likelihood
from crr._numerics.solve import Solution, solve_nearby
from crr._survey.bound_design import ClusterInfluence, Replicated
from crr._survey.replicates import each_replicate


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
        term: Callable[[Contributions, np.ndarray], np.ndarray], share: Any = None
    ) -> np.ndarray:
        def squared(partition: PartitionData) -> np.ndarray:
            return partition.freq * weights(partition) ** 2 * (share(partition) if share else 1.0)

        return bread @ study.reweighted(family, squared).sum(params, term, sums_only=True) @ bread

    def from_model(share: Any = None) -> np.ndarray:
        cov = sandwich(expected_term(params) if options.penalty else _information, share)
        # Under behaviour a unit's information can be negative, and its weight can make that tell.
        sizes = np.linalg.eigvalsh(cov)
        return cov if sizes[0] >= -1e-8 * sizes[-1] else sandwich(_outer_scores, share)

    def unshown(share: Any = None) -> Any:
        """Scores cannot show the variance of recaptures that never happened. The model can."""
        if not options.penalty:
            return 0.0
        return positive_part(from_model(share) - sandwich(_outer_scores, share), solution.maximum)

    capture_cov = bread
    if options.cov_type == "HC0":
        capture_cov = sandwich(_outer_scores) + unshown()
    elif options.use_weights:
        capture_cov = from_model()
    gaps = missing_cov = None
    if study.data_counts.incomplete:
        gaps = linearise(study, family, params, options.use_weights, bread)
        missing_cov = gaps.variance.dense()
        capture_cov = capture_cov + missing_cov
    cov = basis @ capture_cov @ basis.T
    fit = Fit(options, solution, basis, bread, capture_cov, cov, missing_cov=missing_cov)

    if study.design.has_variance:
        restored = from_model(lambda partition: partition.row_design.fpc)
        fit = replace(fit, fpc_cov=restored + unshown(lambda u: 1 - u.row_design.fpc))
        if study.design.clusters is not None:
            fit = replace(fit, cluster_scores=cluster_score_totals(study, family, params, weights))
        if study.design.replicates is not None:
            fit = replace(fit, replicates=_refit_replicates(study, family, fit))
        if options.cov_type == "design":
            fit = _with_design_cov(study, fit, gaps)
    if solution.maximum.flat.size:
        loose = basis @ solution.maximum.flat
        fit = replace(fit, cov=fit.cov + solution.maximum.flat_variance * loose @ loose.T)
    # Where plots or units agree exactly, rounding can leave a variance of zero just below it.
    variances, rounding = np.diag(fit.cov), 1e-12 * (basis**2).sum(axis=1) * np.trace(bread)
    lift = np.where((-rounding < variances) & (variances <= 0), rounding, 0.0)
    return replace(fit, cov=fit.cov + np.diag(lift))


def _information(terms: Contributions, weights: np.ndarray) -> np.ndarray:
    return terms.information(weights)


def _outer_scores(terms: Contributions, weights: np.ndarray) -> np.ndarray:
    return outer(terms.score_vectors(), weights)


def cluster_score_totals(
    study: Study, family: Family, params: np.ndarray, weights: Callable[[PartitionData], np.ndarray]
) -> np.ndarray:
    def of_partition(partition: PartitionData) -> np.ndarray:
        assert partition.row_design.cluster is not None
        return vector_sums(
            partition.matrices,
            lambda block: family(block, params).score_vectors(),
            partition.freq * weights(partition),
            partition.row_design.cluster,
            partition.patterns.pattern,
            family.has_compact_sums,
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
        found = nearby or fit.options.refit(likelihood, fit.params)
        return replace(found, maximum=found.maximum.without_curvature())

    return tuple(each_replicate(study.design.replicates, refit, "Refitting replicates"))


def _with_design_cov(study: Study, fit: Fit, gaps: Linearised | None) -> Fit:
    cov, notes = _design_cov(study, fit, gaps, fit.basis, _coefficient_moves)
    return replace(fit, cov=cov, design_cov=working_cov(study, fit, gaps), notes=tuple(notes))


def working_cov(study: Study, fit: Fit, gaps: Linearised | None = None) -> np.ndarray:
    """The design's covariance in the orthonormal basis."""
    return _design_cov(study, fit, gaps, np.eye(len(fit.params)), _working_moves)[0]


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
    moves = np.array([_move(fit, each, flat) for each in fit.replicates]) @ fit.basis.T
    failed = [finite & at_boundary(each.maximum.flat, fit.basis) for each in fit.replicates]
    return np.where(failed, np.nan, moves)


def _working_moves(fit: Fit) -> np.ndarray:
    """A flat direction touches most orthonormal coefficients, so it is left out, and not they.

    The replicates in which a direction is not flat are scaled up to make good the others.
    """
    none = np.zeros((len(fit.params), 0))
    flats = [each.boundary.flat if each.boundary else none for each in fit.replicates]
    moves = np.array([_move(fit, *each) for each in zip(fit.replicates, flats, strict=True)])
    if not (flat := np.hstack(flats)).size:
        return moves
    lost, axes = np.linalg.eigh(flat @ flat.T / len(moves))
    return moves @ (axes / np.sqrt(np.maximum(1 - lost, 1 / len(moves)))) @ axes.T


def _design_cov(
    study: Study,
    fit: Fit,
    gaps: Linearised | None,
    basis: np.ndarray,
    moves: Callable[[Fit], np.ndarray],
) -> tuple[np.ndarray, list[Note]]:
    def replicate() -> Replicated:
        return Replicated(moves(fit), np.zeros(len(basis)))

    def linearize() -> ClusterInfluence:
        own = gaps.by_cluster() if gaps else ClusterInfluence(None, fit.cluster_scores, fit.bread)
        return own._replace(loadings=own.loadings @ basis.T)

    between, notes = study.design.covariance(linearize, replicate)
    cov = between.dense() + basis @ fit.fpc_cov @ basis.T
    if gaps:
        cov += basis @ gaps.restored.dense() @ basis.T
    return cov, notes
