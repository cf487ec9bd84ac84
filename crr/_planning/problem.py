"""What a plan is chosen from, and the variance and budget of a design. Equations are Alho's (1994).

A design samples q of the Q = ``n_plots`` plots in each stratum, so f = q / Q, and spends ``costs``
on each sampled plot, one for each occasion. With S^2 = ``plot_variance``:

    variance   = v_capture + v_sampling                          (3.1)
    v_sampling = sum over strata of S^2 (Q - q) Q / q            (2.6)
    budget     = sum(q) (plot_cost + sum(costs))

v_capture is the expected variance given the sample. It is in homogeneous.py and heterogeneous.py.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from crr._base.notes import Note
from crr._planning.effort import CatchEffort


class Capture(Protocol):
    """A population at one level of effort. ``f`` is the sampling fraction in each stratum."""

    def variance(self, f: np.ndarray) -> float:
        """The capture variance of the estimated total."""

    def gradient_f(self, f: np.ndarray) -> np.ndarray:
        """Its derivatives with respect to f."""

    def gradient_shifts(self, f: np.ndarray) -> np.ndarray:
        """Its derivatives with respect to each occasion's log odds."""

    def mean_probs(self) -> np.ndarray:
        """The population's mean capture probability on each occasion."""

    def recaptures(self, f: np.ndarray) -> float:
        """The expected number of units caught twice or more, in the model that has fewest."""


class Population(Protocol):
    """What a plan assumes about the units and their chances of capture."""

    @property
    def total(self) -> float:
        """The total that the survey is to estimate."""

    @property
    def tolerance(self) -> float:
        """The least relative gain that is worth searching for."""

    def at(self, shifts: np.ndarray) -> Capture:
        """The population once each occasion's log odds have moved by its shift."""

    def subsampled(self) -> Population:
        """A smaller approximation, for choosing where to search; itself if it is small."""


@dataclass(frozen=True)
class Point:
    """One design: the number q of plots sampled in each stratum, and each occasion's cost."""

    q: np.ndarray
    costs: np.ndarray
    v_capture: float
    v_sampling: float
    budget: float

    @property
    def variance(self) -> float:
        return self.v_capture + self.v_sampling


@dataclass(frozen=True)
class Problem:
    """What is to be planned. ``n_plots`` and ``plot_variance`` are by stratum."""

    effort: CatchEffort
    population: Population
    n_plots: np.ndarray
    plot_variance: np.ndarray
    plot_cost: float
    occasions: pd.Index
    strata: pd.Index | None = None
    notes: tuple[Note, ...] = ()
    plot_variance_se: np.ndarray | float = 0.0

    @property
    def fewest_plots(self) -> np.ndarray:
        """Two plots a stratum, so that the survey can estimate its own variance."""
        return np.minimum(self.n_plots, 2)

    def capture(self, costs: np.ndarray) -> Capture:
        return self.population.at(self.effort._shifts(costs))

    def point(self, q: np.ndarray, costs: np.ndarray, capture: Capture | None = None) -> Point:
        capture = capture or self.capture(costs)
        v_sampling = self.plot_variance @ ((self.n_plots - q) * self.n_plots / q)
        budget = q.sum() * (self.plot_cost + costs.sum())
        v_capture = capture.variance(q / self.n_plots)
        return Point(q, costs, v_capture, float(v_sampling), float(budget))

    def gradient_q(self, q: np.ndarray, capture: Capture) -> np.ndarray:
        """The derivatives of the total variance with respect to each stratum's q."""
        f = q / self.n_plots
        return capture.gradient_f(f) / self.n_plots - self.plot_variance / f**2
