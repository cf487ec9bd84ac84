"""A coverage model's fit, to a file and back. The fields are listed in docs/saving.md."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._base.notes import texts
from crr._census.data.records import Census
from crr._census.data.sex_groups import SexGroups
from crr._census.data.status import status_column
from crr._census.diagnostics.extrapolation import CovariateRanges
from crr._census.estimates.components import FIGURES, annotated
from crr._census.method.logistic import Logit, joined
from crr._census.method.state import (
    FACTOR_MODELS,
    UNRESOLVED,
    CoverageFit,
    SexAdjustment,
    factor_models,
)
from crr._data.formula.specification.formulas import Formulas
from crr._storage.archive import Since
from crr._storage.figures import read_estimate, write_estimate
from crr._storage.formulas import read_formulas, write_formulas
from crr._storage.frames import read_cell, read_frame, rebuilding, write_cell, write_frame
from crr._storage.record import Record, plain_number
from crr._survey.replicates import Replicates

_MATRICES = ("survey_cov", "bread", "meat", "missed_cov")


def write_coverage(
    fit: CoverageFit, census: Census | None, size: Estimate, table: pd.DataFrame
) -> dict[str, Any]:
    if census is None:
        fit = fit.without_replicates()
    replicates = fit.replicates
    filled = [name for name, key in UNRESOLVED.items() if key in fit.models]
    return {
        **({"unresolved": Since(2, filled)} if filled else {}),
        "formulas": write_formulas(joined(fit.models)),
        "models": [_write_logit(each) for each in fit.models.values()],
        **{name: getattr(fit, name) for name in _MATRICES},
        "replicated": fit.replicated,
        "replicates": replicates
        and {"multipliers": replicates.multipliers, "mse": bool(replicates.mse)},
        "df": plain_number(fit.df),
        "clustering": fit.clustering,
        "census_error": fit.census_error,
        "ranges": [{"column": name, "ends": ends} for name, ends in fit.limits.ranges.items()],
        "typical_factor": fit.limits.typical,
        "notes": texts(fit.notes),
        "sex_ratios": fit.sex and _write_sex(fit.sex),
        "population_size": write_estimate(size),
        "table": {name: plain_number(value) for name, value in table.iloc[0].items()},
        "table_notes": table.attrs["notes"],
        "census": census and _write_census(census, fit),
    }


def read_coverage(record: Record) -> tuple[CoverageFit, Census | None, Estimate, pd.DataFrame]:
    models, df = _read_models(record), record["df"].number(1e-9, finite=False)
    k = sum(len(each.params) for each in factor_models(models).values())
    replicates, stored = None, record["replicates"]
    if not stored.is_null:
        replicates = Replicates(stored["multipliers"].array(None), stored["mse"].flag(), df)
    count = len(replicates or ())
    ranges = {
        each["column"].text(): (
            each["ends"].items(2)[0].number(),
            each["ends"].items(2)[1].number(),
        )
        for each in record["ranges"].items()
    }
    fit = CoverageFit(
        models=models,
        replicated=record["replicated"].array(count, k, finite=False),
        replicates=replicates,
        df=df,
        clustering=record["clustering"].number(1),
        census_error=None if record["census_error"].is_null else record["census_error"].flag(),
        limits=CovariateRanges(ranges, record["typical_factor"].number(0)),
        notes=record["notes"].notes(),
        sex=None if record["sex_ratios"].is_null else _read_sex(record["sex_ratios"], k, count),
        **{name: record[name].array(k, k) for name in _MATRICES},
    )
    names = ["census", *(name + ending for name in FIGURES for ending in ("", "_se"))]
    names += ["not_data_defined"] * ("data_defined" in models)
    table = pd.DataFrame({n: record["table"][n].number(finite=False) for n in names}, index=["all"])
    census = None if record["census"].is_null else _read_census(record["census"])
    size = read_estimate(record["population_size"])
    return fit, census, size, annotated(table, record["table_notes"].texts())


def _write_logit(logit: Logit) -> dict[str, Any]:
    arrays = {name: getattr(logit, name) for name in ("basis", "params", "flat", "cov")}
    return arrays | {"nobs": logit.nobs, "rate": logit.rate, "converged": bool(logit.converged)}


def _read_models(record: Record) -> dict[str, Logit]:
    formulas = read_formulas(record["formulas"])
    names = formulas.occasions
    known = "match" in names and set(names) <= {*FACTOR_MODELS, "mover_match", *UNRESOLVED.values()}
    record["formulas"].require(known and len(formulas.spans) == len(names), "are not for coverage")
    stored = record["models"].items(len(names))
    return {name: _read_logit(stored[at], formulas.only(at)[0]) for at, name in enumerate(names)}


def _read_logit(record: Record, formulas: Formulas) -> Logit:
    k = len(formulas.param_names)
    record["basis"].require(np.linalg.slogdet(record["basis"].array(k, k))[0], "is singular")
    return Logit(
        formulas,
        basis=record["basis"].array(k, k),
        params=record["params"].array(k),
        flat=record["flat"].array(k, None),
        cov=record["cov"].array(k, k),
        nobs=record["nobs"].number(0),
        rate=record["rate"].number(0),
        converged=record["converged"].flag(),
    )


def _write_sex(sex: SexAdjustment) -> dict[str, Any]:
    return {
        "by": sex.groups.by,
        "labels": [list(map(write_cell, label)) for label in sex.groups.labels],
        "male": write_formulas(sex.groups.male),
        "multipliers": sex.multipliers,
        "replicated": sex.replicated,
        **sex.sums,
    }


def _read_sex(record: Record, k: int, n_replicates: int) -> SexAdjustment:
    by = record["by"].texts()
    labels = tuple(tuple(map(read_cell, each.items(len(by)))) for each in record["labels"].items())
    plain = all(isinstance(part, int | float | str) for label in labels for part in label)
    record["labels"].require(plain and 0 < len(labels) == len(set(labels)), "are not distinct")
    size = 2 * len(labels) + 2
    sums = {name: record[name].array(size) for name in ("value", "own")}
    sums |= {name: record[name].array(size, k) for name in ("gradient", "with_scores")}
    return SexAdjustment(
        SexGroups(by, labels, read_formulas(record["male"])),
        record["multipliers"].array(size),
        record["replicated"].array(n_replicates, size, finite=False),
        sums,
    )


def _write_census(census: Census, fit: CoverageFit) -> dict[str, Any]:
    if census.lazy:
        raise DataError(
            "The rows of a Dask frame are not copied into a saved fit. Use save(path, "
            "remove_data=True), which keeps the summaries and gives factors for any census rows."
        )
    needed = joined(factor_models(fit.models)).columns
    needed += [census.counts] if isinstance(census.counts, str) else []
    if "data_defined" in fit.models:
        needed.append(status_column(fit.models["data_defined"].formulas, census.columns))
    if fit.sex is not None:
        needed += [*fit.sex.groups.by, *fit.sex.groups.male.columns]
    return {"data": write_frame(census.data.frame, needed), "counts": census.counts}


def _read_census(record: Record) -> Census:
    data, counts = read_frame(record["data"]), record["counts"]
    given = counts.value if isinstance(counts.value, str | None) else counts.array(len(data))
    with rebuilding(record):
        return Census.read(data, given, "census_counts")
