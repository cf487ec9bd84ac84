from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest

import crr
from crr import theory

PROBS = np.array([[0.7, 0.2, 0.5, 0.3, 0.6], [0.1, 0.5, 0.1, 0.6, 0.2]])
SIZES = [3000, 7000]


def chances(probs):
    """Every history, the empty one first, and its probability in each class."""
    histories = np.array(list(product([0, 1], repeat=np.shape(probs)[1])))
    return histories, [np.where(histories, p, 1 - np.array(p)).prod(axis=1) for p in probs]


def expected(sizes, probs):
    histories, by_class = chances(probs)
    return histories[1:], (np.array(sizes) @ by_class)[1:]


def from_expected(sizes, probs, **settings):
    histories, counts = expected(sizes, probs)
    return crr.takahasi(histories, len(sizes), freq_weights=counts, **settings)


def equation_6(histories, counts, first, second):
    x, y = (np.column_stack([np.ones(len(counts)), histories[:, s]]) for s in (first, second))
    bordered = (x.T * counts) @ y
    bordered[0, 0] = 0
    return -np.linalg.det(bordered) / np.linalg.det(bordered[1:, 1:])


@pytest.mark.parametrize(
    ("s", "a", "c"), [(1, 0.3, 0.4), (2, 0.2, 0.6), (3, 0.5, 0.1), (4, 0.1, 0.7)]
)
def test_equation_18(s, a, c):
    probs = np.tile(a + (c - a) * np.eye(s), 2)
    sizes = 100_000 * np.arange(1, s + 1)
    variance = sizes.sum() * ((s - 1) * a * (1 - a) + c * (1 - c)) ** 2 / ((s - 1) * a + c) ** 4
    assert theory.takahasi_moments(sizes, probs)["variance"] == pytest.approx(variance)
    size = from_expected(sizes, probs)
    assert (size.value, size.variance) == pytest.approx((sizes.sum(), variance))


def test_the_numerical_examples_of_bias():
    # Printed as 18.7 and 17.5; tests/simulations/counts.py simulates both.
    first = [[0.1, 0.04, 0.05, 0.125], [0.05, 0.1, 0.125, 0.05]]
    second = [[0.1, 0.05, 0.125, 0.04], [0.05, 0.125, 0.05, 0.1]]
    biases = [theory.takahasi_moments([500, 500], probs)["bias"] for probs in (first, second)]
    assert np.round(biases, 1).tolist() == [60.1, 56.4]


def test_value_variance_and_bias_by_differences_of_the_determinants():
    split = [3, 0], [1, 4]
    histories, _ = expected(SIZES, PROBS)
    counts = np.random.default_rng(0).poisson(expected(SIZES, PROBS)[1]).astype(float)
    value = equation_6(histories, counts, *split)
    up, down = (
        np.array([equation_6(histories, counts + h, *split) for h in step * np.eye(len(counts))])
        for step in (0.25, -0.25)
    )
    size = crr.takahasi(histories, freq_weights=counts, split=split)
    assert size.value == pytest.approx(value)
    assert size.variance == pytest.approx(counts @ (2 * (up - down)) ** 2 - value, rel=1e-4)
    assert size.bias == pytest.approx(counts @ (up - 2 * value + down) * 8, rel=1e-4)


@pytest.mark.parametrize("split", [None, ([0, 3], [4, 1])])
def test_known_classes_agree_with_their_expected_counts(split):
    moments, size = (
        theory.takahasi_moments(SIZES, PROBS, split),
        from_expected(SIZES, PROBS, split=split),
    )
    assert [size.value, size.variance, size.bias] == pytest.approx(
        moments[["size", "variance", "bias"]].tolist()
    )


def test_variance_by_simulation():
    histories, by_class = chances(PROBS[:, :4])
    rng = np.random.default_rng(0)
    draws = sum(rng.multinomial(n, p, 3000) for n, p in zip(SIZES, by_class, strict=True))
    values = [equation_6(histories, counts, [0, 1], [2, 3]) for counts in draws]
    variance = theory.takahasi_moments(SIZES, PROBS)["variance"]
    assert np.var(values) == pytest.approx(variance, rel=4 * np.sqrt(2 / 3000))


def test_one_class_is_petersen():
    size = crr.takahasi([[1, 1], [1, 0], [0, 1]], 1, freq_weights=[5, 40, 30])
    petersen = crr.petersen(45, 35, 5)
    assert (size.value, size.se, size.observed) == pytest.approx((petersen.value, petersen.se, 75))


def test_frames_names_positions_and_frequencies_agree():
    seen = crr.simulate.population(SIZES, PROBS, rng=0).seen
    reference = crr.takahasi(seen.to_numpy(), split=([0, 1], [3, 4]))
    lists = seen.set_axis(list("ABCDE"), axis=1)
    years = seen.set_axis(range(2001, 2006), axis=1)
    for size in [
        crr.takahasi(seen.assign(male=1, name="x"), split=(["y1", "y2"], ["y4", "y5"])),
        crr.takahasi(lists.astype(bool), split=(["E", "D"], [1, "A"])),
        crr.takahasi(
            lists.value_counts().reset_index(), freq_weights="count", split=([0, 1], [3, 4])
        ),
        crr.takahasi(pl.DataFrame(seen.to_dict("list")), split=([0, 1], [3, 4])),
        crr.takahasi(lists.map({0: "no", 1: "yes"}.get), split=([0, 1], [3, 4])),
        crr.takahasi(years, split=([2001, 2002], [2004, 2005])),
    ]:
        assert (size.value, size.se) == pytest.approx((reference.value, reference.se))
        assert size.observed == len(seen)


