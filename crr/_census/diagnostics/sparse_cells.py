"""Say when a rate of the coverage survey rests on too little."""

from __future__ import annotations

import numpy as np

from crr._base.errors import counted
from crr._base.notes import Kind, Note, caution
from crr._census.data.places import name_rows
from crr._census.data.samples import Movers, StatusRows, Survey
from crr._census.method.influence import Solved
from crr._census.method.logistic import CERTAIN
from crr._census.method.state import UNRESOLVED
from crr._numerics.groups import Groups
from crr._numerics.newton import Maximum

_MOST_LEVERAGE = 0.9
_FEWEST_OUTMOVERS = 10
_MERGE = "Merge the group with another, or drop its term."
_FOR_MOVERS = (
    "Simplify mover_match, or use procedure A: leave out the inmovers' rows and movers=, so that "
    "the outmovers stand for themselves."
)


def sparse_cell_notes(survey: Survey, solved: dict[str, Solved]) -> list[Note]:
    def one_cluster(model: Solved, whose: str = "", remedy: str = _MERGE) -> list[Note]:
        if survey.design.clusters is None or survey.design.replicates is not None:
            return []
        return _one_cluster(model, whose, remedy)

    notes = _all_matched(solved["match"])
    for model in (solved[name] for name in survey.samples):
        notes += _one_status(model.rows, model.p, model.maximum) + one_cluster(model)
    resolved = np.ones(len(survey.match.status), bool)
    for name, cases in survey.unresolved.items():
        if cases.blank.any():
            model = solved[UNRESOLVED[name]]
            notes += _filled_with_certainty(model.rows, cases.blank, model.p)
            notes += one_cluster(model, " among resolved cases")
        if name == "match":
            resolved[cases.at[cases.blank]] = False
    if survey.movers is not None:
        model = solved["mover_match"]
        on_outmovers = _few_outmovers(survey.movers, resolved, model.p)
        notes += on_outmovers or one_cluster(model, " among outmovers", _FOR_MOVERS)
    return notes


def _one_status(rows: StatusRows, p: np.ndarray, maximum: Maximum) -> list[Note]:
    """``p`` is by row. A match rate of 0 has been refused before now."""
    if not maximum.flat.size:
        return []
    status, notes = rows.formulas.occasions[0], []
    if (at_zero := p < CERTAIN).any():
        notes.append(
            _caution("boundary", rows, at_zero, f"{status!r} is 0", "their population is put at 0")
        )
    if (at_one := p > 1 - CERTAIN).any():
        notes.append(
            Note(
                f"{status!r} is 1 throughout a group of {counted(at_one.sum(), 'row')} of "
                f"{rows.table.name}. Its rate is taken as certain, and adds nothing to the SE.",
                "boundary",
            )
        )
    return notes


def _all_matched(match: Solved) -> list[Note]:
    if (match.p < 1 - CERTAIN).any():
        return []
    text = (
        "Everyone in p_sample matched, so nobody is taken to have been missed. It should hold all "
        "whom the survey found: check that a join with the census has not dropped the nonmatches."
    )
    return [caution(text, "boundary")]


def _few_outmovers(movers: Movers, resolved: np.ndarray, p: np.ndarray) -> list[Note]:
    """``p`` is the outmovers' fitted rate by row, which the inmovers are given."""
    rows, x = movers.rows, movers.rows.x
    counts = rows.patterns.by_pattern(1.0 * (movers.moved_out & resolved))
    # For a group with a rate of its own, this is 1 over the number of its outmovers.
    inverse = np.linalg.inv(x.gram(counts) + 1e-9 * np.eye(x.width))
    leverage = rows.patterns.by_row(x.quadratic(inverse))
    if (too_few := movers.moved_in & (leverage > 1 / _FEWEST_OUTMOVERS + 1e-9)).any():
        fault = (
            f"the equivalent of under {_FEWEST_OUTMOVERS} outmovers gives the match rate of "
            "the inmovers"
        )
        effect = "the estimate is unstable and its SE too small"
        return [_caution("variance", rows, too_few, fault, effect, _FOR_MOVERS, movers.moved_in)]
    if (certain := movers.moved_in & _is_certain(p)).any():
        fault = "outmovers who all have one status give the match rate of the inmovers"
        effect = "it adds nothing to the SE"
        return [_caution("boundary", rows, certain, fault, effect, _FOR_MOVERS, movers.moved_in)]
    return []


def _filled_with_certainty(rows: StatusRows, blank: np.ndarray, p: np.ndarray) -> list[Note]:
    """``p`` is by row, from the model of the resolved cases."""
    if not (certain := blank & _is_certain(p)).any():
        return []
    fault = "resolved cases that all have one status fill in the blanks"
    return [_caution("boundary", rows, certain, fault, "that adds nothing to the SE", among=blank)]


def _is_certain(p: np.ndarray) -> np.ndarray:
    return (p < CERTAIN) | (p > 1 - CERTAIN)


def _one_cluster(model: Solved, whose: str, remedy: str) -> list[Note]:
    """A cluster that alone decides a coefficient has no residual along it, and so no variance."""
    rows, clusters = model.rows, model.rows.row_design.cluster
    assert clusters is not None
    information = model.weights * model.p * (1 - model.p) * (rows.row_design.fpc < 1)
    inverse = model.inverse_information
    traces = clusters.sum(information * rows.patterns.by_row(rows.x.quadratic(inverse)))
    if not (candidates := np.flatnonzero(traces > _MOST_LEVERAGE)).size:
        return []
    patterns = Groups(rows.patterns.codes(), len(rows.x))
    table = clusters.cross(patterns, information)[candidates]
    if (moves := rows.x.dominated_direction(table, inverse, _MOST_LEVERAGE)) is None:
        return []
    moved = np.abs(rows.patterns.by_row(moves))
    fault = f"the rate of {rows.formulas.occasions[0]!r}{whose} rests on one cluster"
    return [
        _caution("variance", rows, moved > moved.max() / 2, fault, "its SE is too small", remedy)
    ]


def _caution(
    kind: Kind,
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
        kind,
        discreet=f"{start} for a group of {size}, so {effect}.",
    )
