"""Notice blanks and offsets that probably do not mean what the model takes them to."""

from __future__ import annotations

import numpy as np

from crr._base.errors import counted
from crr._base.notes import warn
from crr._data.formula.specification.fieldwork import Fieldwork
from crr._numerics.matrices import Matrices
from crr._numerics.partitions import Partitions

# No effort is 20,000 times another in the same study.
_WIDEST_OFFSETS = 10.0


def warn_of_fieldwork(fieldwork: Fieldwork, matrices: Partitions[Matrices]) -> None:
    if {"exposed", "lost"} <= set(fieldwork.features):
        _warn_of_blanks_after_losses(matrices)
    if fieldwork.offset is not None:
        ends = np.array(matrices.collect(_offset_range))
        if (width := ends[:, 1].max() - ends[:, 0].min()) > _WIDEST_OFFSETS:
            warn(
                f"The offsets differ by up to {width:,.3g} on the logit scale, which forces some "
                "chances to 0 or 1. If they are efforts, give their logarithms."
            )


def _offset_range(matrices: Matrices) -> tuple[float, float]:
    assert matrices.offset is not None
    offsets = matrices.offset[matrices.sampled()]
    return offsets.min(initial=np.inf), offsets.max(initial=-np.inf)


def _warn_of_blanks_after_losses(matrices: Partitions[Matrices]) -> None:
    """A schedule that ends at a loss, and that no other unit has, was probably cut short by it."""
    pieces = matrices.collect(_schedules)
    attested = {schedule for _, others in pieces for schedule in others}
    if odd := {schedule for cut, _ in pieces for schedule in cut} - attested:
        warn(
            f"Some lost units are blank on every occasion after their loss, in "
            f"{counted(len(odd), 'pattern')} of blanks that no other unit has. A blank says that "
            "the unit would not have been sampled had it lived. If sampling went on, write 0 "
            "there, or the population size will be wrong."
        )


def _schedules(matrices: Matrices) -> tuple[set[bytes], set[bytes]]:
    """The distinct exposures of the units whose last exposure was their loss, and of the rest."""
    exposed, gone = matrices.exposed, matrices.gone()
    assert exposed is not None and gone is not None
    cut = gone[-1] & ~(exposed & gone).any(axis=0)
    packed = np.packbits(exposed, axis=0).T
    return set(map(bytes, packed[cut])), set(map(bytes, packed[~cut]))
