"""The interactions as the user wrote them, checked and made hierarchical."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from crr._base.errors import DataError, listing
from crr._capture.data.study import Study
from crr._likelihoods.log_linear import MOST_LISTS, LogLinear, Term
from crr._numerics.likelihood import Likelihood, Weighted

MOST_TERMS = 500
_TRIAL_PATTERNS = 500


def read_interactions(
    interactions: str | Sequence[str] | None, lists: Sequence[str]
) -> dict[Term, str]:
    """Each term with its right side, which is "1" for a constant."""
    if len(lists) > MOST_LISTS:
        raise DataError(
            f"LogLinearCR takes at most {MOST_LISTS} lists, not {len(lists)}, because its cost "
            "doubles with each. Merge the smallest lists."
        )
    if isinstance(interactions, str) and interactions == "pairs":
        return dict.fromkeys(combinations(range(len(lists)), 2), "1") if len(lists) > 2 else {}
    entries = [interactions] if isinstance(interactions, str) else interactions
    entries = [] if entries is None else entries
    if not isinstance(entries, list | tuple) or not all(
        isinstance(entry, str) for entry in entries
    ):
        raise DataError("interactions must be 'pairs', None or a list like ['a:b ~ sex', 'c:d'].")
    written: dict[Term, str] = {}
    for text in entries:
        left, tilde, right = (piece.strip() for piece in text.partition("~"))
        term = _term(left, lists)
        if term in written or (tilde and not right):
            fault = "is given twice" if term in written else "has nothing after its ~"
            raise DataError(f"The interaction {left!r} {fault}. Write it once, as 'a:b ~ sex'.")
        written[term] = right or "1"
    terms = hierarchy(written)
    if len(terms) > MOST_TERMS:
        raise DataError(
            f"With those that they contain, these are {len(terms):,} interactions, and the most "
            f"is {MOST_TERMS}. Use interactions of fewer lists."
        )

    def inherited(term: Term) -> str:
        rights = sorted({r for above, r in written.items() if set(term) < set(above)} - {"1"})
        return rights[0] if len(rights) == 1 else " + ".join(f"({r})" for r in rights) or "1"

    return {term: written.get(term) or inherited(term) for term in terms}


def _term(text: str, lists: Sequence[str]) -> Term:
    names = [name.strip() for name in text.split(":")]
    names = [n[3:-2] if n[:2] == "Q(" else n.strip("`") for n in names]
    if unknown := [name for name in names if name not in lists]:
        raise DataError(
            f"The interaction {text!r} names {listing(unknown)}, which is not a list. The lists "
            f"are {listing(lists, MOST_LISTS)}. Write each interaction by itself, as in "
            "['a:b ~ sex', 'c:d'], or use 'pairs'."
        )
    if len(set(names)) < max(len(names), 2):
        raise DataError(f"The interaction {text!r} must join different lists, as in 'a:b'.")
    if len(names) == len(lists):
        raise DataError(
            f"No data can show {text!r}, the interaction of all the lists: that would take the "
            "number on none. Assume a value with odds_ratio=, or try several with sensitivity()."
        )
    return tuple(sorted(map(lists.index, names)))


def hierarchy(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The terms with all those that they contain, the lowest orders first."""
    contained = {part for t in terms for n in range(2, len(t) + 1) for part in combinations(t, n)}
    return tuple(sorted(contained, key=lambda term: (len(term), term)))


def addable(present: Iterable[Term], n_lists: int) -> list[Term]:
    """The terms that could each be added to a hierarchical model, and leave it so."""
    have = {*present, *((at,) for at in range(n_lists))}
    larger = {tuple(sorted({*term, at})) for term in have for at in range(n_lists)} - have
    return [
        term
        for term in sorted(larger, key=lambda term: (len(term), term))
        if len(term) < n_lists and have.issuperset(combinations(term, len(term) - 1))
    ]


def aliased(study: Study, family: LogLinear) -> list[str]:
    """The interactions that no captures could tell from the other terms."""
    if not (family.varying or family.extra_names):
        return []
    all_rows, start = study.likelihood(family), family.start(len(study.basis))

    def first_rows(piece: Weighted) -> Weighted:
        at = slice(_TRIAL_PATTERNS)
        return Weighted(piece.matrices.take(at), piece.weights[at])

    # The first rows nearly always settle it.
    for likelihood in (Likelihood(all_rows.data.map(first_rows), all_rows.size, family), all_rows):
        eigenvalues, directions = np.linalg.eigh(likelihood.information(start))
        if not (null := eigenvalues < 1e-11 * eigenvalues[-1]).any():
            return []
    return family.involved(all_rows, directions[:, null])
