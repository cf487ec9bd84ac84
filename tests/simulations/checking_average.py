"""The coverage of crr.average, beside that of the model with the best AICc.

python -m tests.simulations.checking_average [replicates]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import crr
from tests.capture.reference import left

RIGHT_SIDES = ["1", "x", "caught_before", "x + caught_before"]
# The slope of a standard normal covariate, and the behavioural effect.
DESIGNS = {"neither": (0, 0), "weak x": (0.25, 0), "weak both": (0.25, 0.4), "strong": (0.7, 1.0)}


def draw(slope, behaviour, rng, size=300):
    x = rng.normal(size=size)
    probs = expit(np.outer(-1 + slope * x, np.ones(5)))
    pop = crr.simulate.population(size, probs, covariates={"x": x}, behaviour=behaviour, rng=rng)
    return pop.seen, size


def estimates(seen):
    build = crr.ConditionalLogitCR.from_formula
    fits = [build(f"{left(5)} ~ {right}", seen).fit() for right in RIGHT_SIDES]
    best = min(fits, key=lambda each: each.aicc)
    return {
        "average": crr.average(fits),
        "best": best.population_size(),
        "largest": fits[-1].population_size(),
    }


def main(reps=500):
    warnings.simplefilter("ignore", crr.CRRWarning)
    rng = np.random.default_rng(2004)
    tables = {
        name: crr.simulate.run(partial(draw, *effects), estimates, reps=reps, rng=rng).droplevel(0)
        for name, effects in DESIGNS.items()
    }
    columns = ["bias", "rmse", "variance_ratio", "coverage", "median_width", "refused"]
    print(pd.concat(tables)[columns].round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
