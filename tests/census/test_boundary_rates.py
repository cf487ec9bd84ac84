"""A rate of 1 warns where the luck of the sample could hide more than the SE, and only there."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crr
from crr._census.method.dual_system import population_total

SIM = crr.simulate.census(120, 24, rng=2)
DESIGN = crr.SurveyDesign(strata="region", clusters="block", weights=5)
LUCK = "may be luck"


def grouped(frame):
    return frame.assign(group=np.select([frame.age < 2, frame.age < 5], ["a", "b"], "rest"))


P, E, CENSUS = map(grouped, (SIM.p_sample, SIM.e_sample, SIM.census))
LUCKY = P.assign(matched=P.matched.mask(P.group != "rest", 1))


def fit(p=LUCKY, e=None, design=DESIGN, match="matched ~ group"):
    correct = None if e is None else "correct ~ group"
    return crr.CoverageModel(p, e, CENSUS, match, correct, design=design).fit(census_error=False)


@pytest.mark.parametrize("design", [DESIGN, DESIGN.to_replicates()])
@pytest.mark.parametrize(
    "name", ["population_size", "undercount_rate", "coverage_table", "components"]
)
def test_a_post_stratum_that_all_matched_warns_once_and_the_whole_is_quiet(name, design):
    figures = getattr(fit(design=design), name)
    figures()
    with pytest.warns(crr.CRRWarning, match=f"{LUCK}.*domain 'a'.*'b'") as caught:
        figures("group")
    assert len(caught) == 1
    assert "rest" not in str(caught[0].message)


def test_what_luck_could_hide_is_the_rule_of_three_in_each_group():
    cov = fit()
    sums = population_total(cov._fit, cov._census.records())
    each = (3 * CENSUS.group.value_counts() / P.group.value_counts())[["a", "b"]]
    assert_allclose(np.linalg.norm(sums.boundary_error), np.linalg.norm(each), rtol=1e-6)


def test_a_domain_with_a_little_variance_from_another_group_warns_too(tmp_path):
    fit().save(tmp_path / "fit.crr")
    with pytest.warns(crr.CRRWarning, match=LUCK):
        total = crr.load(tmp_path / "fit.crr").total("age < 6")
    assert total.se > 0.1


def test_records_that_were_all_correct_warn_where_erroneous_ones_are_reported():
    cov = fit(P, E.assign(correct=1))
    cov.population_size()
    with pytest.warns(crr.CRRWarning, match=LUCK):
        assert cov.components().erroneous_se.iloc[0] < 0.01


def test_a_mean_that_no_rate_could_change_is_quiet():
    assert fit().mean("age", by="group").se["a"] < 1e-6


def test_males_adjusted_to_females_who_all_matched_warn():
    cov = fit(P.assign(matched=P.matched.mask(P.sex == "female", 1)), match="matched ~ sex")
    with pytest.warns(crr.CRRWarning, match=LUCK):
        cov.adjust_sex_ratios(1.1, male="sex == 'male'")


def test_a_p_sample_without_its_nonmatches_is_a_slip():
    with pytest.warns(crr.CRRWarning, match="dropped the nonmatches"):
        fit(P[P.matched == 1], E)


def test_a_census_total_warns_for_a_domain_that_is_mostly_a_lucky_group():
    seen = grouped(SIM.seen).query("group == 'rest' or census == 1")
    lists = ["census ~ group", "survey ~ 1"]
    res = crr.ConditionalLogitCR.from_formula(lists, seen, design=SIM.design).fit()
    res.census_total(CENSUS)
    with pytest.warns(crr.CRRWarning, match="by luck"):
        assert res.census_total(CENSUS, "age < 6").se > 0.1
