"""A design joined to data: each row's weight and cluster, and the route to a covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crr._base.arguments import Columns, check_by_name
from crr._base.covariance import Covariance
from crr._base.errors import DataError
from crr._base.notes import Note, announce
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._survey import fields
from crr._survey.clusters import Clusters, gather_clusters
from crr._survey.design import Design, ReplicateDesign, Resampling, SurveyDesign
from crr._survey.domains import ClusterDomains, averaged, centred
from crr._survey.fields import Tables, row_f, row_weights
from crr._survey.notes import assumptions, description, on_replicate_weights, on_subsampling
from crr._survey.published import implied_f, read_published, replicate_df
from crr._survey.replicates import Jackknife, RaoWu, Replicates, resampler
from crr._survey.variance import linearized, stratum_multipliers


@dataclass(frozen=True)
class RowDesign:
    """The design of each row of a table.

    ``weight`` is 1/f or the final weight. ``fpc`` is the f of the finite-population
    correction: the share of a row's capture variance that the variance between clusters, or over
    replicates, leaves out, and that an estimator must add back. ``published`` holds each
    replicate's factors, if the replicate weights came with the data.
    """

    weight: np.ndarray
    fpc: np.ndarray
    cluster: Groups | None = None
    published: list[np.ndarray] = field(default_factory=list)


class ClusterInfluence(NamedTuple):
    """The clusters' totals of influence values, in the factors ``direct + scores @ loadings``.

    ``direct`` is sparse, clusters x estimates, or None; ``scores`` is clusters x parameters, and
    ``loadings`` is parameters x estimates. Only a design without clusters has no ``scores``.
    """

    direct: sparse.csr_array | None
    scores: np.ndarray | None
    loadings: np.ndarray


class Replicated(NamedTuple):
    """Replicates x estimates, NaN where one failed; and the full sample's estimates."""

    values: np.ndarray
    full: np.ndarray


@dataclass(frozen=True)
class BoundDesign:
    """With neither ``clusters`` nor ``replicates``, the sampling variance is 0 or unknown."""

    declared: Design | None = None
    clusters: Clusters | None = None
    replicates: Replicates | None = None
    resampler: Jackknife | RaoWu | None = None
    notes: tuple[Note, ...] = ()

    @property
    def has_variance(self) -> bool:
        return self.clusters is not None or self.replicates is not None

    @property
    def df(self) -> float:
        if self.replicates is not None:
            return self.replicates.df
        return np.inf if self.clusters is None else self.clusters.df

    @property
    def uses_alho(self) -> bool:
        return isinstance(self.declared, SurveyDesign) and self.declared.variance == "alho"

    def describe(self) -> list[Note]:
        """The design in one line, and then what its variance assumes."""
        if not self.has_variance:
            return []
        return [description(self.clusters, len(self.replicates or ())), *self.notes]

    def covariance(
        self,
        linearize: Callable[[], ClusterInfluence],
        replicate: Callable[[], Replicated],
        occupied: sparse.csr_array | None = None,
    ) -> tuple[Covariance, list[Note]]:
        """The one way from a design to the covariance between its clusters.

        It calls only the route that this design takes, and the design must have a variance. The
        caller adds back the capture variance that the finite-population correction removes.
        ``occupied``, clusters x domains, keeps a lonely stratum out of the domains that it lacks.
        """
        clusters = self.clusters
        lonely = clusters.lonely if clusters is not None and clusters.is_lonely.any() else None
        if self.replicates is not None:
            between, notes = self.replicates.covariance(*replicate())
        else:
            assert clusters is not None
            direct, scores, loadings = linearize()
            assert scores is not None
            between, notes = linearized(clusters, direct, scores, loadings), []
            if lonely == "center":
                between = centred(clusters, between, direct, scores, loadings, occupied)
        if clusters is not None and lonely == "average" and occupied is not None:
            between = averaged(clusters, between, occupied)
        return between, notes

    def domains(self, by: Columns | None) -> ClusterDomains | None:
        """The design's part in reading ``by``, or None if it has none."""
        design = self.declared
        if isinstance(design, ReplicateDesign) and isinstance(design.replicates, Resampling):
            design = design.replicates.design
        if by is None or self.clusters is None or not isinstance(design, SurveyDesign):
            return None
        return ClusterDomains(design, self.clusters, by)

    def place(self, table: Table) -> RowDesign:
        """The weight, sampling fraction and cluster of each of the table's rows."""
        if self.declared is None:
            ones = np.broadcast_to(1.0, len(table))
            return RowDesign(ones, ones)
        if isinstance(self.declared, ReplicateDesign):
            weight, factors = read_published(self.declared, table)
            return RowDesign(weight, implied_f(self.declared, factors), None, factors)
        if self.clusters is None:
            weight = row_weights(self.declared, table, row_f(self.declared, table))
            return RowDesign(weight, np.broadcast_to(1.0, len(table)))
        groups, labels = fields.read_plot_labels(self.declared, table)
        clusters = self.clusters
        cluster = clusters.locate(labels)[groups.codes] if len(table) else np.arange(0)
        weight = row_weights(self.declared, table, clusters.f[cluster], clusters.weight[cluster])
        f = clusters.f if self.resampler is None else self.resampler.f
        if clusters.lonely == "certainty":
            f = np.where(clusters.is_lonely[clusters.stratum], 1.0, f)
        return RowDesign(weight, f[cluster], Groups(cluster, len(f)))

    def factors(self, row_design: RowDesign, replicate: int) -> np.ndarray:
        """Each row's weight in a replicate, over its weight in the full sample."""
        if self.resampler is None or row_design.cluster is None:
            return row_design.published[replicate]
        return self.resampler.factors(replicate)[row_design.cluster.codes]


