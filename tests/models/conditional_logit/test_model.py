"""The likelihood, its derivatives, the solver and the ways of stating a model."""

from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crr

model = crr.ConditionalLogitCR.from_formula
FIVE = "y1 + y2 + y3 + y4 + y5"
Y = FIVE.split(" + ")
RAIN = [0.0, 2.5, 0.1, 7.0, 1.0]


@pytest.mark.parametrize(
    "formulas",
    [
        f"{FIVE} ~ x + rain",
        f"{FIVE} ~ occasion + caught_before * x",
        ["y1 ~ x", "y2 + y3 ~ caught_before + g", "y4 + y5 ~ x:rain"],
    ],
)
def test_derivatives_match_numerical_ones(five, formulas):
    counts = 1 + np.arange(len(five)) % 3
    built = model(formulas, five, varying={"rain": RAIN}, freq_weights=counts)
    at = np.random.default_rng(0).normal(0, 0.4, len(built.exog_names))
    for function, derivative in [
        (built.loglike, built.score),
        (built.loglikeobs, built.score_obs),
        (built.score, built.hessian),
    ]:
        assert_allclose(derivative(at), approx_fprime(at, function, centered=True), 1e-6, 1e-6)
    assert_allclose(built.loglikeobs(at).sum(), built.loglike(at))


@given(
    cuts=st.sets(st.integers(1, 4)),
    rights=st.lists(st.sampled_from(["1", "x", "x + g"]), min_size=5, max_size=5),
)
def test_coefficients_mean_the_same_however_occasions_are_grouped(cuts, rights):
    data = pd.read_csv(Path(__file__).parent / "vgam" / "five.csv")
    lefts = np.split(np.array(Y), sorted(cuts))
    pairs = list(zip(lefts, rights, strict=False))
    res = model([f"{' + '.join(left)} ~ {right}" for left, right in pairs], data).fit()
    logits, params = [], res.params.to_numpy()
    for left, right in pairs:
        x = patsy.dmatrix(right, data)
        logits += [x @ params[: x.shape[1]]] * len(left)
        params = params[x.shape[1] :]
    assert_allclose(res.predict(which="linear"), np.transpose(logits), atol=1e-10)


def test_the_likelihood_is_the_one_written_out(five):
    five = five.assign(**{f"e{t}": five.x * t + t**2 for t in range(5)})
    varying = {"rain": RAIN, "effort": [f"e{t}" for t in range(5)]}
    built = model(f"{FIVE} ~ caught_before + rain + effort", five, varying=varying)
    y = five[Y].to_numpy()
    before = np.cumsum(y, axis=1) - y > 0
    fresh = -0.5 + 0.1 * np.array(RAIN) - 0.05 * five[varying["effort"]].to_numpy()
    p = expit(fresh + 0.7 * before)
    expected = np.log(np.where(y, p, 1 - p).prod(axis=1) / (1 - (1 - expit(fresh)).prod(axis=1)))
    assert_allclose(built.loglikeobs([-0.5, 0.7, 0.1, -0.05]), expected)
    assert_allclose(built.endog, y)


@pytest.mark.parametrize("logit", [-40.0, -800.0])
def test_a_tiny_chance_of_being_seen_keeps_the_likelihood_accurate(logit):
    built = crr.ConditionalLogitCR([[1, 0], [0, 1]], [[1.0], [1.0]])
    assert_allclose(built.loglikeobs([logit, logit + np.log(3)]), np.log([0.25, 0.75]))


