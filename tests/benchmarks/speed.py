"""Time crr against VGAM, pandas, statsmodels and itself, on Linux with R's VGAM installed.

python -m tests.benchmarks.speed [vgam release rows categorical replicates domains logit]

Times are CPU times, so set OPENBLAS_NUM_THREADS=1: idle threads would be counted.
"""

import multiprocessing
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import crr
from tests.benchmarks import cases
from tests.benchmarks.cases import STANDARD, peak_memory, population_size, timed
from tests.simulations import released


def run_crr(path, formulas, repeats):
    data = pd.read_csv(path)
    seconds, (size, se) = timed(lambda: population_size(formulas, data), repeats)
    return seconds, peak_memory(), size, se


def against_vgam(name, data, terms, family, repeats):
    """Each side reads the same file in a process of its own, whose peak memory is reported."""
    left = " + ".join(data.filter(regex="^y"))
    extra = {"t": "occasion", "b": "caught_before", "tb": "occasion + caught_before"}
    right = terms.replace("factor(", "C(")
    if family == "lists":
        formulas = [f"y1 ~ {right}", f"y2 ~ {right}"]
    else:
        formulas = f"{left} ~ {extra[family]} + {right}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            ours = pool.submit(run_crr, path, formulas, repeats + 2).result()
        command = ["Rscript", Path(__file__).with_name("vgam.R"), path, terms, family, str(repeats)]
        theirs = np.array(subprocess.check_output(command, text=True).split(), dtype=float)
    # VGAM stops sooner than we do, and under behaviour it uses the expected information.
    np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-4)
    np.testing.assert_allclose(ours[3], theirs[3], rtol=0.05 if "b" in family else 1e-4)
    print(
        f"{name}: {theirs[0] / ours[0]:.1f} times faster ({ours[0]:.3f} s, VGAM {theirs[0]:.3f} s)"
        f" in 1/{theirs[1] / ours[1]:.1f} of the memory ({ours[1]:.0f} MB, VGAM {theirs[1]:.0f} MB)"
    )


def vgam():
    for rows, repeats in ((100_000, 2), (1_000_000, 1)):
        data = cases.standard(rows)
        against_vgam(f"standard, {rows:,} rows", data, "a + b + c + d + g", "lists", repeats)
    against_vgam("Mtbh, 10 occasions, 10,000 rows", cases.behavioural(10_000), "a + b", "tb", 2)
    against_vgam("deer mice, Mbh", crr.datasets.deer_mice(), "sex + age + weight", "b", 10)


def release():
    with released.release() as folder:
        for name in ("a million rows", "Mtbh", "deer mice"):
            turns = [
                [
                    released.call(each, cases.__name__, "tall", name)
                    for each in (released.ROOT, folder)
                ]
                for _ in range(5)
            ]
            ours, theirs = np.min(turns, axis=0)
            print(f"{name}: {ours / theirs:.2f} times the time of the release ({ours:.3f} s)")


def rows():
    previous = None
    for count in (10_000, 100_000, 1_000_000, 10_000_000):
        data = cases.standard(count)
        seconds, _ = timed(lambda data=data: population_size(STANDARD, data))
        tracemalloc.start()
        population_size(STANDARD, data)
        now = np.array([seconds, tracemalloc.get_traced_memory()[1] / 2**20])
        tracemalloc.stop()
        growth = "" if previous is None else " (times {:.1f} and {:.1f})".format(*now / previous)
        print(f"{count:,} rows: {now[0]:.3f} s, {now[1]:.0f} MB allocated{growth}")
        previous = now


def categorical():
    data = cases.categorical(10_000_000)
    ours, _ = timed(lambda: population_size(STANDARD, data))
    theirs, _ = timed(lambda: data.groupby(list(data), observed=True).size())
    print(f"10 million categorical rows: {ours / theirs:.2f} times a groupby ({ours:.3f} s)")


def replicates():
    for count in (100_000, 1_000_000):
        data, rng = cases.standard(count), np.random.default_rng(1)
        factors, plot = rng.choice([0.5, 1.5], (80, 2000)), rng.integers(0, 2000, count)
        weights = pd.DataFrame({f"w{r}": 50 * each[plot] for r, each in enumerate(factors)})
        design = crr.ReplicateDesign(weights=50, replicates=list(weights), method="fay", rho=0.5)
        data = pd.concat([data, weights], axis=1)
        one, _ = timed(lambda data=data: population_size(STANDARD, data))
        many, _ = timed(lambda data=data, d=design: population_size(STANDARD, data, design=d), 1)
        print(f"80 replicate weights, {count:,} rows: {many / one:.1f} fits")


def domains():
    data = cases.standard(1_000_000).assign(area=lambda frame: frame.index * 7919 % 100_000)
    one, res = timed(lambda: crr.ConditionalLogitCR.from_formula(STANDARD, data).fit())
    many, _ = timed(lambda: res.total("a", by="area").summary_frame(), 1)
    print(f"totals for 100,000 domains, 1,000,000 rows: {many / one:.2f} fits")


def logit():
    import statsmodels.formula.api as smf

    data = cases.standard(1_000_000)
    ours, _ = timed(lambda: population_size(STANDARD, data))
    theirs, _ = timed(lambda: smf.logit(STANDARD[0], data).fit(disp=False), 1)
    print(f"1,000,000 rows: {theirs / ours:.1f} times faster than statsmodels' logit of one list")


if __name__ == "__main__":
    benchmarks = [vgam, release, rows, categorical, replicates, domains, logit]
    for benchmark in benchmarks:
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            benchmark()
