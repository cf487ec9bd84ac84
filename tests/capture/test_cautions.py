"""When a total warns that a few units carry it, and which interval it names."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crr


def fit(data, formula="y1 + y2 ~ x", **options):
    return crr.ConditionalLogitCR.from_formula(formula, data, **options).fit()


def simulate(size, slope):
    covariates = {"x": lambda rng, n: rng.normal(size=n)}
    return crr.simulate.population(
        size, lambda units: [expit(slope * units.x)] * 2, covariates=covariates, plots=5, rng=1
    ).seen


@pytest.fixture
def steep():
    """With one unit caught against the odds."""
    lucky = pd.DataFrame({"y1": [1], "y2": [0], "x": [-1.8], "plot": [0]})
    return pd.concat([simulate(200, 2.5), lucky], ignore_index=True)


def only_warning(call):
    with pytest.warns(crr.CRRWarning) as caught:
        estimate = call()
    (message,) = (str(each.message) for each in caught)
    assert "hard to catch" in message and message in estimate.notes
    return message


def test_it_names_an_interval_that_takes_the_request(steep):
    res = fit(steep)
    message = only_warning(res.population_size)
    assert "empirical_likelihood(penalized=True)" in message
    assert f"stands for {1 / res.predict(which='seen').min() - 1:.0f} unseen" in message
    assert "bootstrap()" in only_warning(lambda: res.population_size(by="plot"))
    assert "bootstrap()" in only_warning(lambda: res.total("x"))
    assert not res.total("x > 0").notes


def test_it_names_none_that_would_refuse(steep):
    plots = {"clusters": "plot", "inclusion_prob": 0.5, "n_sampled": 5}
    assert "bootstrap()" in only_warning(
        fit(steep, design=crr.SurveyDesign(**plots)).population_size
    )
    joint = crr.SurveyDesign(**plots, joint_probs=np.full((5, 5), 0.2) + 0.3 * np.eye(5))
    assert "()" not in only_warning(fit(steep, design=joint).population_size)
    dd = pytest.importorskip("dask.dataframe")
    lazy = only_warning(fit(dd.from_pandas(steep, npartitions=3)).population_size)
    assert "()" not in lazy
    assert lazy.split(". ")[0] == only_warning(fit(steep).population_size).split(". ")[0]


def test_a_carried_domain_is_named_when_the_whole_is_sound():
    large = {"y1": [1, 1, 0] * 2, "y2": [1, 0, 1] * 2, "x": [0, 0, 0, 1, 1, 1], "area": "large"}
    small = {"y1": 1, "y2": 0, "x": [0, 1], "area": "small"}
    data = pd.concat([pd.DataFrame(large), pd.DataFrame(small)], ignore_index=True)
    res = fit(data, freq_weights=np.array([2e6, 2e6, 2e6, 150, 1e4, 1e4, 49, 1]))
    assert not res.population_size().notes
    assert "domain 'small'" in only_warning(lambda: res.population_size(by="area"))


def test_a_heavy_unit_is_let_pass_when_the_unseen_are_well_known():
    def with_unit_at(x):
        lucky = pd.DataFrame({"y1": [1], "y2": [0], "x": [x], "plot": [0]})
        return fit(pd.concat([simulate(500, 0.8), lucky], ignore_index=True))

    only_warning(with_unit_at(-6.0).population_size)
    res = with_unit_at(-3.2)
    odds, size = 1 / res.predict(which="seen") - 1, res.population_size()
    assert odds.max() > max(2, 10 * odds.mean(), 0.15 * size.se)
    assert not size.notes


def test_healthy_data_are_quiet():
    formula = "y1 + y2 + y3 + y4 + y5 + y6 ~ caught_before + sex + age + weight"
    mice = fit(crr.datasets.deer_mice(), formula)
    assert not mice.population_size().notes + mice.total("weight", by=["sex", "age"]).notes
    seen = simulate(20_000, 0.8)
    seen["block"] = np.arange(len(seen)) // 3
    res = fit(seen)
    assert not res.population_size(by="block").notes + res.total("block == 7").notes
