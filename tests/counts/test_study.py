import numpy as np
import pytest
from scipy import stats

import crr
from crr._counts.study import dual_system_study, plot_dual_system_study


@pytest.fixture(scope="module")
def study():
    frame = dual_system_study([20, 100, 500], [0.1, 0.3, 0.7], [0.1, 0.5, 0.9], reps=20_000, rng=0)
    return frame.set_index(["estimator", "size", "p1", "p2"]).sort_index()


@pytest.mark.parametrize(("p1", "p2"), [(0.01, 0.02), (0.3, 0.5), (0.9, 0.2)])
def test_means_match_an_enumeration(p1, p2):
    size = 20
    cells = np.array([c for c in np.ndindex(21, 21, 21) if sum(c) <= size and c[0] > 0])
    m, n1, n2 = cells[:, 0], cells[:, 0] + cells[:, 1], cells[:, 0] + cells[:, 2]
    table = np.column_stack([cells, size - cells.sum(axis=1)])
    chance = stats.multinomial.pmf(table, size, np.kron([p1, 1 - p1], [p2, 1 - p2]))
    exact = np.array([n1 * n2 / m, (n1 + 1) * (n2 + 1) / (m + 1) - 1]) @ chance / chance.sum()
    found = dual_system_study(size, p1, p2, reps=100_000, rng=0)
    assert (abs(found["mean"] - exact / size) < 4 * found["mean_error"]).all()
    assert found["p_no_match"][0] == pytest.approx(1 - chance.sum())


def test_certain_capture():
    assert (dual_system_study(30, 1, [0.4, 1], reps=50, rng=0)[["lower", "upper"]] == 1).all(
        axis=None
    )


def test_chapman_varies_less_and_is_never_biased_upward(study):
    chapman, petersen = study.loc["chapman"], study.loc["petersen"]
    assert (chapman["sd"] < petersen["sd"]).all()
    assert (chapman["mean"] < 1 + 4 * chapman["mean_error"]).all()


def test_chapman_is_nearly_unbiased_more_widely(study):
    near = (study["mean"] - 1).abs() < 0.02
    assert near["chapman"].sum() > near["petersen"].sum()


def test_petersens_bias_changes_sign_and_it_wins_only_when_all_is_small(study):
    means = study["mean"]
    assert means["petersen", 20, 0.1, 0.1] < means["petersen", 100, 0.1, 0.1] < 1
    assert means["petersen", 500, 0.1, 0.1] > 1.2
    wins = study.loc["petersen", "rmse"] < study.loc["chapman", "rmse"]
    assert wins[20, 0.1, 0.1]
    assert (study.loc["chapman", "p_no_match"][wins] > 0.2).all()


def test_both_agree_when_coverage_is_high(study):
    pair = study.xs((100, 0.7, 0.9), level=["size", "p1", "p2"])[["mean", "lower", "upper"]]
    np.testing.assert_allclose(pair.loc["petersen"], pair.loc["chapman"], atol=0.003)


def test_the_plot_draws_the_frame(study):
    frame = study.reset_index().query("estimator == 'chapman'")
    figure = plot_dual_system_study(frame, x="size")
    assert [len(figure.axes), figure.axes[1].get_title()] == [9, "$p_1$ = 0.1, $p_2$ = 0.5"]
    expected = frame.query("p1 == 0.1 and p2 == 0.5")[["size", "mean"]]
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_xydata(), expected)


def test_the_plot_refuses_too_many_panels():
    frame = dual_system_study(20, np.linspace(0.1, 0.9, 40), 0.5, reps=2, rng=0)
    with pytest.raises(crr.DataError, match="40 panels"):
        plot_dual_system_study(frame, x="size")
