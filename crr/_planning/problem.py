"""What a plan is chosen from: a population, its plots and their costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from crr._planning.effort import CatchEffort


class Capture(Protocol):
    """A population at one level of effort. ``f`` is the sampling fraction in each stratum."""

    def variance(self, f: np.ndarray) -> float:
        """The capture variance of the estimated total."""

    def fraction_slopes(self, f: np.ndarray) -> np.ndarray:
        """Its derivatives with respect to f."""

    def shift_slopes(self, f: np.ndarray) -> np.ndarray:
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

    def thinned(self) -> Population:
        """A quicker likeness, good enough to choose where to search; itself if already quick."""


@dataclass(frozen=True)
class Point:
    """One design: the plots sampled in each stratum and the cost of each occasion."""

    plots: np.ndarray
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
    notes: tuple[str, ...] = ()
    plot_variance_se: np.ndarray | float = 0.0

    @property
    def fewest_plots(self) -> np.ndarray:
        """Two plots a stratum, so that the survey can estimate its own variance."""
        return np.minimum(self.n_plots, 2)

    def capture(self, costs: np.ndarray) -> Capture:
        return self.population.at(self.effort._shifts(costs))

    def point(self, plots: np.ndarray, costs: np.ndarray, capture: Capture | None = None) -> Point:
        capture = capture or self.capture(costs)
        # (2.6), which is T2 of (3.1.10) summed over strata.
        sampling = self.plot_variance @ ((self.n_plots - plots) * self.n_plots / plots)
        budget = plots.sum() * (self.plot_cost + costs.sum())
        variance = capture.variance(plots / self.n_plots)
        return Point(plots, costs, variance, float(sampling), float(budget))

    def plot_slopes(self, plots: np.ndarray, capture: Capture) -> np.ndarray:
        """The derivatives of the whole variance with respect to each stratum's plots."""
        f = plots / self.n_plots
        return capture.fraction_slopes(f) / self.n_plots - self.plot_variance / f**2
