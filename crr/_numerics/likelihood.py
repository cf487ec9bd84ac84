"""What a likelihood must supply, and its sums over blocks of patterns within partitions.

A model is a ``Family``, which gives the ``Contributions`` of any block of patterns. In both,

    theta   the parameters: the formulas' coefficients beta, then any of the family's
    y       a capture history, and P(y) its probability; y = 0 is the history without a capture
    phi     1 - P(0), the probability of being seen
    l       log P(y) - log phi, the log-likelihood of a unit given that it was seen

Shapes are in terms of T occasions, k parameters and m patterns. Patterns are the last axis.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from crr._numerics.compact import Vectors
from crr._numerics.matrices import Matrices
from crr._numerics.memory import warm_allocator
from crr._numerics.newton import Derivatives, Maximum
from crr._numerics.partitions import Partitions

_Result = TypeVar("_Result")
# A smaller change in a logit is rounding: along a direction of length 1, real ones are about 1.
NO_CHANGE = 1e-5


class Contributions(ABC):
    """The terms of the likelihood for one unit of each pattern in a block, at given parameters.

    A subclass defines the four abstract methods. It assigns ``phi`` and ``one_minus_phi`` in its
    ``__init__``, or overrides them to compute them on demand.
    """

    @cached_property
    def phi(self) -> np.ndarray:
        """1 - P(0), shape (m,). Keep it far enough above 0 that 1 / phi^2 is finite."""
        raise NotImplementedError

    @cached_property
    def one_minus_phi(self) -> np.ndarray:
        """P(0), shape (m,). Compute it directly, since a subtraction loses it when it is tiny."""
        raise NotImplementedError

    @abstractmethod
    def loglike(self) -> np.ndarray:
        """l = log P(y) - log phi, shape (m,)."""

    @abstractmethod
    def scores(self) -> np.ndarray:
        """s = dl / dtheta, shape (k, m)."""

    @abstractmethod
    def information(self, weights: np.ndarray) -> np.ndarray:
        """The observed information, -sum_i w_i d2 l_i / dtheta dtheta', shape (k, k).

        The weights w have the shape (m,), and none is negative.
        """

    @abstractmethod
    def log_phi_gradients(self) -> np.ndarray:
        """d log phi / dtheta, shape (k, m). The gradient of a total, and so V2, is built on it."""

    def score(self, weights: np.ndarray) -> np.ndarray:
        """sum_i w_i s_i, shape (k,). Override it only for speed."""
        return self.scores() @ weights

    def score_vectors(self) -> np.ndarray | Vectors:
        """The ``scores``. A family that ``has_compact_sums`` leaves them compact."""
        return self.scores()

    def log_phi_vectors(self) -> np.ndarray | Vectors:
        """The ``log_phi_gradients``. A family that ``has_compact_sums`` leaves them compact."""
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

    A subclass sets ``title`` and defines ``__call__`` and ``capture_logits``. The rest has
    defaults. Every ``params`` is theta, shape (k,), in the solver's basis: the covariates are
    orthonormal, and a step of 1 in any parameter should move a typical logit by about 1.
    """

    # The heading of the summary.
    title: ClassVar[str]
    # Whether its contributions give their sums, ``score_vectors`` and ``log_phi_vectors``
    # without a (k, m) array. It only saves time, in models with many coefficients.
    has_compact_sums: ClassVar[bool] = False
    # Which of "exposed", "lost" and "offset" in ``Matrices`` it honours. The others are refused.
    supports: ClassVar[tuple[str, ...]] = ()

    @property
    def label(self) -> str:
        """What tells this family from others in a table of fits with the same formulas."""
        return ""

    @abstractmethod
    def __call__(self, block: Matrices, params: np.ndarray) -> Contributions:
        """The contributions of the block's m patterns at theta."""

    @abstractmethod
    def capture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray:
        """logit p_t, shape (T, m), where p_t = P(y_t = 1 | no capture before t).

        It is the logit whatever the model's link, and 1 - phi = prod_t (1 - p_t). Dependent lists
        have no order, so their family gives the marginal P(y_t = 1), for which that does not hold.
        """

    def recapture_logits(self, matrices: Matrices, params: np.ndarray) -> np.ndarray | None:
        """logit c_t, shape (T, m), where c_t = P(y_t = 1 | some capture before t).

        It is None if that probability depends on more of the unit's history.
        """
        return None

    def null_family(self) -> Family:
        """The family that is model M0 when its only covariate is a constant."""
        return self

    def logit_variances(
        self, block: Matrices, params: np.ndarray, cov: np.ndarray, which: str
    ) -> np.ndarray | None:
        """g' cov g, where g is the gradient of a logit and ``cov`` is the (k, k) covariance.

        ``which`` is "capture" for logit p_t or "recapture" for logit c_t, both of shape (T, m), or
        "seen" for logit phi, of shape (1, m). With None, g is found by finite differences.
        """
        return None

    def parameters(self, coefficients: Parameters) -> Parameters:
        """The names and basis of all k parameters, given those of the coefficients beta."""
        return coefficients

    def start(self, n_coefficients: int) -> np.ndarray:
        """The theta, shape (k,), at which a search begins when nothing better is known."""
        return np.zeros(n_coefficients)

    def rough_start(self, likelihood: Likelihood, n_coefficients: int) -> np.ndarray:
        """A better start, shape (k,), from one pass over large data. It only saves time."""
        return self.start(n_coefficients)

    def is_concave(self, likelihood: Likelihood) -> bool:
        """Whether sum_i w_i l_i is known to be concave in theta. It only saves time."""
        return False

    def solve(self, likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Maximum | None:
        """The maximum by a search of the family's own, or None if Newton's method will do."""
        return None

    def recession_directions(self, likelihood: Likelihood, maximum: Maximum) -> np.ndarray:
        """Directions d, as the columns of a (k, r) array, in which the population has no bound.

        As a grows, the likelihood at theta + a d stays at its maximum and some phi tends to 0.
        They lie in the span of ``maximum.flat``. Those with d' dlog phi / dtheta != 0 at the
        maximum may be left out, since ``Boundary`` finds them itself.
        """
        return maximum.flat[:, :0]

    def vanishes(self, block: Matrices, direction: np.ndarray) -> np.ndarray:
        """Whether phi tends to 0 along one such d: boolean, shape (m,).

        By default it does if x_t' d < 0 on every occasion on which the unit was exposed.
        """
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
        *,
        sums_only: bool = False,
        square: bool = True,
    ) -> _Result:
        """Add up ``term(contributions, weights)`` over every block.

        The flags only set the length of the blocks. A term that is ``sums_only`` forms no (k, m)
        array, and one that is not ``square`` forms no (k, k) matrix either.
        """
        family = self.family
        return self.sum_blocks(
            lambda block, weights: term(family(block, params), weights),
            sums_only=sums_only and family.has_compact_sums,
            square=square,
        )

    def sum_blocks(
        self,
        term: Callable[[Matrices, np.ndarray], _Result],
        *,
        sums_only: bool = False,
        square: bool = True,
    ) -> _Result:
        """Add up ``term(block, weights)``, which needs no parameters. The flags are as above."""

        def over_blocks(piece: Weighted) -> _Result:
            fewest = piece.matrices.gram_patterns if square else 0
            pairs = blocks(piece.matrices, sums_only=sums_only, fewest=fewest)
            # Added as they come, since each may be a (k, k) matrix.
            return reduce(operator.add, (term(block, piece.weights[at]) for block, at in pairs))

        return self.data.sum(over_blocks)

    def loglike(self, params: np.ndarray) -> float:
        return self.sum(
            params,
            lambda contributions, weights: float(contributions.loglike() @ weights),
            sums_only=True,
            square=False,
        )

    def score(self, params: np.ndarray) -> np.ndarray:
        return self.sum(
            params,
            lambda contributions, weights: contributions.score(weights),
            sums_only=True,
            square=False,
        )

    def information(self, params: np.ndarray) -> np.ndarray:
        return self.sum(
            params,
            lambda contributions, weights: contributions.information(weights),
            sums_only=True,
        )

    def derivatives(self, params: np.ndarray) -> Derivatives:
        return self.sum(params, _derivatives, sums_only=True)


