"""The intervals of census_total and CoverageModel, against simulated censuses.

Run ``python -m tests.simulations.coverage [part] [replicates]``. The parts are totals, model,
unresolved, weighting and jackknife.
"""

import sys
import warnings
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd

import crr
from tests.simulations.scoring import wald

RIGHT = "age + sex + tenure"
SMALL = {"n_blocks": 500, "n_sampled": 80, "block_size": 30}
TOTALS = {
    "independent": {"together": 0},
    "households": {"together": 1},
    "households, half the blocks": {"together": 1, "n_blocks": 200, "n_sampled": 100},
    "poor census, even blocks": {"together": 0, "missed": 0.45, "block_cv": 0},
    "very poor census, even blocks": {"together": 0, "missed": 0.8, "block_cv": 0},
}
WEIGHTS = crr.SurveyDesign(strata="region", clusters="block", weights="weight")
BLANK = {"unresolved_as": "blank"}
EVERYTHING = {"together": 1, "imputed": 0.03, "movers": 0.15, "unresolved": 0.04} | BLANK
FILL = {"match": f"followup + mover + {RIGHT}", "correct": "followup + tenure"}
MODELS = {
    "independent": {"together": 0},
    "households": {"together": 1},
    "everything": EVERYTHING,
    "everything, half the blocks": EVERYTHING | {"n_blocks": 200, "n_sampled": 100},
    "households, weights alone": {"together": 1, "design": WEIGHTS},
}
UNRESOLVED = {
    "12%": {"unresolved": 0.12},
    "30%": {"unresolved": 0.3},
    "30%, half the blocks": {"unresolved": 0.3, "n_blocks": 200, "n_sampled": 100},
}


def one_total(settings, rng):
    """The estimates from one simulated census, and their truths."""
    sim = crr.simulate.census(**SMALL | settings, erroneous=0, rng=rng)
    formulas = [f"census ~ {RIGHT}", f"survey ~ {RIGHT}"]
    res = crr.ConditionalLogitCR.from_formula(formulas, sim.seen, design=sim.design).fit()
    found = {
        "census-based": res.census_total(sim.census),
        "sample-based": res.population_size(),
        "combined": res.census_total(sim.census, method="combined"),
        "area": res.census_total(sim.census, by="area"),
    }
    return found, dict.fromkeys(found, sim.size) | {"area": sim.people["area"].value_counts()}


def one_model(settings, rng):
    """The same for CoverageModel."""
    settings = SMALL | settings
    design = settings.pop("design", None)
    sim = crr.simulate.census(**settings, rng=rng)
    extra = {}
    if "movers" in settings:
        extra = {"data_defined": "data_defined ~ tenure", "movers": "mover", "unresolved": FILL}
    formulas = f"matched ~ {RIGHT}", "correct ~ tenure"
    files, people = (sim.p_sample, sim.e_sample, sim.census), sim.people
    cov = crr.CoverageModel(*files, *formulas, design=design or sim.design, **extra).fit()
    size, table = cov.population_size(), cov.coverage_table().iloc[0]
    found, truth = {"population": size}, {"population": sim.size, "sex ratios": sim.size}
    for name in ("region", "area"):
        found[name], truth[name] = cov.population_size(name), people[name].value_counts()
    counted = people["census"].sum()
    truth |= {"omissions": sim.size - counted, "erroneous_inclusions": len(sim.census) - counted}
    for name in ("omissions", "erroneous_inclusions"):
        found[name] = wald(table[name], table[f"{name}_se"] ** 2, size.df)
    if extra:
        males = (people["sex"] == "male").groupby(people["age_group"], observed=True).mean()
        adjusted = cov.adjust_sex_ratios(males / (1 - males), "age_group", male="sex == 'male'")
        found["sex ratios"] = adjusted.population_size()
    return found, truth


def one_unresolved(settings, rng):
    """The same with blank statuses; "known" passes off the fitted probabilities as given."""
    sim = crr.simulate.census(**SMALL | BLANK | settings, imputed=0.02, rng=rng)
    formulas = f"matched ~ {RIGHT}", "correct ~ tenure", "data_defined ~ tenure"
    p, e, census, people = sim.p_sample, sim.e_sample, sim.census, sim.people
    fill = FILL | {"match": f"followup + {RIGHT}"}
    cov = crr.CoverageModel(p, e, census, *formulas, sim.design, unresolved=fill).fit()
    p = p.fillna({"matched": cov.unresolved["match"].predict(p)})
    e = e.fillna({"correct": cov.unresolved["correct"].predict(e)})
    known = crr.CoverageModel(p, e, census, *formulas, sim.design).fit()
    rates = 1 - census["tenure"].value_counts() / people["tenure"].value_counts()
    gap = cov.undercount_rate("tenure").contrast({"renter": 1, "owner": -1})
    pairs = {
        "population": (cov.population_size(), sim.size),
        "known": (known.population_size(), sim.size),
        "renters less owners": (gap, rates["renter"] - rates["owner"]),
        "mean age": (cov.mean("age"), people["age"].mean()),
    }
    table, counted = cov.components().iloc[0], people["census"].sum()
    omitted, erroneous = sim.size - counted, census["data_defined"].sum() - counted
    for name, value in [
        ("erroneous", erroneous),
        ("omissions_rate", omitted / sim.size),
        ("gross_error", omitted + erroneous),
    ]:
        pairs[name] = wald(table[name], table[f"{name}_se"] ** 2, gap.df), value
    return tuple({name: pair[at] for name, pair in pairs.items()} for at in (0, 1))


