"""Files from earlier releases. If one fails, mend the code: never write the file again."""

import json
import pickle
import re
import subprocess
import sys
import zipfile

import pytest

import crr
from tests.storage.make_fixtures import FOLDER, FUNCTIONS, columns_of_every_type, figures, fit

ROOT = FOLDER.parents[2]
EXPECTED = {
    name: expected
    for listed in sorted(FOLDER.glob("*.json"))
    for name, expected in json.loads(listed.read_text()).items()
}


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_an_old_file_gives_its_figures(name):
    res = crr.load(FOLDER / name, functions=FUNCTIONS)
    # Nothing is refitted, so machines differ by rounding, times the condition number of 5e12 there.
    tolerance = 1e-3 if "nearly_collinear" in name else 1e-8
    assert figures(res, "no_rows" not in name) == pytest.approx(EXPECTED[name], rel=tolerance)
    assert "Population size" in str(res.summary())


def test_a_file_of_version_3_gives_its_warnings():
    with pytest.warns(crr.CRRWarning) as given:
        size = crr.load(FOLDER / "v3_notes_no_rows.crr").population_size()
    assert [note.kind for note in size._notes] == ["misfit", "interval", "weights"]
    assert [str(each.message) for each in given] == list(size.notes)


def test_an_old_file_gives_its_columns():
    res, expected = (
        crr.load(FOLDER / "v1_columns.crr", functions=FUNCTIONS),
        columns_of_every_type(),
    )
    found = res.model._study.source.pieces[0].frame
    # Compared as text, because the dtypes of text and dates depend on the version of pandas.
    expected = expected.rename(columns=str)  # a model knows every column by its text
    assert str(found.to_dict("split")) == str(expected.to_dict("split"))


def test_in_a_fresh_process():
    script = (
        "import crr, sys; res = crr.load(sys.argv[1]); res.summary();"
        "res.predict({'weight': [12], 'sex': ['male']});"
        "print(res.total(range(38), by=[0, 1] * 19).se[1])"
    )
    command = [sys.executable, "-c", script, str(FOLDER / "v1_splines.crr")]
    output = subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout
    assert float(output) == pytest.approx(EXPECTED["v1_splines.crr"][-1])


def test_a_pickle_in_a_fresh_process():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).predict().iloc[0, 0])"
    res = fit("np.log(weight) + bs(plot, df=3)")
    run = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(res), capture_output=True, cwd=ROOT
    )
    assert float(run.stdout) == pytest.approx(res.predict().iloc[0, 0])


def test_every_field_is_documented():
    def names(node):
        if isinstance(node, dict):
            yield from node
        if isinstance(node, dict | list):
            for value in node.values() if isinstance(node, dict) else node:
                yield from names(value)

    documented = set(re.findall(r"`([$\w]+)`", (ROOT / "docs/saving.md").read_text("utf-8")))
    for path in ROOT.glob("tests/**/fixtures/*.crr"):
        with zipfile.ZipFile(path) as archive:
            found = set(names(json.loads(archive.read("manifest.json"))))
        assert not {name.removesuffix("_se") for name in found} - documented, path.name
