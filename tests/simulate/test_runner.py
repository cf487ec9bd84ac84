import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crr
from crr._base.covariance import Covariance
from crr.simulate._runner import run


def estimate(value, se=1.0, **settings):
    variance = np.broadcast_to(se**2, np.shape(value))
    return crr.Estimate(value, Covariance.independent(variance), label="test", **settings)


def noisy_truth(rng):
    truth = rng.uniform(100, 200)
    return truth + rng.normal(0, 2), truth


def test_figures_and_their_errors_match_normal_theory():
    reps = 4000
    row = run(noisy_truth, lambda x: estimate(x + 1, se=3), reps=reps, rng=0).loc["estimate"]
    half = 3 * stats.norm.ppf(0.975)
    coverage = stats.norm.cdf(half, 1, 2) - stats.norm.cdf(-half, 1, 2)
    expected = {"bias": 1, "sd": 2, "rmse": 5**0.5, "variance_ratio": 2.25, "coverage": coverage}
    for name, value in expected.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_error"]
    errors = row[["bias_error", "sd_error", "rmse_error", "variance_ratio_error"]] * reps**0.5
    np.testing.assert_allclose(errors, [2, 2**0.5, (48 / 20) ** 0.5, 2.25 * 2**0.5], rtol=0.1)
    assert (row["mean_se"], row["median_width"]) == pytest.approx((3, 2 * half))


def test_misses_are_counted_by_side():
    values = iter([-9, -5, 0, 1, 7])
    row = run(lambda rng: (next(values), 0), estimate, reps=5).loc["estimate"]
    assert row[["too_low", "coverage", "too_high"]].tolist() == [0.4, 0.4, 0.2]


def test_refusals_are_left_out_and_warned_replicates_kept():
    values = iter([1, 2, 3, 4, np.inf])

    def moody(x):
        if x == 1:
            raise crr.NotIdentifiedError("no")
        if x == 2:
            warnings.warn("careful", crr.CRRWarning, stacklevel=1)
        return estimate(x)

    table = run(lambda rng: (next(values), 0), {"moody": moody, "plain": estimate}, reps=5)
    assert table[["bias", "refused", "warned"]].to_numpy().tolist() == [[3, 2, 1], [2.5, 1, 0]]


def test_refusing_every_replicate_says_why():
    def never(data):
        raise crr.DataError("no column 'z'")

    with pytest.warns(crr.CRRWarning, match="refused every replicate.*no column 'z'"):
        table = run(noisy_truth, never, reps=3)
    assert table.loc["estimate", "refused"] == 3
    assert np.isnan(table.loc["estimate", "bias"])


def test_faults_are_not_counted_as_refusals():
    with pytest.raises(ZeroDivisionError):
        run(noisy_truth, lambda x: 1 / 0, reps=2)
    with pytest.warns(RuntimeWarning, match="divide by zero"):
        run(noisy_truth, lambda x: estimate(1 / (1 + np.float64(1) / 0)), reps=2)


def test_interval_methods_get_a_row_each():
    def bounded(x):
        return estimate(x, se=10, observed=90, at_least_observed=True)

    table = run(lambda rng: (100, 125), bounded, methods=["wald", "lognormal"], reps=2)
    assert table.loc["estimate", "coverage"].to_dict() == {"wald": 0, "lognormal": 1}


def test_several_quantities_each_meet_their_own_truth():
    truth = {"size": 1, "total": 10, "a": 100, "b": 1000, "alone": 5}
    estimators = {
        "dict": lambda x: {"size": estimate(2), "total": estimate(12)},
        "domains": lambda x: estimate([103, 1004], index=pd.Index(["a", "b"])),
        "alone": lambda x: estimate(10),
    }
    table = run(lambda rng: (None, truth), estimators, reps=2)
    assert table["bias"].tolist() == [1, 2, 3, 4, 5]
    assert table.index.names == ["estimator", "quantity"]


def test_a_population_stands_for_its_data_and_size():
    table = run(
        lambda rng: crr.simulate.population(100, [0.5, 0.5], rng=rng),
        lambda seen: estimate(len(seen)),
        reps=100,
        rng=0,
    )
    assert abs(table["bias"].item() + 25) < 4 * table["bias_error"].item()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reps": 1}, "at least 2"),
        ({"draw": lambda rng: 1.0}, "a pair"),
        ({"draw": lambda rng: (1, {"other": 1})}, "no entry 'estimate'"),
        ({"draw": lambda rng: (1, "many")}, "must be a number"),
        ({"estimators": float}, "must return an Estimate"),
        ({"estimators": [estimate]}, "must be functions"),
        ({"methods": ["exact"]}, "method must be one of"),
        ({"alpha": 95}, "alpha must lie"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(crr.DataError, match=message):
        run(**{"draw": noisy_truth, "estimators": estimate, "reps": 2} | settings)
