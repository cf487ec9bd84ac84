"""Plans from a fitted pilot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import crr
from tests.planning.reference import appendix, separate, shifted

EFFORT = crr.CatchEffort(0.9, 50)
SAMPLED, PLOTS = {"a": 14, "b": 20}, {"a": 70, "b": 300}
STRATIFIED = {"strata": "area", "clusters": "plot", "n_sampled": SAMPLED, "n_population": PLOTS}
FORMULAS = ["y1 ~ x", "y2 ~ x", "y3 ~ x"]


@pytest.fixture(scope="module")
def seen():
    """Two strata, each with two sampled plots that were empty."""
    rng = np.random.default_rng(1)
    sizes = rng.poisson(rng.gamma(6, 8, 30))
    units = pd.DataFrame({"plot": np.repeat(np.arange(30), sizes)})
    units["area"] = np.where(units["plot"] < 12, "a", "b")
    units["x"], units["size"] = rng.normal(size=len(units)), rng.integers(1, 4, len(units))
    units["group"] = rng.choice(["u", "v"], len(units))
    units["weight"] = units["area"].map({"a": 5.0, "b": 15.0})
    p = expit(np.outer(units["x"], [0.6, 0.3, -0.2]) - [0.2, 0.6, 0.9])
    units[["y1", "y2", "y3"]] = (rng.random(p.shape) < p).astype(int)
    return units[units[["y1", "y2", "y3"]].any(axis=1)]


def fit(data, formulas=FORMULAS, design=STRATIFIED, freq_weights=None, **options):
    design = crr.SurveyDesign(**design) if isinstance(design, dict) else design
    model = crr.ConditionalLogitCR.from_formula(
        formulas, data, design=design, freq_weights=freq_weights
    )
    return model.fit(**options)


def assert_repeats_the_pilot(res, z=None, rtol=1e-7):
    again, estimate = res.allocate_effort(EFFORT, 2e4, z).evaluate(SAMPLED, 50), res.total(z)
    assert_allclose(
        [again.total, again.v_capture, again.v_sampling],
        [estimate.value, estimate.v2 + estimate.v3, estimate.v_sampling],
        rtol=rtol,
    )


@pytest.mark.parametrize("z", [None, "size", "size - x"])
@pytest.mark.parametrize(
    "formulas",
    [FORMULAS, "y1 + y2 + y3 ~ occasion + group", ["y1 ~ x", "y2 + y3 ~ occasion + group + x"]],
)
def test_the_pilots_own_design_gives_the_pilots_variance(seen, formulas, z):
    assert_repeats_the_pilot(fit(seen, formulas), z)


def test_alhos_variance_and_adjusted_weights_are_followed(seen):
    assert_repeats_the_pilot(fit(seen, design=STRATIFIED | {"variance": "alho"}))
    adjusted = seen.assign(weight=seen["weight"] * (1 + 0.2 * seen["size"]))
    assert_repeats_the_pilot(fit(adjusted, design=STRATIFIED | {"weights": "weight"}))


def test_a_weighted_fit_gives_its_sampling_variance(seen):
    res = fit(seen, use_weights=True)
    plan = res.allocate_effort(EFFORT, 2e4)
    assert_allclose(plan.evaluate(SAMPLED, 50).v_sampling, res.population_size().v_sampling)
    assert "use_weights=False" in " ".join(plan.notes)


@pytest.mark.parametrize("shared", [False, True])
def test_other_designs_give_the_appendix(seen, shared):
    res = fit(seen, "y1 + y2 + y3 ~ x" if shared else FORMULAS)
    plan = res.allocate_effort(EFFORT, 2e4, "size").evaluate([35, 30], [80, 20, 45])
    p, x = res.predict().to_numpy(), np.c_[np.ones(len(seen)), seen["x"]]
    design = separate(x, 3)
    if shared:
        design = np.dstack([separate(x[:, :1], 3), np.tile(x[:, 1:], 3)])
    count = seen["weight"].to_numpy() / (1 - (1 - p).prod(axis=1))
    f, z = np.where(seen["area"] == "a", 0.5, 0.1), seen["size"].to_numpy()
    expected = appendix(shifted(p, 0.9, [80, 20, 45], 50), design, z, f, count)
    assert_allclose(plan.v_capture, expected, rtol=1e-8)
    assert ("an intercept for each occasion" in " ".join(plan.notes)) == shared


def test_no_neighbouring_allocation_is_better(seen):
    res = fit(seen)
    plan = res.allocate_effort(EFFORT, 1e4, plot_cost=30)
    for a, b in np.ndindex(3, 3):
        assert plan.evaluate(plan.n_sampled + np.array([a - 1, b - 1])).se >= plan.se * (1 - 1e-10)
    back = res.allocate_effort(EFFORT, target_se=plan.se, plot_cost=30)
    assert_allclose([back.budget, *back.n_sampled], [1e4, *plan.n_sampled], rtol=1e-7)


def test_frequencies_are_repeated_rows(seen):
    formula = "y1 + y2 + y3 ~ occasion + group"
    counts = seen.value_counts(["y1", "y2", "y3", "group", "size", "area", "plot"]).reset_index()
    a = fit(seen, formula).allocate_effort(EFFORT, 1e4, "size")
    b = fit(counts, formula, freq_weights="count").allocate_effort(EFFORT, 1e4, "size")
    assert_allclose([a.se, *a.n_sampled, *a.costs], [b.se, *b.n_sampled, *b.costs], rtol=1e-6)


def test_every_way_to_state_the_design_gives_one_plan(seen):
    counted = {"strata": "area", "clusters": "plot", "n_sampled": SAMPLED}
    plans = [
        fit(seen).allocate_effort(EFFORT, 1e4),
        fit(seen, design=counted | {"weights": "weight"}).allocate_effort(EFFORT, 1e4),
        fit(seen, design=counted | {"inclusion_prob": 1 / seen["weight"]}).allocate_effort(
            EFFORT, 1e4
        ),
    ]
    assert_allclose([plan.se for plan in plans], plans[0].se)


def test_n_plots_extends_a_pilot_to_a_larger_area(seen):
    def plan(n_population, n_plots=None):
        design = {"clusters": "plot", "n_sampled": 34, "n_population": n_population}
        return fit(seen, design=design).allocate_effort(EFFORT, 1e4, n_plots=n_plots)

    assert_allclose(plan(34, n_plots=400).se, plan(400).se)


def test_a_homogeneous_pilot_gives_the_plan_from_its_assumptions(seen):
    res = fit(
        seen, "y1 + y2 + y3 ~ occasion", {"clusters": "plot", "n_sampled": 30, "n_population": 400}
    )
    size = res.population_size()
    between = size.v_sampling / (400 * 370 / 30)
    a = res.allocate_effort(EFFORT, 1e4)
    b = crr.plan_survey(EFFORT, res.predict().iloc[0], size.value, 400, between, 1e4)
    assert_allclose([a.se, a.n_sampled], [b.se, b.n_sampled])


def test_an_occasion_without_captures_gets_nothing(seen):
    plain = fit(seen, "y1 + y2 + y3 ~ occasion + x").allocate_effort(EFFORT, 1e4)
    res = fit(seen.assign(y0=0), "y0 + y1 + y2 + y3 ~ occasion + x")
    plan = res.allocate_effort(EFFORT, 1e4)
    assert_allclose([plan.se, *plan.costs], [plain.se, 0, *plain.costs], atol=1e-3)
    assert_repeats_the_pilot(res)


def test_a_list_that_is_complete_in_a_group(seen):
    data = seen.assign(y1=seen["y1"] | (seen["group"] == "u")).astype({"y1": int})
    res = fit(data, ["y1 ~ group * x", "y2 ~ group", "y3 ~ x"])
    assert_repeats_the_pilot(res, rtol=1e-6)
    assert "certain or impossible" in " ".join(res.allocate_effort(EFFORT, 1e4).notes)


def test_a_whole_area_only_splits_its_effort(seen):
    res = fit(seen, design=None)
    plan = res.allocate_effort(EFFORT, 150, n_plots=1)
    assert plan.se < res.population_size().se == pytest.approx(plan.evaluate(costs=50).se)
    with pytest.raises(crr.DataError, match=r"names no plots.*n_plots=1"):
        res.allocate_effort(EFFORT, 150)


def test_plots_that_look_alike_are_noted(seen):
    dealt = seen.sort_values(["y1", "y2", "y3", "x"]).assign(plot=np.arange(len(seen)) % 10)
    plan = fit(
        dealt, design={"clusters": "plot", "n_sampled": 10, "n_population": 100}
    ).allocate_effort(EFFORT, 1e4)
    assert plan.v_sampling == 0
    assert "differ no more" in " ".join(plan.notes) and "9 degrees" in " ".join(plan.notes)


def test_refusals(seen):
    def refuses(message, res, effort=EFFORT, **arguments):
        with pytest.raises(crr.CRRError, match=message):
            res.allocate_effort(effort, 1e4, **arguments)

    refuses("behaviour", fit(seen, "y1 + y2 + y3 ~ caught_before"))
    refuses("names no plots", fit(seen, design={"inclusion_prob": 0.1}), n_plots=1)
    unequal = seen.assign(f=0.1 + seen["plot"] / 100)
    refuses("unequal", fit(unequal, design={"clusters": "plot", "inclusion_prob": "f"}))
    refuses("unequal", fit(seen, design={"clusters": "plot", "weights": "weight"}))
    lonely = {"strata": seen["plot"] == 0, "clusters": "plot", "inclusion_prob": 0.1}
    refuses("one plot in stratum", fit(seen, design=lonely | {"lonely": "adjust"}))
    refuses("missed nothing", fit(seen.assign(y1=1)))
    once = seen[(seen["group"] == "u") | (seen[["y1", "y2", "y3"]].sum(axis=1) == 1)]
    refuses("no finite bound", fit(once, "y1 + y2 + y3 ~ group"))
    res = fit(seen)
    refuses("3 occasions", res, crr.CatchEffort([1, 1], 50))
    refuses("missed nothing", res, z="size * 0")
    refuses("one for each stratum", res, n_plots=500)
    refuses("sampled 14 plots", res, n_plots={"b": 100, "a": 10})
    res.remove_data()
    refuses("remove_data", res)


def test_dask_is_refused(seen):
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(crr.DataError, match="Dask"):
        fit(dd.from_pandas(seen, npartitions=2)).allocate_effort(EFFORT, 1e4)


def test_a_plan_says_how_far_a_rough_variance_between_plots_could_raise_its_error():
    """The stated limit should be above the true SE of the design in nearly every pilot."""
    sizes = np.random.default_rng(0).gamma(60.0, size=500)
    design = crr.SurveyDesign(clusters="plot", n_population=500, n_sampled=40)
    effort, chosen = crr.CatchEffort([1.2, 0.8], [60, 40]), (70, [250, 160])
    spread = 40 + np.var(20_000 * sizes / sizes.sum(), ddof=1)
    truth = crr.plan_survey(effort, [0.35, 0.3], 20_000, 500, spread, 30_000).evaluate(*chosen).se
    limits = []
    for seed in range(20):
        seen = crr.simulate.population(
            20_000, [0.35, 0.3], plots=sizes, n_sampled=40, rng=seed
        ).seen
        res = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ occasion", seen, design=design).fit()
        plan = res.allocate_effort(effort, 30_000).evaluate(*chosen)
        stated = [note.split()[-1][:-1] for note in plan.notes if "only roughly" in note]
        limits.append(float(stated[0].replace(",", "")) if stated else 1.25 * plan.se)
    assert np.mean(np.array(limits) > truth) >= 0.9


def test_the_notes_of_a_pilot_keep_their_kinds():
    pilot = crr.simulate.population(20_000, [0.5, 0.4], plots=500, n_sampled=60, rng=1)
    design = crr.SurveyDesign(clusters="plot", frame=pilot.plots, n_population=500, n_sampled=60)
    model = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ occasion", pilot.seen, design=design)
    effort = crr.CatchEffort([1.2, 0.8], [60, 40])
    plan = model.fit(penalty="firth").allocate_effort(effort, budget=20_000)
    assert [note.kind for note in plan._notes if note.text.startswith("Pilot:")] == ["penalty"]
