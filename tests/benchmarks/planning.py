"""The time of a plan from a 100,000-row pilot, in fits of that pilot.

python -m tests.benchmarks.planning
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import crr
from tests.benchmarks.timing import seconds

ROWS = 100_000
CASES = [  # occasions, terms, strata, plots sampled, plots in all
    (2, "x + w", 1, 200, 1000),
    (2, "x + w", 1, 20_000, 10**8),
    (2, "x + w", 20, 2000, 10**6),
    (5, "x + w", 1, 2000, 10**6),
    (2, "group", 1, 2000, 10**6),
]


def measure(rng, n_occasions, terms, n_strata, n_sampled, n_plots):
    n, sizes = 2 * ROWS, rng.gamma(20, size=n_sampled)
    data = pd.DataFrame({"x": rng.normal(size=n), "w": rng.normal(size=n)})
    data["group"] = pd.Categorical(rng.integers(4, size=n))
    data["plot"] = rng.choice(n_sampled, n, p=sizes / sizes.sum())
    data["stratum"] = data["plot"] % n_strata
    names = [f"y{t}" for t in range(n_occasions)]
    for name in names:
        data[name] = rng.random(n) < expit(0.5 * data["x"] - 0.3 * data["w"] - 0.3)
    data = data[data[names].any(axis=1)].iloc[:ROWS]
    design = crr.SurveyDesign(
        strata="stratum",
        clusters="plot",
        n_sampled=n_sampled // n_strata,
        n_population=n_plots // n_strata,
    )

    def build():
        formulas = [f"{name} ~ {terms}" for name in names]
        return crr.ConditionalLogitCR.from_formula(formulas, data, design=design)

    model, effort = build(), crr.CatchEffort(np.linspace(1.2, 0.8, n_occasions), 50)
    res, budget = model.fit(), 50 * n_occasions * n_sampled
    se = res.allocate_effort(effort, budget).se
    whole, alone = seconds(lambda: build().fit(), 3), seconds(model.fit, 3)
    plans = {
        "budget": seconds(lambda: res.allocate_effort(effort, budget), 2),
        "target": seconds(lambda: res.allocate_effort(effort, target_se=se), 2),
    }
    row = {"fit (s)": whole, "fit() alone (s)": alone}
    for name, cost in plans.items():
        row |= {f"{name} (s)": cost, name: cost / whole, f"{name} / alone": cost / alone}
    return row


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    table = pd.DataFrame.from_dict({case: measure(rng, *case) for case in CASES}, orient="index")
    print(table.round(3).to_string())
