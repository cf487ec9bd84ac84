"""Statuses that are filled in from other rows: those of unresolved cases, and of inmovers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import crr

SIM = crr.simulate.census(
    120, 40, imputed=0.02, movers=0.2, unresolved=0.2, unresolved_as="blank", rng=1
)
P, E = SIM.p_sample, SIM.e_sample
KEYS = ["sex", "tenure", "region", "data_defined"]
COUNTS = SIM.census.groupby(KEYS, observed=True).size().reset_index(name="n")
WEIGHTS = crr.SurveyDesign(strata="region", clusters="block", weights="weight")
FILL = {"match": "followup + tenure + mover", "correct": "followup + tenure"}


def fit(p=P, e=E, design=WEIGHTS, **more):
    options = {"movers": "mover", "unresolved": FILL} | more
    formulas = "matched ~ tenure", "correct ~ tenure", "data_defined ~ tenure"
    return crr.CoverageModel(p, e, COUNTS, *formulas, design, "n", **options).fit()


def filled(frame, status, right):
    known = frame.dropna(subset=status)
    model = smf.glm(
        f"{status} ~ {right}", known, family=sm.families.Binomial(), var_weights=known.weight
    )
    return frame.fillna({status: model.fit(tol=1e-12).predict(frame)})


def test_blanks_get_the_probabilities_of_statsmodels_and_a_larger_se():
    p = filled(P.assign(out=P.mover == "outmover"), "matched", "followup + tenure + out")
    known, cov = fit(p, filled(E, "correct", FILL["correct"]), unresolved=None), fit()
    size, too_sure = cov.population_size(), known.population_size()
    assert_allclose(size.value, too_sure.value, rtol=1e-9)
    assert size.se > too_sure.se
    assert "take as known" in " ".join(too_sure.notes)
    assert "take as known" not in " ".join(size.notes)
    assert "followup" in cov.unresolved["correct"].params
    assert "resolved cases (P-sample)" in str(cov.summary())


def test_the_linearised_variance_is_that_of_numerical_derivatives():
    """Blocks are merged into 8 clusters, and each cluster's weights are nudged in turn."""
    design = crr.SurveyDesign(clusters="part", weights="weight")

    def nudged(part, step):
        frames = [f.assign(part=f.block % 8) for f in (P, E)]
        frames = [f.assign(weight=f.weight * (1 + step * (f.part == part))) for f in frames]
        return fit(*frames, design)

    def values(cov):
        return np.array([cov.population_size().value, *cov.mover_match.params])

    cov = nudged(0, 0)
    slopes = np.array([values(nudged(part, 1e-5)) - values(cov) for part in range(8)]) / 1e-5
    found = [cov.population_size().se, *cov.mover_match.bse]
    assert_allclose(found, np.sqrt(8 * slopes.var(axis=0, ddof=1)), rtol=1e-4)


def test_replicates_refit_the_models_of_the_resolved():
    design = crr.SurveyDesign(clusters="part", weights="weight")
    p, e = (f.assign(part=f.block % 8) for f in (P, E))
    each = [
        fit(p[p.part != at], e[e.part != at], design).population_size().value for at in range(8)
    ]
    assert_allclose(fit(p, e, design.to_replicates()).population_size().variance, 7 * np.var(each))


def test_a_survey_of_every_block_keeps_the_variance_from_the_blanks():
    # With 600 of 1,000 resolved, the other 400 are predicted from a rate of 0.8.
    status = np.where(np.arange(1000) < 600, np.arange(1000) % 5 > 0, np.nan)
    rows = pd.DataFrame({"y": status, "all": 1, "block": range(1000)})
    options = {"design": crr.SurveyDesign(clusters="block", inclusion_prob=1), "census_counts": "n"}
    variance = 1000**2 * (1 / 600 - 1 / 1000) * 0.8 * 0.2
    cov = crr.CoverageModel(rows, None, {"n": [800]}, "y ~ 1", unresolved={"match": "1"}, **options)
    assert_allclose(cov.fit().population_size().variance, variance / 0.8**2)
    cov = crr.CoverageModel(
        rows, rows, {"n": [1000]}, "all ~ 1", "y ~ 1", unresolved={"correct": "1"}, **options
    )
    with pytest.warns(crr.CRRWarning, match="Everyone in p_sample matched|may be luck"):
        assert_allclose(cov.fit().components().erroneous_se ** 2, variance)


