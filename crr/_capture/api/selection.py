"""Fits of the same data, ranked by an information criterion and averaged by its weights."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Columns, check_alpha, check_choice
from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, listing, quoted
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, caution, warn, withheld
from crr._capture.api.comparable import check_comparable, check_same_order
from crr._capture.api.results import CaptureResults
from crr._capture.estimates.totals import estimate
from crr._capture.method.variable import Estimand

Criterion = Literal["aicc", "aic", "bic"]
CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}
_MINOR = 0.05
_REMEDY = (
    "An average that includes it has no bound either, however small its weight. Leave it out if "
    "you can rule it out, and say so."
)


def compare(
    results: Iterable[Any] | Mapping[Any, Any],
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
    fits = read_fits(results)
    columns = ["df_model", "llf", *CRITERIA]
    table = pd.DataFrame(
        [[getattr(each, column) for column in columns] for each in fits.values()],
        index=pd.Index(list(fits), name="model", tupleize_cols=False),
        columns=columns,
    )
    table["delta"], table["weight"] = weigh(fits, criterion)
    sizes, unbounded, doubts = estimate_each(fits)
    table[["N", "se", "lower", "upper"]] = [
        [sizes[name].value, sizes[name].se, *sizes[name].conf_int(alpha)]
        if name in sizes
        else [np.inf, np.inf, each.nobs, np.inf]
        for name, each in fits.items()
    ]
    table["check"] = [each._check.outcome for each in fits.values()]
    if unbounded:
        warn(
            f"Under {listing(unbounded)} the data put no finite bound on the population. That "
            "fit's population_size() says why."
        )
    for doubt in attributed(doubts, len(fits)):
        warn(doubt)
    return table.sort_values("delta", kind="stable")


def read_fits(results: Any) -> dict[Any, CaptureResults]:
    """The fits by name, once they are known to be comparable."""
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise DataError("results must be a list or a dict of fits, as [res1, res2].")
    fits = dict(results.items()) if hasattr(results, "items") else _named(list(results))
    if not fits:
        raise DataError("results is empty. Give at least one fit.")
    check_comparable(fits)
    return fits


def weigh(fits: Mapping[Any, CaptureResults], criterion: str) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's distance from the best, and its weight."""
    check_choice("criterion", criterion, CRITERIA)
    values = np.array([getattr(each, criterion) for each in fits.values()])
    if np.isinf(values).all():
        raise DataError("The captures are too few for AICc under any model. Use criterion='aic'.")
    delta = values - values.min()
    weights = np.exp(-delta / 2)
    return delta, weights / weights.sum()


def _named(fits: list[Any]) -> dict[str, Any]:
    """By formula, without the left side if all share it, and numbered if that is not enough."""
    written = [
        each.model._formulas.written if isinstance(each, CaptureResults) else (f"results[{at}]",)
        for at, each in enumerate(fits)
    ]
    names = ["; ".join(each) for each in written]
    lefts = {"".join(formula.partition("~")[0].split()) for each in written for formula in each}
    if len(lefts) == 1:
        names = ["".join(name.partition("~")[1:]) or name for name in names]
    for at, each in enumerate(fits):
        if isinstance(each, CaptureResults) and each.model._family.label:
            names[at] += f", {each.model._family.label}"
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} [{at}]": each
        for at, (name, each) in enumerate(zip(names, fits, strict=True))
    }


