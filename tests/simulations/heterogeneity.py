"""The default check's size and power, and how often an interval misses with no warning.

python tests/simulations/heterogeneity.py plain|mixtures|clusters|shapes REPLICATES [ROW ...]
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import crr

PLAIN, RANDOM, CLASSES = crr.ConditionalLogitCR, crr.RandomEffectCR, crr.LatentClassCR
# How the units' logits differ from the mean.
SHAPES = {
    "alike": lambda rng, n: np.zeros(n),
    "normal": lambda rng, n: rng.normal(0, 1, n),
    "classes": lambda rng, n: special.logit(rng.choice([0.15, 0.55], n, p=[0.6, 0.4])),
    "beta": lambda rng, n: special.logit(rng.beta(0.5, 1.5, n)),
}


@dataclass(frozen=True)
class Truth:
    """In ``plots`` of unequal size, each occasion's logits share a shock with an SD of 1."""

    size: int
    occasions: int
    mean: float = 0.0
    shape: str = "alike"
    right: str = "1"
    plots: int = 0
    weighted: bool = False
    lost: float = 0.0

    def draw(self, rng):
        size, x = self.size, rng.normal(size=self.size)
        logits = self.mean + SHAPES[self.shape](rng, size) + x / 2 * ("x" in self.right)
        plot = (self.plots * rng.random(size) ** 1.5).astype(int)
        y, gone = np.zeros((size, self.occasions), int), np.zeros(size, bool)
        for t in range(self.occasions):
            now = logits + 0.7 * ("caught_before" in self.right) * y.any(axis=1)
            if self.plots:
                now += rng.normal(size=self.plots)[plot]
            y[:, t] = (rng.random(size) < special.expit(now)) & ~gone
            gone |= (y[:, t] == 1) & (rng.random(size) < self.lost)
        data = pd.DataFrame(y).add_prefix("y").assign(x=x, plot=plot, w=1 + plot % 4, gone=gone)
        return data[y.any(axis=1)]

    def fit(self, model, data):
        options = {"lost": "gone"} if self.lost else {}
        if self.plots:
            weights = "w" if self.weighted else None
            options["design"] = crr.SurveyDesign(clusters="plot", weights=weights)
        built = model.from_formula(f"y0:y{self.occasions - 1} ~ {self.right}", data, **options)
        return built.fit(use_weights=self.weighted, **{"rng": 0} if model is CLASSES else {})


PARTS = {
    "plain": [
        (Truth(30, 5, -1.0), PLAIN),
        (Truth(100, 5, -2.2), PLAIN),
        (Truth(60, 12, -2.0), PLAIN),
        (Truth(200, 3, -0.5, right="occasion + x"), PLAIN),
        (Truth(100, 6, -1.0, right="caught_before + x"), PLAIN),
        (Truth(100, 5, -1.0, right="x", lost=0.2), PLAIN),
        (Truth(6000, 8, -1.0, right="x"), PLAIN),
    ],
    "mixtures": [
        (Truth(50, 5, -0.5, "normal"), RANDOM),
        (Truth(100, 6, -1.0), RANDOM),
        (Truth(100, 6, shape="classes"), CLASSES),
        (Truth(300, 6, shape="classes"), CLASSES),
    ],
    "clusters": [
        (Truth(150, 5, -1.0, plots=12), PLAIN),
        (Truth(2000, 3, 1.0, right="occasion + x", plots=100), PLAIN),
        (Truth(600, 6, -1.0, right="x", plots=30, weighted=True), PLAIN),
        (Truth(1000, 8, -1.0, "normal", plots=30), PLAIN),
    ],
    "shapes": [
        (truth, model)
        for truth in (
            Truth(150, 6, -1.0, "normal"),
            Truth(1000, 8, -1.0, "normal"),
            Truth(1000, 8, shape="classes"),
            Truth(1000, 8, shape="beta"),
        )
        for model in (PLAIN, RANDOM)
    ],
}


def score(truth, model, data):
    """Whether the check ran and failed, the interval covered or missed in silence; and N."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = truth.fit(model, data)
        except crr.NotIdentifiedError:
            return 0, 0, 0, 0, np.nan
        check = res._check.outcome != "not run", res._check.outcome == "failed"
        try:
            estimate = res.population_size()
        except crr.NotIdentifiedError:
            return *check, 0, 0, np.nan
    if truth.plots:  # the interval is then for plots that were not drawn too
        return *check, 0, 0, np.nan
    lower, upper = estimate.conf_int()
    covers = lower <= truth.size <= upper
    return *check, covers, not (covers or caught), estimate.value / truth.size


def main(part, reps, rows):
    for row, (truth, model) in enumerate(PARTS[part]):
        if rows and row not in rows:
            continue
        rng = np.random.default_rng(0)
        scores = np.array([score(truth, model, truth.draw(rng)) for _ in range(reps)], float)
        ran, failed, covers, silent, _ = scores.mean(axis=0)
        print(
            f"{row}. {model.__name__}, {truth}, {reps} studies\n"
            f"   check runs {ran:.1%}, fails {failed:.1%}; covers {covers:.1%}, silent miss "
            f"{silent:.1%}, median/N {pd.Series(scores[:, -1]).dropna().median():.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), [int(row) for row in sys.argv[3:]])
