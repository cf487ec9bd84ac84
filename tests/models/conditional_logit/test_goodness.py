import numpy as np
import pandas as pd
import pytest
from scipy import special

import crr
from tests.capture import reference
from tests.capture.reference import left, simulated, two_lists

build = crr.ConditionalLogitCR.from_formula


def every_history(occasions):
    return pd.DataFrame(reference.histories(occasions)).rename(columns=lambda t: f"y{t + 1}")


def test_residuals_are_captures_less_their_chances_given_the_past():
    data = simulated(60, 4, seed=3, behaviour=0.7).rename(index=lambda row: f"unit {row}")
    res = build(f"{left(4)} ~ caught_before + x", data).fit()
    first = np.zeros((len(data), 4, 3))
    first[..., 0], first[..., 2] = 1, data[["x"]]
    again = first + np.array([0, 1, 0])
    chances = np.exp(reference.log_chances(res.params.to_numpy(), first, again))
    every, y = reference.histories(4), data.filter(like="y").to_numpy()
    for t in range(4):
        same_past = chances * (every[:, :t] == y[:, None, :t]).all(axis=2)
        p = same_past @ every[:, t] / same_past.sum(axis=1)
        np.testing.assert_allclose(res.resid_response.iloc[:, t], y[:, t] - p, atol=1e-12)
        scaled = (y[:, t] - p) / np.sqrt(np.maximum(p * (1 - p), 1e-9))
        np.testing.assert_allclose(res.resid_pearson.iloc[:, t], scaled, atol=1e-9)
    assert res.resid_pearson.index.equals(data.index)


@pytest.mark.parametrize("right", ["1", "occasion", "caught_before"])
def test_without_covariates_it_is_pearsons_test_of_the_histories(right):
    data = every_history(3).assign(n=[310, 420, 260, 515, 290, 330, 270], g="a", x=0.0)
    res = build(f"{left(3)} ~ {right}", data, freq_weights="n").fit()
    expected = data.n.sum() * np.exp(res.model.loglikeobs(res.params) / data.n)
    test = res.goodness_of_fit()
    assert test.df == 6 - res.df_model
    assert test.pvalue == pytest.approx(special.chdtrc(test.df, test.statistic))
    # Pearson weighs each trial by its expected number, and this test by the number that occurred.
    assert test.statistic == pytest.approx(((data.n - expected) ** 2 / expected).sum(), rel=0.1)


def test_it_holds_its_size():
    tests = [
        build(f"{left(4)} ~ occasion + x", simulated(300, 4, seed)).fit().goodness_of_fit()
        for seed in range(100)
    ]
    excess, df = np.array([[each.statistic - each.df, each.df] for each in tests]).sum(axis=0)
    assert abs(excess) < 3 * np.sqrt(2 * df)


def test_it_points_to_what_the_model_lacks():
    data = simulated(2000, 6, seed=4, behaviour=1.0)
    lacking = build(f"{left(6)} ~ occasion + x", data).fit().goodness_of_fit()
    assert lacking.table.pvalue["times caught"] < 1e-6 and "occasion" not in lacking.table.index
    never_yet = lacking.cells.loc[("times caught", "0")]
    assert never_yet.observed < never_yet.expected
    right = build(f"{left(6)} ~ occasion + x + caught_before", data).fit().goodness_of_fit()
    assert right.pvalue > 0.01


def test_frequencies_give_the_test_of_the_expanded_rows():
    data = simulated(600, 4, seed=5).assign(x=lambda d: d.x.round())
    counts = data.value_counts().rename("n").reset_index()
    whole, short = (
        build(f"{left(4)} ~ x", rows, freq_weights=n).fit().goodness_of_fit()
        for rows, n in ((data, None), (counts, "n"))
    )
    pd.testing.assert_frame_equal(short.table, whole.table)


def test_two_lists_say_what_they_cannot_test():
    with pytest.raises(crr.CRRError, match="nothing left to test"):
        build("y1 + y2 ~ occasion", two_lists(60, 40, 30), freq_weights="n").fit().goodness_of_fit()
    test = build(["y1 ~ x", "y2 ~ x"], simulated(2000, 2, seed=6)).fit().goodness_of_fit()
    assert "not the lists' independence" in repr(test) and "<table" in test._repr_html_()


def test_checks_of_rows_refuse_a_dask_frame():
    dd = pytest.importorskip("dask.dataframe")
    res = build(f"{left(3)} ~ x", dd.from_pandas(simulated(200, 3, seed=1), npartitions=1)).fit()
    for check in (res.goodness_of_fit, res.get_influence, lambda: res.resid_pearson):
        with pytest.raises(crr.DataError, match="Dask"):
            check()
