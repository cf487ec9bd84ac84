import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crr
from crr.simulate._population import population

N = 100_000
NOISE = 4 * 0.5 / np.sqrt(N / 4)  # four standard errors of a share of a quarter of the units


def test_seen_holds_exactly_the_units_caught():
    pop = population(500, [0.2, 0.3, 0.4], rng=0)
    pd.testing.assert_frame_equal(pop.seen, pop.units[pop.units.sum(axis=1) > 0])
    assert (pop.size, list(pop.seen), pop.probs.shape) == (500, ["y1", "y2", "y3"], (500, 3))


def test_a_seed_repeats_and_a_generator_moves_on():
    assert population(99, [0.5] * 2, rng=3).units.equals(population(99, [0.5] * 2, rng=3).units)
    rng = np.random.default_rng(3)
    first, second = (population(99, [0.5] * 2, rng=rng).units for _ in range(2))
    assert not first.equals(second)


def test_covariates_drive_the_captures():
    pop = population(
        N,
        lambda units: [expit(units.x), 0.3],
        covariates={"x": lambda rng, n: rng.choice([-1, 1], n)},
        rng=0,
    )
    expected = [[expit(-1), 0.3], [expit(1), 0.3]]
    np.testing.assert_allclose(pop.units.groupby("x").mean(), expected, atol=NOISE)


def test_a_frame_of_covariates_goes_by_position_and_keeps_its_types():
    frame = pd.DataFrame({"g": pd.Categorical(["b", "a", "b"])}, index=[7, 5, 6])
    pop = population(3, [[1, 0], [0, 0], [0, 1]], covariates=frame)
    assert pop.seen.to_dict("list") == {"y1": [1, 0], "y2": [0, 1], "g": ["b", "b"]}
    assert pop.seen["g"].dtype == "category"
    assert list(frame) == ["g"]


def test_behaviour_shifts_the_logit_after_any_earlier_capture():
    units = population(N, [0.4, 0.4, 0.5], behaviour=1.0, rng=0).units
    rates = units.groupby(units.y1 | units.y2).y3.mean()
    np.testing.assert_allclose(rates, [0.5, expit(1)], atol=NOISE)


def test_latent_classes_are_hidden_from_the_data():
    probs = [[0.1, 0.8], [0.6, 0.3]]
    pop = population([N // 4, 3 * N // 4], probs, rng=0)
    np.testing.assert_allclose(pop.units.groupby("latent_class").mean(), probs, atol=NOISE)
    assert list(pop.seen) == ["y1", "y2"]


@pytest.mark.parametrize(
    ("dependence", "cells"), [(0.5, [0.54, 0.06, 0.16, 0.24]), (-0.5, [0.24, 0.36, 0.36, 0.04])]
)
def test_dependent_lists(dependence, cells):
    units = population(N, [0.4, 0.2], dependence=dependence, rng=0).units
    np.testing.assert_allclose(np.bincount(2 * units.y1 + units.y2) / N, cells, atol=NOISE / 2)


def test_only_sampled_plots_are_seen_and_empty_ones_are_listed():
    pop = population(30, [1, 1], plots=200, n_sampled=100, rng=0)
    assert len(pop.plots) == pop.plots["plot"].nunique() == 100
    assert pop.seen.equals(pop.units[pop.units["plot"].isin(pop.plots["plot"])])
    assert pop.plots.iloc[0, 1:].to_dict() == {"n_population": 200, "n_sampled": 100}


def test_plots_fill_by_their_sizes():
    plots = population(N, [0.5], plots=[1, 0, 3], rng=0).units["plot"]
    np.testing.assert_allclose(np.bincount(plots) / N, [0.25, 0, 0.75], atol=NOISE / 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": 2.5}, "size must be a whole number"),
        ({"size": 0}, "at least 1"),
        ({"probs": [0.5, 1.5]}, "between 0 and 1"),
        ({"probs": [0.5, np.nan]}, "none missing"),
        ({"probs": [[0.5, 0.5]] * 3}, r"shape \(3, 2\)"),
        ({"probs": lambda units: np.full(10, 0.5)}, "an entry per occasion"),
        ({"probs": lambda units: [[0.5] * 3, 0.5]}, "one for every unit"),
        ({"covariates": {"x": [1, 2]}}, "'x' needs one value"),
        ({"covariates": {"y1": np.ones(10)}}, "its own 'y1'"),
        ({"dependence": 2}, "from -1 to 1"),
        ({"n_sampled": 2}, "give plots="),
        ({"plots": 3, "n_sampled": 4}, "only 3 plots"),
        ({"plots": [1, -1]}, "none negative"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(crr.DataError, match=message):
        population(**{"size": 10, "probs": [0.5, 0.5]} | settings)