def average(
    results: Iterable[Any] | Mapping[Any, Any],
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
    >>> fits = [crr.ConditionalLogitCR.from_formula(left + each, mice).fit() for each in rights]
    >>> round(crr.average(fits).value, 1)
    47.0
    """
    fits = read_fits(results)
    check_same_order(fits, z, by)
    weights = weigh(fits, criterion)[1]
    named, refusals, doubts = estimate_each(fits, z, by)
    for name, weight in zip(fits, weights, strict=True):
        if name in refusals:
            raise NotIdentifiedError(
                f"The model {quoted(name)} (weight {weight:.2g}) has no estimate. {refusals[name]} "
                f"{_REMEDY}"
            )
    _check_same_totals(named)
    estimates = list(named.values())
    first, values = estimates[0], np.array([each._value for each in estimates])
    bounded = np.isfinite(values).all(axis=0)
    reason = "" if bounded.all() else _refusal(named, bounded)
    values = np.where(bounded, values, 0.0)
    mean = weights @ values
    deviations = (values - mean) * np.sqrt(weights)[:, None]
    between = Covariance.product(deviations, deviations)

    def mixed(covariances: Iterable[Covariance]) -> Covariance:
        return reduce(operator.add, map(operator.mul, covariances, weights))

    whole = mixed(each._covariance for each in estimates) + between
    parts = {name: mixed(each._parts[name] for each in estimates) for name in first._parts}
    parts["v2"] += between
    share = between.diagonal()[bounded].sum() / (whole.diagonal()[bounded].sum() or 1.0)
    # A model of little weight still matters if it lies far enough away.
    adds = (weights[:, None] * [each._variance for each in estimates] + deviations**2)[:, bounded]
    small = (weights < _MINOR * weights.max()) & (adds <= _MINOR * adds.sum(axis=0)).all(axis=1)
    minor = list(compress(fits, small))
    notes = [
        Note(
            f"The average of {len(fits)} models by {CRITERIA[criterion]} weight. The spread "
            f"between them is {share:.1%} of the variance."
        ),
        *attributed({name: _own(each) for name, each in named.items()}, len(fits), minor),
        *([Note(reason, "unbounded")] if reason else []),
    ]
    notes = [*announce(_misfit(fits, weights)), *notes]
    for doubt in attributed(doubts, len(fits), minor):
        warn(doubt)
    return Estimate(
        np.where(bounded, mean, np.inf if first._at_least_observed else np.nan),
        whole,
        label=f"{first._label}, model average",
        index=first._index,
        observed=first._observed,
        parts=parts,
        at_least_observed=first._at_least_observed,
        unseen_units=weights @ [each._unseen_units for each in estimates],
        interval=first._interval,
        df=first.df,
        domain_df=first._domain_df,
        notes=notes,
        unbounded=reason,
    )


def _own(total: Estimate) -> list[Note]:
    """Its notes but for a failed check, which a set of models reports as a whole."""
    return [note for note in total._notes if note.kind != "misfit"]


def _misfit(fits: Mapping[Any, CaptureResults], weights: np.ndarray) -> list[Note]:
    failed = np.array([each._check.outcome == "failed" for each in fits.values()])
    share = weights[failed].sum()
    text = (
        f"Models with {share:.0%} of the weight fail the check of fit: "
        f"{listing(list(compress(fits, failed)))}. Averaging does not remove a bias that they "
        "share, so the interval cannot be trusted. Their summaries say what to try next."
    )
    return [caution(text, "misfit")] if share > 0.5 else []


def _check_same_totals(named: Mapping[Any, Estimate]) -> None:
    (first_name, first), *others = named.items()
    for name, each in others:
        if not (
            each._rows().equals(first._rows())
            and np.allclose(each._observed, first._observed, 1e-9, 1e-9)
        ):
            raise DataError(
                f"z or by has different values in the data of {listing([first_name, name])}. Fit "
                "every model to the same frame."
            )


def _refusal(named: Mapping[Any, Estimate], bounded: np.ndarray) -> str:
    """Raise if no domain has a bound under every model; otherwise warn of those that have none."""
    models = [name for name, each in named.items() if not np.isfinite(each._value).all()]
    domains = named[models[0]]._rows()[~bounded]
    reason = f"Domain {listing(domains)} has no finite bound under {listing(models)}. {_REMEDY}"
    if not bounded.any():
        raise NotIdentifiedError(reason)
    warn(reason)
    return reason


def estimate_each(
    fits: Mapping[Any, CaptureResults], z: Any = None, by: Any = None
) -> tuple[dict[Any, Estimate], dict[Any, str], dict[Any, list[Note]]]:
    """By model: the estimates; why the others have none; and the warnings, not yet given."""
    estimates, refusals, cautions = {}, {}, {}
    for name, each in fits.items():
        with withheld() as on_input:
            try:
                estimates[name] = estimate(each._reviewed, Estimand(z, by))
            except NotIdentifiedError as error:
                refusals[name] = str(error)
                continue
        own = [note for note in _own(estimates[name]) if note.warns and note.kind != "unbounded"]
        cautions[name] = on_input + own
    return estimates, refusals, cautions


def attributed(
    remarks: Mapping[Any, Iterable[Note]], n_models: int, minor: Collection[Any] = ()
) -> list[Note]:
    """Each remark once, naming its models unless all share it. Minor models alone say nothing."""
    owners: dict[Note, list[Any]] = {}
    for name, each in remarks.items():
        for remark in dict.fromkeys(each):
            owners.setdefault(remark, []).append(name)
    return [
        remark
        if len(names) == n_models
        else replace(remark, text=f"Under {listing(names)}: {remark}")
        for remark, names in owners.items()
        if not all(name in minor for name in names)
    ]
