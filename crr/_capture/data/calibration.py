"""missing="reweight": the complete rows are calibrated to stand for all the units seen.

A complete row i, with the frequency n_i, gets the weight w_i = 1 + exp(h_i' alpha), where alpha
solves the calibration equations

    sum over complete rows of  n_i w_i h_i  =  sum over all rows of  n_i h_i.

They are solved apart in each class of units: each history if there are two occasions, and
otherwise the units caught once, twice, and more often. h holds only what is known in every row:

    intercepts   one for each capture history in the class; rare histories may share one
    slopes       losses, exposure, the complete covariates, the design's weight and any domains,
                 as many as the numbers of complete and incomplete units allow

The complete rows are the donors, and the incomplete ones the recipients. This file chooses the
classes and h, and crr/_numerics/calibration.py solves the equations.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from crr._base.errors import NotIdentifiedError, counted, listing
from crr._base.notes import Note, caution
from crr._data.formula.learning.learn import SeenRows
from crr._data.formula.matrices.build import collapse
from crr._data.formula.specification.fieldwork import Conditions, read_conditions
from crr._data.formula.specification.formulas import Formulas
from crr._data.formula.syntax.expressions import columns_in
from crr._data.frames.columns import Values, covariate, is_missing
from crr._data.frames.table import Table
from crr._numerics.calibration import Block, Calibration, Members
from crr._numerics.groups import Groups, stored
from crr._survey.bound_design import RowDesign

# A slope takes this many complete units, and as many incomplete ones.
_UNITS_A_SLOPE = 10
# Up to this many occasions every history has an intercept; beyond, those of this many units.
_FEW_OCCASIONS, _COMMON = 4, 15
# A history without a complete row is put down to chance, unless the probability that this befalls
# any history of the class is below the first figure. Rare histories must also hold this share.
_IMPROBABLE, _NOTABLE = 1e-4, 0.01
# Where no weights match all of h, those that miss by fewer units than this will do, with a warning.
_FEW_UNITS = 15
# A weight is extreme above this, if it is also this many times the average or share of the units.
_EXTREME, _TIMES_AVERAGE, _SHARE = 10.0, 10.0, 0.05
_REMEDY = "Recover some of the values, or leave out the column that has the gaps."


@dataclass(frozen=True)
class Reweighting:
    """A calibration of rows, with their table and design. ``lacking`` names the missing values.

    ``merged`` is worked out for ``cells`` of equal rows, of which ``examples`` has a row each.
    Both are None if the rows were not merged. ``cautions`` say where h had to be made smaller.
    """

    merged: Calibration
    cells: Groups | None
    examples: np.ndarray | None
    complete: np.ndarray
    freq: np.ndarray
    table: Table
    row_design: RowDesign
    lacking: str
    cautions: tuple[Note, ...]

    @cached_property
    def calibration(self) -> Calibration:
        """By row."""
        if self.cells is None:
            return self.merged
        cell = self.cells.by_row(_places(self.merged.complete))
        return Calibration(self.complete, self.freq, self.merged.blocks, self.weights, cell)

    @property
    def weights(self) -> np.ndarray:
        weights = self.merged.weights
        return weights if self.cells is None else self.cells.by_row(weights)

    @cached_property
    def complete_examples(self) -> np.ndarray:
        """A row of each complete cell, by its place among the complete rows."""
        assert self.examples is not None
        return np.searchsorted(np.flatnonzero(self.complete), self.examples[self.merged.complete])

    def notes(self) -> list[Note]:
        complete, freq = self.merged.complete, self.merged.freq
        largest, units = self.merged.weights.max(), freq.sum()
        rows = int(np.count_nonzero(~self.complete))
        average = units / (freq @ complete)
        notes = [
            Note(
                f"Reweighted for {counted(rows, 'row')} without "
                f"{self.lacking}; the largest weight is {largest:,.2f}. This assumes that, given "
                "the capture history and the complete covariates, a gap does not depend on the "
                "value that is missing.",
                "missing",
            )
        ]
        if largest > max(_EXTREME, min(_TIMES_AVERAGE * average, _SHARE * units)):
            text = (
                f"A few weights for the rows without {self.lacking} are extreme: one unit stands "
                f"for {largest:,.0f}, against {average:,.1f} on average. The estimates rest on "
                f"those few, and the SEs may be too small. {_REMEDY}"
            )
            notes.append(caution(text, "missing"))
        return [*notes, *self.cautions]


def reweight(
    formulas: Formulas,
    rows: SeenRows,
    complete: np.ndarray,
    row_design: RowDesign,
    lacking: str,
    domains: np.ndarray | None = None,
    weighted: np.ndarray | None = None,
) -> Reweighting:
    """Calibrate on the histories, the fieldwork, the known columns, the design and the domains.

    ``weighted`` takes the place of the frequencies, if the rows have been reweighted before.
    """
    freq = rows.freq if weighted is None else weighted
    conditions = read_conditions(rows.table, formulas.occasions, formulas.fieldwork, new=False)
    weight = [row_design.weight] if np.ptp(stored(row_design.weight)) > 0 else []
    codes = [] if domains is None else [domains]
    keys = [*rows.y, complete, *conditions.rows(), *weight, *codes]
    collapsed = collapse(rows.table, formulas.columns, keys) if formulas.may_merge_rows else None
    cells, examples, cell_rows, cell_freq = None, None, rows, freq
    if collapsed is not None:
        examples, cell_codes = collapsed
        cells = Groups(cell_codes, len(examples))
        cell_rows = SeenRows(rows.table.take(examples), rows.y[:, examples], cells.sum(rows.freq))
        cell_freq = cell_rows.freq if weighted is None else cells.sum(weighted)
        conditions = conditions.take(examples)
    at = slice(None) if examples is None else examples
    known: list[Values] = [
        *_fieldwork(conditions),
        *(_as_used(formulas, cell_rows.table, name) for name in sorted(formulas.columns)),
        *(column[at] for column in weight),
        *(pd.Categorical(column[at]) for column in codes),
    ]
    merged, cautions = _calibrate(formulas, cell_rows, cell_freq, complete[at], known, lacking)
    return Reweighting(
        merged, cells, examples, complete, freq, rows.table, row_design, lacking, cautions
    )


def _calibrate(
    formulas: Formulas,
    rows: SeenRows,
    freq: np.ndarray,
    complete: np.ndarray,
    known: list[Values],
    lacking: str,
) -> tuple[Calibration, tuple[Note, ...]]:
    """``freq`` is the n of the equations. ``rows.freq`` counts real units, which limit h."""
    blocks, weights, places = [], complete * 1.0, _places(complete)
    without_donors: list[str] = []
    cautions = []
    for name, members in _classes(rows.y, formulas.occasions):
        at = np.flatnonzero(members)
        if (is_donor := complete.take(at)).all():
            continue
        if not is_donor.any():
            raise _no_donor(name, rows.freq[at].sum(), lacking)
        at, groups = _intercepts(formulas.occasions, rows, complete, at, lacking, without_donors)
        is_donor = complete.take(at)
        slopes = _slopes([column.take(at) for column in known], rows.freq[at], is_donor)
        x = np.vstack([np.empty((0, len(at))), *slopes])
        donors, recipients = sides = np.flatnonzero(is_donor), np.flatnonzero(~is_donor)
        block = Block(
            *(Members(places[at[side]], groups.take(side), x.take(side, axis=1)) for side in sides)
        )
        few_occasions = len(formulas.occasions) <= _FEW_OCCASIONS
        solved = _solve(block, freq[at[donors]], freq[at[recipients]], keep_groups=few_occasions)
        if solved is None:
            raise _no_weights(name, formulas, lacking)
        solved_block, odds = solved
        if solved_block is not block:
            cautions.append(_reduced_note(name, lacking))
        blocks.append(solved_block)
        weights[at[donors]] = 1 + odds
    if without_donors:
        cautions.append(_without_donors_note(without_donors, lacking))
    return Calibration(complete, freq, tuple(blocks), weights), tuple(cautions)


def _solve(
    block: Block, donor_freq: np.ndarray, recipient_freq: np.ndarray, *, keep_groups: bool
) -> tuple[Block, np.ndarray] | None:
    """The block and its odds or, if it has none, a smaller one that misses only a few units.

    In a small class, chance often leaves some combination of levels without a complete row.
    """
    if (odds := block.odds(donor_freq, recipient_freq)) is not None:
        return block, odds
    merge = not keep_groups and block.donors.groups.count > 1
    for n_slopes in range(len(block.donors.x) - (not merge), -1, -1):
        smaller = block.reduced(n_slopes, merge_groups=merge)
        if (odds := smaller.odds(donor_freq, recipient_freq)) is not None:
            return (
                (smaller, odds)
                if block.imbalance(donor_freq * odds, recipient_freq) < _FEW_UNITS
                else None
            )
    return None


def _places(complete: np.ndarray) -> np.ndarray:
    """Each row's place among the complete rows, or among the incomplete ones."""
    before = np.cumsum(complete)
    return np.where(complete, before - 1, np.arange(len(complete)) - before)


