"""Bias and coverage of LatentClassCR and of the plain model, on simulated data with 8 occasions.

python -m tests.simulations.latent [design] [replicates] [bootstrap replicates]
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import crr
from tests.capture.reference import left


@dataclass
class Design:
    """``spread`` is the SD of a normal term in each unit's logit, which no model sees."""

    seed: int
    size: int
    probs: tuple
    reps: int
    slope: float = 0.0
    plots: int = 0
    spread: float = 0.0


FIRST_SHARE, SAMPLED_PLOTS = 0.6, 40
DESIGNS = {
    "far apart": Design(65, 1000, (0.15, 0.55), 1000),
    "covariate": Design(66, 500, (0.20, 0.60), 600, slope=0.5),
    "small": Design(67, 200, (0.10, 0.50), 600),
    "plots": Design(68, 5000, (0.15, 0.55), 600, plots=200),
    "close": Design(69, 200, (0.10, 0.30), 300),
    "one class": Design(70, 200, (0.25, 0.25), 300),
    "no classes": Design(71, 1000, (0.25, 0.25), 300, spread=1.0),
}


def draw(design, rng):
    """The units seen, and the design that they were sampled by."""
    # The shares' SEs are for a population whose classes were drawn, so draw them.
    first = rng.binomial(design.size, FIRST_SHARE)

    def probs(units):
        own = design.slope * units.x + design.spread * units.hidden
        return [expit(logit(design.probs)[units.latent_class] + own)] * 8

    pop = crr.simulate.population(
        [first, design.size - first],
        probs,
        covariates=dict.fromkeys(["x", "hidden"], lambda rng, n: rng.normal(size=n)),
        plots=rng.gamma(8.0, size=design.plots) if design.plots else None,
        n_sampled=SAMPLED_PLOTS if design.plots else None,
        rng=rng,
    )
    if not design.plots:
        return pop.seen, None
    survey = crr.SurveyDesign(clusters="plot", n_population=design.plots, n_sampled=SAMPLED_PLOTS)
    return pop.seen, survey


def replicate(design, rng, resamples):
    seen, survey = draw(design, rng)
    formula = f"{left(8)} ~ {'x' if design.slope else 1}"
    plain = crr.ConditionalLogitCR.from_formula(formula, seen, design=survey).fit()
    row = {"plain": plain.population_size().value / design.size}
    row["plain covers"] = covers(plain.population_size().conf_int(), design.size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", crr.CRRWarning)
        res = crr.LatentClassCR.from_formula(formula, seen, design=survey).fit()
        try:
            size = res.population_size()
        except crr.NotIdentifiedError:
            return row
        row |= {
            "size": size.value / design.size,
            "se": size.se / design.size,
            "covers": covers(size.conf_int(), design.size),
            "wald covers": covers(size.conf_int(method="wald"), design.size),
            "warned": float(bool(caught)),
        }
        row["silent miss"] = float(not caught and not row["covers"])
        if not caught:
            row["covers, unwarned"] = row["covers"]
            row["share covers, unwarned"] = covers(
                res.class_shares().conf_int().loc[1], FIRST_SHARE
            )
        if resamples:
            limits = res.bootstrap(reps=resamples, rng=rng.spawn(1)[0]).conf_int()
            row["bootstrap covers"] = covers(limits, design.size)
            row["bootstrap unlimited"] = float(np.isinf(limits[1]))
    return row


def covers(limits, truth):
    lower, upper = limits
    return float(lower <= truth <= upper)


def study(name, reps=0, resamples=0):
    design = DESIGNS[name]
    rng = np.random.default_rng(design.seed)
    rows = pd.DataFrame([replicate(design, rng, resamples) for _ in range(reps or design.reps)])
    figures = rows.drop(columns="se").mean()
    figures["median size"] = rows["size"].median()
    figures["rms se / sd"] = np.sqrt((rows.se**2).mean()) / rows["size"].std()
    figures["refused"], figures["replicates"] = rows["size"].isna().mean(), len(rows)
    return figures


if __name__ == "__main__":
    warnings.simplefilter("ignore", crr.CRRWarning)
    for name in sys.argv[1:2] or DESIGNS:
        figures = study(name, *map(int, sys.argv[2:]))
        print(name, figures.round(3).to_string(), sep="\n", flush=True)
