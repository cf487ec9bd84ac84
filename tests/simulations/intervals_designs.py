"""The simulated designs of the study of intervals. Each is fitted with its true model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import crr

COVARIATES = {
    "x": lambda rng, n: rng.normal(size=n),
    "u": lambda rng, n: rng.uniform(-1, 1, size=n),
    "g": lambda rng, n: rng.integers(2, size=n),
}


@dataclass(frozen=True)
class Design:
    """``logits`` has an expression in the covariates for each occasion."""

    seed: int
    size: int
    logits: tuple[str, ...]
    terms: str
    behaviour: float = 0.0

    @property
    def formulas(self):
        occasions = [f"y{t + 1}" for t in range(len(self.logits))]
        left = occasions if len(set(self.logits)) > 1 else [" + ".join(occasions)]
        return [f"{each} ~ {self.terms}" for each in left]

    @property
    def hard(self):
        """The half of the population that is harder to catch."""
        first = self.terms[0]
        return (
            f"{first} > 0"
            if f"* {first}" in self.logits[0].partition(" - ")[2]
            else f"{first} <= 0"
        )

    def describe(self):
        text = "; ".join(dict.fromkeys(self.logits)).replace(" * ", "")
        return text + (f" + {self.behaviour:g}b" if self.behaviour else "")

    def simulate(self, rng, size=None):
        used = {name: draw for name, draw in COVARIATES.items() if name in "".join(self.logits)}
        return crr.simulate.population(
            size or self.size,
            lambda units: [expit(eval(logit, dict(units.items()))) for logit in self.logits],
            covariates=used,
            behaviour=self.behaviour,
            rng=rng,
        )

    def expected(self):
        """Units caught twice or more, units unseen, and the least chance of being seen."""
        many = self.simulate(0, 400_000)
        captures = many.units.filter(regex=r"^y\d").sum(axis=1)
        least = 0.0 if "x" in self.terms else (1 - np.prod(1 - many.probs, axis=1)).min()
        return self.size * (captures > 1).mean(), self.size * (captures == 0).mean(), least


ALHO_I, ALHO_II = ("0.5 + 0.8 * x", "1.5 + 0.4 * x"), ("-0.5 + 0.8 * x", "-1 + 0.4 * x")

DESIGNS = {
    "small": Design(65, 100, ("-1.2 + 0.5 * u",) * 5, "u"),
    "two lists": Design(66, 200, ("0.2 + 0.8 * u", "-0.3 + 0.4 * u"), "u"),
    "two covariates": Design(67, 400, ("-1.5 + 0.8 * u + 0.5 * g",) * 4, "u + g"),
    "low capture": Design(68, 400, ("-2.9 + 0.5 * u",) * 8, "u"),
    "trap response": Design(69, 400, ("-1.3 + 0.6 * g",) * 6, "g + caught_before", 0.7),
    "sparse lists": Design(70, 5000, ("-2.7 + 0.4 * g",) * 2, "g"),
    "large": Design(71, 5000, ("-0.5 + 0.8 * g",) * 5, "g"),
    "weak trap response": Design(72, 200, ("-1.8 + 0.3 * g",) * 4, "g + caught_before", 0.7),
    "two unseen": Design(73, 100, ("-0.3 + 0.5 * u",) * 8, "u"),
    "Alho I": Design(74, 100, ALHO_I, "x"),
    "Alho II": Design(75, 100, ALHO_II, "x"),
    "Alho II, large": Design(76, 1000, ALHO_II, "x"),
    "five recaptures": Design(77, 150, ("-2.4 + 0.5 * g",) * 3, "g"),
    "steep slope": Design(78, 500, ("-1.5 + 1.5 * x",) * 4, "x"),
    "hard": Design(80, 200, ("0.1 - 2.5 * x - 0.15 * g",) * 2, "x + g"),
    "hard, large": Design(81, 2000, ("0.1 - 2.5 * x - 0.15 * g",) * 2, "x + g"),
    "five unseen": Design(82, 300, ("-0.3 + 0.5 * u",) * 8, "u"),
    "complete lists": Design(83, 100, ("1.2 + 0.5 * u", "1 + 0.3 * u"), "u"),
    "trap response, few unseen": Design(84, 100, ("-0.2 + 0.4 * g",) * 4, "g + caught_before", 0.5),
}
