"""The default interval when few units went unseen."""

import numpy as np
import pytest

import crr

MICE = crr.datasets.deer_mice()


def fit(right="caught_before + sex", data=MICE, **options):
    formula = f"y1 + y2 + y3 + y4 + y5 + y6 ~ {right}"
    return crr.ConditionalLogitCR.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    "count",
    [
        lambda: fit().population_size(),
        lambda: fit("1").population_size(),
        lambda: fit().total("age == 'young'"),
        lambda: fit().population_size(by="sex").sum(),
        lambda: crr.average([fit(), fit("caught_before")]),
        lambda: crr.chapman(n1=270, n2=240, m=216),
    ],
)
@pytest.mark.misfit
def test_a_counts_lower_limit_is_the_whole_number_below(count):
    estimate = count()
    lower, upper = estimate.conf_int(method="lognormal")
    assert lower % 1 and estimate.conf_int() == (np.floor(lower), upper)
    assert "rounded log-normal" in repr(estimate)


@pytest.mark.misfit
def test_a_nearly_complete_count_may_have_missed_nobody():
    res = fit("1")
    assert res.population_size().conf_int(method="lognormal")[0] > 38
    assert res.population_size().conf_int()[0] == res.empirical_likelihood().conf_int()[0] == 38


def test_a_totals_limit_steps_by_the_average_unseen_unit():
    res = fit("caught_before + sex + age + weight")
    size, weight = res.population_size(), res.total("weight")
    average = (weight.value - weight.observed) / (size.value - size.observed)
    lower = weight.conf_int()[0]
    steps = (lower - weight.observed) / average
    assert steps == pytest.approx(round(steps))
    assert 0 < weight.conf_int(method="lognormal")[0] - lower < average
    assert res.total("weight / 1000").conf_int()[0] == pytest.approx(lower / 1000)


def test_only_the_domains_with_few_unseen_are_rounded():
    size = crr.petersen(n1=[270, 500], n2=[240, 400], m=[216, 200])
    moved = size.conf_int().lower != size.conf_int(method="lognormal").lower
    assert moved.tolist() == [True, False]
    assert "rounded" not in repr(size.sum())


def test_weighted_units_are_not_rounded():
    design = crr.SurveyDesign(clusters="plot", n_population=8, n_sampled=6)
    size = fit(data=MICE.assign(plot=MICE.index % 6), design=design).population_size()
    assert size.conf_int() == size.conf_int(method="lognormal") == size.conf_int(method="rounded")


@pytest.mark.misfit
def test_a_fit_saved_without_its_rows_keeps_the_rounding(tmp_path):
    res = fit()
    res.save(tmp_path / "fit.crr", remove_data=True)
    loaded = crr.load(tmp_path / "fit.crr").population_size()
    assert loaded.conf_int(0.1) == res.population_size().conf_int(0.1)


@pytest.mark.misfit
@pytest.mark.parametrize("shift", range(12))
def test_the_sum_of_a_single_estimate_keeps_its_variance_to_the_last_digit(shift):
    data = MICE.assign(weight=np.roll(MICE["weight"], shift))
    size = fit("caught_before + sex + age + weight", data).population_size()
    assert size.sum().variance == size.variance


def test_it_covers_where_the_plain_interval_does_not():
    both, first, second, _ = (
        np.random.default_rng(0).multinomial(200, [0.72, 0.18, 0.08, 0.02], 5000).T
    )
    size = crr.petersen(n1=both + first, n2=both + second, m=both)
    plain, rounded = (
        size.conf_int(method=method).eval("lower <= 200 <= upper").mean()
        for method in ("lognormal", None)
    )
    assert plain < 0.92 and 0.95 < rounded < 0.98
