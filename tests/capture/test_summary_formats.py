"""Every way out of a summary is well formed, and labels stay text."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import crr

SIX, MICE = "y1 + y2 + y3 + y4 + y5 + y6 ~ ", crr.datasets.deer_mice()
LABELS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", 'a,"b"', "<b>x</b> & y", "50%_$", "a\n\nb"]


@pytest.mark.misfit
def test_a_csv_reads_back_to_the_same_figures():
    res = crr.ConditionalLogitCR.from_formula(SIX + "sex", MICE).fit()
    total = res.total("weight * 10", by="sex")
    summary, names = total.summary(), ["value", "se", "lower", "upper", "observed"]
    for text, skip in ((summary.as_csv(), 1), (summary.tables[0].as_csv(), 0)):
        found = pd.read_csv(io.StringIO(text), skiprows=skip, nrows=2, index_col="sex")
        np.testing.assert_allclose(found[names], total.summary_frame()[names], rtol=5e-4)
    rows = list(csv.reader(io.StringIO(res.summary().as_csv())))
    assert len(set(map(len, rows))) == 1
    intercept = next(row for row in rows if row[0] == "Intercept")
    assert float(intercept[1]) == pytest.approx(res.params["Intercept"], abs=1e-4)


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.misfit
def test_labels_stay_text(label):
    data = MICE.assign(g=np.where(MICE.sex == "male", label, "0"))
    res = crr.ConditionalLogitCR.from_formula(SIX + "C(g)", data).fit()
    summary = res.population_size(by="g").summary()
    for each in (summary, *summary.tables):
        cells = [row[0] for row in csv.reader(io.StringIO(each.as_csv()))]
        assert not any(cell.lstrip()[:1] in tuple("=+-@") for cell in cells)
        assert " ".join(label.split()) in [" ".join(c.removeprefix("'").split()) for c in cells]
    for report in (summary, res.summary()):
        for each in (report, *report.tables):
            assert ElementTree.fromstring(each._repr_html_()).find(".//b") is None
        for table in report.tables:
            latex = table.as_latex_tabular()
            assert latex.count(" & ") == len(table) * (len(table[0]) - 1)
            assert "\n\n" not in latex and "50%" not in latex and "<" not in latex
