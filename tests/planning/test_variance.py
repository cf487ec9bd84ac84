"""The variance of a given design, against the paper's formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import crr
from tests.planning.reference import appendix, separate, shifted, t1

EFFORT = crr.CatchEffort(0.9, 50)


def test_general_total_is_t1_plus_t2_summed_over_strata():
    rng = np.random.default_rng(1)
    z = [rng.gamma(2, 3, 300), rng.normal(1, 5, 700)]
    probs, n_plots, between = np.array([[0.5, 0.4], [0.2, 0.7]]), np.array([30, 50]), [400, 90]
    plots, costs = np.array([4, 11]), [70, 20]
    plan = crr.plan_survey(
        EFFORT, probs, [300, 700], n_plots, between, 3000,
        z_mean=[each.mean() for each in z], z_variance=[each.var(ddof=1) for each in z],
    ).evaluate(plots, costs)  # fmt: skip
    p = shifted(probs, 0.9, costs, 50)
    assert_allclose(plan.v_capture, sum(t1(*p[h], z[h], plots[h], n_plots[h]) for h in (0, 1)))
    assert_allclose(plan.v_sampling, np.sum(between * (n_plots - plots) * n_plots / plots))
    assert_allclose(plan.total, z[0].sum() + z[1].sum())


@pytest.mark.parametrize("n_occasions", [2, 3, 5])
def test_covariates_give_the_appendix(n_occasions):
    rng = np.random.default_rng(n_occasions)
    x, z, count = rng.normal(size=(40, 2)), rng.normal(2, 2, 40), rng.uniform(10, 90, 40)
    probs = expit(x @ rng.normal(0, 0.5, (2, n_occasions)) - 0.3)
    costs = rng.uniform(30, 90, n_occasions)
    plan = crr.plan_survey(EFFORT, probs, count, 80, 9, 4000, covariates=x, z_mean=z)
    design = separate(np.c_[np.ones(40), x], n_occasions)
    expected = appendix(shifted(probs, 0.9, costs, 50), design, z, 0.25, count)
    assert_allclose(plan.evaluate(20, costs).v_capture, expected, rtol=1e-9)


@pytest.mark.parametrize("probs", [[0.5, 0.4], [0.1, 0.3, 0.2, 0.4]])
def test_covariates_that_never_vary_give_the_homogeneous_plan(probs):
    plain = crr.plan_survey(EFFORT, probs, 9000, 300, 30, 9000)
    kinds = crr.plan_survey(EFFORT, [probs] * 3, 9000, 300, 30, 9000, covariates=[7, 7, 7])
    assert kinds.n_sampled == plain.n_sampled
    assert_allclose(kinds.se, plain.se, rtol=1e-9)


def test_badly_scaled_covariates_change_nothing():
    x = np.linspace(-2, 2, 30)
    probs = expit(np.c_[0.5 * x - 0.1 * x**2, 0.3 * x])
    a, b = (
        crr.plan_survey(EFFORT, probs, 9000, 300, 30, 9000, covariates=np.c_[v, v**2])
        for v in (x, 2000 + x)
    )
    assert_allclose(a.se, b.se, rtol=1e-7)


@pytest.mark.parametrize("covariates", [None, [0, 1, 2]])
def test_slopes_are_the_derivatives_of_the_variance(covariates):
    probs = expit(np.outer([0, 1, 2], [0.3, -0.2, 0.5]) - 0.5)
    n_plots = 60 if covariates else [20, 30, 40]
    plan = crr.plan_survey(
        EFFORT, probs, [300, 200, 500], n_plots, 9, 3000,
        z_mean=[1, -2, 3], z_variance=4, covariates=covariates,
    )  # fmt: skip
    population, shifts = plan._problem.population, np.array([0.3, -0.4, 0.1])
    f = np.linspace(0.2, 0.5, np.size(n_plots))

    def slopes(function, x):
        return [(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]

    capture = population.at(shifts)
    assert_allclose(capture.gradient_f(f), slopes(capture.variance, f), rtol=1e-6)
    by_shift = slopes(lambda d: population.at(d).variance(f), shifts)
    assert_allclose(capture.gradient_shifts(f), by_shift, rtol=1e-6)


def test_simulated_surveys_have_the_planned_error():
    rng, reps = np.random.default_rng(2), 20_000
    sizes = rng.poisson(rng.gamma(100, 0.4, 500))
    plan = crr.plan_survey(EFFORT, [0.5, 0.4], sizes.sum(), 500, sizes.var(ddof=1), 20_000)
    present = np.array([rng.choice(sizes, plan.n_sampled, False).sum() for _ in range(reps)])
    first = rng.binomial(present, plan.capture_probs[0])
    both, second_only = rng.binomial([first, present - first], plan.capture_probs[1])
    estimates = first * (both + second_only) / both * 500 / plan.n_sampled
    assert estimates.std() == pytest.approx(plan.se, rel=0.02)


def test_extreme_odds_keep_their_precision():
    effort = crr.CatchEffort(2, [500, 400], "linear")
    plan = crr.plan_survey(effort, [0.5, 0.4], 20_000, 500, 16, 90_000)
    assert_allclose(plan.evaluate(100, [899, 1]).v_capture, 5 * 20_000 * 1.5)
