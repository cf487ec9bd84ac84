"""The coordinates in which a mixture is searched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from crr._numerics.likelihood import Parameters


@dataclass(frozen=True, eq=False)
class ClassContrasts:
    """The parameters of ``count`` classes, which differ along the orthonormal columns of ``axes``.

    They are the classes' mean coefficients, then contrasts between the classes along ``axes``, then
    contrasts between the logs of their shares. All are orthonormal and none singles out a class,
    so the solver's tolerances apply. With one class they are the plain model's.

    ``positions`` are those of the coefficients that differ. Users see these for each class in turn,
    then the shared ones, then the log of each later class's share over the first's.
    """

    axes: np.ndarray
    count: int
    positions: tuple[int, ...] = ()

    def parameters(self, coefficients: Parameters) -> Parameters:
        base_names, varying = coefficients.names, list(self.positions)
        shared = [at for at in range(len(base_names)) if at not in self.positions]
        prefixes = [f"class{k + 1}:" for k in range(self.count)]
        names = [prefix + base_names[at] for prefix in prefixes for at in varying]
        names += [base_names[at] for at in shared] + [
            f"{prefix}share_logit" for prefix in prefixes[1:]
        ]
        places = {name: at for at, name in enumerate(names)}
        terms = {
            prefix + term: [places[prefix + base_names[at]] for at in columns]
            for prefix in [*prefixes, ""]
            for term, columns in coefficients.terms.items()
            if (columns[0] in self.positions) == bool(prefix)
        }
        by_class, logs = coefficients.basis @ self.to_coefficients, self.to_log_shares
        common = by_class[0][shared]
        common[:, len(base_names) :] = 0.0
        return Parameters(
            names, terms, np.vstack([*by_class[:, varying], common, logs[1:] - logs[0]])
        )

    @cached_property
    def contrasts(self) -> np.ndarray:
        """Classes x contrasts. Each column has mean 0 and mean square 1."""
        return linalg.helmert(self.count).T * np.sqrt(self.count)

    @cached_property
    def to_coefficients(self) -> np.ndarray:
        """Classes x coefficients x parameters: the map to each class's coefficients."""
        size = len(self.axes)
        rest = np.zeros((size, self.count - 1))
        return np.array(
            [np.hstack([np.eye(size), np.kron(row, self.axes), rest]) for row in self.contrasts]
        )

    @cached_property
    def to_log_shares(self) -> np.ndarray:
        """Classes x parameters: the map to the logs of the shares, up to a common term."""
        others = self.to_coefficients.shape[2] - self.count + 1
        return np.hstack([np.zeros((self.count, others)), self.contrasts])

    def unpack(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Classes x coefficients, and the logs of the classes' shares of the population."""
        logs = self.to_log_shares @ params
        return self.to_coefficients @ params, logs - np.logaddexp.reduce(logs)

    def pack(self, coefficients: np.ndarray, log_shares: np.ndarray) -> np.ndarray:
        """The inverse of ``unpack``."""
        project = self.contrasts.T / self.count
        between = project @ coefficients @ self.axes
        return np.concatenate([coefficients.mean(axis=0), between.ravel(), project @ log_shares])
