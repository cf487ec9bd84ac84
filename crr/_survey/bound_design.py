"""A design joined to data: each row's weight and plot, and what the variance can rest on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crr._base.arguments import check_by_name
from crr._base.covariance import Covariance
from crr._base.errors import DataError, counted, listing
from crr._base.notes import Note, announce, caution
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._numerics.partitions import Partitions
from crr._survey import fields
from crr._survey.clusters import Clusters, gather_plots
from crr._survey.design import ReplicateDesign, Resampling, SurveyDesign
from crr._survey.domains import ClusterDomains, averaged, centred
from crr._survey.fields import read_plot_labels, row_f, row_weights
from crr._survey.published import implications, implied_f, read_published, replicate_df
from crr._survey.replicates import Jackknife, RaoWu, Replicates, resampler
from crr._survey.variance import linearized, stratum_multipliers

Tables = Sequence[Partitions[Table]]
_UNCOUNTED = "The clusters in the data are taken to be all that were sampled."
_REMEDY = "Give n_sampled or frame."
_NOTABLE_LOSS = 0.05


@dataclass(frozen=True)
class RowDesign:
    """A table's rows in the sample.

    ``weight`` is 1/f or the final weight. ``fpc`` is the f of the finite-population
    correction: the share of a row's capture variance that the variance between plots, or over
    replicates, leaves out, and that an estimator must add back.
    """

    weight: np.ndarray
    fpc: np.ndarray
    cluster: Groups | None = None
    published: list[np.ndarray] = field(default_factory=list)


class ClusterInfluence(NamedTuple):
    """The clusters' totals of influence values, in the factors ``direct + scores @ loadings``.

    ``direct`` is sparse, clusters x estimates, or None; ``scores`` is clusters x parameters, and
    ``loadings`` is parameters x estimates.
    """

    direct: Any
    scores: Any
    loadings: np.ndarray


class Replicated(NamedTuple):
    """Replicates x estimates, NaN where one failed; and the full sample's estimates."""

    values: np.ndarray
    full: np.ndarray


