"""The P-sample and the E-sample, checked and placed in their common design."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crr._base.errors import DataError, counted, listing
from crr._base.notes import warn
from crr._census.data.covariates import Covariates
from crr._census.data.ranges import name_rows
from crr._census.data.status import covariates, find_basis, learn_status, parse_status, read_status
from crr._data.formula.matrices.build import Patterns, build_new
from crr._data.formula.specification.formulas import Formulas
from crr._data.formula.syntax.expressions import Names
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._numerics.likelihood import Weighted
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import BoundDesign, RowDesign, join_design
from crr._survey.design import ReplicateDesign, Resampling, SurveyDesign
from crr._survey.fields import read_plot_labels

_MOVERS = {"nonmover": 0, "inmover": 1, "outmover": 2}
_MOST_UNSHARED = 0.1
_DESIGN_COLUMNS = ("inclusion_prob", "weights", "strata", "clusters", "n_population", "n_sampled")


@dataclass(frozen=True)
class StatusRows:
    """One formula on the rows of a sample. ``x`` is by pattern, and the rest by row."""

    table: Table
    row_design: RowDesign
    formulas: Formulas
    patterns: Patterns
    basis: np.ndarray
    x: Covariates
    status: np.ndarray


@dataclass(frozen=True)
class Movers:
    """The model for the outmovers' matches, on all of the P-sample's rows."""

    rows: StatusRows
    moved_in: np.ndarray
    moved_out: np.ndarray


@dataclass(frozen=True)
class Unresolved:
    """The model that fills in blank statuses. Its rows are those ``at`` these places in a sample.

    A row that was given a probability is neither ``resolved`` nor ``blank``.
    """

    rows: StatusRows
    at: np.ndarray
    resolved: np.ndarray
    blank: np.ndarray


@dataclass(frozen=True)
class Survey:
    """The coverage survey: its design, the P-sample's rows and the E-sample's."""

    sample: BoundDesign
    match: StatusRows
    correct: StatusRows | None
    movers: Movers | None
    unresolved: dict[str, Unresolved]


def read_survey(
    tables: Sequence[Table],
    formulas: Mapping[str, Any],
    design: Any,
    movers: Any,
    unresolved: Mapping[str, str],
    caller: Mapping[str, Any],
) -> Survey:
    """``tables`` has the P-sample and any E-sample. The mappings are by argument."""
    for table in tables:
        if not len(table):
            raise DataError(f"{table.name} has no rows. Give a row for each person in it.")
    if len(tables) > 1:
        _check_common_design(design, *tables)
    whole = [Partitions[Table]([table]) for table in tables]
    sample = join_design(design, whole, whole)
    if sample.uses_alho:
        raise DataError(
            "variance='alho' has no form for CoverageModel. Leave it out of the design."
        )
    p_table, *e_table = (_weighted_rows(sample, table) for table in tables)
    kinds = np.zeros(len(p_table)) if movers is None else _read_movers(p_table, movers)

    cases: dict[str, Unresolved] = {}

    def read(argument: str, table: Table, known: np.ndarray) -> StatusRows:
        names = Names(table.frame.columns, table.name, caller, len(table.frame))
        parsed = parse_status(formulas[argument], argument, names)
        name, status = parsed.formulas.occasions[0], np.zeros(len(table))
        if argument == "mover_match" and "match" in unresolved:
            if name != match.formulas.occasions[0]:
                raise DataError("With unresolved=, match and mover_match need the same left side.")
            return _prepare(parsed, table, match.row_design, match.status)
        remedy = (
            f"To fill in unresolved cases from a model of the resolved ones, give its right side "
            f"as unresolved={{'{argument.removeprefix('mover_')}': ...}}. Or give probabilities."
        )
        unmarked = argument == "match" and movers is None
        remedy += " Mark inmovers with movers=." * unmarked
        blank = known & _is_blank(table, name) & (argument in unresolved)
        status[known & ~blank] = read_status(table.where(known & ~blank), name, remedy)
        if argument in unresolved:
            if unmarked:
                _warn_of_inmovers(table.where(blank))
            left = name if name.isidentifier() else f"`{name}`"
            role = f"unresolved[{argument!r}]"
            filler = parse_status(f"{left} ~ {unresolved[argument]}", role, names)
            own = table.where(known)
            rows = _prepare(filler, own, sample.place(own), status[known])
            cases[argument] = _unresolved(rows, np.flatnonzero(known), blank[known])
        return _prepare(parsed, table, sample.place(table), status)

    match = read("match", p_table, kinds != 1)
    correct = read("correct", e_table[0], np.ones(len(e_table[0]), bool)) if e_table else None
    if not (kinds == 1).any():
        if kinds.any():
            raise DataError(
                "p_sample has outmovers but no inmovers, and procedure C counts the movers by the "
                "inmovers. Add them, or drop movers= to let the outmovers stand for themselves."
            )
        return Survey(sample, match, correct, None, cases)
    own = match if formulas["mover_match"] is None else read("mover_match", p_table, kinds != 1)
    return Survey(sample, match, correct, Movers(own, kinds == 1, kinds == 2), cases)


def read_unresolved(unresolved: Any, has_e_sample: bool) -> dict[str, str]:
    """The right side of the formula for each sample's blank statuses."""
    if unresolved is None:
        return {}
    example = "{'match': 'followup + tenure', 'correct': 'tenure'}"
    if not isinstance(unresolved, Mapping) or not set(unresolved) <= {"match", "correct"}:
        raise DataError(f"unresolved must be a dict with one or both keys of {example}.")
    if "correct" in unresolved and not has_e_sample:
        raise DataError("unresolved has a formula for 'correct', but there is no e_sample.")
    sides = {}
    for name, side in unresolved.items():
        sides[name] = side.strip().removeprefix("~").strip() if isinstance(side, str) else ""
        if not sides[name] or re.match(r"[\w.\s]+~", sides[name]):
            raise DataError(
                f"unresolved[{name!r}] must be the right side of a formula, as in {example}."
            )
    return sides


