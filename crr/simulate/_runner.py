"""Score estimators against a known truth."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
import pandas as pd

from crr._base.arguments import Seed, check_alpha, generator, whole_number
from crr._base.display import progress
from crr._base.errors import CRRError, DataError, listing, quoted
from crr._base.estimate import Estimate
from crr._base.notes import warn
from crr.simulate._population import Population

# An estimator's argument is whatever the user's ``draw`` makes, and its keys are the user's too.
_Estimator = Callable[[Any], Estimate | Mapping[Any, Estimate]]
# A true value, or those of several estimators or quantities.
_Truth = SupportsFloat | pd.Series | Mapping[Any, object]
_STATISTICS = (
    *("truth", "bias", "bias_error", "rmse", "rmse_error", "sd", "sd_error", "mean_se"),
    *("variance_ratio", "variance_ratio_error", "coverage", "coverage_error", "median_width"),
    *("too_low", "too_high"),
)


class _Outcome(NamedTuple):
    """One replicate's estimate of one quantity, with its interval by one method."""

    quantity: Hashable
    method: str | None
    value: float
    se: float
    lower: float
    upper: float
    warned: bool = False


def run(
    draw: Callable[[np.random.Generator], Population | tuple[object, _Truth]],
    estimators: _Estimator | Mapping[str, _Estimator],
    *,
    reps: int = 1000,
    alpha: float = 0.05,
    methods: Sequence[str] | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Measure the bias, error and coverage of estimators by simulation.

    Parameters
    ----------
    draw : callable
        ``draw(rng)`` returns ``(data, truth)``, or a :class:`Population`, which stands for
        ``(pop.seen, pop.size)``. The truth may differ between replicates. It is a number, or a
        mapping or Series whose keys are the estimators' names or the quantities they return.
    estimators : callable or mapping of name to callable
        Each takes the data and returns an :class:`~crr.Estimate`. To score several quantities
        from one fit, return an estimate with domains, or a dict of estimates without.
    reps : int
        The number of replicates. All estimators get the same data.
    alpha : float
        One minus the intervals' nominal coverage.
    methods : sequence of str, optional
        Interval methods to score, a row each, in place of each estimate's default.
    rng : optional
        A seed, or anything else that ``numpy.random.default_rng`` takes.

    Returns
    -------
    DataFrame
        A row per estimator (and quantity, and method), over the replicates it answered:

        - ``truth``: its mean;
        - ``bias``, ``rmse``, ``sd``: of the estimate less the truth;
        - ``mean_se``, and ``variance_ratio``, the mean estimated variance over ``sd ** 2``;
        - ``coverage``, ``median_width``: of the interval;
        - ``too_low``, ``too_high``: the shares of intervals wholly below, and above, the truth;
        - ``bias_error`` and the like: the simulation's standard error of that figure;
        - ``refused``: replicates left out for a ``CRRError`` or no finite estimate;
        - ``warned``: replicates kept, on which the estimator gave a ``UserWarning``.

    Examples
    --------
    >>> import crr
    >>> table = crr.simulate.run(
    ...     lambda rng: crr.simulate.population(500, [0.4, 0.5], rng=rng),
    ...     {"chapman": lambda d: crr.chapman(d.y1.sum(), d.y2.sum(), d.y1 @ d.y2)},
    ...     reps=200,
    ...     rng=1,
    ... )
    >>> row = table.loc["chapman"]
    >>> bool(abs(row["coverage"] - 0.95) < 3 * row["coverage_error"]), int(row["refused"])
    (True, 0)
    """
    reps = whole_number("reps", reps, 2)
    named = estimators if isinstance(estimators, Mapping) else {"estimate": estimators}
    if not named or not all(map(callable, [draw, *named.values()])):
        raise DataError("draw and each estimator must be functions: draw(rng), estimator(data).")
    methods = [methods] if isinstance(methods, str) else methods
    intervals: list[str | None] = list(dict.fromkeys(methods)) if methods else [None]
    check_alpha(alpha)
    rng = generator(rng)
    # For each estimator, quantity and method, a row per replicate as _score takes it.
    records: dict[str, dict[tuple[Hashable, str | None], list[list[float]]]] = {
        name: defaultdict(list) for name in named
    }
    refusals: dict[str, str] = {}
    for _ in progress(range(reps), "Simulating", reps):
        data, truth = _data_and_truth(draw(rng))
        for name, estimator in named.items():
            outcomes = _attempt(estimator, data, alpha, intervals)
            if isinstance(outcomes, str):
                refusals[name] = outcomes
                continue
            for quantity, method, *numbers in outcomes:
                records[name][quantity, method].append([_truth(truth, name, quantity), *numbers])

    rows: dict[tuple[str, Hashable, str | None], dict[str, float]] = {}
    for name, groups in records.items():
        if not groups:
            warn(f"{quoted(name)} refused every replicate, the last with: {refusals.get(name)}")
            groups = {("", method): [] for method in intervals}
        rows |= {(name, *key): _score(values, reps) for key, values in groups.items()}
    index = pd.MultiIndex.from_tuples(list(rows), names=["estimator", "quantity", "method"])
    unused = ["method"] if intervals == [None] else []
    unused += ["quantity"] if all(key[1] == "" for key in rows) else []
    return pd.DataFrame(list(rows.values()), index=index.droplevel(unused))


def _data_and_truth(drawn: object) -> tuple[object, object]:
    if isinstance(drawn, Population):
        return drawn.seen, drawn.size
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise DataError("draw must return a Population, or a pair (data, truth).")
    return drawn


def _attempt(
    estimator: _Estimator, data: object, alpha: float, methods: Sequence[str | None]
) -> list[_Outcome] | str:
    """The estimator's outcomes on one replicate, or the reason why it refused."""
    # The estimator is the user's, so its warnings need not be Notes, and withheld() won't do.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = estimator(data)
        except CRRError as error:
            return str(error)
        outcomes = [outcome for method in methods for outcome in _outcomes(result, alpha, method)]
    # Anything but a UserWarning, such as numpy's overflow, points to a fault: pass it on.
    for warning in caught:
        if not issubclass(warning.category, UserWarning):
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    warned = any(issubclass(warning.category, UserWarning) for warning in caught)
    return [outcome._replace(warned=warned) for outcome in outcomes]


def _outcomes(result: object, alpha: float, method: str | None) -> Iterator[_Outcome]:
    for quantity, estimate in result.items() if isinstance(result, dict) else [("", result)]:
        if not isinstance(estimate, Estimate):
            raise DataError(f"An estimator must return an Estimate, not {type(estimate).__name__}.")
        if not isinstance(estimate.value, pd.Series):
            lower, upper = estimate.conf_int(alpha, method)
            yield _Outcome(quantity, method, estimate.value, estimate.se, lower, upper)
        elif quantity == "" and estimate.value.index.is_unique:
            frame = estimate.summary_frame(alpha, method)[["value", "se", "lower", "upper"]]
            yield from (_Outcome(domain, method, *rest) for domain, *rest in frame.itertuples())
        else:
            raise DataError("Return an estimate with domains alone, each with its own label.")


def _truth(truth: object, name: str, quantity: Hashable) -> float:
    if isinstance(truth, Mapping | pd.Series):
        keys: list[Any] = [name] if quantity == "" else [quantity, name]
        present = [key for key in keys if key in truth]
        if not present:
            raise DataError(
                f"The truth has no entry {quoted(keys[0])}, only {listing(truth.keys())}."
            )
        return _truth(truth[present[0]], name, quantity)
    array = np.asarray(truth)
    if array.ndim or not isinstance(array.item(), int | float):
        raise DataError("The truth must be a number, or map estimators or quantities to numbers.")
    return float(array)


def _score(records: list[list[float]], reps: int) -> dict[str, float]:
    """The statistics of rows that each hold the truth, value, se, lower, upper and warned."""
    table = np.array(records, dtype=float).reshape(-1, 6)
    truth, value, se, lower, upper, warned = table[np.isfinite(table[:, 1])].T
    n = len(truth)
    counts = {"refused": reps - n, "warned": int(warned.sum())}
    if n < 2:
        return dict.fromkeys(_STATISTICS, np.nan) | counts

    def se_of_mean(values: np.ndarray) -> float:
        return values.std(ddof=1) / np.sqrt(n)

    error = value - truth
    covered = (lower <= truth) & (truth <= upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        rmse, sd = np.sqrt(np.mean(error**2)), error.std(ddof=1)
        squares = (error - error.mean()) ** 2
        ratio = np.mean(se**2) / sd**2
        # The errors of the roots and of the ratio come from the delta method.
        statistics = (
            *(
                truth.mean(),
                error.mean(),
                se_of_mean(error),
                rmse,
                se_of_mean(error**2) / (2 * rmse),
            ),
            *(
                sd,
                se_of_mean(squares) / (2 * sd),
                se.mean(),
                ratio,
                se_of_mean(se**2 - ratio * squares) / sd**2,
            ),
            *(covered.mean(), se_of_mean(covered), np.median(upper - lower)),
            *(np.mean(upper < truth), np.mean(lower > truth)),
        )
    return dict(zip(_STATISTICS, statistics, strict=True)) | counts
