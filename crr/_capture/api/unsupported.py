"""Members that hold for some models only, or for none. Until a model has its own, each refuses."""

from __future__ import annotations

from typing import Any, NoReturn

from crr._base.errors import UnavailableError

_COMPARE = "crr.compare shows whether another term or model fits better."


def _refused(name: str, remedy: str, models: str = "ConditionalLogitCR") -> Any:
    """A method that says which models have it, and what to use with this one."""

    def method(self: Unsupported, *args: object, **kwargs: object) -> NoReturn:
        model = type(self.model).__name__
        raise UnavailableError(f"{name} is for a fit of {models}, not of {model}. {remedy}")

    method.__name__, method.__doc__ = name, f"Not available for this model. {remedy}"
    return method


def _absent(name: str, remedy: str) -> property:
    def member(self: Unsupported) -> NoReturn:
        raise UnavailableError(f"A fit of {type(self.model).__name__} has no {name}. {remedy}")

    return property(member, doc=f"Not available. {remedy}")


class Unsupported:
    """The defaults of every capture model's results."""

    model: object

    resid_response: Any = property(_refused("resid_response", _COMPARE))
    resid_pearson: Any = property(_refused("resid_pearson", _COMPARE))
    goodness_of_fit = _refused("goodness_of_fit", _COMPARE, "ConditionalLogitCR or LogLinearCR")
    heterogeneity_test = _refused("heterogeneity_test", _COMPARE)
    compare_lr_test = _refused(
        "compare_lr_test",
        "Here the statistic need not be chi-square: use crr.compare. Test terms with "
        "wald_test_terms().",
    )
    plot_capture = _refused("plot_capture", "predict(data) gives the chances to plot.")
    empirical_likelihood = _refused(
        "empirical_likelihood",
        "Use population_size() or bootstrap().",
        "ConditionalLogitCR, RandomEffectCR or LogLinearCR",
    )
    census_total = _refused(
        "census_total", "total() gives the total from the fitted rows and their design."
    )
    allocate_effort = _refused(
        "allocate_effort",
        "A plan that ignored this model's form would promise too small an SE. Try designs with "
        "crr.simulate.population.",
    )

    # Members of statsmodels' results.
    get_margeff = _absent(
        "get_margeff",
        "An average over the units seen would favour those easy to catch. Compare predict() at "
        "chosen values of the covariates.",
    )
    get_robustcov_results = _absent(
        "get_robustcov_results",
        "Use fit(cov_type='HC0'), or design=crr.SurveyDesign(clusters=...) in from_formula.",
    )
    prsquared = _absent("prsquared", "McFadden's is 1 - llf / llnull; crr.compare ranks models.")
    deviance = _absent("deviance", f"Use llf. {_COMPARE}")
    resid = _absent("resid", "Use resid_response or resid_pearson.")
    pred_table = _absent("pred_table", "Use goodness_of_fit().")
    summary2 = _absent("summary2", "Use summary(), or params, bse and conf_int().")
    mle_retvals = _absent("mle_retvals", "Use converged.")
