from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import crr

build = crr.ConditionalLogitCR.from_formula
MICE = crr.datasets.deer_mice()


def test_p_and_c_of_the_deer_mice():
    res = build("y1:y6 ~ caught_before", MICE).fit()
    table = res.capture_table()
    assert_allclose(table.loc["y6", ["p", "p_se"]], [0.3179, 0.0735], atol=5e-5)
    # Recaptures are binomial: 82 in 134 chances.
    c = 82 / 134
    assert_allclose(table.loc["y6", ["c", "c_se"]], [c, np.sqrt(c * (1 - c) / 134)], rtol=1e-6)
    assert table.loc["y1"].filter(regex="^c").isna().all()
    assert_allclose(res.predict(which="recapture").iloc[0], table["c"])
    res.remove_data()
    pd.testing.assert_frame_equal(res.capture_table(), table)


def test_intervals_use_the_design_and_the_offset():
    data = MICE.assign(plot=np.arange(38) % 7, effort=np.arange(38) % 3 / 2)
    options = {"design": crr.SurveyDesign(clusters="plot"), "offset": [0, "effort", 0, 0, 0, 0]}
    res = build("y1:y6 ~ sex + caught_before + weight", data, **options).fit()
    row = np.array([1, 1, 1, 12])
    logit, se = row @ res.params + 0.5, np.sqrt(row @ res.cov_params() @ row)
    c, reach = special.expit(logit), stats.t.ppf(0.95, 6) * se
    wanted = [c, c * (1 - c) * se, *special.expit([logit - reach, logit + reach])]
    new = pd.DataFrame({"sex": ["female", "male"], "weight": 12, "effort": 0.5}, ["a", "b"])
    assert_allclose(res.get_prediction(new, "recapture").summary_frame(0.1).loc["b", "y2"], wanted)
    table = res.capture_table("sex", {"weight": 12}, 0.1)
    assert_allclose(table.filter(regex="^c").loc["male", "y2"], wanted)
    assert table["at_effort"].eq(0.5).all()


def test_a_varying_covariate_keeps_each_occasions_value():
    data = MICE.assign(**{f"rain{t}": t % 3 + np.arange(38) % 3 for t in range(6)})
    res = build("y1:y6 ~ rain", data, varying={"rain": [f"rain{t}" for t in range(6)]}).fit()
    assert_allclose(res.capture_table()["p"], res.predict().iloc[1])
    assert_allclose(res.capture_table(at={"rain": 1})["p"], res.predict().iloc[1, 0])


def test_a_chance_at_a_boundary_has_no_interval():
    data = MICE.assign(y3=0).query("y1 + y2 + y4 + y5 + y6 > 0")
    table = build("y1:y6 ~ occasion", data).fit().capture_table()
    assert table.loc["y3", "p"] < 1e-6
    assert table["p_se"].isna().tolist() == [False, False, True, False, False, False]
    without = build("y1 + y2 + y4 + y5 + y6 ~ occasion", data).fit()
    assert_allclose(table.drop("y3"), without.capture_table(), rtol=1e-5)


def test_latent_classes_have_no_single_chance_of_recapture():
    pop = crr.simulate.population([600, 400], [[0.15] * 6, [0.6] * 6], rng=1)
    res = crr.LatentClassCR.from_formula("y1:y6 ~ 1", pop.seen).fit(n_starts=2)
    table = res.capture_table()
    assert list(table) == ["p", "p_se", "p_lower", "p_upper"]
    assert_allclose(table["p"], res.predict().iloc[0])
    # N = n / phi, so the variance that the fit adds to N is that of phi, rescaled.
    phi, se = res.get_prediction(which="seen").summary_frame().iloc[0, :2]
    assert_allclose((res.nobs * se / phi**2) ** 2, res.population_size().v2, rtol=1e-6)
    with pytest.raises(crr.CRRError, match="whole history"):
        res.get_prediction(which="recapture")
    within = [res.predict(which=w, latent_class=2).iloc[0, 1:] for w in ("capture", "recapture")]
    assert_allclose(*within)


FIELD = pd.DataFrame(
    [[1, 1, 0, 1, 3], [1, np.nan, 1, 0, 2], [np.nan, 1, 0, 0, 4], [1, 0, 1, 1, 1]],
    columns=["y1", "y2", "y3", "died", "n"],
)
OPTIONS = {"blanks": "unexposed", "lost": "died", "freq_weights": "n"}


def test_occasions_not_sampled():
    res = build("y1:y3 ~ 1", FIELD, **OPTIONS).fit()
    p = special.expit(res.params.iloc[0])
    wanted = [[np.nan, p, p], [np.nan, 0, p], [np.nan, np.nan, p], [np.nan, p, p]]
    assert_allclose(res.predict(which="recapture"), wanted)
    frame = res.get_prediction(which="recapture").summary_frame()
    assert_allclose(frame["predicted"], np.ravel(wanted))
    assert frame["se"].isna().equals(frame["predicted"].isna())
    assert frame.loc[1, "y2"].eq(0).all()
    assert_allclose(res.capture_table()["p"], p)


