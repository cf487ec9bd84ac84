"""Compact covariates give what dense ones give, whatever is asked of the fit."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import crr
from crr._capture.method import score_test
from crr._data.formula.matrices import build, layout
from crr._numerics import memory, newton
from tests.benchmarks.wide import simulated

pytestmark = pytest.mark.filterwarnings("ignore::crr.CRRWarning")

DATA = simulated(500, 4, 5, 0.35).assign(
    plot=lambda d: np.arange(len(d)) % 7, h=lambda d: np.arange(len(d)) % 3
)
ONCE = DATA.filter(like="y").sum(axis=1) == 1
DESIGN = crr.SurveyDesign(clusters="plot", inclusion_prob=0.5)
VARYING = {"day": [1, 2, 4, 7], "own": ["x", "h", "plot", 0], "trap": ["h", 0, 1, "h"]}
FIELD = DATA.assign(y2=DATA.y2.where((DATA.h > 0) | (DATA.y2 == 1)), dead=(DATA["plot"] == 0) * 1)
CASES = {
    "crossed": ("y1:y4 ~ C(g) * x + C(g):C(h) + occasion", DATA, {}, {}),
    "several formulas": (["y1 ~ C(g, Sum)", "y2:y4 ~ 0 + occasion:bs(x, df=3)"], DATA, {}, {}),
    "behaviour": ("y1:y4 ~ C(g) + caught_before * x", DATA, {}, {"cov_type": "HC0"}),
    "far from 0": ("y1:y4 ~ C(g) + I(x + 1.7e9)", DATA, {}, {}),
    "harmless boundary": ("y1:y4 ~ occasion + C(g)", DATA[DATA.y2 == 0], {}, {}),
    "no bound": ("y1:y4 ~ C(g) + x", DATA[(DATA.g > 0) | ONCE], {}, {}),
    "powers of a year": ("y1:y4 ~ C(g) * I(2000 + h) + I((2000 + h) ** 2)", DATA, {}, {}),
    "varying": ("y1:y4 ~ C(g):day + C(g) + own * day + C(trap)", DATA, {"varying": VARYING}, {}),
    "blanks and losses": ("y1:y4 ~ C(g) + x", FIELD, {"blanks": "unexposed", "lost": "dead"}, {}),
    "Firth, crossed": ("y1:y4 ~ C(g) * x + occasion + C(h)", DATA, {}, {"penalty": "firth"}),
    "Firth": ("y1:y4 ~ C(g) + caught_before", DATA, {}, {"penalty": "firth"}),
    "design": ("y1:y4 ~ C(g) + x", DATA, {"design": DESIGN}, {}),
    "jackknife": ("y1:y4 ~ C(g) + x", DATA, {"design": DESIGN.to_replicates()}, {}),
    "Dask": ("y1:y4 ~ C(g) + x", dd.from_pandas(DATA, 2), {}, {}),
    "offset": ("y1:y4 ~ C(g) + occasion", DATA, {"offset": [0, "x", 1, 0]}, {}),
}
METHODS = [
    lambda res: res.population_size(by="g").summary_frame().to_numpy(),
    lambda res: res.predict(DATA.head(9)).to_numpy(),
    lambda res: res.get_prediction(DATA.head(9)).summary_frame().to_numpy(),
    lambda res: res.get_prediction(which="seen").summary_frame().to_numpy(),
    lambda res: res.get_influence().summary_frame().influence.to_numpy(),
    lambda res: res.goodness_of_fit().statistic,
    lambda res: res.heterogeneity_test().statistic,
]


def force_compact(monkeypatch):
    monkeypatch.setattr(build, "_FEWEST_CELLS", 1)
    monkeypatch.setattr(build, "saves_work", lambda layouts: True)
    monkeypatch.setattr(layout, "_FEWEST_CODED", 2)
    for module in (newton, score_test):
        monkeypatch.setattr(module, "WIDE", 0)


def both_ways(monkeypatch, work):
    dense = work()
    force_compact(monkeypatch)
    return dense, work()


def matrices(model):
    return model._study.partitions.collect(lambda partition: partition.matrices)[0]


@pytest.mark.parametrize("case", CASES)
def test_compact_equals_dense(case, monkeypatch):
    formulas, data, given, settings = CASES[case]
    kinds = []

    def work():
        res = crr.ConditionalLogitCR.from_formula(formulas, data, **given).fit(**settings)
        kinds.append(matrices(res.model).is_compact)
        found = [res.llf]
        for method in METHODS:
            try:
                found.append(method(res))
            except crr.CRRError:
                found.append(np.nan)
        return found

    # A covariate near 1.7e9 holds its variation to seven digits, by either route.
    tolerance = 1e-5 if case == "far from 0" else 1e-8
    for dense, compact in zip(*both_ways(monkeypatch, work), strict=True):
        assert_allclose(compact, dense, rtol=tolerance, atol=tolerance)
    assert kinds == [False, True]


@pytest.mark.parametrize(
    "right", ["C(g) + I(g > 2)", "C(g) + x + I(x + 3 * g)", "C(g) + I(1.7e9 + g)", "occasion + day"]
)
def test_collinear_terms_are_named_alike(right, monkeypatch):
    def work():
        varying = {"day": VARYING["day"]} if "day" in right else None
        with pytest.raises(crr.DataError, match="collinear") as error:
            crr.ConditionalLogitCR.from_formula(f"y1:y4 ~ {right}", DATA, varying=varying)
        return str(error.value)

    dense, compact = both_ways(monkeypatch, work)
    assert dense == compact


@pytest.mark.parametrize("gap", [1e-4, 1e-7])
def test_a_covariate_that_the_levels_nearly_give_is_fitted_densely(gap, monkeypatch):
    wanted = crr.ConditionalLogitCR.from_formula("y1:y4 ~ C(g) + x", DATA).fit().population_size()
    force_compact(monkeypatch)
    model = crr.ConditionalLogitCR.from_formula(
        "y1:y4 ~ C(g) + z", DATA.assign(z=DATA.g + gap * DATA.x)
    )
    size = model.fit().population_size()
    assert not matrices(model).is_compact
    assert_allclose([size.value, size.se], [wanted.value, wanted.se], rtol=1e-7)


@pytest.mark.parametrize("design", [None, DESIGN, DESIGN.to_replicates()])
def test_a_covariate_far_from_0_leaves_predictions_their_errors(design, tmp_path):
    near, far = (
        crr.ConditionalLogitCR.from_formula(f"y1:y4 ~ C(g) + {x}", DATA, design=design).fit()
        for x in ("x", "I(x + 1.7e9)")
    )
    far.save(tmp_path / "far.crr", remove_data=True)
    for each in (far, crr.load(tmp_path / "far.crr")):
        found, wanted = (res.get_prediction(DATA).summary_frame() for res in (each, near))
        assert_allclose(found, wanted, rtol=1e-5)


def test_a_rare_reference_level_stays_compact():
    data = simulated(20_000, 2, 30, 0.6)
    data["h"] = np.where(np.arange(len(data)) < 3, 0, 1 + np.arange(len(data)) % 12)
    data.iloc[:3, :2] = np.array([[1, 1], [1, 0], [0, 1]], dtype="int8")
    rare, common = (
        crr.ConditionalLogitCR.from_formula(f"y1:y2 ~ C(g) + C(h, Treatment({level})) + x", data)
        for level in (0, 1)
    )
    assert matrices(rare).is_compact
    assert_allclose(*(each.fit().population_size().se for each in (rare, common)), rtol=1e-10)


def test_the_memory_limit_counts_what_is_kept(monkeypatch):
    data = simulated(6_000, 2, 100, 0.6)
    monkeypatch.setattr(memory, "MOST_CELLS", 10 * len(data))
    assert crr.ConditionalLogitCR.from_formula("y1:y2 ~ C(g) + x", data).fit().converged
    # This one is too nearly a function of the levels to be kept beside their codes.
    with pytest.raises(crr.DataError, match="matrices would take"):
        crr.ConditionalLogitCR.from_formula("y1:y2 ~ C(g) + I(g + x / 1e5)", data)
    monkeypatch.setattr(memory, "MOST_CELLS", 2 * len(data))
    with pytest.raises(crr.DataError, match="matrices would take"):
        crr.ConditionalLogitCR.from_formula("y1:y2 ~ C(g) + x", data)


def test_dask_partitions_may_be_compact_or_dense():
    data = simulated(6_000, 2, 100, 0.6).assign(x=lambda d: d.x + 1e6).sort_values("g")
    lazy = dd.concat([dd.from_pandas(each, 1, sort=False) for each in (data[:90], data[90:])])
    whole, pieces = (
        crr.ConditionalLogitCR.from_formula("y1:y2 ~ C(g) + x", d) for d in (data, lazy)
    )
    assert pieces._study.partitions.collect(lambda each: each.matrices.is_compact) == [False, True]
    assert_allclose(*(each.fit().population_size().se for each in (whole, pieces)), rtol=1e-8)


def test_a_large_replicate_that_lacks_a_level_is_noticed_as_a_small_one_is(monkeypatch):
    data = simulated(12_000, 2, 60, 0.55)
    data["plot"] = np.where(data.g == 2, 0, np.arange(len(data)) % 30)
    model = crr.ConditionalLogitCR.from_formula(
        "y1:y2 ~ C(g) + x", data, design=DESIGN.to_replicates()
    )
    with pytest.warns(crr.CRRWarning, match="1 of 30 replicates"):
        quick = model.fit()
    monkeypatch.setattr("crr._capture.method.coefficient_covariance.solve_nearby", lambda *_: None)
    assert_allclose(quick.bse, model.fit().bse, rtol=1e-7)


def test_scores_alone_lead_a_wide_model_to_the_maximum():
    model = crr.ConditionalLogitCR.from_formula("y1:y3 ~ C(g) + x", simulated(21_000, 3, 160, 0.4))
    quick, plain = model.fit(), model.fit(np.zeros(161))
    assert quick._fit.solution.maximum.iterations <= 1 < plain._fit.solution.maximum.iterations
    assert_allclose(quick.params, plain.params, atol=1e-8)


@pytest.mark.parametrize("model", ["LatentClassCR", "LogLinearCR"])
def test_other_models_take_compact_covariates(model, monkeypatch):
    def work():
        built = getattr(crr, model).from_formula("y1:y4 ~ C(h) + x", DATA)
        at = np.linspace(-0.5, 0.5, len(built.exog_names))
        return np.vstack([built.score(at), built.hessian(at)])

    assert_allclose(*both_ways(monkeypatch, work), rtol=1e-8, atol=1e-8)


def test_a_wide_model_is_compact_and_survives_saving(tmp_path):
    data = simulated(30_000, 2, 300, 0.6)
    res = crr.ConditionalLogitCR.from_formula(["y1 ~ C(g)", "y2 ~ C(g)"], data).fit()
    assert matrices(res.model).is_compact
    sums = (
        data.assign(m=data.y1 * data.y2).astype({"y1": int, "y2": int, "m": int}).groupby("g").sum()
    )
    res.save(tmp_path / "wide.crr")
    for each in (res, crr.load(tmp_path / "wide.crr")):
        size = each.population_size(by="g")
        assert_allclose(size.value, sums.y1 * sums.y2 / sums.m, rtol=1e-8)
        assert_allclose(size.se, crr.petersen(sums.y1, sums.y2, sums.m).se, rtol=1e-8)
