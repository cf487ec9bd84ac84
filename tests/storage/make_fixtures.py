"""Write the saved fits that are still missing from fixtures/, each with the figures it must give.

Run: python -m tests.storage.make_fixtures. A file that is there is never written again: it stands
for the files that users hold. The data are the deer mice, with made-up plots, dates and weights.
"""

import datetime
import decimal
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import crr

FOLDER = Path(__file__).parent / "fixtures"
LEFT = "y1 + y2 + y3 + y4 + y5 + y6 ~ "
ROWS = np.arange(38)
FUNCTIONS = {"halved": lambda x: x / 2}


def mice():
    data = crr.datasets.deer_mice().assign(plot=ROWS % 8, region=np.where(ROWS % 2, "n", "s"))
    return data.set_axis([f"mouse{row}" for row in ROWS])


def fit(right="sex", data=None, options=None, **arguments):
    data = mice() if data is None else data
    model = crr.ConditionalLogitCR.from_formula(LEFT + right, data, **arguments)
    return model.fit(**options or {})


def columns_of_every_type():
    days = pd.date_range("2024-03-20", periods=38)
    cells = [None, np.nan, 10**30, (1, "a"), b"\0", decimal.Decimal("1.10"), datetime.time(3, 4)]
    cells += [datetime.date(2024, 1, 2), days[0], pd.Timedelta("90s"), pd.Interval(0, 1), True]
    columns = {
        "small": (ROWS / 4).astype("float32"),
        "nullable": pd.array(np.where(ROWS % 5, ROWS, None), dtype="Int16"),
        "flag": pd.array(np.where(ROWS % 5, ROWS > 9, None), dtype="boolean"),
        "band": pd.cut(ROWS, [-1, 10, 20, 40]),
        "size": pd.Categorical(np.where(ROWS % 2, "small", "big"), ["small", "big", "unused"]),
        "day": days,
        "local": days.tz_localize("Europe/Helsinki"),
        "fixed": days.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
        "elapsed": days - days[0],
        "month": days.to_period("M"),
        "cells": np.fromiter((cells * 4)[:38], object),
        7: ROWS % 2 == 0,
    }
    data = pd.concat([mice().reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    return data.set_axis(pd.MultiIndex.from_arrays([data["region"], ROWS // 4], names=["r", None]))


def fits():
    plots = crr.SurveyDesign(
        strata="region", clusters="plot", n_population={"n": 30, "s": 50}, n_sampled=5
    )
    joint = np.full((8, 8), 8 * 7 / (40 * 39)) + np.eye(8) * (0.2 - 8 * 7 / (40 * 39))
    frame = pd.DataFrame({"plot": range(8), "f": 0.2})
    left_out = (ROWS[:, None] % 8 != np.arange(8)) * 5 * 8 / 7
    exog = np.column_stack([np.ones(38), mice()["weight"]])
    formulas = ["y1 ~ np.log(weight)", "y2 + y3 + y4 + y5 + y6 ~ bs(weight, df=3) + C(sex, Sum)"]
    return {
        "splines": lambda: crr.ConditionalLogitCR.from_formula(formulas, mice()).fit(),
        "columns": lambda: fit(
            "caught_before + halved(weight) + rain",
            columns_of_every_type(),
            varying={"rain": [0, 2.5, "plot", 1, 0, 3]},
            freq_weights=ROWS % 3 + 1,
            eval_env=FUNCTIONS,
        ),
        "arrays": lambda: crr.ConditionalLogitCR(mice().filter(like="y"), exog).fit(),
        "boundary": lambda: fit("occasion", mice().assign(y6=0)),
        "nearly_collinear": lambda: fit(
            "year + I(year**2) + I(year**3) + I(year**4)", mice().assign(year=2000 + ROWS % 11)
        ),
        "latent": lambda: crr.LatentClassCR.from_formula(LEFT + "sex", mice()).fit(),
        "field": lambda: fit(
            data=mice().assign(
                y6=lambda d: d.y6.where((d.y6 == 1) | (ROWS % 3 > 0)), died=ROWS % 7 == 0
            ),
            blanks="unexposed",
            lost="died",
            offset=[0, 0.5, "plot", 0, 0, 0],
        ),
        "log_linear": lambda: crr.LogLinearCR.from_formula(
            LEFT + "1",
            mice(),
            interactions=["y2:y3 ~ sex", "y4:y5"],
            heterogeneity="poisson",
            odds_ratio=1.5,
        ).fit(),
        "firth": lambda: fit(options={"penalty": "firth"}),
        "notes": lambda: fit("1", design=crr.SurveyDesign(weights=0.1)),
        "survey": lambda: fit(design=plots, options={"use_weights": True}),
        "joint": lambda: fit(
            design=crr.SurveyDesign(
                clusters="plot", inclusion_prob="f", frame=frame, joint_probs=joint
            )
        ),
        "jackknife": lambda: fit(design=plots.to_replicates()),
        "bootstrap": lambda: fit(design=plots.to_replicates("bootstrap", reps=6, rng=1)),
        "replicates": lambda: fit(
            design=crr.ReplicateDesign(
                weights=pd.Series(5, mice().index), replicates=left_out, method="jk1"
            )
        ),
    }


def figures(res, has_rows):
    size, new = res.population_size(), mice()[:3].assign(const=1, x1=10, year=2003)
    found = [*res.params, *res.bse, res.llf, size.value, size.se, *res.predict(new, which="seen")]
    if has_rows:
        total = res.total(np.arange(38), by=np.arange(38) % 2)
        found += [*total.value, *total.se]
    return [float(each) for each in found]


def main():
    warnings.simplefilter("ignore", crr.CRRWarning)
    for name, make in fits().items():
        both = name in ("splines", "jackknife", "latent")
        for has_rows in (True, False) if both else (name != "notes",):
            version = {"field": 2, "notes": 3}.get(name, 1)
            path = FOLDER / f"v{version}_{name}{'' if has_rows else '_no_rows'}.crr"
            if not path.exists():
                res = make()
                res.save(path, remove_data=not has_rows)
                expected = {path.name: figures(res, has_rows)}
                path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
