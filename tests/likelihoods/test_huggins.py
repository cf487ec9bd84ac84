"""The conditional likelihood for two occasions, against the matrices in Alho (1994, section 3)."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg

from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.matrices import Matrices, Part


def test_information_and_gradient_are_those_of_equation_3_2():
    rng = np.random.default_rng(0)
    x1, x2 = rng.normal(size=(2, 9, 2))
    params, y = rng.normal(size=4), np.tile([[True, True, False], [True, False, True]], 3)
    parts = Part(slice(0, 1), slice(0, 2), x1.T[None]), Part(slice(1, 2), slice(2, 4), x2.T[None])
    contributions = HugginsContributions(Matrices(y, parts), params)

    e1, e2 = np.exp(x1 @ params[:2]), np.exp(x2 @ params[2:])
    p1, p2, K = e1 / (1 + e1), e2 / (1 + e2), e1 + e2 + e1 * e2
    phi = p1 + p2 - p1 * p2
    w1, w2 = (np.diag(p / phi - p**2 / phi**2) for p in (p1, p2))
    w3 = np.diag(p1 * p2 / phi - p1 * p2 / phi**2)
    X, W = linalg.block_diag(x1, x2), np.block([[w1, w3], [w3, w2]])
    psi = np.concatenate([e1 * (1 + e2) / K**2, e2 * (1 + e1) / K**2])

    assert_allclose(contributions.phi, phi)
    assert_allclose(contributions.information(np.ones(9)), X.T @ W @ X)
    assert_allclose(contributions.log_phi_gradients() @ (1 / phi), X.T @ psi)
