"""CPU time of missing="reweight" against the plain fit of the same rows without their gaps.

python -m tests.benchmarks.missing
"""

import warnings
from time import process_time

import numpy as np
from scipy.special import expit

import crr
from tests.benchmarks import cases

ROWS = 1_000_000


def seconds(formulas, data, **options):
    start = process_time()
    cases.population_size(formulas, data, **options)
    return process_time() - start


def designs():
    """A name, the formulas, the complete rows, and the column that is to have gaps."""
    six = cases.behavioural(ROWS, occasions=6)
    yield "two lists, four numbers and a factor", cases.STANDARD, cases.standard(ROWS), "g"
    yield "six occasions, two numbers", "y1:y6 ~ a + b", six, "b"
    factors = cases.categorical(ROWS)
    yield "two lists, five factors", cases.STANDARD, factors, "g"
    yield "two lists, two factors", "y1 + y2 ~ a + g", factors[["y1", "y2", "a", "g"]], "g"
    six = six.assign(a=six.a > 0, b=np.sign(six.b).astype("category"))
    yield "six occasions, two factors", "y1:y6 ~ a + b", six, "b"


def with_gaps(data, column):
    times = data.filter(regex=r"^y\d").sum(axis=1)
    gap = np.random.default_rng(0).random(len(data)) < expit(0.4 - 0.8 * times)
    return data.assign(**{column: data[column].mask(gap)})


def main():
    warnings.simplefilter("ignore", crr.CRRWarning)
    for name, formulas, data, column in designs():
        gaps = with_gaps(data, column)
        runs = [
            (seconds(formulas, data), seconds(formulas, gaps, missing="reweight")) for _ in range(5)
        ]
        plain, reweighted = np.min(runs, axis=0)
        print(
            f"{name}: {len(data):,} rows, {gaps[column].isna().mean():.0%} incomplete: "
            f"{reweighted:.3f} s against {plain:.3f} s, {reweighted / plain:.1f} times"
        )


if __name__ == "__main__":
    main()
