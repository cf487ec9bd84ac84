"""Columns of frequencies or losses that an estimator was not told about."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from crr._base.notes import warn

# The key in a frame's attrs that says how many rows had their frequencies in the column "freq".
COUNTED_ROWS = "rows_with_freq"
_COUNT_NAMES = ("freq", "frequency", "count", "counts", "n", "cases")
# Enough to tell a table of counts from a list of units, whatever the frame's size.
_ROWS_LOOKED_AT = 1_000


def warn_of_unused_frequencies(
    frame: pd.DataFrame, occasions: Sequence[Hashable] = (), covariates: Sequence[str] = ()
) -> None:
    """Warn of a column that seems to hold frequencies, when ``freq_weights`` was not given."""
    for name in frame:
        suspect = str(name).lower() in _COUNT_NAMES and name not in covariates
        if suspect and _holds_frequencies(frame, name, occasions):
            warn(
                f"Column {name!r} seems to say that some of these rows stand for several units, "
                f'but each is being counted once. Give freq_weights="{name}", or freq_weights=1 '
                "if each row is one unit."
            )
            return


def _holds_frequencies(frame: pd.DataFrame, name: Hashable, occasions: Sequence[Hashable]) -> bool:
    """Whether a reader made the column, or the rows are the cells of a contingency table."""
    # A reader's frame that has grown has had its rows repeated.
    if name == "freq" and len(frame) <= frame.attrs.get(COUNTED_ROWS, -1):
        return not frame[name].isin([1]).all()
    head = frame.head(_ROWS_LOOKED_AT)
    counts = pd.to_numeric(head[name].astype(str), errors="coerce")
    if not (((counts >= 0) & (counts % 1 == 0)).all() and (counts > 1).any()):
        return False
    # In a long study every history is distinct. Its n may be the captures, or the plots sampled.
    if (
        counts.nunique() == 1
        or (counts == (head.filter(items=list(occasions)) == 1).sum(axis=1)).all()
    ):
        return False
    others = head.drop(columns=name).astype(str)
    # An identifier or a measurement tells the rows apart in a list of units too.
    factors = others.loc[:, others.nunique() <= max(3, len(head) / 2)]
    return not (factors.empty or factors.duplicated().any())


def warn_of_unused_losses(frame: pd.DataFrame, remedy: str = 'Give lost="lost".') -> None:
    """Warn of a column that seems to mark losses on capture, when ``lost`` was not given."""
    if "lost" not in frame:
        return
    marks = frame["lost"].dropna()
    if marks.isin([1]).any() and marks.isin([0, 1]).all():
        warn(
            "Column 'lost' seems to mark units that left the study at their last capture, but they "
            f"are being taken as missed from then on. {remedy} If it means something else, rename "
            "it."
        )
