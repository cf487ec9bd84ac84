"""Every public estimator, crossed with every kind of note. The data are simulated, or the mice.

A new estimator joins ESTIMATORS, and a new kind of note joins OF_THE_FIT or OF_A_TOTAL.
"""

import inspect
import warnings
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crr
from crr._base.notes import Kind, Note

M, L = crr.ConditionalLogitCR.from_formula, crr.LogLinearCR.from_formula
MICE = crr.datasets.deer_mice().assign(z=lambda d: d.weight, g=lambda d: d.sex)


@cache
def lists(hidden=0.0, size=5000, occasions=3):
    rng = np.random.default_rng(0)
    x, plot = rng.integers(2, size=size), rng.integers(20, size=size)
    y = rng.random((size, occasions)) < expit(0.3 * x + hidden * rng.normal(size=size))[:, None]
    data = pd.DataFrame(y * 1, columns=[f"y{t + 1}" for t in range(occasions)])
    return data.assign(x=x, plot=plot, z=1.0 + plot % 3, g=plot % 2)[y.any(axis=1)]


def census(res):
    rows = res.model._study.source.pieces[0].frame.dropna()
    return rows[rows.y1 == 1]


def reloaded(res, folder, **options):
    res.save(folder / "fit.crr", **options)
    return crr.load(folder / "fit.crr")


# Those that weight up the rows seen by (2.1), and the others.
HORVITZ_THOMPSON = {
    "population_size": lambda res, _: res.population_size(),
    "population_size, by": lambda res, _: res.population_size(by="g"),
    "population_size, loaded": lambda res, at: reloaded(res, at).population_size(),
    "population_size, no rows": lambda res, at: reloaded(
        res, at, remove_data=True
    ).population_size(),
    "total": lambda res, _: res.total("z"),
    "bootstrap": lambda res, _: res.bootstrap(reps=40, rng=0),
    "sensitivity": lambda res, _: res.sensitivity([1.0]),
    "average": lambda res, _: crr.average({"a": res, "b": res}),
}
ESTIMATORS = HORVITZ_THOMPSON | {
    "mean": lambda res, _: res.mean("z"),
    "ratio": lambda res, _: res.ratio("z", "z + 1"),
    "empirical_likelihood": lambda res, _: res.empirical_likelihood(),
    "census_total": lambda res, _: res.census_total(census(res)),
    "census_total, combined": lambda res, _: res.census_total(census(res), method="combined"),
    "class_shares": lambda res, _: res.class_shares(),
    "class_shares, no rows": lambda res, at: reloaded(res, at, remove_data=True).class_shares(),
}


def with_gaps(data):
    return data.assign(x=data.x.where(data.index % 9 > 0))


def latent(formula, data, **options):
    return crr.LatentClassCR.from_formula(formula, data, **options).fit(n_starts=3)


def foretold():
    died = lists().y1 * (lists().index % 10 == 0)
    data = lists().assign(died=died, y2=lists().y2 * (1 - died), y3=lists().y3 * (1 - died))
    return M("y1:y3 ~ dead", data, varying={"dead": [0, "died", "died"]}).fit()


PLOTS = crr.SurveyDesign(clusters="plot", weights=1)
FIVE = lists(1.5, 1500, 5)
# A kind of note, and a fit that has it.
OF_THE_FIT = {
    "misfit": lambda: M("y1:y3 ~ occasion", lists(1.5)).fit(),
    "misfit, of lists": lambda: L("y1:y3 ~ occasion", lists(1.5), interactions=None).fit(),
    "misfit, of classes": lambda: latent("y1:y6 ~ 1", lists(2.5, 5000, 6)),
    "convergence": lambda: M("y1:y3 ~ x", lists()).fit(maxiter=1),
    "convergence, of lists": lambda: L("y1:y3 ~ x", lists()).fit(maxiter=1),
    "penalty": lambda: M("y1:y3 ~ x", lists()).fit(penalty="firth"),
    "dropped": lambda: M("y1:y3 ~ x", with_gaps(lists()), missing="drop").fit(),
    "dropped, of classes": lambda: latent("y1:y5 ~ x", with_gaps(FIVE), missing="drop"),
    "missing": lambda: M("y1:y3 ~ x", with_gaps(lists()), missing="reweight").fit(),
    "design": lambda: M("y1:y3 ~ x", lists(), design=PLOTS).fit(),
    "variance": lambda: M("y1:y3 ~ x", lists(), design=PLOTS).fit(),
    "boundary": lambda: M("y1:y3 ~ 1", lists().assign(y1=1, y2=1, y3=1)).fit(),
    "boundary, foretold": foretold,
    "identifiability": lambda: latent("y1:y3 ~ x", lists(1.5)),
    "selection": lambda: L("y1:y3 ~ occasion", lists()).search().best,
}


