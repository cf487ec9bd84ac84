"""How the estimators from counts behave in a known population."""

from crr._census.method.theory import sample_versus_census, weighting_variance
from crr._counts.moments import (
    bivariate_bernoulli,
    chapman_bias,
    nour_moments,
    petersen_gaussian_moments,
    petersen_moments,
)
from crr._counts.nour import nour_assumptions
from crr._counts.study import dual_system_study, plot_dual_system_study
from crr._counts.takahasi import takahasi_moments

__all__ = [
    "bivariate_bernoulli",
    "chapman_bias",
    "dual_system_study",
    "nour_assumptions",
    "nour_moments",
    "petersen_gaussian_moments",
    "petersen_moments",
    "plot_dual_system_study",
    "sample_versus_census",
    "takahasi_moments",
    "weighting_variance",
]
