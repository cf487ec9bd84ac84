"""The sampled clusters (PSUs): one table of them, from the data, ``frame`` and the counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.errors import DataError, listing
from crr._data.frames.domains import find_labels
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._survey import fields
from crr._survey.design import NOT_CENTRED, Lonely, SurveyDesign
from crr._survey.fields import check_agreement

_MOST_RESAMPLED = 10_000_000


@dataclass(frozen=True)
class Clusters:
    """The clusters that have a label, and by stratum how many were sampled in all.

    By cluster: ``stratum`` is its position in ``strata``; ``f`` is the sampling fraction in the
    finite-population correction, and 0 with replacement; ``weight`` serves unless the data's rows
    have their own. The clusters that are not listed were empty, and have the ``mean_f`` of their
    stratum. ``joint`` holds any joint inclusion probabilities. ``counted`` is whether the design
    says how many clusters were sampled, rather than leaving it to the data.
    """

    labels: pd.Index
    stratum: np.ndarray
    f: np.ndarray
    weight: np.ndarray
    strata: pd.Index
    n_sampled: np.ndarray
    mean_f: np.ndarray
    joint: np.ndarray | None
    lonely: Lonely
    counted: bool

    @property
    def by_stratum(self) -> Groups:
        return Groups(self.stratum, len(self.strata))

    @property
    def n_unlisted(self) -> np.ndarray:
        return self.n_sampled - np.bincount(self.stratum, minlength=len(self.strata))

    @property
    def is_random(self) -> np.ndarray:
        """By stratum: whether it was sampled, rather than taken with certainty."""
        return self.mean_f < 1

    @property
    def is_lonely(self) -> np.ndarray:
        return (self.n_sampled == 1) & self.is_random & (self.joint is None)

    @property
    def df(self) -> float:
        return float((self.n_sampled - 1)[self.is_random].sum()) or np.inf

    def locate(self, labels: pd.Index) -> np.ndarray:
        return _locate(self.labels, labels)


def gather_clusters(design: SurveyDesign, listings: Sequence[pd.DataFrame]) -> Clusters:
    """``listings`` holds :func:`fields.list_clusters` of every table."""
    listed = _merged(design, [table for table in listings if len(table)])
    joint = None
    if design.joint_probs is not None:
        listed, joint = read_joint(design.joint_probs, listed, has_frame=design.frame is not None)
    labels = listed.index
    strata_of = labels.get_level_values(0) if design.strata is not None else ["all"] * len(labels)
    stratum, listed_strata = pd.factorize(pd.Index(strata_of), sort=True)
    # A stratum where nothing was caught is known only from a dict of counts.
    named = design.n_sampled if isinstance(design.n_sampled, Mapping) else {}
    strata = pd.Index([*listed_strata, *(name for name in named if name not in listed_strata)])
    groups = Groups(stratum, len(strata))

    def count(field: str) -> np.ndarray:
        if isinstance(counts := getattr(design, field), Mapping):
            return fields.by_stratum(counts, strata, field)
        values = listed[field].to_numpy() if field in listed else np.full(len(labels), np.nan)
        return fields.common_value(groups, strata, values, field, "stratum")

    n_listed, n_population = groups.sum(np.ones(len(labels))), count("n_population")
    f = listed["inclusion_prob"].to_numpy() if "inclusion_prob" in listed else None
    n_sampled = count("n_sampled")
    if f is not None and design.n_population is not None and design.n_sampled is None:
        n_sampled = np.round(_mean(groups, f) * n_population)
    complete = design.frame is not None or joint is not None
    counted = complete or not np.isnan(n_sampled).all()
    n_sampled = np.where(np.isnan(n_sampled), n_listed, n_sampled)
    _check_counts(n_sampled, n_listed, strata, complete=complete)

    mean_f = np.zeros(len(strata)) if f is None else np.nan_to_num(_mean(groups, f))
    if design.n_population is not None:
        mean_f = np.nan_to_num(fields.fraction(n_sampled, n_population, strata))
        if f is not None:
            fields.check_agreement(
                f,
                mean_f[stratum],
                "inclusion_prob and n_sampled / n_population",
                lambda bad: f"stratum {listing(strata[np.unique(stratum[bad])])}",
                "Give one or the other.",
            )
    f = mean_f[stratum] if f is None else np.where(np.isnan(f), mean_f[stratum], f)
    weight = 1 / np.where(f > 0, f, 1.0)
    if "weights" in listed:
        weight = listed["weights"].to_numpy()
    clusters = Clusters(
        labels, stratum, f, weight, strata, n_sampled, mean_f, joint, design.lonely, counted
    )
    _check_usable(clusters, design)
    return clusters


def _merged(design: SurveyDesign, listings: list[pd.DataFrame]) -> pd.DataFrame:
    if design._frame is None:
        if len(listings) == 1:
            return listings[0]
        labels = (
            listings[0].index.append([table.index for table in listings[1:]]).unique().sort_values()
        )
    else:
        listings = [_read_frame(design, design._frame), *listings]
        labels = listings[0].index
    codes = np.concatenate([_locate(labels, table.index) for table in listings])
    stacked = pd.concat([table.reset_index(drop=True) for table in listings])
    groups = Groups(codes, len(labels))
    return pd.DataFrame(
        {
            field: fields.common_value(groups, labels, values.to_numpy(), str(field), "cluster")
            for field, values in stacked.items()
        },
        index=labels,
    )


def _read_frame(design: SurveyDesign, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame's clusters in its own order, which an array of joint probabilities follows."""
    table = Table(frame, "frame")
    groups, labels = fields.read_plot_labels(design, table)
    if groups.count < len(table):
        repeated = labels[groups.sum(np.ones(len(table))) > 1]
        raise DataError(
            f"frame has several rows for cluster {listing(repeated)}. Keep one row each, as with "
            "drop_duplicates() on the design's columns. A cluster drawn twice needs two labels."
        )
    by_field = {}
    for field in ("inclusion_prob", "weights", *fields.COUNTS):
        spec = getattr(design, field)
        if spec in table or (field != "weights" and isinstance(spec, Real)):
            by_field[field] = fields.read_field(design, table, field)
    assert groups.codes is not None
    return pd.DataFrame(by_field, index=labels[groups.codes])


