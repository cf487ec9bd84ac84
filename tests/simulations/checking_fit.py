"""The size and power of goodness_of_fit, at the 5% level.

python -m tests.simulations.checking_fit [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import crr
from tests.capture.reference import left


def study(size, intercepts, slope=0.0, square=0.0, hidden=0.0, **options):
    """Logits with a standard normal x, and a normal effect of SD ``hidden`` that no model sees."""

    def draw(rng):
        x = rng.normal(size=size)
        own = slope * x + square * x**2 + hidden * rng.normal(size=size)
        probs = expit(np.add.outer(own, intercepts))
        seen = crr.simulate.population(size, probs, covariates={"x": x}, rng=rng, **options).seen
        return seen.assign(w=rng.uniform(1, 5, len(seen)))

    return draw


def model(occasions, right, **fitting):
    formulas = f"{left(occasions)} ~ {right}"
    if right == "each":
        formulas = [f"y{t + 1} ~ x" for t in range(occasions)]
    design = crr.SurveyDesign(weights="w") if fitting.get("use_weights") else None
    build = crr.ConditionalLogitCR.from_formula
    return lambda seen: build(formulas, seen, design=design).fit(**fitting)


UNEVEN = [-1.0, -0.4, -1.3, -0.7, -1.0]
RIGHT = {
    "M0, N 100, T 4": (study(100, [-0.8] * 4), model(4, "1")),
    "Mt, N 500, T 3": (study(500, UNEVEN[:3]), model(3, "occasion")),
    "Mh, N 100, T 18, sparse": (study(100, [-3.0] * 18, 0.5), model(18, "x")),
    "Mbh, N 45, T 6": (study(45, [-0.8] * 6, 0.6, behaviour=1.0), model(6, "caught_before + x")),
    "Mtbh, N 1,000, T 5": (
        study(1000, UNEVEN, 0.6, behaviour=0.7),
        model(5, "occasion + caught_before + x"),
    ),
    "Two lists, N 1,000": (study(1000, [0.0, -0.5], 0.8), model(2, "each")),
    "Mh, N 100, T 5, Firth": (study(100, [-1.0] * 5, 0.6), model(5, "x", penalty="firth")),
    "Mh, N 300, T 5, weighted": (study(300, [-1.0] * 5, 0.6), model(5, "x", use_weights=True)),
}
WRONG = {
    "occasions, N 200, T 5": (study(200, UNEVEN), model(5, "1")),
    "behaviour 0.7, N 200, T 5": (study(200, [-1.0] * 5, behaviour=0.7), model(5, "1")),
    "hidden SD 1, N 200, T 5": (study(200, [-1.0] * 5, hidden=1.0), model(5, "1")),
    "hidden SD 0.5, N 200, T 5": (study(200, [-1.0] * 5, hidden=0.5), model(5, "1")),
    "dependence 0.2, N 500, T 3": (study(500, UNEVEN[:3], dependence=0.2), model(3, "occasion")),
    "0.3 x^2, N 1,000, T 2": (study(1000, [0.0, -0.5], 0.8, 0.3), model(2, "each")),
    "hidden SD 1, N 1,000, T 2": (study(1000, [0.0, -0.5], 0.8, hidden=1.0), model(2, "each")),
}


def rejections(draw, fit, reps, rng):
    """The share of p-values below 0.05 for each row of the table, among the tests that have it."""
    pvalues, sizes = [], []
    for _ in range(reps):
        try:
            res = fit(draw(rng))
            pvalues.append(res.goodness_of_fit().table.pvalue)
            sizes.append(res.population_size().value)
        except crr.CRRError:
            pass
    table = pd.DataFrame(pvalues)
    rates = ((table < 0.05).sum() / table.count())[table.count() > reps / 2]
    extras = {"overall at 1%": (table.overall < 0.01).mean(), "median N": np.median(sizes)}
    return dict(rates) | extras | {"no test": reps - len(table)}


def main(reps=1000):
    warnings.simplefilter("ignore", crr.CRRWarning)
    for designs, count in ((RIGHT, reps), (WRONG, reps // 2)):
        rng = np.random.default_rng(7)
        rows = {name: rejections(*design, count, rng) for name, design in designs.items()}
        print(pd.DataFrame(rows).T.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
