import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit

import crr
from crr import theory

FINLAND = crr.datasets.finnish_diseases()
ESTIMATORS = [crr.petersen, crr.chapman, crr.nour]


def draw_counts(sizes, probs, reps, seed=0):
    """Counts from classes of units, each with its own two probabilities."""
    rng = np.random.default_rng(seed)
    cells = sum(
        rng.multinomial(size, np.kron([p1, 1 - p1], [p2, 1 - p2]), reps)
        for size, (p1, p2) in zip(sizes, probs, strict=True)
    )
    return cells[:, 0] + cells[:, 1], cells[:, 0] + cells[:, 2], cells[:, 0]


@pytest.mark.parametrize(
    ("variance", "se"), [("classical", 95.4), ("conservative", 221.6), ("gaussian", 106.6)]
)
def test_finland(variance, se):
    size = crr.petersen(**FINLAND, variance=variance)
    assert (round(size.value), round(size.se, 1), size.observed) == (7232, se, 5231)


def test_strata_match_single_calls_and_sum():
    table = np.array([[100, 80, 40], [60, 50, 10], [900, 700, 650]])
    for estimator in ESTIMATORS:
        strata, singles = estimator(*table.T), [estimator(*row) for row in table]
        np.testing.assert_allclose(strata.value, [each.value for each in singles])
        assert strata.sum().variance == pytest.approx(sum(each.variance for each in singles))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_int32_counts_do_not_overflow(estimator):
    counts = np.array([[300_000_000], [280_000_000], [260_000_000]], dtype=np.int32)
    large, small = estimator(*counts), estimator(*counts // 1000)
    np.testing.assert_allclose(large.value, 1000 * small.value, rtol=1e-4)
    np.testing.assert_allclose(large.variance, 1000 * small.variance, rtol=1e-4)


def test_series_are_matched_by_label():
    n1, n2 = pd.Series({"a": 100, "b": 60}, dtype="Int64"), pd.Series({"b": 50, "a": 80})
    assert crr.petersen(n1, n2, {"b": 10, "a": 40}).value.to_dict() == {"a": 200, "b": 300}
    assert crr.petersen(pl.Series([100, 60]), 50, (10, 10)).value.tolist() == [500, 300]


@pytest.mark.parametrize("estimator", [*ESTIMATORS, crr.compare_counts, theory.nour_assumptions])
@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ((10, -1, 0), "n2 is negative"),
        ((10, 8, 9), "m exceeds n2.*includes the m matches"),
        (({"a": 9, "b": 2}, 9, 3), "m exceeds n1 in stratum 'b'"),
        ((10, 8, None), "m is missing"),
        ((np.inf, 8, 3), "n1 is missing or infinite"),
        ((pd.Series([9, None], dtype="Int64"), 8, 3), "n1 is missing or infinite in stratum 1"),
        ((np.ma.array([9, 9], mask=[True, False]), 8, 3), "n1 is missing"),
        (("10", 8, 3), "n1 must be numbers"),
        (([True], [True], [True]), "n1 must be numbers"),
        (([9, 9], [8], 3), "n1 has 2, n2 has 1"),
        (([], [], []), "one number per stratum"),
        (([[9]], 8, 3), "one number per stratum"),
        (({"a": 9, "b": 9}, 8, {"a": 3}), "different strata: 'b'"),
    ],
)
def test_bad_counts(estimator, counts, message):
    with pytest.raises(crr.DataError, match=message):
        estimator(*counts)


def test_bad_options():
    with pytest.raises(crr.DataError, match="variance must be one of"):
        crr.petersen(9, 9, 3, variance="V2")
    with pytest.raises(crr.DataError, match="bound must be one of"):
        crr.nour(9, 9, 3, bound="L")


def test_no_matches():
    with pytest.raises(crr.NotIdentifiedError, match=r"stratum 'south'.*crr\.chapman"):
        crr.petersen(10, 10, pd.Series({"north": 3, "south": 0}))
    with pytest.warns(crr.CRRWarning, match="no upper bound"):
        assert crr.chapman(10, 10, 0).value == 120
    with pytest.warns(crr.CRRWarning, match="no upper bound"):
        assert crr.nour(10, 0, 0).value == 10


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_one_list_inside_the_other(estimator):
    with pytest.warns(crr.CRRWarning, match="wholly inside"):
        size = estimator(20, 7, 7)
    assert size.value == size.observed == 20
    assert np.isfinite(size.se)


def test_fractional_counts_get_a_note():
    assert "survey weights" in repr(crr.petersen(100.5, 80, 40))
    assert not crr.petersen(100.0, 80, 40).notes


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@pytest.mark.parametrize(
    ("size", "n1", "n2"), [(100, 10, 10), (50, 24, 25), (40, 20, 20), (9, 8, 7)]
)
def test_chapman_bias_by_enumeration(size, n1, n2):
    m = np.arange(max(0, n1 + n2 - size), min(n1, n2) + 1)
    mean = stats.hypergeom.pmf(m, size, n1, n2) @ crr.chapman(n1, n2, m).value
    assert theory.chapman_bias(size, n1, n2) == pytest.approx(mean - size, abs=1e-10)


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
def test_chapman_variance_is_unbiased_for_large_lists():
    m = np.arange(10, 31)
    chance, size = stats.hypergeom.pmf(m, 60, 40, 30), crr.chapman(40, 30, m)
    assert chance @ size.variance == pytest.approx(chance @ (size.value - 60) ** 2)


