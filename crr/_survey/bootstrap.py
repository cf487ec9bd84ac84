"""How a bootstrap redraws the plots of a design, and which designs it cannot follow."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crr._base.errors import counted, listing
from crr._survey.bound_design import BoundDesign, RowDesign
from crr._survey.replicates import RaoWu, Replicates

# With fewer than this, not even the most extreme replicate reaches a 2.5% tail.
_FEWEST_PUBLISHED = 39
_INSTEAD = "population_size() and total() give this design's SE and interval."


class ClusterDraws(NamedTuple):
    """``factors(replicate)[plot]`` multiplies the rows' weights. ``fpc`` is by row too."""

    factors: Callable[[int], np.ndarray]
    plot: np.ndarray
    fpc: np.ndarray


def design_refusal(sample: BoundDesign, row_design: RowDesign) -> str:
    """Why the bootstrap cannot follow the design of rows held in memory, or ''."""
    plots, replicates = sample.clusters, sample.replicates
    if plots is not None:
        if plots.joint is not None:
            return f"Resampling plots cannot reproduce joint_probs. {_INSTEAD}"
        mixed = np.unique(plots.stratum[(plots.f == 1) & plots.is_random[plots.stratum]])
        if len(mixed):
            return (
                f"Stratum {listing(plots.strata[mixed])} mixes plots taken with certainty and "
                "sampled ones, and a bootstrap would resample both. Give the certain plots a "
                "stratum of their own."
            )
    elif replicates is not None:
        lowest = [each.min() for each in row_design.published]
        # Bootstrap weights with the usual divisor R - 1 fall just below 0 when stretched.
        if (1 + _stretches(replicates) * (np.array(lowest) - 1)).min() < -1 / len(replicates):
            return (
                "These replicate weights vary less than a new sample would, as a jackknife's do, "
                f"so their percentiles are not confidence limits. {_INSTEAD}"
            )
        if len(replicates) < _FEWEST_PUBLISHED:
            return (
                f"The design's {counted(len(replicates), 'replicate')} cannot show a 2.5% tail, "
                f"which takes {_FEWEST_PUBLISHED}. {_INSTEAD}"
            )
    return ""


def plot_draws(
    sample: BoundDesign, row_design: RowDesign, reps: int, rng: np.random.Generator
) -> ClusterDraws:
    plots, replicates = sample.clusters, sample.replicates
    count = len(row_design.weight)
    if plots is not None:
        assert row_design.cluster is not None and row_design.cluster.codes is not None
        rao_wu, plot = RaoWu(plots, reps, int(rng.integers(2**63))), row_design.cluster.codes
        certain = plots.is_lonely[plots.stratum] & (plots.lonely == "certainty")
        return ClusterDraws(rao_wu.factors, plot, np.where(certain, 1.0, rao_wu.f)[plot])
    if replicates is None:
        return ClusterDraws(lambda _: np.ones(1), np.zeros(count, dtype=np.intp), np.ones(count))
    stretches, order = _stretches(replicates), rng.permutation(len(replicates))

    def published(replicate: int) -> np.ndarray:
        at = order[replicate % len(order)]
        return np.maximum(1 + stretches[at] * (row_design.published[at] - 1), 0.0)

    return ClusterDraws(published, np.arange(count), row_design.fpc)


def _stretches(replicates: Replicates) -> np.ndarray:
    """What makes each replicate stray from the sample as far as a new sample would."""
    return np.sqrt(replicates.multipliers * len(replicates))
