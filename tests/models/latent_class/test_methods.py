"""Each method of the plain model's results is right for classes too, or says that it is not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr
from crr._capture.api.unsupported import Unsupported
from tests.capture.reference import left
from tests.models.latent_class.reference import two_classes

DATA = two_classes((600, 400))


def fit(data=DATA, right="x", **options):
    return crr.LatentClassCR.from_formula(f"{left(6)} ~ {right}", data, **options).fit(n_starts=1)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


@pytest.fixture(scope="module")
def res():
    return fit()


@pytest.fixture(scope="module")
def plain():
    return crr.ConditionalLogitCR.from_formula(f"{left(6)} ~ x", DATA).fit()


def test_no_name_of_the_plain_results_is_missing(res, plain):
    assert set(public(plain)) <= set(public(res))


@pytest.mark.parametrize("name", public(Unsupported))
def test_what_does_not_hold_for_classes_is_refused(res, name):
    refusal = f"{name} is for a fit of ConditionalLogitCR|LatentClassCR has no {name}"
    with pytest.raises(crr.CRRError, match=refusal):
        getattr(res, name)("x", by="g")


def test_influence_is_the_change_on_leaving_a_unit_out(res):
    influence = res.get_influence("z")
    frame, total = influence.summary_frame(), res.total("z").value
    assert_allclose(frame.contribution.sum(), total)
    for row in (frame.influence.idxmin(), frame.influence.idxmax()):
        without = fit(DATA.drop(row))
        assert_allclose(frame.influence[row], total - without.total("z").value, rtol=0.05)
        change = (res.params - without.params) / res.bse
        assert_allclose(influence.d_params.loc[row] / res.bse, change, atol=0.03)


@pytest.mark.parametrize("design", [None, crr.SurveyDesign(weights=5.0, clusters="plot")])
def test_the_bootstrap_has_the_linearised_variance(design):
    res = fit(DATA.assign(plot=np.arange(len(DATA)) % 40), "1", design=design)
    drawn, size = res.bootstrap(reps=200, rng=0), res.population_size()
    assert drawn.value == pytest.approx(size.value)
    # Three simulation errors of an SE from 200 replicates.
    assert_allclose(drawn.se, size.se, rtol=0.15)


def test_a_replicate_that_loses_a_levels_only_recapture_has_no_bound():
    rare = pd.DataFrame(np.eye(6, dtype=int), columns=left(6).split(" + ")).assign(g="rare")
    rare.loc[0, "y2"] = 1
    res = fit(pd.concat([DATA, rare], ignore_index=True), "g")
    with pytest.warns(crr.CRRWarning, match="put no finite bound"):
        draws = res.bootstrap(by="g", reps=30, rng=0).replicates
    assert np.isinf(draws["rare"]).any() and np.isfinite(draws[["a", "b"]]).all(axis=None)


def test_fits_with_and_without_classes_are_compared_but_not_tested(res, plain):
    table = crr.compare([plain, res])
    assert list(table.index) == ["~ x, 2 classes", "~ x"]
    assert_allclose(crr.average([plain, res]).value, table.weight @ table.N)
    with pytest.raises(crr.DataError, match=r"Use crr\.compare"):
        larger = crr.ConditionalLogitCR.from_formula(f"{left(6)} ~ x + occasion", DATA).fit()
        larger.compare_lr_test(res)
