"""The log-linear model for lists that depend on each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, get_args

from crr._base.arguments import Column, Frame, check_choice, positive_number
from crr._base.errors import DataError, listing
from crr._capture.api.keywords import statsmodels_keywords
from crr._capture.api.model import CaptureModel
from crr._capture.api.saving import SavedFit
from crr._capture.data.preparation import Missing, PerOccasion, Varying, prepare
from crr._capture.data.subset import Subset
from crr._data.formula.specification.fieldwork import Blanks
from crr._data.formula.specification.formulas import Formulas
from crr._data.formula.specification.parse import caller_variables
from crr._likelihoods.log_linear import MOST_LISTS, Heterogeneity, LogLinear, Term
from crr._models.log_linear.results import LogLinearCRResults
from crr._models.log_linear.search import ModelSearch
from crr._models.log_linear.terms import aliased, read_interactions
from crr._survey.design import Design

_SHAPES = (None, *get_args(Heterogeneity))


class LogLinearCR(CaptureModel[LogLinearCRResults]):
    """Multiple systems estimation: a log-linear model for dependent lists, with covariates.

    Build it with :meth:`from_formula`. Without covariates it gives the estimates of the Poisson
    log-linear model, and without interactions those of :class:`ConditionalLogitCR`. The interaction
    of all the lists is not identifiable, so its odds ratio is assumed: 1 by default.

    See Also
    --------
    ConditionalLogitCR : Independent lists, or trapping occasions in time.
    ModelSearch : Totals that allow for the choice of interactions.

    References
    ----------
    Baillargeon, S. and Rivest, L.-P. (2007). Rcapture: loglinear models for capture-recapture in R.
    *Journal of Statistical Software* 19(5).

    Fienberg, S. E. (1972). The multiple recapture census for closed populations and incomplete 2^k
    contingency tables. *Biometrika* 59, 591-603.

    Examples
    --------
    >>> import crr
    >>> data = {"a": [1, 1, 0], "b": [1, 0, 1], "n": [60, 40, 30]}
    >>> model = crr.LogLinearCR.from_formula("a + b ~ occasion", data, freq_weights="n")
    >>> round(model.fit().population_size().value, 6)
    150.0
    """

    _kind = "LogLinearCR"
    _family: LogLinear
    _results_class = LogLinearCRResults

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise DataError("Interactions name their lists, so use LogLinearCR.from_formula.")

    @classmethod
    @statsmodels_keywords
    def from_formula(
        cls,
        formulas: str | Sequence[str],
        data: Frame,
        *,
        interactions: str | Sequence[str] | None = "pairs",
        heterogeneity: Heterogeneity | None = None,
        odds_ratio: float = 1.0,
        freq_weights: Column | None = None,
        varying: Varying | None = None,
        design: Design | None = None,
        missing: Missing = "raise",
        blanks: Blanks = "raise",
        lost: str | None = None,
        offset: PerOccasion | None = None,
        subset: Subset | None = None,
        eval_env: int | Mapping[str, object] = 0,
    ) -> LogLinearCR:
        """Build the model from patsy formulas and a list of interactions.

        Parameters
        ----------
        formulas, data
            As in :meth:`ConditionalLogitCR.from_formula`, with at most 12 lists and without
            ``caught_before``. ``"a + b + c ~ occasion"`` gives each list its own size.
        interactions : "pairs", None or list of str
            Every pair of lists (so none for two lists), none, or some, as in
            ``["a:b ~ sex", "c:d"]``. A right side lets an interaction vary with covariates.
            ``"a:b:c"`` brings its three pairs, with its right side unless they are listed.
        heterogeneity : {None, "darroch", "poisson", "gamma"}
            One more term, for units that differ in hidden ways. With k the number of lists that
            a unit is on, it is k^2/2, 2^k - 1 or -log(1 + k/3.5).
        odds_ratio : float
            The assumed interaction of all the lists, which no data can show. For two lists it
            multiplies the number unseen.
        blanks, lost, offset
            ``blanks="zero"`` reads a blank as not on the list. Unexposed occasions, losses and
            offsets are refused.
        freq_weights, varying, design, missing, subset, eval_env
            As in :meth:`ConditionalLogitCR.from_formula`.

        Returns
        -------
        LogLinearCR

        Examples
        --------
        >>> import crr
        >>> formula, mice = "y1 + y2 + y3 + y4 + y5 + y6 ~ sex", crr.datasets.deer_mice()
        >>> crr.LogLinearCR.from_formula(formula, mice, interactions=["y2:y3 ~ sex"]).exog_names
        ['Intercept', 'sex[T.male]', 'y2:y3:Intercept', 'y2:y3:sex[T.male]']
        """
        check_choice("heterogeneity", heterogeneity, _SHAPES)
        odds_ratio = positive_number("odds_ratio", odds_ratio)
        terms: dict[Term, str] = {}

        def joint(parsed: Formulas) -> list[str]:
            _check_no_behaviour(parsed)
            parsed.fieldwork.refuse("LogLinearCR", "Use ConditionalLogitCR.", LogLinear.supports)
            terms.update(read_interactions(interactions, parsed.occasions))
            name = LogLinear(parsed.occasions).name
            return [f"{name(term)} ~ {right}" for term, right in terms.items() if right != "1"]

        study = prepare(
            formulas,
            data,
            freq_weights=freq_weights,
            varying=varying,
            design=design,
            missing=missing,
            blanks=blanks,
            lost=lost,
            offset=offset,
            subset=subset,
            caller=caller_variables(eval_env),
            joint=joint,
        )
        family = LogLinear(
            study.formulas.occasions,
            tuple(term for term, right in terms.items() if right != "1"),
            tuple(term for term, right in terms.items() if right == "1"),
            heterogeneity,
            odds_ratio,
        )
        if names := aliased(study, family):
            raise DataError(
                f"The terms {listing(names, 8)} are aliased: no captures could tell them from each "
                "other or from the lists' own terms. Drop one. With heterogeneity=, give fewer "
                "interactions than the default of every pair, such as interactions=None; it "
                "takes three lists."
            )
        return cls._of(study, family)

    def search(self, criterion: Literal["aic", "bic"] = "aic", max_order: int = 2) -> ModelSearch:
        """Choose the interactions by an information criterion.

        Every hierarchical model is fitted if there are at most 1,024. Otherwise the search adds
        or drops one interaction at a time, from none. The formulas, the heterogeneity, the odds
        ratio and any interaction with covariates are in every model; the other interactions
        that this model was given play no part.

        Parameters
        ----------
        criterion : {"aic", "bic"}
            What ranks the models. The likelihood is unweighted, also with a design.
        max_order : int
            The most lists in an interaction. That of all the lists is never tried.

        Returns
        -------
        ModelSearch

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population(2000, [0.3] * 3, odds_ratios={"y1:y2": 4}, rng=1)
        >>> len(crr.LogLinearCR.from_formula("y1 + y2 + y3 ~ occasion", pop.seen).search().table)
        8
        """
        return ModelSearch(self, criterion, max_order)

    def _with(self, family: LogLinear) -> LogLinearCR:
        return self._of(self._study, family)

    @classmethod
    def _load(cls, saved: SavedFit) -> LogLinearCRResults:
        results = cls._restored(saved, _read_family(saved))
        results._chosen = saved.record["chosen"].flag()
        return results


def _check_no_behaviour(formulas: Formulas) -> None:
    if formulas.has_behaviour:
        raise DataError(
            "LogLinearCR has no caught_before, because lists have no order in time. Use "
            "interactions= for lists, or ConditionalLogitCR for a response to being trapped."
        )


def _read_family(saved: SavedFit) -> LogLinear:
    record = saved.record
    lists, spans = saved.formulas.occasions, saved.formulas.spans
    usable = len(lists) <= MOST_LISTS and not saved.formulas.has_behaviour
    record["formulas"].require(usable, "do not suit a log-linear model")

    def terms(name: str, count: int | None = None) -> tuple[Term, ...]:
        return tuple(
            tuple(at.integer(0, len(lists) - 1) for at in term.items())
            for term in record[name].items(count)
        )

    return LogLinear(
        lists,
        terms("varying_interactions", sum(count == 0 for count, _ in spans)),
        terms("constant_interactions"),
        record["heterogeneity"].choice(_SHAPES),
        record["odds_ratio"].number(1e-300),
    )