@pytest.mark.parametrize("estimator", [crr.petersen, crr.chapman])
def test_variance_and_coverage_by_simulation(estimator):
    size = estimator(*draw_counts([2000], [(0.4, 0.3)], 40_000))
    limits = size.conf_int()
    assert size.variance.mean() / size.value.var() == pytest.approx(1, abs=0.03)
    assert ((limits.lower < 2000) & (limits.upper > 2000)).mean() == pytest.approx(0.95, abs=0.006)


@pytest.mark.parametrize("probs", [[(0.1, 0.2), (0.8, 0.7)], [(0.1, 0.7), (0.8, 0.2)]])
def test_lemma_1_by_simulation(probs):
    sizes = [60_000, 40_000]
    moments, counts = theory.petersen_moments(probs, sizes), draw_counts(sizes, probs, 40_000)
    values = crr.petersen(*counts).value
    assert values.mean() - 100_000 == pytest.approx(moments["bias"], rel=1e-3)
    assert values.var() == pytest.approx(moments["variance"], rel=0.03)
    for name in ["classical", "conservative", "gaussian"]:
        mean = crr.petersen(*counts, variance=name).variance.mean()
        assert mean == pytest.approx(moments[f"variance_{name}"], rel=1e-3)


def test_lemma_1_gives_alhos_examples():
    equal = theory.petersen_moments([[0.3, 0.6]] * 50)
    assert equal["variance"] == pytest.approx(50 * 0.7 * 0.4 / 0.18)
    crossed = theory.petersen_moments([[a, b] for a in (0.2, 0.4) for b in (0.3, 0.9)], 25)
    assert crossed["variance"] == pytest.approx(100 * (0.7 * 0.4 / 0.18 - (1 / 3 * 1 / 2) ** 2))
    assert crossed["bias"] == pytest.approx(0, abs=1e-10)


def test_a_fitted_regression_says_how_biased_petersen_is():
    pop = crr.simulate.population(
        100_000,
        lambda units: [expit(-0.5 + 0.8 * units.x), expit(-1 + 0.4 * units.x)],
        covariates={"x": lambda rng, n: rng.normal(size=n)},
        rng=0,
    )
    seen = pop.seen
    res = crr.ConditionalLogitCR.from_formula(["y1 ~ x", "y2 ~ x"], seen).fit()
    fitted = theory.petersen_moments(res.predict(), 1 / res.predict(which="seen"))
    size, true = res.population_size(), theory.petersen_moments(pop.probs)
    assert fitted["size"] == pytest.approx(size.value)
    petersen = crr.petersen(seen.y1.sum(), seen.y2.sum(), seen.y1 @ seen.y2)
    assert fitted["bias"] == pytest.approx(petersen.value - size.value, abs=petersen.se)
    assert fitted["bias"] == pytest.approx(true["bias"], abs=3 * size.se)
    assert fitted["variance"] == pytest.approx(true["variance"], rel=0.08)


def test_lemma_1_matches_weights_by_label():
    probs = pd.DataFrame([[0.1, 0.2], [0.8, 0.7]], index=["a", "b"])
    by_label = theory.petersen_moments(probs, pd.Series({"b": 1, "a": 9}))
    assert by_label.equals(theory.petersen_moments(probs, [9, 1]))


def test_gaussian_moments_by_quadrature():
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)  # exact up to the fifth power
    z1, z2 = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    probs = np.column_stack([0.4 * (1 + 0.3 * z1), 0.5 * (1 + 0.2 * (0.6 * z1 + 0.8 * z2))])
    direct = theory.petersen_moments(probs, 1000 * np.kron(weights, weights) / weights.sum() ** 2)
    gaussian = theory.petersen_gaussian_moments(1000, 0.4, 0.5, 0.3, 0.2, 0.6)
    pd.testing.assert_series_equal(gaussian, direct, rtol=1e-10)


def test_gaussian_variance_is_conservative_and_proposition_2_as_corrected():
    axes = np.meshgrid([0.1, 0.5], [0.2, 0.5], *[np.linspace(0, 0.5, 6)] * 2, np.linspace(-1, 1, 9))
    p1, p2, v1, v2, rho = (axis.ravel() for axis in axes)
    moments = theory.petersen_gaussian_moments(1, p1, p2, v1, v2, rho)
    assert (moments["variance_gaussian"] > moments["variance"]).all()
    assert (moments["variance_conservative"] > moments["variance"]).all()
    c = rho * v1 * v2
    r = (c + c**2 - c**3 - c**2 * (v1**2 + v2**2) - (v1 * v2) ** 2) / (1 + c) ** 4
    np.testing.assert_allclose(moments["variance"] - moments["variance_classical"], r, atol=1e-10)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.petersen_moments, ([[0.1, 0.2, 0.3]],), "two lists"),
        (theory.petersen_moments, ([[0.1, 1.2]],), "between 0 and 1"),
        (theory.petersen_moments, ([[0.1, 0.2]], -1), "not be negative"),
        (theory.petersen_gaussian_moments, (100, 0.9, 0.5, 0.5, 0.1, 0), "cv1 is impossible"),
        (theory.petersen_gaussian_moments, (100, 0.1, 0.1, 2, 2, -1), "too much mass"),
        (theory.chapman_bias, (10, 11, 3), "n1 is out of range"),
        (theory.bivariate_bernoulli, (0.5, 0.5, 2), "from -1 to 1"),
        (theory.nour_moments, (100, [0.2, 0.2, 0.2, 0.2]), "sum to 1"),
        (theory.nour_moments, (100, [0.2, 0.2, 0.6]), "p11, p10, p01, p00"),
        (theory.dual_system_study, (10.5, 0.5, 0.5), "whole numbers"),
        (theory.dual_system_study, (10, 0, 0.5), "above 0"),
    ],
)
def test_bad_theory_arguments(function, arguments, message):
    with pytest.raises(crr.DataError, match=message):
        function(*arguments)
