"""The logistic dual-system estimator of census offices."""

from __future__ import annotations

from collections.abc import Mapping

from crr._base.arguments import Column, Frame, check_choice, whole_number
from crr._base.errors import DataError
from crr._census.api.results import CoverageResults
from crr._census.data.records import Census
from crr._census.data.samples import read_survey, read_unresolved
from crr._census.data.status import parse_status
from crr._census.estimates.fit import fit_coverage
from crr._data.formula.specification.parse import caller_variables
from crr._data.formula.syntax.expressions import Names
from crr._data.frames.table import read_named, unknown_column
from crr._survey.design import Design


class CoverageModel:
    """Census coverage, from a post-enumeration survey that was matched to the census.

    Each census record stands for P(data-defined) P(correct) / P(match) people, with each
    probability from a weighted logistic regression. A status is 1, 0 or, for an unresolved case,
    a blank that ``unresolved`` fills in. A probability of your own is taken as known.

    Parameters
    ----------
    p_sample : DataFrame
        A row per person whom the survey found in the sampled blocks.
    e_sample : DataFrame or None
        A row per data-defined census record in those blocks. With None, all count as correct.
    census : DataFrame
        The whole census, as a pandas, polars or Dask frame: a row per record, or counts.
    match : str
        A formula for the P-sample, such as ``"matched ~ age + tenure"``.
    correct : str, optional
        A formula for the E-sample.
    data_defined : str, optional
        A formula for the census: whether a record has enough detail to be matched.
    design : SurveyDesign or ReplicateDesign, optional
        How the blocks were sampled. Both samples have its columns, with weights of their own.
    census_counts : column, optional
        How many records each row of ``census`` stands for.
    movers : column, optional
        "nonmover", "inmover" or "outmover" for each row of ``p_sample``, for procedure C: the
        inmovers count the movers, and the outmovers give their match rate. An inmover's own
        status is not read.
    mover_match : str, optional
        A formula for the outmovers, if they are too few for ``match``.
    unresolved : dict, optional
        For "match", "correct" or both, the right side of a formula, such as
        ``{"match": "followup + tenure"}``. A weighted logistic regression of the resolved cases
        fills in the blank statuses, and its error is in every SE. It may use columns that only
        the survey has, and should have the terms of the main formula too.
    eval_env : int or dict
        Where the formulas find your functions and constants: this many frames above the
        caller, or in the dict.

    See Also
    --------
    ConditionalLogitCRResults.census_total : For a census with no erroneous records.
    petersen : The dual-system estimator for post-strata.

    References
    ----------
    Alho, J. M., Mulry, M. H., Wurdeman, K. and Kim, J. (1993). Estimating heterogeneity in the
    probabilities of enumeration for dual-system estimation. *Journal of the American Statistical
    Association* 88, 1130-1136.

    Hogan, H. (1993). The 1990 Post-Enumeration Survey: operations and results. *Journal of the
    American Statistical Association* 88, 1047-1060.

    Examples
    --------
    >>> import crr
    >>> sim = crr.simulate.census(rng=1)
    >>> cov = crr.CoverageModel(
    ...     sim.p_sample,
    ...     sim.e_sample,
    ...     sim.census,
    ...     match="matched ~ age + sex + tenure",
    ...     correct="correct ~ tenure",
    ...     design=crr.SurveyDesign(strata="region", clusters="block", weights="weight"),
    ... ).fit()
    >>> len(sim.census), round(cov.population_size().value), sim.size
    (45602, 51704, 50233)
    """

    def __init__(
        self,
        p_sample: Frame,
        e_sample: Frame | None,
        census: Frame,
        match: str,
        correct: str | None = None,
        data_defined: str | None = None,
        design: Design | None = None,
        census_counts: Column | None = None,
        *,
        movers: Column | None = None,
        mover_match: str | None = None,
        unresolved: Mapping[str, str] | None = None,
        eval_env: int | Mapping[str, object] = 0,
    ) -> None:
        if (e_sample is None) != (correct is None):
            raise DataError(
                "e_sample and correct= go together. Give both, or neither to take every census "
                "record as correct."
            )
        if mover_match is not None and movers is None:
            raise DataError("mover_match is for outmovers: say who they are with movers=.")
        caller = caller_variables(eval_env)
        tables = [read_named(p_sample, "p_sample")]
        if e_sample is not None:
            tables.append(read_named(e_sample, "e_sample"))
        formulas = {"match": match, "correct": correct, "mover_match": mover_match}
        right_sides = read_unresolved(unresolved, has_e_sample=e_sample is not None)
        self._survey = read_survey(tables, formulas, design, movers, right_sides, caller)
        self._census = Census.read(census, census_counts, "census_counts")
        names = Names(self._census.columns, "census", caller)
        self._data_defined = None
        if data_defined is not None:
            self._data_defined = parse_status(data_defined, "data_defined", names)
        for rows in self._survey.samples.values():
            for name in rows.formulas.columns:
                if name not in names.columns:
                    role = repr(rows.formulas.written[0])
                    raise unknown_column(name, names.columns, "census", role)

    def fit(self, *, maxiter: int = 100, census_error: bool | None = None) -> CoverageResults:
        """Fit the logistic models.

        Parameters
        ----------
        maxiter : int
            The most iterations for each.
        census_error : bool, optional
            Whether SEs include the chance variation of the census's own errors, or are the
            survey's sampling error alone, as a jackknife gives it. The difference is slight for
            the nation and large for a small area. The default is True if the design has a
            finite-population correction. Otherwise it is False, with a warning where it matters.

        Returns
        -------
        CoverageResults

        Raises
        ------
        NotIdentifiedError
            If a group with a match rate of its own has no matches.

        Examples
        --------
        >>> import crr
        >>> sim = crr.simulate.census(erroneous=0, rng=1)
        >>> files = sim.p_sample, None, sim.census
        >>> model = crr.CoverageModel(*files, "matched ~ tenure", design=sim.design)
        >>> round(model.fit(census_error=True).population_size().se)
        547
        """
        maxiter = whole_number("maxiter", maxiter, 0)
        check_choice("census_error", census_error, (None, True, False))
        survey, census = self._survey, self._census
        reviewed = fit_coverage(
            survey, census, self._data_defined, maxiter, census_error=census_error
        )
        return CoverageResults(reviewed, census)
