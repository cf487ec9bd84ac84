"""Coverage of LogLinearCR and of its search, on simulated dependent lists.

python -m tests.simulations.lists [replicates] [replicates of the search] [its draws]
"""

import sys
import warnings

import numpy as np
from scipy.special import expit

import crr

TRUE = {3: {"y1:y2": 2.5}, 4: {"y1:y2": 2.5, "y3:y4": 0.6}}
SIZE, PLOTS, SAMPLED = 1500, 120, 40


def draw(count, kind, rng):
    """A function from interactions to a model of one simulated study, and the true size."""
    options, design, slope = {}, None, 0.5 * (kind == "covariate")
    if kind == "plots":
        options = {"plots": np.linspace(1, 4, PLOTS), "n_sampled": SAMPLED}
        design = crr.SurveyDesign(clusters="plot", n_population=PLOTS, n_sampled=SAMPLED)
    pop = crr.simulate.population(
        SIZE * (PLOTS // SAMPLED if design else 1),
        lambda units: [expit(-0.9 + 0.2 * t + slope * units.x) for t in range(count)],
        covariates={"x": lambda rng, n: rng.normal(size=n)},
        odds_ratios=TRUE[count],
        rng=rng,
        **options,
    )
    formula = f"y1:y{count} ~ occasion" + " + x" * bool(slope)

    def model(interactions):
        build = crr.LogLinearCR.from_formula
        return build(formula, pop.seen, interactions=interactions, design=design)

    return model, pop.size


def covers(estimate, size):
    lower, upper = estimate.conf_int()
    return lower <= size <= upper


def main(reps=1000, search_reps=500, draws=399):
    warnings.simplefilter("ignore", crr.CRRWarning)
    for count in TRUE:
        for kind in ("plain", "covariate", "plots") if reps else ():
            rng, rows = np.random.default_rng(count), []
            for _ in range(reps):
                model, size = draw(count, kind, rng)
                fits = [model(each).fit() for each in (list(TRUE[count]), "pairs")]
                hits = [covers(each.population_size(), size) for each in fits]
                rows.append([*hits, fits[0]._check.outcome == "failed"])
            means = np.mean(rows, axis=0).round(3)
            print(count, kind, "true, pairs, false alarms:", means, flush=True)
        rng, rows = np.random.default_rng(count), []
        for _ in range(search_reps):
            model, size = draw(count, "plain", rng)
            found = model(None).search()
            both = found.population_size(reps=draws, rng=rng), found.best.population_size()
            rows.append([covers(each, size) for each in both])
        if rows:
            print(count, "search, winner alone:", np.mean(rows, axis=0).round(3), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
