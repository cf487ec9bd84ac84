"""The bootstrap with ``lonely="average"``, when six strata of twelve have one plot each.

Run ``python -m tests.simulations.survey_lonely [surveys]``.
"""

import sys

import numpy as np

import crr
from tests.simulations.survey_domains import survey

REGIONS, WEIGHT, MEAN = np.repeat(range(12), [1, 3] * 6), 50, 20


def draw(rng):
    """A lonely plot weighs sqrt(3) times as much, so that all strata have the same variance."""
    weights = WEIGHT * np.where(REGIONS % 2, 1, np.sqrt(3))
    seen = survey(rng, REGIONS, MEAN)
    return seen.assign(weight=weights[seen["plot"]]), MEAN * weights.sum()


def main(surveys=400):
    design = crr.SurveyDesign(strata="region", clusters="plot", weights="weight", lonely="average")
    rng = np.random.default_rng(1)

    def estimate(seen):
        res = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ 1", seen, design=design).fit()
        return {"linearised": res.population_size(), "bootstrap": res.bootstrap(reps=199, rng=rng)}

    table = crr.simulate.run(draw, estimate, reps=surveys, rng=rng)
    print(table[["variance_ratio", "variance_ratio_error", "coverage"]].round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
