"""Three counts per stratum, checked and in floating point."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crr._base.arguments import floats
from crr._base.covariance import Covariance
from crr._base.errors import DataError, listing
from crr._base.estimate import Estimate
from crr._base.notes import Note


@dataclass(frozen=True)
class Counts:
    """The sizes of two lists and their matches, by stratum. ``index`` is None for one table."""

    n1: np.ndarray
    n2: np.ndarray
    m: np.ndarray
    index: pd.Index | None = None

    @property
    def u1(self) -> np.ndarray:
        """The units on the first list only."""
        return self.n1 - self.m

    @property
    def u2(self) -> np.ndarray:
        """The units on the second list only."""
        return self.n2 - self.m

    @property
    def seen(self) -> np.ndarray:
        return self.n1 + self.u2

    @property
    def is_fractional(self) -> bool:
        return any((count % 1).any() for count in (self.n1, self.n2, self.m))

    def estimate(
        self,
        value: np.ndarray,
        variance: np.ndarray,
        label: str,
        *,
        interval: str = "lognormal",
        notes: tuple[Note, ...] = (),
    ) -> Estimate:
        """An Estimate of the population size in each of these strata."""
        return Estimate(
            value,
            Covariance.independent(variance),
            label=label,
            index=self.index,
            observed=self.seen,
            at_least_observed=True,
            unseen_units=np.nan if self.is_fractional else value - self.seen,
            interval=interval,
            notes=notes,
        )


def read_counts(n1: ArrayLike, n2: ArrayLike, m: ArrayLike) -> Counts:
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


def aligned(**arguments: object) -> tuple[dict[str, np.ndarray], pd.Index | None]:
    """Finite float vectors of one length, and their labels. Series are matched by label."""
    arguments = {
        name: pd.Series(v) if isinstance(v, Mapping) else v for name, v in arguments.items()
    }
    index = next((v.index for v in arguments.values() if isinstance(v, pd.Series)), None)
    arrays = {name: floats(name, _in_order(name, v, index)) for name, v in arguments.items()}
    for name, values in arrays.items():
        if values.ndim > 1 or not values.size:
            raise DataError(
                f"{name} has shape {values.shape}. Give a number, or one number per stratum."
            )
    lengths = {name: len(values) for name, values in arrays.items() if values.ndim}
    if len(set(lengths.values())) > 1:
        described = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise DataError(f"Each needs one number per stratum, but {described}.")
    length = max(lengths.values(), default=1)
    if index is None and lengths:
        index = pd.RangeIndex(length)
    arrays = {name: np.broadcast_to(values, length) for name, values in arrays.items()}
    for name, values in arrays.items():
        require(np.isfinite(values), index, f"{name} is missing or infinite", "Give a number.")
    return arrays, index


def require(ok: np.ndarray, index: pd.Index | None, fault: str, remedy: str) -> None:
    if not ok.all():
        raise DataError(f"{fault}{in_strata(~ok, index)}. {remedy}")


def in_strata(chosen: np.ndarray, index: pd.Index | None) -> str:
    """The words that name the chosen strata in a message, or '' if there are no strata."""
    if index is None:
        return ""
    return f" in {'stratum' if chosen.sum() == 1 else 'strata'} {listing(index[chosen])}"


def labelled(columns: dict[str, np.ndarray], index: pd.Index | None) -> pd.Series | pd.DataFrame:
    """A frame with a row per label, or its one row where the input was numbers."""
    frame = pd.DataFrame(columns, index=index)
    return frame.iloc[0].rename(None) if index is None else frame


def by_stratum(
    blocks: Mapping[Hashable, Mapping[str, np.ndarray | str]],
    names: list[str],
    index: pd.Index | None,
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


def _in_order(name: str, values: object, index: pd.Index | None) -> object:
    if index is None or not isinstance(values, pd.Series) or values.index.equals(index):
        return values
    if not (index.is_unique and values.index.is_unique):
        raise DataError(f"The strata of {name} cannot be matched to the others: labels repeat.")
    expected, actual = dict.fromkeys(index), dict.fromkeys(values.index)
    if unmatched := [
        label for label in expected | actual if (label in expected) != (label in actual)
    ]:
        raise DataError(
            f"{name} and the other counts have different strata: {listing(unmatched)} not in all. "
            "If an absent stratum counts 0, say so with reindex(..., fill_value=0)."
        )
    return values.reindex(index)
