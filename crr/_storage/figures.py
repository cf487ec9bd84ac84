"""Solutions, estimates and notes, to a file and back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from crr._base.covariance import Covariance
from crr._base.estimate import Estimate
from crr._base.intervals import NAMES
from crr._base.notes import Note
from crr._numerics.boundary import Boundary
from crr._numerics.newton import Maximum
from crr._numerics.solve import Solution
from crr._storage.archive import Since
from crr._storage.record import Record, plain_number

_PARTS = ("v2", "v3", "v_sampling")


def write_solution(solution: Solution) -> dict[str, object]:
    maximum = solution.maximum
    return {
        "params": maximum.params,
        "loglike": plain_number(maximum.loglike),
        "curvatures": maximum.curvatures,
        "directions": maximum.directions,
        "size": float(maximum.size),
        "converged": bool(maximum.converged),
        "iterations": int(maximum.iterations),
        "boundary": _write_boundary(solution.boundary),
    }


def read_solution(record: Record, n_params: int) -> Solution:
    maximum = Maximum(
        params=record["params"].array(n_params),
        loglike=record["loglike"].number(finite=False),
        curvatures=record["curvatures"].array(n_params),
        directions=record["directions"].array(n_params, n_params),
        size=record["size"].number(1e-300),
        converged=record["converged"].flag(),
        iterations=record["iterations"].integer(),
    )
    return Solution(maximum, _read_boundary(record["boundary"], n_params))


def write_refit(solution: Solution) -> dict[str, object]:
    """As much of a replicate's solution as estimates need."""
    return {
        "params": solution.params,
        "converged": bool(solution.maximum.converged),
        "boundary": _write_boundary(solution.boundary),
    }


def read_refit(record: Record, full: Solution) -> Solution:
    """The curvature and the log-likelihood stay those of the ``full`` sample."""
    params, converged = record["params"].array(len(full.params)), record["converged"].flag()
    maximum = replace(full.maximum, params=params, converged=converged)
    return Solution(maximum, _read_boundary(record["boundary"], len(params)))


def _write_boundary(boundary: Boundary | None) -> dict[str, object] | None:
    return (
        None
        if boundary is None
        else {"flat": boundary.flat, "falling": boundary.recession_directions}
    )


def _read_boundary(record: Record, n_params: int) -> Boundary | None:
    if record.is_null:
        return None
    flat, recession_directions = (
        record[name].array(n_params, None) for name in ("flat", "falling")
    )
    record.require(flat.size, "has no flat direction")
    return Boundary(flat=flat, recession_directions=recession_directions)


def write_notes(notes: Iterable[Note]) -> list[str | Since]:
    """Without values from the data. A remark that does not warn is plain text, as in version 1."""
    return [
        note.text
        if note == Note(note.text)
        else Since(3, {"text": note.text, "kind": note.kind, "warns": note.warns})
        for note in map(Note.without_values, notes)
    ]


def write_estimate(estimate: Estimate) -> dict[str, object]:
    """A population size without domains."""
    numbers = (
        "value",
        "variance",
        "observed",
        "df",
        *_PARTS,
        *{"v_missing"} & set(estimate._parts),
    )
    return {
        "label": estimate._label,
        **{name: plain_number(getattr(estimate, name)) for name in numbers},
        "at_least_observed": bool(estimate._at_least_observed),
        "interval": estimate._interval,
        "notes": write_notes(estimate._notes),
    }


def read_estimate(record: Record) -> Estimate:
    value, observed = record["value"].number(), record["observed"].number(finite=False)
    bounded = record["at_least_observed"].flag()
    df = record["df"].number(1e-9, finite=False)
    record.require(not np.isnan(df), "has no degrees of freedom")
    parts = (*_PARTS, *{"v_missing"} & set(record.value))
    interval = record["interval"].choice(tuple(NAMES) if bounded else ("wald",))
    return Estimate(
        value,
        Covariance.independent(record["variance"].number(0, finite=False)),
        label=record["label"].text(),
        observed=observed,
        parts={name: Covariance.independent(record[name].number(finite=False)) for name in parts},
        at_least_observed=bounded,
        unseen_units=value - observed if interval == "rounded" else np.nan,
        interval=interval,
        df=df,
        notes=record["notes"].notes(),
    )
