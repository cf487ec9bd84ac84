"""Fits of the same data, ranked by an information criterion and averaged by its weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Columns, check_alpha, check_choice
from crr._base.errors import DataError, NotIdentifiedError
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, texts, warn, withheld
from crr._capture.api.comparable import check_comparable, check_same_order
from crr._capture.api.results import CaptureResults
from crr._capture.diagnostics.averaging import (
    attributed,
    averaging_note,
    check_all_estimated,
    check_finite_criteria,
    check_same_variable,
    minor_models,
    misfit_of_set,
    model_notes,
    model_warnings,
    unbounded_in_average,
    unbounded_models,
)
from crr._capture.estimates.totals import estimate
from crr._capture.method.averaging import akaike_weights, model_average
from crr._capture.method.variable import Estimand

# A Mapping is invariant in its keys, which may be labels of any type.
Fits: TypeAlias = Iterable[CaptureResults] | Mapping[Any, CaptureResults]
Criterion = Literal["aicc", "aic", "bic"]
CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


def compare(
    results: Fits,
    *,
    criterion: Criterion = "aicc",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """A model selection table for fits of the same rows, with the best first.

    Parameters
    ----------
    results : list or dict of fits
        A dict's keys name the models; otherwise their formulas do. Weighted and penalised fits
        are refused, and so are fits that differ in rows, captures, frequencies or design.
    criterion : {"aicc", "aic", "bic"}
        What ranks and weights the models.
    alpha : float
        One minus the coverage of the intervals.

    Returns
    -------
    DataFrame
        ``df_model``, ``llf``, ``aic``, ``aicc``, ``bic``; the criterion's ``delta`` from the best
        and the model's ``weight``; and the population size ``N`` with its ``se``, ``lower`` and
        ``upper``. ``check`` is "failed", "passed" or "not run", for the check of fit that the
        summary shows. Where a model puts no bound on the size, ``N`` is infinite, with a warning.

    See Also
    --------
    average : An estimate weighted over the same fits.
    LogLinearCR.search : Try every set of interactions between lists.

    References
    ----------
    Burnham, K. P. and Anderson, D. R. (2002). *Model Selection and Multimodel Inference*, 2nd
    edition.

    Examples
    --------
    >>> import crr
    >>> mice, left = crr.datasets.deer_mice(), "y1 + y2 + y3 + y4 + y5 + y6 ~ "
    >>> rights = {"M0": "1", "Mt": "occasion", "Mb": "caught_before"}
    >>> model = crr.ConditionalLogitCR.from_formula
    >>> fits = {name: model(left + right, mice).fit() for name, right in rights.items()}
    >>> crr.compare(fits)["N"].round(2).to_dict()
    {'Mb': 42.26, 'M0': 38.47, 'Mt': 38.4}
    """
    check_alpha(alpha)
    fits = _read_fits(results)
    table = pd.DataFrame(
        [[fit.df_model, fit.llf, fit.aic, fit.aicc, fit.bic] for fit in fits.values()],
        index=pd.Index(list(fits), name="model", tupleize_cols=False),
        columns=["df_model", "llf", "aic", "aicc", "bic"],
    )
    table["delta"], table["weight"] = akaike_weights(_criteria(fits, criterion))
    sizes, refusals, cautions = _estimate_by_model(fits, Estimand())
    table[["N", "se", "lower", "upper"]] = [
        [sizes[name].value, sizes[name].se, *sizes[name].conf_int(alpha)]
        if name in sizes
        else [np.inf, np.inf, fit.nobs, np.inf]
        for name, fit in fits.items()
    ]
    table["check"] = [fit._check.outcome for fit in fits.values()]
    for note in [*unbounded_models(refusals), *attributed(cautions, len(fits))]:
        warn(note)
    return table.sort_values("delta", kind="stable")


def average(
    results: Fits,
    z: Column | None = None,
    by: Columns | None = None,
    *,
    criterion: Criterion = "aicc",
) -> Estimate:
    """The population size, or another total, averaged over models by their weights.

    The variance is the weighted mean of each model's variance plus its squared distance from the
    average. That spread between the models is counted in ``v2``.

    Parameters
    ----------
    results : list or dict of fits
        As in :func:`compare`.
    z : column or expression, optional
        What to total. The default is the population size.
    by : column or list of columns, optional
        The domains.
    criterion : {"aicc", "aic", "bic"}
        What weights the models.

    Returns
    -------
    Estimate

    Raises
    ------
    NotIdentifiedError
        If any model puts no finite bound on the total. With ``by``, the domains that have a bound
        under every model answer, and the others are infinite, with a warning.

    See Also
    --------
    compare : The table of the models' weights.

    References
    ----------
    Buckland, S. T., Burnham, K. P. and Augustin, N. H. (1997). Model selection: an integral part of
    inference. *Biometrics* 53, 603-618.

    Burnham, K. P. and Anderson, D. R. (2002). *Model Selection and Multimodel Inference*, 2nd
    edition.

    Examples
    --------
    >>> import crr
    >>> mice, left = crr.datasets.deer_mice(), "y1 + y2 + y3 + y4 + y5 + y6 ~ sex + age + weight"
    >>> rights = ["", " + caught_before"]
    >>> fits = [crr.ConditionalLogitCR.from_formula(left + right, mice).fit() for right in rights]
    >>> round(crr.average(fits).value, 1)
    47.0
    """
    fits = _read_fits(results)
    check_same_order(fits, z, by)
    _, w = akaike_weights(_criteria(fits, criterion))
    estimates, refusals, cautions = _estimate_by_model(fits, Estimand(z, by))
    check_all_estimated(fits, w, refusals)
    check_same_variable(estimates)

    averaged = model_average(w, list(estimates.values()))

    unbounded = announce(unbounded_in_average(estimates, averaged.bounded))
    misfit = announce(misfit_of_set({name: fit._check for name, fit in fits.items()}, w))
    minor = minor_models(fits, averaged)
    for note in attributed(cautions, len(fits), minor):
        warn(note)
    notes = {name: model_notes(total) for name, total in estimates.items()}
    first = next(iter(estimates.values()))
    return Estimate(
        np.where(averaged.bounded, averaged.value, np.inf if first._at_least_observed else np.nan),
        averaged.covariance,
        label=f"{first._label}, model average",
        index=first._index,
        observed=first._observed,
        parts=averaged.parts,
        at_least_observed=first._at_least_observed,
        unseen_units=w @ [total._unseen_units for total in estimates.values()],
        interval=first._interval,
        df=first.df,
        domain_df=first._domain_df,
        notes=[
            *misfit,
            averaging_note(averaged, CRITERIA[criterion]),
            *attributed(notes, len(fits), minor),
            *unbounded,
        ],
        unbounded=" ".join(texts(unbounded)),
    )


def _read_fits(results: object) -> dict[Hashable, CaptureResults]:
    """The fits by name, once they are known to be comparable."""
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise DataError("results must be a list or a dict of fits, as [res1, res2].")
    fits = dict(results.items()) if hasattr(results, "items") else _named(list(results))
    if not fits:
        raise DataError("results is empty. Give at least one fit.")
    check_comparable(fits)
    return fits


def _named(fits: list[CaptureResults]) -> dict[Hashable, CaptureResults]:
    """By formula, without the left side if all share it, and numbered if that is not enough.

    It also names anything that is not a fit, for ``check_comparable`` to refuse.
    """
    written = [
        fit.model._formulas.written if isinstance(fit, CaptureResults) else (f"results[{at}]",)
        for at, fit in enumerate(fits)
    ]
    names = ["; ".join(formulas) for formulas in written]
    lefts = {"".join(text.partition("~")[0].split()) for formulas in written for text in formulas}
    if len(lefts) == 1:
        names = ["".join(name.partition("~")[1:]) or name for name in names]
    for at, fit in enumerate(fits):
        if isinstance(fit, CaptureResults) and fit.model._family.label:
            names[at] += f", {fit.model._family.label}"
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} [{at}]": fit
        for at, (name, fit) in enumerate(zip(names, fits, strict=True))
    }


def _criteria(fits: Mapping[Hashable, CaptureResults], criterion: Criterion) -> np.ndarray:
    check_choice("criterion", criterion, CRITERIA)
    criteria = np.array(
        [{"aic": fit.aic, "aicc": fit.aicc, "bic": fit.bic}[criterion] for fit in fits.values()]
    )
    check_finite_criteria(criteria)
    return criteria


class _ByModel(NamedTuple):
    """The estimates; why the other models have none; and the warnings, not yet given."""

    estimates: dict[Hashable, Estimate]
    refusals: dict[Hashable, Note]
    cautions: dict[Hashable, list[Note]]


def _estimate_by_model(fits: Mapping[Hashable, CaptureResults], estimand: Estimand) -> _ByModel:
    estimates, refusals, cautions = {}, {}, {}
    for name, fit in fits.items():
        with withheld() as on_input:
            try:
                estimates[name] = estimate(fit._reviewed, estimand)
            except NotIdentifiedError as error:
                refusals[name] = Note.of(error)
                continue
        cautions[name] = on_input + model_warnings(estimates[name])
    return _ByModel(estimates, refusals, cautions)
