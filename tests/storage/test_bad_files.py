import json
import pickle
import zipfile
from functools import reduce
from operator import getitem

import pytest

import crr
from tests.simulations.fuzz import TARGETS, run_case, zipped
from tests.storage.make_fixtures import FOLDER, mice

CODE = "fields.formulas.sides.0.factors.0.code"


@pytest.fixture
def load(tmp_path):
    def from_bytes(content):
        (tmp_path / "bad.crr").write_bytes(content)
        return crr.load(tmp_path / "bad.crr")

    return from_bytes


def members(name):
    with zipfile.ZipFile(FOLDER / f"v1_{name}.crr") as archive:
        return {each: archive.read(each) for each in archive.namelist()}


def edited(name, place, value):
    content = members(name)
    manifest = json.loads(content["manifest.json"])
    *path, last = (int(step) if step.isdigit() else step for step in place.split("."))
    reduce(getitem, path, manifest)[last] = value
    return zipped(content | {"manifest.json": json.dumps(manifest)})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"y1,y2\n1,0\n", "not a fit"),
        (pickle.dumps([1]), "pickle"),
        (zipped({"sheet.xml": "<a/>"}), "not a fit"),
        (zipped({"manifest.json": "[1]"}), "not a fit"),
        (zipped({"manifest.json": "[" * 100_000}), "corrupt"),
    ],
    ids=range(6),
)
def test_foreign_files(content, message, load):
    with pytest.raises(crr.DataError, match=message):
        load(content)


def test_a_cut_file_is_refused_and_a_flipped_bit_never_changes_a_figure(load):
    content = (FOLDER / "v1_jackknife_no_rows.crr").read_bytes()
    expected, refused = str(load(content).summary()), 0
    for at in range(4, len(content), 23):
        with pytest.raises(crr.DataError, match="truncated"):
            load(content[:at])
        try:
            res = load(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        except crr.DataError:
            refused += 1
        else:
            assert str(res.summary()) == expected
    assert refused > 100


def test_nothing_is_ever_inflated(tmp_path):
    with zipfile.ZipFile(tmp_path / "packed.crr", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members("splines").items():
            archive.writestr(name, content)
    with pytest.raises(crr.DataError, match="compressed"):
        crr.load(tmp_path / "packed.crr")


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("splines", "version", 4, "newer crr"),
        ("splines", "kind", "OpenPopulation", "newer crr"),
        ("splines", "fields.fit.basis.shape", [10**6, 10**6], "wrong size"),
        ("splines", "fields.fit.basis.dtype", "object", "dtype is not one of"),
        ("splines", "fields.fit.basis.$array", 0, "used twice"),
        ("splines", "fields.fit.solution.converged", "yes", "not true or false"),
        ("splines", "fields.rows.data.rows", 10**12, "does not have"),
        ("splines", CODE, "np.sqrt(Q('weight'))", "no longer give"),
        ("splines", "fields.formulas.spans.0.occasions", 2, "do not cover"),
        ("jackknife", "fields.rows.data.names.6", "plot", "more than one column"),
        ("bootstrap", "fields.rows.design.seed", 1, "no longer give"),
        ("bootstrap", "fields.rows.design.reps", 10**12, "not between"),
        ("latent_no_rows", "fields.formulas.sides.0.products.0.term", "sex", "part of a term"),
        ("log_linear", "fields.formulas.sides.1.factors.0.code", "Q('occasion')", "no occasion"),
    ],
)
def test_files_that_do_not_agree_with_themselves(name, place, value, message, load):
    with pytest.raises(crr.DataError, match=message):
        load(edited(name, place, value))


@pytest.mark.parametrize(
    "code",
    [
        "__import__('math')",
        "eval('1') + Q('weight')",
        "Q('weight').T",
        "Q('weight')[0]",
        "(lambda: 1)() + Q('weight')",
        "[x for x in Q('weight')]",
        "f'{Q}'",
        "np.log.__self__",
        "np.ones(3) + Q('weight')",
        "np.log(Q('weight'), out=Q('weight'))",
        "np.log(Q('weight'), Q('weight'))",
        "np.clip(Q('weight'), 0, 1, Q('weight'))",
        "np.log(*Q('weight'))",
        "Q('weight') + 9**9**9",
        "Q('weight') + -center(9, mean=1)",
        "Q('weight') + (1 << 10**10)",
        "Q('weight') == 'a' * 10**10",
        "np.isin(Q('weight'), [0] * 10**10)",
        "Q('weight') + round(5, -10**9)",
        "Q('weight') * np.array([[1], [2]])",
        "bs(Q('weight'), knots=[], degree=10**9)",
        "bs(Q('weight'), knots=[], degree=1) * Q('weight')",
        "te(" + "cr(Q('weight'), knots=[9, 12]), " * 20 + ")",
        "-" * 500 + "Q('weight')",
    ],
    ids=lambda code: code[:40],
)
def test_code_outside_the_language_is_refused(code, load):
    with pytest.raises(crr.DataError, match="cannot be loaded: in the term"):
        load(edited("splines_no_rows", CODE, code))


@pytest.mark.parametrize(
    ("code", "message"),
    [("Q('sex') * 999", "needs numbers"), ("cr(Q('weight'), knots=[12])", "gives 3 columns")],
)
def test_what_only_the_rows_can_show_is_checked_on_use(code, message, load):
    with pytest.raises(crr.DataError, match=message):
        load(edited("splines_no_rows", CODE, code)).predict(mice())


@pytest.mark.parametrize("target", TARGETS)
def test_fuzzing_gives_only_results_and_our_own_errors(target, tmp_path):
    assert {run_case(target, seed, tmp_path) for seed in range(200)} == {"result", "refused"}
