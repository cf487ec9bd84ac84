"""missing="reweight" with missed nights and deaths, on which the gaps depend."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr
from tests.simulations.missing import FIELD, trapping

FORMULA = "y1:y6 ~ sex + caught_before"


def fit(data, formula=FORMULA, **options):
    model = crr.ConditionalLogitCR.from_formula
    return model(formula, data, missing="reweight", **FIELD | options).fit()


@pytest.fixture(scope="module")
def data():
    return trapping(np.random.default_rng(0), 4000)[0].reset_index(drop=True)


def weights(res):
    rows = res.get_influence().summary_frame()
    return (rows.contribution * rows.seen).fillna(0.0)


@pytest.mark.parametrize("size", [1500, 40_000])  # the larger is merged into cells
def test_the_weights_restore_the_dead_and_each_schedule(size):
    data = trapping(np.random.default_rng(0), size * 2)[0].head(size)
    restored = weights(fit(data))
    for column in data.died, data.grid:
        assert np.ptp(data.sex.isna().groupby(column).mean()) > 0.1
        assert_allclose(restored.groupby(column).sum(), column.value_counts().sort_index())


def test_the_fit_is_the_plain_one_with_the_weights_as_frequencies(data):
    res = fit(data)
    counted = data.assign(n=weights(res)).dropna(subset="sex")
    with pytest.warns(crr.CRRWarning, match="not whole numbers"):
        plain = fit(counted, freq_weights="n")
    assert_allclose(res.params, plain.params, atol=1e-8)
    size, other = res.population_size(), plain.population_size()
    assert_allclose([size.value, size.v2, size.v3], [other.value, other.v2, other.v3])


def test_linearised_se_agrees_with_a_jackknife_that_recalibrates():
    # The jackknife's own excess falls with the size: 2% at 4,000 units, and 0.1% at 64,000.
    data = trapping(np.random.default_rng(0), 16_000)[0].reset_index(drop=True)
    data = data.assign(plot=data.index % 50)
    design = crr.SurveyDesign(clusters="plot", n_sampled=50, n_population=500)
    linear, jack = (fit(data, design=each) for each in (design, design.to_replicates()))
    assert_allclose(linear.bse, jack.bse, rtol=0.02)
    for estimate in (
        lambda res: res.population_size(by="grid"),
        lambda res: res.population_size(by="sex"),
        lambda res: res.mean("mass", missing="reweight"),
    ):
        assert_allclose(estimate(linear).se, estimate(jack).se, rtol=0.02)


def test_influence_is_the_effect_of_more_of_a_row(data):
    res = fit(data)
    influence, size = res.get_influence().summary_frame().influence, res.population_size().value
    for row in data.groupby(["grid", "died", data.sex.isna()]).head(1).index:
        with pytest.warns(crr.CRRWarning, match="not whole numbers"):
            more = fit(data.assign(n=1 + 1e-4 * (data.index == row)), freq_weights="n")
        change = (more.population_size().value - size) / 1e-4
        assert change == pytest.approx(influence[row], abs=1e-3)


def test_the_dead_need_no_weights_if_all_were_sexed(data):
    data = data[(data.died == 0) | data.sex.notna()]
    assert_allclose(weights(fit(data))[data.died == 1], 1.0, atol=1e-6)


@pytest.mark.parametrize("never", ["died == 1", "grid == 'south'"])
def test_a_value_never_recorded_for_the_dead_or_on_one_schedule_is_refused(data, never):
    with pytest.raises(crr.NotIdentifiedError, match="a schedule, a loss"):
        fit(data.assign(sex=data.sex.mask(data.eval(never))))


def test_a_few_units_that_cannot_be_matched_warn_and_many_are_refused():
    # Among those caught once, the dead of the south grid were never sexed, and few others lack it.
    once = [1, 0, 0, 0, 0, 0], [1, 0, np.nan, np.nan, 0, 0]
    counts = {(0, 0): (15, 15, 7), (1, 0): (8, 7, 3), (0, 1): (2, 2, 1), (1, 1): (0, 0, 10)}
    rows = [
        (*once[south], died, sex, n)
        for (south, died), each in counts.items()
        for sex, n in zip(("f", "m", None), each, strict=True)
    ]
    rows += [(0, 1, 0, 1, 0, 0, 0, sex, 20) for sex in "fm"]
    data = pd.DataFrame(rows, columns=[*(f"y{t}" for t in range(1, 7)), "died", "sex", "n"])
    with pytest.warns(crr.CRRWarning, match="caught once, too few have 'sex'"):
        restored = weights(fit(data, "y1:y6 ~ sex", freq_weights="n")) * data.n[data.n > 0]
    assert_allclose(restored.groupby(data.died).sum(), data.n.groupby(data.died).sum())
    with pytest.raises(crr.NotIdentifiedError, match="caught once, no weights"):
        fit(data.eval("n = 10 * n"), "y1:y6 ~ sex", freq_weights="n")


def test_a_removal_study_shares_out_each_pass():
    catches = {"f": [90, 50, 31], "m": [120, 41, 15], None: [20, 30, 25]}
    rows = [(*np.eye(3)[t], sex, n) for sex in catches for t, n in enumerate(catches[sex])]
    data = pd.DataFrame(rows, columns=["y1", "y2", "y3", "sex", "n"]).assign(died=1)
    size = fit(data, "y1:y3 ~ sex", freq_weights="n").population_size(by="sex")
    passes = data[["y1", "y2", "y3"]].idxmax(axis=1)
    sexed = data.dropna()
    shared = (
        sexed.n * data.n.groupby(passes).transform("sum") / sexed.n.groupby(passes).transform("sum")
    )
    with pytest.warns(crr.CRRWarning, match="not whole numbers"):
        plain = fit(sexed.assign(n=shared), "y1:y3 ~ sex", freq_weights="n")
    assert_allclose(size.value, plain.population_size(by="sex").value)


def test_a_saved_fit_answers_alike(data, tmp_path):
    res = fit(data)
    res.save(tmp_path / "fit.crr")
    sizes = [each.population_size(by="grid") for each in (res, crr.load(tmp_path / "fit.crr"))]
    assert_allclose(*(each.summary_frame() for each in sizes))
