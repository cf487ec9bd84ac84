"""Weights that let complete rows stand for incomplete ones, and what they do to influence values.

A complete row has the weight w = 1 + exp(h'alpha), and alpha makes the weighted complete rows
add up to all the rows in every column of h. Rows with the same h may be merged into a cell.
The complete cells are the donors, and the incomplete ones the recipients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crr._base.covariance import Covariance
from crr._numerics.groups import Groups, times

_MOST_STEPS, _TOLERANCE, _SINGULAR = 100, 1e-11, 1e-13


class RowInfluence(NamedTuple):
    """Rows x estimates, for one unit of each row, in the factors ``direct + dense @ loadings``."""

    direct: sparse.csr_array | None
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
    recipients: Members

    @property
    def width(self) -> int:
        return self.donors.groups.count + len(self.donors.x)

    def odds(self, donor_freq: np.ndarray, recipient_freq: np.ndarray) -> np.ndarray | None:
        """The donors' w - 1, from both sides' frequencies. It is None if no alpha calibrates."""
        donors, count = self.donors, recipient_freq.sum()
        if count == 0:
            return np.zeros(len(donor_freq))
        target = self.recipients.x @ recipient_freq
        group_targets = self.recipients.groups.sum(recipient_freq)
        if not ((donors.groups.sum(donor_freq) > 0) | (group_targets == 0)).all():
            return None
        odds = np.ones(len(donor_freq))
        for _ in range(_MOST_STEPS):
            odds *= donors.groups.by_row(
                group_targets * _reciprocal(donors.groups.sum(donor_freq * odds))
            )
            mass = donor_freq * odds
            gradient = target - donors.x @ mass
            if np.abs(gradient).max(initial=0.0) < _TOLERANCE * count:
                return odds
            _, x, inverse = self.centred(mass)
            change = np.where(mass != 0, inverse @ gradient @ x, 0.0)
            # Below 1, exp(x) - 1 - x < x^2, so a Newton step cut to this length always gains.
            odds *= np.exp(change / max(change.max(), 1.0))
        return None

    def reduced(self, n_slopes: int, *, merge_groups: bool) -> Block:
        """With only the first slopes, and perhaps a single intercept."""
        return Block(
            *(
                Members(
                    members.at, Groups() if merge_groups else members.groups, members.x[:n_slopes]
                )
                for members in (self.donors, self.recipients)
            )
        )

    def imbalance(self, mass: np.ndarray, recipient_freq: np.ndarray) -> float:
        """The most by which these donors miss the recipients' total in a column of h."""
        reached, target = (
            np.append(members.groups.sum(freq), members.x @ freq)
            for members, freq in ((self.donors, mass), (self.recipients, recipient_freq))
        )
        return float(np.abs(reached - target).max())

    def centred(self, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The groups' means of the donors' x, x less those, and the inverse of its squares."""
        donors = self.donors
        means = _sums(donors.groups, donors.x * mass) * _reciprocal(donors.groups.sum(mass))
        x = donors.x - donors.groups.by_row(means)
        eigenvalues, eigenvectors = np.linalg.eigh((x * mass) @ x.T)
        # The slopes are of size 1, and one that the intercepts explain leaves only rounding.
        eigenvalues[np.abs(eigenvalues) < _SINGULAR * np.abs(mass).sum()] = 0.0
        return means, x, (eigenvectors * _reciprocal(eigenvalues)) @ eigenvectors.T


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
        donors, recipients = (
            _Rows(at, None if self.cell is None else self.cell.take(at))
            for at in (np.flatnonzero(self.complete), np.flatnonzero(~self.complete))
        )
        return donors, recipients

    def again(self, factors: np.ndarray, noise: np.ndarray | float = 1.0) -> np.ndarray:
        """The complete rows' weights when the frequencies are multiplied; NaN if there are none.

        ``noise`` multiplies each complete row's exp(h'alpha).
        """
        (donors, recipients), freq = self.sides, self.freq * factors
        donor_freq = donors.by_cell(freq[donors.at] * noise)
        recipient_freq = recipients.by_cell(freq[recipients.at])
        odds = np.zeros(len(donor_freq))
        for block in self.blocks:
            block_odds = block.odds(
                donor_freq[block.donors.at], recipient_freq[block.recipients.at]
            )
            if block_odds is None:
                return np.full(len(donors.at), np.nan)
            odds[block.donors.at] = block_odds
        return np.asarray(1 + donors.by_row(odds) * noise)

    @property
    def excess(self) -> np.ndarray:
        """What multiplies each row's squared residual in the variance due to reweighting."""
        return times(self.freq, self.weights, self.weights - 1)

    def regress(self, values: RowInfluence) -> Regression:
        """The complete rows' influence values on h, with the weights w - 1."""
        rows, dense = self.sides[0], values.dense.T
        row_mass = self.freq[rows.at] * (self.weights[rows.at] - 1)
        mass, means, direct_sums = rows.by_cell(row_mass), dense, None
        if rows.cell is not None:
            means = rows.by_cell(dense * row_mass) * _reciprocal(mass)
        if values.direct is not None:
            direct_sums = (
                rows.cells.cross(Groups(np.arange(len(row_mass)), len(row_mass)), row_mass)
                @ values.direct
            )
        regressions, loadings = [], [values.loadings]
        for block in self.blocks:
            donors, block_mass = block.donors, mass[block.donors.at]
            centres, x, inverse = block.centred(block_mass)
            shares = _reciprocal(donors.groups.sum(block_mass))
            sums = means.take(donors.at, axis=1)
            sums *= block_mass
            regressions.append(
                _BlockRegression(centres, _sums(donors.groups, sums) * shares, sums @ x.T @ inverse)
            )
            if direct_sums is not None:
                table = direct_sums[donors.at]
                places = Groups(np.arange(len(block_mass)), len(block_mass))
                levels = donors.groups.cross(places, np.ones(len(block_mass))) @ table
                loadings += [levels.toarray() * shares[:, None], inverse @ (table.T @ x.T).T]
        return Regression(self, values, regressions, np.vstack(loadings))


