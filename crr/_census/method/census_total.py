"""The census-based total: Alho (1994), equation (4.2.3).

    Z_c = sum_i  Z_i / p_i                                                         (4.2.3)

The sum is over the census's records, and p_i is the fitted chance of being in the census: the
paper's p_1i, with logit(p_i) = x_i' a. With odds_i = (1 - p_i) / p_i, so that 1 / p_i = 1 + odds_i,
the gradient of Z_c in a, and its variance were a known, are

    g_c = - sum_i  Z_i odds_i x_i
    V_c =   sum_i  Z_i^2 odds_i (1 + odds_i)

census_variance.py has the whole variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from crr._capture.method.fit import InverseProbabilities
from crr._census.data.covariates import Covariates
from crr._census.data.occasion import CensusOccasion
from crr._census.data.places import name_rows
from crr._census.data.ranges import CovariateRanges, RangeCounts, Ranges, read_ranges
from crr._census.data.records import Additive, Block, Records, sum_blocks
from crr._census.method.design_effect import ResidualSums, residual_sums
from crr._census.method.logistic import NO_DRIFT, boundary_error
from crr._likelihoods.huggins import HugginsContributions
from crr._numerics.likelihood import Contributions, pattern_values
from crr._numerics.partitions import Partitions
from crr._numerics.solve import Solution
from crr._survey.replicates import each_replicate


@dataclass(frozen=True)
class CensusSums(Additive):
    """Sums over the census. The first seven have an entry, a row or a column for each domain."""

    Z_c: np.ndarray
    g_c: np.ndarray  # domains x the census occasion's coefficients
    V_c: np.ndarray
    observed: np.ndarray  # the sum of Z
    replicated: np.ndarray  # Z_c as replicates x domains, NaN where one failed
    boundary_error: np.ndarray  # see logistic.boundary_error
    n_unbounded: np.ndarray  # the rows whose 1/p has no bound; they add nothing to Z_c
    unbounded_places: list[str]  # those rows in words, for each block that has any
    n_negative: int  # the rows whose Z is below 0
    gram: np.ndarray  # the sum of (1 - p) x x'
    counts: RangeCounts


def census_sums(
    occasion: CensusOccasion, census: Partitions[Records], limits: CovariateRanges
) -> CensusSums:
    fit, study = occasion.fitted.fit, occasion.fitted.study
    basis = np.ascontiguousarray(fit.basis[occasion.params, occasion.params])
    flat = fit.solution.maximum.flat[occasion.params]
    # Only those who are on another list too can show that the census misses anyone.
    n_trials = max(study.data_counts.recaptured, 1.0)
    replicates, formulas, params = study.design.replicates, occasion.formulas, occasion.params

    def of_block(block: Block) -> CensusSums:
        x = Covariates.of(block.patterns.matrices.parts[0], basis)
        odds, unbounded = _odds_of_missing(x, fit.solution, params)
        Z, records, places = block.totals, block.records, []
        unbounded_rows = block.patterns.by_row(unbounded) & (records.z != 0)
        if unbounded_rows.any():
            places.append(name_rows(records.table, formulas.columns, unbounded_rows))

        def refitted(replicate: int) -> np.ndarray:
            solution = fit.replicates[replicate]
            odds, unbounded = _odds_of_missing(x, solution, params)
            failed = (block.squares @ (unbounded * 1.0) > 0) | (not solution.maximum.converged)
            return np.where(failed, np.nan, Z @ (1 + odds))

        refits = each_replicate(replicates, refitted)
        return CensusSums(
            Z_c=Z @ (1 + odds),
            g_c=-x.sums(Z, odds),
            V_c=block.squares @ (odds * (1 + odds)),
            observed=Z @ np.ones(len(odds)),
            replicated=np.reshape(refits, (len(refits), records.domains.count)),
            boundary_error=boundary_error(x, flat, n_trials, odds, Z, 1.0 * ~unbounded),
            n_unbounded=records.domains.sum(unbounded_rows * 1.0),
            unbounded_places=places,
            n_negative=int(np.count_nonzero(records.z < 0)),
            gram=x.gram(block.counts * odds / (1 + odds)),
            counts=limits.count(block, 1 + odds),
        )

    return sum_blocks(census, formulas, of_block)


@dataclass(frozen=True)
class SampleDescription(Additive):
    """What the sample says of the census, whatever Z is."""

    n_records: float  # its estimate of the number of census records
    n_people: float  # and of the population size
    residuals: ResidualSums  # of 1/p for those in the census, less 1/phi
    ranges: list[Ranges]  # by partition

    def limits(self) -> CovariateRanges:
        ranges: dict[str, tuple[float, float]] = {}
        for name, ends in (item for partition in self.ranges for item in partition.items()):
            low, high = ranges.get(name, ends)
            ranges[name] = (min(low, ends[0]), max(high, ends[1]))
        return CovariateRanges(ranges, self.n_people / self.n_records if self.n_records else 1.0)


def describe_sample(occasion: CensusOccasion) -> SampleDescription:
    fitted = occasion.fitted

    def p_of(contributions: Contributions) -> np.ndarray:
        assert isinstance(contributions, HugginsContributions)
        return contributions.p[occasion.number]

    def of_partition(probabilities: InverseProbabilities) -> SampleDescription:
        partition, inverse_phi = probabilities.partition, probabilities.inverse_phi
        patterns, row_design = partition.patterns, partition.row_design
        p = pattern_values(
            partition.matrices, fitted.family, fitted.fit.params, p_of, sums_only=True
        )
        in_census = partition.matrices.y[occasion.number] * (inverse_phi > 0)
        residuals = patterns.by_row(in_census / p - inverse_phi)
        weights = patterns.by_pattern(partition.freq * row_design.weight)
        return SampleDescription(
            n_records=weights @ in_census,
            n_people=weights @ inverse_phi,
            residuals=residual_sums(fitted.study.design, row_design, residuals, partition.freq),
            ranges=[read_ranges(partition.table, occasion.formulas.columns)],
        )

    return fitted.probabilities.sum(of_partition)


def _odds_of_missing(
    x: Covariates, solution: Solution, params: slice
) -> tuple[np.ndarray, np.ndarray]:
    """(1 - p)/p; and the patterns for which the data put no bound on it, which get 0."""
    logits = np.maximum(x.along(solution.params[params]), -100.0)
    unbounded = np.zeros(len(logits), dtype=bool)
    if (boundary := solution.boundary) is not None:
        unbounded = x.lengths(boundary.flat[params]) * special.expit(-logits) > NO_DRIFT
        for direction in boundary.recession_directions[params].T:
            unbounded |= x.along(direction) < -NO_DRIFT
    return np.exp(-logits) * ~unbounded, unbounded
