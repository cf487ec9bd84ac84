"""Whatever the user writes is used, or they are told."""

import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import crr

model = crr.ConditionalLogitCR.from_formula
MICE = crr.datasets.deer_mice().assign(
    x=np.sin(np.arange(38)), male=lambda mice: mice.sex == "male", site="north"
)
FLAGS = MICE.assign(**{f"b{j}": np.random.default_rng(j).random(38) < 0.5 for j in range(40)})


def fit(right, data=MICE, **options):
    return model(f"y1:y6 ~ {right}", data, **options).fit()


@pytest.mark.parametrize(
    ("right", "same", "words"),
    [
        ("x + x**2", "x", r"I\(x\*\*2\)"),
        ("x + x:x", "x", r"I\(x\*\*2\)"),
        ("x * x", "x", r"I\(x\*\*2\)"),
        ("x:weight:x", "x:weight", r"I\(x\*\*2\)"),
        ("(x - 1)**2", "x", r"I\(\(x - 1\)\*\*2\)"),
        ("x + sex + x", "x + sex", "twice"),
        ("weight - x", "weight", r"I\(a - b\)"),
        ("weight + x:0", "weight", "adds no column"),
        ("weight / x", "weight + weight:x", r"I\(weight / x\)"),
        ("I(sex == 'Male')", "1", "'Male', which column 'sex' of the data never holds"),
        ("I(sex == 1)", "1", "tests for 1"),
        ("I(weight == '15')", "1", "no text"),
        ("I(sex == 'Male' or age == 'young')", "age", "'Male'"),
        ("np.isin(sex, ['male', 'Female'])", "sex", "'Female'"),
        ("sex.isin(['male', 'Female'])", "sex", "'Female'"),
        ("I(occasion == 2)", "1", "It holds 'y1'"),
        ("I(weight > 100)", "1", "False for every unit"),
        ("x * site", "x", "'north' for every unit"),
    ],
)
def test_a_part_that_does_nothing_warns(right, same, words):
    with pytest.warns(crr.CRRWarning, match=words) as caught:
        res = fit(right)
    assert len(caught) == 1
    assert res.llf == approx(fit(same).llf)


@pytest.mark.parametrize(
    "right",
    ["sex + x + sex * x", "sex * x + x", "(sex + x + weight)**2 - x:weight", "sex / x", "x - 1",
     "(sex + x) * (sex + weight)", "I(occasion == 'y2')", "I(weight == 15)", "I(male == True)",
     "0 + sex", "I(x**-2 > 2**3)"],
)  # fmt: skip
def test_ordinary_formulas_stay_quiet(right):
    model(f"y1:y6 ~ {right}", MICE)


def test_a_level_need_only_be_in_one_partition():
    data = dd.from_pandas(MICE.sort_values("sex", ignore_index=True), npartitions=3)
    assert fit("I(sex == 'male')", data).llf == approx(fit("sex").llf)


@pytest.mark.parametrize("z", ["sex == 'male' or 'female'", "weight == 9 or 10", "male is True"])
def test_python_that_does_not_mean_what_it_says(z):
    with pytest.raises(crr.DataError, match="Write"):
        fit("1").total(z)


def counts():
    return MICE.groupby([f"y{t}" for t in range(1, 7)] + ["sex"], as_index=False).agg(
        n=("x", "size"), weight=("weight", "max")
    )


@pytest.mark.misfit
def test_a_summary_of_counts_is_not_that_of_the_units():
    with pytest.warns(crr.CRRWarning, match="counts each row once"):
        fit("I(weight > weight.quantile(0.25))", counts(), freq_weights="n")
    fit("center(weight)", counts(), freq_weights="n").total("weight > 15")


