"""A closed population and its captures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from crr._base.arguments import Seed, finite_numbers, generator, whole_number
from crr._base.errors import DataError, counted, listing
from crr.simulate._lists import OddsRatio, dependent_lists

_Probabilities = ArrayLike | Callable[[pd.DataFrame], ArrayLike | Sequence[object]]
# A value for each unit, or a function f(rng, n) that draws them.
_Values = ArrayLike | Collection[object]
_Covariate = _Values | Callable[[np.random.Generator, int], _Values]


@dataclass(frozen=True, repr=False, eq=False)
class Population:
    """What a simulated study saw, and the truth behind it. :func:`population` returns it.

    Attributes
    ----------
    seen : DataFrame
        The data: a row per unit caught at least once in a sampled plot, with captures in
        ``y1`` to ``yT``, its covariates and its ``plot``. It keeps the index of ``units``.
    units : DataFrame
        The truth: the same columns for every unit, and ``latent_class`` if there are classes.
        Units outside the sampled plots have the captures they would have had.
    probs : ndarray
        Each unit's capture probabilities, before behaviour and dependence: units by occasions.
    plots : DataFrame or None
        A row per sampled plot, empty ones included: ``plot``, ``n_population``, ``n_sampled``.

    Examples
    --------
    >>> import crr
    >>> pop = crr.simulate.population(100, [1.0, 0.5], rng=1)
    >>> pop
    Simulated population: 100 units, 100 seen on 2 occasions
    """

    seen: pd.DataFrame
    units: pd.DataFrame
    probs: np.ndarray
    plots: pd.DataFrame | None = None

    @property
    def size(self) -> int:
        """The true number of units."""
        return len(self.units)

    def __repr__(self) -> str:
        plots = "" if self.plots is None else f" in {counted(len(self.plots), 'plot')}"
        return (
            f"Simulated population: {counted(self.size, 'unit')}, {len(self.seen):,} seen on "
            f"{counted(self.probs.shape[1], 'occasion')}{plots}"
        )


def population(
    size: int | ArrayLike,
    probs: _Probabilities,
    *,
    covariates: Mapping[str, _Covariate] | pd.DataFrame | None = None,
    behaviour: float = 0.0,
    dependence: float = 0.0,
    odds_ratios: Mapping[str, OddsRatio] | None = None,
    plots: int | ArrayLike | None = None,
    n_sampled: int | None = None,
    rng: Seed = None,
) -> Population:
    """Simulate a closed population and a capture-recapture study of it.

    Parameters
    ----------
    size : int or sequence of int
        The number of units, or the size of each latent class.
    probs : array_like or callable
        Capture probabilities: one per occasion; or a row of them per latent class, or per unit;
        or a function of the frame of units that returns a list with an entry (a number or a
        column) per occasion, or an array with a row per unit.
    covariates : mapping or DataFrame, optional
        Name to values, one per unit, or to a function ``f(rng, n)`` that draws them.
    behaviour : float
        Added to the logit of a unit that has been caught before. Positive is trap-happy.
    dependence : float
        In [-1, 1]. With this probability a unit's second capture copies its first, or, if
        negative, is the opposite of its first: the bivariate Bernoulli model.
    odds_ratios : mapping, optional
        Log-linear dependence between lists, as in ``{"y1:y2": 3}``. A value is a number, or a
        function of the frame of units. ``probs`` are then the chances for a unit on no other list.
    plots : int or array_like, optional
        The number of equal plots, or their relative sizes. Units fall into plots 0, 1, ... at
        random.
    n_sampled : int, optional
        How many plots are surveyed, drawn without replacement. The default is all.
    rng : optional
        A seed, or anything else that ``numpy.random.default_rng`` takes.

    Returns
    -------
    Population

    Examples
    --------
    >>> import crr
    >>> from scipy.special import expit
    >>> pop = crr.simulate.population(
    ...     1000,
    ...     lambda units: [expit(0.5 + 0.8 * units.x), expit(1.5 + 0.4 * units.x)],
    ...     covariates={"x": lambda rng, n: rng.normal(size=n)},
    ...     rng=1,
    ... )
    >>> pop.size, list(pop.seen)
    (1000, ['y1', 'y2', 'x'])
    """
    rng = generator(rng)
    has_classes = finite_numbers("size", size).ndim > 0
    sizes = [whole_number("size", class_size, 0) for class_size in np.atleast_1d(size).tolist()]
    n = whole_number("size", sum(sizes), 1)
    columns = _covariates(covariates, n, rng)
    generated: dict[str, np.ndarray] = {}
    if has_classes:
        generated["latent_class"] = np.repeat(np.arange(len(sizes)), sizes)
    sampled = None
    if plots is not None:
        generated["plot"], sampled = _plots(plots, n_sampled, n, rng)
    elif n_sampled is not None:
        raise DataError("n_sampled counts plots: give plots= as well.")

    units = pd.DataFrame(columns | generated, index=pd.RangeIndex(n))
    p = _probabilities(probs, units, sizes)
    if odds_ratios is None:
        caught = _captures(p, behaviour, dependence, rng)
    elif np.any(behaviour) or np.any(dependence):
        raise DataError("Give odds_ratios, or behaviour and dependence, but not both kinds.")
    else:
        caught = dependent_lists(p, odds_ratios, units, rng)
    captures = {f"y{t + 1}": caught[:, t].astype(int) for t in range(p.shape[1])}
    if clashes := [name for name in columns if name in captures or name in generated]:
        raise DataError(f"The simulation makes its own {listing(clashes)}: rename the covariate.")
    units = pd.DataFrame(captures | columns | generated)

    visible = caught.any(axis=1)
    if sampled is not None:
        visible &= np.isin(generated["plot"], sampled["plot"])
    seen = units.take(np.flatnonzero(visible))
    return Population(seen.drop(columns="latent_class") if has_classes else seen, units, p, sampled)


def _covariates(covariates: object, n: int, rng: np.random.Generator) -> dict[Hashable, object]:
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise DataError("covariates must be a frame, or map names to values or to f(rng, n).")
    columns: dict[Hashable, object] = {}
    for name, source in covariates.items():
        values = source(rng, n) if callable(source) else source
        if np.shape(values) != (n,):
            raise DataError(
                f"Covariate {name!r} needs one value for each of the {n:,} units, but has shape "
                f"{np.shape(values)}."
            )
        columns[name] = values.array if isinstance(values, pd.Series) else values
    return columns


def _plots(
    plots: ArrayLike, n_sampled: int | None, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each unit's plot, and the frame of the plots sampled."""
    shares = finite_numbers("plots", plots)
    if shares.ndim == 0:
        shares = np.ones(whole_number("plots", plots, 1))
    if shares.ndim > 1 or (shares < 0).any() or not shares.any():
        raise DataError("plots must be a count, or one size per plot, none negative nor all 0.")
    n_plots = len(shares)
    n_sampled = n_plots if n_sampled is None else whole_number("n_sampled", n_sampled, 1)
    if n_sampled > n_plots:
        raise DataError(f"n_sampled is {n_sampled:,}, but there are only {n_plots:,} plots.")
    chosen = np.sort(rng.choice(n_plots, n_sampled, replace=False))
    frame = pd.DataFrame({"plot": chosen, "n_population": n_plots, "n_sampled": n_sampled})
    return rng.choice(n_plots, n, p=shares / shares.sum()), frame


