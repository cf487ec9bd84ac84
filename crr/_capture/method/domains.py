"""What a design means for each domain of an estimate, and when a mean is a proportion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crr._base.covariance import Covariance
from crr._base.errors import listing
from crr._base.notes import Note, caution
from crr._capture.method.variable import TotalVariable
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import BoundDesign
from crr._survey.domains import domain_df


@dataclass(frozen=True)
class DomainClusters:
    """The clusters that an estimate's domains rest on.

    ``occupied`` is sparse, clusters x domains, or None without clusters or domains. ``alone``
    marks the ratios that lie in one sampled cluster, where their residuals add up to 0.
    """

    design: BoundDesign
    index: pd.Index | None
    occupied: Any
    alone: np.ndarray

    @classmethod
    def of(
        cls,
        design: BoundDesign,
        variable: Partitions[TotalVariable],
        index: pd.Index | None,
        is_ratio: bool,
    ) -> DomainClusters:
        clusters, occupied = design.clusters, None
        alone = np.zeros(1 if index is None else len(index), dtype=bool)
        if clusters is not None and index is not None:
            occupied = variable.sum(lambda each: _by_cluster(each, 1.0)).sign()
        # Replicates report this themselves: those without the cluster have no estimate.
        if clusters is not None and is_ratio and design.replicates is None:
            used = variable.sum(lambda e: _by_cluster(e, (e.z != 0) | (e.over != 0))).sign().T
            alone = (used @ np.ones(len(clusters.f)) == 1) & (used @ (1 - clusters.f) > 0)
        return cls(design, index, occupied, alone)

    @property
    def df(self) -> np.ndarray | None:
        if self.design.clusters is None or self.occupied is None:
            return None
        return np.minimum(domain_df(self.design.clusters, self.occupied), self.design.df)

    @property
    def unknown(self) -> Covariance:
        return Covariance.independent(np.where(self.alone, np.nan, 0.0))

    def notes(self, value: np.ndarray, covariance: Covariance) -> list[Note]:
        """Why a domain has no SE, or no units."""
        notes = []
        if self.alone.any():
            notes.append(
                caution(
                    f"{self._name(self.alone)} rests on one sampled plot, which cannot show the "
                    "variance between plots, so it has no SE. Use a domain that spans more plots."
                )
            )
        if self.occupied is None:
            return notes
        if (lonely := np.isnan(covariance.diagonal()) & np.isfinite(value) & ~self.alone).any():
            notes.append(
                caution(
                    f"{self._name(lonely)} has no SE: its strata have one sampled plot each, "
                    "and no others to learn from. Merge domains, or use lonely='adjust'."
                )
            )
        if (empty := self.occupied.T @ np.ones(self.occupied.shape[0]) == 0).any():
            notes.append(
                Note(
                    f"{self._name(empty)} was searched, and no unit was seen. Its estimate and SE "
                    "of 0 do not show that it holds none."
                )
            )
        return notes

    def _name(self, which: np.ndarray) -> str:
        return "The estimate" if self.index is None else f"Domain {listing(self.index[which])}"


def is_proportion(variable: Partitions[TotalVariable]) -> bool:
    return all(variable.collect(lambda each: is_all_or_none(each.z, each.over)))


def is_all_or_none(z: np.ndarray, over: Any) -> bool:
    """Whether each unit puts all of its denominator into the numerator, or none."""
    return bool((((z == 0) | (z == over)) & (over >= 0)).all())


def _by_cluster(variable: TotalVariable, counted: Any) -> Any:
    row_design = variable.partition.row_design
    assert row_design.cluster is not None
    return row_design.cluster.cross(variable.domains, counted * row_design.weight)