def _is_blank(table: Table, name: str) -> np.ndarray:
    return np.asarray(pd.isna(columns.covariate(table, name, "the status")))


def _unresolved(rows: StatusRows, at: np.ndarray, blank: np.ndarray) -> Unresolved:
    resolved = ~blank & (rows.status % 1 == 0)
    seen = rows.patterns.by_pattern(1.0 * resolved) > 0
    sizes, directions = np.linalg.eigh(rows.x.gram(1.0 * seen))
    reach = rows.patterns.by_row(rows.x.lengths(directions[:, sizes <= 1e-11 * sizes[-1]]))
    if (bad := blank & (reach > 1e-6)).any():
        place = name_rows(rows.table, rows.formulas.columns, bad)
        raise DataError(
            f"{rows.table.name} has {counted(bad.sum(), 'unresolved case')}{place}, and no "
            f"resolved one like them, so {rows.formulas.written[0]!r} cannot fill them in. Merge "
            "the level with another, or drop its term from unresolved=."
        )
    return Unresolved(rows, at, resolved, blank)


def _warn_of_inmovers(blank: Table) -> None:
    """Inmovers have blank statuses too, and filling those in would count the movers twice."""
    for name, dtype in blank.frame.dtypes.items():
        if not isinstance(name, str) or dtype.kind not in "OU":
            continue
        if "inmover" in map(_word, blank.column(name, "movers").astype(str).unique()):
            warn(
                f"Column {name!r} of p_sample marks inmovers, whose blank statuses are being "
                f"filled in as unresolved. Give movers={name!r}, or leave their rows out."
            )


def _word(label: object) -> str:
    return "".join(filter(str.isalpha, str(label))).lower()


