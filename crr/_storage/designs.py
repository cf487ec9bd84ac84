"""Survey designs, and columns in whatever form the user gave them, to a file and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from crr._data.frames.table import Table, read_table
from crr._numerics.partitions import Partitions
from crr._storage.frames import (
    read_cell,
    read_column,
    read_frame,
    read_index,
    rebuilding,
    write_cell,
    write_column,
    write_frame,
    write_index,
)
from crr._storage.record import Damaged, Record
from crr._survey.bound_design import join_design
from crr._survey.design import (
    Design,
    Lonely,
    PublishedScheme,
    ReplicateDesign,
    Resampling,
    Scheme,
    SurveyDesign,
    Variance,
)

_SURVEY_COLUMNS = ("inclusion_prob", "weights", "strata", "clusters", "n_population", "n_sampled")
_REPLICATE_VALUES = ("weights", "replicates", "scale", "rscales", "rho")
_FORMS = ("value", "mapping", "names", "series", "column", "frame", "matrix")
_MOST_RESAMPLED = 1_000_000


def write_given(argument: Any) -> dict[str, object] | None:
    """An argument as the user gave it.

    It may be None, a name, a number, a dict, names, a Series, an array, a frame or a matrix.
    """
    if argument is None:
        return None
    if isinstance(argument, Mapping):
        pairs = [[write_cell(key), write_cell(value)] for key, value in argument.items()]
        return {"form": "mapping", "value": pairs}
    if isinstance(argument, pd.DataFrame):
        return {"form": "frame", "value": write_frame(argument)}
    if isinstance(argument, pd.Series):
        return {
            "form": "series",
            "value": write_column(argument),
            "index": write_index(argument.index),
        }
    if isinstance(argument, list | tuple | pd.Index) and all(
        isinstance(name, str) for name in argument
    ):
        return {"form": "names", "value": list(argument)}
    if np.ndim(argument) == 0:
        return {"form": "value", "value": write_cell(np.asarray(argument).item())}
    if np.ndim(argument) == 2:
        return {"form": "matrix", "value": np.asarray(argument, dtype=float)}
    column = Table(pd.DataFrame(index=range(len(argument))), "data").column(argument, "a column")
    return {"form": "column", "value": write_column(column)}


def read_given(record: Record) -> Any:
    if record.is_null:
        return None
    form, value = record["form"].choice(_FORMS), record["value"]
    if form == "mapping":
        pairs = (pair.items(2) for pair in value.items())
        return {read_cell(key): read_cell(entry) for key, entry in pairs}
    if form == "frame":
        return read_frame(value)
    if form == "names":
        return list(value.texts())
    if form == "value":
        return read_cell(value)
    if form == "matrix":
        matrix = value.array(None, None, finite=False)
        value.require(matrix.size, "is empty")
        return matrix
    column = read_column(value)
    if form == "column":
        return column.array
    return column.set_axis(read_index(record["index"], len(column)))


def design_columns(design: Design | None) -> list[str]:
    """The names of the columns that a design reads."""
    if design is None:
        return []
    if isinstance(design, SurveyDesign):
        columns = [getattr(design, name) for name in _SURVEY_COLUMNS]
    elif isinstance(design.replicates, Resampling):
        return design_columns(design.replicates.design)
    else:
        columns = [design.weights, *design._columns()]
    return [column for column in columns if isinstance(column, str)]


def write_design(design: Design | None) -> dict[str, object] | None:
    if design is None:
        return None
    if isinstance(design, SurveyDesign):
        frame = design._frame
        return {
            "type": "survey",
            **{name: write_given(getattr(design, name)) for name in _SURVEY_COLUMNS},
            "frame": None if frame is None else write_frame(frame, design_columns(design)),
            "joint_probs": write_given(design.joint_probs),
            "lonely": design.lonely,
            "variance": design.variance,
        }
    if isinstance(resampling := design.replicates, Resampling):
        return {
            "type": "resampled",
            "design": write_design(resampling.design),
            "method": resampling.method,
            "reps": resampling.reps,
            "seed": resampling.seed,
            "mse": bool(design.mse),
        }
    arguments = {name: write_given(getattr(design, name)) for name in _REPLICATE_VALUES}
    return {"type": "replicate", **arguments, "method": design.method, "mse": bool(design.mse)}


def read_design(
    record: Record, frames: Sequence[pd.DataFrame], most_refits: int = 10_000
) -> Design | None:
    """``frames`` are the data that the design will be joined to.

    ``most_refits`` is how many replicates' solutions the file holds.
    """
    if record.is_null:
        return None
    kind = record["type"].choice(("survey", "resampled", "replicate"))
    with rebuilding(record):
        if kind == "survey":
            return _read_survey(record)
        if kind == "replicate":
            arguments = {name: read_given(record[name]) for name in _REPLICATE_VALUES}
            design = ReplicateDesign(
                **arguments,
                method=cast(PublishedScheme, record["method"].text()),
                mse=record["mse"].flag(),
            )
            record.require(len(design._columns()) <= most_refits, "has too many replicates")
            return design
        survey = _read_survey(record["design"])
        _check_cluster_count(survey, frames)
        method: Scheme = record["method"].choice(("jackknife", "bootstrap"))
        reps, mse = record["reps"].integer(2, _MOST_RESAMPLED), record["mse"].flag()
        # The public route checks the design; only its seed is then put back.
        replicated = survey.to_replicates(method, reps=reps, rng=0, mse=mse)
        resampling = Resampling(survey, method, reps, record["seed"].integer())
        return ReplicateDesign(
            weights=None, replicates=resampling, method=replicated.method, mse=mse
        )


def _read_survey(record: Record) -> SurveyDesign:
    return SurveyDesign(
        **{name: read_given(record[name]) for name in _SURVEY_COLUMNS},
        frame=None if record["frame"].is_null else read_frame(record["frame"]),
        joint_probs=read_given(record["joint_probs"]),
        lonely=cast(Lonely, record["lonely"].text()),
        variance=cast(Variance, record["variance"].text()),
    )


def _check_cluster_count(design: SurveyDesign, frames: Sequence[pd.DataFrame]) -> None:
    """Resampling lays out every cluster, and one number in a file can claim billions of them."""
    tables: list[Partitions[Table]] = [Partitions([read_table(frame)]) for frame in frames]
    clusters = join_design(design, tables, tables).clusters
    if clusters is not None and clusters.n_unlisted.sum() > _MOST_RESAMPLED:
        raise Damaged(f"its design resamples over {_MOST_RESAMPLED:,} empty plots")
