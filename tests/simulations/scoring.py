"""Lets ``crr.simulate.run`` score figures that crr does not return as an Estimate."""

import numpy as np

import crr
from crr._base.covariance import Covariance


def wald(value, variance, df=np.inf):
    return crr.Estimate(value, Covariance.independent(variance), label="Wald", df=df)
