"""What every capture model owes its users, under every option.

A new model joins MODELS, a new option OPTIONS, and a new method METHODS.
"""

import inspect
import itertools
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import crr
from tests.cloglog import Cloglog, CloglogCR

pytestmark = pytest.mark.filterwarnings("ignore::crr.CRRWarning")

FORMULA = "y1 + y2 + y3 + y4 + y5 ~ x"
PLOTS = 8
DESIGN = crr.SurveyDesign(clusters="plot", weights="w")

# The class, what from_formula takes, and what fit takes.
MODELS = {
    "conditional logit": (crr.ConditionalLogitCR, {}, {}),
    "log-linear": (crr.LogLinearCR, {"interactions": ["y1:y2 ~ x", "y3:y4"]}, {}),
    "random effect": (crr.RandomEffectCR, {}, {}),
    "latent class": (crr.LatentClassCR, {}, {"n_starts": 2}),
    "complementary log-log": (CloglogCR, {}, {}),
}
# What from_formula takes, and what fit takes.
OPTIONS = {
    "plain": ({}, {}),
    "sandwich": ({}, {"cov_type": "HC0"}),
    "clusters": ({"design": DESIGN}, {}),
    "weighted fit": ({"design": DESIGN}, {"use_weights": True}),
    "jackknife": ({"design": DESIGN.to_replicates()}, {}),
}


def figures(estimate):
    return np.append(estimate.value, estimate.se)


METHODS = {
    "params": lambda res: np.append(res.params, res.bse),
    "llf": lambda res: res.llf,
    "aic": lambda res: res.aic,
    "population_size": lambda res: figures(res.population_size(by="group")),
    "total": lambda res: figures(res.total("z")),
    "mean": lambda res: figures(res.mean("z")),
    "ratio": lambda res: figures(res.ratio("z", "z + 1")),
    "predict": lambda res: res.predict({"x": [0, 1]}).to_numpy(),
    "recapture": lambda res: res.predict({"x": [0, 1]}, "recapture").to_numpy()[:, 1:],
    "get_prediction": lambda res: res.get_prediction({"x": [0, 1]}, "seen").summary_frame().values,
    "capture_table": lambda res: res.capture_table(at={"x": 1}).to_numpy()[1:],
    "describe": lambda res: res.model.describe().occasions.to_numpy(),
    "wald_test": lambda res: res.wald_test(np.eye(len(res.params))[-2:]).pvalue,
    "get_influence": lambda res: res.get_influence().summary_frame().influence.max(),
    "goodness_of_fit": lambda res: res.goodness_of_fit().statistic,
    "resid_pearson": lambda res: res.resid_pearson.max().to_numpy(),
    "empirical_likelihood": lambda res: res.empirical_likelihood().value,
    "penalised empirical": lambda res: res.empirical_likelihood(penalized=True).value,
}

every_model = pytest.mark.parametrize("model", MODELS)
every_option = pytest.mark.parametrize("option", OPTIONS)


@cache
def rows():
    """Simulated units of two hidden kinds, so that each model has a regular maximum."""
    rng, size = np.random.default_rng(0), 1600
    x, plot = rng.integers(2, size=size), rng.integers(PLOTS, size=size)
    logit = 0.5 * x + rng.choice([-1.2, 0.6], size)
    y = rng.random((size, 5)) < 1 / (1 + np.exp(-logit[:, None]))
    data = pd.DataFrame(y * 1, columns=[f"y{t}" for t in range(1, 6)])
    data = data.assign(x=x, plot=plot, w=2.0 + plot % 3, z=rng.integers(3, size=size))
    return data.assign(group=np.where(data.z > 1, "a", "b"))[y.any(axis=1)]


def fit(model, option, data, **more):
    (cls, build, search), (given, settings) = MODELS[model], OPTIONS[option]
    return cls.from_formula(FORMULA, data, **build, **given, **more).fit(**search, **settings)


@cache
def fitted(model, option):
    return fit(model, option, rows())


def assert_alike_or_refused(res, other, rtol):
    """``other`` is a second route to the same fit. Only crr's own errors count as refusals."""
    answered = set()
    for name, method in METHODS.items():
        try:
            found = method(other)
        except crr.CRRError:
            continue
        assert_allclose(found, method(res), rtol=rtol, err_msg=name)
        answered.add(name)
    assert {"params", "population_size", "total", "mean", "ratio", "predict"} <= answered


@every_model
def test_derivatives(model):
    res = fitted(model, "plain")
    at, built = res.params.to_numpy() + 0.05, res.model
    assert_allclose(built.score(at), approx_fprime(at, built.loglike, centered=True), rtol=1e-5)
    numerical = approx_fprime(at, built.score, centered=True)
    assert_allclose(built.hessian(at), numerical, rtol=1e-5, atol=1e-5)
    assert_allclose(built.score_obs(at).sum(axis=0), built.score(at))
    assert_allclose(built.loglikeobs(at).sum(), built.loglike(at))


