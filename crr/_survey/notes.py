"""What a reader should know about a design: what its variance assumes, and what it cannot do."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from crr._base.errors import NotIdentifiedError, counted, listing
from crr._base.notes import Note, caution
from crr._survey.clusters import Clusters
from crr._survey.design import ReplicateDesign, SurveyDesign
from crr._survey.fields import Tables, read_plot_labels
from crr._survey.published import implied_f, implied_fpc

_UNCOUNTED = "The clusters in the data are taken to be all that were sampled."
_REMEDY = "Give n_sampled or frame."
_INSTEAD = "population_size() and total() give this design's SE and interval."
_NOTABLE_LOSS = 0.05
# With fewer than this, not even the most extreme replicate reaches a 2.5% tail.
_FEWEST_PUBLISHED = 39


def description(clusters: Clusters | None, n_replicates: int) -> Note:
    """The design in one line. No other note has its kind, so that it can be left out by kind."""
    parts = []
    if clusters is not None:
        count = len(clusters.strata)
        strata = "1 stratum" if count == 1 else f"{count:,} strata"
        parts.append(f"{counted(clusters.n_sampled.sum(), 'cluster')} in {strata}")
    if n_replicates:
        parts.append(counted(n_replicates, "replicate"))
    return Note(f"Design: {', '.join(parts)}.", "design")


def assumptions(
    design: SurveyDesign, clusters: Clusters, all_rows: Tables, used_rows: Tables
) -> list[Note]:
    """What is assumed where the design is silent. A note that doubts the total also warns."""
    notes = []
    weighted = design.weights is not None or design.inclusion_prob is not None
    if (
        not clusters.counted
        and clusters.is_random.any()
        and not _lists_empty_clusters(design, clusters, all_rows, used_rows)
    ):
        if design.n_population is None or weighted:
            notes.append(
                Note(f"{_UNCOUNTED} If some were empty, the SE is wrong. {_REMEDY}", "variance")
            )
        else:
            notes.append(
                caution(
                    f"{_UNCOUNTED} If some were empty, every total is too large. {_REMEDY}",
                    "weights",
                )
            )
    if not weighted and design.n_population is None and clusters.joint is None:
        notes.append(
            Note(
                "The design has no weights or probabilities. Totals are for these clusters alone, "
                "while the SE treats them as drawn with replacement from many.",
                "variance",
            )
        )
    # Notes stay in a fit saved without its rows, so they name no cluster.
    mixed = _certain_among_sampled(clusters)
    if mixed.any() and clusters.joint is None:
        notes.append(
            Note(
                f"The design has {counted(mixed.sum(), 'cluster')} certain to be sampled in a "
                "stratum with others, which tends to inflate the SE. Give such clusters their own.",
                "variance",
            )
        )
    if (
        design.frame is not None
        and design.n_population is not None
        and not clusters.is_random.any()
    ):
        notes.append(
            Note(
                "frame lists all n_population plots, so every plot is taken to have been searched. "
                "If not, every total is too small: keep only the sampled plots in frame.",
                "weights",
            )
        )
    by_stratum = design.n_population if isinstance(design.n_population, Mapping) else {}
    if absent := [stratum for stratum in by_stratum if stratum not in clusters.strata]:
        notes.append(
            Note(
                f"Stratum {listing(absent)} is in n_population but has no known plot, and adds "
                "nothing to totals. If it was not sampled, they leave out its population.",
                "domain",
            )
        )
    return notes


def _lists_empty_clusters(
    design: SurveyDesign, clusters: Clusters, all_rows: Tables, used_rows: Tables
) -> bool:
    """Whether some cluster has rows, but none that is analysed."""
    if sum(tables.sum(len) for tables in all_rows) == sum(tables.sum(len) for tables in used_rows):
        return False
    occupied = np.zeros(len(clusters.f), dtype=bool)
    for tables in used_rows:
        for labels in tables.collect(lambda table: read_plot_labels(design, table)[1]):
            if len(labels):
                occupied[clusters.locate(labels)] = True
    return not occupied.all()


def on_subsampling(second_stage: float, squared_weights: float) -> list[Note]:
    """From the sums over rows of w max(f w - 1, 0) and of w^2, where w is the weight."""
    if second_stage <= 1e-4 * squared_weights:
        return []
    text = (
        "The weights are larger than n_population / n_sampled, as when units are subsampled within "
        "clusters. The SE then leaves out some of the variance within clusters, and all of it "
        "where every cluster was sampled. Leave out n_population for an SE that errs on the high "
        "side, or give replicate weights that reflect both stages."
    )
    return [Note(text, "variance", warns=bool(second_stage > _NOTABLE_LOSS * squared_weights))]


def on_replicate_weights(
    design: ReplicateDesign, weight: np.ndarray, factors: list[np.ndarray]
) -> list[Note]:
    """A note on the correction that the weights imply, or a warning if none can explain them."""
    f, positive = implied_f(design, factors).mean(), weight > 0
    fpc = implied_fpc(design._multipliers(), factors).mean()
    if fpc > 2 or (positive.any() and f > max(0.5, 2 * np.mean(1 / weight[positive]))):
        text = (
            f"With method={design.method!r} and this scale, the replicates give a unit "
            f"{fpc:.2g} times its own variance, where about 1 - f is expected. The SE may be "
            "far off: check method, scale, rscales and rho against the publisher's notes."
        )
        return [caution(text, "weights")]
    text = (
        f"The replicate weights imply a finite-population correction (f averages {f:.2f}). The "
        "capture variance that it removes is added back."
    )
    return [Note(text, "variance")] if f >= 0.005 else []


def on_failed_replicates(n_failed: int, n_replicates: int) -> list[Note]:
    text = (
        f"{n_failed:,} of {counted(n_replicates, 'replicate')} did not converge or gave no "
        "finite estimate. The variance is from the others, and may be too small."
    )
    return [caution(text, "replicates")] if n_failed else []


def too_few_replicates(n_failed: int, n_replicates: int) -> NotIdentifiedError:
    return NotIdentifiedError(
        f"{n_failed:,} of {counted(n_replicates, 'replicate')} failed to give a finite "
        "estimate, so they give no variance. Simplify the model, or merge sparse levels."
    )


def why_clusters_cannot_bootstrap(clusters: Clusters) -> str:
    """The reason, or '' if they can."""
    if clusters.joint is not None:
        return f"Resampling plots cannot reproduce joint_probs. {_INSTEAD}"
    mixed = np.unique(clusters.stratum[_certain_among_sampled(clusters)])
    if len(mixed):
        return (
            f"Stratum {listing(clusters.strata[mixed])} mixes plots taken with certainty and "
            "sampled ones, and a bootstrap would resample both. Give the certain plots a "
            "stratum of their own."
        )
    return ""


def why_replicates_cannot_bootstrap(n_replicates: int, lowest_factor: float) -> str:
    """The reason, or '' if they can. ``lowest_factor`` is the least of the rescaled factors."""
    # Bootstrap weights with the usual divisor R - 1 fall just below 0 when rescaled.
    if lowest_factor < -1 / n_replicates:
        return (
            "These replicate weights vary less than a new sample would, as a jackknife's do, "
            f"so their percentiles are not confidence limits. {_INSTEAD}"
        )
    if n_replicates < _FEWEST_PUBLISHED:
        return (
            f"The design's {counted(n_replicates, 'replicate')} cannot show a 2.5% tail, "
            f"which takes {_FEWEST_PUBLISHED}. {_INSTEAD}"
        )
    return ""


def _certain_among_sampled(clusters: Clusters) -> np.ndarray:
    """By cluster: whether it has f = 1 in a stratum where others have less."""
    return (clusters.f == 1) & clusters.is_random[clusters.stratum]
