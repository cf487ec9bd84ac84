"""The keywords of a model's methods. Each of statsmodels' works, or says what to write instead."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from crr._base.arguments import check_choice, whole_number
from crr._base.errors import DataError, listing
from crr._capture.data.study import Study
from crr._capture.method.fit import CovType, Options

_CLUSTERS = "Pass design=crr.SurveyDesign(clusters=...) to from_formula."
_WEIGHTS = "Give counts as freq_weights=, and survey weights as design=crr.SurveyDesign(weights=)."
_INSTEAD = {
    **dict.fromkeys(["cov_kwds", "groups"], _CLUSTERS),
    **dict.fromkeys(["weights", "var_weights"], _WEIGHTS),
    **dict.fromkeys(["family", "link"], "The link is always the logit."),
    **dict.fromkeys(["tol", "gtol"], "The search always runs to working precision."),
    **dict.fromkeys(["missing", "subset", "blanks", "lost", "offset"], "Give it to from_formula."),
    "exposure": "Give its logarithm to from_formula, as offset=.",
    "penalty": "It is for ConditionalLogitCR.fit.",
    "n_classes": "It is for LatentClassCR and its from_formula.",
    "interactions": "It is for LogLinearCR.from_formula.",
    "drop_cols": "Leave the terms out of the formula.",
    "method": "The search is always by Newton's method: leave it out.",
    "use_t": "Student's t goes with a design's covariance; t_test also takes use_t=.",
    "linear": "Write which='linear'.",
    "transform": "Give the covariates as they are in the data: the formulas are always applied.",
}
# They choose what statsmodels keeps of its search, and change no figure.
_ABOUT_THE_SEARCH = ("full_output", "skip_hessian")
_OUR_NAMES = {"formula": "formulas", "exog": "data"}
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class KeywordError(DataError, TypeError):
    """A keyword that the method lacks. Python's own error for that is a TypeError."""


def statsmodels_keywords(method: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Accept statsmodels' names for the declared arguments, and explain any other keyword."""
    _, *declared = inspect.signature(method).parameters

    @wraps(method)
    def wrapper(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        for theirs, ours in _OUR_NAMES.items():
            if theirs in kwargs and declared[0] == ours:
                if len(args) > 1 or ours in kwargs:
                    raise KeywordError(f"{theirs}= is another name for {ours}=. Give only one.")
                kwargs[ours] = kwargs.pop(theirs)
        if method.__name__ == "fit":
            _drop_search_keywords(kwargs)
        for name in kwargs:
            if name not in declared:
                owner = args[0] if isinstance(args[0], type) else type(args[0])
                remedy = _INSTEAD.get(name, f"It takes {listing(declared, 20)}.")
                raise KeywordError(
                    f"{owner.__name__}.{method.__name__} has no keyword {name!r}. {remedy}"
                )
        depth = kwargs.get("eval_env", 0)
        if "eval_env" in declared and isinstance(depth, int) and depth >= 0:
            kwargs["eval_env"] = depth + 1  # past this frame
        return method(*args, **kwargs)

    return wrapper


def _drop_search_keywords(kwargs: dict[str, object]) -> None:
    for name in _ABOUT_THE_SEARCH:
        kwargs.pop(name, None)
    if str(kwargs.get("method")) == "newton":
        del kwargs["method"]


def read_options(
    study: Study,
    maxiter: int,
    cov_type: CovType | None,
    use_weights: bool,
    penalty: str | None = None,
) -> Options:
    """Check the arguments of ``fit``."""
    if str(cov_type).lower() == "cluster":
        raise DataError(f"cov_type='cluster' comes from the design in crr. {_CLUSTERS}")
    maxiter = whole_number("maxiter", maxiter, 0)
    if cov_type is None:
        cov_type = "design" if study.design.has_variance else "nonrobust"
    check_choice("cov_type", cov_type, CovType)
    if cov_type == "design" and not study.design.has_variance:
        raise DataError("cov_type='design' needs a design with clusters or replicates.")
    if use_weights and study.design.declared is None:
        raise DataError("use_weights=True needs weights: pass design= when you build the model.")
    if study.data_counts.incomplete and (penalty or study.design.uses_alho):
        option = "penalty='firth'" if penalty else "variance='alho'"
        raise DataError(
            f"{option} does not account for missing='reweight'. Leave it out, or impute the "
            "missing values and use crr.pool."
        )
    return Options(maxiter, cov_type, bool(use_weights), penalty)
