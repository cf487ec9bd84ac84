import numpy as np
import pandas as pd
import pytest

import crr
from tests.capture import reference
from tests.capture.reference import two_lists


def firth(formulas, data, **options):
    return crr.ConditionalLogitCR.from_formula(formulas, data, **options).fit(penalty="firth")


@pytest.mark.parametrize(
    "counts", [(60, 40, 30), (0, 12, 7), (9, 4, 0), (0, 1, 0), (1, 0, 0), (0, 4e6, 3e6)]
)
def test_two_lists_get_a_half_added_to_each_cell(counts):
    res = firth(["y1 ~ 1", "y2 ~ 1"], two_lists(*counts), freq_weights="n")
    both, first, second = np.add(counts, 0.5)
    assert res.converged
    np.testing.assert_allclose(res.params, np.log([both / second, both / first]), atol=1e-6)
    scale = sum(counts) / (both + first + second)
    variances = np.array([1 / both + 1 / second, 1 / both + 1 / first]) / scale
    np.testing.assert_allclose(res.bse**2, variances, rtol=1e-5)
    assert res.llf == pytest.approx(res.model.loglike(res.params))


@pytest.mark.parametrize("behaviour", [False, True])
def test_the_estimate_maximises_the_penalised_likelihood_written_out(behaviour):
    rng = np.random.default_rng(1)
    x = rng.normal(size=30)
    data = reference.draw(rng, np.add.outer(x, [-1, -1, -1, -1]), behaviour=0.8, x=x)
    formulas = ["y1 ~ x", "y2 + y3 + y4 ~ " + ("caught_before * x" if behaviour else "x")]
    res = firth(formulas, data)
    first = np.zeros((len(data), 4, 6))
    first[:, 0, 0], first[:, 0, 1] = 1, data.x
    first[:, 1:, 2], first[:, 1:, 4] = 1, data[["x"]]
    again = first.copy()
    again[:, 1:, 3], again[:, 1:, 5] = 1, data[["x"]]
    if not behaviour:
        first = again = first[..., [0, 1, 2, 4]]
    y, params = data.filter(like="y").to_numpy(), res.params.to_numpy()

    def objective(b):
        penalty = np.linalg.slogdet(reference.fisher(b, first, again))[1] / 2
        return reference.loglike(b, y, first, again) + penalty

    np.testing.assert_allclose(reference.gradient(objective, params, 1e-4), 0, atol=1e-5)
    assert all(
        objective(params + h) < objective(params) for h in rng.normal(0, 0.1, (9, len(params)))
    )
    expected = np.linalg.inv(reference.fisher(params, first, again))
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-6, atol=1e-9)


def test_a_level_without_recaptures_gets_a_finite_total():
    data = pd.concat([two_lists(30, 20, 10, g="a"), two_lists(0, 8, 5, g="b")], ignore_index=True)
    size = firth(["y1 ~ g", "y2 ~ g"], data, freq_weights="n").population_size(by="g")
    assert size.value["b"] == pytest.approx(13 / (1 - 8.5 * 5.5 / (9 * 6)))
    assert size.value["b"] < size.se["b"] < np.inf


@pytest.mark.parametrize("options", [{"cov_type": "HC0"}, {"cov_type": "design"}])
def test_a_sandwich_does_not_hide_the_variance_of_a_level_without_recaptures(options):
    cells = pd.concat(
        [two_lists(30, 20, 10, g="a"), two_lists(0, 18, 15, g="b")], ignore_index=True
    )
    data = cells.loc[cells.index.repeat(cells.n)].reset_index(drop=True)
    design = crr.SurveyDesign(weights=2, clusters=data.index.to_numpy() % 20)
    plain = firth("y1 + y2 ~ g", data)
    robust = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ g", data, design=design).fit(
        penalty="firth", **options
    )
    assert robust.bse["g[T.b]"] == pytest.approx(plain.bse["g[T.b]"], rel=0.05)
    wanted = 2 * plain.population_size(by="g").se["b"]
    assert robust.population_size(by="g").se["b"] == pytest.approx(wanted, rel=0.05)


def test_equal_weights_change_no_standard_error_under_behaviour():
    mice, formula = crr.datasets.deer_mice(), reference.left(6) + " ~ caught_before + weight"
    model = crr.ConditionalLogitCR.from_formula(formula, mice, design=crr.SurveyDesign(weights=3))
    weighted = model.fit(penalty="firth", use_weights=True)
    np.testing.assert_allclose(weighted.bse, firth(formula, mice).bse, rtol=1e-7)


def test_a_removal_series_that_rises_gets_a_finite_total():
    data = pd.DataFrame(np.eye(3, dtype=int), columns=["y1", "y2", "y3"]).assign(n=[20, 22, 25])
    res = firth("y1 + y2 + y3 ~ caught_before", data, freq_weights="n")
    assert res.converged and 67 < res.population_size().value < 2000


def test_a_model_that_no_data_could_identify_is_refused():
    with pytest.raises(crr.NotIdentifiedError, match="no penalty can"):
        firth("y1 + y2 ~ occasion + caught_before", two_lists(60, 40, 30), freq_weights="n")


def test_a_start_far_away_gives_the_same_fit():
    model = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ 1", two_lists(0, 9, 7), freq_weights="n")
    for start in (-300.0, 5.0, 300.0):
        res = model.fit([start], penalty="firth")
        assert res.params.iloc[0] == pytest.approx(np.log(2 * 0.5 / 16.5))


def test_a_replicate_that_lacks_a_level_still_fits():
    data = pd.concat(
        [two_lists(9 + c, 6, 8 - c, g="a" if c else "b", plot=c) for c in range(5)],
        ignore_index=True,
    )
    factors = {f"r{c}": 2.5 * (data["plot"] != c) for c in range(5)}
    design = crr.ReplicateDesign(weights=2, replicates=list(factors), method="JK1")
    with pytest.warns(crr.CRRWarning, match="1 of 5 replicates"):
        res = firth("y1 + y2 ~ g", data.assign(**factors), freq_weights="n", design=design)
    assert all(each.maximum.converged for each in res._fit.replicates)
    assert 0 < res.population_size().se < np.inf


def test_partitions_give_the_same_fit():
    dd = pytest.importorskip("dask.dataframe")
    mice, formula = crr.datasets.deer_mice(), reference.left(6) + " ~ weight"
    whole, split = firth(formula, mice), firth(formula, dd.from_pandas(mice, npartitions=3))
    np.testing.assert_allclose(split.params, whole.params, rtol=1e-7)
