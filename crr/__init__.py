"""Capture-recapture regression: population totals from incomplete lists."""

from crr import datasets, simulate, theory
from crr._base.errors import CRRError, CRRWarning, DataError, NotIdentifiedError
from crr._base.estimate import Estimate
from crr._base.pool import pool
from crr._base.version import __version__
from crr._capture.api.description import Description
from crr._capture.api.goodness import GoodnessOfFit
from crr._capture.api.selection import average, compare
from crr._capture.estimates.influence import Influence
from crr._capture.estimates.prediction import Prediction
from crr._census.api.model import CoverageModel
from crr._census.api.results import CoverageResults
from crr._census.api.status_results import StatusResults
from crr._census.estimates.census_total import CensusEstimate
from crr._counts.chao import chao
from crr._counts.compare import compare_counts
from crr._counts.dual_system import chapman, petersen
from crr._counts.nour import nour
from crr._counts.takahasi import TakahasiEstimate, takahasi
from crr._data.readers.histories import expand_histories
from crr._data.readers.inp import read_inp
from crr._data.readers.pivot import pivot_captures
from crr._data.readers.removals import expand_removals
from crr._models.conditional_logit.heterogeneity import HeterogeneityTest
from crr._models.conditional_logit.model import ConditionalLogitCR
from crr._models.conditional_logit.results import ConditionalLogitCRResults
from crr._models.latent_class.model import LatentClassCR
from crr._models.latent_class.results import LatentClassCRResults
from crr._models.log_linear.model import LogLinearCR
from crr._models.log_linear.results import LogLinearCRResults
from crr._models.log_linear.search import ModelSearch
from crr._models.random_effect.model import RandomEffectCR
from crr._models.random_effect.results import RandomEffectCRResults
from crr._planning.effort import CatchEffort
from crr._planning.plan import Plan
from crr._planning.survey import plan_survey
from crr._storage.files import load
from crr._survey.design import ReplicateDesign, SurveyDesign

__all__ = [
    "CRRError",
    "CRRWarning",
    "CatchEffort",
    "CensusEstimate",
    "ConditionalLogitCR",
    "ConditionalLogitCRResults",
    "CoverageModel",
    "CoverageResults",
    "DataError",
    "Description",
    "Estimate",
    "GoodnessOfFit",
    "HeterogeneityTest",
    "Influence",
    "LatentClassCR",
    "LatentClassCRResults",
    "LogLinearCR",
    "LogLinearCRResults",
    "ModelSearch",
    "NotIdentifiedError",
    "Plan",
    "Prediction",
    "RandomEffectCR",
    "RandomEffectCRResults",
    "ReplicateDesign",
    "StatusResults",
    "SurveyDesign",
    "TakahasiEstimate",
    "__version__",
    "average",
    "chao",
    "chapman",
    "compare",
    "compare_counts",
    "datasets",
    "expand_histories",
    "expand_removals",
    "load",
    "nour",
    "petersen",
    "pivot_captures",
    "plan_survey",
    "pool",
    "read_inp",
    "simulate",
    "takahasi",
    "theory",
]
