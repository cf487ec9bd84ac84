import numpy as np
import pandas as pd
import pytest
from scipy import special

import crr
from tests.capture.reference import left, simulated, two_lists

pytest.importorskip("matplotlib")
build = crr.ConditionalLogitCR.from_formula
# As mathematics the first would not parse, and a legend would skip the second.
AWKWARD = {"a": r"$\nothing^$", "b": "_low"}


@pytest.fixture(scope="module")
def res():
    data = simulated(300, 3, seed=1).assign(g=lambda d: d.g.map(AWKWARD))
    return build(f"{left(3)} ~ x + g", data.rename(index=lambda row: f"${row}_^$")).fit()


def texts(labels):
    return [each.get_text().replace(r"\$", "$") for each in labels]


@pytest.mark.parametrize("which", ["capture", "seen"])
def test_curves_are_predictions(res, which):
    ax = res.plot_capture("x", by="g", which=which)
    for line, level in zip(ax.lines, AWKWARD.values(), strict=True):
        wanted = res.predict(pd.DataFrame({"x": line.get_xdata(), "g": level}), which)
        np.testing.assert_allclose(line.get_ydata(), pd.DataFrame(wanted).iloc[:, 0])


@pytest.mark.parametrize("which", ["capture", "seen"])
def test_bands_are_wald_intervals_of_the_logit(res, which):
    ax = res.plot_capture("g", at={"x": 0.5}, which=which, alpha=0.1)
    row = np.array([1, 1, 0.5])
    p, se = special.expit(row @ res.params), np.sqrt(row @ res.cov_params() @ row)
    if which == "seen":
        seen = 1 - (1 - p) ** 3
        p, se = seen, se * 3 * p / seen
    wanted = special.expit(special.logit(p) + np.array([-1, 1]) * special.ndtri(0.95) * se)
    np.testing.assert_allclose(ax.collections[0].get_segments()[1][:, 1], wanted)


def test_labels_stay_text(res):
    levels = list(AWKWARD.values())
    curves, points = res.plot_capture("x", by="g"), res.plot_capture("g")
    held, domains = res.plot_capture("x", at={"g": levels[0]}), res.total("x", by="g").plot()
    influence = res.get_influence()
    marked = influence.plot(labels=1)
    for ax in (curves, points, held, domains, marked):
        ax.figure.draw_without_rendering()
    assert texts(curves.get_legend().texts) == [f"g = {level}" for level in levels]
    assert texts(points.get_xticklabels()) == texts(domains.get_yticklabels()) == levels
    assert texts(marked.texts) == [influence.summary_frame().influence.abs().idxmax()]


def test_a_covariate_of_the_occasions_can_be_the_axis():
    res = build(f"{left(3)} ~ rain", simulated(200, 3, seed=1), varying={"rain": [0, 4, 1]}).fit()
    (line,) = res.plot_capture("rain").lines
    np.testing.assert_allclose(line.get_ydata()[[0, -1]], res.predict().iloc[0, :2])


def test_a_domain_without_a_bound_is_marked_and_not_drawn():
    data = pd.concat([two_lists(30, 20, 10, g="a"), two_lists(0, 8, 5, g="b")[1:]])
    with pytest.warns(crr.CRRWarning, match="no estimate"):
        size = build("y1 + y2 ~ g", data, freq_weights="n").fit().population_size(by="g")
    ax = size.plot()
    assert texts(ax.get_yticklabels()) == ["a", "b (no bound)"]
    (segment,) = ax.collections[0].get_segments()
    np.testing.assert_allclose(segment[:, 0], size.conf_int().loc["a"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "y1"}, "'y1' is not a covariate.*'x'"),
        ({"x": "x", "by": "x"}, "different covariates"),
        ({"x": "g", "by": "x"}, "too many to plot"),
        ({"x": "x", "at": {"g": "z"}}, "'z'"),
        ({"x": "x", "at": ["g"]}, "at must map"),
        ({"x": "x", "alpha": 95}, "alpha must"),
    ],
)
def test_bad_arguments_are_explained(res, arguments, message):
    with pytest.raises(crr.DataError, match=message):
        res.plot_capture(**arguments)


def test_occasions_show_the_table_of_p_and_c():
    res = build("y1:y6 ~ sex + caught_before", crr.datasets.deer_mice()).fit()
    ax, table = res.plot_capture("occasion", by="sex"), res.capture_table("sex").loc["male"]
    assert texts(ax.get_legend().texts)[3] == "sex = male, recapture (c)"
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[2:]], table[["p", "c"]].T)
    (line,) = res.plot_capture("sex", which="recapture").lines
    assert line.get_ydata()[1] == pytest.approx(table["c"].iloc[1])
