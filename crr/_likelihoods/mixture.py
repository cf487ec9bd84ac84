"""The conditional likelihood of a population with unobserved classes.

Class k has the share pi_k of the population, and follows the model of huggins.py with its own
coefficients. That gives its P_k(y), phi_k, score s_k, information I_k, mu_t, q_t and v. Then

    phi            = sum_k pi_k phi_k
    log-likelihood = log sum_k pi_k P_k(y) - log phi

Two distributions over the classes, and two gradients, give the derivatives:

    a_k            = pi_k phi_k / phi                 P(class k | seen)
    r_k            = pi_k P_k(y) / sum_j pi_j P_j(y)  P(class k | y), the posterior
    u_k            = d log(pi_k phi_k)
    g_k            = d log(pi_k P_k(y)) = u_k + s_k

    d log phi      = E_a u
    score          = E_r g - E_a u
    information    = Cov_a u - Cov_r g + sum_k [r_k I_k + (a_k - r_k) H_k]
    H_k            = d2 log phi_k = (1 - phi_k) (sum_t mu_t q_t x_t x_t' - v v')

Each class's coefficients are linear in the parameters, and so is log pi_k up to a term common to
all classes. ``ClassContrasts`` has these maps.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from crr._likelihoods.huggins import Huggins, HugginsContributions
from crr._likelihoods.search.class_contrasts import ClassContrasts
from crr._numerics.likelihood import Contributions, Family, Likelihood
from crr._numerics.matrices import Matrices
from crr._numerics.newton import Maximum

# Below this, HugginsContributions may raise phi to keep 1 / phi^2 finite.
_LEAST_PHI = 1e-40


class MixtureContributions(Contributions):
    """The formulas above for one block. ``a`` and ``posterior``, or r, are classes x patterns."""

    def __init__(self, mixture: Mixture, block: Matrices, params: np.ndarray) -> None:
        self.mixture, self.block = mixture, block
        coefficients, log_pi = mixture.unpack(params)
        self.pi = np.exp(log_pi)
        self.classes = [HugginsContributions(block, beta) for beta in coefficients]
        log_phi_k = np.log([of_class.phi for of_class in self.classes])
        for k in np.flatnonzero(log_phi_k.min(axis=1, initial=0.0) < np.log(_LEAST_PHI)):
            # The classes are weighed against each other, so here the true phi_k matters.
            rare = log_phi_k[k] < np.log(_LEAST_PHI)
            log_phi_k[k, rare] = special.logsumexp(block.logits(coefficients[k])[:, rare], axis=0)
        self._log_a, log_phi = _normalised(log_pi[:, None] + log_phi_k)
        self.a = np.exp(self._log_a)
        self.phi = np.clip(np.exp(log_phi), _LEAST_PHI, 1.0)
        self.one_minus_phi = self.pi @ np.array(
            [of_class.one_minus_phi for of_class in self.classes]
        )

    def loglike(self) -> np.ndarray:
        return self._log_r_and_loglike[1]

    @cached_property
    def posterior(self) -> np.ndarray:
        return np.exp(self._log_r_and_loglike[0])

    def scores(self) -> np.ndarray:
        return self._mean_g - self._mean_u

    def information(self, weights: np.ndarray) -> np.ndarray:
        total = _sum_of_squares(self._u - self._mean_u, self.a * weights)
        total -= _sum_of_squares(self._g - self._mean_g, self.posterior * weights)
        for of_class, jacobian, a_k, r_k in zip(
            self.classes, self.mixture.to_coefficients, self.a, self.posterior, strict=True
        ):
            within = of_class.information(r_k * weights)
            within += _log_phi_hessian(of_class, (a_k - r_k) * weights)
            total += jacobian.T @ within @ jacobian
        return total

    def log_phi_gradients(self) -> np.ndarray:
        # The term that ``_u`` leaves out cancels everywhere but here.
        return self._mean_u - (self.pi @ self.mixture.to_log_shares)[:, None]

    @cached_property
    def _log_r_and_loglike(self) -> tuple[np.ndarray, np.ndarray]:
        return _normalised(self._log_a + [of_class.loglike() for of_class in self.classes])

    @cached_property
    def _u(self) -> np.ndarray:
        """Classes x parameters x patterns, without the term common to every d log pi_k."""
        d_log_phi = self._chain_rule([of_class.log_phi_gradients() for of_class in self.classes])
        return d_log_phi + self.mixture.to_log_shares[:, :, None]

    @cached_property
    def _g(self) -> np.ndarray:
        return self._u + self._chain_rule([of_class.scores() for of_class in self.classes])

    @cached_property
    def _mean_u(self) -> np.ndarray:
        return np.einsum("kpm,km->pm", self._u, self.a)

    @cached_property
    def _mean_g(self) -> np.ndarray:
        return np.einsum("kpm,km->pm", self._g, self.posterior)

    def _chain_rule(self, gradients: list[np.ndarray]) -> np.ndarray:
        """From gradients in each class's coefficients to gradients in the parameters."""
        return self.mixture.to_coefficients.transpose(0, 2, 1) @ np.array(gradients)


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logs of each column's proportions, and of its sum."""
    largest = logs.max(axis=0)
    shifted = logs - largest
    log_sum = np.log(np.exp(shifted).sum(axis=0))
    return shifted - log_sum, largest + log_sum


def _sum_of_squares(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ((deviations * weights[:, None]) @ deviations.transpose(0, 2, 1)).sum(axis=0)


def _log_phi_hessian(of_class: HugginsContributions, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of H_k. The weights may be negative."""
    block, mu, weights = of_class.block, of_class.mu, weights * of_class.one_minus_phi
    v = block.per_pattern(mu)
    return block.gram(mu * of_class.q * weights) - (v * weights) @ v.T


@dataclass(frozen=True, eq=False)
class Mixture(ClassContrasts, Family):
    """The family with ``count`` classes. With one class it is the plain model."""

    title = "Latent class capture-recapture"
    supports = Huggins.supports

    @classmethod
    def of(cls, covariate_basis: np.ndarray, count: int, positions: tuple[int, ...]) -> Mixture:
        axes, triangle = np.linalg.qr(np.linalg.inv(covariate_basis)[:, list(positions)])
        # Fixed signs make the parameters of a saved fit mean the same on every machine.
        return cls(axes * np.sign(np.diag(triangle)), count, positions)

    @property
    def label(self) -> str:
        return f"{self.count} classes" if self.count > 1 else ""

    def __call__(self, block: Matrices, params: np.ndarray) -> MixtureContributions:
        return MixtureContributions(self, block, params)

    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        coefficients, log_shares = self.unpack(params)
        logits = np.array([matrices.logits(beta) for beta in coefficients])
        # The odds of p_t are the classes' odds, averaged with the weights pi_k prod_(s <= t) q_ks.
        log_weights = log_shares[:, None, None] + special.log_expit(-logits).cumsum(axis=1)
        return special.logsumexp(log_weights + logits, axis=0) - special.logsumexp(
            log_weights, axis=0
        )

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        if self.count > 1:
            return super().recession_directions(likelihood, maximum)
        return Huggins().recession_directions(likelihood, maximum)

    def null_family(self) -> Family:
        return Huggins()
