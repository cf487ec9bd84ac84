"""``python -m tests.census.test_saving`` writes any fixture that does not exist yet."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr

FIXTURES = Path(__file__).parent / "fixtures"
SIM = crr.simulate.census(40, 16, imputed=0.05, movers=0.2, rng=5)
KEYS = ["age_group", "sex", "tenure", "region", "data_defined"]
COUNTS = SIM.census.groupby(KEYS, observed=True).size().reset_index(name="n")


def decades(age):
    return age / 10


def fit(census=COUNTS, counts="n", match="matched ~ sex + tenure"):
    cov = crr.CoverageModel(
        SIM.p_sample,
        SIM.e_sample,
        census,
        match,
        "correct ~ tenure",
        "data_defined ~ 1",
        SIM.design.to_replicates(),
        counts,
        movers="mover",
        mover_match="matched ~ 1",
    ).fit()
    return cov.adjust_sex_ratios({"18-29": 1.0}, "age_group", male="sex == 'male'")


@pytest.mark.parametrize("counts", ["n", COUNTS.n])
def test_a_loaded_fit_gives_the_same_tables(tmp_path, counts):
    cov = fit(counts=counts)
    cov.save(tmp_path / "fit.crr")
    loaded = crr.load(tmp_path / "fit.crr")
    pd.testing.assert_frame_equal(loaded.coverage_table("region"), cov.coverage_table("region"))
    assert str(loaded.summary()) == str(cov.summary())


def test_a_fit_saved_without_data_has_no_rows_or_replicates(tmp_path):
    cov = fit(SIM.census, None, "matched ~ bs(decades(age), df=4) + sex")
    cov.save(tmp_path / "fit.crr", remove_data=True)
    with zipfile.ZipFile(tmp_path / "fit.crr") as archive:
        manifest = archive.read("manifest.json").decode()
    shapes = [json.loads(each) for each in re.findall(r'"shape": (\[.*?\])', manifest)]
    assert max(max(shape) for shape in shapes) < 16  # the number of blocks and of replicates
    assert len(manifest) < 20_000
    loaded = crr.load(tmp_path / "fit.crr", functions={"decades": decades})
    assert str(loaded.summary()) == str(cov.summary())
    pd.testing.assert_frame_equal(loaded.coverage_table(), cov.coverage_table())
    assert_allclose(loaded.factors(SIM.census), cov.factors())
    with pytest.raises(crr.CRRError, match="rows were removed"):
        loaded.total("income")


def test_another_function_of_the_same_name_is_noticed(tmp_path):
    fit(SIM.census, None, "matched ~ decades(age)").save(tmp_path / "fit.crr")
    with pytest.raises(crr.DataError, match="no longer gives"):
        crr.load(tmp_path / "fit.crr", functions={"decades": np.sqrt})


def test_a_dask_census_is_saved_only_without_its_rows(tmp_path):
    cov = fit(pytest.importorskip("dask.dataframe").from_pandas(COUNTS, npartitions=2))
    with pytest.raises(crr.DataError, match="remove_data=True"):
        cov.save(tmp_path / "fit.crr")
    cov.save(tmp_path / "fit.crr", remove_data=True)
    assert_allclose(crr.load(tmp_path / "fit.crr").coverage_table(), fit().coverage_table())


def test_the_committed_files_still_load():
    whole, bare = (crr.load(FIXTURES / f"coverage{end}.crr") for end in ("", "_no_data"))
    # The figures of fit() when the files were made. A later numpy may simulate another census.
    table = whole.coverage_table("region")
    assert_allclose(table.estimate, [146.459123, 312.468024, 550.205633, 679.06136])
    assert_allclose(table.estimate_se, [6.57925511, 9.4621584, 13.4763948, 15.3110461])
    # These files took the imputations from the model, and only one has the census to count them.
    counted = bare.coverage_table().filter(regex="omissions|erroneous").columns
    assert_allclose(*(each.coverage_table().drop(columns=counted) for each in (bare, whole)))
    assert_allclose(bare.coverage_table().omissions, 216.190085)
    assert_allclose(whole.components().omissions, whole.coverage_table().omissions)
    assert_allclose(bare.population_size().se, whole.population_size().se)
    rows = {"age_group": ["18-29", "50+"], "sex": ["male", "female"], "tenure": ["renter", "owner"]}
    assert_allclose(bare.factors(rows), [1.14423076, 1.01293199])
    assert (
        len({str(each.summary()).partition("Erroneous inclusions  ")[0] for each in (bare, whole)})
        == 1
    )


def with_blanks():
    sim = crr.simulate.census(40, 16, imputed=0.05, unresolved=0.2, unresolved_as="blank", rng=5)
    files = sim.p_sample, sim.e_sample, COUNTS.rename(columns={"data_defined": "is ~ defined"})
    formulas = "matched ~ tenure", "correct ~ 1", "`is ~ defined` ~ 1"
    fill = {"match": "followup + tenure", "correct": "1"}
    return crr.CoverageModel(*files, *formulas, sim.design, "n", unresolved=fill).fit()


@pytest.mark.parametrize("make", [fit, with_blanks])
def test_a_fit_needs_version_3_for_its_note_on_the_design(tmp_path, make):
    cov = make()
    cov.save(tmp_path / "fit.crr")
    with zipfile.ZipFile(tmp_path / "fit.crr") as archive:
        assert json.loads(archive.read("manifest.json"))["version"] == 3
    loaded = crr.load(tmp_path / "fit.crr")
    pd.testing.assert_frame_equal(loaded.components("region"), cov.components("region"))
    assert str(loaded.summary()) == str(cov.summary())


def test_the_committed_file_with_unresolved_cases_still_loads():
    cov = crr.load(FIXTURES / "coverage_unresolved.crr")
    assert list(cov.unresolved) == ["match", "correct"]
    assert_allclose(
        cov.components().loc["all", ["omissions", "omissions_se"]], [188.692776, 25.947546]
    )


if __name__ == "__main__":
    if not (path := FIXTURES / "coverage_unresolved.crr").exists():
        with_blanks().save(path)
    for ending in ("", "_no_data"):
        if not (path := FIXTURES / f"coverage{ending}.crr").exists():
            fit().save(path, remove_data=bool(ending))
