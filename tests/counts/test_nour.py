import numpy as np
import pytest

import crr
from crr import theory
from tests.simulations.counts_papers import TABLE_2, table_2

POLAND = crr.datasets.polish_vacancies()
BOUNDS = ["lower", "middle", "upper"]

# Tables 3 and 4 of Chlebicki and Beręsewicz (2023). Per case: Nour's bias, then for each
# estimator the simulated bias and variance and the analytic bias and variance. The second case
# is printed with dependence 0.005 and the last with 0.30; their figures fit 0.0005 and 0.20.
PRINTED = {
    (0.45, 0.35, 0.30): (
        -53.3,
        [-53.9, 464.4, -53.4, 468.0],
        [7.4, 355.4, 7.6, 355.9],
        [68.6, 407.1, 68.6, 405.4],
    ),
    (0.45, 0.45, 0.0005): (
        -59.7,
        [-60.7, 388.2, -59.9, 386.6],
        [-57.8, 400.8, -57.4, 400.6],
        [-54.9, 423.0, -55.0, 423.2],
    ),
    (0.35, 0.35, 0.225): (
        -156.3,
        [-156.8, 501.4, -156.4, 503.7],
        [-98.8, 410.9, -98.6, 413.1],
        [-40.7, 469.1, -40.9, 470.2],
    ),
    (0.15, 0.15, 0.05): (
        -644.5,
        [-644.7, 344.8, -644.5, 346.1],
        [-593.2, 372.0, -593.0, 373.7],
        [-541.6, 466.6, -541.6, 466.4],
    ),
    (0.50, 0.50, 0.20): (
        76.9,
        [75.8, 302.3, 76.7, 299.2],
        [87.7, 300.7, 88.2, 298.6],
        [99.7, 341.6, 99.8, 340.0],
    ),
    (0.55, 0.65, 0.20): (
        166.4,
        [165.4, 240.3, 166.1, 238.9],
        [165.8, 242.8, 166.2, 241.5],
        [166.3, 246.1, 166.2, 245.3],
    ),
}
ROUNDING = 0.0501


def equation_22(cells, bound):
    m, a, b = cells
    lower, upper = 2 * m * a * b / (m**2 + a * b), np.sqrt(a * b)
    return m + a + b + {"lower": lower, "middle": (lower + upper) / 2, "upper": upper}[bound]


def numerical_terms(probs, bound, size=1000):
    """The terms of (19), and (20), by central differences."""
    at, steps = size * probs, 0.05 * np.eye(3)

    def gradient(cells):
        return (
            np.array([equation_22(cells + h, bound) - equation_22(cells - h, bound) for h in steps])
            / 0.1
        )

    hessian = np.array([gradient(at + h) - gradient(at - h) for h in steps]) / 0.1
    covariance = size * (np.diag(probs) - np.outer(probs, probs))
    return hessian * covariance / 2, gradient(at) @ covariance @ gradient(at)


def test_table_5():
    lower, upper = crr.nour(**POLAND), crr.nour(**POLAND, bound="upper")
    found = [lower.observed, lower.value, lower.variance, upper.value, upper.variance]
    assert np.round(found).tolist() == [6898, 7936, 2832, 10023, 4716]  # the last is printed 4,485
    assert round(crr.petersen(**POLAND).value) == 25189


@pytest.mark.parametrize("case", PRINTED)
def test_tables_3_and_4(case):
    cells = theory.bivariate_bernoulli(case[0], case[1], -case[2])
    nours, *rows = PRINTED[case]
    lower, middle, upper = (theory.nour_moments(1000, cells, bound) for bound in BOUNDS)
    for ours, (bias, variance, _, _) in zip([lower, middle, upper], rows, strict=True):
        assert ours["bias"] == pytest.approx(bias, abs=ROUNDING + 4 * np.sqrt(variance / 1e5))
        assert ours["variance"] == pytest.approx(variance, rel=4 * np.sqrt(2 / 1e5))
    exact = [lower["bias_first_order"], lower["variance"], upper["bias"], upper["variance"]]
    assert exact == pytest.approx([nours, rows[0][3], *rows[2][2:]], abs=ROUNDING)
    # The printed analytic bias of the lower estimator is (19) without its three diagonal terms.
    terms, _ = numerical_terms(cells.to_numpy()[:3], "lower")
    assert lower["bias"] - np.trace(terms) == pytest.approx(rows[0][2], abs=ROUNDING)


def test_table_2():
    np.testing.assert_allclose(table_2(step=0.01), TABLE_2, atol=0.007)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("case", [(0.7, 0.6, 0.2), (0.3, 0.45, -0.1)])
def test_moments_by_differences_and_by_simulation(case, bound):
    cells = theory.bivariate_bernoulli(*case)
    ours = theory.nour_moments(1000, cells, bound)
    terms, variance = numerical_terms(cells.to_numpy()[:3], bound)
    assert ours["bias"] - ours["bias_first_order"] == pytest.approx(terms.sum(), rel=1e-4)
    assert ours["variance"] == pytest.approx(variance, rel=1e-5)
    m, a, b, _ = np.random.default_rng(0).multinomial(1000, cells, 200_000).T
    values = crr.nour(m + a, m + b, m, bound).value
    assert values.mean() - 1000 == pytest.approx(ours["bias"], abs=4 * values.sem())
    assert values.var() == pytest.approx(ours["variance"], rel=0.02)


def test_plug_in_variance_is_right_when_the_estimate_is():
    # These cells make the upper estimator consistent: p00 is the geometric mean of p10 and p01.
    m, a, b, _ = np.random.default_rng(0).multinomial(5000, [0.3, 0.1, 0.4, 0.2], 40_000).T
    size = crr.nour(m + a, m + b, m, "upper")
    assert size.variance.mean() == pytest.approx(size.value.var(), rel=0.03)


def test_assumptions_agree_with_the_full_tables():
    m, a, b, unseen = np.random.default_rng(0).integers(1, 60, (4, 2000))
    size = m + a + b + unseen
    report = theory.nour_assumptions(m + a, m + b, m, size)
    for dependence, sign in [("positive", 1), ("negative", -1)]:
        expected = {
            "association": sign * (m * unseen - a * b) > 0,
            "coverage": (sign * (2 * (m + a) - size) > 0) & (sign * (2 * (m + b) - size) > 0),
            "upper_bound": unseen**2 < a * b,
            "lower_bound": unseen * (m**2 + a * b) >= 2 * m * a * b,
        }
        expected["all"] = np.all(list(expected.values()), axis=0)
        found = report["holds"].xs(dependence, level="dependence").unstack()
        assert expected["all"].any()
        for name, holds in expected.items():
            np.testing.assert_array_equal(found[name], holds)
    assert report.loc[report["holds"], "can_hold"].all()


def test_counts_that_cannot_meet_the_assumptions_say_so():
    assert "No population size meets" in repr(crr.nour(**crr.datasets.finnish_diseases()))
    assert "No population size meets" not in repr(crr.nour(**POLAND))
