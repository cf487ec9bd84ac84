"""A population, a census of it with errors, and a post-enumeration survey."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from crr._base.arguments import Seed, check_choice, finite_numbers, generator, whole_number
from crr._base.errors import DataError, counted
from crr._survey.design import SurveyDesign

_REGIONS = ["east", "north", "south", "west"]
_AGE_GROUPS = ["0-17", "18-29", "30-49", "50+"]
_BLOCKS_IN_AN_AREA = 5
_MOVER_LOGIT = -1.0
_FOUND_BY_PROXY = 0.6
# The chances of being sent to follow-up with a status of 0, and of 1.
_FOLLOWED_UP = (0.9, 0.25)


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedCensus:
    """A simulated census and its survey, with the truth. :func:`census` returns it.

    Every frame has ``region``, ``area``, ``block``, ``household``, ``age``, ``age_group``,
    ``sex``, ``tenure`` and ``income``. The samples have ``weight`` too.

    Attributes
    ----------
    census : DataFrame
        A row per census record, with ``data_defined``.
    p_sample : DataFrame
        The people whom the survey found, with ``matched`` and ``mover``.
    e_sample : DataFrame
        The data-defined records of the sampled blocks, with ``correct``.
    seen : DataFrame
        The people of the sampled blocks who are on either list, with ``census`` and ``survey``:
        the data for :class:`~crr.ConditionalLogitCR`.
    people : DataFrame
        The truth: a row per person, with ``census`` for whether they were correctly counted.
    design : SurveyDesign
        Blocks drawn without replacement within regions.

    Examples
    --------
    >>> import crr
    >>> crr.simulate.census(rng=1)
    Simulated census: 45,602 records for 50,233 people; P-sample 4,320, E-sample 4,338
    """

    census: pd.DataFrame
    p_sample: pd.DataFrame
    e_sample: pd.DataFrame
    seen: pd.DataFrame
    people: pd.DataFrame
    design: SurveyDesign

    @property
    def size(self) -> int:
        """The true number of people."""
        return len(self.people)

    def __repr__(self) -> str:
        return (
            f"Simulated census: {counted(len(self.census), 'record')} for {self.size:,} people; "
            f"P-sample {len(self.p_sample):,}, E-sample {len(self.e_sample):,}"
        )


def census(
    n_blocks: int = 1000,
    n_sampled: int = 100,
    *,
    block_size: float = 50,
    block_cv: float = 0.3,
    missed: float = 0.08,
    survey_missed: float = 0.1,
    together: float = 0.5,
    erroneous: float = 0.03,
    imputed: float = 0.0,
    movers: float = 0.0,
    unresolved: float = 0.0,
    unresolved_as: str = "probability",
    rng: Seed = None,
) -> SimulatedCensus:
    """Simulate a census and a post-enumeration survey, independent given the covariates.

    The four regions hold a tenth to four tenths of the blocks and share the sample equally, so
    the weights differ. The logits of being counted and of being surveyed are linear in ``age``,
    ``sex`` and ``tenure``, and those of being correct and data-defined in ``tenure``. The four
    rates of error below are those of a 40-year-old female owner.

    Parameters
    ----------
    n_blocks, n_sampled : int
        The number of blocks, and how many of them are surveyed. Five blocks form an area.
    block_size, block_cv : float
        The mean number of people in a block, and its coefficient of variation beyond chance.
    missed, survey_missed : float
        The chances of being missed by the census, and by the survey.
    together : float
        The share of households whose members are counted or missed together, on each list.
    erroneous : float
        The share of data-defined records that are duplicates or fictitious.
    imputed : float
        The share of records that are not data-defined.
    movers : float
        The share of households that move to another block before the survey. The census misses
        more of them, and at their old address the survey finds only 60% as many.
    unresolved : float
        The share of statuses that follow-up does not resolve.
    unresolved_as : {"probability", "blank"}
        What those cases have for a status. "probability" is their true one, which no real analyst
        knows. "blank" is what fieldwork gives, for the ``unresolved`` of
        :class:`~crr.CoverageModel`. Both samples then have ``followup``, which is 1 for most
        nonmatches and false records, and for a quarter of the rest. Blanks are up to twice as
        common there, so the resolved cases alone flatter the census.
    rng : optional
        A seed, or anything else that ``numpy.random.default_rng`` takes.

    Returns
    -------
    SimulatedCensus

    Examples
    --------
    >>> import crr
    >>> sim = crr.simulate.census(200, 40, movers=0.1, rng=1)
    >>> sim.p_sample["mover"].value_counts().to_dict()
    {'nonmover': 1628, 'inmover': 211, 'outmover': 99}
    """
    rng = generator(rng)
    shares = {"missed": missed, "survey_missed": survey_missed, "together": together}
    shares |= {"erroneous": erroneous, "imputed": imputed, "movers": movers}
    check_choice("unresolved_as", unresolved_as, ("probability", "blank"))
    for name, value in (shares | {"unresolved": unresolved}).items():
        _check_range(name, value, 0, 1 if name == "together" else 0.99)
    _check_range("block_size", block_size, 3, 1e6)
    _check_range("block_cv", block_cv, 0, 3)
    region, weight, design = _draw_blocks(n_blocks, n_sampled, rng)
    people = _draw_people(region, block_size, block_cv, rng)
    household, block = people["household"].to_numpy(), people["block"].to_numpy()
    n, n_households = len(household), household[-1] + 1

    def uniforms() -> np.ndarray:
        """A uniform number for each person, which some households share."""
        shared = (rng.random(n_households) < together)[household]
        return np.where(shared, rng.random(n_households)[household], rng.random(n))

    renter, male = people["tenure"].array.codes, people["sex"].array.codes
    covariate_effect = 0.01 * (people["age"].to_numpy() - 40) - 0.3 * male - 0.8 * renter
    moved = (rng.random(n_households) < movers)[household]
    p_census = expit(covariate_effect - logit(missed) + _MOVER_LOGIT * moved)
    in_census = uniforms() < p_census
    in_survey = uniforms() < expit(0.5 * covariate_effect - logit(survey_missed))

    # False records copy people, in numbers that make their share of the records logistic.
    erroneous_odds, imputed_odds = (
        np.exp(logit(share) + 0.5 * renter) for share in (erroneous, imputed)
    )
    copies = [
        in_census,
        rng.poisson(p_census * erroneous_odds),
        rng.poisson(p_census * (1 + erroneous_odds) * imputed_odds),
    ]
    source, kind = np.divmod(np.repeat(np.arange(3 * n), np.column_stack(copies).ravel()), 3)
    records = _rows(people, source, data_defined=(kind < 2) * 1)
    in_e_sample = (weight[block[source]] > 0) & (kind < 2)
    e_sample = _rows(people, source[in_e_sample], correct=1.0 * (kind[in_e_sample] == 0))
    e_draws = rng.random(len(e_sample))

    traced = ~moved | (rng.random(n_households) < _FOUND_BY_PROXY)[household]
    new_block = rng.integers(len(region), size=n_households)[household]
    at_old_address = np.flatnonzero(in_survey & traced & (weight[block] > 0))
    inmovers = np.flatnonzero(in_survey & moved & (weight[new_block] > 0))
    survey_block = np.append(block[at_old_address], new_block[inmovers])
    p_sample = _rows(
        people,
        np.append(at_old_address, inmovers),
        region=_factor(region[survey_block], _REGIONS),
        area=survey_block // _BLOCKS_IN_AN_AREA,
        block=survey_block,
        matched=np.append(in_census[at_old_address], np.full(len(inmovers), np.nan)),
        mover=_factor(
            np.append(2 * moved[at_old_address], np.ones(len(inmovers), int)),
            ["nonmover", "inmover", "outmover"],
        ),
    )
    p_draws = rng.random(len(at_old_address))
    if unresolved_as == "probability":
        p_correct = 1 / (1 + erroneous_odds[source[in_e_sample]])
        e_sample["correct"] = np.where(e_draws < unresolved, p_correct, e_sample["correct"])
        rows = np.flatnonzero(p_draws < unresolved)
        p_sample.loc[pd.Index(rows), "matched"] = p_census[at_old_address[rows]]
    else:
        _leave_blank(e_sample, "correct", e_draws, unresolved, rng)
        _leave_blank(p_sample, "matched", p_draws, unresolved, rng)
    listed = np.flatnonzero((in_census | in_survey) & (weight[block] > 0))
    seen = _rows(people, listed, census=in_census[listed] * 1, survey=in_survey[listed] * 1)
    for sample in (p_sample, e_sample, seen):
        sample["weight"] = weight[sample["block"].to_numpy()]
    people["census"] = in_census * 1
    return SimulatedCensus(records, p_sample, e_sample, seen, people, design)


def _leave_blank(
    sample: pd.DataFrame, name: str, draws: np.ndarray, share: float, rng: np.random.Generator
) -> None:
    """Add ``followup``, and blank a ``share`` of the statuses, more of them among those followed.

    ``draws`` has a uniform number for each of the first rows, which are those with a status.
    """
    status, n = sample[name].to_numpy(copy=True), len(draws)
    followed = rng.random(n) < np.take(_FOLLOWED_UP, status[:n].astype(int))
    share_followed = np.clip(followed.sum() / max(n, 1), 1e-9, 1 - 1e-9)
    rate_if_followed = min(2 * share, (1 + share) / 2, share / share_followed)
    rate_if_not = (share - share_followed * rate_if_followed) / (1 - share_followed)
    status[:n][draws < np.where(followed, rate_if_followed, rate_if_not)] = np.nan
    sample[name], sample["followup"] = status, np.pad(followed * 1, (0, len(sample) - n))


def _check_range(name: str, value: float, low: float, high: float) -> None:
    number = finite_numbers(name, value)
    if number.ndim or not low <= number <= high:
        raise DataError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def _draw_blocks(
    n_blocks: int, n_sampled: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, SurveyDesign]:
    """Each block's region and its weight, which is 0 outside the sample; and the design."""
    n_blocks = whole_number("n_blocks", n_blocks, 20)
    n_sampled = whole_number("n_sampled", n_sampled, 8)
    if n_sampled > n_blocks:
        raise DataError(f"n_sampled is {n_sampled:,}, but there are only {n_blocks:,} blocks.")
    sizes = np.diff(np.array([0, 1, 3, 6, 10]) * n_blocks // 10)
    weights: list[np.ndarray] = []
    n_by_region: list[int] = []
    for i, size in enumerate(sizes):
        n_by_region.append(int(min(size, (n_sampled - sum(n_by_region)) // (len(sizes) - i))))
        weights.append((rng.permutation(size) < n_by_region[-1]) * size / n_by_region[-1])
    design = SurveyDesign(
        strata="region",
        clusters="block",
        n_population=dict(zip(_REGIONS, sizes.tolist(), strict=True)),
        n_sampled=dict(zip(_REGIONS, n_by_region, strict=True)),
    )
    return np.repeat(np.arange(len(sizes)), sizes), np.concatenate(weights), design


def _draw_people(
    region: np.ndarray, block_size: float, block_cv: float, rng: np.random.Generator
) -> pd.DataFrame:
    n_blocks = len(region)
    scale = rng.gamma(block_cv**-2, block_cv**2, n_blocks) if block_cv else np.ones(n_blocks)
    households_per_block = 1 + rng.poisson((block_size / 2.5 - 1) * scale)
    household_block = np.repeat(np.arange(n_blocks), households_per_block)
    n_households = len(household_block)
    rented = rng.random(n_households) < (0.55 - 0.1 * region)[household_block]
    household = np.repeat(np.arange(n_households), 1 + rng.poisson(1.5, n_households))
    block, renter = household_block[household], rented[household] * 1
    age = rng.integers(0, 86, len(household))
    return pd.DataFrame(
        {
            "region": _factor(region[block], _REGIONS),
            "area": block // _BLOCKS_IN_AN_AREA,
            "block": block,
            "household": household,
            "age": age,
            "age_group": _factor(np.digitize(age, [18, 30, 50]), _AGE_GROUPS),
            "sex": _factor(rng.integers(2, size=len(household)), ["female", "male"]),
            "tenure": _factor(renter, ["owner", "renter"]),
            "income": np.round((age >= 18) * rng.lognormal(10.3 - 0.3 * renter, 0.5)),
        }
    )


def _rows(
    people: pd.DataFrame, positions: np.ndarray, **columns: np.ndarray | pd.Categorical
) -> pd.DataFrame:
    return people.take(positions).reset_index(drop=True).assign(**columns)


def _factor(codes: np.ndarray, levels: list[str]) -> pd.Categorical:
    categories: pd.Index = pd.Index(levels)
    return pd.Categorical.from_codes(codes, categories)
