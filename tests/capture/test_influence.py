import numpy as np
import pandas as pd
import pytest

import crr
from tests.capture.reference import left, simulated, two_lists

build = crr.ConditionalLogitCR.from_formula
pytestmark = pytest.mark.filterwarnings("ignore:The SE is conditional", "ignore:A few units")


@pytest.mark.parametrize(
    ("right", "z", "design", "fitting"),
    [
        ("occasion + x", None, None, {}),
        ("caught_before + x", "x > 0", None, {}),
        ("x", "x", crr.SurveyDesign(weights="w"), {}),
        ("x", None, crr.SurveyDesign(weights="w"), {"use_weights": True}),
        ("x", None, None, {"penalty": "firth"}),
    ],
)
@pytest.mark.misfit
def test_influence_is_what_deleting_the_row_does(right, z, design, fitting):
    data = simulated(1500, 5, seed=2, behaviour=0.5).assign(w=lambda d: 2 + 3 * (d.g == "a"))

    def fit(rows):
        return build(f"{left(5)} ~ {right}", rows, design=design).fit(**fitting)

    res = fit(data)
    influence, whole = res.get_influence(z), res.total(z).value
    frame = influence.summary_frame()
    assert frame.contribution.sum() == pytest.approx(whole)
    np.testing.assert_allclose(frame.seen, res.predict(which="seen"))
    for row in [frame.influence.idxmin(), frame.influence.idxmax(), 0, 1]:
        without = fit(data.drop(row))
        change = res.params - without.params
        # What is left is of second order: about the unit's leverage, 1% or so, times the change.
        indirect = whole - without.total(z).value - frame.contribution[row]
        assert frame.influence[row] - frame.contribution[row] == pytest.approx(
            indirect, rel=0.05, abs=0.01
        )
        assert np.abs(influence.d_params.loc[row] - change).max() < 0.05 * np.abs(change).max()
        if not fitting:
            distance = change @ np.linalg.solve(res.cov_params(), change) / len(change)
            assert frame.cooks_d[row] == pytest.approx(distance, rel=0.1)


def test_a_row_with_a_frequency_reports_one_of_its_units():
    def fit(*cells):
        return build(["y1 ~ 1", "y2 ~ 1"], two_lists(*cells), freq_weights="n").fit()

    cells = np.array([6000, 4000, 3000])
    sizes = [fit(*each).population_size().value for each in (cells, *(cells - np.eye(3)))]
    found = fit(*cells).get_influence().summary_frame().influence
    np.testing.assert_allclose(found, sizes[0] - np.array(sizes[1:]), atol=1e-3)


def test_a_total_without_a_bound_has_no_influence_but_another_has():
    data = pd.concat([two_lists(30, 20, 10, g="a"), two_lists(0, 8, 5, g="b")[1:]])
    res = build("y1 + y2 ~ g", data.set_axis(list("pqrst")), freq_weights="n").fit()
    with pytest.raises(crr.NotIdentifiedError, match="g is 'b'"):
        res.get_influence()
    influence = res.get_influence("g == 'a'")
    np.testing.assert_allclose(influence.summary_frame().influence[["s", "t"]], 0, atol=1e-8)
    assert influence.d_params.isna().all().to_dict() == {"Intercept": False, "g[T.b]": True}
