"""Score estimators against a known truth."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import Seed, check_alpha, generator, whole_number
from crr._base.display import progress
from crr._base.errors import CRRError, DataError, listing, quoted
from crr._base.estimate import Estimate
from crr._base.notes import warn
from crr.simulate._population import Population

_Estimator = Callable[[Any], Any]
_FIGURES = (
    *("truth", "bias", "bias_error", "rmse", "rmse_error", "sd", "sd_error", "mean_se"),
    *("variance_ratio", "variance_ratio_error", "coverage", "coverage_error", "median_width"),
    *("too_low", "too_high"),
)


def run(
    draw: Callable[[np.random.Generator], Any],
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
    intervals: list[Any] = list(dict.fromkeys(methods)) if methods else [None]
    check_alpha(alpha)
    rng = generator(rng)
    records: dict[str, dict[tuple, list]] = {name: defaultdict(list) for name in named}
    refusals: dict[str, str] = {}
    for _ in progress(range(reps), "Simulating", reps):
        data, truth = _data_and_truth(draw(rng))
        for name, estimator in named.items():
            answer = _attempt(estimator, data, alpha, intervals)
            if isinstance(answer, str):
                refusals[name] = answer
                continue
            for quantity, method, *figures in answer:
                records[name][quantity, method].append([_truth(truth, name, quantity), *figures])

    rows: dict[tuple, dict[str, float]] = {}
    for name, groups in records.items():
        if not groups:
            warn(f"{quoted(name)} refused every replicate, the last with: {refusals.get(name)}")
            groups = {("", method): [] for method in intervals}
        rows |= {(name, *key): _score(values, reps) for key, values in groups.items()}
    index = pd.MultiIndex.from_tuples(list(rows), names=["estimator", "quantity", "method"])
    unused = ["method"] if intervals == [None] else []
    unused += ["quantity"] if all(key[1] == "" for key in rows) else []
    return pd.DataFrame(list(rows.values()), index=index.droplevel(unused))


def _data_and_truth(drawn: Any) -> tuple[Any, Any]:
    if isinstance(drawn, Population):
        return drawn.seen, drawn.size
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise DataError("draw must return a Population, or a pair (data, truth).")
    return drawn


def _attempt(estimator: _Estimator, data: Any, alpha: float, methods: list) -> list[tuple] | str:
    """Rows of (quantity, method, value, se, lower, upper, warned), or why there are none."""
    # The estimator is the user's, so its warnings need not be Notes, and withheld() won't do.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = estimator(data)
        except CRRError as error:
            return str(error)
        rows = [row for method in methods for row in _figures(result, alpha, method)]
    # Anything but a UserWarning, such as numpy's overflow, points to a fault: pass it on.
    for each in caught:
        if not issubclass(each.category, UserWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    warned = any(issubclass(each.category, UserWarning) for each in caught)
    return [(*row, warned) for row in rows]


def _figures(result: Any, alpha: float, method: str | None) -> Iterator[tuple]:
    for quantity, estimate in result.items() if isinstance(result, dict) else [("", result)]:
        if not isinstance(estimate, Estimate):
            raise DataError(f"An estimator must return an Estimate, not {type(estimate).__name__}.")
        if not isinstance(estimate.value, pd.Series):
            yield quantity, method, estimate.value, estimate.se, *estimate.conf_int(alpha, method)
        elif quantity == "" and estimate.value.index.is_unique:
            frame = estimate.summary_frame(alpha, method)[["value", "se", "lower", "upper"]]
            yield from ((domain, method, *rest) for domain, *rest in frame.itertuples())
        else:
            raise DataError("Return an estimate with domains alone, each with its own label.")


def _truth(truth: Any, name: str, quantity: Any) -> float:
    if isinstance(truth, Mapping | pd.Series):
        keys = [name] if quantity == "" else [quantity, name]
        found = [key for key in keys if key in truth]
        if not found:
            raise DataError(
                f"The truth has no entry {quoted(keys[0])}, only {listing(truth.keys())}."
            )
        return _truth(truth[found[0]], name, quantity)
    if np.ndim(truth) or not isinstance(np.asarray(truth).item(), int | float):
        raise DataError("The truth must be a number, or map estimators or quantities to numbers.")
    return float(truth)


def _score(records: list, reps: int) -> dict[str, float]:
    table = np.array(records, dtype=float).reshape(-1, 6)
    truth, value, se, lower, upper, warned = table[np.isfinite(table[:, 1])].T
    n = len(truth)
    counts = {"refused": reps - n, "warned": int(warned.sum())}
    if n < 2:
        return dict.fromkeys(_FIGURES, np.nan) | counts

    def error(values: np.ndarray) -> float:
        return values.std(ddof=1) / np.sqrt(n)

    miss = value - truth
    covered = (lower <= truth) & (truth <= upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        rmse, sd = np.sqrt(np.mean(miss**2)), miss.std(ddof=1)
        spread = (miss - miss.mean()) ** 2
        ratio = np.mean(se**2) / sd**2
        # The errors of the roots and of the ratio come from the delta method.
        figures = (
            *(truth.mean(), miss.mean(), error(miss), rmse, error(miss**2) / (2 * rmse)),
            *(
                sd,
                error(spread) / (2 * sd),
                se.mean(),
                ratio,
                error(se**2 - ratio * spread) / sd**2,
            ),
            *(covered.mean(), error(covered), np.median(upper - lower)),
            *(np.mean(upper < truth), np.mean(lower > truth)),
        )
    return dict(zip(_FIGURES, figures, strict=True)) | counts
