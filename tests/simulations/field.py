"""Coverage with unexposed occasions, losses, offsets and removals, and the size of the test of fit.

python -m tests.simulations.field [replicates]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import crr

Y = [f"y{t}" for t in range(1, 7)]
SIZE, REACHES, SAMPLED = 500, 200, 30
EFFORT = np.array([0.125, 0.5, 1, 2, 4, 6])
model = crr.ConditionalLogitCR.from_formula


def trapping(rng, grids=False, fatal=0.0, effort=None):
    x = rng.normal(size=SIZE)
    logit = (-1 + 0.5 * x)[:, None] + np.zeros(6)
    chance = {
        None: expit(logit),
        "logit": expit(logit - 1 + np.log(EFFORT)),
        "trap-nights": 1 - expit(1 - logit) ** EFFORT,
    }[effort]
    exposed = ((np.arange(SIZE)[:, None] + np.arange(6)) % 2 == 0) | (not grids)
    y = exposed & (rng.random(chance.shape) < chance)
    kills = y & (rng.random(y.shape) < fatal)
    y &= kills.cumsum(axis=1) - kills == 0
    data = pd.DataFrame(np.where(exposed, y, np.nan), columns=Y)
    return data.assign(x=x, died=kills.any(axis=1))[y.any(axis=1)], SIZE


def stream(rng):
    """Three passes on a sample of reaches, some empty, where deep water hides the fish."""
    depth, fish = rng.normal(size=REACHES), rng.poisson(rng.gamma(2, 15, REACHES))
    fish *= rng.random(REACHES) > 0.1
    sampled = rng.choice(REACHES, SAMPLED, replace=False)
    counts, left = pd.DataFrame({"reach": sampled, "depth": depth[sampled]}), fish[sampled]
    for name in "abc":
        counts[name] = rng.binomial(left, expit(-0.4 * counts.depth))
        left = left - counts[name].to_numpy()
    return crr.expand_removals(counts, list("abc")), fish.sum()


def removal(data):
    design = crr.SurveyDesign(clusters="reach", n_population=REACHES, n_sampled=SAMPLED)
    built = model("y1:y3 ~ depth", data, freq_weights="freq", lost="lost", design=design)
    return built.fit().population_size()


def size(data, **given):
    return model("y1:y6 ~ x", data, **given).fit().population_size()


STUDIES = {
    "two grids": ({"grids": True}, {"blanks": "unexposed"}),
    "30% fatal": ({"fatal": 0.3}, {"lost": "died"}),
    "both": ({"grids": True, "fatal": 0.3}, {"blanks": "unexposed", "lost": "died"}),
    "logit effort": ({"effort": "logit"}, {"offset": np.log(EFFORT)}),
    "trap-nights": ({"effort": "trap-nights"}, {"offset": np.log(EFFORT)}),
}


def main(reps=600):
    rng, tables, rejected = np.random.default_rng(16), {}, {}
    for name, (truth, given) in STUDIES.items():
        pvalues = []

        def modelled(data, given=given, pvalues=pvalues):
            res = model("y1:y6 ~ x", data, **given).fit()
            pvalues.append(res.goodness_of_fit().pvalue)
            return res.population_size()

        estimators = {"modelled": modelled, "ignored": partial(size, blanks="zero")}
        tables[name] = crr.simulate.run(partial(trapping, **truth), estimators, reps=reps, rng=rng)
        rejected[name] = np.mean(np.less(pvalues, 0.05))
    tables["reaches"] = crr.simulate.run(stream, {"modelled": removal}, reps=reps, rng=rng)
    table = pd.concat(tables).eval("ratio = 1 + bias / truth")
    print(table[["ratio", "coverage", "variance_ratio", "refused", "warned"]].round(3))
    print("The test of fit rejects at 5%:", pd.Series(rejected).round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore", crr.CRRWarning)
    main(*map(int, sys.argv[1:]))
