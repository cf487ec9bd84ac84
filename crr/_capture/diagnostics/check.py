"""The check of fit that runs by itself, once a fit. A model supplies the tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crr._base.notes import Note, caution
from crr._capture.data.study import Study
from crr._capture.method.fit import Fit, FittedModel
from crr._numerics.likelihood import Likelihood, Weighted
from crr._numerics.partitions import Partitions

Outcome = Literal["failed", "passed", "not run"]
# Of each test. A model has two at most, which together may fail 3% of studies in which it is true.
LEVEL = 0.01
# Bounds on a subsample, which keep the check under half the time of the fit.
_LEAST_WORK, _FEWEST_UNITS, _MOST_UNITS, _SHARE = 30_000, 2_000, 50_000, 1 / 8


@dataclass(frozen=True)
class Departure:
    """One test. If it fails, then ``finding`` says what the data show, as a clause."""

    name: str
    pvalue: float
    finding: str


@dataclass(frozen=True)
class Tests:
    """A model's tests, and a sentence on what to try if one fails.

    ``run`` gets the rows, or a subsample at which the score is not 0, and the fitted parameters.
    It leaves out the tests that these data cannot make, or says why it can make none.
    ``supports`` is as a family's. ``in_clusters`` takes the place of ``run`` under a design with
    clusters, whose units may be missed together. ``with_two`` says what two occasions can test.
    """

    run: Callable[[Likelihood, np.ndarray], Sequence[Departure] | str]
    remedy: str
    supports: tuple[str, ...] = ("offset",)
    in_clusters: Callable[[Study, Fit], Sequence[Departure] | str] | None = None
    with_two: str = ""


@dataclass(frozen=True)
class Check:
    """The summary prints ``text``, which holds no value from the rows."""

    outcome: Outcome
    text: str

    @property
    def notes(self) -> tuple[Note, ...]:
        """What goes with every estimate."""
        return (caution(self.text, "misfit"),) if self.outcome == "failed" else ()


def not_run(reason: str) -> Check:
    return Check(
        "not run",
        f"The check of fit did not run: {reason}. The estimate assumes that the model holds all "
        "differences in catchability and all dependence between occasions.",
    )


def why_test_invalid(study: Study, fit: Fit, supports: Sequence[str], allows_clusters: bool) -> str:
    """Why a test would lose its size."""
    if study.design.clusters is not None:
        if not allows_clusters:
            return "with this model it does not allow for a design's clusters"
    elif study.design.has_variance:
        return "replicate weights do not say which units share a cluster"
    elif fit.options.use_weights:
        return "the fit is weighted, and the design has no clusters"
    if study.data_counts.fractional:
        return "the frequencies are not whole numbers"
    if options := study.formulas.fieldwork.beyond(supports):
        return f"it does not allow for {options}"
    if study.data_counts.incomplete:
        return "it does not allow for reweighted rows"
    if fit.options.penalty:
        return "the fit is penalised"
    return "" if fit.converged else "the fit did not converge"


def run_check(fitted: FittedModel, tests: Tests | None) -> Check:
    study, family, fit = fitted.study, fitted.family, fitted.fit
    if len(study.formulas.occasions) < 3:
        text = (
            "Two occasions allow no check of the main assumption: that, given the model's terms, "
            "being caught on one says nothing more about being caught on the other."
        )
        can_test = not (study.data_counts.incomplete or study.partitions.lazy)
        if tests and study.formulas.columns and can_test:
            text += tests.with_two
        return Check("not run", text)
    if tests is None:
        return not_run("this model has none")
    if reason := why_test_invalid(study, fit, tests.supports, tests.in_clusters is not None):
        return not_run(reason)
    likelihood, where = study.likelihood(family), ""
    if tests.in_clusters and study.design.clusters is not None:
        departures = tests.in_clusters(study, fit)
    else:
        if (size := _subsample_size(study)) < study.data_counts.patterns:
            likelihood = _subsample(likelihood, size / likelihood.size)
            where = f" in a subsample of {likelihood.size:,.0f} units"
        departures = tests.run(likelihood, fit.params)
    if isinstance(departures, str):
        return not_run(departures)
    if not departures:
        return not_run("the model is saturated, or recaptures are too few")
    figures = "; ".join(f"{test.name}, {_shown(test.pvalue)}" for test in departures)
    if findings := ", and ".join(test.finding for test in departures if test.pvalue < LEVEL):
        return Check(
            "failed",
            f"The model does not fit{where}: {findings} ({figures}). Its estimates may be biased, "
            f"and their intervals cannot be trusted. {tests.remedy}",
        )
    return Check(
        "passed",
        f"The check of fit found no clear departure{where} ({figures}): it warns only when a "
        f"p-value is below {LEVEL:g}. That does not prove the model, since differences in "
        "catchability can bias the estimate and still go undetected.",
    )


def _shown(pvalue: float) -> str:
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"


def _subsample_size(study: Study) -> float:
    """In units. The work goes by patterns, so repeated rows allow more."""
    data_counts, occasions = study.data_counts, len(study.formulas.occasions)
    # Apart from its trials, a pattern costs about as much as three more.
    patterns = max(_LEAST_WORK / (occasions + 3), _FEWEST_UNITS, _SHARE * data_counts.patterns)
    return min(patterns * data_counts.units / data_counts.patterns, _MOST_UNITS)


def _subsample(likelihood: Likelihood, share: float) -> Likelihood:
    """Draw units, not patterns: the units of one pattern share their captures."""

    def draw(piece: Weighted) -> Weighted:
        ends = piece.weights.cumsum()
        units = int(ends[-1]) if len(ends) else 0
        drawn = np.random.default_rng(0).choice(units, round(share * units), replace=False)
        patterns, counts = np.unique(ends.searchsorted(drawn, "right"), return_counts=True)
        return Weighted(piece.matrices.take(patterns), counts.astype(float))

    pieces = [piece for piece in likelihood.data.collect(draw) if len(piece.weights)]
    size = float(sum(piece.weights.sum() for piece in pieces))
    return Likelihood(Partitions(pieces), size, likelihood.family)
