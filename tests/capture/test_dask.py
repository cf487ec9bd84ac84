"""A Dask frame gives what the same rows give in pandas, or says why it cannot."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy.special import expit

import crr

model = crr.ConditionalLogitCR.from_formula


def simulated(size=3000):
    rng = np.random.default_rng(0)
    plot = rng.integers(0, 60, size)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=size),
            "g": rng.choice(["a", "b", "c"], size),
            "z": rng.exponential(size=size),
            "n": rng.integers(1, 4, size),
            "plot": plot,
            "region": np.where(plot % 3, "north", "south"),
            "f": np.where(plot % 3, 0.2, 0.5),
        }
    )
    for name in ("y1", "y2", "y3"):
        data[name] = rng.random(size) < expit(0.5 * data.x + 0.4 * (data.g == "b") - 0.3)
    # Sorted backwards, so that partitions lack levels and the first lacks the reference.
    return data[data.y1 | data.y2 | data.y3].sort_values("g", ascending=False, ignore_index=True)


DATA = simulated()


def partitioned(data):
    cuts = [0, 0, 1, 500, 500, 1500, len(data)]
    pieces = [dask.delayed(data.iloc[a:b]) for a, b in pairwise(cuts)]
    return dd.from_delayed(pieces, meta=data.iloc[:0])


def assert_same(formulas, data=DATA, lazy=None, fit=None, **options):
    lazy = partitioned(data) if lazy is None else lazy
    found, expected = (model(formulas, each, **options).fit(**fit or {}) for each in (lazy, data))
    pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-8, atol=1e-10)
    assert_allclose(found.cov_params(), expected.cov_params(), 1e-8, 1e-12)
    for estimate in (
        lambda res: res.population_size(),
        lambda res: res.total("z * 2", by=["region", "g"]),
        lambda res: res.mean("z", by="g"),
    ):
        one, other = estimate(found), estimate(expected)
        assert list(one.cov().index) == list(other.cov().index)
        assert_allclose(one.summary_frame(), other.summary_frame(), 1e-8, 1e-12)
        assert_allclose(one.cov(), other.cov(), 1e-8, 1e-10)
    assert_allclose(found.predict(data.head()), expected.predict(data.head()), 1e-8)
    assert str(found.summary()) == str(expected.summary())


DESIGN = crr.SurveyDesign(strata="region", clusters="plot", inclusion_prob="f", n_sampled=50)


def test_levels_and_transforms_come_from_the_whole_column():
    formulas = [
        "y1 ~ g + bs(x, df=5)",
        "y2 + y3 ~ caught_before + standardize(x) + cr(z, df=3, constraints='center')",
    ]
    assert_same(formulas, freq_weights="n", fit={"cov_type": "HC0"})


@pytest.mark.misfit
def test_categories_that_differ_between_partitions():
    lazy = dd.from_pandas(DATA, npartitions=4).astype({"g": "category", "region": "category"})
    assert_same("y1 + y2 + y3 ~ g", lazy=lazy)


def test_the_design_variance_with_plots_split_over_partitions():
    assert_same("y1 + y2 + y3 ~ occasion + x", design=DESIGN, fit={"use_weights": True})


def test_on_a_cluster_of_two_workers(tmp_path):
    dd.from_pandas(DATA, npartitions=4).to_parquet(tmp_path)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_same("y1 + y2 + y3 ~ g + np.tanh(x)", lazy=dd.read_parquet(tmp_path), design=DESIGN)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert all(executed.values())


def test_a_level_without_recaptures_is_named():
    data = DATA[(DATA.g != "a") | (DATA[["y1", "y2", "y3"]].sum(axis=1) == 1)]
    res = model("y1 + y2 + y3 ~ g", partitioned(data)).fit()
    with pytest.raises(crr.NotIdentifiedError, match="g is 'a'"):
        res.population_size()


def test_warnings_count_over_all_partitions():
    data = DATA.assign(x=DATA.x.mask(DATA.index % 100 == 0))
    with pytest.warns(crr.CRRWarning, match=f"Dropped {data.x.isna().sum()} rows"):
        model("y1 + y2 + y3 ~ x", partitioned(data), missing="drop")
    with pytest.raises(crr.DataError, match=r"'x'.* missing.*partition of data"):
        model("y1 + y2 + y3 ~ x", partitioned(data))


def test_what_needs_all_rows_says_so():
    lazy, formula = partitioned(DATA), "y1 + y2 + y3 ~ x"
    res = model(formula, lazy).fit()
    for attempt, message in [
        (res.predict, "all the rows in one place"),
        (lambda: res.predict(lazy), "cannot be a Dask frame"),
        (lambda: res.total(DATA.z), "by name"),
        (lambda: model(formula, lazy, freq_weights=DATA.n), "by name"),
        (lambda: model(formula, lazy, design=DESIGN.to_replicates()), "not available for a Dask"),
        (lambda: model("y1 + y2 + y3 ~ I(x - x.mean())", lazy), "depends on the other rows"),
    ]:
        with pytest.raises(crr.DataError, match=message):
            attempt()
