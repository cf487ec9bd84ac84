"""The results of a coverage model."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Columns, Frame
from crr._base.errors import DataError, UnavailableError
from crr._base.estimate import Estimate
from crr._base.notes import announce
from crr._base.report import Report
from crr._capture.estimates.totals import variable_name
from crr._census.api.saving import read_coverage, write_coverage
from crr._census.api.status_results import StatusResults
from crr._census.api.table import plot_undercount, summarize
from crr._census.data.records import Census
from crr._census.data.sex_groups import SexRatios
from crr._census.diagnostics.review import ReviewedCoverage
from crr._census.estimates import components, totals
from crr._census.estimates.components import CoverageTable
from crr._census.estimates.factors import census_factors, factor_notes
from crr._census.estimates.fit import adjust_sex_ratios
from crr._census.method.dual_system import population_total
from crr._census.method.state import UNRESOLVED, CoverageFit
from crr._storage.files import reader, save_fit
from crr._storage.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KIND = "CoverageModel"


class CoverageResults:
    """A fitted :class:`~crr.CoverageModel`.

    Attributes
    ----------
    match, correct, data_defined, mover_match
        The logistic regressions, or None for one that was not fitted. Each has ``params``,
        ``bse``, ``predict(data)``, ``summary()`` and the tests of statsmodels.
    unresolved : dict
        The regressions that filled in blank statuses, under the keys that ``unresolved`` had.

    See Also
    --------
    StatusResults : Each of the logistic regressions.
    Estimate : What the totals and rates are returned as.

    References
    ----------
    Alho, J. M., Mulry, M. H., Wurdeman, K. and Kim, J. (1993). Estimating heterogeneity in the
    probabilities of enumeration for dual-system estimation. *Journal of the American Statistical
    Association* 88, 1130-1136.

    Examples
    --------
    >>> import crr
    >>> sim = crr.simulate.census(rng=1)
    >>> cov = crr.CoverageModel(
    ...     sim.p_sample, sim.e_sample, sim.census, "matched ~ tenure", "correct ~ tenure",
    ...     design=sim.design,
    ... ).fit()
    >>> cov.coverage_table(by="tenure")["undercount_rate"].round(3).to_dict()
    {'owner': 0.082, 'renter': 0.182}
    """

    def __init__(self, fit: ReviewedCoverage, census: Census | None) -> None:
        self._reviewed, self._rows = fit, census
        models, df = self._fit.models, self._fit.df
        fitted = {name: StatusResults(name, model, df) for name, model in models.items()}
        self.match, self.mover_match = fitted["match"], fitted.get("mover_match")
        self.correct, self.data_defined = fitted.get("correct"), fitted.get("data_defined")
        self.unresolved = {name: fitted[key] for name, key in UNRESOLVED.items() if key in fitted}

    @property
    def converged(self) -> bool:
        """Whether every regression reached its maximum."""
        return all(model.converged for model in self._fit.models.values())

    def population_size(self, by: Columns | None = None) -> Estimate:
        """The true number of people.

        Parameters
        ----------
        by : column or list of columns, optional
            Domains of the census. They need no sample in them: each gets the rates of people
            with the same covariates everywhere.

        Returns
        -------
        Estimate
            Its ``observed`` is the census count.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> cov.population_size(by="tenure").value.round().to_dict()
        {'owner': 33541.0, 'renter': 18186.0}
        """
        if by is None and self._rows is None:
            return self._size._announced()
        return totals.total(self._reviewed, self._census, None, by)._announced()

    def total(self, z: Column, by: Columns | None = None) -> Estimate:
        """The total of a census variable over the true population.

        Parameters
        ----------
        z : column or expression
            Such as ``"income"`` or ``"age >= 65"``. Given the covariates, it must not bear on
            who is missed.
        by : column or list of columns, optional
            Domains of the census.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> round(cov.total("age >= 65").value)
        13044
        """
        return totals.total(self._reviewed, self._census, z, by)._announced()

    def mean(self, z: Column, by: Columns | None = None) -> Estimate:
        """The mean of a census variable over the true population.

        Parameters
        ----------
        z : column or expression
            As in :meth:`total`. A condition gives a proportion.
        by : column or list of columns, optional
            Domains of the census.

        Returns
        -------
        Estimate
            Its ``observed`` is the mean over the census's records.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> round(cov.mean("tenure == 'renter'").value, 3)
        0.352
        """
        if z is None:
            raise DataError("mean needs a variable: a column of the census, or an expression.")
        label = f"Mean of {variable_name(z)}"
        return totals.ratio(self._reviewed, self._census, z, None, by, label)._announced()

    def ratio(self, z: Column, over: Column, by: Columns | None = None) -> Estimate:
        """The ratio of two totals over the true population.

        Parameters
        ----------
        z, over : column or expression
            The numerator and the denominator, each as ``z`` in :meth:`total`.
        by : column or list of columns, optional
            Domains of the census.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> round(cov.ratio("tenure == 'renter'", "tenure == 'owner'").value, 3)
        0.542
        """
        if over is None:
            raise DataError("ratio needs a denominator. For a mean per person, use mean().")
        label = f"Ratio of {variable_name(z)} to {variable_name(over)}"
        return totals.ratio(self._reviewed, self._census, z, over, by, label)._announced()

    def undercount_rate(self, by: Columns | None = None) -> Estimate:
        """The net undercount as a share of the true population: (estimate - census) / estimate.

        Parameters
        ----------
        by : column or list of columns, optional
            Domains of the census.

        Returns
        -------
        Estimate
            Its ``contrast`` gives a differential undercount, with its SE.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> rates = cov.undercount_rate(by="tenure")
        >>> round(rates.contrast({"renter": 1, "owner": -1}).value, 3)
        0.103
        """
        if by is None and self._rows is None:
            return totals.overall_undercount_rate(self._size)._announced()
        return totals.undercount_rate(self._reviewed, self._census, by)._announced()

    def components(self, by: Columns | None = None) -> pd.DataFrame:
        """The components of coverage, as numbers and as rates.

        Parameters
        ----------
        by : column or list of columns, optional
            Domains of the census.

        Returns
        -------
        DataFrame
            A row per domain, and a last one, "all", for the whole. The ``census`` count is
            ``correct`` + ``erroneous`` + ``imputations``, and the ``estimate`` is ``correct`` +
            ``omissions``. ``net_undercount`` is the estimate less the census, and ``gross_error``
            is omissions + erroneous. Columns ending in ``_rate`` are shares of the census for its
            three parts, and otherwise, as for ``undercount_rate``, of the estimate. SEs end in
            ``_se``; imputations are counted, and have none. ``attrs["notes"]`` has the notes.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> cov.components(by="tenure").omissions.round().to_dict()
        {'owner': 3832.0, 'renter': 3951.0, 'all': 7783.0}
        """
        return components.components(self._reviewed, self._census, by).announced()

    def coverage_table(self, by: Columns | None = None) -> pd.DataFrame:
        """The census count beside the estimate, with the components of the difference.

        Parameters
        ----------
        by : column or list of columns, optional
            Domains of the census.

        Returns
        -------
        DataFrame
            With C the ``census`` count and T the ``estimate``: ``net_undercount`` T - C, which is
            positive when the census counted too few (the US 2020 tables reverse the sign);
            ``undercount_rate`` (T - C)/T; ``erroneous_inclusions`` EE, counting any records that
            are ``not_data_defined``, by the census's own count; ``omissions`` T - C + EE; and
            ``adjustment_factor`` T/C.
            Each estimate's SE is in a column ending in ``_se``. ``attrs["notes"]`` has the notes.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> cov.coverage_table(by="tenure").net_undercount.round().to_dict()
        {'owner': 3832.0, 'renter': 3951.0}
        """
        if by is None and self._rows is None:
            return self._table.announced()
        return components.coverage_table(self._reviewed, self._census, by).announced()

    # A Series of pandas or of Dask, as the census is. A union would need a check before every use.
    def factors(self, census: Frame | None = None) -> Any:
        """The number of people that each census record stands for.

        Parameters
        ----------
        census : DataFrame, optional
            Other rows than those of the fit.

        Returns
        -------
        Series
            With the census's index, and lazy for a Dask frame. It sums to the estimate; for a
            table of counts, multiply it by the counts first.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> round(cov.factors().sum()), round(cov.population_size().value)
        (51727, 51727)
        """
        rows = self._census if census is None else Census.read(census, None, "census_counts")
        announce(factor_notes(self._reviewed, None if census is None else rows))
        return census_factors(self._fit, rows)

    def adjust_sex_ratios(
        self, ratios: SexRatios, by: Columns | None = None, *, male: str
    ) -> CoverageResults:
        """Correct for correlation bias, taking the estimates for females as right.

        People whom the census misses are often missed by the survey too, men above all. This
        multiplies the males' factors so that each group has a sex ratio known from elsewhere.

        Parameters
        ----------
        ratios : float, dict or Series
            Males per female, by group. Groups that are not listed are left as they are.
        by : str or list of str, optional
            The census columns that form the groups.
        male : str
            A condition or a 0/1 column, such as ``"sex == 'male'"``.

        Returns
        -------
        CoverageResults
            New results, all of whose figures are adjusted.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(rng=1)
        >>> cov = crr.CoverageModel(
        ...     sim.p_sample, None, sim.census, "matched ~ sex", design=sim.design
        ... ).fit()
        >>> size = cov.adjust_sex_ratios(1.02, male="sex == 'male'").population_size(by="sex")
        >>> round(float(size.value["male"] / size.value["female"]), 6)
        1.02
        """
        adjusted = adjust_sex_ratios(self._reviewed, self._census, ratios, by, male)
        return CoverageResults(adjusted, self._census)

    def plot_undercount(
        self, by: Columns | None = None, alpha: float = 0.05, *, ax: Axes | None = None
    ) -> Axes:
        """Draw each domain's net undercount rate with its interval.

        Parameters
        ----------
        by : column or list of columns, optional
            Domains of the census.
        alpha : float
            One minus the coverage of the intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> cov.plot_undercount(by="region").get_ylabel()
        'region'
        """
        return plot_undercount(self.population_size(by), alpha, ax)

    def summary(self, alpha: float = 0.05) -> Report:
        """Each regression's coefficients, then the coverage of the whole census.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text()``, ``as_html()`` or ``as_latex()``.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> "tenure[T.renter]" in cov.summary().as_text()
        True
        """
        models = [self.match, self.mover_match, self.correct, self.data_defined]
        models += self.unresolved.values()
        return summarize(filter(None, models), self._table.announced(), self._fit.df, alpha)

    def remove_data(self) -> None:
        """Forget the census rows, for confidentiality. Results never hold the survey's rows.

        They still give their summaries, the overall figures, and factors for new census rows.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> cov.remove_data()
        >>> round(cov.population_size().value)
        51727
        """
        self._size, self._table  # noqa: B018 - worked out and kept while the rows are still here
        self._reviewed = replace(self._reviewed, fit=self._fit.without_replicates())
        self._rows = None

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to a file of plain data, which :func:`crr.load` opens.

        Parameters
        ----------
        path : str or path
            The file, by convention ending in ``.crr``.
        remove_data : bool
            Leave out the census, as :meth:`remove_data` does. These results keep it. The survey's
            rows are never written.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> cov = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design).fit()
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     cov.save(f"{folder}/coverage.crr", remove_data=True)
        ...     round(crr.load(f"{folder}/coverage.crr").population_size().value)
        51727
        """
        census = None if remove_data else self._rows
        save_fit(path, _KIND, write_coverage(self._reviewed, census, self._size, self._table))

    def __repr__(self) -> str:
        formulas = "; ".join(model.formulas.written[0] for model in self._fit.models.values())
        return f"<{type(self).__name__}: {formulas}>"

    @property
    def _fit(self) -> CoverageFit:
        return self._reviewed.fit

    @property
    def _census(self) -> Census:
        if self._rows is None:
            raise UnavailableError(
                "The census rows were removed from these results, and this needs them. Fit again, "
                "or pass census rows to factors()."
            )
        return self._rows

    @cached_property
    def _size(self) -> Estimate:
        """The overall population size, holding nothing by replicate."""
        return totals.total(self._reviewed, self._census, None, None).sum()

    @cached_property
    def _table(self) -> CoverageTable:
        return components.coverage_table(self._reviewed, self._census, None)


@reader(_KIND)
def _read(record: Record) -> CoverageResults:
    reviewed, census, size, table = read_coverage(record)
    results = CoverageResults(reviewed, census)
    if census is not None:
        (value,) = population_total(reviewed.fit, census.records()).value
        if not np.isclose(value, size.value, rtol=1e-9):
            raise DataError(
                "The census no longer gives the estimate that was saved: the file, or a function "
                "in the formulas, has changed since."
            )
    else:
        results._table = table
    results._size = size
    return results
