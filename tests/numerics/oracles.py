"""Random small studies, and verdicts on their boundaries that share no code with crr."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy
from scipy import optimize, special

import crr
from tests.capture import reference

PLAIN = [
    "1",
    "occasion",
    "g",
    "x",
    "g + x",
    "occasion + g",
    "occasion + x",
    "g * x",
    "occasion * g",
    "occasion * x",
]
BEHAVIOUR = [
    "caught_before",
    "caught_before + g",
    "caught_before + x",
    "caught_before * g",
    "caught_before * x",
    "caught_before + occasion",
    "caught_before + occasion + x",
    "caught_before + g + x",
]


@dataclass
class Case:
    """``first`` and ``again`` are units x occasions x coefficients."""

    data: pd.DataFrame
    right: str
    y: np.ndarray
    first: np.ndarray
    again: np.ndarray

    def fit(self, **options):
        formula = f"{reference.left(self.y.shape[1])} ~ {self.right}"
        return crr.ConditionalLogitCR.from_formula(formula, self.data).fit(**options)


def random_case(seed, rights):
    rng = np.random.default_rng(seed)
    while True:
        size, occasions = rng.choice([6, 12, 25, 60, 200]), rng.integers(2, 6)
        g, x = rng.integers(3, size=size), rng.normal(size=size).round(rng.choice([0, 3]))
        logits = rng.normal(-0.7, 1, 3)[g] + rng.normal() * x
        logits = np.add.outer(logits, rng.normal(0, 0.7, occasions))
        behaviour = rng.normal() * (rights is BEHAVIOUR)
        data = reference.draw(rng, logits, behaviour, g=np.array(list("abc"))[g], x=x)
        if len(data) > 1:
            return make_case(data, rng.choice(rights))


def make_case(data, right):
    y = data.filter(like="y").to_numpy()
    n, occasions = y.shape
    long = {name: np.tile(data[name].to_numpy().repeat(occasions), 2) for name in ("g", "x")}
    long["occasion"] = np.tile([f"y{t + 1}" for t in range(occasions)], 2 * n)
    long["caught_before"] = np.repeat([0, 1], n * occasions)
    first, again = np.asarray(patsy.dmatrix(right, pd.DataFrame(long))).reshape(2, n, occasions, -1)
    return Case(data, str(right), y, first, again)


def verdict(case):
    """crr's fit, or None if it refuses; and each unit's 1/phi, infinite where it has no bound."""
    unbounded = np.full(len(case.y), np.inf)
    try:
        res = case.fit()
    except crr.NotIdentifiedError:
        return None, unbounded
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crr.CRRWarning)
        try:
            return res, res.population_size(by=np.arange(len(case.y))).value.to_numpy()
        except crr.NotIdentifiedError:
            return res, unbounded


def unbounded_by_programme(case):
    """Without behaviour: can a unit's history lose odds against 'never seen' at no cost?

    It is at no cost if no unit's history loses odds against any other that can be observed.
    """
    sums = np.einsum("ht,itk->ihk", reference.histories(case.y.shape[1]), case.first)
    own = np.einsum("it,itk->ik", case.y, case.first)
    limits = np.unique((sums - own[:, None]).reshape(-1, own.shape[1]), axis=0)
    targets, which = np.unique(own, axis=0, return_inverse=True)
    falls = np.zeros(len(targets), dtype=bool)
    for at in np.flatnonzero(np.bincount(which.ravel(), case.y.sum(axis=1) > 1) == 0):
        if not falls[at]:
            found = optimize.linprog(targets[at], limits, np.zeros(len(limits)), bounds=(-1, 1))
            falls |= targets @ found.x < -1e-7
    return falls[which.ravel()]


def search(case, rng, starts=8):
    """The log-likelihood and each unit's 1/phi at the end of climbs from scattered starts."""
    every = reference.histories(case.y.shape[1])
    before = every.cumsum(axis=1) - every > 0
    x = np.where(before[..., None], case.again[:, None], case.first[:, None])
    own = (np.arange(len(case.y)), case.y @ 2 ** np.arange(every.shape[1])[::-1] - 1)
    signed = np.where(every[..., None], x, -x)

    def loss(params):
        each = special.log_expit(signed @ params)
        joint = each.sum(axis=2)
        seen = np.logaddexp.reduce(joint, axis=1)
        share = np.exp(joint - seen[:, None])
        share[own] -= 1
        slope = np.tensordot(-np.expm1(each) * share[..., None], signed, 3)
        return (seen - joint[own]).sum(), slope, seen

    ends = []
    for start in rng.normal(0, 2.5, (starts, x.shape[-1])):
        options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 200, "maxcor": 20}
        end = optimize.minimize(
            lambda b: loss(b)[:2], start, jac=True, method="L-BFGS-B", options=options
        )
        ends.append((-end.fun, np.exp(np.minimum(-loss(end.x)[2], 100))))
    return ends


def judge(seed, behaviour):
    """How crr's verdict on a random study compares with the second route's."""
    case = random_case(seed, BEHAVIOUR if behaviour else PLAIN)
    try:
        res, weights = verdict(case)
    except crr.DataError:
        return "collinear"
    refused = np.isinf(weights)
    if behaviour:
        ends = search(case, np.random.default_rng(seed))
        if max(height for height, _ in ends) > res.llf + 1e-4:
            return "WRONG: a higher peak"
        tops = np.array([each for height, each in ends if height > res.llf - 1e-6])
        if not len(tops):
            return "the search stayed lower"
        if not np.allclose(tops[:, ~refused], weights[~refused], rtol=0.02):
            return "WRONG: another weight fits as well"
        unbounded = (tops.max(axis=0) > 1e3) | (np.ptp(tops, axis=0) > 1e-3)
    else:
        unbounded = unbounded_by_programme(case)
        if (unbounded & ~refused).any():
            return "WRONG: finite without a bound"
    if (refused & ~unbounded).any():
        return "refused more units" if unbounded.any() else "refused a finite total"
    if refused.any():
        return "agreed: unbounded"
    return "agreed: harmless" if "boundary" in str(res.summary()) else "agreed: no boundary"
