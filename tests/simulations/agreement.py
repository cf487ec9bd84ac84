"""Random wide and narrow models, boundaries included, give what the last release gave.

Run: python -m tests.simulations.agreement [COUNT] [FIRST SEED], in a git clone.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import crr
from tests.simulations import released

TOLERANCE = 1e-8
# Rows, occasions and levels, and the right sides to choose from.
SHAPES = {
    "narrow": ((300, 4, 3), ["C(g) + x", "occasion + g:x", "C(g) + caught_before", "day + own"]),
    "tall": ((16_000, 4, 10), ["C(g) + x", "C(g) + occasion + caught_before", "C(g) + x * day"]),
    "levels": (
        (6_000, 2, 60),
        ["C(g) + x", "C(g, Sum) + C(h) + bs(x, df=4)", "C(g) * x", "C(g) * occasion + year"],
    ),
    "levels, tall": ((31_000, 2, 150), ["C(g) + x", "C(g) + year + I(year ** 2) + own"]),
    "occasions": (
        (1_000, 50, 3),
        ["occasion + x", "occasion + C(g) + own", "occasion * x", "occasion + caught_before + x"],
    ),
    "both": ((2_000, 12, 20), ["occasion + C(g) * h", "C(g) * day + year", "C(g):C(h) + occasion"]),
}
EDGES = ["none", "none", "a complete level", "an empty occasion", "a level never recaptured"]


def study(seed):
    """A description, and the arguments of from_formula and of fit."""
    rng = np.random.default_rng(seed)
    shape = list(SHAPES)[seed % len(SHAPES)]
    (size, count, levels), sides = SHAPES[shape]
    right, edge = str(rng.choice(sides)), str(rng.choice(EDGES))
    size = int(1.3 * size)
    g, x = rng.integers(levels, size=size), rng.normal(size=size)
    logits = np.log(2.2 / count) + 0.3 * x + rng.normal(0, 0.2, levels)[g]
    y = rng.random((size, count)) < expit(logits[:, None] + rng.normal(0, 0.2, count))
    chosen = g == rng.integers(levels)
    if edge == "a complete level":
        y[chosen] = True
    elif edge == "an empty occasion" and count > 2:
        y[:, rng.integers(count)] = False
    elif edge == "a level never recaptured":
        y[chosen] &= y[chosen].cumsum(axis=1) == 1
    names = [f"y{t + 1}" for t in range(count)]
    columns = {"g": g, "x": x, "h": rng.integers(2, size=size), "w": rng.normal(size=size)}
    columns |= {"year": rng.integers(1990, 2020, size), "plot": rng.integers(8, size=size)}
    data = pd.DataFrame(y * 1, columns=names).assign(**columns)[y.any(axis=1)]

    varying = {
        "day": list(rng.random(count)),
        "own": [("w", "h", 0.5)[t % 3] for t in range(count)],
    }
    building = {"varying": {name: each for name, each in varying.items() if name in right}}
    formulas, fitting = f"{' + '.join(names)} ~ {right}", {}
    if count == 2 and not any(name in right for name in ("occasion", *varying)):
        formulas = [f"y1 ~ {right}", f"y2 ~ {rng.choice([right, 'x'])}"]
    design = crr.SurveyDesign(clusters="plot", inclusion_prob=0.25)
    option = rng.choice(["plain", "plain", "frequencies", "design", "jackknife", "HC0", "Firth"])
    if option == "frequencies":
        building["freq_weights"] = rng.integers(1, 9, len(data))
    elif option in ("design", "jackknife"):
        building["design"] = design if option == "design" else design.to_replicates()
    elif option == "HC0":
        fitting["cov_type"] = "HC0"
    elif option == "Firth" and len(data) < 3_000:
        fitting["penalty"] = "firth"
    return f"{shape}; {right}; {edge}; {option}", formulas, data, building, fitting


def figures(seed):
    _, formulas, data, building, fitting = study(seed)
    try:
        res = crr.ConditionalLogitCR.from_formula(formulas, data, **building).fit(**fitting)
    except crr.CRRError as error:
        return {"refusal": type(error).__name__}
    basis, flat = res._fit.basis, res._fit.solution.maximum.flat
    finite = np.linalg.norm(basis @ flat, axis=1) < 1e-5 * np.abs(basis).max(axis=1)
    found = {"boundary": ~finite * 1.0, "log-likelihood": res.llf, "converged": res.converged * 1.0}
    found |= {"coefficients": res.params[finite], "their variances": res.bse[finite] ** 2}
    for name, estimate in (
        ("size", res.population_size),
        ("sizes", lambda: res.population_size(by="g")),
        ("mean", lambda: res.mean("x", by="h")),
    ):
        try:
            made = estimate()
            found |= {name: made.value, f"variance of {name}": made.se**2}
        except crr.CRRError as error:
            found[name] = type(error).__name__
    return {name: each if type(each) is str else np.asarray(each) for name, each in found.items()}


def all_figures(seeds):
    warnings.simplefilter("ignore")
    return [figures(seed) for seed in seeds]


def gap(ours, theirs):
    """The largest difference, relative to the figure or to 1 if that is larger."""
    if isinstance(ours, str) or isinstance(theirs, str) or np.shape(ours) != np.shape(theirs):
        return 0.0 if str(ours) == str(theirs) else np.inf
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    with np.errstate(invalid="ignore"):
        gaps = np.where(same, 0.0, np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1.0))
    return float(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf).max(initial=0.0))


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], *(60, 0)[len(sys.argv) - 1 :]])
    seeds = range(first, first + count)
    with released.release() as folder:
        before = released.call(folder, "tests.simulations.agreement", "all_figures", seeds)
    worst, n_boundaries = [], 0
    for seed, ours, theirs in zip(seeds, all_figures(seeds), before, strict=True):
        gaps = {name: gap(ours.get(name, "none"), each) for name, each in theirs.items()}
        name = max(gaps, key=gaps.get)
        worst.append(gaps[name])
        n_boundaries += bool(np.any(ours.get("boundary", 0)))
        if gaps[name] > TOLERANCE:
            print(f"Seed {seed} ({study(seed)[0]}): {name} off by {gaps[name]:.1e}")
    print(
        f"{np.sum(np.array(worst) <= TOLERANCE)} of {count} models, {n_boundaries} of them at a "
        f"boundary, agree to {TOLERANCE:g}. The largest gap is {max(worst):.1e}."
    )
    sys.exit(max(worst) > TOLERANCE)
