import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import crr


def test_the_models_find_the_stated_rates():
    sim = crr.simulate.census(2000, 2000, imputed=0.02, together=1, rng=0)
    formulas = ["matched ~ I(age - 40) + sex + tenure", "correct ~ tenure", "data_defined ~ tenure"]
    cov = crr.CoverageModel(sim.p_sample, sim.e_sample, sim.census, *formulas, sim.design).fit()
    rates = [expit(-m.params.iloc[0]) for m in (cov.match, cov.correct, cov.data_defined)]
    assert_allclose(rates, [0.08, 0.03, 0.02], rtol=0.1)
    size = cov.population_size()
    assert abs(size.value - sim.size) < 3 * size.se
    assert sim.people.census.sum() == sim.e_sample.correct.sum() == sim.seen.census.sum()


def test_the_files_agree_with_the_truth():
    sim = crr.simulate.census(200, 40, erroneous=0, rng=1)
    counted = sim.people[sim.people.census == 1].drop(columns="census").reset_index(drop=True)
    pd.testing.assert_frame_equal(sim.census.drop(columns="data_defined"), counted)
    assert sim.p_sample.matched.sum() == (sim.seen.census & sim.seen.survey).sum()
    assert len(sim.e_sample) == counted.block.isin(sim.seen.block).sum()
    blocks = sim.seen.drop_duplicates("block").groupby("region", observed=True).weight
    assert blocks.size().to_dict() == sim.design.n_sampled
    assert blocks.sum().to_dict() == sim.design.n_population


@pytest.mark.parametrize("together", [0, 1])
def test_households_are_missed_together(together):
    people = crr.simulate.census(400, 8, missed=0.3, together=together, rng=2).people
    pairs = people[people.household == people.household.shift()]
    correlation = np.corrcoef(pairs.census, people.census.shift()[pairs.index])[0, 1]
    # Members share their tenure but not their age or sex, so it is neither 0 nor 1.
    assert correlation > 0.7 if together else correlation < 0.07


def test_movers_and_unresolved_cases_have_their_shares():
    sim = crr.simulate.census(1000, 1000, movers=0.2, unresolved=0.1, unresolved_as="blank", rng=3)
    p, count = sim.p_sample, sim.p_sample.mover.value_counts()
    assert_allclose(count["inmover"] / (count["inmover"] + count["nonmover"]), 0.2, rtol=0.05)
    assert_allclose(count["outmover"] / count["inmover"], 0.6, rtol=0.05)
    assert p.matched[p.mover == "inmover"].isna().all()
    rates = p.groupby("mover", observed=True).matched.mean()
    assert rates["outmover"] < rates["nonmover"] - 0.1
    for rows, name in (p[p.mover != "inmover"], "matched"), (sim.e_sample, "correct"):
        blank = rows[name].isna()
        assert set(rows[name].dropna()) == {0, 1}
        assert_allclose([blank.mean(), blank[rows.followup == 1].mean()], [0.1, 0.2], rtol=0.05)


def test_unresolved_cases_have_probabilities_unless_blanks_are_asked_for():
    sim = crr.simulate.census(imputed=0.02, movers=0.1, unresolved=0.03, rng=1)
    assert_allclose((sim.e_sample.correct % 1 > 0).mean(), 0.03, rtol=0.2)
    files = sim.p_sample, sim.e_sample, sim.census
    formulas = "matched ~ age + tenure", "correct ~ tenure"
    model = crr.CoverageModel(*files, *formulas, design=sim.design, movers="mover")
    size = model.fit().population_size()
    # What release 7ea7bf4 gives for the same program.
    assert_allclose([size.value, size.se], [52767.62570116119, 592.7683812660435], rtol=1e-8)


def test_a_seed_fixes_the_census():
    one, same, other = (crr.simulate.census(20, 8, rng=seed) for seed in (1, 1, 2))
    assert one.p_sample.equals(same.p_sample)
    assert not one.p_sample.equals(other.p_sample)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"missed": 8}, "missed must be"),
        ({"unresolved_as": "missing"}, "unresolved_as"),
        ({"block_size": 1}, "block_size must be"),
        ({"n_blocks": 50}, "only 50 blocks"),
        ({"n_sampled": 10.5}, "n_sampled"),
    ],
)
def test_bad_settings(given, message):
    with pytest.raises(crr.DataError, match=message):
        crr.simulate.census(**given)