def score(draw, reps, seed):
    """A row per estimate, with domains averaged. The draw fits, so that one fit serves them all."""
    found, _ = draw(np.random.default_rng(seed))
    table = crr.simulate.run(draw, {name: itemgetter(name) for name in found}, reps=reps, rng=seed)
    table = table.assign(mse=table.rmse**2, coverage=100 * table.coverage)
    columns = ["bias", "mse", "variance_ratio", "coverage", "refused"]
    return table[columns].groupby("estimator", sort=False).mean()


def weighting(reps, rng):
    """Alho's section 4.1: equal probabilities, and two strata sampled at 2% and 20%."""
    p1, p2, f, sizes = 0.8, 0.7, np.array([0.02, 0.2]), np.array([1000, 2000])
    cells = [p1 * p2, p1 * (1 - p2), (1 - p1) * p2, (1 - p1) * (1 - p2)]
    lists = pd.DataFrame({"census": [1, 1, 0] * 2, "survey": [1, 0, 1] * 2, "f": f.repeat(3)})
    design, formulas = crr.SurveyDesign(inclusion_prob="f"), ["census ~ 1", "survey ~ 1"]
    estimates = []
    for _ in range(reps):
        data = lists.assign(n=rng.multinomial(sizes, cells)[:, :3].ravel())
        model = crr.ConditionalLogitCR.from_formula(formulas, data, freq_weights="n", design=design)
        estimates.append([model.fit(use_weights=w).params.iloc[0] for w in (False, True)])
    unweighted, weighted = (1 + np.exp(-np.array(estimates))).var(axis=0)
    found = {"unweighted": unweighted, "weighted": weighted, "ratio": weighted / unweighted}
    predicted = crr.theory.weighting_variance(p1, p2, f, sizes)
    print(f"\nVariance of 1/p1\n{pd.DataFrame({'simulated': found, 'predicted': predicted})}")


def jackknife(reps, rng):
    """Linearised SEs over those of a jackknife that refits every regression."""
    formulas = f"matched ~ {RIGHT}", "correct ~ tenure", "data_defined ~ tenure"
    lists = [f"census ~ {RIGHT}", f"survey ~ {RIGHT}"]

    def errors(sim, design):
        def coverage(p_sample, **options):
            files = p_sample, sim.e_sample, sim.census
            model = crr.CoverageModel(*files, *formulas, design, unresolved=FILL, **options)
            return model.fit().components().filter(like="_se").iloc[0]

        res = crr.ConditionalLogitCR.from_formula(lists, sim.seen, design=design).fit()
        found = {
            "census_total": pd.Series([res.census_total(sim.people.query("census == 1")).se]),
            "no inmovers": coverage(sim.p_sample.query("mover != 'inmover'")),
            "one outmover rate": coverage(sim.p_sample, movers="mover", mover_match="matched ~ 1"),
            "procedure C": coverage(sim.p_sample, movers="mover"),
        }
        return pd.concat(found)

    sims = (crr.simulate.census(**SMALL | EVERYTHING, rng=rng) for _ in range(reps))
    ratios = [errors(sim, WEIGHTS) / errors(sim, WEIGHTS.to_replicates()) for sim in sims]
    table = pd.concat(ratios).groupby(level=0, sort=False).agg(["min", "mean", "max"])
    print(f"\nLinearised over jackknife, for every SE of the components\n{table.round(3)}")


def main(part=None, reps=2000):
    warnings.simplefilter("ignore", crr.CRRWarning)
    for name, designs, one in [
        ("totals", TOTALS, one_total),
        ("model", MODELS, one_model),
        ("unresolved", UNRESOLVED, one_unresolved),
    ]:
        for seed, (title, settings) in enumerate(designs.items() if part in (None, name) else ()):
            table = score(partial(one, settings), int(reps), seed)
            print(f"\n{name}: {title}\n{table.round(2).to_string()}", flush=True)
    if part in (None, "weighting"):
        weighting(2 * int(reps), np.random.default_rng(0))
    if part in (None, "jackknife"):
        jackknife(max(int(reps) // 100, 1), np.random.default_rng(0))


if __name__ == "__main__":
    main(*sys.argv[1:])
