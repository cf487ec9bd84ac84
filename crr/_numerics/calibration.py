"""Weights that let complete rows stand for incomplete ones, and what they do to influence values.

A complete row has the weight w = 1 + exp(h'alpha), and alpha makes the weighted complete rows
add up to all the rows in every column of h. Rows with the same h may be merged into a cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._numerics.groups import Groups, times

_MOST_STEPS, _TOLERANCE, _SINGULAR = 100, 1e-11, 1e-13


class RowInfluence(NamedTuple):
    """Rows x estimates, for one unit of each row, in the factors ``direct + dense @ loadings``.

    ``direct`` is sparse, or None.
    """

    direct: Any
    dense: np.ndarray
    loadings: np.ndarray

    def squares(self, weights: np.ndarray) -> Covariance:
        """The weighted sum of the rows' outer products."""
        weighted = self.dense * weights[:, None]
        inner = (weighted.T @ self.dense) @ self.loadings
        if self.direct is None:
            return Covariance.product(self.loadings, inner)
        crossed = Covariance.product(self.loadings, inner + 2 * (self.direct.T @ weighted).T)
        # A row lies in one domain.
        return crossed + Covariance.independent(self.direct.multiply(self.direct).T @ weights)


class Members(NamedTuple):
    """Cells by their place among the complete ones, or among the incomplete ones, and their h.

    That is ``x``, slopes x cells, and an intercept for each group. The intercepts are not written
    out, since many occasions give thousands of them.
    """

    at: np.ndarray
    groups: Groups
    x: np.ndarray


@dataclass(frozen=True)
class Block:
    """Cells that are calibrated together: the complete ones, and those that they stand for."""

    donors: Members
    gaps: Members

    @property
    def width(self) -> int:
        return self.donors.groups.count + len(self.donors.x)

    def odds(self, base: np.ndarray, lacking: np.ndarray) -> np.ndarray | None:
        """The donors' w - 1, from their frequencies and the gaps'; None if none will do."""
        donors, count = self.donors, lacking.sum()
        if count == 0:
            return np.zeros(len(base))
        target, wanted = self.gaps.x @ lacking, self.gaps.groups.sum(lacking)
        if not ((donors.groups.sum(base) > 0) | (wanted == 0)).all():
            return None
        odds = np.ones(len(base))
        for _ in range(_MOST_STEPS):
            odds *= donors.groups.by_row(wanted * _reciprocal(donors.groups.sum(base * odds)))
            mass = base * odds
            gradient = target - donors.x @ mass
            if np.abs(gradient).max(initial=0.0) < _TOLERANCE * count:
                return odds
            _, x, inverse = self.centred(mass)
            change = np.where(mass != 0, inverse @ gradient @ x, 0.0)
            # Below 1, exp(x) - 1 - x < x^2, so a Newton step cut to this length always climbs.
            odds *= np.exp(change / max(change.max(), 1.0))
        return None

    def reduced(self, n_slopes: int, merge_groups: bool) -> Block:
        """With only the first slopes, and perhaps a single intercept."""
        return Block(
            *(
                Members(each.at, Groups() if merge_groups else each.groups, each.x[:n_slopes])
                for each in (self.donors, self.gaps)
            )
        )

    def imbalance(self, mass: np.ndarray, lacking: np.ndarray) -> float:
        """The most by which these donors miss the gaps' total in a column of h."""
        given, wanted = (
            np.append(each.groups.sum(freq), each.x @ freq)
            for each, freq in ((self.donors, mass), (self.gaps, lacking))
        )
        return float(np.abs(given - wanted).max())

    def centred(self, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The groups' means of the donors' x, x less those, and the inverse of its squares."""
        donors = self.donors
        means = _sums(donors.groups, donors.x * mass) * _reciprocal(donors.groups.sum(mass))
        x = donors.x - donors.groups.by_row(means)
        sizes, axes = np.linalg.eigh((x * mass) @ x.T)
        # The slopes are of size 1, and one that the intercepts explain leaves only rounding.
        sizes[np.abs(sizes) < _SINGULAR * np.abs(mass).sum()] = 0.0
        return means, x, (axes * _reciprocal(sizes)) @ axes.T


class _Rows(NamedTuple):
    """The complete rows or the incomplete ones. ``cell`` is None if each is a cell."""

    at: np.ndarray
    cell: np.ndarray | None

    @property
    def cells(self) -> Groups:
        codes = np.arange(len(self.at)) if self.cell is None else self.cell
        return Groups(codes, int(codes.max()) + 1)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return values if self.cell is None else _sums(self.cells, values)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values if self.cell is None else values.take(self.cell, axis=-1)


@dataclass(frozen=True)
class Calibration:
    """``weights`` is 0 for the incomplete rows, and 1 for complete rows in no block.

    ``cell`` numbers the cells of the complete rows, and apart from them those of the incomplete
    ones. It is None if each row is a cell.
    """

    complete: np.ndarray
    freq: np.ndarray
    blocks: tuple[Block, ...]
    weights: np.ndarray
    cell: np.ndarray | None = None

    @cached_property
    def sides(self) -> tuple[_Rows, _Rows]:
        donors, gaps = (
            _Rows(at, None if self.cell is None else self.cell.take(at))
            for at in (np.flatnonzero(self.complete), np.flatnonzero(~self.complete))
        )
        return donors, gaps

    def again(self, factors: np.ndarray, noise: Any = 1.0) -> np.ndarray:
        """The complete rows' weights when the frequencies are multiplied; NaN if there are none.

        ``noise`` multiplies each complete row's exp(h'alpha).
        """
        (donors, gaps), freq = self.sides, self.freq * factors
        base, lacking = donors.by_cell(freq[donors.at] * noise), gaps.by_cell(freq[gaps.at])
        odds = np.zeros(len(base))
        for block in self.blocks:
            found = block.odds(base[block.donors.at], lacking[block.gaps.at])
            if found is None:
                return np.full(len(donors.at), np.nan)
            odds[block.donors.at] = found
        return np.asarray(1 + donors.by_row(odds) * noise)

    @property
    def excess(self) -> np.ndarray:
        """What multiplies each row's squared residual in the variance that the gaps add."""
        return times(self.freq, self.weights, self.weights - 1)

    def regress(self, values: RowInfluence) -> Regression:
        """The complete rows' influence values on h, with the weights w - 1."""
        rows, dense = self.sides[0], values.dense.T
        pull = self.freq[rows.at] * (self.weights[rows.at] - 1)
        mass, means, pulled = rows.by_cell(pull), dense, None
        if rows.cell is not None:
            means = rows.by_cell(dense * pull) * _reciprocal(mass)
        if values.direct is not None:
            pulled = rows.cells.cross(Groups(np.arange(len(pull)), len(pull)), pull) @ values.direct
        lines, loadings = [], [values.loadings]
        for block in self.blocks:
            donors, own = block.donors, mass[block.donors.at]
            (centres, x, inverse), shares = block.centred(own), _reciprocal(donors.groups.sum(own))
            sums = means.take(donors.at, axis=1)
            sums *= own
            lines.append(_Line(centres, _sums(donors.groups, sums) * shares, sums @ x.T @ inverse))
            if pulled is not None:
                table = pulled[donors.at]
                places = Groups(np.arange(len(own)), len(own))
                levels = donors.groups.cross(places, np.ones(len(own))) @ table
                loadings += [levels.toarray() * shares[:, None], inverse @ (table.T @ x.T).T]
        return Regression(self, values, lines, np.vstack(loadings))


