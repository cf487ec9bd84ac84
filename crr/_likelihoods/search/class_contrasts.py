"""The coordinates in which a mixture is searched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from crr._numerics.likelihood import Parameters


@dataclass(frozen=True, eq=False)
class ClassContrasts:
    own: np.ndarray
    count: int
    positions: tuple[int, ...] = ()

    def parameters(self, coefficients: Parameters) -> Parameters:
        plain, own = coefficients.names, list(self.positions)
        shared = [at for at in range(len(plain)) if at not in self.positions]
        prefixes = [f"class{k + 1}:" for k in range(self.count)]
        names = [prefix + plain[at] for prefix in prefixes for at in own]
        names += [plain[at] for at in shared] + [f"{each}share_logit" for each in prefixes[1:]]
        places = {name: at for at, name in enumerate(names)}
        terms = {
            prefix + term: [places[prefix + plain[at]] for at in columns]
            for prefix in [*prefixes, ""]
            for term, columns in coefficients.terms.items()
            if (columns[0] in self.positions) == bool(prefix)
        }
        by_class, logs = coefficients.basis @ self.to_coefficients, self.to_log_shares
        common = by_class[0][shared]
        common[:, len(plain) :] = 0.0
        return Parameters(names, terms, np.vstack([*by_class[:, own], common, logs[1:] - logs[0]]))

    @cached_property
    def contrasts(self) -> np.ndarray:
        """Classes x contrasts. Each column has mean 0 and mean square 1."""
        return linalg.helmert(self.count).T * np.sqrt(self.count)

    @cached_property
    def to_coefficients(self) -> np.ndarray:
        """Classes x coefficients x parameters: each class's coefficients are linear in these."""
        size = len(self.own)
        rest = np.zeros((size, self.count - 1))
        return np.array(
            [np.hstack([np.eye(size), np.kron(row, self.own), rest]) for row in self.contrasts]
        )

    @cached_property
    def to_log_shares(self) -> np.ndarray:
        """Classes x parameters: so are the logs of the shares, up to a constant."""
        others = self.to_coefficients.shape[2] - self.count + 1
        return np.hstack([np.zeros((self.count, others)), self.contrasts])

    def unpack(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Classes x coefficients, and the logs of the classes' shares of the population."""
        logs = self.to_log_shares @ params
        return self.to_coefficients @ params, logs - np.logaddexp.reduce(logs)

    def pack(self, coefficients: np.ndarray, log_shares: np.ndarray) -> np.ndarray:
        project = self.contrasts.T / self.count
        between = project @ coefficients @ self.own
        return np.concatenate([coefficients.mean(axis=0), between.ravel(), project @ log_shares])
