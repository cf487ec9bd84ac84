"""One replicate of the bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crr._numerics.groups import Groups
from crr._numerics.likelihood import Family, Likelihood, pattern_values
from crr._numerics.matrices import Matrices
from crr._numerics.solve import Solution

# numpy draws no Poisson variate with a mean near 2**63; at this one its noise is negligible.
_LARGEST_MEAN = 1e15


@dataclass(frozen=True)
class BootstrapRows:
    """``unit`` is a row's place in the matrices, and ``plot`` its place in a draw of the plots.

    ``value`` is z times the design's weight. ``fpc`` is the share of the capture variance
    that drawing plots leaves out: all of it when there are none to draw.
    """

    freq: np.ndarray
    unit: np.ndarray
    plot: np.ndarray
    domain: np.ndarray
    value: np.ndarray
    fit_weight: np.ndarray
    fpc: np.ndarray

    def merged(self) -> BootstrapRows:
        """Equal rows as one. Their draws add up to a draw of the same kind."""
        keys = (self.unit, self.plot, self.domain, self.value, self.fit_weight, self.fpc)
        order = np.lexsort(keys)
        changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        starts = np.flatnonzero(np.concatenate([[True], changes]))
        return BootstrapRows(
            np.add.reduceat(self.freq[order], starts), *(k[order[starts]] for k in keys)
        )


@dataclass(frozen=True)
class Resampler:
    """Draws one bootstrap replicate of the totals, a value for each domain."""

    matrices: Matrices
    family: Family
    refit: Callable[[Likelihood], Solution | None]
    rows: BootstrapRows
    n_domains: int

    def draw(self, plot_factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The domains' totals: infinite where unbounded, and NaN where not even a sign is known.

        A second row of ``plot_factors``, if there is one, is for the totals and not the refit.
        """
        if np.isnan(plot_factors).any():
            return np.full(self.n_domains, np.nan)
        rows, matrices = self.rows, self.matrices
        factors, noise = np.atleast_2d(plot_factors)[:, rows.plot], np.sqrt(rows.fpc)
        freq = rows.freq * factors[0]
        resampled = (1 - noise) * freq + noise * rng.poisson(freq)
        weights = np.bincount(rows.unit, resampled * rows.fit_weight, len(matrices))
        likelihood = Likelihood.of(matrices, weights, self.family)
        solution = self.refit(replace(likelihood, size=float(rows.freq.sum())))
        if solution is None or not solution.maximum.converged:
            return np.full(self.n_domains, np.nan)

        params, domains = solution.params, Groups(rows.domain, self.n_domains)
        odds = pattern_values(matrices, self.family, params, lambda t: t.one_minus_phi / t.phi)[
            rows.unit
        ]
        freq = rows.freq * factors[-1]
        mean = rng.gamma(freq) * odds
        unseen = np.where(mean < _LARGEST_MEAN, rng.poisson(np.minimum(mean, _LARGEST_MEAN)), mean)
        totals = domains.sum(rows.value * (freq + (1 - noise) * freq * odds + noise * unseen))
        if solution.boundary is not None:
            unbounded = solution.boundary.unbounded(matrices, self.family, params)[rows.unit]
            signs = np.sign(rows.value) * (unbounded & (freq > 0))
            up, down = domains.sum(signs > 0) > 0, domains.sum(signs < 0) > 0
            totals = np.select([up & down, up, down], [np.nan, np.inf, -np.inf], totals)
        return totals
