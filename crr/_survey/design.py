"""How the clusters were sampled, as the user describes it. No data is read here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import Column, Frame, Seed, check_choice, generator, whole_number
from crr._base.errors import DataError
from crr._data.formula.specification.frozen import snapshot
from crr._data.frames.table import read_table

Lonely = Literal["raise", "adjust", "center", "average", "certainty"]
Variance = Literal["linearized", "alho"]
NOT_CENTRED = (
    "Replicates cannot centre a lonely cluster on the mean. Use lonely='adjust', or keep "
    "lonely='center' with the linearized variance."
)
Scheme = Literal["jackknife", "bootstrap"]
PublishedScheme = Literal["jk1", "jkn", "brr", "fay", "bootstrap", "successive-difference", "sdr"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyDesign:
    """A sample of primary sampling units (PSUs), such as plots, in which units were then caught.

    The PSUs are called plots or clusters below. Each column may be a name, a Series, an array or,
    where that makes sense, a number.

    Parameters
    ----------
    inclusion_prob : column, optional
        The chance f that the unit's plot was sampled, without replacement.
    weights : column, optional
        1/f, or a final survey weight. Without ``n_population`` or ``inclusion_prob`` it means
        sampling with replacement.
    strata : column, optional
        The strata, sampled independently.
    clusters : column, optional
        The plots, nested in strata. Without them the variance from sampling cannot be
        estimated. Units sampled one by one are their own clusters.
    n_population, n_sampled : column or dict by stratum, optional
        How many plots the stratum has, and how many were sampled, the empty ones included.
        Together they give f. A number holds for every stratum, and a Series whose index is named
        as ``strata`` counts as a dict.
    frame : DataFrame, optional
        A row per sampled plot, the empty ones included. The design's columns may be here alone,
        and are then given by name and joined to the data on stratum and cluster.
    joint_probs : DataFrame or array, optional
        The chance that two plots are both sampled, with f on the diagonal, for the Yates-Grundy
        variance. Label a DataFrame by cluster, or by (stratum, cluster). An array follows the
        rows of ``frame`` or, without one, the sorted labels.
    lonely : {"raise", "adjust", "center", "average", "certainty"}
        What a stratum with one sampled plot adds to the variance: its squared total, its squared
        distance from the mean plot, the average of the other strata, or no sampling variance.
    variance : {"linearized", "alho"}
        "alho" is Example 2.1 of Alho (1994), for simple random samples within strata.

    See Also
    --------
    ReplicateDesign : A design given by replicate weights.
    plan_survey : Choose how many plots to sample.

    References
    ----------
    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    *International Statistical Review* 51, 279-292.

    Examples
    --------
    >>> import crr
    >>> crr.SurveyDesign(strata="region", clusters="plot", n_population=400, n_sampled=20)
    SurveyDesign(strata='region', clusters='plot', n_population=400, n_sampled=20)
    """

    inclusion_prob: Column | None = None
    weights: Column | None = None
    strata: Column | None = None
    clusters: Column | None = None
    n_population: Column | Mapping[Any, float] | None = None
    n_sampled: Column | Mapping[Any, float] | None = None
    frame: Frame | None = None
    joint_probs: ArrayLike | None = None
    lonely: Lonely = "raise"
    variance: Variance = "linearized"

    def __post_init__(self) -> None:
        check_choice("lonely", self.lonely, Lonely)
        check_choice("variance", self.variance, Variance)
        _snapshot(self)
        for name in ("n_population", "n_sampled"):
            if _is_by_stratum(counts := getattr(self, name), self.strata):
                object.__setattr__(self, name, counts.to_dict())
        for name in ("inclusion_prob", "weights", "strata", "clusters"):
            if isinstance(getattr(self, name), Mapping):
                raise DataError(
                    f"{name} must be a column; only n_population and n_sampled take a dict. "
                    "Make one, as with data['stratum'].map(the_dict)."
                )
        if self.frame is not None:
            object.__setattr__(self, "frame", read_table(self.frame, "frame").frame)
        if self.clusters is None:
            self._check_without_clusters()
        if self.frame is not None and not all(
            isinstance(spec, str | None) for spec in (self.strata, self.clusters)
        ):
            raise DataError("With frame=, give strata and clusters by name, for the join.")
        if self.strata is None and any(
            isinstance(spec, Mapping) for spec in (self.n_population, self.n_sampled)
        ):
            raise DataError("n_population or n_sampled is given by stratum, so give strata= too.")
        if self.joint_probs is not None and self.lonely != "raise":
            raise DataError(
                "joint_probs gives the whole variance, so lonely= has no use. Drop one."
            )
        if self.variance == "alho" and (
            self.joint_probs is not None
            or self.lonely != "raise"
            or (self.inclusion_prob is None and self.n_population is None)
        ):
            raise DataError(
                "variance='alho' is for simple random samples without replacement: it needs "
                "inclusion_prob or n_population, and takes neither joint_probs nor lonely."
            )

    def to_replicates(
        self, method: Scheme = "jackknife", *, reps: int = 500, rng: Seed = None, mse: bool = False
    ) -> ReplicateDesign:
        """The same design, with a variance from refitting the model on replicates.

        Parameters
        ----------
        method : {"jackknife", "bootstrap"}
            Leave out one plot at a time, or draw plots within strata as Rao and Wu do. Both
            count the empty plots, and carry the finite-population correction.
        reps : int
            The number of bootstrap replicates.
        rng : int or numpy.random.Generator, optional
            The bootstrap's source of randomness.
        mse : bool
            Centre on the full-sample estimate, rather than on the mean of the replicates.

        Returns
        -------
        ReplicateDesign

        Examples
        --------
        >>> import crr
        >>> crr.SurveyDesign(clusters="plot", weights=20).to_replicates("jackknife")
        SurveyDesign(weights=20, clusters='plot').to_replicates('jackknife')
        """
        check_choice("method", method, Scheme)
        if self.clusters is None:
            raise DataError("Replicates leave out or redraw plots, so the design needs clusters=.")
        if self.joint_probs is not None or self.variance == "alho":
            raise DataError("Replicates cannot honour joint_probs or variance='alho'. Drop it.")
        if self.lonely == "center":
            raise DataError(NOT_CENTRED)
        reps = whole_number("reps", reps, 2)
        seed = int(generator(rng).integers(2**63)) if method == "bootstrap" else 0
        return ReplicateDesign(
            weights=None,
            replicates=Resampling(self, method, reps, seed),
            method="jkn" if method == "jackknife" else method,
            mse=mse,
        )

    def __repr__(self) -> str:
        return _describe(self)

    @property
    def _frame(self) -> pd.DataFrame | None:
        """``frame``, which became a pandas frame when the design was made."""
        return self.frame if isinstance(self.frame, pd.DataFrame) else None

    def _check_without_clusters(self) -> None:
        if self.frame is not None or self.joint_probs is not None or self.variance == "alho":
            raise DataError(
                "frame, joint_probs and variance='alho' are about plots: give clusters=."
            )
        if self.n_population is not None and self.n_sampled is None:
            raise DataError("n_population gives f only together with n_sampled. Give both.")
        if self.inclusion_prob is None and self.weights is None and self.n_population is None:
            raise DataError(
                "The design does not say how plots were sampled. Give inclusion_prob, weights, or "
                "n_population with n_sampled; or pass no design."
            )


@dataclass(frozen=True)
class Resampling:
    """Replicates still to be made from a design, once its clusters are known."""

    design: SurveyDesign
    method: Scheme
    reps: int
    seed: int


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReplicateDesign:
    """Replicate weights, as statistical offices publish them. Each replicate refits the model.

    The variance is ``scale * sum(rscales * (replicate - centre)**2)``, plus any capture variance
    that a finite-population correction in the weights has removed.

    Parameters
    ----------
    weights : column
        The full-sample weight.
    replicates : list of names, DataFrame or array
        A column per replicate. They are whole weights, not factors to multiply ``weights`` by.
    method : {"jk1", "jkn", "brr", "fay", "bootstrap", "successive-difference"}
        With R replicates, the default ``scale`` is (R - 1)/R, 1, 1/R, 1/(R (1 - rho)^2),
        1/(R - 1) and 4/R in turn. "sdr" is short for the last.
    scale : float, optional
        Overrides the method's.
    rscales : array, optional
        A multiplier for each replicate. "jkn" needs it: (q - 1)/q for a stratum of q plots.
    rho : float, optional
        Fay's coefficient, from 0 up to 1.
    mse : bool
        Centre on the full-sample estimate, rather than on the mean of the replicates.

    See Also
    --------
    SurveyDesign : A design given by its strata and primary sampling units (PSUs).

    References
    ----------
    Judkins, D. (1990). Fay's method for variance estimation. *Journal of Official Statistics* 6,
    223-239.

    Examples
    --------
    >>> import crr
    >>> crr.ReplicateDesign(weights="w", replicates=["w1", "w2", "w3", "w4"], method="brr")
    ReplicateDesign(weights='w', replicates=<4 entries>, method='brr')
    """

    weights: Column | None
    replicates: ArrayLike | Resampling
    method: PublishedScheme
    scale: float | None = None
    rscales: ArrayLike | None = None
    rho: float | None = None
    mse: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", str(self.method).lower().replace("_", "-"))
        check_choice("method", self.method, PublishedScheme)
        if isinstance(self.replicates, Resampling):
            return
        _snapshot(self)
        if self.weights is None:
            raise DataError("weights is needed: the full-sample weight that replicates vary.")
        if (self.method == "fay") != (self.rho is not None):
            raise DataError("rho goes with method='fay', which needs it, and with no other.")
        if self.rho is not None and not (isinstance(self.rho, Real) and 0 <= self.rho < 1):
            raise DataError(f"rho must be at least 0 and below 1, not {self.rho!r}.")
        if self.scale is not None and not (
            isinstance(self.scale, Real) and 0 < self.scale < np.inf
        ):
            raise DataError(f"scale must be a positive number, not {self.scale!r}.")
        if self.method == "jkn" and self.rscales is None:
            raise DataError(
                "method='jkn' needs rscales: (q - 1)/q for each replicate, where q is the number "
                "of sampled plots in its stratum."
            )
        self._multipliers()

    def __repr__(self) -> str:
        if isinstance(self.replicates, Resampling):
            return f"{self.replicates.design!r}.to_replicates({self.replicates.method!r})"
        return _describe(self)

    def _columns(self) -> list[Column]:
        replicates = self.replicates
        if isinstance(replicates, pd.DataFrame):
            return [column for _, column in replicates.items()]
        if isinstance(replicates, list | tuple | pd.Index) and all(
            isinstance(name, str) for name in replicates
        ):
            return list(replicates)
        if isinstance(replicates, Resampling) or np.ndim(replicates) != 2:
            raise DataError(
                "replicates must be a list of column names, or a frame or array with a row per "
                "row of data and a column per replicate."
            )
        return list(np.asarray(replicates).T)

    def _multipliers(self) -> np.ndarray:
        """``scale * rscales``, one per replicate."""
        count = len(self._columns())
        if count < 2:
            raise DataError("replicates needs at least two columns.")
        defaults = {"jk1": (count - 1) / count, "jkn": 1.0, "bootstrap": 1 / (count - 1)}
        defaults |= dict.fromkeys(["brr", "fay"], 1 / (count * (1 - (self.rho or 0)) ** 2))
        try:
            rscales = np.asarray(1.0 if self.rscales is None else self.rscales, dtype=float)
            rscales = np.broadcast_to(rscales, count)
        except (TypeError, ValueError):
            rscales = np.full(count, np.nan)
        if not (np.isfinite(rscales).all() and rscales.min() >= 0 and rscales.any()):
            raise DataError(f"rscales must be {count} numbers, one per replicate, none negative.")
        return (self.scale or defaults.get(self.method, 4 / count)) * rscales


# What ``design=`` takes, besides None.
Design: TypeAlias = SurveyDesign | ReplicateDesign


def _is_by_stratum(counts: object, strata: object) -> bool:
    """Whether this is a Series such as ``groupby(strata).size()``, rather than a column."""
    if not (isinstance(counts, pd.Series) and isinstance(strata, str)):
        return False
    return counts.index.name == strata and counts.index.is_unique


def _snapshot(design: Design) -> None:
    """Copy the caller's arrays, so that later changes to them cannot reach a fit."""
    for field in fields(design):
        object.__setattr__(design, field.name, snapshot(getattr(design, field.name)))


def _describe(design: Design) -> str:
    shown = []
    for field in fields(design):
        value = getattr(design, field.name)
        plain = isinstance(value, str | Real | None)
        if not plain or value != field.default:
            text = (
                repr(value) if plain or not hasattr(value, "__len__") else f"<{len(value)} entries>"
            )
            shown.append(f"{field.name}={text}")
    return f"{type(design).__name__}({', '.join(shown)})"
