import numpy as np
import pytest
from numpy.testing import assert_allclose

import crr
from crr import theory


def lists(people, p1, p2, rng):
    n1 = rng.binomial(people, p1)
    m = rng.binomial(n1, p2)
    return n1, m + rng.binomial(people - n1, p2), m


def test_weighting_variance_by_simulation():
    f, sizes = np.array([0.01, 0.1]), np.array([3000, 6000])
    _, n2, m = lists(np.tile(sizes, (100_000, 1)), 0.7, 0.8, np.random.default_rng(0))
    simulated = [np.var(n2 @ w / (m @ w)) for w in (np.ones(2), 1 / f)]
    found = theory.weighting_variance(0.7, 0.8, f, sizes)
    assert_allclose(found, [*simulated, simulated[1] / simulated[0]], rtol=0.02)
    assert_allclose(theory.weighting_variance(0.7, 0.8, 0.1, 50)["ratio"], 1)


@pytest.mark.parametrize(("half_range", "n_sampled"), [(5, 40), (40, 40), (40, 120)])
def test_sample_versus_census_by_simulation(half_range, n_sampled):
    rng, f = np.random.default_rng(0), n_sampled / 200
    large = rng.hypergeometric(100, 100, n_sampled, 100_000)
    inside = 200 * n_sampled + half_range * (2 * large - n_sampled)
    n1, n2, m = lists(inside, 0.5, 0.6, rng)
    outside = rng.binomial(40_000 - inside, 0.5)
    census, sample = (n1 + outside) * n2 / m, n1 * n2 / m / f
    spread = half_range**2 * 200 / 199
    found = theory.sample_versus_census(
        0.5, 0.6, population=40_000, n_plots=200, n_sampled=n_sampled, plot_variance=spread
    )
    both = found["weight"] * census + (1 - found["weight"]) * sample
    simulated = [census.var(), sample.var(), both.var(), np.cov(census, sample)[0, 1]]
    assert_allclose(found.iloc[:4].astype(float), simulated, rtol=0.03)
    assert found["sample_wins"] == (sample.var() < census.var())
    assert found["sample_wins_outside"] == ((sample * (1 - f)).var() < (outside * n2 / m).var())


def test_bad_settings():
    with pytest.raises(crr.DataError, match="inclusion_prob must be above 0, and at most 1"):
        theory.weighting_variance(0.9, 0.9, [20, 50])
    with pytest.raises(crr.DataError, match="below n_plots"):
        theory.sample_versus_census(0.9, 0.9, population=9, n_plots=5, n_sampled=5, plot_variance=1)
