"""Random coverage models, wide and narrow, against another version of crr.

Run ``python -m tests.simulations.coverage_release FOLDER [models]``, where the folder holds that
version's ``crr``. It prints the largest differences, and any refusals that differ.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import crr

RIGHT_SIDES = [
    "C(ps)",
    "C(ps) + age",
    "0 + C(ps) + sex + np.log1p(income)",
    "C(ps, Sum) + tenure + I(age + 1e5)",
    "C(ps) + region:age",
    "age_group + sex * tenure + income",
    "bs(age, df=4) + region + sex * np.log1p(income)",
    "tenure",
]
DESIGNS = ["none", "corrected", "weights", "bootstrap"]


def draw(rng):
    """Files and settings. In half of the surveys some post-strata are put at a boundary."""
    movers = rng.choice([0, 0.15])
    sim = crr.simulate.census(
        600, int(rng.choice([40, 120])), block_size=60, imputed=0.03, movers=movers, rng=rng
    )
    count = rng.choice([6, 30, 70])
    frames = sim.p_sample, sim.e_sample, sim.census, sim.seen
    p, e, census, seen = (f.assign(ps=(7 * f.household + f.age) % count) for f in frames)
    if rng.random() < 0.5:
        p["matched"] = p.matched.mask(p.ps.isin([0, 3]) & p.matched.notna(), 1)
        e["correct"] = e.correct.mask(e.ps == 2, rng.choice([0, 1, 1, 1]))
        seen = seen[(seen.ps != 3) | (seen.census == 1)]
    if rng.random() < 0.2:
        p = p[(p.ps != 1) | (p.block == p.block[(p.ps == 1) & (p.matched == 1)].iloc[0])]
    match, correct, defined = rng.choice(RIGHT_SIDES, 3)
    options = {"match": f"matched ~ {match}", "correct": f"correct ~ {correct}"}
    if rng.random() < 0.3:
        options["data_defined"] = f"data_defined ~ {defined}"
    if movers:
        options |= {"movers": "mover", "mover_match": "matched ~ tenure"}
    counts = {"n_population": sim.design.n_population, "n_sampled": sim.design.n_sampled}
    settings = str(rng.choice(DESIGNS)), counts, str(rng.choice(["ps", "area", "sex"]))
    return (p, e, census), seen, options, *settings


def figures(files, seen, options, kind, counts, by):
    plan = counts if kind == "corrected" else {"weights": "weight"}
    design = None if kind == "none" else crr.SurveyDesign(strata="region", clusters="block", **plan)
    if kind == "bootstrap":
        design = design.to_replicates("bootstrap", reps=6, rng=0)

    def coverage():
        cov = crr.CoverageModel(*files, design=design, **options).fit()
        sizes = cov.population_size(), cov.population_size(by), cov.total("age", by)
        found = {"totals": [s.value for s in sizes], "variances": [s.variance for s in sizes]}
        found["factors"] = [cov.factors()]
        # The release took imputations from their model, and not from the census's own count.
        if "data_defined" not in options:
            table = cov.coverage_table(by)
            found["totals"].append(table.omissions)
            found["variances"] += [table.omissions_se**2, table.erroneous_inclusions_se**2]
        return found

    def census_total():
        lists = [options["match"].replace("matched", name) for name in ("census", "survey")]
        res = crr.ConditionalLogitCR.from_formula(lists, seen, design=design).fit()
        size = res.census_total(files[2], by=by)
        return {"totals": [size.value], "variances": [size.variance]}

    return {job.__name__: attempt(job) for job in (coverage, census_total)}


def attempt(job):
    """The figures or the kind of refusal, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = job()
        except crr.CRRError as error:
            found = type(error).__name__
    return found, {str(each.message) for each in caught}


def difference(ours, theirs):
    """Relative to the largest domain, since a figure at a boundary is 0 but for rounding."""
    ours, theirs = np.atleast_1d(ours), np.atleast_1d(theirs)
    finite = np.isfinite(theirs)
    if (np.isfinite(ours) != finite).any():
        return np.inf
    return np.abs(ours - theirs)[finite].max() / max(np.abs(theirs[finite]).max(), 1.0)


def main(folder, count=100):
    rows, outcomes = [], Counter()
    child = subprocess.Popen(
        [sys.executable, os.path.abspath(__file__)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": folder},
    )
    with child:
        for seed in range(int(count)):
            case = draw(np.random.default_rng(seed))
            pickle.dump(case, child.stdin)
            child.stdin.flush()
            others = pickle.load(child.stdout)
            for name, (ours, said) in figures(*case).items():
                theirs, told = others[name]
                outcomes[name, "refused" if isinstance(ours, str) else "fitted"] += 1
                outcomes[name, "fewer warnings"] += len(said) < len(told)
                if isinstance(ours, str) or isinstance(theirs, str):
                    if ours != theirs:
                        print(seed, name, "differs in refusal", flush=True)
                    continue
                for kind, each in ours.items():
                    rows.append((name, kind, seed, max(map(difference, each, theirs[kind]))))
    table = pd.DataFrame(rows, columns=["estimator", "figure", "seed", "difference"])
    print(dict(outcomes))
    print(table.sort_values("difference").groupby(["estimator", "figure"]).tail(3).to_string())


def serve():
    """As the other version: answer each case that comes in."""
    while sys.stdin.buffer.peek(1):
        pickle.dump(figures(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
