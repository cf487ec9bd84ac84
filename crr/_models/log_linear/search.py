"""Choose the interactions by a criterion, with an interval that allows for the choice."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from math import comb
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crr._base import show
from crr._base.arguments import Column, Columns, Seed, check_choice, whole_number
from crr._base.display import axes, progress
from crr._base.errors import DataError, NotIdentifiedError, counted
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, texts, withheld
from crr._capture.api.keywords import read_options
from crr._capture.api.model import CaptureModel
from crr._capture.data.study import check_not_reweighted
from crr._capture.diagnostics.check import not_run
from crr._capture.diagnostics.identifiability import Diagnosis
from crr._capture.diagnostics.review import ReviewedFit
from crr._capture.estimates.bootstrap import bootstrap
from crr._capture.estimates.totals import SIZE_LABEL, estimate
from crr._capture.method.averaging import akaike_weights
from crr._capture.method.bootstrap import ModelSelection
from crr._capture.method.coefficient_covariance import complete_fit
from crr._capture.method.fit import FittedModel
from crr._capture.method.variable import Estimand
from crr._likelihoods.log_linear import LogLinear
from crr._models.log_linear.candidates import Candidates, Model
from crr._models.log_linear.results import CHOSEN, LogLinearCRResults
from crr._models.log_linear.terms import MOST_TERMS, aliased
from crr._numerics.likelihood import Likelihood
from crr._numerics.solve import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10


class ModelSearch:
    """The log-linear models that :meth:`LogLinearCR.search` tried. You do not build it.

    Attributes
    ----------
    table : DataFrame
        A row per model, the best first: ``df_model``, ``llf``, the criterion, its ``delta`` and
        ``weight``, and the size ``N`` with its ``se``. ``N`` is infinite where there is no bound.
        A model is named by its highest interactions, so ``a:b:c`` includes its three pairs.
    best : LogLinearCRResults
        The best model that has a bound. Its own intervals ignore the choice, and warn of it.
    unbounded_weight : float
        The share of the weight that falls on models with no bound.

    See Also
    --------
    compare, average : Selection and averaging among fits of your own choice.

    References
    ----------
    Buckland, S. T., Burnham, K. P. and Augustin, N. H. (1997). Model selection: an integral part of
    inference. *Biometrics* 53, 603-618.

    Examples
    --------
    >>> import crr
    >>> pop = crr.simulate.population(2000, [0.3] * 3, odds_ratios={"y1:y2": 4}, rng=1)
    >>> search = crr.LogLinearCR.from_formula("y1 + y2 + y3 ~ occasion", pop.seen).search("bic")
    >>> search.table.index[0]
    'y1:y2'
    """

    def __init__(
        self, model: CaptureModel[LogLinearCRResults], criterion: str, max_order: int
    ) -> None:
        check_choice("criterion", criterion, ("aic", "bic"))
        study, base = model._study, model._family
        assert isinstance(base, LogLinear)
        matrices = study.in_memory("The search").matrices
        check_not_reweighted(
            study.data_counts, "search", "Test interactions with wald_test_terms()."
        )
        model._check_identifiable()
        count = len(base.lists)
        orders = range(2, min(whole_number("max_order", max_order, 2), count - 1) + 1)
        if count < 3:
            raise DataError("Two lists have no interaction to choose. Use fit().sensitivity().")
        if sum(comb(count, order) for order in orders) > MOST_TERMS:
            raise DataError(f"That is over {MOST_TERMS} interactions to try. Lower max_order.")
        terms = [
            term
            for order in range(2, count)
            for term in combinations(range(count), order)
            if term not in base.varying
            and (order in orders or any({*term} < {*above} for above in base.varying))
        ]
        penalty = 2.0 if criterion == "aic" else float(np.log(study.data_counts.units))
        self._criterion = criterion
        self._candidates = Candidates(base, tuple(terms), matrices, penalty)
        self._tabulate(model, max(orders))

    def _tabulate(self, model: CaptureModel[LogLinearCRResults], max_order: int) -> None:
        study, candidates = model._study, self._candidates
        options, rows, best = read_options(study, 100, cov_type=None, use_weights=False), {}, None
        ranked = list(candidates.rank(study.likelihood(candidates.full)))
        for terms, solution in progress(ranked, "Models"):
            family, size = candidates.family(terms), [np.inf, np.inf]
            if solution.boundary is not None and aliased(study, family):
                continue
            candidates.remember(terms, solution)
            if candidates.is_bounded(terms, solution):
                candidate = model._of(study, family)
                fit = complete_fit(study, family, candidate._parameters.basis, options, solution)
                unchecked = ReviewedFit(FittedModel(study, family, fit), Diagnosis(), not_run(""))
                with withheld():
                    total = estimate(unchecked, Estimand())
                size, best = [total.value, total.se], best or candidate
            highest = tuple(term for term in terms if not any({*term} < {*t} for t in terms))
            name = " + ".join(map(family.name, family.varying + highest)) or "no interactions"
            k, llf = len(solution.params), solution.maximum.loglike
            rows[name] = [k, llf, candidates.penalty * k - 2 * llf, *size]
        if best is None:
            raise NotIdentifiedError(
                "None of the models puts a finite bound on the population. Fit the one with "
                "interactions=None: its population_size() says why."
            )
        columns = ["df_model", "llf", self._criterion, "N", "se"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("interactions")
        delta, weight = akaike_weights(table[self._criterion].to_numpy())
        table.insert(3, "delta", delta)
        table.insert(4, "weight", weight)
        self.table, unbounded = table, np.isinf(table["N"])
        self.unbounded_weight = float(table["weight"][unbounded].sum())
        self.best: LogLinearCRResults = best.fit()
        self.best._chosen = True
        how = (
            "a stepwise search" if candidates.all_models is None else "all the hierarchical models"
        )
        if max_order < len(candidates.base.lists) - 1:
            how += f", with at most {max_order} lists in an interaction (max_order)"
        self._notes = [Note(f"Chosen by {self._criterion.upper()} from {how}.", "selection")]
        if unbounded.any():
            note = (
                f"The data put no finite bound on the population in {unbounded.sum():,} of "
                f"{counted(len(table), 'model')}, with {self.unbounded_weight:.0%} of the weight. "
                "They are never chosen, so the interval assumes that none of them is true."
            )
            self._notes.append(Note(note, "selection", warns=self.unbounded_weight > 0.05))
        announce(self._notes)

    def population_size(
        self, by: Columns | None = None, reps: int = 1000, rng: Seed = None
    ) -> Estimate:
        """The best model's size, with a bootstrap that chooses the model again in each draw.

        Parameters
        ----------
        by, reps, rng
            As in :meth:`ConditionalLogitCRResults.bootstrap`.

        Returns
        -------
        Estimate
            With a percentile interval, and the draws in ``replicates``.

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population(2000, [0.3] * 3, odds_ratios={"y1:y2": 4}, rng=1)
        >>> search = crr.LogLinearCR.from_formula("y1 + y2 + y3 ~ occasion", pop.seen).search()
        >>> len(search.population_size(reps=50, rng=1).replicates)
        50
        """
        return self.total(None, by, reps, rng)

    def total(
        self, z: Column | None, by: Columns | None = None, reps: int = 1000, rng: Seed = None
    ) -> Estimate:
        """The best model's total of a variable, with the bootstrap of :meth:`population_size`.

        Parameters
        ----------
        z, by, reps, rng
            As in :meth:`ConditionalLogitCRResults.bootstrap`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population(2000, [0.3] * 3, odds_ratios={"y1:y2": 4}, rng=1)
        >>> model = crr.LogLinearCR.from_formula("y1 + y2 + y3 ~ occasion", pop.seen.assign(z=2))
        >>> bool(model.search().total("z", reps=50, rng=1).observed == 2 * len(pop.seen))
        True
        """
        candidates, reviewed = self._candidates, self.best._reviewed
        winners: list[Model] = []
        passed_over: list[bool] = []

        def choose(likelihood: Likelihood) -> Solution:
            tried = []
            for terms, solution in candidates.rank(likelihood):
                tried.append((terms, solution))
                if candidates.is_bounded(terms, solution):
                    break
            winners.append(tried[-1][0])
            passed_over.append(len(tried) > 1)
            return candidates.in_full(*tried[-1])

        notes = (*(note for note in reviewed.diagnosis.notes if note != CHOSEN), *self._notes)
        reviewed = replace(reviewed, diagnosis=replace(reviewed.diagnosis, notes=notes))
        selection = ModelSelection(candidates.full, choose)
        total = bootstrap(reviewed, Estimand(z, by), reps, rng, selection=selection)
        same = winners.count(self.best._family.constant) / len(winners)
        text = f"Each replicate chose its model afresh; {same:.0%} chose the same one."
        more = [Note(text, "selection")]
        if share := float(np.mean(passed_over)):
            text = (
                f"In {share:.1%} of the replicates a model with no bound came first, and was "
                "passed over."
            )
            more.append(Note(text, "selection", warns=share > 0.025))
        return total._with_notes([*total._notes, *more])._announced()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each model's size against its criterion, to show how much the choice matters.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import crr
        >>> pop = crr.simulate.population(2000, [0.3] * 3, odds_ratios={"y1:y2": 4}, rng=1)
        >>> search = crr.LogLinearCR.from_formula("y1 + y2 + y3 ~ occasion", pop.seen).search()
        >>> search.plot().get_ylabel()
        'Population size'
        """
        ax, known = axes(ax), np.isfinite(self.table["N"])
        bounded, others = self.table[known], self.table["delta"][~known]
        ax.plot(bounded["delta"], bounded["N"], "o", alpha=0.6, label="model", clip_on=False)
        ax.plot(bounded["delta"].iloc[0], bounded["N"].iloc[0], "*", markersize=14, label="chosen")
        if len(others):
            ax.plot(
                others,
                np.ones(len(others)),
                "^",
                label="no bound",
                transform=ax.get_xaxis_transform(),
                clip_on=False,
                color="C3",
            )
        ax.set_xscale("symlog", linthresh=10)
        ticks = [0, 2, 5, 10, *10 ** np.arange(2, 12)]
        ticks = [tick for tick in ticks if tick <= max(self.table["delta"].max(), 2)]
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        ax.set_xlim(left=-0.5)
        ax.set_xlabel(f"{self._criterion.upper()} above the lowest (logarithmic beyond 10)")
        ax.set_ylabel(SIZE_LABEL)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.02), ncols=3, frameon=False)
        return ax

    def __repr__(self) -> str:
        return show.text(*self._shown())

    def _repr_html_(self) -> str:
        return show.html(*self._shown())

    def _shown(self) -> tuple[str, pd.DataFrame, tuple[str, ...]]:
        table = self.table.head(_SHOWN).drop(columns="llf").round(2)
        title = f"The best {len(table)} of {counted(len(self.table), 'log-linear model')}"
        return title, table, texts(self._notes)
