"""Whether fits' likelihoods can be compared, and whether one model lies within another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from crr._base.arguments import Column, Columns
from crr._base.errors import DataError, listing, quoted
from crr._capture.api.results import CaptureResults
from crr._capture.data.study import PartitionData, Study, check_not_reweighted
from crr._data.frames.domains import goes_by_position
from crr._numerics.matrices import Matrices


class _Hashes(NamedTuple):
    """For each row, a hash of its label alone, and of its label with each aspect of the data."""

    rows: np.ndarray
    captures: np.ndarray
    frequencies: np.ndarray
    design: np.ndarray


class _Fingerprint(NamedTuple):
    """Values that are equal in two studies of the same data, whatever the order of the rows."""

    rows: object
    captures: object
    frequencies: object
    design: object


# What differs and the remedy, for each field of a fingerprint.
_DIFFERENCES = (
    "rows. Fit every model to the same frame; with missing='drop', first drop the rows "
    "that lack a covariate of any of them",
    "captures. Use the same capture columns, blanks and lost in every model",
    "frequencies. Give every model the same freq_weights",
    "designs. Give every model the same design",
)


def check_comparable(fits: Mapping[Hashable, CaptureResults]) -> None:
    """Refuse anything but plain, converged fits of the very same data."""
    for name, fit in fits.items():
        if not isinstance(fit, CaptureResults):
            raise DataError(
                f"{quoted(name)} is a {type(fit).__name__}, not a fit. Pass what fit() returns."
            )
        check_not_reweighted(
            fit._data_counts, "Comparing likelihoods", "Test terms with wald_test_terms()."
        )
        options = fit._fit.options
        if options.use_weights or options.penalty:
            raise DataError(
                f"The fit {quoted(name)} is {'penalised' if options.penalty else 'weighted'}, so "
                "it does not maximise a likelihood. Compare plain fits, or test terms with "
                "wald_test_terms()."
            )
        if not fit.converged:
            raise DataError(
                f"The fit {quoted(name)} did not converge, so its likelihood is not the maximum. "
                "Raise maxiter, or leave it out."
            )
    (first, study), *others = ((name, fit.model._study) for name, fit in fits.items())
    occasions = study.formulas.occasions
    fingerprint = _fingerprint(study, occasions)
    for name, other in others:
        aspects = zip(fingerprint, _fingerprint(other, occasions), _DIFFERENCES, strict=True)
        for of_first, of_other, difference in aspects:
            if of_first != of_other:
                raise DataError(
                    f"The fits {listing([first, name])} cannot be compared, because they have "
                    f"different {difference}."
                )


def check_same_order(
    fits: Mapping[Hashable, CaptureResults], z: Column | None, by: Columns | None
) -> None:
    """An array has no labels, so it suits several fits only if their rows are in one order."""
    (first, study), *others = ((name, fit.model._study) for name, fit in fits.items())
    for name, other in others:
        if study.source.lazy or other.source.lazy:
            continue  # which take columns by name only
        if any(goes_by_position(study.source.pieces[0], spec) for spec in (z, by)):
            occasions = study.formulas.occasions
            of_first, of_other = (
                _hashes(one.partitions.pieces[0], _order(one, occasions)).captures
                for one in (study, other)
            )
            same_labels = study.source.pieces[0].index.equals(other.source.pieces[0].index)
            if not (same_labels and np.array_equal(of_first, of_other)):
                raise DataError(
                    f"The fits {listing([first, name])} have their rows in different orders, so "
                    "one array cannot serve as z or by for both. Give a column's name, or a Series."
                )


def is_nested(restricted: Study, full: Study) -> bool:
    """Whether the full model can give the logits of arbitrary coefficients of the other."""
    occasions = full.formulas.occasions
    order = _order(restricted, occasions)
    if restricted.formulas.has_behaviour and order != sorted(order):
        return False
    small, large = (_in_hash_order(study, occasions) for study in (restricted, full))
    arbitrary = np.sin(np.arange(1, small.n_params + 1) ** 2)
    first, again = small.along(arbitrary)[order], small.along(arbitrary, again=True)[order]
    shift = _offset(small)[order] - _offset(large)
    return can_give(large, first + shift, again + shift)


def _offset(matrices: Matrices) -> np.ndarray:
    return np.zeros(matrices.y.shape) if matrices.offset is None else matrices.offset


def can_give(matrices: Matrices, first: np.ndarray, again: np.ndarray) -> bool:
    """Whether some coefficients give these logits, before and after a first capture."""
    before = matrices.caught_before()
    gram = matrices.gram(np.ones(before.shape), before * 1.0)
    least_squares = np.linalg.lstsq(gram, matrices.total(first, again * before), rcond=None)[0]
    residuals = (
        matrices.along(least_squares) - first,
        (matrices.along(least_squares, again=True) - again) * before,
    )
    return bool(np.abs(residuals).max() < 1e-5 * np.abs(first).max())


def _order(study: Study, occasions: tuple[str, ...]) -> list[int]:
    """Where the study has these occasions: by name if it can be, and otherwise by position."""
    names = study.formulas.occasions
    return list(map(names.index, occasions) if set(names) == set(occasions) else range(len(names)))


def _hashes(partition: PartitionData, order: list[int]) -> _Hashes:
    rows = pd.util.hash_pandas_object(partition.table.index).to_numpy()

    def with_rows(*columns: np.ndarray) -> np.ndarray:
        hashes = rows
        for column in columns:
            hashes = pd.util.hash_array(hashes ^ np.array(column, dtype=float).view(np.uint64))
        return hashes

    row_design, matrices = partition.row_design, partition.matrices
    outcomes = matrices.y + 2 * ~matrices.sampled() + 4 * ~matrices.at_risk()
    cluster = (
        []
        if row_design.cluster is None or row_design.cluster.codes is None
        else [row_design.cluster.codes]
    )
    design = [row_design.weight, row_design.fpc, *row_design.published, *cluster]
    return _Hashes(
        rows,
        captures=with_rows(*partition.patterns.by_row(outcomes)[order]),
        frequencies=with_rows(partition.freq),
        # Single precision, since 1/f and a weight may differ by rounding.
        design=with_rows(*(np.asarray(column, dtype=np.float32) for column in design)),
    )


def _fingerprint(study: Study, occasions: tuple[str, ...]) -> _Fingerprint:
    order, design = _order(study, occasions), study.design
    pieces = study.partitions.collect(
        lambda partition: [int(hashes.sum()) for hashes in _hashes(partition, order)]
    )
    rows, captures, frequencies, row_design = (
        sum(sums) % 2**64 for sums in zip(*pieces, strict=True)
    )
    clusters, replicates = design.clusters, design.replicates
    sampling = (
        design.uses_alho,
        clusters
        and (clusters.n_sampled.tolist(), clusters.stratum.tolist(), clusters.joint is None),
        replicates and replicates.multipliers.tolist(),
    )
    return _Fingerprint(
        (rows, study.data_counts.rows), captures, frequencies, (row_design, sampling)
    )


def _in_hash_order(study: Study, occasions: tuple[str, ...]) -> Matrices:
    """The matrices by row, in an order that does not depend on that of the frame."""
    partition = study.in_memory("compare_lr_test")
    rows = np.argsort(_hashes(partition, _order(study, occasions)).captures, kind="stable")
    return partition.matrices.take(partition.patterns.codes()[rows])
