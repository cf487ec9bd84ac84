"""The fields of a saved capture model, to a file and back. docs/saving.md lists them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from crr._base.errors import DataError
from crr._base.estimate import Estimate
from crr._base.notes import Note
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.data.preparation import Missing, restore
from crr._capture.data.study import DataCounts, Study
from crr._capture.diagnostics.check import Check, Outcome, not_run
from crr._capture.diagnostics.review import convergence_notes
from crr._capture.method.coefficient_covariance import cluster_score_totals, working_cov
from crr._capture.method.fit import CovType, Fit, Options
from crr._data.formula.specification.formulas import Formulas
from crr._numerics.likelihood import Family, pattern_values
from crr._storage import designs, figures
from crr._storage.archive import Since
from crr._storage.formulas import read_formulas, write_formulas
from crr._storage.frames import read_frame, rebuilding, write_frame
from crr._storage.record import Record, plain_number
from crr._survey.replicates import each_replicate

_UNIT_COUNTS = ("units", "recaptured", "weighted_units")
_ROW_COUNTS = ("rows", "dropped", "never_caught", "held", "fractional", "sampled", "weighted_down")


class WithoutRows(NamedTuple):
    """What a fit keeps in place of its rows: its check, the notes of every estimate, and its size.

    ``size`` is a Note if the population has no bound.
    """

    check: Check
    notes: tuple[Note, ...]
    size: Estimate | Note


@dataclass(frozen=True)
class SavedFit:
    """What every capture model's file holds. ``study`` is None if the rows were removed."""

    record: Record
    formulas: Formulas
    covariate_basis: np.ndarray
    fit: Fit
    study: Study | None

    def restore_model(self, model: ConditionalModel[object], family: Family) -> None:
        from_arrays = self.record["from_arrays"].flag()
        model._restore(self.formulas, self.study, family, self.covariate_basis, from_arrays)
        rebuilt, stored = model._parameters.basis, self.fit.basis
        self.record["fit"].require(rebuilt.shape == stored.shape, "has the wrong size")
        scale = np.abs(stored).max(axis=1, keepdims=True)
        same = np.allclose(rebuilt / scale, stored / scale, atol=1e-6)
        self.record["fit"].require(same, "has another basis")
        model._parameters = model._parameters._replace(basis=stored)

    def fit_of(self, model: ConditionalModel[object]) -> tuple[Fit, DataCounts, float]:
        """The fit, with the counts of its data and its design's degrees of freedom."""
        record, study = self.record, self.study
        if study is None:
            df = record["design_df"].number(1e-9, finite=False)
            return self.fit, _read_counts(record["counts"]), df
        fit = _fit_with_rows(record["rows"], study, model._family, self.fit)
        return fit, study.data_counts, study.design.df

    def kept_without_rows(self) -> WithoutRows:
        record, check = self.record, _read_check(self.record)
        notes = (*convergence_notes(self.fit), *check.notes)  # all that older files can give
        if "estimate_notes" in record.value:
            notes = record["estimate_notes"].notes()
        size = record["population_size"]
        if isinstance(size.value, str):
            return WithoutRows(check, notes, Note(size.text(), "unbounded"))
        return WithoutRows(check, notes, figures.read_estimate(size))


def write_capture_fit(
    model: ConditionalModel[object],
    fit: Fit,
    data_counts: DataCounts,
    design_df: float,
    kept: WithoutRows | None,
) -> dict[str, object]:
    """A fit is written with its rows, or with what is ``kept`` in their place."""
    return {
        "formulas": write_formulas(model._formulas),
        "from_arrays": model._from_arrays,
        "covariate_basis": model._covariate_basis,
        "fit": _write_fit(fit),
        "counts": {name: vars(data_counts)[name] for name in (*_UNIT_COUNTS, *_ROW_COUNTS)}
        | ({"incomplete": Since(2, data_counts.incomplete)} if data_counts.incomplete else {}),
        "design_df": plain_number(design_df),
        "rows": _write_rows(model._study, model._family, fit) if kept is None else None,
    } | ({"population_size": None} if kept is None else _write_kept(kept))


def _write_kept(kept: WithoutRows) -> dict[str, object]:
    check, notes, size = kept
    return {
        "population_size": (
            size.without_values().text if isinstance(size, Note) else figures.write_estimate(size)
        ),
        "check": asdict(check),
        **({"estimate_notes": figures.write_notes(notes)} if notes else {}),
    }


def read_capture_fit(record: Record) -> SavedFit:
    formulas = read_formulas(record["formulas"])
    record["formulas"].require(len(formulas.occasions) > 1, "has one occasion")
    basis = _read_basis(record["covariate_basis"], len(formulas.param_names))
    fit = _read_fit(record["fit"])
    study = None if record["rows"].is_null else _read_rows(record["rows"], formulas, basis)
    return SavedFit(record, formulas, basis, fit, study)


def _write_fit(fit: Fit) -> dict[str, object]:
    return {
        "maxiter": fit.options.maxiter,
        "cov_type": fit.options.cov_type,
        "use_weights": fit.options.use_weights,
        "penalty": fit.options.penalty,
        "basis": fit.basis,
        "solution": figures.write_solution(fit.solution),
        "inverse_information": fit.bread,
        "capture_cov": fit.capture_cov,
        "restored_cov": fit.fpc_cov,
        "cov_params": fit.cov,
        "notes": figures.write_notes(fit.notes),
        **({} if fit.missing_cov is None else {"missing_cov": fit.missing_cov}),
        **({} if fit.design_cov is None else {"design_cov": fit.design_cov}),
    }


