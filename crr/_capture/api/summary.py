"""The summary of a fitted capture model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from crr._base.estimate import Estimate
from crr._base.intervals import NAMES
from crr._base.notes import Note, texts
from crr._base.report import Grid, Report, coefficient_grid, fact_grid, limit_headers
from crr._base.show import number
from crr._capture.data.study import DataCounts
from crr._capture.diagnostics.check import Check
from crr._capture.method.fit import Fit, Options


def summarize(
    results: Any,
    fit: Fit,
    data_counts: DataCounts,
    size: Estimate | Note,
    own: Sequence[Grid | str],
    check: Check,
    alpha: float,
) -> Report:
    """``results`` gives the public figures, and ``own`` holds the model's own tables."""
    notes = list(texts(fit.notes))
    if fit.at_boundary.any():
        notes.append("A coefficient at a boundary has no finite or no unique estimate.")
    notes.append(check.text)
    if isinstance(size, Note):
        ending: list[Grid | str] = [f"Population size: not identified. {size}"]
    else:
        ending = [*size.notes, *_shares(size), _size_grid(size, alpha)]
    return Report(
        results.model._family.title,
        [
            *results.model._formulas.written,
            *filter(None, [str(results.model._formulas.fieldwork)]),
            fact_grid(_facts(results, fit.options, data_counts)),
            coefficient_grid(results, alpha, fit.at_boundary),
            *own,
            *(note for note in notes if note not in ending),
            *ending,
        ],
    )


def _facts(results: Any, options: Options, data_counts: DataCounts) -> list[tuple[str, str]]:
    facts = [
        ("Units seen", f"{results.nobs:,}"),
        ("Caught more than once", f"{data_counts.recaptured:,.0f}"),
        ("Occasions", str(len(results.model._formulas.occasions))),
        ("Converged", str(results.converged)),
        ("Covariance type", results.cov_type),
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
    share = size.v_sampling / size.variance
    if gaps := size.v_missing / size.variance:
        return [
            f"Variance of the population size: {1 - share - gaps:.1%} from capture, {share:.1%} "
            f"from sampling, {gaps:.1%} from missing values."
        ]
    return [
        f"Variance of the population size: {1 - share:.1%} from capture, {share:.1%} from sampling."
    ]


def _size_grid(size: Estimate, alpha: float) -> Grid:
    figures = [size.value, size.se, *size.conf_int(alpha)]
    return Grid(
        [
            ["", "estimate", "std err", *limit_headers(alpha), "interval"],
            ["Population size", *map(number, figures), NAMES[size._interval]],
        ],
        "lrrrrr",
    )
