"""missing="reweight", against closed forms, finite differences and a jackknife."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crr
from crr._capture.data import calibration

TWO = "y1 + y2 ~ occasion + x + sex"


def simulated(size=1500, occasions=2, seed=0):
    rng = np.random.default_rng(seed)
    x, male = rng.normal(size=size), rng.random(size) < 0.5
    p = expit(0.4 * x + 0.6 * male - 0.3 * occasions + 0.4)
    y = rng.random((occasions, size)) < p
    data = pd.DataFrame({f"y{t + 1}": each * 1 for t, each in enumerate(y)})
    data["x"], data["mass"] = x, 10 + x + 2 * male + rng.normal(size=size)
    data["sex"] = np.where(male, "m", "f")
    data["plot"], data["area"] = rng.integers(40, size=size), rng.integers(9, size=size)
    data.loc[rng.random(size) < expit(0.6 - y.sum(axis=0) + 0.3 * x), "sex"] = None
    data["weighed"] = data.mass.where(rng.random(size) < 0.7)
    return data[y.any(axis=0)].reset_index(drop=True)


def fit(data, formula=TWO, **options):
    return crr.ConditionalLogitCR.from_formula(formula, data, missing="reweight", **options).fit()


@pytest.fixture(scope="module")
def data():
    return simulated()


@pytest.fixture(scope="module")
def res(data):
    return fit(data)


def test_two_lists_and_a_factor_give_petersen_on_the_shared_out_counts(data):
    size = fit(data, "y1 + y2 ~ occasion * sex").population_size(by="sex")
    shares = pd.crosstab([data.y1, data.y2], data.sex, normalize="index")
    n = shares.mul(data.groupby(["y1", "y2"]).size(), axis=0)
    both = n.loc[1, 1]
    np.testing.assert_allclose(size.value, (n.loc[1, 0] + both) * (n.loc[0, 1] + both) / both)
    assert size.observed.to_dict() == data.sex.value_counts().to_dict()


def test_nothing_missing_is_the_plain_fit(data):
    whole = data.dropna()
    plain, same = crr.ConditionalLogitCR.from_formula(TWO, whole).fit(), fit(whole)
    assert same.aic == plain.aic
    assert same.total("mass", missing="reweight").se == plain.total("mass").se
    assert same.population_size().v_missing == 0


def test_parts_add_up_and_the_summary_tells(data, res):
    size = res.population_size()
    assert size.v_missing > 0 and size.observed == res.nobs == len(data)
    assert size.variance == pytest.approx(size.v2 + size.v3 + size.v_sampling + size.v_missing)
    text = " ".join(res.summary().as_text().split())
    assert f"{data.sex.isna().sum()} rows without 'sex'; the largest weight" in text
    assert "assumes" in text and "AIC" not in text


def test_frequencies_equal_repeated_rows(data):
    counted = data.assign(n=1 + data.index % 3)
    one, other = fit(counted, freq_weights="n"), fit(counted.loc[counted.index.repeat(counted.n)])
    np.testing.assert_allclose(one.bse, other.bse)
    frames = [each.mean("weighed", missing="reweight").summary_frame() for each in (one, other)]
    np.testing.assert_allclose(*frames)


@pytest.mark.parametrize("occasions", [2, 3])
def test_linearised_se_agrees_with_a_jackknife_that_recalibrates(occasions):
    data, formula = simulated(3000, occasions), f"y1:y{occasions} ~ x + sex"
    design = crr.SurveyDesign(clusters="plot", n_sampled=40, n_population=100)
    linear, jack = (fit(data, formula, design=each) for each in (design, design.to_replicates()))
    np.testing.assert_allclose(linear.bse, jack.bse, rtol=0.02)
    for estimate in (
        lambda res: res.population_size(by="sex"),
        lambda res: res.population_size(by="area"),
        lambda res: res.population_size(by=data.index.to_numpy() % 30),
        lambda res: res.mean("weighed", by="sex", missing="reweight"),
        lambda res: res.total("weighed", missing="reweight"),
    ):
        np.testing.assert_allclose(estimate(linear).se, estimate(jack).se, rtol=0.02)


@pytest.mark.parametrize("occasions", [2, 5])
def test_merging_equal_rows_changes_nothing(occasions, monkeypatch):
    data = simulated(6000, occasions).eval("x = x > 0").eval("w = 1 + plot % 2")
    design = crr.SurveyDesign(clusters="plot", weights="w")

    def figures(merged):
        for each in None, design, design.to_replicates("bootstrap", reps=3, rng=0):
            res = fit(data, f"y1:y{occasions} ~ x + sex", design=each)
            assert (
                res.model._study.partitions.pieces[0].reweighting[0].cells is not None
            ) == merged
            yield from res.bse
            for estimate in (
                res.population_size(),
                res.total("mass", by=data.index.to_numpy() % 50),
                res.mean("weighed", by="sex", missing="reweight"),
            ):
                yield from np.ravel([estimate.value, estimate.se, estimate.v_missing])

    merged = list(figures(True))
    monkeypatch.setattr(calibration, "collapse", lambda *_: None)
    np.testing.assert_allclose(merged, list(figures(False)), rtol=1e-7)


def test_many_domains_add_up_to_the_whole(data):
    design = crr.SurveyDesign(clusters="plot", n_sampled=40, n_population=100)
    res = fit(data, design=design)
    np.testing.assert_allclose(
        res.total("mass", by="area").sum().summary_frame().drop(columns="observed"),
        res.total("mass").summary_frame().drop(columns="observed"),
    )


def test_a_missing_z_alone_is_a_mean_within_histories(data):
    res = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ occasion", data).fit()
    by_history = data.groupby(["y1", "y2"]).weighed
    inflation = res.population_size().value / len(data)
    total = res.total("weighed", missing="reweight")
    assert total.value == pytest.approx(inflation * by_history.mean() @ by_history.size())
    n, m = by_history.size(), by_history.count()
    within = (n * (n - m) / m) @ by_history.var(ddof=0)
    assert total.v_missing == pytest.approx(inflation**2 * within)
    assert res.total("weighed * 2", missing="reweight").value == pytest.approx(2 * total.value)
    with pytest.raises(crr.DataError, match="missing='reweight'"):
        res.total("weighed")


def test_bootstrap_holds_the_variance_of_the_gaps(data):
    res = fit(data, "y1 + y2 ~ sex")
    size, drawn = res.population_size(by="sex"), res.bootstrap(by="sex", reps=300, rng=0)
    assert (size.v_missing > 0.2 * size.variance).all()
    np.testing.assert_allclose(drawn.se, size.se, rtol=0.12)


@pytest.mark.parametrize(
    "occasions, history", [(2, "history 01 "), (3, "history 0[01][01] "), (8, "history 0")]
)
def test_a_value_recorded_on_one_list_only_is_refused(occasions, history):
    data = simulated(occasions=occasions)
    data["sex"] = data.sex.where(data.y1 == 1)
    with pytest.raises(crr.NotIdentifiedError, match=history):
        fit(data, f"y1:y{occasions} ~ sex")


def test_one_of_many_thin_histories_may_lack_a_complete_row_by_luck():
    data = simulated(12000, occasions=8).assign(n=1.0)
    often = data[data.filter(regex=r"^y").sum(axis=1) > 2]
    rare = dict(often.iloc[0], **{f"y{t}": 1 for t in range(1, 9)}) | {"sex": None}
    # Alone, so many gaps in a row would have a chance of 1 in 20,000.
    count = np.ceil(np.log(5e-5) / np.log(often.sex.isna().mean()))
    size = fit(
        pd.concat([data, pd.DataFrame([rare | {"n": count}])]), "y1:y8 ~ sex", freq_weights="n"
    )
    assert size.population_size().value == pytest.approx(12000, rel=0.1)
    with pytest.raises(crr.NotIdentifiedError, match="history 11111111"):
        fit(pd.concat([data, pd.DataFrame([rare | {"n": 15}])]), "y1:y8 ~ sex", freq_weights="n")


@pytest.mark.parametrize("formula", ["y1 + y2 ~ x", "y1 + y2 ~ sex"])
@pytest.mark.parametrize("plots", [None, 50])
def test_bootstrap_of_a_missing_z(data, formula, plots):
    design = plots and crr.SurveyDesign(clusters="plot", n_sampled=40, n_population=plots)
    res, asked = fit(data, formula, design=design), {"z": "weighed - 11", "by": data.area < 4}
    total = res.total(**asked, missing="reweight")
    drawn = res.bootstrap(**asked, reps=300, rng=0, missing="reweight")
    assert (total.v_missing > 0.2 * total.variance).all()
    np.testing.assert_allclose([drawn.value, drawn.observed], [total.value, total.observed])
    np.testing.assert_allclose(drawn.se, total.se, rtol=0.12)
    assert (abs(drawn.replicates.mean() - total.value) < 0.25 * total.se).all()
    with pytest.raises(crr.DataError, match="bootstrap take missing='reweight'"):
        res.bootstrap("weighed")


def test_weights_without_a_solution_are_refused(data):
    with pytest.raises(crr.NotIdentifiedError, match=r"history 10 .* no weights"):
        fit(data.assign(x=data.x + 20 * data.sex.isna()))


def test_a_domain_estimated_below_its_count_warns():
    mice = crr.datasets.deer_mice()
    mice.loc[mice.index[mice.age == "young"][:5], "sex"] = None
    res = fit(mice, "y1:y6 ~ sex")
    with pytest.warns(crr.CRRWarning, match="domain 'young' is below the number of units seen"):
        size = res.population_size(by="age")
    assert size.value["young"] < (mice.age == "young").sum()
    assert "complete rows only" in repr(size)
    assert "complete rows only" not in repr(res.population_size())


def test_domains_with_gaps_are_told_what_to_use(data):
    with pytest.raises(crr.DataError, match="put the column in the formula"):
        fit(data, "y1 + y2 ~ x").population_size(by=["area", "sex"])


def test_extreme_weights_warn(data):
    data = data.copy()
    data.loc[data.index[(data.y1 == 0) & data.sex.notna()][3:], "sex"] = None
    with pytest.warns(crr.CRRWarning, match="extreme"):
        crr.ConditionalLogitCR.from_formula(TWO, data, missing="reweight")


def test_domains_that_the_weights_do_not_restore(data):
    data = data.assign(site=np.where(data.sex.isna() & (data.index % 2 == 0), "far", "near"))
    with pytest.warns(crr.CRRWarning, match="domain 'far'"):
        fit(data).population_size(by="site")
    with pytest.raises(crr.NotIdentifiedError, match="domain False"):
        fit(data).total("weighed", by=data.weighed.notna(), missing="reweight")


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.aic,
        lambda res: res.goodness_of_fit(),
        lambda res: res.empirical_likelihood(),
        lambda res: res.census_total({"x": [0.0], "sex": ["m"]}),
        lambda res: res.allocate_effort(None, 1),
        lambda res: res.compare_lr_test(res),
        lambda res: crr.compare([res, res]),
        lambda res: crr.average([res, res]),
        lambda res: res.model.fit(penalty="firth"),
    ],
)
def test_what_ignores_the_weights_refuses(res, call):
    with pytest.raises(crr.CRRError, match="missing='reweight'"):
        call(res)


def test_the_error_and_the_warning_name_reweight(data):
    with pytest.raises(crr.DataError, match="missing='reweight'"):
        crr.ConditionalLogitCR.from_formula(TWO, data)
    with pytest.warns(crr.CRRWarning, match="missing='reweight'"):
        crr.ConditionalLogitCR.from_formula(TWO, data, missing="drop")


def test_influence_is_the_effect_of_more_of_a_row(data, res):
    influence, size = res.get_influence(), res.population_size().value
    # A thousand copies of every row make one more a small step.
    for row in data.groupby(["y1", "y2", data.sex.isna()]).head(1).index:
        more = fit(data.assign(n=1000 + (data.index == row)), freq_weights="n")
        change = more.population_size().value - 1000 * size
        assert change == pytest.approx(influence.summary_frame().influence[row], abs=1e-3)
        steps = 1000 * (more.params - res.params)
        np.testing.assert_allclose(steps, influence.d_params.loc[row], atol=1e-4)
    assert influence.summary_frame().contribution.sum() == pytest.approx(size)


@pytest.mark.parametrize(("remove_data", "version"), [(False, 2), (True, 3)])
def test_a_saved_fit_keeps_its_variance(res, tmp_path, remove_data, version):
    res.save(tmp_path / "fit.crr", remove_data=remove_data)
    with zipfile.ZipFile(tmp_path / "fit.crr") as archive:
        assert json.loads(archive.read("manifest.json"))["version"] == version
    loaded = crr.load(tmp_path / "fit.crr")
    pd.testing.assert_frame_equal(
        *(each.population_size().summary_frame() for each in (loaded, res))
    )
    assert "Incomplete rows" in loaded.summary().as_text()
    assert not hasattr(loaded, "aic")


def test_what_ignores_the_weights_of_a_log_linear_model_refuses():
    data = simulated(400, occasions=3)
    model = crr.LogLinearCR.from_formula("y1:y3 ~ occasion + sex", data, missing="reweight")
    res = model.fit()
    for call in (model.search, res.goodness_of_fit, res.empirical_likelihood, lambda: res.deviance):
        with pytest.raises(crr.CRRError, match="missing='reweight'"):
            call()


def test_a_thin_history_of_few_lists_keeps_its_count_or_warns():
    data = simulated(150, occasions=3)
    histories = data[["y1", "y2", "y3"]]
    model = crr.ConditionalLogitCR.from_formula("y1:y3 ~ sex", data, missing="reweight")
    row = model.fit().get_influence().summary_frame()
    restored = (row.contribution * row.seen).groupby([data.y1, data.y2, data.y3]).sum()
    np.testing.assert_allclose(restored, histories.value_counts().sort_index())
    thin = data.index[(histories == [0, 1, 1]).all(axis=1)]
    data.loc[thin, "sex"] = None
    with pytest.warns(crr.CRRWarning, match="history 011"):
        crr.ConditionalLogitCR.from_formula("y1:y3 ~ sex", data.drop(thin[2:]), missing="reweight")


@pytest.mark.parametrize("name", ["v2_reweighted", "v2_reweighted_no_rows"])
def test_a_kept_file_answers_as_a_new_fit(name):
    mice = crr.datasets.deer_mice()
    mice.loc[[4, 9, 20, 30], "sex"] = None
    loaded = crr.load(Path(__file__).parent / "fixtures" / f"{name}.crr")
    frames = [each.population_size().summary_frame() for each in (loaded, fit(mice, "y1:y6 ~ sex"))]
    np.testing.assert_allclose(*frames, rtol=1e-6)