def _probabilities(probs: _Probabilities, units: pd.DataFrame, sizes: list[int]) -> np.ndarray:
    """The capture probabilities as units x occasions, from any form that ``probs`` can take."""
    n = len(units)
    values = probs(units) if callable(probs) else probs
    if callable(probs) and isinstance(values, list | tuple):
        entries = [finite_numbers("probs", entry) for entry in values]
        if not entries or any(entry.shape not in {(), (n,)} for entry in entries):
            raise DataError("probs must return, per occasion, a number or one for every unit.")
        values = np.column_stack([np.broadcast_to(entry, n) for entry in entries])
    elif callable(probs) and np.asarray(values).ndim != 2:
        raise DataError("probs must return a list with an entry per occasion, as [p] * 5.")
    p = finite_numbers("probs", values)
    if p.ndim == 1:
        p = np.tile(p, (n, 1))
    elif p.ndim == 2 and len(p) == len(sizes):
        p = np.repeat(p, sizes, axis=0)
    if p.ndim != 2 or len(p) != n or not p.size:
        raise DataError(
            f"probs has shape {np.asarray(values).shape}. Give one probability per occasion, or a "
            f"row of them for each latent class ({len(sizes):,}) or each unit ({n:,})."
        )
    if ((p < 0) | (p > 1)).any():
        raise DataError("probs must lie between 0 and 1. Turn logits into probabilities by expit.")
    return p


def _captures(
    p: np.ndarray, behaviour: float, dependence: float, rng: np.random.Generator
) -> np.ndarray:
    if finite_numbers("behaviour", behaviour).ndim:
        raise DataError("behaviour must be one number, a shift on the logit scale.")
    if finite_numbers("dependence", dependence).ndim or abs(dependence) > 1:
        raise DataError(f"dependence must be one number from -1 to 1, not {dependence!r}.")
    if dependence and p.shape[1] < 2:
        raise DataError("dependence links the first two occasions, but probs has only one.")
    n, occasions = p.shape
    p_recapture = special.expit(special.logit(p) + behaviour) if behaviour else p
    caught, caught_before = np.empty(p.shape, dtype=bool), np.zeros(n, dtype=bool)
    for t in range(occasions):
        now = rng.random(n) < np.where(caught_before, p_recapture[:, t], p[:, t])
        if t == 1 and dependence:
            now = np.where(rng.random(n) < abs(dependence), caught_before == (dependence > 0), now)
        caught[:, t] = now
        caught_before |= now
    return caught
