"""Simulated data for the benchmarks, and the job that is timed."""

import re
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import crr

REGIONS = np.array(["centre", "east", "isles", "north", "south", "west"], dtype=object)
STANDARD = ["y1 ~ a + b + c + d + g", "y2 ~ a + b + c + d + g"]


def standard(rows, seed=0):
    """Two lists, four numeric columns and a six-level text column."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=(int(1.4 * rows), 4)), rng.integers(0, 6, int(1.4 * rows))
    logits = x @ [[0.3, 0.2], [-0.2, 0.1], [0.1, -0.3], [0.2, 0.2]] + g[:, None] / 10 - [0, 0.2]
    y = rng.random(logits.shape) < expit(logits)
    seen = np.flatnonzero(y.any(axis=1))[:rows]
    data = pd.DataFrame(x[seen].round(4), columns=list("abcd"))
    return data.assign(g=REGIONS[g[seen]], y1=y[seen, 0] * 1, y2=y[seen, 1] * 1)


def categorical(rows):
    """The standard case with each numeric column cut into four levels."""
    data, bins = standard(rows), [-np.inf, -0.7, 0, 0.7, np.inf]
    cut = {name: pd.cut(data[name], bins, labels=list("pqrs")) for name in "abcd"}
    return data.assign(**cut, g=data.g.astype("category"))


def behavioural(rows, occasions=10):
    """Time, behaviour and two covariates."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2 * rows, 2)).round(4), columns=["a", "b"])
    before = np.zeros(len(data), dtype=bool)
    for t in range(1, occasions + 1):
        logits = -1.8 + 0.3 * np.sin(t) + 0.5 * data.a - 0.3 * data.b + 0.6 * before
        data[f"y{t}"] = (rng.random(len(data)) < expit(logits)) * 1
        before |= data[f"y{t}"].to_numpy() == 1
    return data[before].head(rows)


def population_size(formulas, data, **options):
    """The whole job: from a frame to N with its standard error."""
    size = crr.ConditionalLogitCR.from_formula(formulas, data, **options).fit().population_size()
    return size.value, size.se


def timed(job, repeats=3, clock=time.process_time):
    """The least time over some runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = job()
        times.append(clock() - start)
    return min(times), result


def peak_memory():
    """Of this process so far, in MB."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def tall(name):
    """The time of a case that every release can fit."""
    if name == "a million rows":
        formulas, data, repeats = STANDARD, standard(1_000_000), 3
    elif name == "Mtbh":
        data, repeats = behavioural(10_000), 10
        formulas = " + ".join(data.filter(regex="^y")) + " ~ occasion + caught_before + a + b"
    else:
        formulas = "y1 + y2 + y3 + y4 + y5 + y6 ~ caught_before + sex + age + weight"
        data, repeats = crr.datasets.deer_mice(), 30
    return timed(lambda: population_size(formulas, data), repeats)[0]