def map_blocks(
    matrices: Matrices,
    function: Callable[[Matrices, slice], _Result],
    *,
    sums_only: bool = False,
    depth: int = 1,
) -> list[_Result]:
    """``function(block, its slice of the patterns)`` for each block, in order."""
    return [function(block, at) for block, at in blocks(matrices, sums_only=sums_only, depth=depth)]


def blocks(
    matrices: Matrices, *, sums_only: bool = False, fewest: int = 0, depth: int = 1
) -> Iterator[tuple[Matrices, slice]]:
    """Each block with its slice of the patterns. ``Matrices.block_slices`` has the options."""
    slices = matrices.block_slices(sums_only=sums_only, fewest=fewest, depth=depth)
    if len(slices) > 1:
        warm_allocator()
    return ((matrices if len(slices) == 1 else matrices.take(at), at) for at in slices)


def pattern_values(
    matrices: Matrices,
    family: Family,
    params: np.ndarray,
    term: Callable[[Contributions], np.ndarray],
    *,
    sums_only: bool = False,
) -> np.ndarray:
    """``term(contributions)`` for every pattern, along the last axis."""
    pairs = blocks(matrices, sums_only=sums_only and family.has_compact_sums)
    return np.concatenate([term(family(block, params)) for block, _ in pairs], -1)


def _derivatives(contributions: Contributions, weights: np.ndarray) -> Derivatives:
    # The information comes first, since a family may compute the rest as a by-product.
    if weights.min(initial=0.0) < 0:
        # Calibrated replicates have negative weights, which a family does not take.
        positive, negative = np.maximum(weights, 0.0), np.maximum(-weights, 0.0)
        information = contributions.information(positive) - contributions.information(negative)
    else:
        information = contributions.information(weights)
    return Derivatives(
        float(contributions.loglike() @ weights), contributions.score(weights), information
    )
