"""A boundary that may be chance, or that points to an error in the data, warns."""

import numpy as np
import pandas as pd
import pytest

import crr

M = crr.ConditionalLogitCR.from_formula


def lists(**groups):
    rows = [
        (name, *history, n)
        for name, cells in groups.items()
        for history, n in zip([(1, 1), (1, 0), (0, 1)], cells, strict=True)
    ]
    data = pd.DataFrame(rows, columns=["g", "y1", "y2", "n"]).assign(z=lambda d: d.index % 2)
    right = "occasion * g" if len(groups) > 1 else "occasion"
    return M(f"y1 + y2 ~ {right}", data, freq_weights="n").fit()


def removals(*catches):
    data = pd.DataFrame(np.eye(len(catches), dtype=int)).add_prefix("y").assign(n=catches)
    return data, " + ".join(data.columns[:-1]) + " ~ "


def test_a_list_that_may_be_complete_by_luck():
    res = lists(a=(3, 37, 0))
    for ask in (res.population_size, res.empirical_likelihood, lambda: res.total("z")):
        with pytest.warns(crr.CRRWarning, match="complete by luck"):
            assert "harmless" not in str(ask())
    with pytest.warns(crr.CRRWarning) as caught:
        res.bootstrap(reps=5, rng=0)
    assert any("complete by luck" in str(each.message) for each in caught)
    assert "complete by luck" in " ".join(str(res.summary()).split())


def test_only_the_estimates_that_it_could_move_warn():
    res = lists(a=(3000, 2000, 1000), b=(12, 9, 0))
    assert "harmless" in res.population_size().notes[-1]
    assert "harmless" in res.total("g == 'a'").notes[-1]
    with pytest.warns(crr.CRRWarning, match="in domain 'b'.*by luck"):
        res.population_size(by="g")
    with pytest.warns(crr.CRRWarning, match="by luck"):
        lists(a=(300, 200, 100), b=(3, 37, 0)).population_size()


def test_where_the_data_leave_no_doubt_it_is_quiet():
    assert lists(a=(5000, 3, 0)).population_size().value == pytest.approx(5003)
    data, left = removals(50, 0, 0)
    res = M(left + "caught_before", data, freq_weights="n").fit()
    assert res.population_size().value == pytest.approx(50)
    data, left = removals(3, 0)
    with pytest.warns(crr.CRRWarning, match="by luck"):
        M(left + "caught_before", data, freq_weights="n").fit().population_size()


@pytest.mark.parametrize("penalty", [None, "firth"])
def test_histories_without_a_miss(penalty):
    res = M("y1 + y2 ~ 1", {"y1": [1] * 200, "y2": [1] * 200}).fit(penalty=penalty)
    with pytest.warns(crr.CRRWarning, match="lists misses too"):
        res.population_size()


def simulated_deaths():
    rng = np.random.default_rng(0)
    dead, data = np.zeros(500, dtype=bool), {}
    for t in range(4):
        caught = (rng.random(500) < 0.3) & ~dead
        data |= {f"y{t}": caught * 1, f"d{t}": dead * 1, f"x{t}": rng.normal(size=500)}
        dead = dead | (caught & (rng.random(500) < 0.3))
    return pd.DataFrame(data).query("y0 + y1 + y2 + y3 > 0")


@pytest.mark.parametrize("right", ["dead", "C(dead) + occasion", "I(1 - dead) + x"])
@pytest.mark.misfit
def test_deaths_as_a_covariate(right):
    varying = {"dead": [0, "d1", "d2", "d3"], "x": ["x0", "x1", "x2", "x3"]}
    res = M(f"y0 + y1 + y2 + y3 ~ {right}", simulated_deaths(), varying=varying).fit()
    with pytest.warns(crr.CRRWarning, match="covariate 'dead' foretells.*lost="):
        assert "harmless" not in str(res.population_size())


def test_an_empty_occasion_with_a_varying_covariate_is_harmless():
    data, varying = simulated_deaths().assign(y4=0), {"x": ["x0", "x1", "x2", "x3", "x0"]}
    res = M("y0 + y1 + y2 + y3 + y4 ~ occasion * x", data, varying=varying).fit()
    assert "harmless" in res.population_size().notes[-1]
