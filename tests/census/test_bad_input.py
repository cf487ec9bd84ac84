import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crr

SIM = crr.simulate.census(120, 24, rng=2)
P, E, CENSUS = SIM.p_sample, SIM.e_sample, SIM.census
DESIGN = crr.SurveyDesign(strata="region", clusters="block", weights="weight")
COUNTS = {"n_population": 120, "n_sampled": 24}
RENTS = P.tenure == "renter"


def model(p=P, e=E, census=CENSUS, match="matched ~ age + tenure", design=DESIGN, **more):
    return crr.CoverageModel(p, e, census, match, "correct ~ tenure", design=design, **more)


def first_rows(frame, name, value, count=3):
    values = frame[name].astype(object if isinstance(value, str) else float)
    return frame.assign(**{name: values.mask(np.arange(len(frame)) < count, value)})


def with_f(frame, times=1):
    return frame.assign(f=times / frame.weight)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"census": first_rows(CENSUS, "tenure", "boat")}, r"never saw: 'boat' \(3 records\)"),
        (
            {"census": first_rows(CENSUS, "tenure", "boat"), "census_counts": 1000},
            r"'boat' \(3,000 records\)",
        ),
        ({"p": first_rows(P, "matched", 2)}, r"'matched'.*outside \[0, 1\] in 3 rows of p_sample"),
        ({"e": first_rows(E, "correct", -0.1)}, r"outside \[0, 1\] in 3 rows of e_sample"),
        ({"p": first_rows(P, "matched", np.nan)}, "missing.*unresolved"),
        ({"p": first_rows(P, "matched", "perhaps")}, "must be numeric"),
        ({"census": first_rows(CENSUS, "age", np.nan)}, "'age'.*3 rows of census"),
        ({"p": P.drop(columns="age")}, "no column 'age' in p_sample"),
        ({"e": E.drop(columns="tenure")}, "no column 'tenure' in e_sample"),
        ({"e": E.drop(columns="weight")}, "no column 'weight' in e_sample"),
        ({"census": CENSUS.drop(columns="age")}, "no column 'age' in census"),
        ({"data_defined": "defined ~ 1"}, "no column 'defined' in census"),
        ({"e": E.assign(block=E.block.astype(str))}, "columns disagree.*same labels"),
        ({"e": E.assign(region=E.region.mask(E.block == E.block[0], "west"))}, "in another"),
        (
            {
                "p": with_f(P),
                "e": with_f(E, 0.5),
                "design": crr.SurveyDesign(clusters="block", inclusion_prob="f"),
            },
            "inclusion_prob varies within cluster",
        ),
        ({"design": crr.SurveyDesign(clusters="block", weights=P.weight)}, "weights by name"),
        ({"e": None}, "go together"),
        ({"p": P.iloc[:0]}, "p_sample has no rows"),
        ({"census": CENSUS.iloc[:0]}, "census has no records"),
        ({"match": "matched + age ~ 1"}, "one column"),
        ({"match": "matched ~ age + I(2 * age)"}, "In p_sample.*collinear"),
        ({"p": first_rows(P, "mover", "gone"), "movers": "mover"}, "holds 'gone' in 3 rows"),
        ({"p": first_rows(P, "mover", "Out-mover"), "movers": "mover"}, "no inmovers"),
        ({"mover_match": "matched ~ 1"}, "movers="),
        (
            {"design": crr.SurveyDesign(clusters="block", **COUNTS, variance="alho")},
            "variance='alho' has no form",
        ),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(crr.DataError, match=message):
        model(**given).fit()


def test_a_group_with_no_matches_is_named():
    with pytest.raises(crr.NotIdentifiedError, match="no matches where tenure is 'renter'"):
        model(P.assign(matched=P.matched * ~RENTS)).fit()
    cell = P.assign(matched=P.matched * ~(RENTS & (P.sex == "male")))
    with pytest.raises(crr.NotIdentifiedError, match="sex is 'male' and tenure is 'renter'"):
        model(cell, match="matched ~ sex * tenure").fit()
    with pytest.raises(crr.NotIdentifiedError, match="no matches"):
        model(P.assign(matched=0)).fit()


