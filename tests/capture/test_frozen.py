"""Nothing that the caller does later changes a fit, and crr changes nothing of the process's."""

import gc
import pickle
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import crr

M, SIX = crr.ConditionalLogitCR.from_formula, "y1 + y2 + y3 + y4 + y5 + y6 ~ "
MICE = crr.datasets.deer_mice()
SHIFT = {"by": 14.0}


class Settings:
    def __init__(self):
        self.centre = 14.0

    def shifted(self, x):
        return x - self.centre


def shifted(x, shift=None):
    return x - (SHIFT if shift is None else shift)["by"]


@pytest.mark.parametrize(
    "term",
    [
        "I(weight - means['by'])",
        "I(weight - settings.centre)",
        "I(weight - other.w.mean())",
        "I(weight * sex.map(factors))",
        "settings.shifted(weight)",
        "shifted(weight)",
        "closure(weight)",
        "bound(weight)",
    ],
)
@pytest.mark.misfit
def test_a_later_change_to_what_a_formula_reads_does_nothing(term, monkeypatch):
    means, settings, factors = {"by": 14.0}, Settings(), {"male": 1.0, "female": 2.0}
    other = pd.DataFrame({"w": [13.0, 15.0]})
    names = {"means": means, "settings": settings, "other": other, "factors": factors}
    names |= {"closure": lambda x: x - means["by"], "bound": partial(shifted, shift=means)}
    res = M(SIX + term, MICE, eval_env=names | {"shifted": shifted}).fit()
    before = res.predict(MICE), res.census_total(MICE[MICE.y1 == 1]).value
    means["by"] = settings.centre = factors["male"] = other["w"] = 99.0
    monkeypatch.setitem(SHIFT, "by", 99.0)
    pd.testing.assert_frame_equal(res.predict(MICE), before[0])
    assert res.census_total(MICE[MICE.y1 == 1]).value == before[1]


def test_a_frame_that_gave_a_constant_is_not_kept_and_the_fit_saves(tmp_path):
    other = pd.DataFrame({"w": [13.0, 15.0], "name": ["confidential", "b"]})
    res = M(SIX + "I(weight - other.w.mean())", MICE, eval_env={"other": other}).fit()
    res.remove_data()
    alive = weakref.ref(other)
    del other
    gc.collect()
    assert alive() is None and b"confidential" not in pickle.dumps(res)
    res.save(tmp_path / "fit.crr")
    pd.testing.assert_frame_equal(crr.load(tmp_path / "fit.crr").predict(MICE), res.predict(MICE))


def test_a_function_stays_frozen_through_pickle_and_load(tmp_path, monkeypatch):
    res = M(SIX + "shifted(weight)", MICE).fit()
    res.save(tmp_path / "fit.crr")
    loaded, before = crr.load(tmp_path / "fit.crr", functions={"shifted": shifted}), res.predict()
    monkeypatch.setitem(SHIFT, "by", 99.0)
    for each in (loaded, pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(each.predict(MICE), before)


@pytest.mark.misfit
def test_writing_to_shared_arrays_does_nothing(tmp_path):
    values, counts, weights = (np.full(38, each) for each in (3.0, 1.0, 2.0))
    data = pd.DataFrame({**MICE, "z": values}, copy=False)
    design = crr.SurveyDesign(weights=pd.Series(weights, copy=False), clusters=np.arange(38))
    res = M(SIX + "sex", data, freq_weights=pd.Series(counts, copy=False), design=design).fit()
    before = res.total("z").value
    for each in (values, counts, weights):
        each *= 2
    res.save(tmp_path / "fit.crr")
    assert res.total("z").value == before
    assert crr.load(tmp_path / "fit.crr").total("z").value == pytest.approx(before)


@pytest.mark.parametrize(
    "changed",
    [MICE[:15], MICE.assign(weight=MICE.weight + 1), MICE.assign(sex=MICE.sex.to_numpy()[::-1])],
)
def test_a_dask_frame_whose_file_is_rewritten_is_refused(changed, tmp_path):
    path = tmp_path / "mice.parquet"
    MICE.to_parquet(path)
    res = M(SIX + "sex", dd.read_parquet(path)).fit()
    changed.to_parquet(path)
    with pytest.raises(crr.DataError, match="have changed since"):
        res.population_size()


def test_loading_in_threads_leaves_the_filters_alone(tmp_path):
    M(SIX + "sex + occasion", MICE).fit().save(tmp_path / "fit.crr")
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(crr.load, [tmp_path / "fit.crr"] * 24))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
