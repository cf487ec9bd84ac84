"""Firth's estimates, SEs and intervals beside the plain fit's, where recaptures are few.

python -m tests.simulations.checking_firth [replicates]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import crr
from tests.capture.reference import left


def grouped(rng, scale=1, **plots):
    """Two lists. Of 400 units surveyed, the 100 with x = 1 expect 1.4 matches."""
    x = np.repeat([0, 1], [300 * scale, 100 * scale])
    probs = np.outer(0.4 - 0.28 * x, [1, 1])
    return crr.simulate.population(len(x), probs, covariates={"x": x}, rng=rng, **plots)


def sloped(size, occasions, intercept, **options):
    def draw(rng):
        x = rng.normal(size=size)
        probs = expit(np.outer(intercept + 0.8 * x, np.ones(occasions)))
        return crr.simulate.population(size, probs, covariates={"x": x}, rng=rng, **options)

    return draw


def removal(rng):
    return crr.simulate.population(100, [0.2] * 4, behaviour=-50, rng=rng)


# The draw, the formula, and a coefficient with its true value.
DESIGNS = {
    "sparse level": (grouped, "y1 + y2 ~ x", "x", logit(0.12) - logit(0.4)),
    "the same in plots": (
        partial(grouped, scale=5, plots=150, n_sampled=30),
        "y1 + y2 ~ x",
        "x",
        logit(0.12) - logit(0.4),
    ),
    "removal": (removal, f"{left(4)} ~ caught_before", "Intercept", logit(0.2)),
    "small": (sloped(60, 3, -1.5), f"{left(3)} ~ x", "x", 0.8),
    "behaviour": (sloped(100, 5, -1.5, behaviour=0.7), f"{left(5)} ~ x + caught_before", "x", 0.8),
    "large": (sloped(1000, 3, -1.0), f"{left(3)} ~ x", "x", 0.8),
}
SAMPLED = crr.SurveyDesign(clusters="plot", n_population=150, n_sampled=30)


def figures(model, penalty, size, term, truth):
    try:
        res = model.fit(penalty=penalty)
        estimate = res.population_size()
    except crr.NotIdentifiedError:
        return {}
    (lower, upper), (low, high) = estimate.conf_int(), res.conf_int().loc[term]
    return {
        "ratio": estimate.value / size,
        "se": estimate.se / size,
        "covered": 1.0 * (lower <= size <= upper),
        "error": res.params[term] - truth,
        "bse": res.bse[term],
        "term covered": 1.0 * (low <= truth <= high),
    }


def score(records):
    every = pd.DataFrame(records)
    kept = every.dropna()
    return {
        "refused": 1 - len(kept) / len(every),
        "median/N": kept.ratio.median(),
        "mean/N": kept.ratio.mean(),
        "sd/N": kept.ratio.std(),
        "rms se/N": np.sqrt((kept.se**2).mean()),
        "coverage": kept.covered.mean(),
        "b: bias": kept.error.mean(),
        "b: rms se/sd": np.sqrt((kept.bse**2).mean()) / kept.error.std(),
        "b: coverage": kept["term covered"].mean(),
    }


def main(reps=500):
    warnings.simplefilter("ignore", crr.CRRWarning)
    rng, rows = np.random.default_rng(1993), {}
    for name, (draw, formula, *term) in DESIGNS.items():
        records = {None: [], "firth": []}
        for _ in range(reps):
            pop = draw(rng)
            design = None if pop.plots is None else SAMPLED
            model = crr.ConditionalLogitCR.from_formula(formula, pop.seen, design=design)
            for penalty, found in records.items():
                found.append(figures(model, penalty, pop.size, *term))
        rows |= {(name, penalty or "plain"): score(found) for penalty, found in records.items()}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