@pytest.mark.parametrize("data", [FIELD, dd.from_pandas(FIELD, 2)], ids=["pandas", "dask"])
def test_a_description_counts_losses_and_blanks(data):
    found = build("y1:y3 ~ 1", data, **OPTIONS).describe()
    assert found.occasions.to_dict("list") == {
        "caught": [6, 7, 3],
        "new": [6, 4, 0],
        "recaptured": [0, 3, 3],
        "marked": [0, 4, 7],
        "lost": [0, 3, 1],
        "unexposed": [4, 2, 0],
    }
    assert found.frequencies.tolist() == [4, 6, 0]
    assert found.overlaps.values.tolist() == [[6, 3, 3], [3, 7, 0], [3, 0, 3]]
    assert "10 units seen, in 16 captures" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "age"}, "not a covariate"),
        ({"at": {"sex": ["male", "female"]}}, "single values"),
        ({"by": "sex", "at": {"sex": "male"}}, "different covariates"),
        ({"alpha": 5}, "alpha"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(crr.DataError, match=message):
        build("y1:y6 ~ sex", MICE).fit().capture_table(**options)


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
def test_a_description_counts_the_rows_that_are_reweighted():
    data = MICE.assign(weight=MICE["weight"].mask(MICE.index % 5 == 0))
    found = build("y1:y6 ~ weight", data, missing="reweight").describe()
    assert repr(found) == repr(build("y1:y6 ~ 1", MICE).describe())


def test_a_removal_study_from_its_catches():
    data = crr.expand_removals({"a": [60], "b": [30], "c": [15]}, ["a", "b", "c"])
    table = build("y1:y3 ~ 1", data, freq_weights="freq", lost="lost").fit().capture_table()
    assert_allclose(table["p"], 0.5)
    assert "c" not in table


def test_independent_lists_have_the_chances_of_the_plain_model():
    lists = crr.LogLinearCR.from_formula("y1:y6 ~ occasion + sex", MICE, interactions=None).fit()
    table, plain = lists.capture_table("sex"), build("y1:y6 ~ occasion + sex", MICE).fit()
    assert_allclose(table, plain.capture_table("sex").filter(regex="^p"), rtol=1e-6)


def test_chances_of_a_group_with_no_recapture_come_with_a_warning():
    data = {
        "y1": [1, 1, 0, 1, 0],
        "y2": [1, 0, 1, 0, 1],
        "g": list("aaabb"),
        "n": [30, 20, 9, 8, 5],
    }
    res = build("y1:y2 ~ g", data, freq_weights="n").fit()
    res.capture_table(at={"g": "a"})
    for call in (res.get_prediction, lambda: res.capture_table("g")):
        with pytest.warns(crr.CRRWarning, match="as low as 0"):
            call()


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@pytest.mark.parametrize("missed_in", [[], [0]])
def test_a_level_at_a_boundary_leaves_the_others_their_replicate_errors(missed_in, tmp_path):
    rng, rows = np.random.default_rng(0), np.arange(1_200)
    y = rng.random((len(rows), 3)) < 0.4
    data = pd.DataFrame(y, columns=["y1", "y2", "y3"]).assign(g=rows % 4, plot=rows % 25)
    # The reference level is always caught, in the whole sample or in one replicate of it.
    data.loc[(data.g == 0) & ~data["plot"].isin(missed_in), ["y1", "y2", "y3"]] = True
    data = data[data.y1 | data.y2 | data.y3]
    design = crr.SurveyDesign(clusters="plot", inclusion_prob=0.1).to_replicates()
    whole, others = (
        build("y1:y3 ~ C(g)", each, design=design).fit() for each in (data, data[data.g > 0])
    )
    new = pd.DataFrame({"g": [1, 2, 3]})
    found, wanted = (res.get_prediction(new).summary_frame() for res in (whole, others))
    assert_allclose(found, wanted, rtol=1e-5)
    if not missed_in:
        assert_allclose(whole.t_test("Intercept + C(g)[T.1]").sd, others.bse.iloc[0], rtol=1e-5)
    # As an old file has it: with its replicates, and no covariance that would serve.
    whole._fit = replace(whole._fit, design_cov=None, cov=np.eye(4))
    whole.save(tmp_path / "old.crr")
    loaded = crr.load(tmp_path / "old.crr")
    assert_allclose(loaded.get_prediction(new).summary_frame(), wanted, rtol=1e-5)
    if not missed_in:
        whole.remove_data()
        with pytest.warns(crr.CRRWarning, match="earlier release"):
            whole.get_prediction(new)