def assert_predictions_are_the_likelihood(cls, build, search):
    """The likelihood gives the chance of every history, and so of each event that is predicted."""
    in_time = cls is not crr.LogLinearCR
    formula = FORMULA + " + caught_before" * in_time
    res = cls.from_formula(formula, rows(), **build).fit(**search)
    y = np.array(list(itertools.product([0, 1], repeat=5))[1:])
    before = y.cumsum(axis=1) - y > 0
    histories = pd.DataFrame(y, columns=rows().columns[:5])
    every = cls.from_formula(formula, pd.concat([histories.assign(x=x) for x in (0, 1)]), **build)
    for x, given_seen in enumerate(np.exp(every.loglikeobs(res.params)).reshape(2, -1)):
        assert_allclose(given_seen.sum(), 1, rtol=1e-7)
        phi, p = res.predict({"x": [x]}, "seen").item(), res.predict({"x": [x]}).to_numpy()[0]
        chances = phi * given_seen
        if not in_time:
            assert_allclose(p, chances @ y, err_msg="p")
            continue
        assert_allclose(p, chances @ (y * ~before) / (1 - chances @ before), 1e-6, err_msg="p")
        assert_allclose(phi, 1 - np.prod(1 - p), 1e-6, err_msg="phi")
        # The chance of recapture on the last occasion, after each earlier history.
        missed, caught = given_seen[1:].reshape(-1, 2).T
        after_each = caught / (missed + caught)
        try:
            c = res.predict({"x": [x]}, "recapture").to_numpy()[0]
        except crr.CRRError:
            assert np.ptp(after_each) > 1e-3, "c is refused, though the model has one"
            continue
        assert_allclose(after_each, c[-1], err_msg="c")
        assert_allclose(c[1:], (chances @ (y * before))[1:] / (chances @ before)[1:], err_msg="c")
        assert_allclose(res.capture_table(at={"x": x})[["p", "c"]], np.transpose([p, c]))


@every_model
def test_p_and_c_are_those_of_the_likelihood(model):
    assert_predictions_are_the_likelihood(*MODELS[model])


@pytest.mark.parametrize("chance, method", [("p", "capture_logits"), ("c", "recapture_logits")])
def test_a_model_with_a_wrong_chance_breaks_the_contract(chance, method, monkeypatch):
    def with_the_logit_link(self, matrices, params):
        return matrices.logits(params, again=chance == "c")

    monkeypatch.setattr(Cloglog, method, with_the_logit_link)
    with pytest.raises(AssertionError, match=f"\n{chance}\n"):
        assert_predictions_are_the_likelihood(CloglogCR, {}, {})


@every_model
def test_the_gradient_of_a_total_is_that_of_its_predictions(model):
    """V2 is the delta method's variance of the sum of z / phi."""
    res = fitted(model, "plain")

    def total(params):
        moved = res.model._working(params)
        return (rows().z / res._predict(None, "seen", res.model._family, moved)).sum()

    gradient = approx_fprime(res.params.to_numpy(), total, centered=True)
    assert_allclose(res.total("z").v2, gradient @ res.cov_params() @ gradient, rtol=1e-5)


@every_model
def test_the_null_model_is_m0_whatever_the_link(model):
    m0 = crr.ConditionalLogitCR.from_formula("y1:y5 ~ 1", rows()).fit()
    assert_allclose(fitted(model, "plain").llnull, m0.llf)


def test_a_saturated_model_has_the_same_chances_under_either_link():
    logit, cloglog = (
        cls.from_formula("y1:y6 ~ caught_before", crr.datasets.deer_mice()).fit()
        for cls in (crr.ConditionalLogitCR, CloglogCR)
    )
    columns = ["p", "p_se", "c", "c_se"]
    assert_allclose(cloglog.capture_table()[columns], logit.capture_table()[columns], rtol=1e-6)
    assert_allclose(figures(cloglog.population_size()), figures(logit.population_size()), rtol=1e-6)
    assert_allclose([cloglog.llr, cloglog.llr_pvalue], [logit.llr, logit.llr_pvalue])


@pytest.mark.parametrize("model", [name for name in MODELS if name != "log-linear"])
def test_arrays_equal_the_formula(model):
    cls, _, search = MODELS[model]
    exog = np.column_stack([np.ones(len(rows())), rows().x])[:, None].repeat(5, axis=1)
    res = cls(rows().iloc[:, :5], exog).fit(**search)
    expected = fitted(model, "plain").population_size()
    assert_allclose(figures(res.population_size()), figures(expected), rtol=1e-6)


