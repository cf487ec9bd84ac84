"""Random formulas and expressions give results or crr's own errors, and nothing else."""

# ruff: noqa: SIM905

import random
import warnings

import numpy as np
import pytest

import crr

MICE = crr.datasets.deer_mice().assign(
    x=np.sin(np.arange(38)), male=lambda mice: mice.sex == "male", k=np.arange(38) % 3
)
COLUMNS = "x weight k male sex age occasion caught_before rain Q('x') `weight`".split()
ODD = "0 1 2 -1 0.5 1e308 'male' '' None True [1,2] () y1 nothing np 1j ...".split()
SHAPES = """
    @+@; @-@; @*@; @/@; @**@; @%@; @//@; -@; ~@; not @; (@); @>@; @==@; @!=@; @<@<@; @ and @;
    @ or @; (@)&(@); (@)|(@); @^@; @ in @; @ if @ else @; np.log(@); np.exp(@); abs(@); max(@,@);
    np.where(@,@,@); np.isin(@,[@]); np.c_[@,@]; (@).mean(); (@)[@]; [@]; I(@); Q(@); C(@); C(@,@);
    C(@,Sum); C(@,levels=@); C(@,Treatment(@)); center(@); standardize(@); scale(@,ddof=@);
    bs(@,df=4); bs(@,df=@); bs(@,knots=@); bs(@,df=4,degree=@); cr(@,df=3,constraints=@);
    cc(@,df=3); cr(@,df=3,lower_bound=@); te(@,@); te(); center(); poly(@,@)
""".split(";")
JOINS = [" + "] * 6 + [":", " * ", " - ", " / ", "**"]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(COLUMNS if rng.random() < 0.75 else ODD)
    first, *rest = rng.choice(SHAPES).strip().split("@")
    return first + "".join(expression(rng, depth - 1) + piece for piece in rest)


def formula(rng):
    text = "y1:y6 ~ "
    for join in [*rng.choices(JOINS, k=rng.randrange(3)), ""]:
        text += rng.choice(["{}", "I({})"]).format(expression(rng, rng.randrange(3))) + join
    if rng.random() < 0.1:  # a slip of the finger
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice("()'~:+,.`\n#\\ ") + text[at + rng.randrange(2) :]
    return text


def try_formula(text):
    model = crr.ConditionalLogitCR.from_formula(text, MICE, varying={"rain": [0, 2, 1, 7, 0, 1]})
    res = model.fit()
    fitted = res.predict()
    assert np.isfinite(fitted).all(axis=None)
    # New rows are coded as the fitted ones were.
    np.testing.assert_allclose(res.predict(MICE[::5]), fitted[::5], atol=1e-6)


def succeeds(action, text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crr.CRRWarning)
        try:
            action(text)
        except crr.CRRError:
            return False
        except Exception as error:
            raise AssertionError(f"{text!r} raised {error!r}") from error
    return True


@pytest.mark.parametrize("seed", [1, 2])
def test_formulas(seed):
    rng = random.Random(seed)
    assert sum(succeeds(try_formula, formula(rng)) for _ in range(100)) > 10


@pytest.mark.parametrize("seed", [1, 2])
def test_expressions(seed):
    rng = random.Random(seed)
    res = crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", MICE).fit()

    def total(text):
        assert np.isfinite(res.total(text).value)

    assert sum(succeeds(total, expression(rng, rng.randrange(1, 3))) for _ in range(200)) > 20
