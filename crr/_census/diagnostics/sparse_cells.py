"""Say when a rate of the coverage survey rests on too little."""

from __future__ import annotations

import numpy as np

from crr._base.errors import counted
from crr._base.notes import Note, caution
from crr._census.data.ranges import name_rows
from crr._census.data.samples import Movers, StatusRows, Survey
from crr._census.method.influence import Solved
from crr._census.method.logistic import CERTAIN
from crr._census.method.state import FACTOR_MODELS, UNRESOLVED
from crr._numerics.groups import Groups
from crr._numerics.newton import Maximum

_MOST_LEVERAGE = 0.9
_FEWEST_OUTMOVERS = 10
_MERGE = "Merge the group with another, or drop its term."
FOR_MOVERS = (
    "Simplify mover_match, or use procedure A: leave out the inmovers' rows and movers=, so that "
    "the outmovers stand for themselves."
)


def check_certain(rows: StatusRows, p: np.ndarray, maximum: Maximum) -> list[Note]:
    """``p`` is by row. A match rate of 0 has been refused before now."""
    if not maximum.flat.size:
        return []
    status, notes = rows.formulas.occasions[0], []
    if (none := p < CERTAIN).any():
        notes.append(_say(rows, none, f"{status!r} is 0", "their population is put at 0"))
    if (every := p > 1 - CERTAIN).any():
        notes.append(
            Note(
                f"{status!r} is 1 throughout a group of {counted(every.sum(), 'row')} of "
                f"{rows.table.name}. Its rate is taken as certain, and adds nothing to the SE."
            )
        )
    return notes


def check_all_matched(match: Solved) -> list[Note]:
    if (match.p < 1 - CERTAIN).any():
        return []
    text = (
        "Everyone in p_sample matched, so nobody is taken to have been missed. It should hold all "
        "whom the survey found: check that a join with the census has not dropped the nonmatches."
    )
    return [caution(text, "boundary")]


def check_outmovers(movers: Movers, resolved: np.ndarray, p: np.ndarray) -> list[Note]:
    """``p`` is the outmovers' fitted rate by row, which the inmovers are given."""
    rows, x = movers.rows, movers.rows.x
    counts = rows.patterns.by_pattern(1.0 * (movers.moved_out & resolved))
    # For a group with a rate of its own, this is 1 over the number of its outmovers.
    inverse = np.linalg.inv(x.gram(counts) + 1e-9 * np.eye(x.width))
    leverage = rows.patterns.by_row(x.quadratic(inverse))
    if (thin := movers.moved_in & (leverage > 1 / _FEWEST_OUTMOVERS + 1e-9)).any():
        fault = f"the equivalent of under {_FEWEST_OUTMOVERS} outmovers gives the match rate of"
        effect = "the estimate is unstable and its SE too small"
        return [_say(rows, thin, f"{fault} the inmovers", effect, FOR_MOVERS, movers.moved_in)]
    if (certain := movers.moved_in & is_certain(p)).any():
        fault = "outmovers who all have one status give the match rate of the inmovers"
        effect = "it adds nothing to the SE"
        return [_say(rows, certain, fault, effect, FOR_MOVERS, movers.moved_in)]
    return []


def check_filled(rows: StatusRows, blank: np.ndarray, p: np.ndarray) -> list[Note]:
    """``p`` is by row, from the model of the resolved cases."""
    if not (certain := blank & is_certain(p)).any():
        return []
    fault = "resolved cases that all have one status fill in the blanks"
    return [_say(rows, certain, fault, "that adds nothing to the SE", among=blank)]


def is_certain(p: np.ndarray) -> np.ndarray:
    return (p < CERTAIN) | (p > 1 - CERTAIN)


def check_one_cluster(model: Solved, whose: str = "", remedy: str = _MERGE) -> list[Note]:
    """A cluster that alone decides a coefficient has no residual along it, and so no variance."""
    rows, plots = model.rows, model.rows.row_design.cluster
    assert plots is not None
    information = model.weights * model.p * (1 - model.p) * (rows.row_design.fpc < 1)
    traces = plots.sum(information * rows.patterns.by_row(rows.x.quadratic(model.inverse)))
    if not (suspects := np.flatnonzero(traces > _MOST_LEVERAGE)).size:
        return []
    patterns = Groups(rows.patterns.codes(), len(rows.x))
    table = plots.cross(patterns, information)[suspects]
    if (moves := rows.x.led_by_one(table, model.inverse, _MOST_LEVERAGE)) is None:
        return []
    moved = np.abs(rows.patterns.by_row(moves))
    fault = f"the rate of {rows.formulas.occasions[0]!r}{whose} rests on one cluster"
    return [_say(rows, moved > moved.max() / 2, fault, "its SE is too small", remedy)]


def _say(
    rows: StatusRows,
    marked: np.ndarray,
    fault: str,
    effect: str,
    remedy: str = _MERGE,
    among: np.ndarray | None = None,
) -> Note:
    among = np.ones(len(marked), bool) if among is None else among
    place = name_rows(rows.table.where(among), rows.formulas.columns, marked[among])
    size, start = counted(marked.sum(), "row"), f"In {rows.table.name}, {fault}"
    return caution(
        f"{start}{place} ({size}), so {effect}. {remedy}",
        discreet=f"{start} for a group of {size}, so {effect}.",
    )


def sparse_cell_notes(survey: Survey, solved: dict[str, Solved]) -> list[Note]:
    def one_cluster(each: Solved, *wording: str) -> list[Note]:
        if survey.sample.clusters is None or survey.sample.replicates is not None:
            return []
        return check_one_cluster(each, *wording)

    notes = check_all_matched(solved["match"])
    for each in (each for name, each in solved.items() if name in FACTOR_MODELS):
        notes += check_certain(each.rows, each.p, each.maximum) + one_cluster(each)
    resolved = np.ones(len(survey.match.status), bool)
    for name, cases in survey.unresolved.items():
        if cases.blank.any():
            each = solved[UNRESOLVED[name]]
            notes += check_filled(each.rows, cases.blank, each.p)
            notes += one_cluster(each, " among resolved cases")
        if name == "match":
            resolved[cases.at[cases.blank]] = False
    if survey.movers is not None:
        each = solved["mover_match"]
        found = check_outmovers(survey.movers, resolved, each.p)
        notes += found or one_cluster(each, " among outmovers", FOR_MOVERS)
    return notes