@given(
    scale=st.sampled_from([1e-12, 1e-3, -1.0, 1e4, 1e15]), origin=st.sampled_from([0, 2e3, 1.7e9])
)
def test_the_fit_ignores_scale_and_origin(scale, origin):
    mice = crr.datasets.deer_mice()
    formula = f"{FIVE} + y6 ~ caught_before + sex * weight"
    plain = model(formula, mice).fit()
    moved = model(formula, mice.assign(weight=(mice.weight + origin) * scale)).fit()
    expected, found = plain.population_size(), moved.population_size()
    # Next to 1.7e9, a float holds a weight to seven digits.
    assert_allclose(
        [found.value, found.se], [expected.value, expected.se], 1e-5 if origin > 1e9 else 1e-9
    )
    assert_allclose(moved.bse["weight"] * abs(scale), plain.bse["weight"], 1e-5)


@pytest.mark.parametrize("start", [-30.0, 8.0, 200.0])
def test_a_wild_start_reaches_the_same_maximum(two, start):
    built = model(["y1 ~ x", "y2 ~ x"], two)
    assert_allclose(built.fit(np.full(4, start)).params, built.fit().params, 1e-7)


def test_an_unfinished_fit_warns_every_time(two):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        res = model("y1 + y2 ~ x", two).fit(maxiter=1)
    assert res.converged is False
    for estimate in (res.population_size, lambda: res.mean("x"), res.summary, res.summary):
        with pytest.warns(ConvergenceWarning, match="did not converge"):
            assert "did not converge" in str(estimate())


def test_arrays_equal_formulas(two):
    y, ones = two[["y1", "y2"]].to_numpy(), np.ones(len(two))
    x = np.column_stack([ones, two.x])
    for exog, formulas, names in [
        (x, ["y1 ~ x", "y2 ~ x"], ["y1:const", "y1:x1", "y2:const", "y2:x1"]),
        ([x, ones[:, None]], ["y1 ~ x", "y2 ~ 1"], ["y1:const", "y1:x1", "y2:const"]),
        (np.stack([x, x * [1, 2]], axis=1), "y1 + y2 ~ x:k", ["const", "x1"]),
    ]:
        res = crr.ConditionalLogitCR(y, exog).fit()
        expected = model(formulas, two, varying={"k": [1, 2]}).fit()
        assert list(res.params.index) == names
        assert_allclose(res.params, expected.params)
        assert_allclose(res.total(two.x.to_numpy()).se, expected.total("x").se)
        assert_allclose(res.predict(exog), expected.predict())


def test_frames_as_arrays_keep_their_names(two):
    two = two.set_axis(two.index + 100).assign(one=1.0).rename(columns={"x": "body mass"})
    res = crr.ConditionalLogitCR(two[["y1", "y2"]], two[["one", "body mass"]]).fit()
    assert list(res.params.index) == ["y1:one", "y1:body mass", "y2:one", "y2:body mass"]
    assert list(res.total("body mass", by=two.g).value.index) == ["a", "b", "c"]
    pd.testing.assert_frame_equal(res.predict(two), res.predict())


def test_occasion_interactions_equal_separate_formulas(two):
    shared = model("y1 + y2 ~ occasion * (x + g)", two).fit().population_size()
    separate = model(["y2 ~ x + g", "y1 ~ x + g"], two).fit().population_size()
    assert_allclose([shared.value, shared.se], [separate.value, separate.se])


def test_occasions_are_in_the_order_written(five):
    backwards = model("y5 + y4 + y3 + y2 + y1 ~ caught_before", five).fit()
    renamed = five.rename(columns=dict(zip(Y, Y[::-1], strict=True)))
    assert_allclose(backwards.params, model(f"{FIVE} ~ caught_before", renamed).fit().params)
    assert list(backwards.predict().columns) == Y[::-1]


def test_a_removal_study_needs_no_recaptures():
    removals = pd.DataFrame({"y1": [1, 0], "y2": [0, 1], "n": [90, 30]})
    size = model("y1 + y2 ~ caught_before", removals, freq_weights="n").fit().population_size()
    # Seber's two-sample removal estimator and its variance.
    assert_allclose([size.value, size.variance], [90**2 / 60, 90**2 * 30**2 * 120 / 60**4], 1e-8)
