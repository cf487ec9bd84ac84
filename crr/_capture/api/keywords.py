"""statsmodels' keywords, for every capture model: each works, or says what to write instead."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from crr._base.arguments import check_choice, whole_number
from crr._base.errors import DataError, listing
from crr._capture.data.study import Study
from crr._capture.data.subset import restrict, with_design_notes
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


class KeywordError(DataError, TypeError):
    """A keyword that the method lacks. Python's own error for that is a TypeError."""


def add_keywords(model: Any) -> None:
    """Wrap the constructor, ``from_formula`` and ``fit`` that a model's class defines."""
    if "from_formula" in vars(model):
        model.from_formula = classmethod(_from_formula(vars(model)["from_formula"].__func__))
    if "__init__" in vars(model):
        model.__init__ = _checked(model.__init__)
    if "fit" in vars(model):
        model.fit = _fit(model.fit)


def takes_exog(method: Callable[..., Any]) -> Any:
    """``exog=`` is another name for ``data=``."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        _rename(kwargs, "exog", "data", bool(args))
        return _checked(method)(self, *args, **kwargs)

    return wrapper


def _checked(method: Callable[..., Any]) -> Any:
    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        _check(method, kwargs)
        return method(self, *args, **kwargs)

    return wrapper


def _from_formula(method: Callable[..., Any]) -> Any:
    @wraps(method)
    def wrapper(cls: Any, *args: Any, subset: Any = None, **kwargs: Any) -> Any:
        _rename(kwargs, "formula", "formulas", bool(args))
        _check(method, kwargs)
        if isinstance(depth := kwargs.get("eval_env", 0), int) and depth >= 0:
            kwargs["eval_env"] = depth + 1  # past this frame
        if subset is None:
            return method(cls, *args, **kwargs)
        call = inspect.signature(method).bind(cls, *args, **kwargs)
        given, freq = call.arguments, kwargs.get("freq_weights")
        given["data"], given["freq_weights"] = restrict(given["data"], freq, subset)
        model = method(*call.args, **call.kwargs)
        model._rows = with_design_notes(model._study, freq)
        return model

    return wrapper


def _fit(method: Callable[..., Any]) -> Any:
    @wraps(method)
    def wrapper(self: Any, *args: Any, disp: Any = False, **kwargs: Any) -> Any:
        kwargs = {name: value for name, value in kwargs.items() if name not in _ABOUT_THE_SEARCH}
        if str(kwargs.get("method")) == "newton":
            del kwargs["method"]
        if str(kwargs.get("cov_type")).lower() == "cluster":
            raise DataError(f"cov_type='cluster' comes from the design in crr. {_CLUSTERS}")
        _check(method, kwargs)
        results = method(self, *args, **kwargs)
        if disp:
            ending = "Converged" if results.converged else "Did not converge"
            print(f"{ending}. Log-likelihood: {results.llf:.6f}")
        return results

    return wrapper


def _rename(kwargs: dict[str, Any], theirs: str, ours: str, by_position: bool) -> None:
    if theirs in kwargs:
        if by_position or ours in kwargs:
            raise KeywordError(f"{theirs}= is another name for {ours}=. Give only one.")
        kwargs[ours] = kwargs.pop(theirs)


def _check(method: Callable[..., Any], kwargs: Mapping[str, Any]) -> None:
    _, *parameters = inspect.signature(method).parameters.values()
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return
    known = [each.name for each in parameters]
    for name in kwargs:
        if name not in known:
            remedy = _INSTEAD.get(name, f"It takes {listing(known, 20)}.")
            raise KeywordError(f"{method.__qualname__} has no keyword {name!r}. {remedy}")


def read_options(
    study: Study, maxiter: Any, cov_type: Any, use_weights: Any, penalty: Any = None
) -> Options:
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