class _Line(NamedTuple):
    """A block's regression: the groups' means of x and of the values, and the slopes on x."""

    centres: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class Regression:
    """The fit to a sparse table would be dense, so it is kept as h and further ``loadings``."""

    calibration: Calibration
    values: RowInfluence
    lines: list[_Line]
    loadings: np.ndarray

    @cached_property
    def residuals(self) -> RowInfluence:
        """Of the complete rows."""
        residuals, dense = self._fitted(0), self.values.dense.T
        np.negative(residuals, out=residuals)
        residuals[: len(dense)] += dense
        return RowInfluence(self.values.direct, residuals.T, self.loadings)

    def spread(self) -> RowInfluence:
        """Every row's influence values: the fitted ones, and w times any residual."""
        (donors, gaps), size = self.calibration.sides, len(self.calibration.weights)
        weights, (direct, residuals, _) = self.calibration.weights[donors.at], self.residuals
        own = residuals.T * (weights - 1)
        own[: self.values.dense.shape[1]] += self.values.dense.T
        dense = np.empty((len(own), size))
        _put(dense, donors.at, own)
        _put(dense, gaps.at, self._fitted(1))
        if direct is not None:
            places = (donors.at, np.arange(len(weights)))
            direct = sparse.csr_array((weights, places), (size, len(weights))) @ direct
        return RowInfluence(direct, dense.T, self.loadings)

    def _fitted(self, side: int) -> np.ndarray:
        rows, blocks = self.calibration.sides[side], self.calibration.blocks
        start = width = self.values.dense.shape[1]
        extra = 0 if self.values.direct is None else sum(block.width for block in blocks)
        fitted = np.zeros((width + extra, rows.cells.count))
        for block, line in zip(blocks, self.lines, strict=True):
            members = (block.donors, block.gaps)[side]
            x = members.x - members.groups.by_row(line.centres)
            for row, levels, slopes in zip(fitted, line.levels, line.slopes, strict=False):
                row[members.at] = members.groups.by_row(levels) + slopes @ x
            if extra:
                h, count = fitted[start : start + block.width], members.groups.count
                h[members.groups.by_row(np.arange(count)), members.at] = 1.0
                _put(h[count:], members.at, x)
                start += block.width
        return rows.by_row(fitted)


def _sums(groups: Groups, values: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    sums = [groups.sum(each) for each in np.atleast_2d(values)]
    return np.reshape(sums, (*values.shape[:-1], groups.count))


def _put(out: np.ndarray, at: np.ndarray, values: np.ndarray) -> None:
    """``out[:, at] = values``, in a third of the time."""
    for row, each in zip(out, values, strict=True):
        row[at] = each


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)
