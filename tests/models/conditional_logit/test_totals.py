"""Totals, means, ratios and domains, and the Estimate that carries them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import crr

model = crr.ConditionalLogitCR.from_formula
BEHAVIOUR = "y1 + y2 + y3 + y4 + y5 ~ caught_before + x"


@pytest.fixture
def data(five):
    return five.assign(size=np.exp(five.x), side=np.where(five.index % 2, "left", "right"))


@pytest.fixture
def res(data):
    return model(BEHAVIOUR, data).fit()


def test_domain_covariance_is_the_delta_method_plus_v3(res, data):
    z = pd.get_dummies(data.g).to_numpy() * data[["size"]].to_numpy()

    def seen(b):
        return 1 - special.expit(-b[0] - b[2] * data.x.to_numpy()) ** 5

    b = res.params.to_numpy()
    gradient = approx_fprime(b, lambda b: z.T @ (1 / seen(b)), centered=True)
    v3 = z.T @ (z * ((1 - seen(b)) / seen(b) ** 2)[:, None])
    total = res.total("size", by="g")
    assert_allclose(total.cov(), gradient @ res.cov_params().to_numpy() @ gradient.T + v3, 1e-6)
    assert_allclose(total.v3, np.diag(v3))
    assert_allclose(total.observed, z.sum(axis=0))
    assert (total.v_sampling == 0).all()


def test_domains_add_up_and_contrast(res):
    parts = res.total("size", by=["g", "side"])
    assert parts.value.index.names == ["g", "side"]
    assert_allclose(parts.sum().summary_frame(), res.total("size").summary_frame(), atol=1e-9)
    difference = parts.contrast({("a", "left"): 1, ("b", "right"): -2})
    direct = res.total(
        "size * ((g == 'a' and side == 'left') - 2.0 * (g == 'b' and side == 'right'))"
    )
    assert_allclose(difference.summary_frame(), direct.summary_frame(), atol=1e-9)
    with pytest.raises(crr.DataError, match="no domain 'a'"):
        parts.contrast({"a": 1})


def test_ratios_are_linearised_totals(res, data):
    ratio = res.ratio("x", "size", by="g")
    for level, inside in pd.get_dummies(data.g).items():
        top, bottom = res.total(data.x * inside), res.total(data["size"] * inside)
        linear = res.total((data.x - top.value / bottom.value * data["size"]) * inside)
        assert_allclose(ratio.value[level], top.value / bottom.value)
        assert_allclose(ratio.se[level], linear.se / bottom.value)
    assert_allclose(res.mean("x").summary_frame(), res.ratio("x", 1).summary_frame())
    assert res.mean("x").observed == pytest.approx(data.x.mean())


def test_every_way_of_giving_a_column(res, data):
    expected = res.total("size", by="g").summary_frame()
    for z, by in [
        (data["size"][::-1], data.g.sample(frac=1, random_state=0)),
        (data["size"].to_numpy(), data.g.to_numpy()),
        (list(data["size"]), list(data.g)),
        ("np.exp(x)", ["g"]),
    ]:
        assert_allclose(res.total(z, by=by).summary_frame(), expected)
    assert_allclose(res.total(2).value, 2 * res.population_size().value)
    assert_allclose(res.total("0 < x < 1").value, res.total("x > 0 and not x >= 1").value)


def test_declared_order_of_domains_is_kept(data):
    data["g"] = pd.Categorical(data.g, ["c", "unused", "a", "b"])
    assert list(model(BEHAVIOUR, data).fit().population_size(by="g").value.index) == ["c", "a", "b"]


def test_intervals(res):
    size, z = res.population_size(), stats.norm.ppf(0.95)
    unseen = size.value - size.observed
    spread = np.exp(z * np.sqrt(np.log(1 + size.variance / unseen**2)))
    assert_allclose(size.conf_int(0.1), size.observed + unseen * np.array([1 / spread, spread]))
    assert_allclose(size.conf_int(0.1, "wald"), size.value + z * size.se * np.array([-1, 1]))
    assert list(res.population_size(by="g").conf_int().columns) == ["lower", "upper"]
    signed = res.total("x")
    assert signed.conf_int() == signed.conf_int(method="wald")
    with pytest.raises(crr.DataError, match="method='wald'"):
        signed.conf_int(method="lognormal")
    with pytest.raises(crr.DataError, match="alpha"):
        size.conf_int(95)
    assert res.total("0 * x").conf_int() == (0, 0)


def test_sampling_without_clusters_says_that_it_is_conditional(res, data):
    for design in (crr.SurveyDesign(inclusion_prob=0.25), crr.SurveyDesign(weights=4)):
        with pytest.warns(crr.CRRWarning, match="conditional on the sample"):
            size = model(BEHAVIOUR, data, design=design).fit().population_size()
        assert "conditional on the sample" in repr(size)
        plain = res.population_size()
        assert_allclose(
            [size.value, size.v2, size.v3], [4 * plain.value, 16 * plain.v2, 16 * plain.v3]
        )
    everything = model(BEHAVIOUR, data, design=crr.SurveyDesign(inclusion_prob=1)).fit()
    assert repr(everything.population_size()) == repr(res.population_size())


def test_standard_errors_match_the_spread_of_simulated_estimates():
    rng, found = np.random.default_rng(0), []
    x = rng.normal(size=800)
    population = pd.DataFrame({"x": x, "z": np.exp(x / 2)})
    for _ in range(200):
        y = rng.random((800, 2)) < special.expit(np.outer(x, [0.6, 0.3]) + np.array([0.2, 0.6]))
        seen = population.assign(y1=y[:, 0], y2=y[:, 1])[y.any(axis=1)]
        res = model(["y1 ~ x", "y2 ~ x"], seen).fit()
        found.append(
            [[e.value, e.se] for e in (res.population_size(), res.total("z"), res.mean("z"))]
        )
    values, se = np.moveaxis(found, 2, 0)
    truth = [800, population.z.sum(), population.z.mean()]
    # Three standard errors of a standard deviation from 200 draws.
    assert_allclose(np.sqrt(((values - truth) ** 2).mean(0) / (se**2).mean(0)), 1, atol=0.15)


@pytest.mark.misfit
def test_a_summary_shows_every_domain_at_the_level_asked():
    mice = crr.datasets.deer_mice().assign(site=lambda frame: "a&" + frame.sex.astype(str))
    res = crr.ConditionalLogitCR.from_formula("y1 + y2 + y3 + y4 + y5 + y6 ~ sex", mice).fit()
    total = res.total("weight", by=["site", "age"])
    summary = total.summary(alpha=0.1, method="wald")
    header, *rows = summary.tables[0].data
    assert header[0] == "site, age" and len(rows) == len(total.value)
    shown = [float(row[header.index("upper")]) for row in rows]
    np.testing.assert_allclose(shown, total.conf_int(0.1, "wald").upper, rtol=1e-3)
    assert "90% Wald interval" in str(summary) and r"a\&male" in summary.as_latex()
