"""Time the default check and the random effect against the plain fit, in CPU time.

python -m tests.benchmarks.heterogeneity [check] [random_effect]
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import crr


def simulated(rows, occasions, sigma=0.0):
    rng = np.random.default_rng(0)
    x, effect = rng.normal(size=(2, 3 * rows))
    logits = np.log(2 / occasions) + x / 2 + sigma * effect
    y = rng.random((len(x), occasions)) < expit(logits)[:, None]
    return pd.DataFrame(y.astype("int8")).add_prefix("y").assign(x=x)[y.any(axis=1)].head(rows)


def seconds(model, right, data):
    """Of the job from a frame to N with its SE, without the check; and of the check."""
    start = time.process_time()
    res = model.from_formula(f"y0:{data.columns[-2]} ~ {right}", data).fit()
    fitted = time.process_time()
    assert res._check
    checked = time.process_time()
    res.population_size()
    return fitted - start + time.process_time() - checked, checked - fitted


def check():
    for rows, occasions, right in [
        *((9_500, occasions, "x") for occasions in (3, 5, 8)),
        (10_000, 10, "occasion + caught_before + x"),
        (20_000, 100, "occasion + x"),
        (165_000, 8, "x"),
    ]:
        data = simulated(rows, occasions)
        fit, extra = np.min([seconds(crr.ConditionalLogitCR, right, data) for _ in range(5)], 0)
        print(f"{rows:,} rows, {occasions} occasions, ~ {right}: the check adds {extra / fit:.0%}")


def random_effect():
    models = crr.ConditionalLogitCR, crr.RandomEffectCR
    for right in ("x", "occasion + x", "caught_before + x"):
        data = simulated(10_000, 8, sigma=1.0)
        runs = [[sum(seconds(model, right, data)) for model in models] for _ in range(5)]
        plain, random = np.min(runs, axis=0)
        print(f"10,000 rows, ~ {right}: {random / plain:.0f} plain fits ({random:.2f} s)")
    for rows in (10_000, 100_000, 400_000):
        data, peaks = simulated(rows, 8, sigma=1.0), []
        for model in models:
            tracemalloc.start()
            seconds(model, "x", data)
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        print(f"{rows:,} rows: {peaks[1]:.0f} MB allocated, and {peaks[0]:.0f} MB by the plain fit")


if __name__ == "__main__":
    warnings.simplefilter("ignore", crr.CRRWarning)
    for benchmark in (check, random_effect):
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            benchmark()
