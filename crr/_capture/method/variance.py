"""The variance of the total given the sample area: Alho (1994), equations (3.2) and (3.3).

    Var(Z~ | s) = V2 + V3

    V2 = psi' X (X' W X)^-1 X' psi                                                 (3.2)
    V3 = sum_i  Z_i^2 M_i (1 - phi_i) / (f_i phi_i)^2                              (3.3)

V2 comes from estimating the coefficients a, and V3 from which units happened to be seen.

X' W X is the information about a. Its inverse S is the covariance of the coefficients, and a
weighted or robust fit has a sandwich in its place (coefficient_covariance.py). X' psi is minus
the gradient of Z~:

    X' psi = sum_i  Z_i M_i / (f_i phi_i)  d log(phi_i) / da

For the paper's two lists, d log(phi_i) / da_1 = X_1i p_1i (1 - phi_i) / phi_i. With the odds
e_ji = exp(X_ji' a_j), that gives its

    psi_i = (Z_i M_i / f_i) e_1i (1 + e_2i) / K_i^2,      K_i = e_1i + e_2i + e_1i e_2i.

Written with log(phi_i), the formula holds for every model. Between domains, V2 is a matrix and V3
is diagonal.
"""

from __future__ import annotations

import numpy as np

from crr._base.covariance import Covariance
from crr._capture.method.horvitz_thompson import expanded
from crr._capture.method.variable import TotalVariable
from crr._numerics.groups import times, vector_sums
from crr._numerics.likelihood import Family


def V2(X_psi: np.ndarray, S: np.ndarray) -> Covariance:
    """(3.2). ``X_psi`` is domains x coefficients, so this is ``X_psi @ S @ X_psi.T``."""
    return Covariance.product(X_psi.T, S @ X_psi.T)


def V3(rows: TotalVariable) -> np.ndarray:
    """(3.3), for each domain."""
    return rows.domains.sum(times(expanded(rows) ** 2, rows.M, rows.one_minus_phi))


def X_psi(rows: TotalVariable, family: Family, a: np.ndarray) -> np.ndarray:
    """X' psi, as domains x coefficients."""
    return vector_sums(
        rows.partition.matrices,
        vectors=lambda block: family(block, a).log_phi_vectors(),
        weights=times(rows.M, expanded(rows)),
        groups=rows.domains,
        pattern=rows.partition.patterns.pattern,
        sums_only=family.has_compact_sums,
    )
