"""The coverage of the intervals for p and c in capture_table.

python -m tests.simulations.capture_table [replicates] [case ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import crr

SIZE, OCCASIONS, PLOTS = 500, 6, 25
P, C = -1.0, -0.3
CASES = {
    "plain": (0.0, {}),
    "30% of captures fatal": (0.3, {"lost": "died"}),
    "25 plots": (0.0, {"design": crr.SurveyDesign(clusters="plot", weights=10)}),
}


def draw(fatal, rng):
    before, died, columns = np.zeros(SIZE, bool), np.zeros(SIZE, bool), {}
    for t in range(OCCASIONS):
        y = ~died & (rng.random(SIZE) < expit(np.where(before, C, P)))
        before, died = before | y, died | (y & (rng.random(SIZE) < fatal))
        columns[f"y{t + 1}"] = y
    return pd.DataFrame(columns).assign(died=died, plot=rng.integers(PLOTS, size=SIZE))[before]


def main(reps=1000, *names):
    warnings.simplefilter("ignore", crr.CRRWarning)
    rng, build = np.random.default_rng(16), crr.ConditionalLogitCR.from_formula
    for name in names or CASES:
        fatal, options = CASES[name]
        fits = (build("y1:y6 ~ caught_before", draw(fatal, rng), **options) for _ in range(reps))
        table = pd.DataFrame([model.fit().capture_table().iloc[-1] for model in fits])
        for letter, truth in {"p": expit(P), "c": expit(C)}.items():
            covered = (table[f"{letter}_lower"] < truth) & (truth < table[f"{letter}_upper"])
            ratio = (table[f"{letter}_se"] ** 2).mean() / table[letter].var()
            print(f"{name}, {letter}: coverage {covered.mean():.3f}, variance ratio {ratio:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
