"""From the sums of a fit to an Estimate, with the variance that its design calls for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from crr._base.arguments import check_choice
from crr._base.covariance import Covariance
from crr._base.errors import DataError, NotIdentifiedError, listing
from crr._base.estimate import Estimate
from crr._base.notes import Note, caution
from crr._capture.data.calibration import Reweighting
from crr._capture.data.missing_values import gap_remedy, known_rows
from crr._capture.data.study import Study, dropped_notes
from crr._capture.diagnostics.boundary import complete_by_luck, slips
from crr._capture.diagnostics.identifiability import Diagnosis, explain_unbounded
from crr._capture.diagnostics.intervals import below_observed, heavy_units
from crr._capture.diagnostics.reweighting import uneven_domains
from crr._capture.method.domains import DomainClusters, is_proportion
from crr._capture.method.fit import Fit
from crr._capture.method.reweighting import (
    Linearised,
    linearise,
    recorded,
    replicate_factors,
    with_known,
)
from crr._capture.method.totals import DomainTotals, add_up, gradients
from crr._capture.method.variable import InverseProbabilities, TotalVariable, evaluate, measure
from crr._numerics.groups import Groups
from crr._numerics.likelihood import Family
from crr._numerics.partitions import Partitions
from crr._survey import variance
from crr._survey.bound_design import ClusterInfluence, Replicated
from crr._survey.replicates import each_replicate

_PENALISED = Note(
    "Firth's penalty gives a finite figure even where the data put no bound on the population; "
    "there it is only a rough guide. The plain fit says if that is so."
)
_HARMLESS = Note(
    "Some coefficients are at a boundary, as when a list is complete in a group or an occasion "
    "has no captures. That is harmless for this estimate and its SE.",
    "boundary",
)
_CONDITIONAL = caution(
    "The SE is conditional on the sample: it leaves out the variance from sampling plots, which "
    "is often the larger part. Give the design clusters= to include it."
)
_COMPLETE_ONLY = Note("The figure observed is for the complete rows only.", "missing")
SIZE_LABEL = "Population size"
MissingZ = Literal["raise", "reweight"]


@dataclass(frozen=True)
class Estimator:
    """A fit with its rows: everything that an estimate is made from."""

    study: Study
    family: Family
    fit: Fit
    fitted: Partitions[InverseProbabilities]
    diagnosis: Diagnosis
    misfit: tuple[Note, ...] = ()

    @classmethod
    def of(cls, study: Study, family: Family, fit: Fit, diagnosis: Diagnosis) -> Estimator:
        solution = fit.solution
        fitted = study.partitions.map(lambda partition: evaluate(partition, family, solution))
        return cls(study, family, fit, fitted, diagnosis)

    def estimate(
        self, label: str, z: Any, by: Any, over: Any = None, missing: MissingZ = "raise"
    ) -> Estimate:
        """The total of ``z``, or its ratio to that of ``over``. Its notes have yet to warn."""
        variable, index = self.measure(z, by, over, missing)
        if over is None:
            linear, sums = variable, self.sums(variable)
            bounded, observed = sums.unbounded == 0, sums.observed
            value = np.where(bounded, sums.value, np.where(sums.negative > 0, np.nan, np.inf))
        else:
            totals, seen = variable.sum(lambda each: np.array([each.totals(), each.observed()]))
            _check_denominator(totals[1], index)
            linear = variable.map(lambda each: each.linearised(totals))
            sums, value, observed = self.sums(linear), _ratio(totals), _ratio(seen)
        reason = self.refusal(value, index)
        notes = self.notes(reason)
        if stages := _stages(variable):
            sizes = pd.Series(value, index) if z is None and over is None else None
            notes += self.reweighting_notes(variable.pieces[0], by, sizes)
            observed = self.observed(variable.pieces[0], z is None and by is None and over is None)
        if over is None:
            notes += heavy_units(self.study, self.diagnosis, self.fit, variable, sums, value, index)
            notes += below_observed(self.study, sums)
        support = DomainClusters.of(self.study.design, variable, index, over is not None)
        covariance, parts = self.covariance(sums, value, variable, linear, notes, support.occupied)
        covariance += support.unknown
        parts["v_sampling"] += support.unknown
        notes += support.notes(value, covariance)
        otherwise = "logit" if over is not None and is_proportion(variable) else "wald"
        notes = self.with_luck(notes, linear, value, covariance.diagonal(), index)
        data_counts = self.study.data_counts
        bounded_below = over is None and not sums.negative.any() and not data_counts.weighted_down
        overall = z is None and by is None
        whole_units = not (
            data_counts.sampled or data_counts.fractional or (stages and not overall)
        )
        return Estimate(
            value,
            covariance,
            label=label,
            index=index,
            observed=observed,
            parts=parts,
            at_least_observed=bounded_below,
            unseen_units=sums.unseen_units if whole_units else np.nan,
            interval="lognormal" if bounded_below else otherwise,
            domain_df=support.df,
            df=self.study.design.df,
            notes=notes,
            additive=over is None,
            unbounded=reason.text if reason else "",
        )

    @property
    def n_stages(self) -> int:
        """How many reweightings the fit has. An estimate adds one for a missing z."""
        return int(self.study.data_counts.incomplete > 0)

    def measure(
        self, z: Any, by: Any, over: Any = None, missing: MissingZ = "raise"
    ) -> tuple[Partitions[TotalVariable], pd.Index | None]:
        """The values to total, in the rows that have them if the others are to be reweighted."""
        check_choice("missing", missing, MissingZ)
        fitted = self.fitted
        if missing == "reweight":
            partition, whole = self.study.in_memory("missing='reweight'"), fitted.pieces[0]
            if not (known := known_rows(partition.table, z, over)).all():
                if self.study.design.uses_alho or self.fit.options.penalty:
                    raise DataError(
                        "variance='alho' and penalty='firth' do not account for "
                        "missing='reweight'. Fit without them, or impute z and use crr.pool."
                    )
                unbounded = whole.unbounded
                if unbounded is not None and partition.patterns.by_row(unbounded)[~known].any():
                    self.refusal(np.array([np.inf]), None)
                fitted = Partitions([with_known(self.study, whole, known, by)])
        try:
            return measure(fitted, z, by, over, self.study.design.domains(by))
        except DataError as error:
            if fitted.lazy or not (remedy := gap_remedy(fitted.pieces[0].partition, z, over, by)):
                raise
            raise DataError(f"{error} {remedy}") from None

    def reweighting_notes(
        self, variable: TotalVariable, by: Any, sizes: pd.Series | None
    ) -> list[Note]:
        """On the weights for a missing z, and on domains. ``sizes`` is any estimate of theirs."""
        own = variable.partition.reweighting[self.n_stages :]
        notes = [note for stage in own for note in stage.notes()]
        if by is not None or sizes is None:
            notes.append(_COMPLETE_ONLY)
        comparable = None if self.study.data_counts.weighted_down else sizes
        return notes + uneven_domains(variable.partition, by, comparable)

    def observed(self, variable: TotalVariable, is_size: bool) -> np.ndarray:
        """What was seen for certain, when rows have been reweighted."""
        if is_size:
            return np.array([self.study.data_counts.units])
        seen = recorded(variable)
        return seen[0] if variable.over is None else _ratio(seen)

    def sums(self, variable: Partitions[TotalVariable]) -> DomainTotals:
        return variable.sum(add_up(self.family, self.fit.params, self.study.design.has_variance))

    def refusal(self, value: np.ndarray, index: pd.Index | None) -> Note | None:
        """Raise if no domain has a bound; otherwise say why some have none, if any."""
        bounded = np.isfinite(value)
        if bounded.all():
            return None
        reason = explain_unbounded(self.study.formulas, self.family, self.fitted, self.diagnosis)
        if index is None or not bounded.any():
            raise reason.error()
        return caution(f"Domain {listing(index[~bounded])} has no estimate. {reason}", "unbounded")

    def notes(self, refusal: Note | None) -> list[Note]:
        """What goes with every estimate of this fit."""
        study, fit = self.study, self.fit
        notes = study.design.describe() + ([refusal] if refusal else [])
        if study.data_counts.sampled and not study.design.has_variance:
            notes.append(_CONDITIONAL)
        notes += fit.convergence_notes + dropped_notes(study.data_counts)
        notes += [note.muted() for note in study.reweighting_notes]
        if fit.options.penalty:
            notes.append(_PENALISED)
        if doubts := slips(study, self.family, fit):
            notes += doubts
        elif fit.solution.boundary is not None and not refusal and not self.diagnosis.notes:
            notes.append(_HARMLESS)
        return [*notes, *self.diagnosis.notes, *self.misfit]

    def with_luck(
        self,
        notes: list[Note],
        linear: Partitions[TotalVariable],
        value: np.ndarray,
        variance: np.ndarray,
        index: pd.Index | None,
    ) -> list[Note]:
        """A list that may be complete by luck is not harmless. A slip has its own caution."""
        if any(note.kind == "boundary" and note.warns for note in notes):
            return notes
        variance = np.where(np.isfinite(value), variance, np.inf)
        luck = complete_by_luck(self.family, self.fit, linear, variance, index)
        return [note for note in notes if not (luck and note is _HARMLESS)] + luck

    def covariance(
        self,
        sums: DomainTotals,
        value: np.ndarray,
        variable: Partitions[TotalVariable],
        linear: Partitions[TotalVariable],
        notes: list[Note],
        occupied: Any = None,
    ) -> tuple[Covariance, dict[str, Covariance]]:
        """The whole covariance and its parts. Failed replicates add to ``notes``."""
        design, fit, gradient = self.study.design, self.fit, sums.gradient.T
        own = fit.capture_cov if fit.missing_cov is None else fit.capture_cov - fit.missing_cov
        v2 = Covariance.product(gradient, own @ gradient)
        v3 = Covariance.independent(sums.v3)
        capture = whole = v2 + v3
        more = {}
        if gaps := self._gaps(sums, linear):
            capture = whole = capture + gaps.variance
            more = {"v_missing": gaps.variance}
        if not (self.study.data_counts.sampled and design.has_variance):
            unknown = np.nan if self.study.data_counts.sampled else 0.0
            sampling = Covariance.independent(np.full(len(value), unknown))
            return whole, {"v2": v2, "v3": v3, "v_sampling": sampling, **more}
        if design.uses_alho:
            whole = capture + self._alho(linear.pieces[0], sums)
        else:
            between, failures = self._between(sums, value, variable, gaps, occupied)
            whole = Covariance(sums.fpc_v3, ((gradient, fit.fpc_cov @ gradient),))
            whole += between + gaps.restored if gaps else between
            notes += failures
        _check_not_negative(whole, capture, value)
        return whole, {"v2": v2, "v3": v3, "v_sampling": whole - capture, **more}

    def lonely_allowance(
        self,
        sums: DomainTotals,
        value: np.ndarray,
        variable: Partitions[TotalVariable],
        occupied: Any,
    ) -> Covariance:
        """What ``lonely="average"`` adds to a total's covariance for the strata with one plot."""
        clusters = self.study.design.clusters
        if clusters is None or (inflation := variance.lonely_inflation(clusters)) == 1:
            return Covariance.independent(np.zeros(len(value)))
        between = partial(self._between, sums, value, variable, self._gaps(sums, variable))
        return between(occupied)[0] - between(None)[0] * (1 / inflation)

    def replicated(self, variable: TotalVariable) -> np.ndarray:
        """Replicates x domains, NaN where a refit failed."""
        partition, design = variable.partition, self.study.design

        def estimate(replicate: int) -> np.ndarray:
            solution = self.fit.replicates[replicate]
            refitted = replace(variable, fitted=evaluate(partition, self.family, solution))
            totals = refitted.totals(replicate_factors(self.study, partition, replicate))
            value = totals[0] if variable.over is None else _ratio(totals)
            return value if solution.maximum.converged else value * np.nan

        return np.array(each_replicate(design.replicates, estimate, "Replicate totals"))

    def _gaps(self, sums: DomainTotals, linear: Partitions[TotalVariable]) -> Linearised | None:
        """The part that reweighted rows play in the variance, or None if there are none."""
        if not _stages(linear):
            return None
        fit = self.fit
        weighted, loadings = fit.options.use_weights, fit.bread @ sums.gradient.T
        return linearise(self.study, self.family, fit.params, weighted, loadings, linear.pieces[0])

    def _between(
        self,
        sums: DomainTotals,
        value: np.ndarray,
        variable: Partitions[TotalVariable],
        gaps: Linearised | None,
        occupied: Any,
    ) -> tuple[Covariance, list[Note]]:
        def influence() -> ClusterInfluence:
            loadings = self.fit.bread @ sums.gradient.T
            return ClusterInfluence(sums.direct, self.fit.cluster_scores, loadings)

        return self.study.design.covariance(
            gaps.by_cluster if gaps else influence,
            lambda: Replicated(self.replicated(variable.pieces[0]), value),
            occupied,
        )

    def _alho(self, variable: TotalVariable, sums: DomainTotals) -> Covariance:
        partition, clusters, domains = (
            variable.partition,
            self.study.design.clusters,
            variable.domains,
        )
        in_cluster = partition.row_design.cluster
        assert clusters is not None and in_cluster is not None and in_cluster.codes is not None
        # A cell is the part of a domain that lies in one plot.
        keys = in_cluster.codes * domains.count
        present, codes = np.unique(
            keys + (0 if domains.codes is None else domains.codes), return_inverse=True
        )
        cells, (cluster, domain) = Groups(codes, len(present)), np.divmod(present, domains.count)
        each = (
            variable.z
            * partition.row_design.weight
            * partition.patterns.by_row(variable.fitted.inverse_phi)
        )
        v3 = cells.sum(
            partition.freq * each**2 * partition.patterns.by_row(variable.fitted.one_minus_phi)
        )
        spreads, axes = np.linalg.eigh(self.fit.capture_cov)
        gradient = gradients(partition, self.family, self.fit.params, partition.freq * each, cells)
        roots = gradient @ (axes * np.sqrt(np.maximum(spreads, 0.0)))
        count, width = len(clusters.f), len(spreads)
        rows = (cluster[:, None] * width + np.arange(width)).ravel()
        own_v2 = sparse.csr_array(
            (roots.ravel(), (rows, domain.repeat(width))), shape=(count * width, domains.count)
        )
        own_v3 = sparse.csr_array((v3, (cluster, domain)), shape=(count, domains.count))
        return variance.alho(clusters, sums.direct, own_v2, own_v3)


