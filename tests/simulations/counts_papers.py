"""Our figures for Table 2 of the Nour note, and Sadinle's Figures 1 to 4.

Run ``python -m tests.simulations.counts_papers [folder for the figures]``.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from crr import theory
from crr._counts.counts import Counts
from crr._counts.nour import assumption_ranges

TABLE_2 = pd.DataFrame(
    [
        [0.3744, 0.1310, 0.9581, 0.2655, 0.9298, 0.6798, 0.7357],
        [0.1245, 0.8360, 0.4036, 0.3202, 0.9685, 0.2866, 0.9017],
    ],
    index=["positive", "negative"],
    columns=["A1", "A2", "A3", "A2|A1", "A3|A1", "A3|A2", "A3|A1,A2"],
)


def table_2(step=0.0025):
    """The shares of the grid of bivariate Bernoulli models that meet each assumption."""
    grid = np.linspace(0.005, 0.995, round(0.99 / step) + 1)
    p1, p2 = (axis.ravel() for axis in np.meshgrid(grid, grid))
    rows = []
    for name, sign in [("positive", 1), ("negative", -1)]:
        met = np.zeros((2, 7))
        for dependence in grid:
            m, a, b, _ = theory.bivariate_bernoulli(p1, p2, sign * dependence).to_numpy().T
            ranges = assumption_ranges(Counts(m + a, m + b, m), name)
            # The grid has points on the borders, which rounding must not decide.
            a1, a2, a3 = (
                (ranges[key][0] < 1 - 1e-12) & (ranges[key][1] > 1 + 1e-12)
                for key in ["coverage", "upper_bound", "lower_bound"]
            )
            every = np.ones_like(a1)
            events = [a1, a2, a3, a2, a3, a3, a3]
            given = np.array([every, every, every, a1, a1, a2, a1 & a2])
            met += np.count_nonzero([events & given, given], axis=2)
        rows.append(met[0] / met[1])
    return pd.DataFrame(rows, index=TABLE_2.index, columns=TABLE_2.columns)


def sadinle(folder):
    grids = {
        "p1": ([20, 100, 500], np.linspace(0.01, 0.99, 300), [0.1, 0.5, 0.9]),
        "size": (np.arange(20, 1001), [0.1, 0.3, 0.7], [0.1, 0.5, 0.9]),
    }
    studies = {x: theory.dual_system_study(*grid, rng=1) for x, grid in grids.items()}
    study = pd.concat(studies, ignore_index=True)
    petersen, chapman = (study.iloc[k::2].reset_index(drop=True) for k in (0, 1))
    print(
        f"{len(chapman):,} settings; Chapman has the smaller SD in",
        (chapman.sd < petersen.sd).sum(),
    )
    for name, rows in [("Petersen", petersen), ("Chapman", chapman)]:
        near, high = abs(rows["mean"] - 1) < 0.02, rows["mean"] > 1 + 4 * rows["mean_error"]
        print(f"{name}: bias within 2% in {near.mean():.1%}, clearly upward in {high.sum():,}")
    wins = petersen[petersen.rmse < chapman.rmse]
    matches = (wins["size"] * wins.p1 * wins.p2).max()
    print(
        f"Petersen has the smaller RMSE in {len(wins)}, with at most {matches:.2f} expected matches"
    )
    if folder:
        for x, frame in studies.items():
            theory.plot_dual_system_study(frame).savefig(Path(folder) / f"sadinle-by-{x}.png")


if __name__ == "__main__":
    ours = table_2()
    print(ours.round(4).to_string())
    print(f"Largest difference from the printed table: {abs(ours - TABLE_2).max(axis=None):.4f}")
    sadinle(sys.argv[1] if len(sys.argv) > 1 else None)