def hard_to_catch():
    data = lists(size=300).assign(x=lambda d: d.y1 + d.y2 + d.y3 + d.index % 4)
    data.iloc[0, :4] = [1, 0, 0, -6]
    return M("y1:y3 ~ x", data).fit()


OF_A_TOTAL = {
    "weights": lambda: M("y1:y6 ~ 1", MICE, design=crr.SurveyDesign(weights=0.1)).fit(),
    "interval, conditional": lambda: L(
        "y1:y3 ~ 1", lists(), design=crr.SurveyDesign(weights=2)
    ).fit(),
    "interval, heavy units": hard_to_catch,
}
# These belong to one estimate's domains or replicates, and are tested with it.
OF_ONE_ESTIMATE = {"remark", "unbounded", "domain", "replicates", "extrapolation"}


@cache
def fitted(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return (OF_THE_FIT | OF_A_TOTAL)[case]()


def outcome(estimator, res, folder):
    """The estimate's notes, and the texts of the warnings given; or None if it is refused."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        try:
            estimate = ESTIMATORS[estimator](res, folder)
        except AttributeError as error:
            assert error.name in ("sensitivity", "class_shares") or isinstance(error, crr.CRRError)
            return None
        except crr.CRRError:
            return None
    assert all(isinstance(note, Note) for note in estimate._notes)
    return estimate._notes, [str(each.message) for each in given]


def assert_carried(case, estimators, folder):
    """Each estimator has the notes of this kind that population_size has, and warns as it does."""
    res, kind, answered = fitted(case), case.split(",")[0], set()
    expected = [note for note in outcome("population_size", res, folder)[0] if note.kind == kind]
    assert expected
    for estimator in estimators:
        if (found := outcome(estimator, res, folder)) is None:
            continue
        answered.add(estimator)
        notes, warned = found
        of_kind = [note for note in notes if note.kind == kind]
        assert of_kind, estimator
        if (estimator.split(",")[0], kind) in REWORDED:
            continue
        for note in expected:
            # Advice may differ after the first sentence, so as to suit the estimator.
            start = note.text.split(". ")[0]
            assert any(each.text.startswith(start) for each in of_kind), estimator
            assert sum(text.startswith(start) for text in warned) == note.warns, estimator
    assert {"population_size, by", "population_size, no rows", "total", "bootstrap"} <= answered
    return answered


# Empirical likelihood makes a plain fit of its own, and an average judges its models as a set.
REWORDED = {
    ("empirical_likelihood", "penalty"),
    ("empirical_likelihood", "convergence"),
    ("average", "misfit"),
}


@cache
def answering(case, folder):
    return assert_carried(case, ESTIMATORS, folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("review")


@pytest.mark.parametrize("case", OF_THE_FIT)
def test_every_estimate_has_the_notes_of_its_fit(case, folder):
    assert {"mean", "ratio"} <= answering(case, folder)


@pytest.mark.parametrize("case", OF_A_TOTAL)
def test_every_total_has_the_cautions_on_a_total(case, folder):
    assert_carried(case, HORVITZ_THOMPSON, folder)


def test_every_estimator_answers_for_a_misfit(folder):
    """A refusal passes the tests above, so none may refuse throughout."""
    misfits = [case for case in OF_THE_FIT if case.startswith("misfit")]
    assert set().union(*(answering(case, folder) for case in misfits)) == set(ESTIMATORS)


def test_every_estimator_and_kind_is_listed():
    classes = [getattr(crr, name) for name in crr.__all__ if name.endswith("CRResults")]
    returning = {
        name
        for cls in classes
        for name, method in inspect.getmembers(cls, inspect.isfunction)
        if name[0] != "_" and "Estimate" in str(inspect.signature(method).return_annotation)
    }
    assert returning | {"average"} == {name.split(",")[0] for name in ESTIMATORS}
    kinds = {case.split(",")[0] for case in OF_THE_FIT | OF_A_TOTAL}
    assert kinds | OF_ONE_ESTIMATE == set(get_args(Kind))


def test_a_sound_fit_is_quiet(folder):
    for res in (M("y1:y3 ~ x", lists()).fit(), L("y1:y3 ~ x", lists()).fit()):
        outcomes = filter(None, (outcome(estimator, res, folder) for estimator in ESTIMATORS))
        assert [text for _, warned in outcomes for text in warned] == []


@pytest.mark.parametrize("case", OF_THE_FIT | OF_A_TOTAL)
def test_kinds_survive_saving(case, folder):
    before, after = (
        outcome(estimator, fitted(case), folder)[0]
        for estimator in ("population_size", "population_size, no rows")
    )
    assert after == tuple(note.without_values() for note in before)


def test_the_search_has_the_notes_of_its_best_fit():
    data = with_gaps(lists(2.5, occasions=4))
    with pytest.warns(crr.CRRWarning, match="Dropped"):
        model = L("y1:y4 ~ x", data, missing="drop", design=crr.SurveyDesign(weights=0.1))
    with pytest.warns(crr.CRRWarning) as given:
        size = model.search().population_size(reps=40, rng=0)
    assert {"dropped", "weights", "interval", "selection"} <= {note.kind for note in size._notes}
    assert any("less than what was observed" in str(each.message) for each in given)


def test_derived_estimates_keep_the_notes():
    with pytest.warns(crr.CRRWarning, match="does not fit"):
        size, again = (fitted("misfit").population_size(by="g") for _ in range(2))
    for derived in (size.sum(), size.contrast({0: 1}), size / 2, crr.pool([size, again])):
        assert "misfit" in {note.kind for note in derived._notes}


def test_a_plan_warns_of_its_pilot():
    with pytest.warns(crr.CRRWarning, match="does not fit"):
        fitted("misfit").allocate_effort(crr.CatchEffort([1] * 3, [10] * 3), 60, n_plots=1)


def test_empirical_likelihood_checks_the_plain_fit_behind_a_penalised_one():
    res = M("y1:y3 ~ occasion", lists(1.5)).fit(penalty="firth")
    with pytest.warns(crr.CRRWarning, match="does not fit"):
        assert "This estimate does not use Firth's penalty." in res.empirical_likelihood().notes


def test_a_boundary_is_called_harmless_only_where_it_is():
    data = pd.DataFrame({"y1": [1, 1, 0, 1, 1], "y2": [1, 0, 1, 1, 0], "g": list("aaabb")})
    res = M(["y1 ~ g", "y2 ~ g"], data.assign(n=[40, 5, 5, 2, 60]), freq_weights="n").fit()
    with pytest.warns(crr.CRRWarning, match="complete by luck"):
        assert "harmless" not in " ".join(res.population_size().notes)
    assert "harmless" in " ".join(res.total("g == 'a'").notes)
    assert "harmless" not in " ".join(res.empirical_likelihood().notes)


def test_lists_at_a_boundary_advise_empirical_likelihood_only_where_it_runs():
    data = lists()[lambda d: d.y1 + d.y2 + d.y3 < 3]
    res = L("y1:y3 ~ occasion", data).fit()
    with pytest.warns(crr.CRRWarning, match=r"unseen at 0.*empirical_likelihood\(\)"):
        res.population_size()
    assert res.empirical_likelihood().conf_int()[1] > len(data)
    with pytest.warns(crr.CRRWarning, match=r"unseen at 0.*Drop an interaction\.$"):
        L("y1:y3 ~ occasion", data, design=PLOTS).fit().population_size()


def test_a_dask_fit_is_not_advised_to_use_empirical_likelihood():
    frame = pytest.importorskip("dask.dataframe").from_pandas(MICE, npartitions=2)
    notes = " ".join(
        crr.RandomEffectCR.from_formula("y1:y6 ~ 1", frame).fit().population_size().notes
    )
    assert "Sigma is poorly determined" in notes and "empirical_likelihood" not in notes


def test_advice_does_not_name_the_estimator_in_use(folder):
    heavy, sparse = hard_to_catch(), crr.RandomEffectCR.from_formula("y1:y6 ~ 1", MICE).fit()
    assert "empirical_likelihood()" in " ".join(sparse.population_size().notes)
    assert "empirical_likelihood()" not in " ".join(sparse.empirical_likelihood().notes)
    with pytest.warns(crr.CRRWarning) as given:
        heavy.total("z"), heavy.bootstrap("z", reps=40, rng=0)
    advice = [str(each.message) for each in given if "hard to catch" in str(each.message)]
    assert ["bootstrap()" in text for text in advice] == [True, False]