@pytest.mark.parametrize(
    ("right", "advice", "remedy"),
    [
        ("poly(x, 2)", r"x \+ I\(x\*\*2\)", "x + I(x**2)"),
        ("I(x^2)", r"I\(x\*\*2\)", "I(x**2)"),
        ("x + x^2", r"I\(x\*\*2\)", "I(x**2)"),
        ("(x + sex)^2", r"\(a \+ b\)\*\*2", "(x + sex)**2"),
        ("factor(sex)", r"C\(x\)", "C(sex)"),
        ("as.factor(sex)", r"C\(x\)", "C(sex)"),
        ("relevel(sex, 'male')", "Treatment", "C(sex, Treatment('male'))"),
        ("time", "write occasion", "occasion"),
        ("c", "write caught_before", "caught_before"),
        ("s(x)", r"bs\(x, df=4\)", "bs(x, df=4)"),
        ("log(weight)", "np.log", "np.log(weight)"),
        ("ifelse(male, x, 0)", "np.where", "np.where(male, x, 0)"),
        ("I(x if male else 0)", "np.where", "np.where(male, x, 0)"),
        ("cut(weight, 3)", "digitize", "C(np.digitize(weight, [10, 20]))"),
        ("max(x, 0)", "np.maximum", "np.maximum(x, 0)"),
        ("I(sex in ['male'])", "np.isin", "np.isin(sex, ['male'])"),
        ("I(sex %in% c('male'))", "np.isin", "np.isin(sex, ['male'])"),
        ("I(!male)", "'not'", "I(not male)"),
        ("I(male == TRUE)", "Write True", "I(male == True)"),
        ("x + (1 | sex)", r"C\(site\)", "x + C(sex)"),
        ("np.log(weight, 2)", "another base", "I(np.log(weight) / np.log(2))"),
        ("np.maximum(x, 0, male)", "Nest the calls", "np.maximum(x, np.maximum(0, male))"),
        ("I((x > 1, 5))", "commas", "I(x > 0.5)"),
        (".", "name each", "x + sex"),
        ("2 * x", r"I\(2 \* age\)", "I(2 * x)"),
    ],
)
def test_advice_leads_to_a_model(right, advice, remedy):
    with pytest.raises(crr.DataError, match=advice):
        fit(right)
    model(f"y1:y6 ~ {remedy}", MICE)


def test_labels_for_the_occasions():
    with pytest.raises(crr.DataError, match=r"codes \[0, 1, 0, 2, 1, 0\], and put the name"):
        fit("who", varying={"who": ["ann", "bob", "ann", "cy", "bob", "ann"]})
    res = fit("C(who)", varying={"who": [0, 1, 0, 2, 1, 0]})
    assert res.llf == approx(fit("I(occasion == 'y4') + occasion.isin(['y2', 'y5'])").llf)


def test_more_occasions_than_units():
    y = np.random.default_rng(0).random((26, 30)) < 0.3
    data = pd.DataFrame(y, columns=[f"y{t}" for t in range(1, 31)])
    wanted = model([f"{name} ~ 1" for name in data], data).fit()
    assert model("y1:y30 ~ occasion", data).fit().llf == approx(wanted.llf)
    assert model("y1:y30 ~ C(k)", data, varying={"k": range(30)}).fit().llf == approx(wanted.llf)
    with pytest.raises(crr.DataError, match="identifier"):
        model("y1:y30 ~ C(tag)", data.assign(tag=range(26)))


@pytest.mark.misfit
def test_many_clauses(tmp_path):
    z = " or ".join(f"weight == {k}" for k in range(15, 265))
    res = fit(f"I({z})")
    res.save(tmp_path / "fit.crr")
    assert res.llf == approx(fit("I(weight >= 15)").llf)
    assert res.total(z).value == approx(res.total("weight >= 15").value)


@pytest.mark.parametrize(
    "right",
    [
        " * ".join(f"b{j}" for j in range(14)),
        " * ".join(f"b{j}" for j in range(11)),
        ":".join(f"b{j}" for j in range(40)),
        "(" + " + ".join(f"b{j}" for j in range(40)) + ")**20",
        " + ".join(f"I(x > {k})" for k in range(2100)),
        "I(" + " + ".join(["x"] * 3000) + ")",
        "I(" + " + ".join(["x"] * 400) + ")",
        "I(" + "-" * 3000 + "x)",
        "I(" + "(" * 500 + "x" + ")" * 500 + ")",
        ":".join(f"b{j}" for j in range(10)),
        "bs(x, df=1900)",
        "bs(x, df=70, degree=60)",
        "te(cr(x, df=30), cr(x, df=30), cr(x, df=30), cr(x, df=30), cr(x, df=30))",
        "I(x * 9**9**9)",
        "x" + " " * 60_000,
    ],
    ids=lambda right: f"{right[:12]}-{len(right)}",
)
def test_limits_come_early(right):
    start = time.process_time()
    with pytest.raises(crr.DataError):
        model(f"y1:y6 ~ {right}", FLAGS)
    assert time.process_time() - start < 2


def test_eval_env_beyond_the_stack():
    with pytest.raises(crr.DataError, match="more frames than there are"):
        fit("x", eval_env=999)


@pytest.mark.parametrize("name", ["body-mass", "class", "mass (g)"])
def test_a_name_that_needs_quoting(name):
    data = MICE.rename(columns={"weight": name})
    with pytest.raises(crr.DataError, match=r"Q\("):
        fit("1", data).total(f"2 * {name}")
    assert fit(f"Q({name!r})", data).llf == fit("weight").llf


def test_many_formulas_are_counted_together():
    data = pd.DataFrame(np.ones((2, 1001))).rename(columns={1000: "x"})
    with pytest.raises(crr.DataError, match="more than 2,000 terms"):
        model([f"{t} ~ bs(x, df=5) + I(x > 1)" for t in range(1000)], data)
