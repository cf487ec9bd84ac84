"""Each fault in a design gets a DataError that says where it is."""

import numpy as np
import pandas as pd
import pytest

import crr
from tests.survey import reference as ref
from tests.survey.reference import COUNTS, NESTED, POPULATION, SAMPLED, fit

DATA, PLOTS = ref.survey()
JOINT = ref.simple_joint(PLOTS)
F, W = {**NESTED, "inclusion_prob": "f"}, {**NESTED, "weights": "w"}
LISTED = {**NESTED, "frame": PLOTS}
B3 = r"\('b', 3\)"
POISSON = np.outer(PLOTS.f, PLOTS.f) + np.diag(PLOTS.f * (1 - PLOTS.f))


def with_value(table, column, value):
    """A copy with one wrong value, in cluster 3 of stratum b."""
    table = table.astype({column: object if isinstance(value, str) else float})
    table.loc[table.index[table["plot"] == 10][0], column] = value
    return table


def with_joint(value, symmetric=True):
    joint = JOINT.copy()
    joint[7, 10] = value
    joint[10, 7] = value if symmetric else joint[10, 7]
    return {**LISTED, "joint_probs": joint}


@pytest.mark.parametrize(
    ("data", "design", "message"),
    [
        (with_value(DATA, "f", 0.5), F, f"inclusion_prob varies within cluster {B3}"),
        (with_value(DATA, "f", 0), F, f"outside.*{B3}"),
        (with_value(DATA, "f", 20), F, f"use weights=.*{B3}"),
        (with_value(DATA, "f", np.nan), F, f"missing.*{B3}"),
        (with_value(DATA, "w", np.nan), W, f"'w'.*missing.*{B3}"),
        (with_value(DATA, "w", np.inf), W, f"'w'.*infinite.*{B3}"),
        (with_value(DATA, "w", -1), W, f"'w'.*negative.*{B3}"),
        (with_value(DATA, "w", -1), {"weights": "w"}, "'w'.*negative in 1 row"),
        (with_value(DATA, "w", "n/a"), W, "'w'.*numeric.*'n/a'"),
        (with_value(DATA, "cluster", np.nan), F, "'cluster'.*missing"),
        (with_value(DATA, "q", 4.5), F | {"n_sampled": "q"}, f"whole number.*{B3}"),
        (DATA.assign(q=7 + DATA["plot"].eq(10)), F | {"n_sampled": "q"}, "within stratum 'b'"),
        (DATA.assign(w=0), W, "weight 0"),
        (DATA, COUNTS | {"n_sampled": SAMPLED | {"b": 3}}, r"'b' has more clusters \(4\)"),
        (DATA, COUNTS | {"n_sampled": SAMPLED | {"b": 9}}, "above n_population in stratum 'b'"),
        (DATA, COUNTS | {"n_sampled": SAMPLED | {"b": 5.5}}, "whole number.*'b'"),
        (DATA, COUNTS | {"n_sampled": {"a": 7, "c": 2}}, "no entry for stratum 'b'"),
        (DATA, COUNTS | {"n_population": POPULATION | {"b": None}}, "missing.*'b'"),
        (DATA, COUNTS | {"n_population": "f"}, "a fraction is inclusion_prob"),
        (DATA, COUNTS | {"clusters": None, "n_population": 5}, "above n_population in stratum 'a'"),
        (DATA, F | {"clusters": "clustr"}, "Did you mean 'cluster'"),
        (DATA, F | {"frame": PLOTS.drop(10)}, f"{B3} is in the data but not in frame"),
        (DATA, F | {"frame": PLOTS.astype({"cluster": str})}, "dtype"),
        (DATA, F | {"frame": PLOTS.loc[[*PLOTS.index, 10]]}, f"several rows for.*{B3}"),
        (DATA, F | {"frame": with_value(PLOTS, "f", 0.5)}, r"varies within cluster \('b', 3"),
        (DATA, W | {"frame": with_value(PLOTS, "w", -1)}, f"negative in 1 row of frame.*{B3}"),
        (DATA, COUNTS | {"frame": PLOTS.drop(9)}, "n_sampled is 5 in stratum 'b', which lists 4"),
        (DATA.drop(columns=["stratum", "f"]), F | {"frame": PLOTS}, "several strata"),
        (DATA[DATA["plot"] < 8], F, "Stratum 'b' has a lonely cluster"),
        (DATA, W | {"strata": "plot", "lonely": "average"}, "lonely cluster"),
        (DATA, with_joint(0.7), f"does not fit.*{B3}"),
        (DATA, with_joint(0.2), f"does not fit.*{B3}"),
        (DATA, with_joint(np.nan), f"does not fit.*{B3}"),
        (DATA, with_joint(0.4, symmetric=False), f"does not fit.*{B3}"),
        (DATA, F | LISTED | {"joint_probs": JOINT[::-1, ::-1]}, r"diagonal.*\('a', 0\)"),
        (DATA, NESTED | {"joint_probs": JOINT}, "11 by 11.*empty ones"),
        (DATA, LISTED | {"joint_probs": pd.DataFrame(JOINT)}, "labelled by each cluster"),
        (DATA, LISTED | {"joint_probs": "pi"}, "square matrix"),
        (DATA, LISTED | {"joint_probs": POISSON}, r"\('a', 0\).* is lonely"),
        (DATA.assign(f=DATA.f / 2), COUNTS | F, "contradict each other in stratum 'a', 'b', 'c'"),
        (with_value(DATA, "w", 3), F | W, "weights and 1 / inclusion_prob contradict"),
        (DATA, F | {"strata": None, "clusters": "plot", "variance": "alho"}, "equal probabilities"),
    ],
)
def test_designs_that_do_not_fit_the_data(data, design, message):
    with pytest.raises(crr.DataError, match=message):
        fit(data, design)