@every_model
def test_signatures_declare_what_the_methods_take(model):
    cls = MODELS[model][0]
    for method, keyword in ((cls.from_formula, "subset"), (cls.fit, "disp")):
        parameters = inspect.signature(method).parameters
        assert keyword in parameters and keyword in inspect.getdoc(method)
        assert not any(each.kind is each.VAR_KEYWORD for each in parameters.values())


@every_model
@every_option
def test_frequencies_equal_rows(model, option):
    counts = rows().value_counts().rename("n").reset_index()
    from_counts = fit(model, option, counts, freq_weights="n")
    assert_alike_or_refused(fitted(model, option), from_counts, rtol=1e-5)


@every_model
@every_option
def test_predictions_give_the_total(model, option):
    res = fitted(model, option)
    weights = rows().w if "design" in OPTIONS[option][0] else 1
    expected = (weights * rows().z / res.predict(which="seen")).sum()
    assert_allclose(res.total("z").value, expected)
    assert_allclose(res.predict(rows()), res.predict())


@every_model
@every_option
def test_domains_add_up(model, option):
    res = fitted(model, option)
    assert_allclose(figures(res.total("z", by="group").sum()), figures(res.total("z")))


@every_model
@every_option
def test_dask_equals_pandas(model, option):
    lazy = dd.from_pandas(rows(), 2)
    if option == "jackknife":
        with pytest.raises(crr.CRRError, match="Dask"):
            fit(model, option, lazy)
    else:
        assert_alike_or_refused(fitted(model, option), fit(model, option, lazy), rtol=1e-5)


@every_model
def test_the_linearised_variance_is_near_the_jackknife(model):
    linearised, jackknife = (fitted(model, each).total("z") for each in ("clusters", "jackknife"))
    assert_allclose(linearised.value, jackknife.value)
    assert_allclose(linearised.se, jackknife.se, rtol=0.05)


@every_model
@every_option
def test_a_saved_fit_answers_alike(model, option, tmp_path):
    res, path = fitted(model, option), tmp_path / "fit.crr"
    res.save(path)
    assert_alike_or_refused(res, crr.load(path), rtol=1e-9)
    res.save(path, remove_data=True)
    assert str(crr.load(path).summary()) == str(res.summary())


@every_model
@pytest.mark.parametrize("given", [{"blanks": "unexposed"}, {"lost": "y"}, {"offset": ["x"] * 6}])
def test_field_options_are_right_or_refused(model, given):
    """An occasion without exposure changes nothing, an offset moves a slope, and losses count."""
    (cls, build, _), plain = MODELS[model], fitted(model, "plain")
    data, params = rows().assign(y6=np.nan, y=1), plain.params.copy()
    formula, other = FORMULA.replace("y5", "y5 + y6"), plain.model
    if "offset" in given:
        formula, given = FORMULA, {"offset": ["x"] * 5}
        params["x"] -= 1
    try:
        built = cls.from_formula(formula, data, **build, **given)
    except crr.CRRError as error:
        assert "not available with" in str(error)
        return
    if "lost" in given:
        assert built.loglike(params) > cls.from_formula(formula, data, blanks="zero").loglike(
            params
        )
    else:
        assert_allclose(built.loglike(params), other.loglike(plain.params))


@every_model
def test_the_bootstrap_and_selection_come_with_the_model(model):
    res = fitted(model, "plain")
    assert_allclose(res.bootstrap(reps=5, rng=0).value, res.population_size().value)
    assert_allclose(crr.compare({"a": res, "b": res}).weight, 0.5)
    assert_allclose(figures(crr.average({"a": res, "b": res})), figures(res.population_size()))


@every_model
@pytest.mark.parametrize("option", ["plain", "weighted fit"])
def test_looking_at_members_never_raises(model, option):
    res = fit(model, option, rows())
    assert "params" in dict(inspect.getmembers(res))
    res.remove_data()
    assert "params" in dict(inspect.getmembers(res))
    assert "fit" in dict(inspect.getmembers(res.model))


@every_model
def test_reweighting_comes_with_the_model(model, tmp_path):
    data = rows().assign(x=rows().x.where(rows().index % 4 > 0))
    res, jackknife = (
        fit(model, each, data, missing="reweight") for each in ("clusters", "jackknife")
    )
    assert_allclose(res.total("z").se, jackknife.total("z").se, rtol=0.05)
    res.save(tmp_path / "fit.crr")
    assert_alike_or_refused(res, crr.load(tmp_path / "fit.crr"), rtol=1e-9)
    for name in ("aic", "goodness_of_fit", "empirical_likelihood"):
        with pytest.raises(crr.CRRError):
            METHODS[name](res)