def _locate(known: pd.Index, labels: pd.Index) -> np.ndarray:
    if labels.nlevels < known.nlevels:
        known = known.get_level_values(1)
        if not known.is_unique:
            raise DataError(
                f"Cluster {listing(known[known.duplicated()].unique())} is in several strata of "
                "frame, so the data need the strata column too."
            )
    positions = find_labels(known, labels)
    if (positions < 0).any():
        raise DataError(
            f"Cluster {listing(labels[positions < 0])} is in the data but not in frame. Add it, or "
            "check that the labels have the same spelling and dtype in both."
        )
    return positions


def _mean(groups: Groups, values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    counts = groups.sum(known * 1.0)
    return groups.sum(np.where(known, values, 0.0)) / np.where(counts > 0, counts, np.nan)


def _check_counts(
    n_sampled: np.ndarray, n_listed: np.ndarray, strata: pd.Index, *, complete: bool
) -> None:
    if (bad := n_listed > n_sampled).any():
        raise DataError(
            f"Stratum {listing(strata[bad])} has more clusters ({n_listed[bad][0]:.0f}) than "
            f"n_sampled ({n_sampled[bad][0]:.0f}). Check the cluster labels and the count."
        )
    if (bad := (n_sampled % 1 != 0) | (complete & (n_listed < n_sampled))).any():
        raise DataError(
            f"n_sampled is {n_sampled[bad][0]:g} in stratum {listing(strata[bad])}, which lists "
            f"{n_listed[bad][0]:.0f} plots. It must be a whole number, and frame or joint_probs "
            "must list every sampled plot, the empty ones too."
        )


def _check_usable(clusters: Clusters, design: SurveyDesign) -> None:
    lonely = clusters.is_lonely
    others = (clusters.is_random & ~lonely).any()
    if lonely.any() and (design.lonely == "raise" or (design.lonely == "average" and not others)):
        raise DataError(
            f"Stratum {listing(clusters.strata[lonely])} has a lonely cluster: with one sampled "
            "plot the variance between plots is unknown. If others were sampled and empty, count "
            "them with n_sampled or frame; if not, merge strata or set lonely='adjust'."
        )
    unequal = np.abs(clusters.f - clusters.mean_f[clusters.stratum]) > 1e-9 * clusters.f
    if design.variance == "alho" and unequal.any():
        raise DataError(
            "variance='alho' needs equal probabilities within a stratum, and they vary in "
            f"{listing(clusters.strata[np.unique(clusters.stratum[unequal])])}. Use 'linearized'."
        )


def read_joint(
    joint_probs: ArrayLike, listed: pd.DataFrame, *, has_frame: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """The clusters, with any that only the matrix names, and the matrix in their order."""
    try:
        joint = np.asarray(joint_probs, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError("joint_probs must be a square matrix of numbers.") from error
    square = joint.ndim == 2 and joint.shape[0] == joint.shape[1]
    if square and isinstance(joint_probs, pd.DataFrame):
        listed, joint = _by_label(joint_probs, joint, listed, has_frame)
    if not square or len(joint) != len(listed):
        raise DataError(
            f"joint_probs must be {len(listed)} by {len(listed)}, with a row and a column for each "
            "sampled cluster. List the empty ones in frame, or label a DataFrame by cluster."
        )
    labels, f = listed.index, np.diag(joint)
    if "inclusion_prob" in listed:
        check_agreement(
            listed["inclusion_prob"].to_numpy(),
            f,
            "inclusion_prob and the diagonal of joint_probs",
            lambda bad: f"cluster {listing(labels[bad])}",
            "Check the order of the matrix, or label a DataFrame by cluster.",
        )
    valid = (joint > 0) & (joint <= np.minimum(np.minimum.outer(f, f), 1.0) + 1e-9)
    valid &= (joint >= np.add.outer(f, f) - 1 - 1e-9) & (np.abs(joint - joint.T) < 1e-9)
    if not valid.all():
        pair = labels[np.argwhere(~valid)[0]]
        raise DataError(
            f"joint_probs does not fit the marginal probabilities of clusters {listing(pair)}. It "
            "must be symmetric, above 0, at least f1 + f2 - 1, and at most the smaller f."
        )
    _check_fixed_size(joint, labels)
    return listed.assign(inclusion_prob=f), joint


def _check_fixed_size(joint: np.ndarray, labels: pd.Index) -> None:
    """Refuse the matrices for which Yates-Grundy gives a plausible but wrong variance."""
    f = np.diag(joint)
    dependence = joint / np.outer(f, f) - 1
    random = f < 1 - 1e-9
    # Over a whole population, and not over a sample of it, a cluster's covariances add up to 0.
    if random.any() and np.abs(dependence @ f).max() < 1e-6 * (1 - f).max():
        raise DataError(
            "joint_probs is for all the plots of the population. Keep the rows and columns of "
            "those that were sampled, the empty ones included."
        )
    np.fill_diagonal(dependence, 0.0)
    if (independent := random & (np.abs(dependence).max(axis=1) < 1e-9)).any():
        raise DataError(
            f"By joint_probs, cluster {listing(labels[independent])} is lonely: it was drawn "
            "independently of all others, and Yates-Grundy would leave out its variance. Drop "
            "joint_probs, give each such cluster its own stratum, and set lonely='adjust'."
        )


def _by_label(
    joint_probs: pd.DataFrame, joint: np.ndarray, listed: pd.DataFrame, has_frame: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    labels = listed.index
    if joint_probs.index.nlevels < labels.nlevels:
        labels = labels.get_level_values(1)
    elif not has_frame and joint_probs.index.is_unique and labels.isin(joint_probs.index).all():
        listed = listed.reindex(joint_probs.index)
        labels = listed.index
    unique = labels.is_unique and joint_probs.index.is_unique and joint_probs.columns.is_unique
    if not unique or not (
        labels.isin(joint_probs.index).all() and labels.isin(joint_probs.columns).all()
    ):
        raise DataError(
            "joint_probs must have a row and a column labelled by each cluster, or by (stratum, "
            f"cluster), as in {listing(listed.index)}."
        )
    if len(joint_probs) > len(labels):
        return listed, joint
    return listed, joint[
        np.ix_(joint_probs.index.get_indexer(labels), joint_probs.columns.get_indexer(labels))
    ]


def check_resampling(clusters: Clusters) -> None:
    if clusters.lonely == "center" and clusters.is_lonely.any():
        raise DataError(NOT_CENTRED)
    if (count := clusters.n_sampled.sum()) > _MOST_RESAMPLED:
        raise DataError(
            f"n_sampled comes to {count:,.0f} clusters, and at most {_MOST_RESAMPLED:,} can be "
            "resampled. Check the count, or use the SurveyDesign's linearized variance."
        )
