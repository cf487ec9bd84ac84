"""How the time to read grows with the input, on simulated data.

Run: python -m tests.benchmarks.readers. Times are the least CPU time of three runs.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import crr
from tests.benchmarks.timing import seconds

SIZES = (30_000, 300_000)


def readers(rows, folder):
    rng = np.random.default_rng(0)
    codes, mass = rng.integers(1, 2**6, rows), rng.normal(20, 3, rows).round(3)
    data = pd.DataFrame({"ch": [f"{code:06b}" for code in codes], "mass": mass})
    inp, saved = Path(folder) / "a.inp", Path(folder) / "a.crr"
    inp.write_text("".join(f"/* {at} */ {ch} 1 {x};\n" for at, ch, x in data.itertuples()))
    wide = crr.expand_histories(data, "ch")
    unit, night = np.nonzero(wide.filter(like="y").to_numpy())
    log = pd.DataFrame({"tag": unit, "night": night, "mass": mass[unit]})
    crr.ConditionalLogitCR.from_formula("y1+y2+y3+y4+y5+y6 ~ mass", wide).fit().save(saved)
    return {
        "read_inp": partial(crr.read_inp, inp, groups=1),
        "expand_histories": partial(crr.expand_histories, data, "ch"),
        "pivot_captures": partial(crr.pivot_captures, log, "tag", "night"),
        "load": partial(crr.load, saved),
    }


def main():
    times = {}
    for rows in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            each = readers(rows, folder).items()
            times[rows] = {name: seconds(read, 3) for name, read in each}
    table = pd.DataFrame(times)
    print(table.assign(ratio=table[SIZES[1]] / table[SIZES[0]]).round(3))


if __name__ == "__main__":
    main()
