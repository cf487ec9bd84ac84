"""Every estimate of a coverage model has every note and warning of its fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crr

SIM = crr.simulate.census(120, 24, rng=2)
BLANKS = crr.simulate.census(120, 24, movers=0.2, unresolved=0.05, unresolved_as="blank", rng=2)
P, E, CENSUS = SIM.p_sample, SIM.e_sample, SIM.census
DESIGN = crr.SurveyDesign(strata="region", clusters="block", weights="weight")
RENTS, IN_FIRST_BLOCK = P.tenure == "renter", P.block == P.block[0]
MALE = "sex == 'male'"

WITHOUT_ROWS = {
    "population_size": lambda cov: cov.population_size(),
    "undercount_rate": lambda cov: cov.undercount_rate(),
    "coverage_table": lambda cov: cov.coverage_table(),
    "summary": lambda cov: cov.summary(),
    "plot_undercount": lambda cov: cov.plot_undercount(),
    "factors of new rows": lambda cov: cov.factors(CENSUS.tail(5)),
}
ESTIMATORS = WITHOUT_ROWS | {
    "population_size by": lambda cov: cov.population_size("region"),
    "undercount_rate by": lambda cov: cov.undercount_rate("region"),
    "coverage_table by": lambda cov: cov.coverage_table("region"),
    "total": lambda cov: cov.total("income"),
    "mean": lambda cov: cov.mean("income"),
    "ratio": lambda cov: cov.ratio("income", "age", by="region"),
    "components": lambda cov: cov.components("region"),
    "factors": lambda cov: cov.factors(),
    "adjust_sex_ratios": lambda cov: cov.adjust_sex_ratios(1.0, male=MALE).total("income"),
}
NO_ESTIMATE = {"converged", "remove_data", "save"}


def fit(p=P, e=E, census=CENSUS, match="matched ~ tenure", design=DESIGN, maxiter=100, **options):
    correct = None if e is None else "correct ~ tenure"
    model = crr.CoverageModel(p, e, census, match, correct, design=design, **options)
    return model.fit(maxiter=maxiter, census_error=True)


def with_movers(outmovers):
    return fit(movers=np.select([outmovers, P.index % 9 == 0], ["outmover", "inmover"], "nonmover"))


def first_ages(age):
    return CENSUS.assign(age=CENSUS.age.mask(CENSUS.index < 3, age))


def followed_up():
    p = P.assign(followup=P.index % 20 < 2)
    p["matched"] = p.matched.mask(p.followup, 1).mask(P.index % 20 == 0)
    return fit(p, unresolved={"match": "followup + tenure"})


# By some words of the warning: its kind, and a fit that gives it.
FAULTS = {
    "did not converge, so": ("convergence", lambda: fit(maxiter=1)),
    "has no clusters": ("interval", lambda: fit(design=crr.SurveyDesign(weights="weight"))),
    "1 of 24 replicates": (
        "replicates",
        lambda: fit(
            P.assign(matched=P.matched * (~RENTS | IN_FIRST_BLOCK)), design=DESIGN.to_replicates()
        ),
    ),
    "dropped the nonmatches": ("boundary", lambda: fit(P[P.matched == 1])),
    "population is put at 0": (
        "boundary",
        lambda: fit(e=E.assign(correct=E.correct * (E.tenure == "owner"))),
    ),
    "rests on one cluster": (
        "variance",
        lambda: fit(
            P.assign(area=np.where(IN_FIRST_BLOCK, 0, 9)), match="matched ~ tenure + I(area < 2)"
        ),
    ),
    "under 10 outmovers": ("variance", lambda: with_movers(P.index % 70 == 1)),
    "outmovers who all have one status": (
        "boundary",
        lambda: with_movers((P.index % 9 == 1) & (P.matched == 1)),
    ),
    "fill in the blanks": ("boundary", followed_up),
    "far outside": ("extrapolation", lambda: fit(census=first_ages(999), match="matched ~ age")),
    "outer knots": (
        "extrapolation",
        lambda: fit(census=first_ages(88), match="matched ~ bs(age, df=4)"),
    ),
    "extreme factor": (
        "extrapolation",
        lambda: fit(
            P.assign(matched=P.matched * ((P.age > 1) | (P.index % 20 == 0))),
            match="matched ~ I(age > 1)",
        ),
    ),
    "factor of over 1.5": ("weights", lambda: fit().adjust_sex_ratios(2.0, male=MALE)),
    "males' omissions negative": ("misfit", lambda: fit().adjust_sex_ratios(0.8, male=MALE)),
    "may be luck": (
        "boundary",
        lambda: fit(
            P.assign(matched=P.matched.mask(P.sex == "female", 1)), None, match="matched ~ sex"
        ).adjust_sex_ratios(1.1, male=MALE),
    ),
}
# These warn when the model is built, and are then only noted.
INPUT_FAULTS = {
    "that the other sample lacks": ("variance", lambda: fit(e=E[E.region != "east"])),
    "marks inmovers": (
        "missing",
        lambda: fit(
            BLANKS.p_sample,
            BLANKS.e_sample.dropna(subset="correct"),
            unresolved={"match": "tenure"},
        ),
    ),
}
STATES = ["fitted", "loaded", "rows removed", "loaded without rows"]


def recorded(function, *args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*args), caught


def count(words, messages):
    return sum(words in " ".join(str(message).split()) for message in messages)


def notes_of(result):
    """None for a plot or a Series, which has nowhere to keep them."""
    if isinstance(result, crr.Estimate):
        return result.notes
    if isinstance(result, pd.DataFrame):
        return result.attrs["notes"]
    return [result.as_text()] if hasattr(result, "as_text") else None


def in_state(cov, state, folder):
    """Saving and removing the rows give no estimate, and so no warning."""
    if state.startswith("loaded"):
        cov.save(folder / "fit.crr", remove_data=state != "loaded")
        return crr.load(folder / "fit.crr")
    if state == "rows removed":
        cov.remove_data()
    return cov


def estimators(cov, state):
    available = dict(WITHOUT_ROWS if "rows" in state else ESTIMATORS)
    if cov._fit.sex is not None:
        available.pop("adjust_sex_ratios", None)
    return available.items()


def test_every_public_method_is_crossed_or_gives_no_estimate():
    public = {name for name in dir(crr.CoverageResults) if not name.startswith("_")}
    assert public == {name.split()[0] for name in ESTIMATORS} | NO_ESTIMATE


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("words", FAULTS | INPUT_FAULTS)
def test_every_estimate_has_the_notes_and_warnings_of_its_fit(words, state, tmp_path):
    kind, make = (FAULTS | INPUT_FAULTS)[words]
    cov, caught = recorded(make)
    assert count(words, (warning.message for warning in caught)) == 1
    cov = in_state(cov, state, tmp_path)
    assert [note.kind for note in cov._reviewed.notes if words in note.text] == [kind]
    category = ConvergenceWarning if kind == "convergence" else crr.CRRWarning

    for name, estimator in estimators(cov, state):
        result, caught = recorded(estimator, cov)
        warned = count(words, (w.message for w in caught if w.category is category))
        # Whether the model is extrapolated depends on the rows, and the new ones are ordinary.
        is_superseded = kind == "extrapolation" and name == "factors of new rows"
        assert bool(warned) == (words in FAULTS and not is_superseded), name
        assert len({str(warning.message) for warning in caught}) == len(caught), name
        assert {warning.filename for warning in caught} <= {__file__}, name
        if (notes := notes_of(result)) is not None:
            assert count(words, notes), name


@pytest.mark.parametrize("state", STATES)
def test_ordinary_use_is_quiet(state, tmp_path):
    cov = in_state(fit(), state, tmp_path)
    for name, estimator in estimators(cov, state):
        assert not recorded(estimator, cov)[1], name


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("may be luck", ["coverage_table", "summary"]),
        (
            "census's own errors",
            ["population_size", "undercount_rate", "coverage_table", "summary"],
        ),
    ],
)
def test_an_overall_figure_gives_its_own_warnings_every_time(words, names, state, tmp_path):
    if words == "may be luck":
        cov = fit(e=E.assign(correct=1))
    else:
        few = CENSUS.head(20)
        cov = crr.CoverageModel(
            P, None, few, "matched ~ 1", design=crr.SurveyDesign(clusters="block")
        )
        cov = cov.fit()
    cov = in_state(cov, state, tmp_path)
    for name in names * 2:
        with pytest.warns(crr.CRRWarning, match=words):
            ESTIMATORS[name](cov)


def test_the_notes_that_a_fit_keeps_name_no_group_or_cluster():
    for words, value in ("that the other sample lacks", "east"), ("population is put at 0", "rent"):
        cov, caught = recorded((FAULTS | INPUT_FAULTS)[words][1])
        assert count(value, (warning.message for warning in caught))
        assert not count(value, recorded(cov.population_size)[0].notes)
