"""Domains under a design: their degrees of freedom, their lonely strata and their labels.

A domain's df is the number of clusters less the number of strata that bear on it.

A lonely stratum has one sampled cluster, whose total is t. Under two options, what such strata
add to a variance depends on which strata the domain lies in:

    "center"    (1 - f) (t - mean)^2 each, where ``mean`` is over the clusters of those strata
    "average"   n_lonely / n_others times the variance from the others among those strata
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from crr._base.arguments import Columns
from crr._base.covariance import Covariance, DenseOrSparse
from crr._data.frames.domains import merge_labels, read_labels
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._survey.clusters import Clusters
from crr._survey.design import SurveyDesign
from crr._survey.variance import lonely_inflation, membership


def domain_df(clusters: Clusters, occupied: sparse.csr_array) -> np.ndarray:
    """The clusters less the strata that bear on each domain, and at least 1.

    ``occupied`` is sparse, clusters x domains, and 1 where a domain has rows. A stratum's empty
    clusters bear on every domain in it. A domain in no sampled stratum has the design's df.
    """
    members = membership(clusters)
    counts = sparse.csr_array(members @ occupied)
    n_empty = clusters.n_sampled - members @ (occupied @ np.ones(occupied.shape[1]) > 0)
    incidence, random = (counts > 0) * 1.0, clusters.is_random * 1.0
    df = counts.T @ random + incidence.T @ (random * (n_empty - 1))
    return np.where(incidence.T @ random > 0, np.maximum(df, 1.0), clusters.df)


@dataclass(frozen=True)
class LonelyStrata(ABC):
    """What lonely strata add to the variances of the domains that lie in them, and no others.

    ``incidence`` is sparse, strata x domains. A sum of all the domains counts every stratum.
    """

    clusters: Clusters
    incidence: sparse.csr_array

    def __call__(self, weights: np.ndarray | None) -> np.ndarray:
        incidence: DenseOrSparse = self.incidence
        if weights is not None:
            incidence = ((incidence @ np.abs(weights) > 0) | weights.all())[:, None] * 1.0
        return self._added(incidence, weights)

    @abstractmethod
    def _added(self, incidence: DenseOrSparse, weights: np.ndarray | None) -> np.ndarray: ...


@dataclass(frozen=True)
class Averaged(LonelyStrata):
    """Each adds the average variance of the domain's other strata: NaN if it has none."""

    between: Covariance

    def _added(self, incidence: DenseOrSparse, weights: np.ndarray | None) -> np.ndarray:
        lonely = self.clusters.is_lonely
        n_lonely, n_others = incidence.T @ (lonely * 1.0), incidence.T @ (~lonely * 1.0)
        sampled = incidence.T @ ((self.clusters.is_random & ~lonely) * 1.0) > 0
        share = np.where(sampled | (n_lonely == 0), n_lonely / np.maximum(n_others, 1), np.nan)
        between = self.between if weights is None else self.between.combine(weights)
        return share * between.diagonal()


@dataclass(frozen=True)
class Centred(LonelyStrata):
    """The change from centring each at 0 to centring it on the mean of the domain's clusters.

    ``totals`` is lonely clusters x domains, and ``grand_total`` has the totals over all clusters.
    """

    totals: np.ndarray
    grand_total: np.ndarray

    def _added(self, incidence: DenseOrSparse, weights: np.ndarray | None) -> np.ndarray:
        clusters, totals, grand_total = self.clusters, self.totals, self.grand_total
        if weights is not None:
            totals, grand_total = (totals @ weights)[:, None], np.atleast_1d(grand_total @ weights)
        lonely = clusters.is_lonely[clusters.stratum]
        mean = grand_total / np.maximum(incidence.T @ clusters.n_sampled, 1)
        in_domain = sparse.csr_array(incidence)[clusters.stratum[lonely]].toarray()
        added = (1 - clusters.f[lonely]) @ (in_domain * mean * (mean - 2 * totals))
        # A domain that is one lonely cluster is its own mean, which would show no variance.
        is_one_cluster = (incidence.T @ clusters.n_sampled == 1) & in_domain.any(axis=0)
        return np.where(is_one_cluster, np.nan, added)