def join_design(design: Design | None, all_rows: Tables, used_rows: Tables) -> BoundDesign:
    """``all_rows`` are all that can name a cluster, and ``used_rows`` those that are analysed.

    Several tables, such as a P-sample and an E-sample, share their clusters.
    """
    if design is None:
        return BoundDesign()
    if not isinstance(design, SurveyDesign | ReplicateDesign):
        raise DataError("design must be a crr.SurveyDesign or a crr.ReplicateDesign.")
    if any(tables.lazy for tables in all_rows):
        _check_for_dask(design)
    if isinstance(design, SurveyDesign):
        return _join_clusters(design, all_rows, used_rows)
    if isinstance(resampling := design.replicates, Resampling):
        joined = _join_clusters(resampling.design, all_rows, used_rows)
        return _resample(joined, resampling, mse=design.mse)
    return _join_published(design, used_rows)


def _join_clusters(design: SurveyDesign, all_rows: Tables, used_rows: Tables) -> BoundDesign:
    if design.clusters is None:
        return BoundDesign(design)
    list_clusters = partial(fields.list_clusters, design)
    listings = [listing for tables in all_rows for listing in tables.collect(list_clusters)]
    clusters = gather_clusters(design, listings)
    notes = assumptions(design, clusters, all_rows, used_rows)
    notes += _subsampling(design, clusters, used_rows)
    return BoundDesign(design, clusters, notes=announce(notes))


def _subsampling(design: SurveyDesign, clusters: Clusters, used_rows: Tables) -> list[Note]:
    """A weight above 1/f shows a second stage, and the correction removes f of its variance."""
    if design.weights is None or not clusters.f.any():
        return []

    def sums(table: Table) -> np.ndarray:
        rows = BoundDesign(design, clusters).place(table)
        second_stage = np.maximum(rows.fpc * rows.weight - 1, 0.0) * rows.weight
        return np.array([second_stage.sum(), rows.weight @ rows.weight])

    return on_subsampling(*np.sum([tables.sum(sums) for tables in used_rows], axis=0))


def _resample(design: BoundDesign, resampling: Resampling, *, mse: bool) -> BoundDesign:
    clusters = design.clusters
    assert clusters is not None
    if not (clusters.is_random & (stratum_multipliers(clusters) > 0)).any():
        return design
    scheme = resampler(clusters, resampling)
    # Leaving out a lonely cluster shifts the mean of the replicates.
    mse = mse or (clusters.lonely == "adjust" and bool(clusters.is_lonely.any()))
    n_replicates = len(scheme.multipliers)
    df = min(clusters.df, max(n_replicates - 1, 1)) if np.isfinite(clusters.df) else np.inf
    return replace(design, replicates=Replicates(scheme.multipliers, mse, df), resampler=scheme)


def _join_published(design: ReplicateDesign, used_rows: Tables) -> BoundDesign:
    published = [read_published(design, table) for tables in used_rows for table in tables.pieces]
    weights, by_table = zip(*published, strict=True)
    factors = by_table[0]
    if len(by_table) > 1:
        factors = list(map(np.concatenate, zip(*by_table, strict=True)))
    replicates = Replicates(design._multipliers(), design.mse, replicate_df(factors))
    notes = announce(on_replicate_weights(design, np.concatenate(weights), factors))
    return BoundDesign(design, None, replicates, notes=notes)


def _check_for_dask(design: Design) -> None:
    if isinstance(design, ReplicateDesign) or design.variance == "alho":
        raise DataError(
            "Replicates and variance='alho' are not available for a Dask frame. Use a SurveyDesign "
            "with the linearized variance, or a pandas frame."
        )
    for name in ("inclusion_prob", "weights", "strata", "clusters", *fields.COUNTS):
        check_by_name(getattr(design, name), name)
