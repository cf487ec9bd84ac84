"""Three counts per stratum, checked and in floating point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crr._base.arguments import floats
from crr._base.covariance import Covariance
from crr._base.errors import DataError, listing
from crr._base.estimate import Estimate
from crr._base.notes import Note, announce, caution

FRACTIONAL = Note(
    "Some counts are not whole numbers. The variance takes them as counts of units, and is wrong "
    "for sums of survey weights."
)


@dataclass(frozen=True)
class Counts:
    """The sizes of two lists and their matches. ``index`` is None for a single table."""

    n1: np.ndarray
    n2: np.ndarray
    m: np.ndarray
    index: pd.Index | None = None

    @property
    def only1(self) -> np.ndarray:
        return self.n1 - self.m

    @property
    def only2(self) -> np.ndarray:
        return self.n2 - self.m

    @property
    def seen(self) -> np.ndarray:
        return self.n1 + self.only2

    def estimate(
        self,
        value: np.ndarray,
        variance: np.ndarray,
        label: str,
        *,
        interval: str = "lognormal",
        notes: tuple[Note, ...] = (),
    ) -> Estimate:
        fractional = any((count % 1).any() for count in (self.n1, self.n2, self.m))
        if fractional:
            notes += (FRACTIONAL,)
        return Estimate(
            value,
            Covariance.independent(variance),
            label=label,
            index=self.index,
            observed=self.seen,
            at_least_observed=True,
            unseen_units=np.nan if fractional else value - self.seen,
            interval=interval,
            notes=notes,
        )

    def warn_if_degenerate(self) -> tuple[Note, ...]:
        """Warn of empty cells that make a result misleading, and return the warnings as notes."""
        unmatched = (self.m == 0) & (self.seen > 0)
        nested = (self.m > 0) & (self.only1 * self.only2 == 0)
        notes = []
        if unmatched.any():
            notes.append(
                f"No unit is on both lists{where(unmatched, self.index)}, so the counts put no "
                "upper bound on the population. A finite estimate and its interval may be far "
                "too low."
            )
        if nested.any():
            notes.append(
                f"One list lies wholly inside the other{where(nested, self.index)}, so the "
                "estimate is the number seen, and its standard error understates the doubt."
            )
        return announce(map(caution, notes))


def read_counts(n1: Any, n2: Any, m: Any) -> Counts:
    return checked_counts(*aligned(n1=n1, n2=n2, m=m))


def checked_counts(arrays: dict[str, np.ndarray], index: pd.Index | None) -> Counts:
    for name, values in arrays.items():
        require(values >= 0, index, f"{name} is negative", "A count cannot be below 0.")
    for name in ("n1", "n2"):
        require(
            arrays["m"] <= arrays[name],
            index,
            f"m exceeds {name}",
            "n1 and n2 are the sizes of the whole lists: each includes the m matches.",
        )
    return Counts(arrays["n1"], arrays["n2"], arrays["m"], index)


def aligned(**given: Any) -> tuple[dict[str, np.ndarray], pd.Index | None]:
    """Finite float vectors of one length, and their labels. Series are matched by label."""
    given = {name: pd.Series(v) if isinstance(v, Mapping) else v for name, v in given.items()}
    index = next((v.index for v in given.values() if isinstance(v, pd.Series)), None)
    arrays = {name: floats(name, _in_order(name, v, index)) for name, v in given.items()}
    for name, values in arrays.items():
        if values.ndim > 1 or not values.size:
            raise DataError(
                f"{name} has shape {values.shape}. Give a number, or one number per stratum."
            )
    lengths = {name: len(values) for name, values in arrays.items() if values.ndim}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise DataError(f"Each needs one number per stratum, but {found}.")
    length = max(lengths.values(), default=1)
    if index is None and lengths:
        index = pd.RangeIndex(length)
    arrays = {name: np.broadcast_to(values, length) for name, values in arrays.items()}
    for name, values in arrays.items():
        require(np.isfinite(values), index, f"{name} is missing or infinite", "Give a number.")
    return arrays, index


def require(ok: np.ndarray, index: pd.Index | None, fault: str, remedy: str) -> None:
    if not ok.all():
        raise DataError(f"{fault}{where(~ok, index)}. {remedy}")


def where(chosen: np.ndarray, index: pd.Index | None) -> str:
    """' in stratum 'north'', or nothing without strata."""
    if index is None:
        return ""
    return f" in {'stratum' if chosen.sum() == 1 else 'strata'} {listing(index[chosen])}"


def labelled(columns: dict[str, np.ndarray], index: pd.Index | None) -> Any:
    """A frame with a row per label, or its one row where the input was numbers."""
    frame = pd.DataFrame(columns, index=index)
    return frame.iloc[0].rename(None) if index is None else frame


def by_stratum(
    blocks: dict[Any, dict[str, Any]], names: list[str], index: pd.Index | None
) -> pd.DataFrame:
    """Stack named blocks, each with a row per stratum, so that a stratum's rows stand together."""
    frame = pd.concat([pd.DataFrame(block) for block in blocks.values()])
    strata = frame.index.to_numpy()
    order = np.argsort(strata, kind="stable")
    keys = pd.Index(list(blocks)).repeat(len(frame) // len(blocks)).set_names(names)[order]
    if index is None:
        return frame.set_axis(keys)
    outer = (
        index[strata[order]].rename("stratum") if index.names == [None] else index[strata[order]]
    )
    labels = [part.get_level_values(k) for part in (outer, keys) for k in range(part.nlevels)]
    return frame.iloc[order].set_axis(pd.MultiIndex.from_arrays(labels))


def _in_order(name: str, given: Any, index: pd.Index | None) -> Any:
    if index is None or not isinstance(given, pd.Series) or given.index.equals(index):
        return given
    if not (index.is_unique and given.index.is_unique):
        raise DataError(f"The strata of {name} cannot be matched to the others: labels repeat.")
    ours, theirs = dict.fromkeys(index), dict.fromkeys(given.index)
    if odd := [label for label in ours | theirs if (label in ours) != (label in theirs)]:
        raise DataError(
            f"{name} and the other counts have different strata: {listing(odd)} not in all. If "
            "an absent stratum counts 0, say so with reindex(..., fill_value=0)."
        )
    return given.reindex(index)