def _stages(variable: Partitions[TotalVariable]) -> tuple[Reweighting, ...]:
    return () if variable.lazy else variable.pieces[0].partition.reweighting


def _ratio(totals: np.ndarray) -> np.ndarray:
    return totals[0] / np.where(totals[1] == 0, np.nan, totals[1])


def _check_denominator(totals: np.ndarray, index: pd.Index | None) -> None:
    if (totals == 0).any():
        where = "" if index is None else f" in domain {listing(index[totals == 0])}"
        raise DataError(
            f"The denominator's total is 0{where}, so there is no ratio. Merge domains."
        )


def _check_not_negative(whole: Covariance, capture: Covariance, value: np.ndarray) -> None:
    known = np.isfinite(value)
    rounding = 1e-9 * (capture.diagonal() + np.where(known, value, 0.0) ** 2)
    if (whole.diagonal() < -rounding)[known].any():
        raise NotIdentifiedError(
            "The design's variance came out negative, as the Yates-Grundy formula can when a joint "
            "probability exceeds the product of the two marginal ones. Leave out joint_probs."
        )


def total_label(z: Any) -> str:
    return SIZE_LABEL if z is None else f"Total of {variable_name(z)}"


def variable_name(z: Any) -> str:
    return z if isinstance(z, str) else str(getattr(z, "name", None) or "z")