@pytest.mark.parametrize("design", [SIM.design, SIM.design.to_replicates()])
def test_a_group_that_all_matched_keeps_its_estimate(design):
    p = P.assign(matched=P.matched.mask(RENTS, 1))
    cov = model(p, E.assign(correct=1), design=design).fit()
    with pytest.warns(crr.CRRWarning, match="may be luck.*domain 'renter'"):
        size = cov.population_size("tenure")
    assert_allclose(size.value["renter"], size.observed["renter"])
    assert size.se["renter"] < 0.01 < size.se["owner"] < 200
    assert "boundary" in str(cov.match.summary())
    assert "taken as certain" in " ".join(size.notes)


def test_a_group_with_no_correct_records_has_no_undercount_rate():
    with pytest.warns(crr.CRRWarning, match="put at 0"):
        cov = model(e=E.assign(correct=E.correct * (E.tenure == "owner"))).fit(census_error=False)
    with pytest.warns(crr.CRRWarning, match="put at 0"):
        assert cov.coverage_table("tenure").undercount_rate.isna().tolist() == [False, True]


def test_a_replicate_without_a_groups_matches_is_counted():
    lone = P.matched * (~RENTS | (P.block == P.block[0]))
    with pytest.warns(crr.CRRWarning) as caught:
        model(P.assign(matched=lone), design=DESIGN.to_replicates()).fit()
    assert "1 of 24 replicates" in str(caught[0].message)


def test_inmovers_need_outmovers_like_them():
    mover = np.where(P.index % 9 == 0, "inmover", "nonmover").astype(object)
    mover[(P.index % 9 == 1) & ~RENTS] = "outmover"
    with pytest.raises(crr.NotIdentifiedError, match=r"tenure is 'renter'.*mover_match"):
        model(movers=mover).fit()
    assert model(movers=mover, mover_match="matched ~ 1").fit().converged


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"census": first_rows(CENSUS, "age", 999)}, "3 records of census, age lies far outside"),
        (
            {"census": first_rows(CENSUS, "age", 88), "match": "matched ~ bs(age, df=4)"},
            "In 3 rows of census.*held",
        ),
        (
            {"p": P.assign(matched=P.matched * ((P.age > 1) | (P.index % 20 == 0)))}
            | {"match": "matched ~ I(age > 1)"},
            "extreme factor",
        ),
        ({"design": crr.SurveyDesign(weights="weight")}, "no clusters"),
        ({"e": E[E.region != "east"]}, r"of p_sample lie in clusters that the other.*'east'"),
        (
            {"e": E.assign(correct=E.correct * (E.tenure == "owner"))},
            "'correct' is 0 where tenure is 'renter'",
        ),
        (
            {
                "p": P.assign(kind=np.where(P.block == P.block[0], "barracks", "homes")),
                "census": CENSUS.assign(kind=np.where(CENSUS.area < 2, "barracks", "homes")),
                "match": "matched ~ age + kind",
            },
            "rests on one cluster where kind is 'barracks'",
        ),
    ],
)
def test_doubtful_input_warns(given, message):
    with pytest.warns(crr.CRRWarning, match=message):
        model(**given).fit()


def test_too_few_iterations_warn():
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not model().fit(maxiter=1).converged


@pytest.mark.parametrize(
    ("ratios", "by", "male", "message"),
    [
        (104, None, "sex == 'male'", "males per 100"),
        ({"18-30": 1.0}, "age_group", "sex == 'male'", "group '18-30'"),
        (1.0, None, "sex == 'M'", "no males"),
        (1.0, None, "age", "neither true nor false"),
        (1.0, None, "age > age.mean()", "depends on the other rows"),
        ({"18-29": 1.0}, None, "sex == 'male'", "by="),
    ],
)
def test_bad_sex_ratios(ratios, by, male, message):
    with pytest.raises(crr.DataError, match=message):
        model().fit().adjust_sex_ratios(ratios, by, male=male)
