"""The sums, over the census and over the sample, that a census-based total is made from."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from crr._base.arguments import is_whole
from crr._base.errors import DataError, listing
from crr._base.notes import warn
from crr._capture.method.fit import FittedModel, InverseProbabilities
from crr._capture.method.sampling_variance import replicate_totals
from crr._capture.method.totals import domain_sums
from crr._capture.method.variable import Estimand, TotalVariable, read_variable
from crr._census.data.covariates import Covariates
from crr._census.data.ranges import name_rows, read_ranges
from crr._census.data.records import Block, Records, Sums, sum_blocks
from crr._census.diagnostics.extrapolation import CovariateRanges
from crr._census.method.design_effect import residual_sums
from crr._census.method.logistic import NO_DRIFT, hidden_by_luck
from crr._data.formula.specification.formulas import CAUGHT_BEFORE, Formulas
from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.groups import vector_sums
from crr._numerics.likelihood import map_blocks, pattern_values
from crr._numerics.matrices import Matrices
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution
from crr._survey.replicates import each_replicate


@dataclass(frozen=True)
class CensusOccasion:
    """The occasion that is the census: its own formula, and where its coefficients lie."""

    estimator: FittedModel
    number: int
    formulas: Formulas
    params: slice

    @classmethod
    def of(cls, estimator: FittedModel, occasion: Any) -> CensusOccasion:
        estimator.study.formulas.fieldwork.refuse("census_total", "Use total().")
        names = estimator.study.formulas.occasions
        number = 0 if occasion is None else occasion
        if isinstance(occasion, str) and occasion in names:
            number = names.index(occasion)
        if not is_whole(number, 0, len(names) - 1):
            raise DataError(
                f"occasion must be the census's capture column, one of {listing(names)}, or its "
                f"position from 0; not {occasion!r}."
            )
        named = [name for name in names if "census" in str(name).lower()]
        if occasion is None and named and names[0] not in named:
            warn(
                f"The first occasion, {names[0]!r}, is taken to be the census, and not "
                f"{named[0]!r}. Say which is with occasion=."
            )
        formulas, params = estimator.study.formulas.only(int(number))
        if number and formulas.has_behaviour:
            raise DataError(
                f"The chance of being on {names[int(number)]!r} depends on {CAUGHT_BEFORE}, which "
                "a census file does not show. Make the census the first occasion, or drop the term."
            )
        return cls(estimator, int(number), formulas, params)

    def over_census(self, census: Partitions[Records], limits: CovariateRanges) -> Sums:
        """Alho's (4.2.3) by domain, with its gradient, and ``own``, its variance at known p."""
        fit, replicates = self.estimator.fit, self.estimator.study.design.replicates
        basis = np.ascontiguousarray(fit.basis[self.params, self.params])
        flat = fit.solution.maximum.flat[self.params]
        # Only those who are on another list too can show that the census misses anyone.
        checked = max(self.estimator.study.data_counts.recaptured, 1.0)

        def of_block(block: Block) -> Sums:
            x = Covariates.of(block.patterns.matrices.parts[0], basis)
            odds, unbounded = self._odds_of_missing(x, fit.solution)
            totals, records, places = block.totals, block.records, []
            lost = block.patterns.by_row(unbounded) & (records.z != 0)
            if lost.any():
                places.append(name_rows(records.table, self.formulas.columns, lost))

            def refitted(replicate: int) -> np.ndarray:
                solution = fit.replicates[replicate]
                again, failed = self._odds_of_missing(x, solution)
                spoilt = (block.squares @ (failed * 1.0) > 0) | (not solution.maximum.converged)
                return np.where(spoilt, np.nan, totals @ (1 + again))

            refits = each_replicate(replicates, refitted)
            replicated = np.reshape(refits, (len(refits), records.domains.count))
            return Sums(
                limits.count(block, 1 + odds),
                value=totals @ (1 + odds),
                observed=totals @ np.ones(len(odds)),
                own=block.squares @ (odds * (1 + odds)),
                gradient=-x.sums(totals, odds),
                gram=x.gram(block.counts * odds / (1 + odds)),
                hidden=hidden_by_luck(x, flat, checked, odds, totals, 1.0 * ~unbounded),
                replicated=replicated,
                unbounded=records.domains.sum(lost * 1.0),
                places=places,
                negative=np.count_nonzero(records.z < 0),
            )

        return sum_blocks(census, self.formulas, of_block)

    def describe_sample(self) -> tuple[Sums, CovariateRanges]:
        """What does not depend on z: the clustering of omissions, and the sample's limits."""
        study, names = self.estimator.study, self.formulas.columns

        def of_partition(fitted: InverseProbabilities) -> Sums:
            partition, patterns = fitted.partition, fitted.partition.patterns
            family = self.estimator.family
            p = pattern_values(partition.matrices, family, self._params, self._p, sums_only=True)
            listed = partition.matrices.y[self.number] * (fitted.inverse_phi > 0)
            residuals = patterns.by_row(listed / p - fitted.inverse_phi)
            weights = patterns.by_pattern(partition.freq * partition.row_design.weight)
            return Sums(
                residual_sums(study.design, partition.row_design, residuals, partition.freq),
                listed=weights @ listed,
                people=weights @ fitted.inverse_phi,
                ranges=[read_ranges(partition.table, names)],
            )

        found = self.estimator.probabilities.sum(of_partition)
        ranges: dict[str, tuple[float, float]] = {}
        for name, ends in (item for each in found["ranges"] for item in each.items()):
            low, high = ranges.get(name, ends)
            ranges[name] = (min(low, ends[0]), max(high, ends[1]))
        return found, CovariateRanges(
            ranges, found["people"] / found["listed"] if found["listed"] else 1.0
        )

    def over_sample(self, z: Any, by: Any, index: pd.Index | None) -> Sums:
        """The sample-based total on the census's domains, and what ties it to the census's.

        ``with_scores`` is the covariance of the census's error with the scores, and ``shared``
        its covariance with the sample-based total at known coefficients.
        """
        specs = [z, *(by if isinstance(by, list | tuple) else [by])]
        if not all(isinstance(spec, str | Real | None) for spec in specs):
            raise DataError("z and by were given as values, which belong to the census's rows.")
        estimator = self.estimator
        read = read_variable(estimator.probabilities, Estimand(z, by))
        variable, labels = read.rows, read.index
        sums = domain_sums(estimator, variable)
        found = Sums(
            value=sums.total,
            gradient=-sums.X_psi,
            v3=sums.V3,
            fpc_v3=sums.fpc_V3,
            unbounded=sums.n_unbounded,
        )
        found |= variable.sum(self._ties)
        places = np.zeros(1, int) if index is None else index.get_indexer(labels)
        kept, size = np.flatnonzero(places >= 0), 1 if index is None else len(index)
        move = sparse.csr_array((np.ones(len(kept)), (places[kept], kept)), (size, len(places)))
        moved = Sums({name: move @ v for name, v in found.items()})
        moved["direct"] = None if sums.cluster_totals is None else sums.cluster_totals @ move.T
        moved["strays"] = [] if labels is None else list(labels[places < 0])
        if estimator.fit.replicates:
            moved["replicated"] = (move @ replicate_totals(estimator, variable.pieces[0]).T).T
        return moved

    def projected_scores(self, census: Sums, is_whole: bool) -> np.ndarray:
        """``with_scores`` when the sample lacks z or the domains, as domains x coefficients.

        z/p is replaced by its regression on the census's covariates, which the sample does have.
        """

        def of_partition(fitted: InverseProbabilities) -> Sums:
            partition = fitted.partition
            fit_weights = partition.patterns.by_pattern(
                partition.freq * self._fit_weights(partition)
            )
            weights = partition.patterns.by_pattern(partition.freq * partition.row_design.weight)

            def of_block(block: Matrices, at: slice) -> Sums:
                p = self._p(HugginsContributions(block, self._params))
                x = self._own_covariates(block)
                listed = p * fitted.inverse_phi[at]
                own, seen = (
                    _cross(of(block), listed * fit_weights[at], x)
                    for of in (self._scores_of_listing, self._log_seen)
                )
                return Sums(crossed=own - seen, gram=x.gram(listed * (1 - p) * weights[at]))

            first, *others = map_blocks(partition.matrices, of_block, sums_only=True)
            return sum(others, first)

        found = self.estimator.probabilities.sum(of_partition)
        # The regression is over the whole census, which the sample must estimate if it is absent.
        inverse = linalg.pinvh((census if is_whole else found)["gram"], atol=1e-6, rtol=1e-12)
        return -census["gradient"] @ inverse @ found["crossed"].T

    def _ties(self, variable: TotalVariable) -> Sums:
        fitted, partition, domains = variable.probabilities, variable.partition, variable.domains
        each = variable.Z * partition.patterns.by_row(fitted.inverse_phi)
        unseen = (
            partition.freq
            * partition.row_design.weight
            * partition.patterns.by_row(fitted.one_minus_phi)
        )
        weights = partition.freq * self._fit_weights(partition) * each
        # A unit's expected score, given that the census counted it, is the first less the second.
        own, seen = (
            vector_sums(partition.matrices, of, weights, domains, partition.patterns.pattern, True)
            for of in (self._scores_of_listing, self._log_seen)
        )
        return Sums(shared=domains.sum(unseen * each**2), with_scores=own - seen)

    def _scores_of_listing(self, block: Matrices) -> Any:
        """The gradients of the log of the chance of being on the census."""
        return block.vectors(
            self._only(block, 1 - self._p(HugginsContributions(block, self._params)))
        )

    def _log_seen(self, block: Matrices) -> Any:
        return HugginsContributions(block, self._params).log_phi_vectors()

    def _own_covariates(self, block: Matrices) -> Covariates:
        vectors = block.vectors(self._only(block, 1.0))
        if isinstance(vectors, np.ndarray):
            return Covariates(vectors[self.params])
        return next(Covariates(x) for at, x in vectors.placed() if at == self.params)

    def _odds_of_missing(self, x: Covariates, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """(1 - p)/p; and the units for which the data put no bound on it, which get 0."""
        logits = np.maximum(x.along(solution.params[self.params]), -100.0)
        unbounded = np.zeros(len(logits), dtype=bool)
        if (boundary := solution.boundary) is not None:
            unbounded = x.lengths(boundary.flat[self.params]) * special.expit(-logits) > NO_DRIFT
            for direction in boundary.recession_directions[self.params].T:
                unbounded |= x.along(direction) < -NO_DRIFT
        return np.exp(-logits) * ~unbounded, unbounded

    def _only(self, block: Matrices, values: Any) -> np.ndarray:
        weights = np.zeros(block.y.shape)
        weights[self.number] = values
        return weights

    def _p(self, terms: Any) -> np.ndarray:
        return terms.p[self.number]

    def _fit_weights(self, partition: Any) -> np.ndarray:
        return self.estimator.study.fit_weights(self.estimator.fit.options.use_weights)(partition)

    @property
    def _params(self) -> np.ndarray:
        return self.estimator.fit.params


def _cross(vectors: Any, weights: np.ndarray, x: Covariates) -> np.ndarray:
    """``Covariates.cross``, for what ``Matrices.vectors`` gives."""
    pieces = [vectors] if isinstance(vectors, np.ndarray) else vectors.pieces
    return np.vstack([Covariates(each).cross(weights, x) for each in pieces])
