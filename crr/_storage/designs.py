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
    Lonely,
    PublishedScheme,
    ReplicateDesign,
    Resampling,
    SurveyDesign,
    Variance,
)

_SURVEY_COLUMNS = ("inclusion_prob", "weights", "strata", "clusters", "n_population", "n_sampled")
_REPLICATE_VALUES = ("weights", "replicates", "scale", "rscales", "rho")
_FORMS = ("value", "mapping", "names", "series", "column", "frame", "matrix")
_MOST_RESAMPLED = 1_000_000


def write_given(given: Any) -> dict[str, Any] | None:
    """None, a name, a number, a dict, names, a Series, an array, a frame or a matrix."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        pairs = [[write_cell(key), write_cell(value)] for key, value in given.items()]
        return {"form": "mapping", "value": pairs}
    if isinstance(given, pd.DataFrame):
        return {"form": "frame", "value": write_frame(given)}
    if isinstance(given, pd.Series):
        return {"form": "series", "value": write_column(given), "index": write_index(given.index)}
    if isinstance(given, list | tuple | pd.Index) and all(isinstance(n, str) for n in given):
        return {"form": "names", "value": list(given)}
    if np.ndim(given) == 0:
        return {"form": "value", "value": write_cell(np.asarray(given).item())}
    if np.ndim(given) == 2:
        return {"form": "matrix", "value": np.asarray(given, dtype=float)}
    column = Table(pd.DataFrame(index=range(len(given))), "data").column(given, "a column")
    return {"form": "column", "value": write_column(column)}


def read_given(record: Record) -> Any:
    if record.is_null:
        return None
    form, value = record["form"].choice(_FORMS), record["value"]
    if form == "mapping":
        return {read_cell(key): read_cell(of) for key, of in (p.items(2) for p in value.items())}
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


def design_columns(design: Any) -> list[str]:
    """The names of the columns that a design reads."""
    if design is None:
        return []
    if isinstance(design, SurveyDesign):
        given = [getattr(design, name) for name in _SURVEY_COLUMNS]
    elif isinstance(design.replicates, Resampling):
        return design_columns(design.replicates.design)
    else:
        given = [design.weights, *design._columns()]
    return [each for each in given if isinstance(each, str)]


def write_design(design: Any) -> dict[str, Any] | None:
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
    if isinstance(plan := design.replicates, Resampling):
        return {
            "type": "resampled",
            "design": write_design(plan.design),
            "method": plan.method,
            "reps": plan.reps,
            "seed": plan.seed,
            "mse": bool(design.mse),
        }
    given = {name: write_given(getattr(design, name)) for name in _REPLICATE_VALUES}
    return {"type": "replicate", **given, "method": design.method, "mse": bool(design.mse)}


def read_design(record: Record, frames: Sequence[pd.DataFrame], most_refits: int = 10_000) -> Any:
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
            given = {name: read_given(record[name]) for name in _REPLICATE_VALUES}
            design = ReplicateDesign(
                **given,
                method=cast(PublishedScheme, record["method"].text()),
                mse=record["mse"].flag(),
            )
            record.require(len(design._columns()) <= most_refits, "has too many replicates")
            return design
        survey = _read_survey(record["design"])
        _check_plot_count(survey, frames)
        method = record["method"].choice(("jackknife", "bootstrap"))
        reps, mse = record["reps"].integer(2, _MOST_RESAMPLED), record["mse"].flag()
        # The public route checks the design; only its seed is then put back.
        made = survey.to_replicates(method, reps=reps, rng=0, mse=mse)
        plan = Resampling(survey, method, reps, record["seed"].integer())
        return ReplicateDesign(weights=None, replicates=plan, method=made.method, mse=mse)


def _read_survey(record: Record) -> SurveyDesign:
    return SurveyDesign(
        **{name: read_given(record[name]) for name in _SURVEY_COLUMNS},
        frame=None if record["frame"].is_null else read_frame(record["frame"]),
        joint_probs=read_given(record["joint_probs"]),
        lonely=cast(Lonely, record["lonely"].text()),
        variance=cast(Variance, record["variance"].text()),
    )


def _check_plot_count(design: SurveyDesign, frames: Sequence[pd.DataFrame]) -> None:
    """Resampling lays out every plot, and one number in a file can claim billions of them."""
    tables: list[Partitions[Table]] = [Partitions([read_table(frame)]) for frame in frames]
    plots = join_design(design, tables, tables).clusters
    if plots is not None and plots.n_unlisted.sum() > _MOST_RESAMPLED:
        raise Damaged(f"its design resamples over {_MOST_RESAMPLED:,} empty plots")
