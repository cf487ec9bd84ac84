"""Time wide models against narrow ones, on Linux, with OPENBLAS_NUM_THREADS=1.

python -m tests.benchmarks.wide [levels] [shared] [occasions] [camera] [after] [vgam]

Each case, from the frame to N with its SE, has a process of its own, whose peak memory is shown.
"""

import multiprocessing
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import crr
from tests.benchmarks.cases import peak_memory, population_size, timed
from tests.benchmarks.speed import against_vgam


def simulated(rows, occasions, levels, p, seed=0):
    rng = np.random.default_rng(seed)
    size = int(rows / (1 - (1 - p) ** occasions))
    g, x = rng.integers(levels, size=size), rng.normal(size=size)
    logits = np.log(p / (1 - p)) + 0.3 * x + rng.normal(0, 0.2, levels)[g]
    y = rng.random((size, occasions)) < expit(logits)[:, None]
    data = pd.DataFrame(y.astype("int8"), columns=[f"y{t + 1}" for t in range(occasions)])
    return pd.concat([data, pd.DataFrame({"g": g, "x": x})], axis=1)[y.any(axis=1)]


def levels(count):
    return ["y1 ~ C(g) + x", "y2 ~ C(g) + x"], simulated(200_000, 2, count, 0.5)


def shared(count):
    return "y1 + y2 ~ C(g) + x", simulated(200_000, 2, count, 0.5)


def occasions(count):
    return f"y1:y{count} ~ occasion + x", simulated(20_000, count, 1, 2 / count)


def camera(count):
    return f"y1:y{count} ~ occasion", simulated(2_000, count, 1, 9 / count)


CASES = {levels: (10, 50, 500), shared: (10, 150, 1500), occasions: (10, 100), camera: (90, 900)}


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(case, count):
    formulas, data = case(count)
    warnings.simplefilter("ignore", crr.CRRWarning)
    seconds, _ = timed(lambda: population_size(formulas, data), 3 if count > 500 else 8)
    return seconds, peak_memory()


def follow(case, count):
    """What comes after a fit, and other ways to make it."""
    import dask.dataframe as dd

    formulas, data = case(count)
    data = data.assign(plot=np.arange(len(data)) % 500)
    design = crr.SurveyDesign(clusters="plot", inclusion_prob=0.1)
    warnings.simplefilter("ignore", crr.CRRWarning)

    def fit(data=data, **options):
        res = crr.ConditionalLogitCR.from_formula(formulas, data, **options).fit()
        res.population_size(by="g").summary_frame()
        return res

    def save_and_load():
        with tempfile.TemporaryDirectory() as folder:
            res.save(Path(folder) / "fit.crr")
            crr.load(Path(folder) / "fit.crr")

    one, res = timed(fit)
    complete = data.assign(y1=data.y1.where(data.g % 25 > 0, 1))
    jobs = {
        "totals by level": lambda: res.population_size(by="g").summary_frame(),
        "summary": lambda: str(res.summary()),
        "predictions with errors": lambda: res.get_prediction(data).summary_frame(),
        "saving and loading": save_and_load,
        "x near 1.7e9": lambda: fit(data.assign(x=data.x + 1.7e9)),
        "a design of 500 plots": lambda: fit(design=design),
        "20 replicates": lambda: fit(design=design.to_replicates("bootstrap", reps=20, rng=1)),
        "Dask, 4 partitions": lambda: fit(dd.from_pandas(data, 4)),
        "a boundary": lambda: fit(complete if case is levels else data.assign(y3=0, y7=0)),
    }
    for name, job in jobs.items():
        print(f"{case.__name__}, {count}, {name}: {timed(job, 1)[0] / one:.2f} fits", flush=True)
    print(f"{case.__name__}, {count}: all that in {peak_memory():.0f} MB")


def after():
    apart(follow, levels, 500)
    apart(follow, occasions, 100)


def vgam():
    lists, nights = simulated(20_000, 2, 100, 0.5), simulated(2_000, 40, 1, 0.05)
    against_vgam("100 levels, 20,000 rows", lists, "factor(g) + x", "lists", 1)
    against_vgam("40 occasions, 2,000 rows", nights, "x", "t", 1)


if __name__ == "__main__":
    for job in (*CASES, after, vgam):
        if job.__name__ not in (sys.argv[1:] or [job.__name__]):
            continue
        if job not in CASES:
            job()
            continue
        found = [apart(measure, job, count) for count in CASES[job]]
        for count, (seconds, memory) in zip(CASES[job], found, strict=True):
            print(
                f"{job.__name__}, {count:,}: {seconds:.3f} s of CPU in {memory:.0f} MB, "
                f"{seconds / found[0][0]:.1f} times the fit with {CASES[job][0]}"
            )