def test_strata_are_estimated_one_by_one():
    parts = {
        name: crr.simulate.population(SIZES, PROBS, rng=seed).seen.set_axis(list("ABCDE"), axis=1)
        for seed, name in enumerate(["west", "east"])
    }
    frame = pd.concat(part.assign(site=name) for name, part in parts.items())
    size = crr.takahasi(frame.sample(frac=1, random_state=0), by="site")
    for name, part in parts.items():
        one = crr.takahasi(part)
        found = size.value[name], size.se[name], size.bias[name]
        assert found == pytest.approx((one.value, one.se, one.bias))
        assert size.split[name] == one.split
    frame.iloc[-1, -1] = "north"
    with pytest.raises(crr.NotIdentifiedError, match="stratum 'north'"):
        crr.takahasi(frame, by="site")


def test_rows_never_caught_are_left_out_with_a_warning():
    pop = crr.simulate.population(SIZES, PROBS, rng=0)
    with pytest.warns(crr.CRRWarning, match="never caught"):
        size = crr.takahasi(pop.units)
    assert (size.value, size.observed) == (crr.takahasi(pop.seen).value, len(pop.seen))


@pytest.mark.parametrize(
    ("histories", "message"),
    [
        ([[1, 0, 2, 1]], "'y3' is not 0 or 1"),
        ([[1, 0, 1, 1], [1, 0, 1]], "differ in length"),
        ([[1, 0, 1, None]], "'y4' is blank"),
        (["1011", "0110"], "'y1' is not 0 or 1"),
        ([], "a row per unit"),
        (np.ones((2, 4, 2)), "a row per unit"),
        (None, "must be a pandas or polars"),
    ],
)
def test_bad_histories(histories, message):
    with pytest.raises(crr.DataError, match=message):
        crr.takahasi(histories)


def test_the_default_split_is_the_first_that_is_clearly_regular():
    assert from_expected(SIZES, PROBS).split == (("y1", "y2"), ("y3", "y4"))
    seen = crr.simulate.population(SIZES, [[0.6, 0.6, 0.2, 0.2], [0.2, 0.2, 0.6, 0.6]], rng=0).seen
    assert crr.takahasi(seen).split == (("y1", "y3"), ("y2", "y4"))
    empty_first = from_expected(SIZES, np.column_stack([[0, 0], PROBS]))
    assert empty_first.split == (("y2", "y3"), ("y4", "y5"))


def test_classes_that_differ_only_in_level_are_not_identified():
    probs = [[0.5] * 4, [0.1] * 4]
    with pytest.raises(crr.NotIdentifiedError, match="singular for every split"):
        from_expected(SIZES, probs)
    with pytest.raises(crr.NotIdentifiedError, match="singular"):
        theory.takahasi_moments(SIZES, probs)
    with pytest.warns(crr.CRRWarning) as caught:
        crr.takahasi(crr.simulate.population(SIZES, probs, rng=0).seen)
    assert "cannot be told from a singular one" in str(caught[0].message)


def test_a_singular_split():
    with pytest.raises(crr.NotIdentifiedError, match="singular for this split"):
        crr.takahasi(np.eye(4), split=([0, 1], [2, 3]))


def test_an_estimate_below_the_number_seen_warns():
    histories = [[1, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    with pytest.warns(crr.CRRWarning, match="below the number seen"):
        size = crr.takahasi(histories, 1, freq_weights=[50, 10, 10, 500])
    assert (size.value, size.observed) == pytest.approx((72, 570))


def test_no_standard_error_rather_than_zero():
    with pytest.warns(crr.CRRWarning, match="no standard error"):
        assert np.isnan(crr.takahasi([[1, 1], [1, 0]], 1, freq_weights=[20, 10]).se)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_classes": 3}, "at least 6 occasions"),
        ({"freq_weights": -1}, "is negative"),
        ({"freq_weights": "count"}, "no column 'count'"),
        ({"n_classes": 0}, "at least 1"),
        ({"n_classes": 1.5}, "whole number"),
        ({"split": ([0, 1], [1, 2])}, "occasion twice"),
        ({"split": ([0, 1, 2], [3])}, "two lists of 2"),
        ({"split": [0, 1, 2, 3]}, "two lists of 2"),
        ({"split": ([1, 2], [3, 4])}, "no occasion 4.*from 0 to 3"),
        ({"split": (["y1", "y2"], ["y3", "z"])}, "no occasion 'z'"),
    ],
)
def test_bad_settings(settings, message):
    frame = pd.DataFrame(expected(SIZES, PROBS[:, :4])[0], columns=["y1", "y2", "y3", "y4"])
    with pytest.raises(crr.DataError, match=message):
        crr.takahasi(frame, **settings)
