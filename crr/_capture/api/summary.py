"""The summary of a fitted capture model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from crr._base.estimate import Estimate
from crr._base.intervals import NAMES
from crr._base.notes import Note, texts
from crr._base.report import Grid, Report, coefficient_grid, fact_grid, limit_headers
from crr._base.show import number
from crr._capture.api.likelihood import ConditionalModel
from crr._capture.data.study import DataCounts
from crr._capture.diagnostics.check import Check
from crr._capture.method.fit import Fit

_AT_BOUNDARY = Note("A coefficient at a boundary has no finite or no unique estimate.", "boundary")


class _Results(Protocol):
    """The public figures of ``CaptureResults``, whose module imports this one."""

    use_t: bool
    df_resid: float

    @property
    def model(self) -> ConditionalModel[object]: ...
    @property
    def nobs(self) -> float: ...
    @property
    def llf(self) -> float: ...
    @property
    def aic(self) -> float: ...
    @property
    def aicc(self) -> float: ...


def summarize(
    results: _Results,
    fit: Fit,
    data_counts: DataCounts,
    size: Estimate | Note,
    model_blocks: Sequence[Grid | str],
    check: Check,
    alpha: float,
) -> Report:
    """``model_blocks`` are the tables and paragraphs that the model adds."""
    notes = [*fit.notes, _AT_BOUNDARY] if fit.at_boundary.any() else fit.notes
    paragraphs = [*texts(notes), check.text]
    if isinstance(size, Note):
        ending: list[Grid | str] = [f"Population size: not identified. {size}"]
    else:
        ending = [*size.notes, *_shares(size), _size_grid(size, alpha)]
    return Report(
        results.model._family.title,
        [
            *results.model._formulas.written,
            *filter(None, [str(results.model._formulas.fieldwork)]),
            fact_grid(_facts(results, fit, data_counts)),
            coefficient_grid(results, alpha, fit.at_boundary),
            *model_blocks,
            *(text for text in paragraphs if text not in ending),
            *ending,
        ],
    )


def _facts(results: _Results, fit: Fit, data_counts: DataCounts) -> list[tuple[str, str]]:
    options = fit.options
    facts = [
        ("Units seen", f"{results.nobs:,}"),
        ("Caught more than once", f"{data_counts.recaptured:,.0f}"),
        ("Occasions", str(len(results.model._formulas.occasions))),
        ("Converged", str(fit.converged)),
        ("Covariance type", options.cov_type),
        (
            "Pseudo-log-likelihood"
            if options.use_weights or data_counts.incomplete
            else "Log-likelihood",
            f"{results.llf:,.3f}",
        ),
    ]
    if options.penalty:
        facts.append(("Penalty", options.penalty))
    elif data_counts.incomplete:
        facts.append(("Incomplete rows", f"{data_counts.incomplete:,}"))
    elif not options.use_weights:
        facts += [("AIC", f"{results.aic:,.3f}"), ("AICc", f"{results.aicc:,.3f}")]
    return [*facts, ("Design df", f"{results.df_resid:,.0f}")] if results.use_t else facts


def _shares(size: Estimate) -> list[str]:
    if not (np.isfinite(size.v_sampling) and size.v_sampling and size.variance):
        return []
    sampling, missing = size.v_sampling / size.variance, size.v_missing / size.variance
    shares = f"{1 - sampling - missing:.1%} from capture, {sampling:.1%} from sampling"
    if missing:
        shares += f", {missing:.1%} from missing values"
    return [f"Variance of the population size: {shares}."]


def _size_grid(size: Estimate, alpha: float) -> Grid:
    figures = [size.value, size.se, *size.conf_int(alpha)]
    return Grid(
        [
            ["", "estimate", "std err", *limit_headers(alpha), "interval"],
            ["Population size", *map(number, figures), NAMES[size._interval]],
        ],
        "lrrrrr",
    )
