"""The P-sample and the E-sample, checked and placed in their common design."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crr._base.arguments import Column
from crr._base.errors import DataError, counted, listing
from crr._base.notes import Note, announce, caution
from crr._census.data.covariates import Covariates
from crr._census.data.places import name_rows
from crr._census.data.status import covariates, find_basis, learn_status, parse_status, read_status
from crr._data.formula.matrices.build import Patterns, build_new
from crr._data.formula.specification.formulas import Formulas
from crr._data.formula.specification.parse import Parsed
from crr._data.formula.syntax.expressions import Names
from crr._data.frames import columns
from crr._data.frames.table import Table
from crr._numerics.groups import Groups
from crr._numerics.likelihood import Weighted
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import BoundDesign, RowDesign, join_design
from crr._survey.design import Design, ReplicateDesign, Resampling, SurveyDesign
from crr._survey.fields import read_plot_labels

_MOVERS = {"nonmover": 0, "inmover": 1, "outmover": 2}
_MOST_UNSHARED = 0.1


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
    """The coverage survey: its design, the P-sample's rows and the E-sample's.

    ``notes`` are on the input, and have warned already.
    """

    design: BoundDesign
    match: StatusRows
    correct: StatusRows | None
    movers: Movers | None
    unresolved: dict[str, Unresolved]
    notes: tuple[Note, ...]

    @property
    def samples(self) -> dict[str, StatusRows]:
        """The P-sample and any E-sample, by the name of the model that is fitted to it."""
        return {"match": self.match} | ({"correct": self.correct} if self.correct else {})


def read_survey(
    tables: Sequence[Table],
    formulas: Mapping[str, str | None],
    declared: Design | None,
    movers: Column | None,
    unresolved: Mapping[str, str],
    caller: Mapping[str, object],
) -> Survey:
    """``tables`` has the P-sample and any E-sample. The mappings are by argument."""
    for table in tables:
        if not len(table):
            raise DataError(f"{table.name} has no rows. Give a row for each person in it.")
    notes = announce(_check_common_design(declared, *tables)) if len(tables) > 1 else ()
    all_rows = [Partitions[Table]([table]) for table in tables]
    design = join_design(declared, all_rows, all_rows)
    if design.uses_alho:
        raise DataError(
            "variance='alho' has no form for CoverageModel. Leave it out of the design."
        )
    p_table, *e_table = (_weighted_rows(design, table) for table in tables)
    kinds = np.zeros(len(p_table)) if movers is None else _read_movers(p_table, movers)
    moved_in, moved_out = kinds == _MOVERS["inmover"], kinds == _MOVERS["outmover"]

    cases: dict[str, Unresolved] = {}

    def read(argument: str, table: Table, has_status: np.ndarray) -> StatusRows:
        nonlocal notes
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
        may_hide_inmovers = argument == "match" and movers is None
        remedy += " Mark inmovers with movers=." * may_hide_inmovers
        blank = has_status & _is_blank(table, name) & (argument in unresolved)
        status[has_status & ~blank] = read_status(table.where(has_status & ~blank), name, remedy)
        if argument in unresolved:
            if may_hide_inmovers:
                notes += announce(_unmarked_inmovers(table.where(blank)))
            left = name if name.isidentifier() else f"`{name}`"
            role = f"unresolved[{argument!r}]"
            imputation = parse_status(f"{left} ~ {unresolved[argument]}", role, names)
            eligible = table.where(has_status)
            rows = _prepare(imputation, eligible, design.place(eligible), status[has_status])
            cases[argument] = _unresolved(rows, np.flatnonzero(has_status), blank[has_status])
        return _prepare(parsed, table, design.place(table), status)

    match = read("match", p_table, ~moved_in)
    correct = read("correct", e_table[0], np.ones(len(e_table[0]), bool)) if e_table else None
    if not moved_in.any():
        if moved_out.any():
            raise DataError(
                "p_sample has outmovers but no inmovers, and procedure C counts the movers by the "
                "inmovers. Add them, or drop movers= to let the outmovers stand for themselves."
            )
        return Survey(design, match, correct, None, cases, notes)
    rows = match if formulas["mover_match"] is None else read("mover_match", p_table, ~moved_in)
    return Survey(design, match, correct, Movers(rows, moved_in, moved_out), cases, notes)


def read_unresolved(unresolved: object, *, has_e_sample: bool) -> dict[str, str]:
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
    """A blank can be filled in only if its covariates lie in the span of the resolved cases'."""
    resolved = ~blank & (rows.status % 1 == 0)
    seen = rows.patterns.by_pattern(1.0 * resolved) > 0
    eigenvalues, directions = np.linalg.eigh(rows.x.gram(1.0 * seen))
    outside_span = rows.patterns.by_row(
        rows.x.lengths(directions[:, eigenvalues <= 1e-11 * eigenvalues[-1]])
    )
    if (bad := blank & (outside_span > 1e-6)).any():
        place = name_rows(rows.table, rows.formulas.columns, bad)
        raise DataError(
            f"{rows.table.name} has {counted(bad.sum(), 'unresolved case')}{place}, and no "
            f"resolved one like them, so {rows.formulas.written[0]!r} cannot fill them in. Merge "
            "the level with another, or drop its term from unresolved=."
        )
    return Unresolved(rows, at, resolved, blank)


