import numpy as np
import pandas as pd
import pytest

import crr
from tests.capture.reference import left, simulated, two_lists

build = crr.ConditionalLogitCR.from_formula


def by_group(**cells):
    data = pd.concat([two_lists(*each, g=g) for g, each in cells.items()], ignore_index=True)
    return build(["y1 ~ g", "y2 ~ g"], data[data.n > 0], freq_weights="n").fit()


def petersen(both, first, second):
    """The estimate and its classical variance."""
    sizes = (both + first) * (both + second)
    return sizes / both, sizes * first * second / both**3


def removal(*catches):
    data = pd.DataFrame(np.eye(len(catches), dtype=int)).rename(columns=lambda t: f"y{t + 1}")
    return build(f"{left(len(catches))} ~ caught_before", data, freq_weights=list(catches)).fit()


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("scale", [1, 100_000])
def test_a_level_without_matches_is_named_and_the_others_answer(level, scale):
    cells = (30 * scale, 20 * scale, 10 * scale)
    res = by_group(b=cells, **{level: (0, 8, 5)})
    message = f"where g is '{level}' .13 units seen.*Merge the level.*firth"
    for ask in (res.population_size, lambda: res.total("n"), lambda: res.mean("n")):
        with pytest.raises(crr.NotIdentifiedError, match=message):
            ask()
    with pytest.warns(crr.CRRWarning, match=f"Domain '{level}' has no estimate"):
        size = res.population_size(by="g")
    assert size.conf_int().loc[level].tolist() == [13, np.inf]
    for each in (size.contrast({"b": 1}), res.total("g == 'b'")):
        np.testing.assert_allclose([each.value, each.variance], petersen(*cells), rtol=1e-6)
    with pytest.raises(crr.NotIdentifiedError, match=message):
        size.sum()
    assert "not identified" in str(res.summary())


def test_a_cell_of_two_factors_is_named():
    cells = [two_lists(9 * (g + h != "bv"), 6, 7, g=g, h=h) for g in "ab" for h in "uv"]
    data = pd.concat(cells, ignore_index=True).query("n > 0")
    with pytest.raises(crr.NotIdentifiedError, match="where g is 'b' and h is 'v'"):
        build("y1 + y2 ~ g * h", data, freq_weights="n").fit().population_size()
    # Without the interaction, the other cells speak for it.
    assert build("y1 + y2 ~ g + h", data, freq_weights="n").fit().population_size().se < 100


def test_a_level_seen_on_one_list_alone_has_no_bound():
    # The first list might be complete there, or have missed any number.
    with pytest.raises(crr.NotIdentifiedError, match="where g is 'b'"):
        by_group(a=(30, 20, 10), b=(0, 8, 0)).population_size()


def test_one_match_among_millions_is_no_boundary():
    size = by_group(a=(30, 20, 10), b=(1, 2e6, 3e6)).total("g == 'b'")
    np.testing.assert_allclose([size.value, size.variance], petersen(1, 2e6, 3e6), rtol=1e-5)


@pytest.mark.parametrize("complete", [(12, 9, 0), (12, 0, 9), (12, 0, 0)])
def test_a_complete_list_is_harmless(complete):
    size = by_group(a=(30, 20, 10), b=complete).population_size()
    value, variance = petersen(30, 20, 10)
    np.testing.assert_allclose([size.value, size.variance], [value + sum(complete), variance], 1e-6)
    assert "harmless" in size.notes[-1]


@pytest.mark.parametrize("right", ["occasion + x", "occasion + x + caught_before"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_an_occasion_without_captures_changes_nothing(right, cov_type):
    data = simulated(400, 5, seed=1, behaviour=0.5).assign(empty=0)
    without, having = (
        build(f"y1 + y2 {extra} + y3 + y4 + y5 ~ {right}", data).fit(cov_type=cov_type)
        for extra in ("", "+ empty")
    )
    found, wanted = (each.total("x > 0", by="g") for each in (having, without))
    np.testing.assert_allclose(found.summary_frame(), wanted.summary_frame(), rtol=1e-6)
    np.testing.assert_allclose(having.bse[without.bse.index], without.bse, rtol=1e-5)
    assert having.llf == pytest.approx(without.llf) and "harmless" in found.notes[-1]


def test_a_removal_series_that_declines_gives_the_two_catch_formulas():
    a, b = 90, 40
    size = removal(a, b).population_size()
    wanted = a**2 / (a - b), a**2 * b**2 * (a + b) / (a - b) ** 4
    np.testing.assert_allclose([size.value, size.variance], wanted, rtol=1e-6)


@pytest.mark.parametrize("catches", [(20, 22, 25), (20, 20, 20), (30, 30), (10, 30, 10)])
def test_a_removal_series_that_does_not_decline_has_no_bound(catches):
    with pytest.raises(crr.NotIdentifiedError, match=r"do not decline.*as a minimum") as error:
        removal(*catches).population_size()
    assert "Drop caught_before" not in str(error.value)


def test_a_model_that_no_data_could_identify_says_so():
    model = build("y1 + y2 ~ occasion + caught_before", two_lists(60, 40, 30), freq_weights="n")
    with pytest.raises(crr.NotIdentifiedError, match="no data could"):
        model.fit().population_size()
