"""Labels looked up from several threads, as Dask's partitions are."""

import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from crr._data.frames.domains import find_labels


class SlowLabel:
    """Lets other threads run while an index is filling its hash table."""

    def __hash__(self):
        time.sleep(0.001)
        return id(self)


def test_threads_that_share_an_index_all_find_their_labels():
    labels = [SlowLabel() for _ in range(40)]
    known = pd.Index(labels)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda at: find_labels(known, pd.Index([labels[at]]))[0], range(36, 40))
        assert list(found) == [36, 37, 38, 39]
