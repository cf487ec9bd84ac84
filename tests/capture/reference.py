"""The conditional model written out history by history, sharing no code with crr."""

import itertools

import numpy as np
import pandas as pd
from scipy import special


def histories(occasions):
    return np.array(list(itertools.product([0, 1], repeat=occasions)))[1:]


def log_chances(params, first, again):
    """Units x histories, given seen. The covariates are units x occasions x coefficients."""
    every = histories(first.shape[1])
    before = every.cumsum(axis=1) - every > 0
    logits = np.where(before, (again @ params)[:, None], (first @ params)[:, None])
    joint = special.log_expit(np.where(every, logits, -logits)).sum(axis=2)
    return joint - special.logsumexp(joint, axis=1, keepdims=True)


def loglike(params, y, first, again):
    which = y @ 2 ** np.arange(y.shape[1])[::-1] - 1
    return log_chances(params, first, again)[np.arange(len(y)), which].sum()


def gradient(function, params, step=1e-5):
    steps = step * np.eye(len(params))
    return np.array([function(params + h) - function(params - h) for h in steps]) / (2 * step)


def fisher(params, first, again):
    scores = gradient(lambda b: log_chances(b, first, again), params)
    return np.einsum("jih,kih,ih->jk", scores, scores, np.exp(log_chances(params, first, again)))


def draw(rng, logits, behaviour=0.0, **columns):
    """The units seen, from units x occasions logits."""
    y = np.zeros(logits.shape, dtype=int)
    for t in range(y.shape[1]):
        y[:, t] = rng.random(len(y)) < special.expit(logits[:, t] + behaviour * y.any(axis=1))
    frame = pd.DataFrame({f"y{t + 1}": y[:, t] for t in range(y.shape[1])} | columns)
    return frame[y.any(axis=1)].reset_index(drop=True)


def left(occasions):
    return " + ".join(f"y{t + 1}" for t in range(occasions))


def two_lists(both, first, second, **columns):
    """The three observable cells, with their counts in ``n``."""
    counts = {"y1": [1, 1, 0], "y2": [1, 0, 1], "n": [both, first, second]}
    return pd.DataFrame(counts | columns)


def simulated(size, occasions, seed, behaviour=0.0):
    """A study with a normal covariate x, which matters, and a factor g, which does not."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=size), rng.choice(["a", "b"], size)
    logits = np.add.outer(0.7 * x, np.linspace(-0.9, -0.5, occasions))
    return draw(rng, logits, behaviour, x=x, g=g)
