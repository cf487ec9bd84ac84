"""Ordinary input works, and the advice for ordinary mistakes leads to the right answer."""

import datetime
import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import crr

model = crr.ConditionalLogitCR.from_formula
MICE = crr.datasets.deer_mice()
NIGHTS = [f"y{t}" for t in range(1, 7)]


def fit(right, data=MICE, **options):
    return model(f"y1:y6 ~ {right}", data, **options).fit()


@pytest.mark.parametrize("right", ["caught_before", "C(caught_before)"])
@pytest.mark.parametrize("states", [[0, 1], [False, True], [0.0, 1.0] * 1500])
def test_predict_uses_caught_before(right, states):
    found = fit(right).predict({"caught_before": states})
    assert found.y3[:2].tolist() == approx([0.3179, 0.6119], abs=1e-4)


def test_predict_uses_an_occasion_and_a_varying_covariate(tmp_path):
    rain = [0, 2.5, 0.1, 7, 0, 1.2]
    fit("rain", varying={"rain": rain}).save(tmp_path / "fit.crr")
    res = crr.load(tmp_path / "fit.crr")
    assert res.predict({"rain": rain}).y1.tolist() == approx(res.predict().iloc[0].tolist())
    res = fit("occasion")
    assert res.predict({"occasion": NIGHTS}).y1.tolist() == approx(res.predict().iloc[0].tolist())


@pytest.mark.parametrize(
    ("data", "which", "words"),
    [
        ({"caught_before": [2]}, "capture", "is not 0 or 1"),
        ({"caught_before": [1]}, "seen", "fixes it"),
        ({"occasion": ["y2"]}, "seen", "every occasion"),
        ({"occasion": ["y7"]}, "capture", "never saw"),
    ],
)
def test_a_column_that_predict_cannot_use(data, which, words):
    with pytest.raises(crr.DataError, match=words):
        fit("caught_before + occasion").predict(data, which=which)


@pytest.mark.misfit
def test_average_refuses_an_array_for_rows_in_two_orders():
    a, b = fit("sex"), fit("weight", MICE[::-1])
    for options in ({"z": MICE.weight.to_numpy()}, {"by": ["age", MICE.sex.tolist()]}):
        with pytest.raises(crr.DataError, match="in different orders"):
            crr.average([a, b], **options)
    wanted = crr.average([a, fit("weight")], MICE.weight.to_numpy()).value
    assert crr.average([a, b], MICE.weight).value == approx(wanted)
    assert crr.average([a, b], "weight", ["sex", "age"]).sum().value == approx(wanted)


@pytest.mark.misfit
def test_a_total_of_a_summary_of_counts_warns():
    res = fit("sex", MICE.assign(n=np.resize([1, 3], 38)), freq_weights="n")
    with pytest.warns(crr.CRRWarning, match="counts each row once"):
        res.total("weight > weight.median()")


@pytest.mark.misfit
def test_a_misspelt_level_warns_for_dask():
    res = fit("sex", dd.from_pandas(MICE.sort_values("sex", ignore_index=True), npartitions=2))
    res.total("sex == 'male'")
    with pytest.warns(crr.CRRWarning, match="'Male'"):
        res.total("sex != 'Male'")


@pytest.mark.parametrize(
    "label",
    [lambda k: datetime.date(2020, 5, k), datetime.time, lambda k: pd.Period(f"2020-{k}", "M")],
)
@pytest.mark.misfit
def test_domains_by_date(label):
    data = MICE.assign(k=np.resize([3, 1, 2], 38))
    res = fit("sex", data.assign(day=[label(k) for k in data.k]))
    found = res.population_size(by="day").value
    assert found.index.tolist() == [label(k) for k in (1, 2, 3)]
    assert found.tolist() == approx(res.population_size(by="k").value.tolist())
    with pytest.raises(crr.DataError, match="is missing"):
        res.population_size(by=[None] + [label(1)] * 37)


@pytest.mark.parametrize("sep", [";", "\t", " "])
def test_a_file_read_as_one_column(sep):
    text = MICE.to_csv(sep=sep, index=False)
    with pytest.raises(crr.DataError, match="wrong separator") as error:
        fit("sex", pd.read_csv(io.StringIO(text)))
    assert f"sep={sep!r}" in str(error.value)


@pytest.mark.parametrize("options", [{}, {"freq_weights": "weight"}])
def test_empty_rows_at_the_end(options):
    data = pd.read_csv(io.StringIO(MICE.to_csv(index=False) + ",,,,,,,,\n" * 3))
    with pytest.raises(crr.DataError, match=r"dropna\(how='all'\)"):
        fit("sex", data, **options)
    assert fit("sex", data.dropna(how="all"), **options).llf == fit("sex", **options).llf


def test_a_row_of_totals():
    data = pd.concat([MICE, MICE[NIGHTS].sum().to_frame().T], ignore_index=True)
    with pytest.raises(crr.DataError, match="row of totals"):
        fit("sex", data)
    with pytest.raises(crr.DataError, match="Use 0 and 1"):
        fit("sex", MICE.assign(y1=2 * MICE.y1))


@pytest.mark.misfit
def test_the_mean_of_text():
    with pytest.raises(crr.DataError, match="\"sex == 'female'\""):
        fit("1").mean("sex")
    assert fit("1").mean("sex == 'female'").value == approx(17 / 38)


def test_histories_in_one_column():
    data = pd.DataFrame({"ch": MICE[NIGHTS].astype(str).agg("".join, axis=1)})
    with pytest.raises(crr.DataError, match=r"crr.expand_histories\(data, 'ch'\)"):
        model("ch ~ 1", data)
    assert fit("1", crr.expand_histories(data, "ch")).llf == approx(fit("1").llf)


@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_a_spline_that_holds_the_intercept(spline):
    with pytest.raises(crr.DataError, match="constraints='center'"):
        fit(f"{spline}(weight, df=3)")
    assert fit(f"{spline}(weight, df=3, constraints='center')").df_model == 4


@pytest.mark.parametrize("right", ["C(site) + site_area", "C(site) + site:site_area"])
def test_a_factor_is_plotted_by_level(right):
    from matplotlib.figure import Figure

    data = MICE.assign(site=np.arange(38) % 3 + 1, site_area=MICE.weight)
    ax = fit(right, data).plot_capture("site", ax=Figure().subplots())
    assert [each.get_text() for each in ax.get_xticklabels()] == ["1", "2", "3"]


def test_caught_before_needs_a_class_in_a_mixture():
    res = crr.LatentClassCR.from_formula("y1:y6 ~ caught_before", MICE).fit()
    with pytest.raises(crr.DataError, match="whole history"):
        res.predict({"caught_before": [1]})
    found = res.predict({"caught_before": [1]}, latent_class=1).y2[0]
    assert found == approx(res.predict(which="recapture", latent_class=1).y2.iloc[0])