@dataclass(frozen=True)
class BoundDesign:
    """With neither ``clusters`` nor ``replicates``, the sampling variance is 0 or unknown."""

    declared: SurveyDesign | ReplicateDesign | None = None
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
        """Notes for the reader of an estimate."""
        parts = []
        if self.clusters is not None:
            count = len(self.clusters.strata)
            strata = "1 stratum" if count == 1 else f"{count:,} strata"
            parts.append(f"{counted(self.clusters.n_sampled.sum(), 'cluster')} in {strata}")
        if self.replicates is not None:
            parts.append(counted(len(self.replicates), "replicate"))
        return [Note(f"Design: {', '.join(parts)}.", "design"), *self.notes] if parts else []

    def covariance(
        self,
        linearize: Callable[[], ClusterInfluence],
        replicate: Callable[[], Replicated],
        occupied: Any = None,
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
            influence = linearize()
            between, notes = linearized(clusters, *influence), []
            if lonely == "center":
                between = centred(clusters, between, influence, occupied)
        if clusters is not None and lonely == "average" and occupied is not None:
            between = averaged(clusters, between, occupied)
        return between, notes

    def domains(self, by: Any) -> ClusterDomains | None:
        """What the design can add to a request for domains."""
        design = self.declared
        if isinstance(design, ReplicateDesign) and isinstance(design.replicates, Resampling):
            design = design.replicates.design
        if by is None or self.clusters is None or not isinstance(design, SurveyDesign):
            return None
        return ClusterDomains(design, self.clusters, by)

    def place(self, table: Table) -> RowDesign:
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
        plots = self.clusters
        plot = plots.locate(labels)[groups.codes] if len(table) else np.arange(0)
        weight = row_weights(self.declared, table, plots.f[plot], plots.weight[plot])
        f = plots.f if self.resampler is None else self.resampler.f
        if plots.lonely == "certainty":
            f = np.where(plots.is_lonely[plots.stratum], 1.0, f)
        return RowDesign(weight, f[plot], Groups(plot, len(f)))

    def factors(self, row_design: RowDesign, replicate: int) -> np.ndarray:
        """Each row's weight in a replicate, over its weight in the full sample."""
        if self.resampler is None or row_design.cluster is None:
            return row_design.published[replicate]
        return self.resampler.factors(replicate)[row_design.cluster.codes]


def join_design(
    design: Any, whole: Sequence[Partitions[Table]], used: Sequence[Partitions[Table]]
) -> BoundDesign:
    """``whole`` has every row that can name a plot, and ``used`` the rows that are analysed.

    Several tables, such as a P-sample and an E-sample, share their plots.
    """
    if design is None:
        return BoundDesign()
    if not isinstance(design, SurveyDesign | ReplicateDesign):
        raise DataError("design must be a crr.SurveyDesign or a crr.ReplicateDesign.")
    if any(tables.lazy for tables in whole):
        _check_for_dask(design)
    if isinstance(design, SurveyDesign):
        return _join_plots(design, whole, used)
    if isinstance(plan := design.replicates, Resampling):
        return _resample(_join_plots(plan.design, whole, used), plan, design.mse)
    return _join_published(design, used)


def _join_plots(
    design: SurveyDesign, whole: Sequence[Partitions[Table]], used: Sequence[Partitions[Table]]
) -> BoundDesign:
    if design.clusters is None:
        return BoundDesign(design)
    lists = [
        each for tables in whole for each in tables.collect(partial(fields.list_plots, design))
    ]
    plots = gather_plots(design, lists)
    notes = assumptions(design, plots, whole, used) + _subsampling(design, plots, used)
    return BoundDesign(design, plots, notes=announce(notes))


def _subsampling(design: SurveyDesign, plots: Clusters, used: Tables) -> list[Note]:
    """A weight above 1/f shows a second stage, and the correction removes f of its variance."""
    if design.weights is None or not plots.f.any():
        return []

    def sums(table: Table) -> np.ndarray:
        rows = BoundDesign(design, plots).place(table)
        second_stage = np.maximum(rows.fpc * rows.weight - 1, 0.0) * rows.weight
        return np.array([second_stage.sum(), rows.weight @ rows.weight])

    lost, whole = np.sum([tables.sum(sums) for tables in used], axis=0)
    if lost <= 1e-4 * whole:
        return []
    text = (
        "The weights are larger than n_population / n_sampled, as when units are subsampled within "
        "clusters. The SE then leaves out some of the variance within clusters, and all of it "
        "where every cluster was sampled. Leave out n_population for an SE that errs on the high "
        "side, or give replicate weights that reflect both stages."
    )
    return [Note(text, warns=bool(lost > _NOTABLE_LOSS * whole))]


def _resample(sample: BoundDesign, plan: Resampling, mse: bool) -> BoundDesign:
    plots = sample.clusters
    assert plots is not None
    if not (plots.is_random & (stratum_multipliers(plots) > 0)).any():
        return sample
    made = resampler(plots, plan)
    # Leaving out a lonely plot shifts the mean of the replicates.
    mse = mse or (plots.lonely == "adjust" and bool(plots.is_lonely.any()))
    df = min(plots.df, max(len(made.multipliers) - 1, 1)) if np.isfinite(plots.df) else np.inf
    return replace(sample, replicates=Replicates(made.multipliers, mse, df), resampler=made)


def _join_published(design: ReplicateDesign, used: Sequence[Partitions[Table]]) -> BoundDesign:
    read = [read_published(design, table) for tables in used for table in tables.pieces]
    weights, each = zip(*read, strict=True)
    factors = each[0] if len(each) == 1 else list(map(np.concatenate, zip(*each, strict=True)))
    replicates = Replicates(design._multipliers(), design.mse, replicate_df(factors))
    notes = announce(implications(design, np.concatenate(weights), factors))
    return BoundDesign(design, None, replicates, notes=notes)


def _check_for_dask(design: SurveyDesign | ReplicateDesign) -> None:
    if isinstance(design, ReplicateDesign) or design.variance == "alho":
        raise DataError(
            "Replicates and variance='alho' are not available for a Dask frame. Use a SurveyDesign "
            "with the linearized variance, or a pandas frame."
        )
    for name in ("inclusion_prob", "weights", "strata", "clusters", *fields.COUNTS):
        check_by_name(getattr(design, name), name)


def assumptions(design: SurveyDesign, plots: Clusters, whole: Tables, used: Tables) -> list[Note]:
    """Notes for the reader of an estimate. One that puts the total itself in doubt also warns."""
    notes = []
    weighted = design.weights is not None or design.inclusion_prob is not None
    if not plots.counted and plots.is_random.any() and not _marks_empty(design, plots, whole, used):
        if design.n_population is None or weighted:
            notes.append(Note(f"{_UNCOUNTED} If some were empty, the SE is wrong. {_REMEDY}"))
        else:
            notes.append(
                caution(f"{_UNCOUNTED} If some were empty, every total is too large. {_REMEDY}")
            )
    if not weighted and design.n_population is None and plots.joint is None:
        notes.append(
            Note(
                "The design has no weights or probabilities. Totals are for these clusters alone, "
                "while the SE treats them as drawn with replacement from many."
            )
        )
    # Notes stay in a fit saved without its rows, so they name no cluster.
    mixed = (plots.f == 1) & plots.is_random[plots.stratum]
    if mixed.any() and plots.joint is None:
        notes.append(
            Note(
                f"The design has {counted(mixed.sum(), 'cluster')} certain to be sampled in a "
                "stratum with others, which tends to inflate the SE. Give such clusters their own."
            )
        )
    if design.frame is not None and design.n_population is not None and not plots.is_random.any():
        notes.append(
            Note(
                "frame lists all n_population plots, so every plot is taken to have been searched. "
                "If not, every total is too small: keep only the sampled plots in frame."
            )
        )
    named = design.n_population if isinstance(design.n_population, Mapping) else {}
    if absent := [stratum for stratum in named if stratum not in plots.strata]:
        notes.append(
            Note(
                f"Stratum {listing(absent)} is in n_population but has no known plot, and adds "
                "nothing to totals. If it was not sampled, they leave out its population."
            )
        )
    return notes


def _marks_empty(design: SurveyDesign, plots: Clusters, whole: Tables, used: Tables) -> bool:
    """Whether some plot has rows, but none that is analysed."""
    if sum(tables.sum(len) for tables in whole) == sum(tables.sum(len) for tables in used):
        return False
    occupied = np.zeros(len(plots.f), dtype=bool)
    for tables in used:
        for labels in tables.collect(lambda table: read_plot_labels(design, table)[1]):
            if len(labels):
                occupied[plots.locate(labels)] = True
    return not occupied.all()
