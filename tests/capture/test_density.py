import numpy as np
import pytest
from numpy.testing import assert_allclose

import crr


@pytest.fixture(scope="module")
def res():
    return crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).fit()


@pytest.mark.misfit
def test_a_multiple_is_the_total_of_that_constant(res):
    found = res.total("weight", by="sex") / 12.5
    wanted = res.total("weight / 12.5", by="sex")
    for step in (lambda e: e, lambda e: e.sum(), lambda e: e.contrast({"male": 1, "female": -1})):
        assert_allclose(step(found).summary_frame(), step(wanted).summary_frame(), atol=1e-12)
    assert_allclose(found.cov(), wanted.cov(), atol=1e-12)
    assert "Total of weight / 12.5 (" in repr(found.sum())


@pytest.mark.parametrize("factor", [np.float64(0.08), 3, -2])
@pytest.mark.misfit
def test_every_kind_of_interval_is_kept(res, factor):
    draws = res.bootstrap(by="sex", reps=40, rng=1)
    for size in (res.population_size(), res.empirical_likelihood(), draws):
        scaled = (factor * size).sum()
        assert_allclose(scaled.conf_int(), sorted(factor * np.array(size.sum().conf_int())))
        assert_allclose(scaled.se, abs(factor) * size.sum().se)


@pytest.mark.misfit
def test_only_a_known_number_will_do(res):
    size = res.population_size()
    for bad in (0, np.nan, np.inf, "2", [1, 2], size):
        with pytest.raises(crr.DataError, match="number"):
            size / bad
