"""Many post-strata, kept as codes, against the same model written as columns of numbers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr
from crr._census.data import records
from crr._data.formula.matrices.build import build_new

COUNT = 64
SIM = crr.simulate.census(
    200, 60, block_size=100, imputed=0.1, movers=0.1, unresolved=0.05, unresolved_as="blank", rng=1
)
LARGE = pd.concat([SIM.census] * 2, ignore_index=True)
WRITTEN_OUT = " + ".join(f"ps{level}" for level in range(1, COUNT))


def stratified(frame):
    ps = (7 * frame.household + frame.age) % COUNT
    columns = pd.get_dummies(ps, prefix="ps", prefix_sep="", dtype=float)
    return pd.concat([frame.assign(ps=ps, when=frame.age + 1e6), columns], axis=1)


P, E, CENSUS, SEEN = map(stratified, (SIM.p_sample, SIM.e_sample, SIM.census, SIM.seen))
CENSUS = CENSUS[CENSUS.age % 10 == 0]
# One post-stratum in which everyone matched, and one that lies in a single block.
P["matched"] = P.matched.mask((P.ps == 5) & P.matched.notna(), 1)
E = E[(E.ps != 9) | (E.block == E.block[(E.ps == 9) & (E.correct == 0)].iloc[0])]


def fit(strata, design=SIM.design, census=CENSUS, covariate="age", correct=None):
    right = f"{strata} + {covariate}"
    formulas = f"matched ~ {right}", f"correct ~ {correct or right}", f"data_defined ~ {strata}"
    fill = {"match": f"followup + {right}", "correct": "followup"}
    more = {"movers": "mover", "mover_match": "matched ~ tenure", "unresolved": fill}
    return crr.CoverageModel(P, E, census, *formulas, design, **more).fit()


def figures(job):
    """The results, and the warnings up to where they name a column."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = job()
    return found, [str(each.message)[:45] for each in caught]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"design": None, "correct": "tenure + np.log1p(income)", "covariate": "when"},
        {"design": SIM.design.to_replicates("bootstrap", reps=4, rng=1), "correct": "tenure"},
    ],
)
def test_codes_and_columns_give_the_same_figures_and_warnings(options):
    def job(strata):
        cov = fit(strata, **options)
        return [cov.components("ps"), cov.factors(), cov.match.bse.iloc[-1], cov.mean("age").se]

    (codes, said), (columns, also) = (figures(lambda s=s: job(s)) for s in ("C(ps)", WRITTEN_OUT))
    assert said == also
    assert any("'correct' rests" in each for each in said) == (not options)
    assert_allclose(codes[0] ** 2, columns[0] ** 2, rtol=1e-8, atol=1e-7)
    for one, other in zip(codes[1:], columns[1:], strict=True):
        assert_allclose(one, other, rtol=1e-8)


def test_a_dask_census_and_a_saved_fit_agree(tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    census = CENSUS[["ps", "age", "data_defined"]].sort_values("ps")

    def job():
        cov = fit("C(ps)", census=census)
        cov.save(tmp_path / "fit.crr")
        lazy = fit("C(ps)", census=dd.from_pandas(census, npartitions=2))
        return [each.coverage_table("ps") for each in (cov, lazy, crr.load(tmp_path / "fit.crr"))]

    table, *others = figures(job)[0]
    for each in others:
        assert_allclose(each**2, table**2, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("by", ["ps", "only_here"])
def test_census_totals_of_codes_and_columns_agree(by):
    census = stratified(SIM.census).assign(only_here=lambda frame: frame.area)

    def job(strata):
        lists = [f"{name} ~ {strata} + age" for name in ("census", "survey")]
        res = crr.ConditionalLogitCR.from_formula(lists, SEEN, design=SIM.design).fit()
        return res.census_total(census, by=by).summary_frame()

    assert_allclose(job("C(ps)"), job(WRITTEN_OUT), rtol=1e-8)


@pytest.mark.parametrize("term", ["occasion", "occasion:age", "effort"])
def test_a_wide_census_total_takes_a_term_that_varies_by_occasion(term):
    census = stratified(SIM.census)
    given = {"varying": {"effort": [2, 1]}} if term == "effort" else {}

    def job(strata):
        formula = f"survey + census ~ {strata} + age + {term}"
        res = crr.ConditionalLogitCR.from_formula(formula, SEEN, design=SIM.design, **given).fit()
        return res.census_total(census, by="ps", occasion="census").summary_frame()

    assert_allclose(job("C(ps)"), job(WRITTEN_OUT), rtol=1e-8)


@pytest.mark.parametrize(
    "right",
    [
        "bs(age, df=4) + tenure + sex * np.log1p(income)",
        "0 + region + sex:bs(income, df=3):age_group + I(household + 1e6):tenure",
    ],
)
def test_a_census_with_a_continuous_covariate_by_cells_and_by_rows(right, monkeypatch):
    p, e, census = P[P.matched.notna() & (P.age > 0)], E[E.correct.notna()], LARGE
    if "region" in right:
        p, e, census = (f.assign(income=f.income + f.household % 997 * 30) for f in (p, e, census))
    formulas = f"matched ~ {right}", "correct ~ tenure", "data_defined ~ tenure + income"

    def job():
        cov = crr.CoverageModel(p, e, census, *formulas, SIM.design).fit()
        adjusted = cov.adjust_sex_ratios(1.05, male="sex == 'male'")
        return cov, cov.components("block"), adjusted.coverage_table("sex"), cov.mean("age").se

    with monkeypatch.context() as patch:
        patch.setattr(records, "_PIECE", 1)
        (cov, *by_cell), said = figures(job)
        factors, _ = figures(cov.factors)
    monkeypatch.setattr(records, "build_by_cell", build_new)
    (_, *by_row), also = figures(job)
    assert said == also
    for one, other in zip(by_cell, by_row, strict=True):
        assert_allclose(one, other, rtol=1e-8)
    models = cov.match, cov.correct, cov.data_defined
    (p_match, *others), _ = figures(lambda: [each.predict(census) for each in models])
    assert_allclose(factors, np.prod(others, axis=0) / p_match, rtol=1e-9)
