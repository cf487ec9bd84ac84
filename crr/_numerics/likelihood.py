"""A likelihood as sums over blocks of units, within partitions."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from crr._numerics.compact import Vectors
from crr._numerics.matrices import Matrices
from crr._numerics.memory import warm_allocator
from crr._numerics.newton import Derivatives, Maximum
from crr._numerics.partitions import Partitions

_Result = TypeVar("_Result")
# Along a unit direction the logits of the units concerned move by about 1, or more.
NO_CHANGE = 1e-5


class Contributions(ABC):
    """One block's part in a likelihood, at given parameters.

    ``phi`` is each unit's chance of being caught at least once. ``one_minus_phi`` is kept apart,
    so that it is accurate when it is tiny.
    """

    phi: np.ndarray
    one_minus_phi: np.ndarray

    @abstractmethod
    def loglike(self) -> np.ndarray:
        """Each unit's log-likelihood, given that it was seen."""

    @abstractmethod
    def scores(self) -> np.ndarray:
        """Its gradients: parameters x patterns."""

    @abstractmethod
    def information(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the observed information: parameters x parameters."""

    @abstractmethod
    def log_phi_gradients(self) -> np.ndarray:
        """The gradients of log phi: parameters x patterns."""

    def score(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the ``scores``."""
        return self.scores() @ weights

    def score_vectors(self) -> np.ndarray | Vectors:
        """The ``scores``. A family that ``has_compact_sums`` leaves them compact."""
        return self.scores()

    def log_phi_vectors(self) -> np.ndarray | Vectors:
        """The ``log_phi_gradients``, likewise."""
        return self.log_phi_gradients()


class Parameters(NamedTuple):
    """Parameters as users see them: their names, and the positions of each term's.

    ``basis`` is parameters x parameters, and turns the solver's values into the users'.
    """

    names: list[str]
    terms: Mapping[str, Sequence[int]]
    basis: np.ndarray


class Family(ABC):
    """All that generic code knows of a likelihood. A family is frozen, and holds no rows.

    Its parameters start with the formulas' coefficients, and are on a scale where a step of 1
    moves a typical logit by about 1.
    """

    title: ClassVar[str]
    # Whether its contributions give their sums, ``score_vectors`` and ``log_phi_vectors``
    # without a parameters x patterns array.
    has_compact_sums: ClassVar[bool] = False
    # Which of "exposed", "lost" and "offset" in ``Matrices`` it honours. The others are refused.
    supports: ClassVar[tuple[str, ...]] = ()

    @property
    def label(self) -> str:
        """What tells this family from others in a table of fits with the same formulas."""
        return ""

    @abstractmethod
    def __call__(self, block: Matrices, params: np.ndarray) -> Contributions: ...

    @abstractmethod
    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        """The logits of p, the chance of capture of a unit not yet caught: occasions x patterns."""

    def recapture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray | None:
        """The logits of c, the chance for a unit caught before, in the same shape.

        It is None if that chance depends on more of the unit's history.
        """
        return None

    def null_family(self) -> Family:
        """The family that is model M0 when its only covariate is a constant."""
        return self

    def logit_variances(
        self, block: Matrices, params: np.ndarray, cov: np.ndarray, which: str
    ) -> np.ndarray | None:
        """Of the "capture", "recapture" or "seen" logits; None to leave them to differences."""
        return None

    def parameters(self, coefficients: Parameters) -> Parameters:
        """All the parameters, given the formulas' coefficients."""
        return coefficients

    def start(self, n_coefficients: int) -> np.ndarray:
        """Where a search begins when nothing better is known."""
        return np.zeros(n_coefficients)

    def rough_start(self, likelihood: Likelihood, n_coefficients: int) -> np.ndarray:
        """A better one, if a pass over many rows can give it."""
        return self.start(n_coefficients)

    def is_concave(self, likelihood: Likelihood) -> bool:
        """Whether every climb is known to end on the same peak."""
        return False

    def solve(self, likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Any:
        """The ``Solution`` by a search of the family's own, or None if Newton's method will do."""
        return None

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        """Flat directions, as columns, that send some phi to 0 though it does not move now."""
        return maximum.flat[:, :0]

    def vanishes(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        """The units whose phi goes to 0 along one of those directions."""
        return np.asarray((block.along(direction) < -NO_CHANGE).all(axis=0, where=block.sampled()))


class Weighted(NamedTuple):
    """A partition's matrices, with a weight for each pattern."""

    matrices: Matrices
    weights: np.ndarray


@dataclass(frozen=True)
class Likelihood:
    """The weighted log-likelihood. ``size`` is the sum of the weights."""

    data: Partitions[Weighted]
    size: float
    family: Family

    @classmethod
    def of(cls, matrices: Matrices, weights: np.ndarray, family: Family) -> Likelihood:
        return cls(Partitions([Weighted(matrices, weights)]), float(weights.sum()), family)

    def sum(
        self,
        params: np.ndarray,
        term: Callable[[Contributions, np.ndarray], _Result],
        sums_only: bool = False,
        square: bool = True,
    ) -> _Result:
        """Add up ``term(terms, weights)`` over every block.

        A term that is ``sums_only`` never asks for a vector for each pattern. One that is not
        ``square`` asks for no matrix either.
        """
        family = self.family

        def over_blocks(piece: Weighted) -> _Result:
            # Added as they come, since each may be a parameters x parameters matrix.
            fewest = piece.matrices.gram_patterns if square else 0
            results = (
                term(family(block, params), piece.weights[at])
                for block, at in blocks(
                    piece.matrices, sums_only and family.has_compact_sums, fewest
                )
            )
            return reduce(operator.add, results)

        return self.data.sum(over_blocks)

    def loglike(self, params: np.ndarray) -> float:
        return self.sum(
            params, lambda terms, weights: float(terms.loglike() @ weights), True, False
        )

    def score(self, params: np.ndarray) -> np.ndarray:
        return self.sum(params, lambda terms, weights: terms.score(weights), True, False)

    def information(self, params: np.ndarray) -> np.ndarray:
        return self.sum(params, lambda terms, weights: terms.information(weights), sums_only=True)

    def derivatives(self, params: np.ndarray) -> Derivatives:
        return self.sum(params, _derivatives, sums_only=True)


def map_blocks(
    matrices: Matrices,
    function: Callable[[Matrices, slice], _Result],
    sums_only: bool = False,
    depth: int = 1,
) -> list[_Result]:
    """``function(block, its slice of the units)`` for each block, in order."""
    return [function(block, at) for block, at in blocks(matrices, sums_only, depth=depth)]


def blocks(
    matrices: Matrices, sums_only: bool = False, fewest: int = 0, depth: int = 1
) -> Iterator[tuple[Matrices, slice]]:
    slices = matrices.block_slices(sums_only, fewest, depth)
    if len(slices) > 1:
        warm_allocator()
    return ((matrices if len(slices) == 1 else matrices.take(at), at) for at in slices)


def pattern_values(
    matrices: Matrices,
    family: Family,
    params: np.ndarray,
    term: Callable[[Contributions], np.ndarray],
    sums_only: bool = False,
) -> np.ndarray:
    """``term(terms)`` for every unit, along the last axis."""
    each = blocks(matrices, sums_only and family.has_compact_sums)
    return np.concatenate([term(family(block, params)) for block, _ in each], -1)


def _derivatives(terms: Contributions, weights: np.ndarray) -> Derivatives:
    # The information comes first, since a family may find the rest on its way there.
    if weights.min(initial=0.0) < 0:  # in calibrated replicates; a family takes only the others
        above, below = np.maximum(weights, 0.0), np.maximum(-weights, 0.0)
        information = terms.information(above) - terms.information(below)
    else:
        information = terms.information(weights)
    return Derivatives(float(terms.loglike() @ weights), terms.score(weights), information)
