"""The model's tests as users get them: when they cannot run, and what they say."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from crr._base.errors import CRRError, UnavailableError
from crr._base.notes import Note, announce, caution
from crr._capture.api.goodness import UNWEIGHTED, GoodnessOfFit
from crr._capture.data.study import Study
from crr._capture.diagnostics.check import Departure, Tests, why_test_invalid
from crr._capture.method.fit import Fit
from crr._capture.method.score_test import chi_square, many_parameter_bias
from crr._likelihoods.huggins import Huggins
from crr._models.conditional_logit.departures import Departures, efficient_scores
from crr._models.conditional_logit.goodness import cell_scores
from crr._models.conditional_logit.heterogeneity import (
    HeterogeneityTest,
    cluster_totals,
    skewed_tail,
    t_test,
    z_test,
)
from crr._numerics.likelihood import Likelihood

# With a smaller variance of the score for heterogeneity, there is nothing to test.
_LEAST_VARIANCE = 0.05
# With fewer, a test that passed would say next to nothing.
_FEWEST_CLUSTERS = 10
_FINDING = "some units are caught more often, and others less, than it allows"
_TWO_OCCASIONS = Note(
    "Two occasions test the covariates' terms, but not the lists' independence.", "identifiability"
)
_MANY_COEFFICIENTS = caution(
    "The model has so many coefficients for its units that these p-values can be too "
    "small. The check of fit in the summary allows for that."
)


def goodness_of_fit(study: Study, params: np.ndarray) -> GoodnessOfFit:
    scores = cell_scores(study.in_memory("goodness_of_fit"), params)
    index = pd.MultiIndex.from_tuples(scores.labels, names=["test", "cell"])
    groupings = index.get_level_values("test")
    chosen = {"overall": np.ones(len(index), bool)} | {
        name: groupings == name for name in groupings
    }
    tests = {name: chi_square(scores.e[at], scores.V[at][:, at]) for name, at in chosen.items()}
    if not tests["overall"][1]:
        raise CRRError(
            "There is nothing left to test: the model has a coefficient for every contrast that "
            "these histories can show, or the captures are too few. Two lists can never show "
            "whether they depend on each other; that takes a third."
        )
    rows = {name: test for name, test in tests.items() if test[1]}
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue"])
    cells = pd.DataFrame(
        {"observed": scores.observed, "expected": scores.observed - scores.s1}, index=index
    )
    notes = []
    if len(study.formulas.occasions) == 2:
        notes.append(_TWO_OCCASIONS)
    if study.design.declared is not None:
        notes.append(UNWEIGHTED)
    if many_parameter_bias(study.likelihood(Huggins()), len(params)):
        notes.append(_MANY_COEFFICIENTS)
    return GoodnessOfFit(*tests["overall"], table, cells, announce(notes))


def heterogeneity_test(study: Study, fit: Fit) -> HeterogeneityTest:
    if len(study.formulas.occasions) < 3:
        raise CRRError("Two occasions cannot show heterogeneity; that takes a third.")
    if reason := why_test_invalid(study, fit, ("exposed", "offset"), allows_clusters=True):
        raise UnavailableError(f"heterogeneity_test is not available: {reason}.")
    if isinstance(test := _on_all_rows(study, fit), str):
        raise CRRError(f"There is nothing left to test: {test}.")
    return test


def _on_all_rows(study: Study, fit: Fit) -> HeterogeneityTest | str:
    """The test for heterogeneity, or why there is none."""
    likelihood = study.likelihood(Huggins(), fit.options.use_weights)
    (efficient,) = efficient_scores(likelihood, fit.params, [Departures.heterogeneity])
    if not (V := efficient.V.item()) > _LEAST_VARIANCE:
        return "the model is saturated, or recaptures are too few"
    if study.design.clusters is None:
        return z_test(efficient.e.item(), V)
    e_j = cluster_totals(study, fit, efficient)
    if len(e_j) < _FEWEST_CLUSTERS:
        return f"fewer than {_FEWEST_CLUSTERS} clusters have any captures"
    return t_test(e_j, V)


def _departures(likelihood: Likelihood, params: np.ndarray) -> list[Departure]:
    # The variance of the score for heterogeneity depends on how losses arise.
    has_losses = likelihood.data.collect(lambda piece: piece.matrices.lost is not None)[0]
    tests = [Departures.histories, *[Departures.heterogeneity] * (not has_losses)]
    histories, *heterogeneity = efficient_scores(likelihood, params, tests)
    departures = []
    if heterogeneity and (V := heterogeneity[0].V.item()) > _LEAST_VARIANCE:
        pvalue = skewed_tail(heterogeneity[0].e.item(), V, likelihood.size)
        departures.append(Departure("heterogeneity", pvalue, _FINDING))
    statistic, df, pvalue = chi_square(histories.e, histories.V)
    if df and (noncentrality := many_parameter_bias(likelihood, len(params))):
        pvalue = 1 - float(special.chndtr(statistic, df, noncentrality))
    if df:
        finding = "some capture histories are too common for it"
        departures.append(Departure("histories", pvalue, finding))
    return departures


def _in_clusters(study: Study, fit: Fit) -> list[Departure] | str:
    if study.formulas.fieldwork.lost:
        return "it does not allow for both losses and a design's clusters"
    if isinstance(test := _on_all_rows(study, fit), str):
        return test
    return [Departure("heterogeneity, allowing for clusters", test.pvalue, _FINDING)]


TESTS = Tests(
    _departures,
    "Try a term that the model lacks, such as a covariate, occasion or caught_before; "
    "RandomEffectCR or LatentClassCR for hidden differences between units; or LogLinearCR for "
    "lists that depend on each other.",
    Huggins.supports,
    _in_clusters,
    " goodness_of_fit() tests whether a continuous covariate needs a curve.",
)