def averaged(clusters: Clusters, between: Covariance, occupied: sparse.csr_array) -> Covariance:
    """``between`` with the allowance for lonely strata kept to the domains that they could hold.

    A domain that cuts across strata may be missing from a lonely cluster by chance. So strata
    linked by shared domains form a set, and a lonely stratum bears on all the domains of its set.
    """
    incidence = _incidence(clusters, occupied)
    blocks: list[list[sparse.csr_array | None]] = [[None, incidence], [incidence.T.tocsr(), None]]
    links = sparse.bmat(blocks)
    n_sets, sets = csgraph.connected_components(sparse.csr_matrix(links), directed=False)
    if n_sets == 1:
        return between
    members = sparse.csr_array((np.ones(len(sets)), (np.arange(len(sets)), sets)))
    n_strata = len(clusters.strata)
    uninflated = between * (1 / lonely_inflation(clusters))
    same_set = members[:n_strata] @ members[n_strata:].T
    return uninflated.adjusted(Averaged(clusters, same_set, uninflated))


def centred(
    clusters: Clusters,
    between: Covariance,
    direct: sparse.csr_array | None,
    scores: np.ndarray,
    loadings: np.ndarray,
    occupied: sparse.csr_array | None,
) -> Covariance:
    """``between``, whose lonely clusters are centred at 0, with them centred on the mean."""
    lonely = np.flatnonzero(clusters.is_lonely[clusters.stratum])
    totals, grand_total = scores[lonely] @ loadings, np.ones(len(clusters.f)) @ scores @ loadings
    if direct is not None:
        totals = totals + sparse.csr_array(direct)[lonely].toarray()
        grand_total = grand_total + direct.T @ np.ones(len(clusters.f))
    if occupied is not None:
        incidence = _incidence(clusters, occupied)
        return between.adjusted(Centred(clusters, incidence, totals, grand_total))
    mean, scale = grand_total[None] / clusters.n_sampled.sum(), 1 - clusters.f[lonely]
    return between + Covariance.product(mean, scale.sum() * mean - 2 * scale @ totals)


@dataclass(frozen=True)
class ClusterDomains:
    """Reads ``by`` with the design, for columns that only ``frame`` has and for empty domains."""

    design: SurveyDesign
    clusters: Clusters
    by: Columns

    def resolve(self, table: Table, cluster: Groups | None) -> Columns:
        """``by``, with each column of ``frame`` alone spread over the rows."""
        assert cluster is not None and cluster.codes is not None
        # A column has a value for every row of the data, those left out of the fit too.
        codes = np.zeros(len(table.frame), dtype=np.intp)
        codes[slice(None) if table.rows is None else table.rows] = cluster.codes

        def column(name: str) -> str | pd.Series:
            frame = self.design._frame
            if frame is None or not self._in_frame_alone(name, table):
                return name
            return frame[name].iloc[codes].set_axis(table.frame.index)

        names = self._names()
        if not any(self._in_frame_alone(name, table) for name in names):
            return self.by
        return column(names[0]) if len(names) == 1 else [column(name) for name in names]

    def with_empty(self, index: pd.Index, columns: Container[Hashable]) -> pd.Index:
        """The domains with rows, and those that the design shows were searched and found empty."""
        names, frame = self._names(), self.design._frame
        strata = self.design.strata if isinstance(self.design.strata, str) else None
        if names == [strata]:
            searched = self.clusters.strata.rename(strata)
        elif frame is None or not names:
            return index
        elif all(name == strata or self._in_frame_alone(name, columns) for name in names):
            searched = read_labels(Table(frame, "frame"), [(name, "by") for name in names])[1]
        else:
            return index
        empty = searched[~searched.isin(index)]
        return merge_labels([index, empty]) if len(empty) else index

    def _names(self) -> list[str]:
        """The columns that ``by`` names; none if it holds values."""
        specs = self.by if isinstance(self.by, list | tuple) else [self.by]
        names = [spec for spec in specs[:19] if isinstance(spec, str)]
        return names if len(names) == len(specs) else []

    def _in_frame_alone(self, name: str, columns: Container[Hashable]) -> bool:
        frame = self.design._frame
        return frame is not None and name not in columns and name in frame.columns


def _incidence(clusters: Clusters, occupied: sparse.csr_array) -> sparse.csr_array:
    """Strata x domains, and 1 where the domain has rows in the stratum."""
    return sparse.csr_array(membership(clusters) @ occupied > 0) * 1.0
