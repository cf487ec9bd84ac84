"""Time census coverage: ``python -m tests.benchmarks.census [strata] [continuous] [growth]``.

Times are CPU seconds, the best of three unless a run is long. To compare with a release, run this
file with that release on the path. ``growth`` needs about 5 GB, most of it for the simulator.
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial

import pandas as pd

import crr

RECORDS_IN_A_BLOCK = 45.3
FACTORS, INCOME = "age_group + sex * tenure + region", " + np.log1p(income)"
SPLINE = "bs(age, df=5) + sex * tenure + region"


def simulated(records, sampled_blocks):
    blocks = round(records / RECORDS_IN_A_BLOCK)
    sim = crr.simulate.census(blocks, sampled_blocks, imputed=0.01, rng=0)
    print(sim, flush=True)
    return sim


def seconds(job):
    times = []
    while len(times) < 3 and sum(times) < 5:
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def megabytes(job):
    """The most that a run allocates, beyond its input."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def coverage(files, right, design, data_defined="data_defined ~ tenure"):
    formulas = f"matched ~ {right}", f"correct ~ {right}", data_defined
    return crr.CoverageModel(*files, *formulas, design).fit()


def capture(seen, right, design):
    formulas = [f"census ~ {right}", f"survey ~ {right}"]
    return crr.ConditionalLogitCR.from_formula(formulas, seen, design=design).fit()


def by_post_stratum(sim, count):
    """The cost of each step with this many post-strata, from the frames to its result."""
    import dask.dataframe as dd

    frames = sim.p_sample, sim.e_sample, sim.census, sim.seen
    *files, seen = (f.assign(ps=(7 * f.household + f.age) % count) for f in frames)
    right, lazy = "C(ps) + age", dd.from_pandas(files[2], npartitions=4)

    def fit(census=files[2], design=sim.design):
        return coverage([*files[:2], census], right, design, None)

    def saved():
        with tempfile.TemporaryDirectory() as folder:
            fit().save(f"{folder}/fit.crr")
            return crr.load(f"{folder}/fit.crr")

    bootstrap = sim.design.to_replicates("bootstrap", reps=10, rng=0)
    jobs = {
        "population size": lambda: fit().population_size(),
        "table by post-stratum": lambda: fit().coverage_table("ps"),
        "components by post-stratum": lambda: fit().components("ps"),
        "saved and loaded": saved,
        "Dask census": lambda: fit(census=lazy).coverage_table("ps"),
        "10 replicates": lambda: fit(design=bootstrap).coverage_table("ps"),
        "census_total": lambda: capture(seen, right, sim.design).census_total(files[2], by="ps"),
    }
    return {n: seconds(job) for n, job in jobs.items()} | {"MB": megabytes(jobs["population size"])}


def strata():
    sim = simulated(400_000, 1000)
    table = pd.DataFrame({count: by_post_stratum(sim, count) for count in (50, 400)})
    return table.assign(ratio=table[400] / table[50])


def continuous():
    sim = simulated(2_000_000, 1000)

    def table(right, by):
        files = sim.p_sample, sim.e_sample, sim.census
        return coverage(files, right, sim.design).coverage_table(by)

    cases = {"factors": FACTORS, "and income": FACTORS + INCOME}
    return pd.DataFrame(
        {
            name: {str(by): seconds(partial(table, right, by)) for by in (None, "region", "area")}
            for name, right in cases.items()
        }
    )


def growth():
    def model(sim, right):
        cov = coverage((sim.p_sample, sim.e_sample, sim.census), right, sim.design)
        return cov.coverage_table("area"), cov.factors()

    def census_total(sim, right):
        return capture(sim.seen, right, sim.design).census_total(sim.census, by="area").se

    table = {}
    for records in (1_000_000, 10_000_000):
        sim = simulated(records, 7000)
        for estimator in (model, census_total):
            for name, right in {"spline": SPLINE, "and income": SPLINE + INCOME}.items():
                job = partial(estimator, sim, right)
                table[estimator.__name__, name, records] = seconds(job), megabytes(job)
    return pd.DataFrame(table, index=["seconds", "MB"]).T.sort_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", crr.CRRWarning)
    for part in (strata, continuous, growth):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print(part().round(2).to_string(), flush=True)