def _fieldwork(conditions: Conditions) -> Iterator[pd.Categorical]:
    """A loss and a schedule are known of every unit, and missingness may depend on them."""
    for flags in conditions.lost, conditions.exposed:
        if flags is not None:
            codes = _codes(np.atleast_2d(flags))
            levels: pd.Index = pd.RangeIndex(codes.max() + 1)
            yield pd.Categorical.from_codes(codes, levels)


def _codes(flags: np.ndarray) -> np.ndarray:
    """Number the distinct columns of a boolean array."""
    codes = np.zeros(flags.shape[1], dtype=np.int64)
    for start in range(0, len(flags), 24):
        for row in flags[start : start + 24]:
            codes += codes
            codes += row
        codes = pd.factorize(codes)[0]
    return codes


def refreshed(
    calibrations: Sequence[Reweighting], factors: np.ndarray, rng: np.random.Generator | None = None
) -> np.ndarray:
    """The complete rows' factors in a replicate, from those of all rows, by calibrating again.

    With ``rng`` the weights also vary as they would had other rows been the incomplete ones.
    The factors are NaN if the replicate has no weights.
    """
    for reweighting in calibrations:
        calibration = reweighting.calibration
        at, noise = calibration.sides[0].at, np.ones(len(calibration.sides[0].at))
        weights, fpc = calibration.weights[at], reweighting.row_design.fpc[at]
        if rng is not None:
            # These multipliers of w - 1 give a unit's weight the variance fpc w (w - 1).
            mass = (calibration.freq * factors)[at] * (weights - 1)
            varies = (mass > 0) & (fpc > 0)
            shape = mass[varies] / (weights * fpc)[varies]
            noise[varies] = rng.gamma(shape) / shape
        factors = factors[at] * calibration.again(factors, noise) / weights
    return factors