class _BlockRegression(NamedTuple):
    """A block's regression: the groups' means of x and of the values, and the slopes on x."""

    centres: np.ndarray
    levels: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class Regression:
    """The fit to a sparse table would be dense, so it is kept as h and further ``loadings``."""

    calibration: Calibration
    values: RowInfluence
    regressions: list[_BlockRegression]
    loadings: np.ndarray

    @cached_property
    def residuals(self) -> RowInfluence:
        """The residuals of the complete rows."""
        residuals, dense = self._fitted(0), self.values.dense.T
        np.negative(residuals, out=residuals)
        residuals[: len(dense)] += dense
        return RowInfluence(self.values.direct, residuals.T, self.loadings)

    def spread(self) -> RowInfluence:
        """Every row's influence values: the fitted ones, and w times any residual."""
        (donors, recipients), size = self.calibration.sides, len(self.calibration.weights)
        weights, (direct, residuals, _) = self.calibration.weights[donors.at], self.residuals
        of_donors = residuals.T * (weights - 1)
        of_donors[: self.values.dense.shape[1]] += self.values.dense.T
        dense = np.empty((len(of_donors), size))
        _put(dense, donors.at, of_donors)
        _put(dense, recipients.at, self._fitted(1))
        if direct is not None:
            places = (donors.at, np.arange(len(weights)))
            direct = sparse.csr_array((weights, places), (size, len(weights))) @ direct
        return RowInfluence(direct, dense.T, self.loadings)

    def _fitted(self, side: int) -> np.ndarray:
        rows, blocks = self.calibration.sides[side], self.calibration.blocks
        start = width = self.values.dense.shape[1]
        extra = 0 if self.values.direct is None else sum(block.width for block in blocks)
        fitted = np.zeros((width + extra, rows.cells.count))
        for block, regression in zip(blocks, self.regressions, strict=True):
            members = (block.donors, block.recipients)[side]
            x = members.x - members.groups.by_row(regression.centres)
            for row, levels, slopes in zip(
                fitted, regression.levels, regression.slopes, strict=False
            ):
                row[members.at] = members.groups.by_row(levels) + slopes @ x
            if extra:
                h, count = fitted[start : start + block.width], members.groups.count
                h[members.groups.by_row(np.arange(count)), members.at] = 1.0
                _put(h[count:], members.at, x)
                start += block.width
        return rows.by_row(fitted)


def _sums(groups: Groups, values: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    sums = [groups.sum(row) for row in np.atleast_2d(values)]
    return np.reshape(sums, (*values.shape[:-1], groups.count))


def _put(out: np.ndarray, at: np.ndarray, values: np.ndarray) -> None:
    """``out[:, at] = values``, in a third of the time."""
    for row, source in zip(out, values, strict=True):
        row[at] = source


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)
