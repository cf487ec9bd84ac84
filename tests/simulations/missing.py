"""Coverage with missing covariates: python -m tests.simulations.missing [part] [studies]

The parts are reweight, field and pool. Gaps are commoner among units caught less often, and on the
first occasion less common. Each study also lacks the mass of 30% of its units.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import crr

PLOTS, IMPUTATIONS = 300, 10
FIELD = {"blanks": "unexposed", "lost": "died"}


def study(rng, occasions, lacking, sampled):
    """The rows seen, their design, and the true size, number of males and mean mass."""
    size = 6000 if sampled else 2000
    x, male = rng.uniform(-1.7, 1.7, size), rng.random(size) < 0.5
    mass = 10 + x + 2 * male + rng.normal(size=size)
    y = rng.random((occasions, size)) < expit(0.5 * x + 0.7 * male - (0.6, 1.9)[occasions > 2])
    data = pd.DataFrame(y.T * 1, columns=[f"y{t + 1}" for t in range(occasions)])
    data = data.assign(x=x, sex=np.where(male, "m", "f"), mass=mass)
    times = np.minimum(y.sum(axis=0), 3)
    gap = rng.random(size) < expit((1.0, 0.7)[occasions > 2] - 0.8 * times - 0.8 * y[0])
    data.loc[gap, lacking] = None
    data.loc[rng.random(size) < expit(0.5 * times - 1.6), "mass"] = np.nan
    kept, design = y.any(axis=0), None
    if sampled:
        # Plots differ in size, and the larger half is sampled at twice the rate.
        sizes = np.sort(rng.gamma(6, size=PLOTS))
        plot = rng.choice(PLOTS, size, p=sizes / sizes.sum())
        half = PLOTS // 2
        chosen = [rng.choice(half, 30, False), half + rng.choice(half, 60, False)]
        data = data.assign(plot=plot, stratum=plot // half)
        kept &= np.isin(plot, np.concatenate(chosen))
        design = crr.SurveyDesign(
            strata="stratum", clusters="plot", n_sampled={0: 30, 1: 60}, n_population=half
        )
    return data[kept], design, np.array([size, male.sum(), mass.mean()])


def trapping(rng, size):
    """Two grids, one shut on two nights. Males die more, and the dead and one grid lack more."""
    south, male = rng.random(size) < 0.4, rng.random(size) < 0.5
    y, marked, died = np.zeros((size, 6)), np.zeros(size, bool), np.zeros(size, bool)
    for night in range(6):
        shut = south & (night in (2, 3))
        caught = ~shut & ~died & (rng.random(size) < expit(-1.3 + 0.8 * male + 0.5 * marked))
        y[:, night], marked = np.where(shut, np.nan, caught), marked | caught
        died |= caught & (rng.random(size) < 0.04 + 0.08 * male)
    data = pd.DataFrame(y, columns=[f"y{t + 1}" for t in range(6)])
    mass = 10 + 2 * male + rng.normal(size=size)
    data = data.assign(grid=np.where(south, "south", "north"), sex=np.where(male, "m", "f"))
    data = data.assign(died=died * 1, mass=mass)
    times = np.minimum(np.nansum(y, axis=1), 3)
    data.loc[rng.random(size) < expit(-0.3 - 0.6 * times + 1.2 * died + 0.8 * south), "sex"] = None
    data.loc[rng.random(size) < expit(-1.1 + 1.2 * died), "mass"] = np.nan
    return data[marked], np.array([size, male.sum(), mass.mean(), south.sum()])


def estimates(res, missing):
    return [res.population_size(), res.total("sex == 'm'"), res.mean("mass", missing=missing)]


def reweighted(rng, occasions, lacking, sampled):
    data, design, truth = study(rng, occasions, lacking, sampled)
    formula = f"y1:y{occasions} ~ x + sex"
    model = crr.ConditionalLogitCR.from_formula(formula, data, design=design, missing="reweight")
    return data[lacking], estimates(model.fit(), "reweight"), truth


def in_the_field(rng, size):
    data, truth = trapping(rng, size)
    formula = "y1:y6 ~ sex + caught_before"
    res = crr.ConditionalLogitCR.from_formula(formula, data, missing="reweight", **FIELD).fit()
    return data.sex, [*estimates(res, "reweight"), res.total("grid == 'south'")], truth


def pooled(rng, occasions, sampled):
    """Sex, and then mass, drawn from regressions whose coefficients are themselves drawn."""
    data, design, truth = study(rng, occasions, "sex", sampled)
    times = data.filter(regex=r"^y\d").sum(axis=1)
    x = np.column_stack([np.ones(len(data)), data.x, times])
    male, sexed, weighed = (data.sex == "m").to_numpy() * 1.0, data.sex.notna(), data.mass.notna()
    both = np.column_stack([x, data.mass.fillna(0.0)])
    # A unit's mass says much about its sex, so those that have one get a regression of their own.
    logits = [
        (sm.Logit(male[sexed & known], each[sexed & known]).fit(disp=False), each, ~sexed & rows)
        for each, known, rows in ((both, weighed, weighed), (x, True, ~weighed))
    ]
    found = []
    for _ in range(IMPUTATIONS):
        for logit, each, rows in logits:
            params = rng.multivariate_normal(logit.params, logit.cov_params())
            male[rows] = rng.random(rows.sum()) < expit(each[rows] @ params)
        z = np.column_stack([x[:, :2], male])
        ols = sm.OLS(data.mass[weighed].to_numpy(), z[weighed]).fit()
        ratio = ols.df_resid / rng.chisquare(ols.df_resid)
        params = rng.multivariate_normal(ols.params, ratio * ols.cov_params())
        mass = pd.Series(rng.normal(z @ params, np.sqrt(ratio * ols.scale)), data.index)
        copy = data.assign(sex=np.where(male, "m", "f"), mass=data.mass.fillna(mass))
        formula = f"y1:y{occasions} ~ x + sex"
        res = crr.ConditionalLogitCR.from_formula(formula, copy, design=design).fit()
        found.append(estimates(res, "raise"))
    return data.sex, [crr.pool(each) for each in zip(*found, strict=True)], truth


PARTS = {
    "reweight": (reweighted, list(itertools.product((2, 8), ("sex", "x"), (False, True))), 1000),
    "field": (in_the_field, [(250,), (2000,)], 1000),
    "pool": (pooled, [(2, False), (2, True)], 400),
}


def main(part="reweight", studies=None):
    warnings.simplefilter("ignore", crr.CRRWarning)
    analyse, designs, default = PARTS[part]
    studies = int(studies or default)
    print("design | incomplete, mean/N | covers N, males, mean mass, any south grid | refused")
    for seed, design in enumerate(designs):
        rng, rows = np.random.default_rng(seed), []
        for _ in range(studies):
            try:
                column, found, truth = analyse(rng, *design)
            except crr.NotIdentifiedError as error:
                print(error, file=sys.stderr)
                continue
            lower, upper = np.transpose([each.conf_int() for each in found])
            covered = (lower <= truth) & (truth <= upper)
            rows.append([column.isna().mean(), found[0].value / truth[0], *covered])
        print(*design, np.mean(rows, axis=0).round(4), studies - len(rows), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