def _as_used(formulas: Formulas, table: Table, name: str) -> Values:
    """A column, as levels if it holds numbers that the formulas take as labels."""
    values = covariate(table, name)
    factors = (factor for side in formulas.sides for factor in side.factors)
    sizes = [
        len(factor.levels)
        for factor in factors
        if factor.levels and name in columns_in(factor.code)
    ]
    if sizes and not isinstance(values, pd.Categorical):
        levels = pd.Categorical(np.asarray(values))
        return levels if len(levels.categories) <= max(sizes) else values
    return values


def _classes(y: np.ndarray, occasions: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    if len(y) == 2:
        for history in np.array([[True, False], [False, True], [True, True]]):
            yield _history(history, occasions), (y[0] == history[0]) & (y[1] == history[1])
    else:
        times = y.sum(axis=0, dtype=np.min_scalar_type(len(y)))
        yield "caught once", times == 1
        yield "caught twice", times == 2
        yield "caught three times or more", times > 2


def _history(caught: np.ndarray, occasions: Sequence[str]) -> str:
    digits = "".join(str(int(y_t)) for y_t in caught)
    names = [name for name, y_t in zip(occasions, caught, strict=True) if y_t]
    return f"with the history {digits} (caught on {listing(names)})"


def _intercepts(
    occasions: Sequence[str],
    rows: SeenRows,
    complete: np.ndarray,
    at: np.ndarray,
    lacking: str,
    without_donors: list[str],
) -> tuple[np.ndarray, Groups]:
    """The rows of a class that need weights, grouped into its common histories and the rest.

    Among few occasions, the histories that have no complete row are added to ``without_donors``.
    """
    if len(occasions) == 2:
        return at, Groups()
    y, freq = rows.y.take(at, axis=1), rows.freq[at]
    codes = _codes(y)
    units, donors = np.bincount(codes, freq), np.bincount(codes, freq * complete[at])
    # The share of incomplete units. Adding one unit of each kind keeps it above 0.
    share = ((units - donors) @ (donors > 0) + 1) / (units @ (donors > 0) + 2)
    improbable = (donors == 0) & (units * np.log(share) < np.log(_IMPROBABLE / len(units)))
    if units @ improbable >= _NOTABLE * units.sum() or (units * improbable).max() >= _COMMON:
        worst = np.argmax(units * improbable)
        raise _no_donor(_history(y[:, np.argmax(codes == worst)], occasions), units[worst], lacking)
    few_occasions = len(occasions) <= _FEW_OCCASIONS
    if few_occasions:
        without_donors += [
            _history(y[:, np.argmax(codes == c)], occasions) for c in np.flatnonzero(donors == 0)
        ]
    has_intercept = donors > 0 if few_occasions else (units >= _COMMON) & (donors > 1)
    groups = np.where(has_intercept, np.arange(len(units)), len(units))
    is_rare = groups == len(units)
    if not donors[is_rare].any():
        groups[is_rare] = np.argmax(donors)
    group = groups[codes]
    has_recipients = np.bincount(group, ~complete[at]) > 0
    needed = np.flatnonzero(has_recipients[group])
    return at[needed], Groups(
        (np.cumsum(has_recipients) - 1)[group[needed]], int(has_recipients.sum())
    )


def _slopes(known: list[Values], freq: np.ndarray, complete: np.ndarray) -> Iterator[np.ndarray]:
    """Columns x rows for as many of the complete covariates as the numbers of units allow."""
    room = min(freq @ complete, freq @ ~complete) // _UNITS_A_SLOPE
    # The narrowest first, since one factor could take all the room.
    for values in sorted(known, key=_n_levels):
        if room < 1 or is_missing(values).any():
            continue
        if isinstance(values, pd.Categorical):
            # The commonest level is the reference, and rare ones join it.
            units = np.bincount(values.codes, freq)
            common = np.argsort(-units, kind="stable")[1 : np.sum(units >= _UNITS_A_SLOPE)]
            levels = common[: int(room)]
            room -= len(levels)
            yield (values.codes == levels[:, None]) * 1.0
        elif values.min() != values.max():
            centred = values - values.mean()
            room -= 1
            yield centred[None] / centred.std()


def _n_levels(values: Values) -> int:
    return len(values.categories) if isinstance(values, pd.Categorical) else 0


def _no_donor(name: str, count: float, lacking: str) -> NotIdentifiedError:
    return NotIdentifiedError(
        f"No unit {name} has {lacking}, so nothing can stand for {counted(count, 'unit')} and "
        f"reweighting cannot identify the estimate. {_REMEDY}"
    )


def _no_weights(name: str, formulas: Formulas, lacking: str) -> NotIdentifiedError:
    fieldwork = "a schedule, a loss, " * bool(formulas.fieldwork.beyond(["offset"]))
    return NotIdentifiedError(
        f"Among the units {name}, no weights make the complete rows match those without "
        f"{lacking}: these have {fieldwork}a level, or a range of a covariate or of the "
        f"design's weight, that complete rows lack. Merge levels. {_REMEDY}"
    )


def _reduced_note(name: str, lacking: str) -> Note:
    return caution(
        f"Among the units {name}, too few have {lacking} for weights to match every "
        "history and covariate, so they match fewer. The estimates are somewhat biased if "
        "the gaps depend on those left out.",
        "missing",
    )


def _without_donors_note(histories: Sequence[str], lacking: str) -> Note:
    return caution(
        f"No unit {' or '.join(histories)} has {lacking}, so others caught as often stand for "
        "these few. A model with interactions between lists can be far off without that "
        f"history. {_REMEDY}",
        "missing",
    )
