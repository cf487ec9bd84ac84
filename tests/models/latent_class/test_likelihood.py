"""The likelihood, its maximum and the totals, each by a second route."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import crr
from tests.capture.reference import left
from tests.models.latent_class.reference import brute_force, expected_counts, two_classes

RAIN = [0.0, 2.5, 0.1, 1.0, 3.0, 0.5]
DATA = two_classes(behaviour=0.4)
Y = DATA.filter(like="y").to_numpy()
X = DATA.x.to_numpy()


def shared(b):
    return lambda k, t, before: (
        b[f"class{k}:Intercept"] + b["x"] * X + b["caught_before"] * before + b["rain"] * RAIN[t]
    )


def own_slopes(b):
    return lambda k, t, before: sum(
        b[f"class{k}:{name}"] * value
        for name, value in {"Intercept": 1, "caught_before": before, "x": X}.items()
    )


def two_formulas(b):
    def logit(k, t, before):
        if t < 3:
            return b[f"class{k}:y1:Intercept"] + b["y1:x"] * X
        return b[f"class{k}:y4:Intercept"] + b[f"class{k}:y4:x"] * X

    return logit


def by_occasion(b):
    return lambda k, t, before: b[f"class{k}:occasion[y{t + 1}]"] + b["x"] * X


CASES = {
    shared: (f"{left(6)} ~ x + caught_before + rain", {"varying": {"rain": RAIN}}),
    own_slopes: (f"{left(6)} ~ caught_before + x", {"class_slopes": True}),
    two_formulas: (["y1 + y2 + y3 ~ x", "y4 + y5 + y6 ~ x"], {"class_slopes": "y4:x"}),
    by_occasion: (f"{left(6)} ~ 0 + occasion + x", {}),
}


def build(case, n_classes=2):
    formulas, options = CASES[case]
    return crr.LatentClassCR.from_formula(formulas, DATA, n_classes, **options)


def reference(case, model, params):
    named = dict(zip(model.exog_names, params, strict=True))
    return brute_force(Y, case(named), [v for name, v in named.items() if "share_logit" in name])


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("case", CASES)
def test_likelihood_and_derivatives_match_brute_force(case, n_classes):
    model = build(case, n_classes)
    params = np.random.default_rng(0).normal(0, 0.7, len(model.exog_names))

    def each(b):
        return reference(case, model, b)[0]

    assert_allclose(model.loglikeobs(params), each(params), rtol=1e-11)
    scores = approx_fprime(params, each, centered=True)
    assert_allclose(model.score_obs(params), scores, atol=1e-7)
    assert_allclose(model.score(params), scores.sum(axis=0), atol=1e-5)
    assert_allclose(
        model.hessian(params), approx_fprime(params, model.score, centered=True), atol=1e-5
    )


@pytest.fixture(scope="module")
def fitted():
    return build(two_formulas).fit()


def test_the_fit_and_its_variances_match_a_general_optimiser(fitted):
    def parts(b):
        return reference(two_formulas, fitted.model, b)

    start = [-1.0, -1.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0]
    best = optimize.minimize(lambda b: -parts(b)[0].sum(), start, jac="3-point", tol=1e-7)
    assert_allclose(fitted.params, best.x, atol=1e-5)
    assert_allclose(fitted.llf, -best.fun, rtol=1e-11)
    cov = np.linalg.inv(-approx_hess(best.x, lambda b: parts(b)[0].sum()))
    assert_allclose(fitted.bse, np.sqrt(np.diag(cov)), rtol=1e-4)

    _, seen, posterior = parts(best.x)
    z = DATA.z.to_numpy() * (DATA.g == "b").to_numpy()
    gradient = approx_fprime(best.x, lambda b: z @ (1 / parts(b)[1]), centered=True)
    total = fitted.total("z", by="g").summary_frame().loc["b"]
    assert_allclose(total.value, z @ (1 / seen), rtol=1e-6)
    assert_allclose(total.v2, gradient @ cov @ gradient, rtol=1e-4)
    assert_allclose(total.v3, z**2 @ ((1 - seen) / seen**2), rtol=1e-5)
    assert_allclose(fitted.predict(which="seen"), seen, rtol=1e-6)
    assert_allclose(fitted.class_probabilities(), posterior, atol=1e-5)
    assert fitted.class_probabilities().index.equals(DATA.index)


def test_two_shares_follow_from_their_logit(fitted):
    shares, name = fitted.class_shares(), "class2:share_logit"
    second = 1 / (1 + np.exp(-fitted.params[name]))
    assert_allclose(shares.value, [1 - second, second])
    assert_allclose(shares.se, fitted.bse[name] * second * (1 - second))
    assert_allclose(shares.conf_int().loc[2], 1 / (1 + np.exp(-fitted.conf_int().loc[name])))
    assert_allclose(shares.observed, fitted.class_probabilities().mean())
    assert shares.sum().se < 1e-7


def test_predictions_for_an_unknown_class_agree_with_those_for_each(fitted):
    new = pd.DataFrame({"x": [-1.0, 2.0]}, index=["u", "v"])
    shares, b = fitted.class_shares().value, fitted.params
    seen = sum(shares[k] * fitted.predict(new, "seen", latent_class=k) for k in (1, 2))
    assert_allclose(fitted.predict(new, "seen"), seen)
    assert_allclose(1 - (1 - fitted.predict(new)).prod(axis=1), seen)
    first = sum(shares[k] * fitted.predict(new, latent_class=k).y1 for k in (1, 2))
    assert_allclose(fitted.predict(new).y1, first)
    linear = fitted.predict(new, "linear", latent_class=2)
    assert_allclose(linear.y4, b["class2:y4:Intercept"] + b["class2:y4:x"] * new.x)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.misfit
def test_one_class_is_the_plain_model(case):
    formulas, options = CASES[case]
    plain = crr.ConditionalLogitCR.from_formula(formulas, DATA, varying=options.get("varying"))
    ours, theirs = build(case, 1).fit(), plain.fit()
    pd.testing.assert_series_equal(ours.params, theirs.params, rtol=1e-9)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-8, atol=1e-14)
    assert_allclose([ours.llf, ours.aicc], [theirs.llf, theirs.aicc], rtol=1e-12)
    assert_allclose(ours.predict(), theirs.predict(), rtol=1e-9)
    assert_allclose(*(res.total("z", by="g").summary_frame() for res in (ours, theirs)), rtol=1e-8)


def test_expected_counts_give_the_truth_as_takahasi_does_and_a_smaller_variance():
    probs = [[0.5, 0.1, 0.5, 0.1], [0.2, 0.7, 0.2, 0.7]]
    data = expected_counts([400_000, 600_000], probs)
    formulas = [f"y{t} ~ 1" for t in range(1, 5)]
    res = crr.LatentClassCR.from_formula(formulas, data, freq_weights="n").fit()
    ours, moments = res.population_size(), crr.takahasi(data, freq_weights="n")
    assert_allclose([ours.value, moments.value], 1_000_000, rtol=1e-8)
    assert_allclose([res.predict(data, latent_class=k).iloc[0] for k in (1, 2)], probs, rtol=1e-8)
    assert_allclose(res.class_shares().value, [0.4, 0.6], rtol=1e-8)
    assert 0.3 * moments.se < ours.se < moments.se


def test_three_classes_are_recovered_in_order():
    data = expected_counts([2e9, 5e9, 3e9], np.outer([0.8, 0.1, 0.4], np.ones(8)))
    res = crr.LatentClassCR.from_formula(f"{left(8)} ~ 1", data, 3, freq_weights="n").fit()
    assert_allclose(res.class_shares().value, [0.5, 0.3, 0.2], rtol=1e-4)
    assert_allclose(res.population_size().value, 1e10, rtol=1e-4)


def test_the_likelihood_holds_far_out_where_a_class_vanishes():
    model = crr.LatentClassCR.from_formula(f"{left(6)} ~ 1", DATA)
    near, far = ([-2.0 - shift, 0.5, -shift] for shift in (40, 400))
    assert_allclose(model.loglike(far), model.loglike(near), rtol=1e-12)
    assert_allclose(model.score(far), model.score(near), atol=1e-8)
