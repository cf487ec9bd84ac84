"""A toy model with the complementary log-log link, written from docs/contributing.md.

On occasion t a unit is caught with the chance 1 - exp(-h_t). The hazard h_t is exp(x_t' beta) for
a first capture, and exp(x*_t' beta) for a recapture. With H the sum of the first hazards,

    phi = 1 - exp(-H),    r = (1 - phi) / phi,    d log phi = r v,    v = sum_t h_t x_t
    l   = sum_t [y_t log(1 - exp(-h_t)) - (1 - y_t) h_t] - log phi.
"""

from dataclasses import dataclass

import numpy as np

from crr._capture.api.model import CaptureModel
from crr._numerics.likelihood import Contributions, Family


def hazards(matrices, params, again=False):
    return np.exp(np.clip(matrices.logits(params, again=again), -100, 6))


class CloglogContributions(Contributions):
    def __init__(self, block, params):
        self.block, self.before = block, block.caught_before()
        self.first = hazards(block, params)
        self.h = np.where(self.before, hazards(block, params, again=True), self.first)
        self.one_minus_phi = np.exp(-self.first.sum(axis=0))
        self.phi = -np.expm1(-self.first.sum(axis=0))
        self.r, self.g = self.one_minus_phi / self.phi, self.h / np.expm1(self.h)

    def loglike(self):
        trials = np.where(self.block.y, np.log(-np.expm1(-self.h)), -self.h)
        return trials.sum(axis=0) - np.log(self.phi)

    def log_phi_gradients(self):
        return self.block.per_pattern(self.r * self.first)

    def scores(self):
        u = np.where(self.block.y, self.g, -self.h)
        return self.block.per_pattern(u * ~self.before, u * self.before) - self.log_phi_gradients()

    def information(self, weights):
        w = np.where(self.block.y, self.g * (self.h + self.g - 1), self.h) * weights
        xx = self.block.gram(w * ~self.before + self.r * self.first * weights, w * self.before)
        return xx - self.block.outer(self.first * np.sqrt(self.r * (1 + self.r) * weights))


@dataclass(frozen=True)
class Cloglog(Family):
    title = "Complementary log-log capture-recapture"
    supports = ("offset",)

    def __call__(self, block, params):
        return CloglogContributions(block, params)

    def capture_logits(self, matrices, params):
        return np.log(np.expm1(hazards(matrices, params)))

    def recapture_logits(self, matrices, params):
        return np.log(np.expm1(hazards(matrices, params, again=True)))


class CloglogCR(CaptureModel):
    _kind = "CloglogCR"
    _family = Cloglog()