def test_blanks_of_any_dtype_and_inmovers_without_the_surveys_columns():
    words = P.matched.map({0: "no", 1: "yes"}).fillna(" ")
    p = P.assign(matched=words, followup=P.followup.where(P.mover != "inmover"))
    cov = fit(p, E.astype({"correct": "boolean"}))
    assert_allclose(cov.coverage_table(), fit().coverage_table())


def test_a_note_names_the_terms_that_the_filling_lacks():
    notes = fit(unresolved=FILL | {"correct": "~ followup"}).population_size().notes
    assert sum("lacks 'tenure'" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unresolved": None}, "'matched'.*missing.*unresolved={'match'"),
        ({"unresolved": {"match": "1"}}, "'correct'.*missing.*unresolved={'correct'"),
        ({"unresolved": "followup"}, "must be a dict"),
        ({"unresolved": {"matched": "followup"}}, "must be a dict"),
        ({"unresolved": FILL | {"match": "matched ~ age"}}, "right side"),
        ({"unresolved": FILL | {"match": None}}, "right side"),
        ({"unresolved": FILL | {"match": "folowup"}}, "followup"),
        ({"mover_match": "followup ~ 1"}, "same left side"),
        ({"e": E.assign(correct=np.nan)}, "no resolved one"),
        ({"e": E.assign(correct=E.correct.where(E.followup == 0))}, "followup.*no resolved one"),
        ({"p": P.assign(matched=P.matched.where(P.tenure == "owner"))}, "renter.*no resolved one"),
        ({"e": E.fillna({"correct": np.inf})}, "infinite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(crr.DataError, match=message):
        fit(**options)


def test_unmarked_inmovers_do_not_pass_for_unresolved_cases():
    with pytest.warns(crr.CRRWarning, match="marks inmovers"):
        fit(movers=None, unresolved=FILL | {"match": "followup + tenure"})


def test_blanks_filled_with_certainty_warn():
    e = E.assign(correct=E.correct.mask((E.followup == 0) & (E.correct == 0), 1))
    with pytest.warns(crr.CRRWarning, match="resolved cases.*followup"):
        fit(e=e)


def with_outmovers(statuses, blocks=None):
    kinds = np.repeat(["nonmover", "inmover", "outmover"], [900, 100, len(statuses)])
    matched = np.concatenate([np.arange(1000) % 10 > 0, statuses])
    p = pd.DataFrame({"matched": matched, "mover": kinds, "block": np.arange(len(kinds)) % 23})
    if blocks is not None:
        p.loc[1000:, "block"] = blocks
    design = crr.SurveyDesign(clusters="block")
    return crr.CoverageModel(
        p, None, {"n": [900]}, "matched ~ 1", None, None, design, "n", movers="mover"
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_outmovers([1, 1]), "under 10 outmovers"),
        (with_outmovers([0, 0]), "under 10 outmovers"),
        (with_outmovers([0, 1, 1] * 3), "under 10 outmovers"),
        (with_outmovers([1] * 12), "all have one status"),
        (with_outmovers([0, 1] * 8, blocks=3), "among outmovers rests on one cluster"),
    ],
)
def test_thin_outmovers_warn_and_offer_procedure_a(model, message):
    with pytest.warns(crr.CRRWarning, match=f"{message}.*procedure A"):
        model.fit()


def test_ten_outmovers_are_enough():
    with_outmovers([0, 1] * 5).fit()
