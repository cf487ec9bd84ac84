"""Which coefficients each class has to itself."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from crr._base.arguments import is_whole
from crr._base.errors import DataError, listing, quoted
from crr._data.formula.specification.formulas import Formulas, Product, RightSide
from crr._data.limits import check_params
from crr._likelihoods.mixture import Mixture
from crr._numerics.likelihood import Parameters

MOST_CLASSES = 10


def check_classes(n_classes: object) -> None:
    if not is_whole(n_classes, 1, MOST_CLASSES):
        raise DataError(
            f"n_classes must be a whole number from 1 to {MOST_CLASSES}, not {quoted(n_classes)}. "
            "Capture data seldom support more than 2 or 3."
        )


def lay_out(formulas: Formulas, basis: np.ndarray, n_classes: int, class_slopes: object) -> Mixture:
    by_class = _slopes(formulas, class_slopes)
    if n_classes == 1:
        return Mixture.of(basis, 1, ())
    for written, (_, params, side) in zip(formulas.written, formulas.parts(), strict=True):
        by_class |= {params.start + at for at in _intercepts(side)}
        if by_class.isdisjoint(range(params.start, params.stop)):
            raise DataError(
                f"{quoted(written)} has no intercept, so its classes would not differ. Add one (in "
                "arrays, a column of ones named 'const'), or name its terms in class_slopes."
            )
    check_params(len(basis) + (n_classes - 1) * (len(by_class) + 1), "The model with its classes")
    mixture = Mixture.of(basis, int(n_classes), tuple(sorted(by_class)))
    names = pd.Index(mixture.parameters(Parameters(formulas.param_names, {}, basis)).names)
    repeated = names[names.duplicated()]
    if len(repeated):
        raise DataError(f"Two coefficients would be named {listing(repeated)}. Rename the column.")
    return mixture


def intercept_step(formulas: Formulas, basis: np.ndarray) -> np.ndarray:
    """The change in a class's orthonormal coefficients that adds 1 to its intercepts."""
    columns = [
        at.start + column for _, at, side in formulas.parts() for column in _intercepts(side)
    ]
    return np.linalg.inv(basis)[:, columns].sum(axis=1)


def _slopes(formulas: Formulas, class_slopes: object) -> set[int]:
    if isinstance(class_slopes, bool | np.bool_) or class_slopes is None:
        return set(range(len(formulas.param_names) if class_slopes else 0))
    if isinstance(class_slopes, str) or not isinstance(class_slopes, Iterable):
        class_slopes = [class_slopes]
    # Among several formulas, 'age' means that term in all of them and 'census:age' in one.
    known = {term: set(columns) for term, columns in formulas.term_columns.items()}
    for _, params, side in formulas.parts():
        for product, columns in _columns(side):
            known.setdefault(product.term, set()).update(params.start + at for at in columns)
    by_class: set[int] = set()
    for term in class_slopes:
        if not isinstance(term, str) or term not in known:
            raise DataError(
                f"class_slopes names {quoted(term)}, which is not a term of the formulas. Give "
                f"True, False or some of {listing(known, 12)}."
            )
        by_class |= known[term]
    return by_class


def _columns(side: RightSide) -> list[tuple[Product, range]]:
    ends = np.cumsum([0, *(int(np.prod(product.widths)) for product in side.products)])
    return list(zip(side.products, map(range, ends[:-1], ends[1:]), strict=True))


def _intercepts(side: RightSide) -> range:
    """The columns that add up to 1: the intercept, or else a factor with all its levels."""
    for product, columns in _columns(side):
        if all(_is_identity(coding) for coding in product.codings):
            return columns
    constants = (at for at, name in enumerate(side.column_names) if name in ("const", "Intercept"))
    return next((range(at, at + 1) for at in constants), range(0))


def _is_identity(coding: np.ndarray | int) -> bool:
    return not isinstance(coding, int) and np.array_equal(coding, np.eye(len(coding)))