def test_joint_probabilities_of_the_whole_population_are_refused():
    everything = pd.DataFrame({"stratum": "a", "q": 14, "Q": 50, "f": 14 / 50}, index=range(50))
    joint = pd.DataFrame(ref.simple_joint(everything))
    with pytest.raises(crr.DataError, match="all the plots of the population"):
        fit(DATA, {"clusters": "plot", "joint_probs": joint})
    found = fit(DATA, {"clusters": "plot", "joint_probs": joint.iloc[:14, :14]}).total("z")
    wanted = fit(DATA, {"clusters": "plot", "n_sampled": 14, "n_population": 50}).total("z")
    assert found.se == pytest.approx(wanted.se)


def test_a_negative_yates_grundy_variance_is_refused():
    joint = np.full((14, 14), 0.09) + 0.01 * np.eye(14)
    with pytest.raises(crr.NotIdentifiedError, match="negative"):
        fit(DATA, LISTED | {"joint_probs": joint}).total("z")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "does not say how"),
        ({"n_population": 10}, "together with n_sampled"),
        ({"weights": "w", "frame": PLOTS}, "give clusters="),
        ({"clusters": PLOTS["plot"], "frame": PLOTS}, "by name"),
        ({"clusters": "plot", "frame": [1, 2]}, "frame must be"),
        ({"clusters": "plot", "n_sampled": SAMPLED}, "give strata="),
        (W | {"strata": "stratum", "weights": {"a": 10}}, "weights must be a column"),
        (F | {"strata": "stratum", "inclusion_prob": {"a": 0.1}}, "inclusion_prob must be a col"),
        (W | {"strata": {0: "a"}}, "strata must be a column"),
        (W | {"lonely": "remove"}, "lonely must be one of"),
        (W | {"variance": "exact"}, "variance must be one of"),
        (W | {"variance": "alho"}, "without replacement"),
        (F | {"variance": "alho", "joint_probs": JOINT}, "neither joint_probs nor lonely"),
        (F | {"lonely": "adjust", "joint_probs": JOINT}, "lonely= has no use"),
    ],
)
def test_arguments_that_contradict_each_other(design, message):
    with pytest.raises(crr.DataError, match=message):
        crr.SurveyDesign(**design)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (W, {"method": "brr"}, "method must be one of"),
        (W, {"reps": 1}, "at least 2"),
        ({"weights": "w"}, {}, "needs clusters="),
        (F | {"joint_probs": JOINT}, {}, "cannot honour"),
    ],
)
def test_replicates_that_cannot_be_made(design, options, message):
    with pytest.raises(crr.DataError, match=message):
        crr.SurveyDesign(**design).to_replicates(**options)


@pytest.mark.parametrize(
    ("data", "changes", "message"),
    [
        (DATA, {"method": "jk2"}, "method must be one of"),
        (DATA, {"method": "fay"}, "rho goes with"),
        (DATA, {"rho": 0.5}, "rho goes with"),
        (DATA, {"method": "fay", "rho": 1}, "below 1"),
        (DATA, {"method": "jkn"}, "needs rscales"),
        (DATA, {"rscales": [1, 1, 1]}, "2 numbers"),
        (DATA, {"rscales": [1, -1]}, "none negative"),
        (DATA, {"scale": 0}, "positive number"),
        (DATA, {"weights": None}, "weights is needed"),
        (DATA, {"replicates": ["r"]}, "at least two"),
        (DATA, {"replicates": "r"}, "list of column names"),
        (DATA, {"replicates": ["r", "absent"]}, "no column 'absent'"),
        (DATA, {"replicates": np.ones((5, 2))}, "5 values"),
        (DATA, {"replicates": np.ones((len(DATA), 2))}, "If they are factors"),
        (with_value(DATA, "w", -1), {}, "negative"),
        (with_value(DATA, "w", 0), {}, "positive where weights is 0"),
        (with_value(DATA, "z", np.nan), {"replicates": ["r", "z"]}, "'z'.*missing"),
    ],
)
def test_bad_replicate_weights(data, changes, message):
    given = {"weights": "w", "replicates": ["r", "r"], "method": "brr"} | changes
    with pytest.raises(crr.DataError, match=message):
        fit(data.assign(r=DATA.w), crr.ReplicateDesign(**given))


def test_options_that_need_a_design():
    with pytest.raises(crr.DataError, match="needs weights"):
        fit(DATA, None, use_weights=True)
    with pytest.raises(crr.DataError, match="clusters or replicates"):
        fit(DATA, {"weights": "w"}, cov_type="design")
    with pytest.raises(crr.DataError, match="design must be"):
        fit(DATA, "plot")
