"""An estimate with its variance, overall or by domain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base import intervals, show
from crr._base.arguments import check_alpha, check_choice
from crr._base.covariance import Covariance
from crr._base.errors import CRRError, DataError, NotIdentifiedError, listing
from crr._base.notes import Note, announce, texts
from crr._base.report import Grid, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOMAINS_IN_A_MATRIX = 20_000
_Estimate = TypeVar("_Estimate", bound="Estimate")


class Estimate:
    """A total, mean or ratio with its variance. Estimators return it; you do not build it.

    Each figure is a float, or a Series indexed by domain when the estimate has domains.
    A domain on which the data put no finite bound has an infinite value and variance.

    The variance of a regression estimate is the sum of :attr:`v2`, from estimating the capture
    probabilities; :attr:`v3`, from which units happened to be seen; :attr:`v_sampling`; and
    :attr:`v_missing`. The first two have the names that Alho gave them.

    An estimate times or over a known number is another estimate, as when abundance over an area
    is a density. It keeps the parts of the variance and the kind of interval.

    Attributes
    ----------
    df : float
        Degrees of freedom of the design, or infinite. A domain's own are in ``domain_df``.
    notes : tuple of str
        What a reader of the figures should know. They are printed with the estimate.

    See Also
    --------
    ConditionalLogitCRResults.total : The Horvitz-Thompson total of a variable.
    pool : Combine the estimates from multiple imputations.

    References
    ----------
    Alho, J. M. (1994). Analysis of sample based capture-recapture experiments. *Journal of Official
    Statistics* 10, 245-256.

    Examples
    --------
    >>> import crr
    >>> formula = "y1:y6 ~ caught_before + sex + age + weight"
    >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
    >>> size = res.population_size(by="sex")
    >>> size.value.round(1).to_dict()
    {'female': 24.5, 'male': 22.6}
    >>> round(size.contrast({"male": 1, "female": -1}).value, 1)
    -1.9
    >>> round((size.sum() / 2.5).value, 1)
    18.9
    """

    # So that a numpy number on the left defers to __rmul__.
    __array_ufunc__ = None
    # Replicates x domains. Only a bootstrap has any.
    _draws: np.ndarray = np.empty((0, 0))

    def __init__(
        self,
        value: ArrayLike,
        covariance: Covariance,
        *,
        label: str,
        index: pd.Index | None = None,
        observed: ArrayLike = np.nan,
        parts: Mapping[str, Covariance] | None = None,
        at_least_observed: bool = False,
        unseen_units: ArrayLike = np.nan,
        interval: str = "wald",
        df: float = np.inf,
        domain_df: ArrayLike | None = None,
        notes: Iterable[Note] = (),
        additive: bool = True,
        unbounded: str = "",
    ) -> None:
        # parts: v2, v3, v_sampling, v_missing. at_least_observed: the truth cannot be below
        # observed, as the log-normal interval needs. unbounded: why some values are infinite.
        # unseen_units: how many units make up value - observed, if none was weighted up.
        # additive: the domains' values add up to that of the whole, unlike means and ratios.
        self._value = np.atleast_1d(np.asarray(value, dtype=float))
        self._observed = np.broadcast_to(np.asarray(observed, dtype=float), self._value.shape)
        self._covariance = covariance
        self._parts = dict(parts or {})
        self._index = index
        self._label = label
        self._at_least_observed = at_least_observed
        self._unseen_units = np.broadcast_to(np.asarray(unseen_units, float), self._value.shape)
        if interval in ("lognormal", "rounded"):
            interval = "rounded" if intervals.are_few(self._unseen_units).any() else "lognormal"
        self._interval = interval
        self._unbounded = unbounded
        # Rounding can leave a variance of zero just below it.
        self._variance = self._masked(np.maximum(covariance.diagonal(), 0.0))
        self.df = float(df)
        df_by_domain = np.asarray(df if domain_df is None else domain_df, dtype=float)
        self._domain_df = np.broadcast_to(df_by_domain, self._value.shape)
        self._additive = additive
        self._notes = tuple(notes)
        self.notes = texts(self._notes)

    # Whether a figure is a float or a Series depends on by=. A union would make typed programs
    # check before every use, so the public figures are left unchecked.
    @property
    def value(self) -> Any:
        """The estimate."""
        return self._labelled(self._value, "value")

    @property
    def variance(self) -> Any:
        """The variance of the estimate."""
        return self._labelled(self._variance, "variance")

    @property
    def se(self) -> Any:
        """The standard error of the estimate."""
        return self._labelled(np.sqrt(self._variance), "se")

    @property
    def domain_df(self) -> Any:
        """Degrees of freedom of each interval, from the clusters and strata that bear on it."""
        return self._labelled(self._domain_df, "df")

    @property
    def observed(self) -> Any:
        """The same figure among the units seen, without any weighting up."""
        return self._labelled(self._observed, "observed")

    @property
    def v2(self) -> Any:
        """Variance from estimating the capture probabilities; NaN where it does not apply."""
        return self._part("v2")

    @property
    def v3(self) -> Any:
        """Variance from which units happened to be seen; NaN where it does not apply."""
        return self._part("v3")

    @property
    def v_sampling(self) -> Any:
        """Variance from sampling plots: 0 without sampling, NaN if it cannot be estimated.

        It is a difference of two estimates, so it can fall below 0.
        """
        return self._part("v_sampling")

    @property
    def v_missing(self) -> Any:
        """Variance from missing values, reweighted or imputed; otherwise 0.

        With ``v2``, ``v3`` and ``v_sampling`` it adds up to ``variance``. A bootstrap has no parts.
        """
        if "v_missing" in self._parts or any(note.kind == "missing" for note in self._notes):
            return self._part("v_missing")
        return self._labelled(np.zeros(len(self._value)), "v_missing")

    def cov(self) -> pd.DataFrame:
        """The covariance between domains.

        Returns
        -------
        DataFrame
            A row and a column per domain; 1 by 1 without domains.

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=[420, 150], n2=[380, 170], m=[300, 45])
        >>> size.cov().to_numpy().round().tolist()
        [[56.0, 0.0], [0.0, 3408.0]]
        """
        size = len(self._value)
        if size > _MOST_DOMAINS_IN_A_MATRIX:
            raise CRRError(
                f"The covariance of {size:,} domains would take {size**2 * 8e-9:,.0f} GB. "
                "Use sum() or contrast(), which do not form it, or fewer domains."
            )
        matrix = self._covariance.dense()
        unknown = ~np.isfinite(self._value)
        matrix[unknown, :] = matrix[:, unknown] = np.nan
        np.fill_diagonal(matrix, self._variance)
        return pd.DataFrame(matrix, index=self._rows(), columns=self._rows())

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Any:
        """A confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"lognormal", "rounded", "logit", "wald"}, optional
            The default is the interval that covers best for this kind of estimate. The
            log-normal one is for totals of values that are never negative. "rounded" is the same
            with its lower limit rounded down to whole units, where under 25 went unseen.
            "logit" is for proportions, and stays within 0 and 1.

        Returns
        -------
        tuple or DataFrame
            ``(lower, upper)``, or a frame with those columns and a row per domain.

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=[420, 150], n2=[380, 170], m=[300, 45])
        >>> [round(limit) for limit in size.sum().conf_int()]
        [996, 1230]
        """
        check_alpha(alpha)
        lower, upper = self._limits(alpha, self._interval if method is None else method)
        if self._index is None:
            return float(lower[0]), float(upper[0])
        return pd.DataFrame({"lower": lower, "upper": upper}, index=self._index)

    def sum(self) -> Estimate:
        """The sum over the domains, with the variance that their covariance gives.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=[420, 150], n2=[380, 170], m=[300, 45])
        >>> round(size.sum().value)
        1092
        """
        is_ratio = self._index is not None and not self._additive
        label = f"Sum over the domains: {self._label}" if is_ratio else self._label
        return self._combine(np.ones(len(self._value)), label)

    def contrast(self, weights: Mapping[Any, float] | pd.Series) -> Estimate:
        """A weighted sum of domains, such as the difference between two.

        Parameters
        ----------
        weights : mapping or Series
            Domain to coefficient. Domains left out get 0.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=[420, 150], n2=[380, 170], m=[300, 45])
        >>> round(size.contrast({1: 1, 0: -1}).value)
        28
        """
        if self._index is None:
            raise DataError("A contrast needs domains: ask for the estimate with by=.")
        if not isinstance(weights, Mapping | pd.Series):
            raise DataError("weights must map domains to coefficients, as {'a': 1, 'b': -1}.")
        positions = {domain: position for position, domain in enumerate(self._index)}
        if len(positions) < len(self._index):
            raise DataError("The domains' labels repeat, so a contrast cannot tell them apart.")
        vector = np.zeros(len(positions))
        for domain, weight in weights.items():
            if domain not in positions:
                raise DataError(f"There is no domain {domain!r}. Choose from {listing(positions)}.")
            if not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise DataError(f"The weight of domain {domain!r} must be a finite number.")
            vector[positions[domain]] += weight
        return self._combine(vector, f"Contrast: {self._label}")

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """The figures as a table.

        Parameters
        ----------
        alpha, method
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            A row per domain: value, se, lower, upper, observed, and the parts of the variance
            that apply.

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=[420, 150], n2=[380, 170], m=[300, 45])
        >>> size.summary_frame().se.round(1).tolist()
        [7.5, 58.4]
        """
        limits = np.asarray(self.conf_int(alpha, method)).reshape(-1, 2)
        columns = {"value": self._value, "se": np.sqrt(self._variance)}
        columns |= {"lower": limits[:, 0], "upper": limits[:, 1], "observed": self._observed}
        columns |= {name: self._masked(part.diagonal()) for name, part in self._parts.items()}
        if (self._domain_df != self.df).any():
            columns["df"] = self._domain_df
        return pd.DataFrame(columns, index=self._rows())

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Report:
        """Every domain's figures and the notes, as text, HTML or LaTeX.

        Parameters
        ----------
        alpha, method
            As in :meth:`conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=420, n2=380, m=300)
        >>> print(size.summary(alpha=0.1, method="wald"))
                             Chapman estimate (90% Wald interval)
        ==============================================================================
                     value             se         lower         upper         observed
        ------------------------------------------------------------------------------
        all          531.9          7.502         519.6         544.2            500.0
        ==============================================================================
        """
        rows = show.cells(self.summary_frame(alpha, method))
        grid = Grid(rows, "l" + "r" * (len(rows[0]) - 1))
        return Report(self._title(alpha, method), [grid, *self.notes])

    def plot(
        self, alpha: float = 0.05, method: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw each domain's estimate with its interval.

        Parameters
        ----------
        alpha, method
            As in :meth:`conf_int`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> size = crr.chapman(n1=[420, 150], n2=[380, 170], m=[300, 45])
        >>> size.plot().get_xlabel()
        'Chapman estimate'
        """
        return show.plot(self.summary_frame(alpha, method), self._label, alpha, ax)

    def __mul__(self, factor: float) -> Estimate:
        return _Scaled(self, _constant(factor), f" * {float(factor):g}")

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Estimate:
        return _Scaled(self, 1 / _constant(divisor), f" / {float(divisor):g}")

    def __repr__(self) -> str:
        table = show.readable(self.summary_frame())
        return show.text(self._title(), table, self.notes, **show.FORMATS)

    def _repr_html_(self) -> str:
        table = show.readable(self.summary_frame())
        return show.html(self._title(), table, self.notes, **show.FORMATS)

    def _announced(self: _Estimate) -> _Estimate:
        """Give its warnings. The public call that made it does so, once."""
        announce(self._notes)
        return self

    def _with_notes(self: _Estimate, notes: Iterable[Note]) -> _Estimate:
        """Replace its notes, before it is handed to the user."""
        self._notes = tuple(notes)
        self.notes = texts(self._notes)
        return self

    def _title(self, alpha: float = 0.05, method: str | None = None) -> str:
        method = method or self._interval
        name = intervals.NAMES.get(method, method)
        df = (
            ""
            if np.isinf(self.df) or (self._domain_df != self.df).any()
            else f", {self.df:,.0f} df"
        )
        return f"{self._label} ({100 - 100 * alpha:g}% {name} interval{df})"

    def _limits(self, alpha: float, method: str) -> intervals.Limits:
        check_choice("method", method, dict.fromkeys([*intervals.NAMES, self._interval]))
        finite = np.isfinite(self._value)
        value = np.where(finite, self._value, 0.0)
        se = np.sqrt(np.where(finite, self._variance, 0.0))
        critical = intervals.critical_value(alpha, self._domain_df)
        if method == "wald":
            lower, upper = intervals.wald(value, se, critical)
        elif method == "logit":
            lower, upper = intervals.logit(value, se, critical)
        elif self._at_least_observed:
            lower, upper = intervals.lognormal(value, se, self._observed, critical)
            if method == "rounded":
                lower = intervals.rounded_down(lower, value, self._observed, self._unseen_units)
        else:
            raise DataError(
                "The log-normal interval is for totals that cannot be below what was observed. "
                "Use method='wald' for means, ratios, differences and values that can be negative."
            )
        lowest = self._observed if self._at_least_observed else -np.inf
        return np.where(finite, lower, lowest), np.where(finite, upper, np.inf)

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        used = weights != 0
        if not np.isfinite(self._value[used]).all():
            raise NotIdentifiedError(self._unbounded or "A domain in this sum has no estimate.")
        bounded = self._at_least_observed and bool((weights >= 0).all())
        return Estimate(
            self._value[used] @ weights[used],
            self._covariance.combine(weights),
            label=label,
            observed=self._observed[used] @ weights[used],
            parts={name: part.combine(weights) for name, part in self._parts.items()},
            at_least_observed=bounded,
            unseen_units=self._unseen_units[used].sum(),
            interval="lognormal" if bounded and self._interval != "wald" else "wald",
            df=self.df
            if used.all() or not used.any()
            else min(self.df, self._domain_df[used].sum()),
            notes=self._notes,
        )

    def _part(self, name: str) -> float | pd.Series:
        if name not in self._parts:
            return self._labelled(np.full(len(self._value), np.nan), name)
        return self._labelled(self._masked(self._parts[name].diagonal()), name)

    def _masked(self, variances: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(self._value), variances, np.abs(self._value))

    def _labelled(self, values: np.ndarray, name: str) -> float | pd.Series:
        if self._index is None:
            return float(values[0])
        return pd.Series(values, index=self._index, name=name, copy=True)

    def _rows(self) -> pd.Index:
        return pd.Index(["all"]) if self._index is None else self._index


class _Scaled(Estimate):
    """A multiple of an estimate. Its limits are the original's, however those are found."""

    def __init__(self, original: Estimate, factor: float, suffix: str) -> None:
        super().__init__(
            original._value * factor,
            original._covariance * factor**2,
            label=original._label + suffix,
            index=original._index,
            observed=original._observed * factor,
            parts={name: part * factor**2 for name, part in original._parts.items()},
            at_least_observed=original._at_least_observed and factor > 0,
            unseen_units=original._unseen_units,
            interval=original._interval,
            df=original.df,
            domain_df=original._domain_df,
            notes=original._notes,
            additive=original._additive,
            unbounded=original._unbounded,
        )
        self._original, self._factor, self._suffix = original, factor, suffix

    def cov(self) -> pd.DataFrame:
        """The covariance between domains."""
        return self._original.cov() * self._factor**2

    def _limits(self, alpha: float, method: str) -> intervals.Limits:
        lower, upper = (limit * self._factor for limit in self._original._limits(alpha, method))
        return (lower, upper) if self._factor > 0 else (upper, lower)

    def _combine(self, weights: np.ndarray, label: str) -> Estimate:
        combined = self._original._combine(weights, label.removesuffix(self._suffix))
        return _Scaled(combined, self._factor, self._suffix)


def _constant(number: object) -> float:
    if isinstance(number, bool) or not isinstance(number, Real):
        raise DataError(
            "An estimate can be multiplied or divided by one known number, not by an object of "
            f"type {type(number).__name__}. For two totals use ratio(), and for a factor that "
            "differs between domains put it in the variable, as in total('1 / area', by='site')."
        )
    if not 1e-100 < abs(float(number)) < 1e100:
        raise DataError(f"The number that scales an estimate must be finite and not 0: {number}.")
    return float(number)
