"""Fit simulated Parquet files on two workers of 2 GB each, then again while one is stopped.

python -m tests.benchmarks.cluster [millions of rows]
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster

from tests.benchmarks.cases import STANDARD, population_size, standard, timed


def write(folder, number):
    standard(1_000_000, seed=number).to_parquet(Path(folder) / f"part-{number}.parquet")


def peak_megabytes():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def main(millions=50):
    # As docs/scale.md advises. By default a worker returns each temporary array to the system.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="2GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        client.gather([client.submit(write, folder, number) for number in range(millions)])
        data = dd.read_parquet(folder)
        seconds, whole = timed(lambda: population_size(STANDARD, data), 1, time.time)
        peaks = sorted(client.run(peak_megabytes).values())
        print(f"{millions} million rows: N = {whole[0]:,.3f} (SE {whole[1]:,.3f}), {seconds:.0f} s")
        print(f"peak memory: workers {peaks} MB, client {peak_megabytes()} MB")

        def stop_one():
            time.sleep(seconds / 2)
            # No graceful retirement: the worker's results are lost with it.
            cluster.sync(cluster.workers[0].kill, timeout=2)

        stopper = threading.Thread(target=stop_one)
        before = set(client.scheduler_info()["workers"])
        stopper.start()
        seconds, interrupted = timed(lambda: population_size(STANDARD, data), 1, time.time)
        stopper.join()
        assert len(before - set(client.scheduler_info()["workers"])) == 1
        np.testing.assert_allclose(interrupted, whole, rtol=1e-12)
        print(f"with one worker stopped midway: the same answer, {seconds:.0f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
