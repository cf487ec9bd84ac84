import numpy as np
import pandas as pd
import pytest

import crr

SINGLES = {
    "petersen": crr.petersen,
    "petersen conservative": lambda *counts: crr.petersen(*counts, "conservative"),
    "petersen gaussian": lambda *counts: crr.petersen(*counts, "gaussian"),
    "chapman": crr.chapman,
    "nour lower": crr.nour,
    "nour middle": lambda *counts: crr.nour(*counts, "middle"),
    "nour upper": lambda *counts: crr.nour(*counts, "upper"),
}
INDEX = pd.MultiIndex.from_tuples([("west", 2), ("east", 1)], names=["region", "age"])
STRATA = [pd.Series(counts, index=INDEX) for counts in ([100, 300], [90, 280], [80, 50])]


@pytest.mark.parametrize("name", SINGLES)
def test_rows_are_the_single_estimators(name):
    single = SINGLES[name](*STRATA)
    table = crr.compare_counts(*STRATA, alpha=0.1).drop(columns="assumes")
    pd.testing.assert_frame_equal(table.xs(name, level="estimator"), single.summary_frame(0.1))
    total = crr.compare_counts(*STRATA, total=True).drop(columns="assumes")
    np.testing.assert_allclose(total.loc[name], single.sum().summary_frame().iloc[0])


def test_what_nour_assumes():
    assumed = crr.compare_counts(*STRATA)["assumes"].xs("nour lower", level="estimator")
    assert assumed.tolist() == ["positive dependence", "negative dependence"]
    assert "either" in crr.compare_counts(*STRATA, total=True).loc["nour lower", "assumes"]
    assert crr.compare_counts(3769, 3053, 1591).loc["nour lower", "assumes"] == "cannot hold"


def test_a_stratum_without_matches_leaves_the_other_estimators():
    with pytest.warns(crr.CRRWarning, match="stratum 1"):
        table = crr.compare_counts([100, 9], [90, 9], [80, 0], total=True)
    assert table.loc["petersen", ["value", "upper"]].tolist() == [np.inf, np.inf]
    assert np.isfinite(table.loc["chapman", "value"])
