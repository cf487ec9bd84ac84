"""A column of counts or losses that the call leaves out gets a warning, wherever it came from."""

import numpy as np
import pandas as pd
import pytest

import crr

FORMULA = "y1:y3 ~ occasion"
TABLE = pd.DataFrame({f"y{t + 1}": np.arange(1, 8) >> t & 1 for t in range(3)})
COUNTS = [40, 30, 12, 20, 9, 7, 3]
build = crr.ConditionalLogitCR.from_formula


@pytest.mark.parametrize("name", ["freq", "Freq", "n", "count"])
@pytest.mark.parametrize(
    "use",
    [
        lambda data: build(FORMULA, data),
        lambda data: build(FORMULA, data.to_dict("list")),
        lambda data: build(FORMULA, data, subset="y1 + y2 > 0"),
        lambda data: crr.LogLinearCR.from_formula(FORMULA, data),
        crr.chao,
    ],
)
def test_a_table_of_counts_taken_for_units(use, name):
    with pytest.warns(crr.CRRWarning, match=f'Give freq_weights="{name}"'):
        use(TABLE.assign(**{name: COUNTS}))


def test_tables_with_strata_or_history_strings():
    strata = pd.concat([TABLE.assign(n=COUNTS, sex=sex) for sex in "fm"], ignore_index=True)
    strings = crr.expand_histories({"ch": ["100", "011", "001", "110"], "n": [9, 4, 7, 2]}, "ch")
    for data in (strata, strings):
        with pytest.warns(crr.CRRWarning, match='freq_weights="n"'):
            build(FORMULA, data)


def test_lists_of_units_get_no_warning():
    table = TABLE.assign(freq=COUNTS)
    units = table.loc[table.index.repeat(COUNTS)].reset_index(drop=True)
    groups = units.drop(columns="freq").assign(id=units.index, count=units.index % 9 + 1)
    for data in (units, groups, units.assign(notes=[[]] * len(units))):
        assert build(FORMULA, data).fit().nobs == sum(COUNTS)
    assert build(FORMULA, TABLE.assign(frequency=150.1 + TABLE.index)).fit().nobs == 7
    assert build(FORMULA, table, freq_weights=1).fit().nobs == 7


def test_other_counts_in_a_list_of_distinct_histories_get_no_warning():
    captures = TABLE.assign(n=TABLE.sum(axis=1))
    assert build(FORMULA, captures).fit().nobs == 7
    assert crr.chao(captures).value == crr.chao(TABLE).value
    assert build(FORMULA, TABLE.assign(N=40)).fit().nobs == 7
    assert build("y1:y3 ~ count", TABLE.assign(count=COUNTS)).fit().nobs == 7


def test_losses_in_a_frame_of_ones_own():
    for marks in (TABLE.index % 2, TABLE.index % 2 == 1):
        with pytest.warns(crr.CRRWarning, match='Give lost="lost"'):
            build(FORMULA, TABLE.assign(lost=marks))
    for other in (0, TABLE.index, "tag"):
        assert build(FORMULA, TABLE.assign(lost=other)).fit().nobs == 7