def _prepare(parsed: Any, table: Table, row_design: RowDesign, status: np.ndarray) -> StatusRows:
    formulas = learn_status(parsed, Partitions([(table, np.ones(len(table)))]))
    patterns = build_new(formulas, table)
    weighted = Weighted(patterns.matrices, patterns.by_pattern(row_design.weight))
    basis = find_basis(formulas, Partitions([weighted]), table.name)
    return StatusRows(
        table, row_design, formulas, patterns, basis, covariates(patterns, basis), status
    )


def _weighted_rows(sample: BoundDesign, table: Table) -> Table:
    """A row of weight 0 names its cluster, but must not teach the formula a level."""
    used = sample.place(table).weight > 0
    if not used.any():
        raise DataError(f"Every row of {table.name} has the weight 0. Check the design's weights.")
    return table.where(used)


def _read_movers(table: Table, spec: Any) -> np.ndarray:
    values = pd.Categorical(columns.complete(table, spec, "movers"))
    words = [_word(each) for each in values.categories]
    kinds = np.array([_MOVERS.get(word, -1) for word in words])[values.codes]
    if (bad := kinds < 0).any():
        fault = f"holds {listing(pd.unique(np.asarray(values)[bad]))}"
        table.refuse(bad, columns.subject(spec, "movers"), fault, f"Use {listing(_MOVERS)}.")
    return kinds


def _check_common_design(design: Any, p_table: Table, e_table: Table) -> None:
    if isinstance(design, ReplicateDesign) and isinstance(design.replicates, Resampling):
        design = design.replicates.design
    if not isinstance(design, SurveyDesign | ReplicateDesign):
        return
    specs = [(name, getattr(design, name, None)) for name in _DESIGN_COLUMNS]
    if isinstance(design, ReplicateDesign):
        specs += [("replicates", spec) for spec in design._columns()]
    for name, spec in specs:
        if not isinstance(spec, str | Mapping | None) and np.ndim(spec):
            raise DataError(
                f"The design serves p_sample and e_sample, so give {name} by name, as a column "
                "of both."
            )
    if isinstance(design, SurveyDesign) and design.clusters is not None:
        (p_plots, in_p), (e_plots, in_e) = (read_plot_labels(design, t) for t in (p_table, e_table))
        _check_same_plots(in_p, in_e)
        _warn_of_unshared(p_table, p_plots, in_p, in_e)
        _warn_of_unshared(e_table, e_plots, in_e, in_p)


def _warn_of_unshared(table: Table, plots: Groups, own: pd.Index, others: pd.Index) -> None:
    """A small block may well be empty in one sample, but not blocks with many of the rows."""
    shared = set(others)
    alone = np.array([label not in shared for label in own])
    if (share := alone[plots.codes].mean()) > _MOST_UNSHARED:
        warn(
            f"{share:.0%} of the rows of {table.name} lie in clusters that the other sample lacks: "
            f"{listing(own[alone], 3)}. If they are labelled differently there, the SEs are wrong."
        )


def _check_same_plots(in_p: pd.Index, in_e: pd.Index) -> None:
    """A block that the two samples label differently would pass for two independent ones."""
    if in_p.nlevels == in_e.nlevels == 2:
        only_p, only_e = set(in_p) - set(in_e), set(in_e) - set(in_p)
        moved = {cluster for _, cluster in only_p} & {cluster for _, cluster in only_e}
        # Where labels recur from stratum to stratum, one in two strata proves nothing.
        if moved and all(each.get_level_values(1).is_unique for each in (in_p, in_e)):
            raise DataError(
                f"The design's columns disagree: cluster {listing(sorted(moved))} is in one "
                f"stratum ({in_p.names[0]!r}) in p_sample and in another in e_sample. Correct one."
            )
    if in_p.nlevels == in_e.nlevels and not set(in_p) & set(in_e):
        raise DataError(
            f"The design's columns disagree: p_sample has the clusters {listing(in_p, 3)}, and "
            f"e_sample has none of them, but {listing(in_e, 3)}. The two samples come from the "
            "same blocks: give those the same labels and dtype in both."
        )
