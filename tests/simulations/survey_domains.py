"""Intervals for a small stratum and a rare proportion, and joint tests with few clusters.

Run ``python -m tests.simulations.survey_domains [surveys]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import crr


def survey(rng, regions, mean):
    """Two searches of plots with Poisson counts, whose means vary by a third between plots."""
    counts = rng.poisson(rng.gamma(9, mean / 9, len(regions)))
    plot = np.repeat(np.arange(len(regions)), counts)
    y = rng.random((len(plot), 2)) < 0.6
    units = pd.DataFrame({"plot": plot, "region": np.asarray(regions)[plot]})
    units = units.assign(y1=y[:, 0] * 1, y2=y[:, 1] * 1, g=rng.integers(7, size=len(plot)))
    return units.assign(rare=(rng.random(len(plot)) < 0.01) * 1)[y.any(axis=1)]


def covers(limits, truth):
    return limits[0] <= truth <= limits[1]


def once(rng):
    design = crr.SurveyDesign(strata="region", clusters="plot", weights=50)
    seen = survey(rng, ["small"] * 3 + ["large"] * 40, 20)
    res = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ 1", seen, design=design).fit()
    small, rare = res.population_size(by="region").conf_int().loc["small"], res.mean("rare")
    seen = survey(rng, ["all"] * 12, 100)
    res = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ C(g)", seen, design=design).fit()
    return {
        "a stratum of 3 plots is covered": covers(list(small), 3 * 50 * 20),
        "a share of 1% is covered, logit": covers(rare.conf_int(), 0.01),
        "a share of 1% is covered, Wald": covers(rare.conf_int(method="wald"), 0.01),
        "6 true constraints are rejected": res.wald_test(np.eye(7)[1:]).pvalue < 0.05,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", crr.CRRWarning)
    rng, count = np.random.default_rng(1), int(sys.argv[1]) if sys.argv[1:] else 1000
    print((100 * pd.DataFrame([once(rng) for _ in range(count)]).mean()).round(1).to_string())
