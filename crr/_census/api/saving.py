"""A coverage model's fit, to a file and back. The fields are listed in docs/saving.md."""

from __future__ import annotations

import numpy as np
import pandas as pd

from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._census.data.ranges import CovariateRanges
from crr._census.data.records import Census
from crr._census.data.sex_groups import SexGroups
from crr._census.data.status import status_column
from crr._census.diagnostics.review import ReviewedCoverage
from crr._census.estimates.components import CoverageTable
from crr._census.method.components import TABLE_FIGURES
from crr._census.method.logistic import Logit, joined
from crr._census.method.state import (
    FACTOR_MODELS,
    UNRESOLVED,
    CellSums,
    CoverageFit,
    SexAdjustment,
    factor_models,
)
from crr._data.formula.specification.formulas import Formulas
from crr._storage.archive import Since
from crr._storage.figures import read_estimate, write_estimate, write_notes
from crr._storage.formulas import read_formulas, write_formulas
from crr._storage.frames import read_cell, read_frame, rebuilding, write_cell, write_frame
from crr._storage.record import Record, plain_number
from crr._survey.replicates import Replicates


def write_coverage(
    reviewed: ReviewedCoverage, census: Census | None, size: Estimate, table: CoverageTable
) -> dict[str, object]:
    fit = reviewed.fit.without_replicates() if census is None else reviewed.fit
    replicates = fit.replicates
    filled = [name for name, key in UNRESOLVED.items() if key in fit.models]
    return {
        **({"unresolved": Since(2, filled)} if filled else {}),
        "formulas": write_formulas(joined(fit.models)),
        "models": [_write_logit(model) for model in fit.models.values()],
        "survey_cov": fit.Sigma,
        "bread": fit.B,
        "meat": fit.M,
        "missed_cov": fit.Sigma_missed,
        "replicated": fit.replicated,
        "replicates": replicates
        and {"multipliers": replicates.multipliers, "mse": bool(replicates.mse)},
        "df": plain_number(fit.df),
        "clustering": fit.design_effect,
        "census_error": fit.census_error,
        "ranges": [{"column": name, "ends": ends} for name, ends in fit.limits.ranges.items()],
        "typical_factor": fit.limits.typical_factor,
        "notes": write_notes(reviewed.notes),
        "sex_ratios": fit.sex and _write_sex(fit.sex),
        "population_size": write_estimate(size),
        "table": {name: plain_number(value) for name, value in table.figures.iloc[0].items()},
        "table_notes": write_notes(table.notes),
        "census": census and _write_census(census, fit),
    }


def read_coverage(
    record: Record,
) -> tuple[ReviewedCoverage, Census | None, Estimate, CoverageTable]:
    models, df = _read_models(record), record["df"].number(1e-9, finite=False)
    k = sum(len(model.params) for model in factor_models(models).values())
    replicates, stored = None, record["replicates"]
    if not stored.is_null:
        replicates = Replicates(stored["multipliers"].array(None), stored["mse"].flag(), df)
    count = len(replicates or ())
    ranges = {}
    for entry in record["ranges"].items():
        low, high = entry["ends"].items(2)
        ranges[entry["column"].text()] = low.number(), high.number()
    fit = CoverageFit(
        models=models,
        replicated=record["replicated"].array(count, k, finite=False),
        replicates=replicates,
        df=df,
        design_effect=record["clustering"].number(1),
        census_error=None if record["census_error"].is_null else record["census_error"].flag(),
        limits=CovariateRanges(ranges, record["typical_factor"].number(0)),
        sex=None if record["sex_ratios"].is_null else _read_sex(record["sex_ratios"], k, count),
        Sigma=record["survey_cov"].array(k, k),
        B=record["bread"].array(k, k),
        M=record["meat"].array(k, k),
        Sigma_missed=record["missed_cov"].array(k, k),
    )
    reviewed = ReviewedCoverage(fit, record["notes"].notes())
    names = ["census", *(name + ending for name in TABLE_FIGURES for ending in ("", "_se"))]
    names += ["not_data_defined"] * ("data_defined" in models)
    table = pd.DataFrame({n: record["table"][n].number(finite=False) for n in names}, index=["all"])
    census = None if record["census"].is_null else _read_census(record["census"])
    size = read_estimate(record["population_size"])
    return reviewed, census, size, CoverageTable(table, record["table_notes"].notes())


def _write_logit(logit: Logit) -> dict[str, object]:
    return {
        "basis": logit.basis,
        "params": logit.params,
        "flat": logit.flat,
        "cov": logit.cov,
        "nobs": logit.nobs,
        "rate": logit.rate,
        "converged": bool(logit.converged),
    }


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


def _write_sex(sex: SexAdjustment) -> dict[str, object]:
    assert sex.sums is not None
    return {
        "by": sex.groups.by,
        "labels": [list(map(write_cell, label)) for label in sex.groups.labels],
        "male": write_formulas(sex.groups.male),
        "multipliers": sex.multipliers,
        "replicated": sex.replicated,
        "value": sex.sums.value,
        "gradient": sex.sums.G,
        "with_scores": sex.sums.K,
        "own": sex.sums.V0,
    }


def _read_sex(record: Record, k: int, n_replicates: int) -> SexAdjustment:
    by = record["by"].texts()
    labels = tuple(
        tuple(map(read_cell, label.items(len(by)))) for label in record["labels"].items()
    )
    plain = all(isinstance(part, int | float | str) for label in labels for part in label)
    record["labels"].require(plain and 0 < len(labels) == len(set(labels)), "are not distinct")
    size = 2 * len(labels) + 2
    sums = CellSums(
        value=record["value"].array(size),
        G=record["gradient"].array(size, k),
        K=record["with_scores"].array(size, k),
        V0=record["own"].array(size),
    )
    return SexAdjustment(
        SexGroups(by, labels, read_formulas(record["male"])),
        record["multipliers"].array(size),
        record["replicated"].array(n_replicates, size, finite=False),
        sums,
    )


def _write_census(census: Census, fit: CoverageFit) -> dict[str, object]:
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
    spec = counts.value if isinstance(counts.value, str | None) else counts.array(len(data))
    with rebuilding(record):
        return Census.read(data, spec, "census_counts")