def _read_fit(record: Record) -> Fit:
    k = len(record["basis"].array(None, None))
    return Fit(
        options=Options(
            maxiter=record["maxiter"].integer(),
            cov_type=record["cov_type"].choice(get_args(CovType)),
            use_weights=record["use_weights"].flag(),
            penalty=record["penalty"].choice((None, "firth")),
        ),
        basis=_read_basis(record["basis"], k),
        solution=figures.read_solution(record["solution"], k),
        bread=record["inverse_information"].array(k, k),
        capture_cov=record["capture_cov"].array(k, k),
        fpc_cov=None if record["restored_cov"].is_null else record["restored_cov"].array(k, k),
        cov=record["cov_params"].array(k, k, finite=False),
        notes=record["notes"].notes(),
        missing_cov=record["missing_cov"].array(k, k) if "missing_cov" in record.value else None,
        design_cov=(
            record["design_cov"].array(k, k, finite=False) if "design_cov" in record.value else None
        ),
    )


def _read_basis(record: Record, size: int) -> np.ndarray:
    basis = record.array(size, size)
    record.require(size and np.linalg.slogdet(basis)[0], "is singular")
    return basis


def _read_counts(record: Record) -> DataCounts:
    counts: dict[str, Any] = {name: record[name].number(0) for name in _UNIT_COUNTS}
    record["units"].require(counts["units"], "is 0")
    if "incomplete" in record.value:
        counts["incomplete"] = record["incomplete"].integer()
    return DataCounts(**counts, **{name: record[name].integer() for name in _ROW_COUNTS})


def _write_rows(study: Study, family: Family, fit: Fit) -> dict[str, object]:
    if study.source.lazy:
        raise DataError(
            "The rows of a Dask frame are not copied into a saved fit. Use save(path, "
            "remove_data=True), which keeps the summary, the population size and predictions."
        )
    formulas, freq = study.formulas, study.freq_weights
    needed = [
        *formulas.occasions,
        *formulas.columns,
        *formulas.fieldwork.columns,
        *designs.design_columns(study.declared_design),
        *([freq] if isinstance(freq, str) else []),
    ]
    return {
        "data": write_frame(study.source.pieces[0].frame, needed),
        "freq_weights": designs.write_given(freq),
        "design": designs.write_design(study.declared_design),
        "missing": Since(2 if study.missing == "reweight" else 1, study.missing),
        "replicates": [figures.write_refit(refit) for refit in fit.replicates],
        "checks": _checks(study, family, fit),
    }


def _read_rows(record: Record, formulas: Formulas, basis: np.ndarray) -> Study:
    data, freq_weights = read_frame(record["data"]), designs.read_given(record["freq_weights"])
    design = designs.read_design(record["design"], [data], len(record["replicates"].entries()))
    missing = record["missing"].choice(get_args(Missing))
    with rebuilding(record), np.errstate(all="ignore"):
        return restore(formulas, basis, data, freq_weights, design, missing)


def _fit_with_rows(record: Record, study: Study, family: Family, fit: Fit) -> Fit:
    design = study.design
    stored = record["replicates"].items(len(design.replicates or ()))
    fit = replace(
        fit, replicates=tuple(figures.read_refit(refit, fit.solution) for refit in stored)
    )
    record.require(design.has_variance == (fit.fpc_cov is not None), "has another design")
    reweighted = fit.missing_cov is not None
    record.require(bool(study.data_counts.incomplete) == reweighted, "has other missing values")
    with np.errstate(all="ignore"):
        checks = _checks(study, family, fit)
    if not _agree(checks, record["checks"].array(len(checks)), study.basis):
        suspects = "a function in the formulas, " * bool(study.formulas.objects)
        raise DataError(
            f"The rows no longer give the likelihood and weights that were fitted: {suspects}the "
            "file or an array of weights has changed since."
        )
    if design.clusters is not None:
        weights = study.fit_weights(fit.options.use_weights)
        fit = replace(fit, cluster_scores=cluster_score_totals(study, family, fit.params, weights))
    if fit.lacks_design_cov and design.has_variance and not reweighted:
        fit = replace(fit, design_cov=working_cov(study, fit))
    return fit


def _agree(rebuilt: np.ndarray, saved: np.ndarray, basis: np.ndarray) -> bool:
    if np.allclose(rebuilt, saved, rtol=1e-7, atol=1e-7):
        return True
    # Nearly collinear columns, such as the powers of a year, magnify another machine's rounding.
    condition = np.linalg.cond(basis / np.abs(basis).max(axis=1, keepdims=True))
    return np.allclose(rebuilt, saved, rtol=min(1e-16 * condition, 1e-3), atol=0)


def _checks(study: Study, family: Family, fit: Fit) -> np.ndarray:
    """Figures that show whether the rows, built again, are the rows that were fitted."""
    partition, design = study.partitions.pieces[0], study.design
    by_pattern = pattern_values(
        partition.matrices, family, fit.params, lambda contributions: contributions.loglike()
    )
    loglike = partition.freq * partition.patterns.by_row(by_pattern)
    weighted = loglike * partition.row_design.weight
    # Sums of the weights alone would not tell one draw of equal plots from another.
    replicated = each_replicate(
        design.replicates, lambda r: weighted @ design.factors(partition.row_design, r)
    )
    return np.array(
        [loglike.sum(), study.data_counts.units, study.data_counts.weighted_units, *replicated]
    )


def _read_check(record: Record) -> Check:
    """Of a fit saved without its rows."""
    if "check" not in record.value:
        return not_run("the fit was saved without it")
    saved = record["check"]
    return Check(saved["outcome"].choice(get_args(Outcome)), saved["text"].text())
