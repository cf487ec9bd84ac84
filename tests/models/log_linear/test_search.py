import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr
from crr._models.log_linear import candidates

pytestmark = pytest.mark.filterwarnings("ignore:The model does not fit")
TRUE = {"y1:y2": 4, "y3:y4": 0.3}
SEEN = crr.simulate.population(
    4000, [0.3] * 4, odds_ratios=TRUE, covariates={"x": lambda r, n: r.integers(2, size=n)}, rng=0
).seen


def build(right="occasion", **options):
    return crr.LogLinearCR.from_formula(f"y1 + y2 + y3 + y4 ~ {right}", SEEN, **options)


def test_the_simulator_draws_the_odds_ratios():
    given = {"y1:y2": lambda units: 1 + 3 * units.x, "y1:y2:y3": 0.5}
    covariates = {"x": np.arange(100_000) % 2}
    pop = crr.simulate.population(
        100_000, [0.3] * 3, odds_ratios=given, covariates=covariates, rng=0
    )
    n = pop.units.groupby(["x", "y3", "y1", "y2"]).size().to_numpy().reshape(4, 4)
    errors = np.log(n) @ [1, -1, -1, 1] - np.log([1, 0.5, 4, 2])
    assert (np.abs(errors) < 4 * np.sqrt((1 / n).sum(axis=1))).all()
    for bad in ({"y1:y9": 2}, {"y1": 2}, {"y1:y2": 0}, {"y1:y2": [1, 2]}, 3):
        with pytest.raises(crr.DataError, match="odds_ratios"):
            crr.simulate.population(10, [0.3] * 3, odds_ratios=bad)


def test_the_table_is_that_of_separate_fits():
    found = build().search("bic", max_order=3)
    assert len(found.table) == 113
    assert found.table.index[0] == "y1:y2 + y3:y4"
    assert found.table.bic.is_monotonic_increasing
    for name, row in found.table.iloc[::20].iterrows():
        res = build(interactions=None if name == "no interactions" else name.split(" + ")).fit()
        size = res.population_size()
        assert_allclose(row[["bic", "N", "se"]], [res.bic, size.value, size.se])
    with pytest.warns(crr.CRRWarning, match="chosen from the same data"):
        found.best.population_size()
    found.plot()


def test_models_are_named_by_their_highest_terms_and_the_limit_is_stated():
    wide = build().search(max_order=3)
    assert "y1:y4 + y1:y2:y3" in wide.table.index and "max_order" not in repr(wide)
    assert "at most 2 lists" in " ".join(repr(build().search()).split())


def test_stepwise_finds_the_same_model(monkeypatch):
    monkeypatch.setattr(candidates, "MOST_MODELS", 4)
    found = build().search("bic")
    assert "stepwise" in repr(found) and "stepwise" in found._repr_html_()
    assert found.table.index[0] == "y1:y2 + y3:y4"


def test_fitting_all_at_once_equals_fitting_each(monkeypatch):
    model = build("occasion + x", interactions=["y1:y2 ~ x"], odds_ratio=1.5)
    together = model.search()
    assert len(together.table) == 32
    monkeypatch.setattr(candidates, "_MOST_NUMBERS", 0)
    each = model.search().population_size(by="x", reps=4, rng=0)
    monkeypatch.undo()
    assert_allclose(together.population_size(by="x", reps=4, rng=0).replicates, each.replicates)


def test_the_choice_widens_the_interval():
    found = build().search()
    size = found.population_size(reps=150, rng=0)
    assert_allclose(size.value, found.table.N.iloc[0])
    assert size.se > found.table.se.iloc[0]


def test_unbounded_models_are_listed_and_never_chosen():
    data = pd.DataFrame({name: np.arange(1, 8) >> at & 1 for at, name in enumerate("abc")})
    data["n"] = [40, 30, 6, 20, 0, 0, 0]
    model = crr.LogLinearCR.from_formula("a + b + c ~ occasion", data, freq_weights="n")
    with pytest.warns(crr.CRRWarning, match="in 4 of 8 models"):
        found = model.search()
    unbounded = found.table[np.isinf(found.table.N)]
    assert all("a:b" in name for name in unbounded.index)
    assert_allclose(found.unbounded_weight, unbounded.weight.sum())
    assert "a:b" not in found.best.params


@pytest.mark.parametrize("bad", [{"criterion": "r2"}, {"max_order": 1}, {"max_order": 2.5}])
def test_bad_input(bad):
    with pytest.raises(crr.DataError, match=next(iter(bad))):
        build().search(**bad)


def test_reweighted_rows_have_no_likelihood_to_test_or_rank():
    data = SEEN.assign(x=SEEN.x.mask(SEEN.index % 5 == 0))
    model = crr.LogLinearCR.from_formula("y1:y4 ~ occasion + x", data, missing="reweight")
    for method in (model.search, model.fit().goodness_of_fit, lambda: model.fit().deviance):
        with pytest.raises(crr.CRRError, match="reweight"):
            method()
