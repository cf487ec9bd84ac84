"""How the cost of a design's variance grows with the rows, the clusters and the domains.

Run ``python -m tests.benchmarks.survey``. The last line needs R with its survey package.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import crr
from tests.benchmarks import timing

# Rows, clusters, strata, domains, variance.
CASES = [
    (125_000, 12_500, 100, 1, "linearized"),
    (250_000, 100_000, 100, 1, "linearized"),
    (500_000, 100_000, 100, 1, "linearized"),
    (1_000_000, 100_000, 100, 1, "linearized"),
    (2_000_000, 100_000, 100, 1, "linearized"),
    (1_000_000, 100_000, 50_000, 1, "linearized"),
    (1_000_000, 100_000, 100, 10_000, "linearized"),
    (1_000_000, 100_000, 100, 1, "alho"),
]
R_TOTAL = """
suppressMessages(library(survey)); data <- read.csv(commandArgs(TRUE)[1])
cat(system.time(svytotal(~z, svydesign(~plot, strata = ~stratum, fpc = rep(1e4, nrow(data)),
                                       data = data, check.strata = FALSE)))[1])
"""


def simulated(rows, clusters, strata, domains):
    rng = np.random.default_rng(0)
    x, plot = rng.normal(size=2 * rows), rng.integers(clusters, size=rows)
    y = rng.random((2, 2 * rows)) < expit(0.3 + 0.5 * x)
    seen = np.flatnonzero(y.any(axis=0))[:rows]
    columns = {"y1": y[0, seen], "y2": y[1, seen], "x": x[seen], "z": rng.gamma(2.0, size=rows)}
    columns |= {"plot": plot, "stratum": plot % strata, "domain": rng.integers(domains, size=rows)}
    return pd.DataFrame(columns)


def total(data, design):
    model = crr.ConditionalLogitCR.from_formula(["y1 ~ x", "y2 ~ x"], data, design=design)
    return model.fit().total("z", by="domain").se


def cost(data, design):
    """The best CPU seconds of three runs, and the peak bytes of a fourth."""
    job = partial(total, data, design)
    return timing.seconds(job, 3), timing.peak_bytes(job)


def r_seconds(data):
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.csv", Path(folder) / "total.R"
        data[["plot", "stratum", "z"]].round(3).to_csv(path, index=False)
        script.write_text(R_TOTAL)
        return float(subprocess.check_output(["Rscript", script, path]))


def main():
    table = {}
    for rows, clusters, strata, domains, variance in CASES:
        data, each = simulated(rows, clusters, strata, domains), clusters // strata
        design = crr.SurveyDesign(
            strata="stratum",
            clusters="plot",
            n_sampled=each,
            n_population=10 * each,
            variance=variance,
        )
        (plain, _), (seconds, peak) = cost(data, None), cost(data, design)
        table[rows, clusters, strata, domains, variance] = {
            "seconds": seconds,
            "over no design": seconds / plain,
            "extra ns per row": 1e9 * (seconds - plain) / rows,
            "peak bytes per row": peak / rows,
        }
    print(pd.DataFrame(table).T.round(2).to_string())
    if shutil.which("Rscript"):
        ratio = r_seconds(simulated(*CASES[3][:4])) / table[CASES[3]]["seconds"]
        print(f"R's svydesign and svytotal on the fourth case take {ratio:.1f} times as long.")


if __name__ == "__main__":
    main()
