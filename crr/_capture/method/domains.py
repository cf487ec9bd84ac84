"""The clusters that each domain of an estimate rests on, and its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._capture.method.variable import TotalVariable, Variable
from crr._survey.bound_design import BoundDesign
from crr._survey.domains import domain_df


@dataclass(frozen=True)
class DomainClusters:
    """The clusters that an estimate's domains rest on.

    ``occupied`` is sparse, clusters x domains, or None without clusters or domains. ``alone``
    marks the ratios that lie in one sampled cluster, where their residuals add up to 0.
    """

    design: BoundDesign
    occupied: sparse.csr_array | None
    alone: np.ndarray

    @classmethod
    def of(cls, design: BoundDesign, variable: Variable) -> DomainClusters:
        clusters, occupied, rows = design.clusters, None, variable.rows
        alone = np.zeros(1 if variable.index is None else len(variable.index), dtype=bool)
        if clusters is not None and variable.index is not None:
            occupied = rows.sum(lambda piece: _by_cluster(piece, 1.0)).sign()
        # Replicates report this themselves: those without the cluster have no estimate.
        if clusters is not None and variable.estimand.is_ratio and design.replicates is None:
            used = rows.sum(lambda piece: _by_cluster(piece, (piece.Z != 0) | (piece.Y != 0)))
            used = used.sign()
            alone = (used.T @ np.ones(len(clusters.f)) == 1) & (used.T @ (1 - clusters.f) > 0)
        return cls(design, occupied, alone)

    @property
    def df(self) -> np.ndarray | None:
        if self.design.clusters is None or self.occupied is None:
            return None
        return np.minimum(domain_df(self.design.clusters, self.occupied), self.design.df)

    @property
    def unknown(self) -> Covariance:
        """NaN for the ratios that are ``alone``, and 0 for the others."""
        return Covariance.independent(np.where(self.alone, np.nan, 0.0))


def _by_cluster(rows: TotalVariable, counted: np.ndarray | float) -> sparse.csr_array:
    cluster = rows.partition.row_design.cluster
    assert cluster is not None
    return cluster.cross(rows.domains, counted * rows.inverse_f)
