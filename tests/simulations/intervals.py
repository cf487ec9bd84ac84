"""The coverage and width of every interval for the population size, through the public calls.

Run ``python -m tests.simulations.intervals``, with the names of some designs to run only those.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import crr
from tests.simulations.intervals_designs import DESIGNS

SAMPLES = 2000
# The bootstrap costs 79 refits a sample, so it gets the first samples only.
BOOTSTRAPPED, REPS = 800, 79
METHODS = ["Default", "Unrounded", "Wald", "EL", "Penalised EL", "Bootstrap"]


def one_sample(name, sample, methods=("Default", "EL", "Penalised EL", "Bootstrap")):
    """A row for each interval of N, of the harder half and of a total. A refusal is empty."""
    design = DESIGNS[name]
    rng = np.random.default_rng([design.seed, sample])
    population = design.simulate(rng)
    columns = f"hard = {design.hard}\nz = exp({design.terms[0]})"
    seen, units = population.seen.eval(columns), population.units.eval(columns)
    truths = {"N": design.size, "half": units.hard.sum(), "total": units.z.sum()}
    if sample >= BOOTSTRAPPED:
        methods = [method for method in methods if method != "Bootstrap"]
    rows = []
    res = answer(crr.ConditionalLogitCR.from_formula(design.formulas, seen).fit)
    for method in methods:
        found = res and answer(intervals, res, method, rng)
        for (each, of), row in (found or {(method, "N"): {}}).items():
            labels = {"design": name, "sample": sample, "method": each, "of": of}
            rows.append(labels | {"truth": truths[of]} | row)
    return rows


def answer(call, *args):
    try:
        return call(*args)
    except crr.NotIdentifiedError:
        return None


def intervals(res, method, rng):
    if "EL" in method:
        return {(method, "N"): figures(res.empirical_likelihood(penalized=method != "EL"))}
    if method == "Bootstrap":
        halves = res.bootstrap(by="hard", reps=REPS, rng=rng)
        size, half = halves.sum(), halves.contrast({True: 1})
        return {(method, "N"): figures(size), (method, "half"): figures(half)}
    totals = {"N": res.population_size(), "half": res.total("hard"), "total": res.total("z")}
    kinds = {"Default": None, "Unrounded": "lognormal", "Wald": "wald"}
    return {(name, of): figures(totals[of], kinds[name]) for name in kinds for of in totals}


def figures(size, kind=None):
    (lower, upper), warned = size.conf_int(method=kind), "hard to catch" in " ".join(size.notes)
    return {"value": size.value, "se": size.se, "lower": lower, "upper": upper, "warned": warned}


def run(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crr.CRRWarning)
        return pd.DataFrame([row for each in range(SAMPLES) for row in one_sample(name, each)])


def show(title, table):
    lines = [[table.index.name or "", *table], ["---"] * (table.shape[1] + 1)]
    lines += [[label, *row] for label, row in zip(table.index, table.to_numpy(), strict=True)]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n")


def percent(shares):
    return shares.map(lambda share: "" if np.isnan(share) else f"{100 * share:.1f}")


def show_designs(names):
    designs = {}
    for name in names:
        design = DESIGNS[name]
        recaptured, unseen, least = design.expected()
        designs[name] = {"N": f"{design.size:,}", "T": len(design.logits)}
        designs[name] |= {"Logit": design.describe(), "Recaptured": f"{recaptured:,.0f}"}
        designs[name] |= {"Unseen": f"{unseen:,.0f}", "Least chance": f"{least:.2f}"}
    show("Designs", pd.DataFrame(designs).T)


def table(rows, column, how="mean"):
    wide = rows.groupby(["design", "method"])[column].agg(how).unstack().rename_axis(None)
    return wide[[method for method in METHODS if method in wide]]


def show_advice(title, rows, advised):
    """The default against what a caution advises, on the samples that have both."""
    default = rows[rows.method == "Default"].set_index(["design", "sample"])
    flagged = default.warned.astype(bool)
    pairs = pd.DataFrame({"Default": default.covered[flagged], "Advised": advised}).dropna()
    shares = pairs.groupby("design").mean()
    shares.insert(0, "Flagged", flagged.groupby("design").mean())
    shares["Default, if not flagged"] = default.covered[~flagged].groupby("design").mean()
    shown = percent(shares).assign(Pairs=pairs.groupby("design").size().map("{:,}".format))
    show(title, shown.rename_axis(None))


def report(rows):
    show_designs(sorted(rows.design.unique()))
    rows = rows.assign(
        refused=rows.value.isna(),
        endless=np.isinf(rows.upper),
        # A limit can equal the truth but for the order of a sum.
        covered=1.0 * ((rows.lower <= rows.truth + 1e-8) & (rows.truth <= rows.upper)),
        width=(rows.upper - rows.lower) / rows.truth,
        squared=(rows.value - rows.truth) ** 2,
    )
    asked, halves = rows[rows.of == "N"], rows[rows.of == "half"]
    sizes = asked[~asked.refused]
    show("Coverage among answers, %", percent(table(sizes, "covered")))
    show("Median width over N", table(sizes, "width", "median").map("{:.3f}".format))
    refused = table(asked[~asked.method.isin(["Unrounded", "Wald"])], "refused")
    endless = table(sizes, "endless")
    both = percent(refused) + " / " + percent(endless[refused.columns])
    show("Refused / no upper limit, %", both[(refused + endless).any(axis=1)])
    errors = np.sqrt(table(sizes, "squared"))[["Default", "EL", "Penalised EL"]]
    show("Root mean square error", errors.map("{:,.0f}".format))
    show("Coverage of the harder half, %", percent(table(halves, "covered")))
    show("Coverage of a total, %", percent(table(rows[rows.of == "total"], "covered")))

    def of(rows, method):
        return rows[rows.method == method].set_index(["design", "sample"])

    refusals = of(asked, "Default").refused
    forced = of(sizes, "Penalised EL").loc[lambda each: refusals[each.index]]
    ratios = (forced.value / forced.truth).groupby("design")
    summary = {
        "Samples": ratios.size(),
        "Too high": percent((forced.value > forced.truth).groupby("design").mean()),
        "Median over N": ratios.median().round(1),
        "Coverage": percent(forced.covered.groupby("design").mean()),
    }
    show("Penalised EL where the default refuses", pd.DataFrame(summary).rename_axis(None))
    show_advice("Heavy units: penalised EL", sizes, of(sizes, "Penalised EL").covered)
    show_advice("Heavy units, half: bootstrap", halves, of(halves, "Bootstrap").covered)


if __name__ == "__main__":
    report(pd.concat(map(run, sys.argv[1:] or DESIGNS), ignore_index=True))
