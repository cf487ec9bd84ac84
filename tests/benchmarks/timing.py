"""What a job costs. CPU time, unlike the clock's, changes little with the machine's load."""

import time
import tracemalloc


def seconds(job, repeats=1):
    """The least CPU time over some runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
