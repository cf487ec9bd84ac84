"""Chances for a typical unit: the covariates not named are held at a value that occurs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError, listing, quoted
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.data.study import DataCounts
from crr._capture.estimates.prediction import predict_chances, warn_of_undetermined
from crr._capture.method.fit import Fit
from crr._capture.method.prediction import Chances, has_recapture
from crr._data.formula.matrices.build import build_new, warn_of_held
from crr._data.frames.columns import covariate
from crr._data.frames.table import read_table
from crr._numerics.matrices import Matrices

_MOST_LEVELS = 30
_MOST_GROUPS = 10_000


@dataclass(frozen=True)
class ReferenceGrid:
    """The covariates at which to predict: the ``chosen`` ones vary, and the others are ``held``.

    ``caller`` is the public method, for messages.
    """

    model: ConditionalModel[object]
    chosen: Sequence[str]
    held: dict[str, Any]
    caller: str

    @classmethod
    def of(
        cls,
        model: ConditionalModel[object],
        chosen: Sequence[str],
        at: Mapping[str, object] | None,
        caller: str,
    ) -> ReferenceGrid:
        if not isinstance(at, Mapping | None) or not all(map(np.isscalar, (at or {}).values())):
            raise DataError("at must map covariates to single values, as {'sex': 'male'}.")
        at, formulas = dict(at or {}), model._formulas
        reads = [name for side in formulas.sides for name in side.reads]
        columns = [*formulas.columns, *_offset_columns(model)]
        known = dict.fromkeys([*(name for name in reads if name in formulas.varying), *columns])
        named = [*chosen, *at]
        for name in named:
            if not isinstance(name, str) or name not in known:
                options = f"Choose from {listing(known, 12)}." if known else "They have none."
                raise DataError(f"{quoted(name)} is not a covariate of the formulas. {options}")
        if len(set(named)) < len(named):
            raise DataError(f"The arguments of {caller} must name different covariates.")
        # A covariate that varies keeps each occasion's own value, unless the caller sets it.
        varying = {k: v for k, v in formulas.varying.items() if k not in named}
        needed = [*replace(formulas, varying=varying).columns, *_offset_columns(model)]
        held = {k: typical_value(value_counts(model, k, caller)) for k in needed if k not in named}
        return cls(model, chosen, held | at, caller)

    def matrices(self, values: Mapping[str, object], size: int) -> Matrices:
        """For ``size`` units with these values of the chosen covariates."""
        formulas, covariates = self.model._formulas, {**values, **self.held}
        varying = {k: v for k, v in formulas.varying.items() if k not in covariates}
        table = read_table(pd.DataFrame(covariates, index=range(size)), self.caller)
        patterns = build_new(replace(formulas, varying=varying), table)
        warn_of_held(patterns.n_held, table.name)
        matrices = patterns.matrices.in_basis(self.model._covariate_basis)
        return matrices.take(patterns.codes())

    def levels(self, name: str) -> np.ndarray:
        counts = value_counts(self.model, name, self.caller)
        if len(counts) > _MOST_LEVELS:
            raise DataError(
                f"{name!r} has {len(counts):,} values, too many to plot or list one by one."
            )
        ordered = sorted(counts.index, key=lambda v: (isinstance(v, str), v))
        return np.array(ordered, counts.index.to_numpy().dtype)

    def by_occasion(self, fit: Fit) -> tuple[list[tuple[Hashable, ...]], dict[str, Chances]]:
        """Each combination of the chosen covariates, and its chances under the letters p and c."""
        levels = [self.levels(name).tolist() for name in self.chosen]
        if math.prod(map(len, levels)) > _MOST_GROUPS:
            raise DataError(f"by makes over {_MOST_GROUPS:,} groups. Name fewer covariates.")
        groups = list(itertools.product(*levels))
        values = dict(zip(self.chosen, map(list, zip(*groups, strict=True)), strict=True))
        matrices, family = self.matrices(values, len(groups)), self.model._family
        chances = {"p": predict_chances(family, fit, matrices, "capture")}
        if has_recapture(family, matrices, fit.params):
            chances["c"] = predict_chances(family, fit, matrices, "recapture")
        return groups, chances


def capture_table(
    model: ConditionalModel[object],
    fit: Fit,
    data_counts: DataCounts,
    by: str | list[str] | tuple[str, ...] | None,
    at: Mapping[str, object] | None,
    alpha: float,
    df: float,
) -> pd.DataFrame:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    reference = ReferenceGrid.of(model, names, at, "capture_table")
    groups, chances = reference.by_occasion(fit)
    if model._formulas.fieldwork.lost is not None and not data_counts.recaptured:
        chances.pop("c", None)  # a removal study
    rows = [(*group, occasion) for group in groups for occasion in model._formulas.occasions]
    index = pd.MultiIndex.from_tuples(rows, names=[*names, "occasion"])
    figures = np.hstack([chance.figures(alpha, df).T.reshape(-1, 4) for chance in chances.values()])
    warn_of_undetermined(*chances.values())
    columns = [letter + end for letter in chances for end in ("", "_se", "_lower", "_upper")]
    table = pd.DataFrame(figures, index if names else index.get_level_values(0), columns)
    for name, value in reference.held.items():
        table[f"at_{name}"] = value
    return table


def value_counts(model: ConditionalModel[object], name: str, caller: str) -> pd.Series:
    """How many units have each value of a covariate."""
    partition = model._study.in_memory(f"Choosing values of {name!r} for {caller}")
    formulas = model._formulas
    columns = [*formulas.columns, *_offset_columns(model)]
    counts = [
        pd.Series(partition.freq, np.asarray(covariate(partition.table, source)))
        if isinstance(source, str)
        else pd.Series([partition.freq.sum()], [source])
        for source in formulas.varying.get(name, [name])
        if source in columns or not isinstance(source, str)
    ]
    summed = pd.concat(counts).groupby(level=0, sort=False).sum()
    # An offset may be infinite where the unit was not exposed.
    return summed[~summed.index.isin([np.inf, -np.inf])]


def is_number(counts: pd.Series) -> bool:
    return bool(counts.index.dtype.kind in "iuf")


def _offset_columns(model: ConditionalModel[object]) -> list[str]:
    return [source for source in model._formulas.fieldwork.offset or () if isinstance(source, str)]


def typical_value(counts: pd.Series) -> Hashable:
    """The commonest level, or the median: a value that occurs, in case it is a factor's level."""
    if not is_number(counts):
        return counts.idxmax()
    ordered = counts.sort_index().cumsum()
    return ordered.index[ordered.searchsorted(ordered.iloc[-1] / 2)]
