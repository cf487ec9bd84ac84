"""The factors by which a bootstrap multiplies the weights of a design.

Clusters are redrawn as Rao and Wu do. R published replicates are rescaled so that each varies as
much as a new sample would:

    rescaled factor = 1 + rescaling * (factor - 1),    rescaling = sqrt(R * multiplier)
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crr._survey.bound_design import BoundDesign, RowDesign
from crr._survey.notes import why_clusters_cannot_bootstrap, why_replicates_cannot_bootstrap
from crr._survey.replicates import RaoWu, Replicates


class ClusterDraws(NamedTuple):
    """``factors(replicate)[plot]`` multiplies the rows' weights. ``fpc`` is by row too."""

    factors: Callable[[int], np.ndarray]
    plot: np.ndarray
    fpc: np.ndarray


def design_refusal(design: BoundDesign, row_design: RowDesign) -> str:
    """Why the bootstrap cannot follow the design of rows held in memory, or ''."""
    if design.clusters is not None:
        return why_clusters_cannot_bootstrap(design.clusters)
    if design.replicates is None:
        return ""
    lowest = np.array([factors.min() for factors in row_design.published])
    rescaled = 1 + _rescaling(design.replicates) * (lowest - 1)
    return why_replicates_cannot_bootstrap(len(design.replicates), rescaled.min())


def plot_draws(
    design: BoundDesign, row_design: RowDesign, reps: int, rng: np.random.Generator
) -> ClusterDraws:
    clusters, replicates = design.clusters, design.replicates
    n_rows = len(row_design.weight)
    if clusters is not None:
        assert row_design.cluster is not None and row_design.cluster.codes is not None
        rao_wu, cluster = RaoWu(clusters, reps, int(rng.integers(2**63))), row_design.cluster.codes
        certain = clusters.is_lonely[clusters.stratum] & (clusters.lonely == "certainty")
        return ClusterDraws(rao_wu.factors, cluster, np.where(certain, 1.0, rao_wu.f)[cluster])
    if replicates is None:
        return ClusterDraws(lambda _: np.ones(1), np.zeros(n_rows, dtype=np.intp), np.ones(n_rows))
    rescaling, order = _rescaling(replicates), rng.permutation(len(replicates))

    def published(replicate: int) -> np.ndarray:
        chosen = order[replicate % len(order)]
        return np.maximum(1 + rescaling[chosen] * (row_design.published[chosen] - 1), 0.0)

    return ClusterDraws(published, np.arange(n_rows), row_design.fpc)


def _rescaling(replicates: Replicates) -> np.ndarray:
    return np.sqrt(replicates.multipliers * len(replicates))