def _unmarked_inmovers(blank: Table) -> list[Note]:
    """Inmovers have blank statuses too, and filling those in would count the movers twice."""
    return [
        caution(
            f"Column {name!r} of p_sample marks inmovers, whose blank statuses are being "
            f"filled in as unresolved. Give movers={name!r}, or leave their rows out.",
            "missing",
        )
        for name, dtype in blank.frame.dtypes.items()
        if isinstance(name, str)
        and dtype.kind in "OU"
        and "inmover" in map(_word, blank.column(name, "movers").astype(str).unique())
    ]


def _word(label: object) -> str:
    return "".join(filter(str.isalpha, str(label))).lower()


def _prepare(parsed: Parsed, table: Table, row_design: RowDesign, status: np.ndarray) -> StatusRows:
    formulas = learn_status(parsed, Partitions([(table, np.ones(len(table)))]))
    patterns = build_new(formulas, table)
    weighted = Weighted(patterns.matrices, patterns.by_pattern(row_design.weight))
    basis = find_basis(formulas, Partitions([weighted]), table.name)
    return StatusRows(
        table, row_design, formulas, patterns, basis, covariates(patterns, basis), status
    )


def _weighted_rows(design: BoundDesign, table: Table) -> Table:
    """A row of weight 0 names its cluster, but must not teach the formula a level."""
    used = design.place(table).weight > 0
    if not used.any():
        raise DataError(f"Every row of {table.name} has the weight 0. Check the design's weights.")
    return table.where(used)


def _read_movers(table: Table, spec: Column) -> np.ndarray:
    values = pd.Categorical(columns.complete(table, spec, "movers"))
    words = [_word(label) for label in values.categories]
    kinds = np.array([_MOVERS.get(word, -1) for word in words])[values.codes]
    if (bad := kinds < 0).any():
        fault = f"holds {listing(pd.unique(np.asarray(values)[bad]))}"
        table.refuse(bad, columns.subject(spec, "movers"), fault, f"Use {listing(_MOVERS)}.")
    return kinds


def _check_common_design(design: Design | None, p_table: Table, e_table: Table) -> list[Note]:
    if isinstance(design, ReplicateDesign) and isinstance(design.replicates, Resampling):
        design = design.replicates.design
    if isinstance(design, ReplicateDesign):
        _check_by_name(weights=design.weights)
        for spec in design._columns():
            _check_by_name(replicates=spec)
    if not isinstance(design, SurveyDesign):
        return []
    _check_by_name(
        inclusion_prob=design.inclusion_prob,
        weights=design.weights,
        strata=design.strata,
        clusters=design.clusters,
        n_population=design.n_population,
        n_sampled=design.n_sampled,
    )
    if design.clusters is None:
        return []
    (p_clusters, in_p), (e_clusters, in_e) = (
        read_plot_labels(design, t) for t in (p_table, e_table)
    )
    _check_same_clusters(in_p, in_e)
    return _unshared(p_table, p_clusters, in_p, in_e) + _unshared(e_table, e_clusters, in_e, in_p)


def _check_by_name(**specs: object) -> None:
    for name, spec in specs.items():
        if not isinstance(spec, str | Mapping | None) and np.asarray(spec).ndim:
            raise DataError(
                f"The design serves p_sample and e_sample, so give {name} by name, as a column "
                "of both."
            )


def _unshared(table: Table, clusters: Groups, labels: pd.Index, others: pd.Index) -> list[Note]:
    """A small block may well be empty in one sample, but not blocks with many of the rows."""
    shared = set(others)
    alone = np.array([label not in shared for label in labels])
    if (share := alone[clusters.codes].mean()) <= _MOST_UNSHARED:
        return []
    fault = f"{share:.0%} of the rows of {table.name} lie in clusters that the other sample lacks"
    effect = "If they are labelled differently there, the SEs are wrong."
    text = f"{fault}: {listing(labels[alone], 3)}. {effect}"
    return [caution(text, "variance", discreet=f"{fault}. {effect}")]


def _check_same_clusters(in_p: pd.Index, in_e: pd.Index) -> None:
    """A block that the two samples label differently would pass for two independent ones."""
    if in_p.nlevels == in_e.nlevels == 2:
        only_p, only_e = set(in_p) - set(in_e), set(in_e) - set(in_p)
        moved = {cluster for _, cluster in only_p} & {cluster for _, cluster in only_e}
        # Where labels recur from stratum to stratum, one in two strata proves nothing.
        if moved and all(labels.get_level_values(1).is_unique for labels in (in_p, in_e)):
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
