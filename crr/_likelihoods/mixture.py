"""Each unit's terms in the conditional likelihood of a population with unobserved classes."""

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

# Below this HugginsTerms may hold a chance of being seen up, to keep 1/phi squared finite.
_LEAST_SEEN = 1e-40


@dataclass(frozen=True, eq=False)
class Mixture(ClassContrasts, Family):
    """The family with ``count`` classes, which differ along the orthonormal columns of ``own``.

    Its parameters are the classes' mean coefficients, then contrasts between the classes along
    ``own``, then contrasts between the logs of their shares. All are orthonormal and none singles
    out a class, so the solver's tolerances apply. With one class they are the plain model's.

    ``positions`` are those of the coefficients that differ. Users see each class's own in turn,
    then the shared ones, then the log of each later class's share over the first's.
    """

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
        logits = np.array([matrices.logits(each) for each in coefficients])
        # The log chance of being in each class and still not caught after each occasion.
        missed = log_shares[:, None, None] + special.log_expit(-logits).cumsum(axis=1)
        return special.logsumexp(missed + logits, axis=0) - special.logsumexp(missed, axis=0)

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        if self.count > 1:
            return super().recession_directions(likelihood, maximum)
        return Huggins().recession_directions(likelihood, maximum)

    def null_family(self) -> Family:
        return Huggins()


class MixtureContributions(Contributions):
    """The likelihood of one block, as a mixture of the classes' own conditional likelihoods.

    ``among_seen`` is the chance of each class for a unit known only to have been seen, and
    ``posterior`` for one whose history is known. Both are classes x units.
    """

    def __init__(self, mixture: Mixture, block: Matrices, params: np.ndarray) -> None:
        self.mixture, self.block = mixture, block
        coefficients, log_shares = mixture.unpack(params)
        self.shares = np.exp(log_shares)
        self.classes = [HugginsContributions(block, each) for each in coefficients]
        log_seen = np.log([each.phi for each in self.classes])
        for k in np.flatnonzero(log_seen.min(axis=1, initial=0.0) < np.log(_LEAST_SEEN)):
            # The classes are weighed against each other, so here the true size matters.
            rare = log_seen[k] < np.log(_LEAST_SEEN)
            log_seen[k, rare] = special.logsumexp(block.logits(coefficients[k])[:, rare], axis=0)
        self._log_among_seen, log_phi = _normalised(log_shares[:, None] + log_seen)
        self.among_seen = np.exp(self._log_among_seen)
        self.phi = np.clip(np.exp(log_phi), _LEAST_SEEN, 1.0)
        self.one_minus_phi = self.shares @ np.array([each.one_minus_phi for each in self.classes])

    def loglike(self) -> np.ndarray:
        return self._given_history[1]

    @cached_property
    def posterior(self) -> np.ndarray:
        return np.exp(self._given_history[0])

    def scores(self) -> np.ndarray:
        return self._mean_joint - self._mean_seen

    def information(self, weights: np.ndarray) -> np.ndarray:
        """What it would be with the classes known, less what is lost by not knowing them."""
        total = _spread(self._seen_gradients - self._mean_seen, self.among_seen * weights)
        total -= _spread(self._joint_gradients - self._mean_joint, self.posterior * weights)
        for terms, to_class, among_seen, posterior in zip(
            self.classes, self.mixture.to_coefficients, self.among_seen, self.posterior, strict=True
        ):
            within = terms.information(posterior * weights)
            within += _log_seen_hessian(terms, (among_seen - posterior) * weights)
            total += to_class.T @ within @ to_class
        return total

    def log_phi_gradients(self) -> np.ndarray:
        return self._mean_seen - (self.shares @ self.mixture.to_log_shares)[:, None]

    @cached_property
    def _given_history(self) -> tuple[np.ndarray, np.ndarray]:
        return _normalised(self._log_among_seen + [each.loglike() for each in self.classes])

    @cached_property
    def _seen_gradients(self) -> np.ndarray:
        """Of log(share x phi), but for a term common to all: classes x parameters x patterns."""
        own = self._lifted([each.log_phi_gradients() for each in self.classes])
        return own + self.mixture.to_log_shares[:, :, None]

    @cached_property
    def _joint_gradients(self) -> np.ndarray:
        """The same, of log(share x chance of the history)."""
        return self._seen_gradients + self._lifted([each.scores() for each in self.classes])

    @cached_property
    def _mean_seen(self) -> np.ndarray:
        return np.einsum("kpm,km->pm", self._seen_gradients, self.among_seen)

    @cached_property
    def _mean_joint(self) -> np.ndarray:
        return np.einsum("kpm,km->pm", self._joint_gradients, self.posterior)

    def _lifted(self, gradients: list[np.ndarray]) -> np.ndarray:
        return self.mixture.to_coefficients.transpose(0, 2, 1) @ np.array(gradients)


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logs of each column's proportions, and of its sum."""
    top = logs.max(axis=0)
    shifted = logs - top
    rest = np.log(np.exp(shifted).sum(axis=0))
    return shifted - rest, top + rest


def _spread(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ((deviations * weights[:, None]) @ deviations.transpose(0, 2, 1)).sum(axis=0)


def _log_seen_hessian(terms: HugginsContributions, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of the second derivatives of one class's log phi."""
    mu, weights = terms.p / terms.phi, weights * terms.one_minus_phi
    mean = terms.block.per_pattern(mu)
    return terms.block.gram(mu * terms.q * weights) - (mean * weights) @ mean.T
