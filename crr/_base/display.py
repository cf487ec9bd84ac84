"""What every result needs in order to show itself: axes, safe labels and progress bars."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Item = TypeVar("_Item")


def pyplot() -> ModuleType:
    """Import matplotlib on first use, so that ``import crr`` does not."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib. Install it with "pip install matplotlib", or install crr '
            "with its extra from a clone: pip install '.[plot]'"
        ) from error
    return plt


def axes(ax: Axes | None = None, figsize: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The caller's axes, or new ones."""
    return ax if ax is not None else pyplot().subplots(figsize=figsize, layout="constrained")[1]


def domain_columns(frame: pd.DataFrame) -> tuple[Hashable, ...]:
    """The names of the columns by which a table's rows are domains."""
    return tuple(name for name in frame.index.names if name is not None)


def plain_label(label: object) -> str:
    """A user's label, or the parts of a domain's, as one text."""
    return ", ".join(str(part) for part in (label if isinstance(label, tuple) else (label,)))


def plot_label(label: object) -> str:
    """A user's label as text that matplotlib will not read as mathematics."""
    return plain_label(label).replace("$", r"\$")


def progress(items: Iterable[_Item], label: str, total: int | None = None) -> Iterable[_Item]:
    """Show a bar for a long loop, in a terminal or a notebook only."""
    if "ipykernel" not in sys.modules and not (sys.stderr and sys.stderr.isatty()):
        return items
    if "ipykernel" in sys.modules and find_spec("ipywidgets") is None:
        from tqdm import tqdm  # tqdm.auto would warn, and then fall back on this text bar
    else:
        from tqdm.auto import tqdm
    return tqdm(items, desc=label, total=total, delay=2.0, leave=False)
