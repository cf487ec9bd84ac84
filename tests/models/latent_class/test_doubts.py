"""What the model says when the classes cannot be told apart, and about bad input."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr
from tests.capture.reference import left
from tests.models.latent_class.reference import by_times_caught, expected_counts, two_classes
from tests.simulations.latent_random import outcome


def counts_model(counts, n_classes=2):
    return crr.LatentClassCR.from_formula(
        f"{left(len(counts))} ~ 1", by_times_caught(counts), n_classes, freq_weights="n"
    )


def with_warnings(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", crr.CRRWarning)
        return action(), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("occasions", "right", "n_classes"),
    [(2, "1", 2), (3, "occasion", 2), (3, "0 + occasion", 2), (5, "1", 3), (2, "caught_before", 2)],
)
def test_too_few_occasions_are_refused(occasions, right, n_classes):
    data = two_classes(occasions=occasions)
    model = crr.LatentClassCR.from_formula(f"{left(occasions)} ~ {right}", data, n_classes)
    with pytest.raises(crr.NotIdentifiedError, match=f"told apart with {occasions} occasions"):
        model.fit()


def test_few_occasions_with_a_covariate_give_a_warning():
    model = crr.LatentClassCR.from_formula(f"{left(3)} ~ x", two_classes(occasions=3))
    assert "only by the exact form" in with_warnings(model.fit)[1]


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.misfit
def test_classes_that_coincide_give_the_plain_estimate_and_no_shares(n_classes):
    counts = [10, 50, 100, 50, 10, 0]  # less spread than a binomial
    with pytest.warns(crr.CRRWarning, match="classes coincide.*n_classes=1"):
        res = counts_model(counts, n_classes).fit()
    plain = counts_model(counts, 1).fit().population_size()
    with pytest.warns(crr.CRRWarning, match="classes coincide"):
        size = res.population_size()
    assert_allclose([size.value, size.se], [plain.value, plain.se], rtol=1e-7)
    with pytest.raises(crr.NotIdentifiedError, match="classes coincide"):
        res.class_probabilities()
    res.remove_data()
    assert "classes coincide" in " ".join(str(res.summary()).split())
    assert "harmless" not in str(res.summary())
    with pytest.raises(crr.NotIdentifiedError, match="shares are arbitrary"):
        res.class_shares()


def test_a_class_that_is_never_caught_twice_leaves_no_bound():
    with pytest.warns(crr.CRRWarning, match="class 1's chance of capture falls to 0"):
        res = counts_model([200, 40, 100, 75, 30, 5]).fit()
    for ask in (res.population_size, res.class_shares):
        with pytest.raises(crr.NotIdentifiedError, match="n_classes=1"):
            ask()
    assert "not identified" in str(res.summary())
    assert res.maxima.population_size[0] == np.inf


@pytest.mark.filterwarnings("ignore:freq_weights are not whole")
@pytest.mark.parametrize("twice", [74.992, 75.01])
def test_a_peak_as_high_as_the_unbounded_limit_is_no_estimate(twice):
    # At 75 one class accounts for all the recaptures, and the bound disappears.
    with pytest.warns(crr.CRRWarning, match="class 1's chance of capture falls to 0"):
        res = counts_model([200, twice, 100, 75, 30, 5]).fit(n_starts=2)
    with pytest.raises(crr.NotIdentifiedError, match="n_classes=1"):
        res.population_size()


def test_a_bound_that_is_barely_there_is_reported():
    with pytest.warns(crr.CRRWarning, match="hardly bound the population from above"):
        res = counts_model([200, 82, 100, 75, 30, 5]).fit()
    fit, limit = res.maxima.iloc[0], res.maxima.iloc[1]
    assert np.isfinite(fit.population_size) and limit.population_size == np.inf
    # In the limit the units caught once are fitted exactly, and the others by a binomial.
    times, counts = np.arange(2, 7), np.array([82, 100, 75, 30, 5])
    p = np.linspace(0.3, 0.7, 40_001)[:, None]
    again = 1 - (1 - p) ** 6 - 6 * p * (1 - p) ** 5
    rest = (np.log(p**times * (1 - p) ** (6 - times) / again) @ counts).max()
    assert_allclose(limit.llf, rest + 200 * np.log(200 / 492 / 6) + 292 * np.log(292 / 492))


def test_a_class_of_a_few_units_is_called_all_but_empty():
    _, said = with_warnings(counts_model([300, 150, 40, 6, 0, 0, 0, 2]).fit)
    assert "Class 2 is all but empty: it holds about 2.0" in said


def test_a_class_that_adds_little_is_reported():
    _, said = with_warnings(counts_model([98, 230, 305, 230, 98, 17]).fit)
    assert "can hardly be told apart" in said


def test_rival_maxima_are_reported_and_can_be_reached():
    model = counts_model([140, 60, 70, 55, 30, 10, 4, 17])
    res, said = with_warnings(model.fit)
    assert "has another maximum" in said
    rival = res.maxima.iloc[1]
    local, said = with_warnings(lambda: model.fit([-1.0, 2.0, -2.4]))
    assert "start_params led to a local maximum" in said
    assert_allclose(local.maxima.iloc[0, :2], rival[:2], rtol=1e-6)
    assert_allclose(model.score(local.params), 0, atol=1e-6)


def test_a_level_without_recaptures_is_named_and_the_others_answer():
    once = pd.DataFrame(np.eye(6, dtype=int), columns=left(6).split(" + ")).assign(g="rare")
    data = pd.concat([two_classes(), once], ignore_index=True)
    res = crr.LatentClassCR.from_formula(f"{left(6)} ~ g", data).fit()
    with pytest.raises(crr.NotIdentifiedError, match="where g is 'rare'"):
        res.population_size()
    with pytest.warns(crr.CRRWarning, match="Domain 'rare' has no estimate"):
        size = res.population_size(by="g")
    rest = crr.LatentClassCR.from_formula(f"{left(6)} ~ g", two_classes()).fit()
    assert_allclose(size.value[["a", "b"]], rest.population_size(by="g").value, rtol=1e-6)


def test_an_occasion_without_captures_is_harmless():
    data = expected_counts([6000, 4000], [[0.2] * 5, [0.6] * 5]).assign(y6=0)
    with_it, without = (
        crr.LatentClassCR.from_formula(f"{left(t)} ~ occasion", data, freq_weights="n")
        .fit()
        .population_size()
        for t in (6, 5)
    )
    assert_allclose([with_it.value, with_it.se], [without.value, without.se], rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_random_small_data_end_in_a_finite_answer_or_our_error(seed):
    assert outcome(seed).startswith(("finite", "NotIdentifiedError", "DataError"))


@pytest.mark.parametrize(
    ("right", "options", "fit", "message"),
    [
        *(("1", {"n_classes": n}, {}, "n_classes must be") for n in (0, 2.5, True, "2", 11)),
        ("x", {"class_slopes": "z"}, {}, "'z', which is not a term.*'x'"),
        ("x", {"class_slopes": 1}, {}, "not a term"),
        ("0 + x", {}, {}, "has no intercept"),
        ("1", {}, {"n_starts": 0}, "n_starts must be"),
        ("1", {}, {"rng": "seed"}, "rng must be"),
        ("1", {}, {"start_params": [0.0]}, "3 finite numbers"),
    ],
)
def test_bad_input_is_named(right, options, fit, message):
    with pytest.raises(crr.DataError, match=message):
        crr.LatentClassCR.from_formula(f"{left(6)} ~ {right}", two_classes(), **options).fit(**fit)


def test_no_recaptures_are_refused():
    with pytest.raises(crr.NotIdentifiedError, match="No unit was caught more than once"):
        counts_model([9, 0, 0, 0]).fit()
