import io

import pandas as pd
import pytest

import crr

TEXT = """/* Souris à pattes blanches; 3 nights
   10 1; is not a record */
/* 1 */ 110\t2 0\t21.5 ;
011 /* µ; */ 1 3
   -1.8e1; 001 0 1 .5;  /* last */
100 0 0 0;
"""
EXPECTED = {
    "y1": [1, 0, 0, 0],
    "y2": [1, 1, 1, 0],
    "y3": [0, 1, 1, 1],
    "freq": [2, 1, 3, 1],
    "group": ["m", "m", "f", "f"],
    "mass": [21.5, -18, -18, 0.5],
}


def read(text, *arguments, **options):
    return crr.read_inp(io.StringIO(text), *arguments, **options)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, ending, tmp_path):
    path = tmp_path / "mice.inp"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert crr.read_inp(path, ["m", "f"], ["mass"]).to_dict("list") == EXPECTED
    path.write_bytes((TEXT + "101 1.5 0 2;").replace("\n", ending).encode(encoding))
    with pytest.raises(crr.DataError, match=r"Line 7 of 'mice\.inp'"):
        crr.read_inp(path, 2)


def test_either_count_settles_the_layout():
    pd.testing.assert_frame_equal(read(TEXT, groups=2), read(TEXT, covariates=1))
    assert list(read(TEXT, groups=2))[3:] == ["freq", "group", "x1"]
    assert list(read("10 1 5;", covariates="mass")) == ["y1", "y2", "freq", "mass"]
    assert read("10 1 0; 01 0 4;")["group"].tolist() == [1, 2]


@pytest.mark.misfit
def test_a_file_gives_the_fit_of_its_rows():
    mice = crr.datasets.deer_mice()
    histories = mice.filter(like="y").astype(str).agg("".join, axis=1)
    counts = pd.crosstab(histories, mice["sex"])
    data = read("".join(f"{h} {f} {m};\n" for h, f, m in counts.itertuples()), groups=2)
    left, model = "y1 + y2 + y3 + y4 + y5 + y6 ~ ", crr.ConditionalLogitCR.from_formula
    found = model(left + "group", data, freq_weights="freq").fit().population_size()
    expected = model(left + "sex", mice).fit().population_size()
    assert (found.value, found.se) == pytest.approx((expected.value, expected.se))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 1;\n/*\n*/11 -1.5;", "Line 3 .*not a count"),
        ("10 1 0;\n11 0\n.5;", "Line 3 .*not a count"),
        ("comment a\nb;\n101 1;\n0.0 1;", "Line 4 .*no capture"),
        ("10 1;\ncomment no end\n11 1;", "Line 2 .*';' missing"),
        ("glabel(1)=Males\n11 1;\n10 1;", "Line 1 .*';' missing"),
        ("glabel(1)=a;\nglabel(1)=b; 10 1;", "Line 2 .*each group once"),
        ("glabel(2)=a; 10 1;", "its 1 group"),
        ("1. -1\n.1 -1;", "Line 1 .*';' missing"),
        ("101 1;\n\n102 1;", "Line 3 .*'2'.*multi-state"),
        ("A0B 1;", "Line 1 .*'A', 'B'"),
        ("10 1;\n00 4;", "Line 2 .*no capture"),
        ("11 1;\n101 1;\n011 1;", "Line 1 .*2 occasions, where others have 3"),
        ("10 1;\n11 1\n01 1;\n10 1;", "Line 2 .*';' missing"),
        ("10 1\n11 1\n", "Line 1 .*';'"),
        ("10 1;\n11 1", "Line 2 .*does not end"),
        ("10;", "Line 1 .*0 values"),
        ("1 0 1 1;", "Line 1 .*without spaces"),
        ("10 1;\n/* open\n11 1;", "Line 2 .*never closed"),
        ("10 1;\n/* 2  11 1;\n/* 3 */ 01 1;", "Line 2 .*never closed"),
        ("\n10 1\n11 1\n01 1;", "Line 2 .*';' missing"),
        ("10 1 2,5;", "Line 1 .*'2,5'.*decimal point"),
        ("10 1 nan;", "Line 1 .*not a number"),
        ("10 1_0;", "Line 1 .*not a number"),
        ("10 1.5;", "Line 1 .*not a count"),
        ("10 1 0;\n11 1 1;", "Line 2 .*frequencies or covariates"),
        ("mice of 1978;\n10 1;", "Line 1 .*not a history"),
        ("/* nothing */", "no records"),
        ("10 0;", "holds no units"),
        ("PK\x03\x04\0\0", "not text"),
    ],
)
def test_faults_name_the_line_and_the_cause(text, message):
    with pytest.raises(crr.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 4}, "does not fit 4 groups"),
        ({"groups": 2, "covariates": 2}, "does not fit"),
        ({"covariates": 3}, "does not fit"),
        ({"groups": 3}, "21.5 is not a count"),
        ({"groups": 0}, "from 1"),
        ({"groups": ["a", "a"]}, "different names"),
        ({"groups": {"a", "b"}}, "file's order"),
        ({"covariates": ["freq"]}, "Rename"),
        ({"covariates": ["y2"]}, "Rename"),
    ],
)
def test_arguments_that_do_not_fit(options, message):
    with pytest.raises(crr.DataError, match=message):
        read(TEXT, **options)


def test_a_group_taken_for_a_covariate_is_not_lost_in_silence():
    with pytest.warns(crr.CRRWarning, match="Left out 2 records .*more than 1 group"):
        read("10 1 0; 11 0 1; 01 0 1;", groups=1)


def test_covariates_on_a_line_of_their_own():
    assert read("10 1\n 11 3;", covariates=2).values.tolist() == [[1, 0, 1, 11, 3]]


def test_forgotten_frequencies_are_a_warning():
    data, model = read("10 5; 01 4; 11 3;"), crr.ConditionalLogitCR.from_formula
    with pytest.warns(crr.CRRWarning, match='freq_weights="freq"'):
        model("y1 + y2 ~ 1", data.assign(x=1))
    assert model("y1 + y2 ~ 1", data.loc[data.index.repeat(data["freq"])]).fit().nobs == 12
    assert model("y1 + y2 ~ 1", read("10 1; 01 1; 11 1;")).fit().nobs == 3


def test_a_file_opened_in_the_wrong_encoding():
    with pytest.raises(crr.DataError, match="wrong encoding"):
        crr.read_inp(io.TextIOWrapper(io.BytesIO(TEXT.encode("cp1252")), "utf-8"))


def test_dots_losses_and_statements():
    text = "proc title Mice;\nGLABEL (2) = Old males;glabel(1)=Young;\ncomment 3 nights;\n"
    data = read(text + "1.1 2 -1;\n.10 -3 0;")
    assert data.fillna({"y1": 9, "y2": 9}).values.tolist() == [
        [1, 9, 1, 2, 0, "Young"],
        [1, 9, 1, 1, 1, "Old males"],
        [9, 1, 0, 3, 1, "Young"],
    ]
    assert read(text + "11 1 1;", groups=["a", "b"])["group"].tolist() == ["a", "b"]
