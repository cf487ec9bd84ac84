"""The mixture's likelihood written out directly, sharing no code with crr, and data for it."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import crr


def two_classes(sizes=(300, 200), occasions=6, behaviour=0.0, rng=1):
    """Simulated: logits -1.5 or 0.5, plus 0.5 x. Neither g nor z bears on capture."""
    covariates = {
        "x": lambda rng, n: rng.normal(size=n),
        "g": lambda rng, n: rng.choice(["a", "b"], n),
        "z": lambda rng, n: rng.gamma(2.0, size=n),
    }
    return crr.simulate.population(
        list(sizes),
        lambda units: [expit(-1.5 + 2 * units.latent_class + 0.5 * units.x)] * occasions,
        covariates=covariates,
        behaviour=behaviour,
        rng=rng,
    ).seen


def expected_counts(sizes, probs):
    """Every history that can be seen, with its expected count as n."""
    probs = np.asarray(probs)
    occasions = probs.shape[1]
    y = (np.arange(1, 2**occasions)[:, None] >> np.arange(occasions)) & 1
    counts = np.where(y[:, None], probs, 1 - probs).prod(axis=2) @ sizes
    frame = pd.DataFrame(y, columns=[f"y{t + 1}" for t in range(occasions)])
    return frame.assign(n=counts.round())


def by_times_caught(counts):
    """Histories of which counts[j] have j + 1 captures, for a model without occasion effects."""
    y = np.tri(len(counts), dtype=int)
    return pd.DataFrame(y, columns=[f"y{t + 1}" for t in range(len(counts))]).assign(n=counts)


def brute_force(y, logit, share_logits):
    """Each unit's log-likelihood, phi and posterior. logit(k, t, before) is class k's, from 1."""
    shares = softmax([0.0, *share_logits])
    joint, seen = [], 0.0
    for k, share in enumerate(shares, start=1):
        history, never = np.ones(len(y)), np.ones(len(y))
        for t in range(y.shape[1]):
            p = expit(logit(k, t, y[:, :t].any(axis=1)))
            history = history * np.where(y[:, t] == 1, p, 1 - p)
            never = never * (1 - expit(logit(k, t, 0)))
        joint.append(share * history)
        seen = seen + share * (1 - never)
    total = np.sum(joint, axis=0)
    return np.log(total / seen), seen, np.transpose(joint / total)
