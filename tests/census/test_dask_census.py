"""A Dask census gives what the same records give in pandas, or says why it cannot."""

import pickle
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import crr

SIM = crr.simulate.census(300, 32, imputed=0.03, rng=6)
TEXT = dict.fromkeys(["region", "age_group", "sex", "tenure"], str)
# Sorted backwards, so that partitions lack levels and the first lacks the reference.
CENSUS = SIM.census.astype(TEXT).sort_values(["tenure", "sex"], ascending=False, ignore_index=True)
BY = ["region", "tenure"]
SPLINE = "data_defined ~ bs(age, df=4) + tenure"


def partitioned(rows=CENSUS):
    cuts = [0, 0, 1, 1500, 1500, 7000, len(rows)]
    pieces = [dask.delayed(rows.iloc[a:b]) for a, b in pairwise(cuts)]
    return dd.from_delayed(pieces, meta=rows.iloc[:0])


def regression(seen=SIM.seen, design=SIM.design):
    formulas = ["census ~ age + tenure", "survey ~ sex"]
    return crr.ConditionalLogitCR.from_formula(formulas, seen, design=design).fit()


def coverage(census, design=SIM.design, counts=None, data_defined=SPLINE):
    formulas = "matched ~ age + tenure", "correct ~ tenure", data_defined
    return crr.CoverageModel(SIM.p_sample, SIM.e_sample, census, *formulas, design, counts).fit()


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.summary_frame(), other.summary_frame(), rtol=1e-8)
    assert_allclose(one.cov(), other.cov(), rtol=1e-8)


@pytest.mark.parametrize("method", ["census", "combined"])
@pytest.mark.parametrize("design", [SIM.design, SIM.design.to_replicates()])
def test_census_total(design, method):
    res, options = regression(design=design), {"z": "income / 1000", "by": BY, "method": method}
    assert_same(res.census_total(partitioned(), **options), res.census_total(CENSUS, **options))


def test_the_sample_may_be_a_dask_frame_too():
    options = {"by": "sex", "method": "combined"}
    found = regression(dd.from_pandas(SIM.seen, 2)).census_total(partitioned(), **options)
    assert_same(found, regression().census_total(CENSUS, **options))


def test_coverage_model():
    cov, peer = (
        coverage(each).adjust_sex_ratios({"18-29": 1.05}, "age_group", male="sex == 'male'")
        for each in (partitioned(), CENSUS)
    )
    cov = pickle.loads(pickle.dumps(cov))
    pd.testing.assert_series_equal(cov.data_defined.params, peer.data_defined.params, rtol=1e-8)
    pd.testing.assert_frame_equal(cov.coverage_table(BY), peer.coverage_table(BY), rtol=1e-8)
    assert_same(cov.total("income", "area"), peer.total("income", "area"))
    pd.testing.assert_series_equal(cov.factors().compute(), peer.factors(), rtol=1e-8)


def test_counts_replicates_and_categories_that_differ_between_partitions():
    rows, design = CENSUS.assign(n=CENSUS.index % 3), SIM.design.to_replicates()
    lazy = dd.from_pandas(rows, npartitions=3).astype(dict.fromkeys(TEXT, "category"))
    assert_same(*(coverage(each, design, "n").population_size(BY) for each in (lazy, rows)))


def test_what_leaves_the_partitions_does_not_grow_with_the_rows():
    def largest_result(rows):
        sizes, lazy = [], dd.from_pandas(rows, npartitions=2)

        def record(key, result, graph, state, worker):
            if not state["dependents"][key]:
                sizes.append(len(pickle.dumps(result)))

        with Callback(posttask=record):
            coverage(lazy, data_defined="data_defined ~ income").coverage_table(BY)
            regression().census_total(lazy, "income", by=BY)
        return max(sizes)

    assert largest_result(pd.concat([CENSUS] * 3, ignore_index=True)) < 1.1 * largest_result(CENSUS)


def test_on_a_cluster():
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, protocol="tcp://", **options) as cluster, Client(cluster):
        lazy = dd.from_pandas(CENSUS, npartitions=2)
        found = coverage(lazy).population_size(BY), regression().census_total(lazy, by=BY)
    assert_same(found[0], coverage(CENSUS).population_size(BY))
    assert_same(found[1], regression().census_total(CENSUS, by=BY))


def test_what_cannot_be_done_says_so():
    lazy, res = partitioned(), regression()
    boats = CENSUS.assign(tenure=np.where(CENSUS.index % 1000, CENSUS.tenure, "boat"))
    for attempt, message in [
        (lambda: res.census_total(partitioned(boats)), rf"'boat' \({len(boats[::1000])} records"),
        (lambda: res.census_total(lazy, CENSUS.income), "give z by name"),
        (lambda: res.census_total(lazy, "age > age.mean()"), "depends on the other rows"),
        (lambda: regression(dd.from_pandas(SIM.seen, 2)).total("age / age.std()"), "other rows"),
        (lambda: res.census_total(lazy[lazy.age < 0], by="sex"), "no records"),
        (lambda: coverage(lazy[lazy.age < 0]), "no records"),
        (lambda: coverage(lazy, counts=CENSUS.age), "give census_counts by name"),
        (lambda: crr.CoverageModel(lazy, None, lazy, "data_defined ~ 1"), "p_sample cannot be"),
    ]:
        with pytest.raises(crr.DataError, match=message):
            attempt()
