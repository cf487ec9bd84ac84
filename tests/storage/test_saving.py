import os
import pickle
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import special

import crr
from tests.storage.make_fixtures import ROWS, fit, mice

pytestmark = pytest.mark.filterwarnings("ignore::crr.CRRWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.crr"


def sizes(path):
    with zipfile.ZipFile(path) as archive:
        return [each.file_size for each in archive.infolist()[1:]]


@pytest.mark.parametrize("replicates", [False, True])
def test_without_rows_the_file_does_not_grow_with_rows_or_plots(replicates, path):
    found = []
    # Both have plots enough for the check of fit, whose failure adds a note to the file.
    for copies in (3, 9):
        data = pd.concat([mice()] * copies).assign(name="secret")
        plots = [f"secret{row // 5}" for row in range(len(data))]
        design = crr.SurveyDesign(clusters=plots, weights=np.full(len(data), 3.0))
        res = fit("sex + weight", data, design=design.to_replicates() if replicates else design)
        before = res.total("weight").se
        res.save(path, remove_data=True)
        assert b"secret" not in path.read_bytes() and b"mouse" not in path.read_bytes()
        assert res.total("weight").se == before
        res.remove_data()
        pickled = pickle.dumps(res)
        assert b"secret" not in pickled
        found.append([*sizes(path), len(pickled) - len(res._check.text)])
    assert found[0] == pytest.approx(found[1], rel=0.01)
    with pytest.raises(crr.CRRError, match="remove_data"):
        crr.load(path).total("weight")


def test_without_rows_the_reason_for_no_estimate_quotes_no_values(path):
    data = mice()
    once = data.filter(like="y").sum(axis=1) == 1
    res = fit("I(income > 5000)", data.assign(income=np.where(once, 77123 + ROWS, ROWS)))
    assert "771" in str(res.summary())
    res.save(path, remove_data=True)
    with pytest.raises(crr.NotIdentifiedError, match="no finite bound") as caught:
        crr.load(path).population_size()
    assert "771" not in str(caught.value)
    res.save(path)
    assert str(crr.load(path).summary()) == str(res.summary())
    res.remove_data()
    assert b"771" not in pickle.dumps(res)


def test_without_rows_an_overparameterised_model_quotes_no_values(path):
    data = mice().assign(income=ROWS % 2 * 77123)
    formulas = ["y1 ~ income", "y2 ~ income + caught_before:income"]
    res = crr.ConditionalLogitCR.from_formula(formulas, data).fit()
    with pytest.raises(crr.NotIdentifiedError, match=r"77123.*no data could"):
        res.population_size()
    res.save(path, remove_data=True)
    assert b"no data could" in path.read_bytes() and b"77123" not in path.read_bytes()


def test_without_rows_no_cluster_is_named(path):
    plots = [f"secret{row % 8}" for row in ROWS]
    design = crr.SurveyDesign(clusters=plots, inclusion_prob=np.where(ROWS % 8, 0.5, 1))
    fit(design=design).save(path, remove_data=True)
    assert b"certain" in path.read_bytes() and b"secret" not in path.read_bytes()


def test_a_fit_whose_rows_are_already_removed(path):
    res = fit()
    res.remove_data()
    res.save(path)
    assert crr.load(path).population_size().se == res.population_size().se


def test_a_dask_fit_saves_only_without_rows(path):
    res = fit(data=dd.from_pandas(mice(), npartitions=2))
    with pytest.raises(crr.DataError, match="remove_data=True"):
        res.save(path)
    res.save(path, remove_data=True)
    assert crr.load(path).population_size().se == pytest.approx(fit().population_size().se)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit().save(path)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
def test_saving_keeps_a_files_mode_and_follows_a_link(path):
    path.touch(0o600)
    link = path.with_name("link.crr")
    link.symlink_to(path)
    fit().save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert crr.load(path).nobs == 38


def test_paths_that_cannot_be_used(path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        fit().save(path / "deeper.crr")
    with pytest.raises(crr.DataError, match="folder"):
        fit().save(path.parent)
    with pytest.raises(crr.DataError, match="file's name"):
        crr.load(3)


def test_a_column_that_cannot_be_stored_is_reported(path):
    with pytest.warns(crr.CRRWarning, match="'tracks' .*left out"):
        fit(data=mice().assign(tracks=[[1, 2]] * 38)).save(path)
    assert crr.load(path).nobs == 38
    with pytest.raises(crr.DataError, match="needs column 'kind'"):
        fit("kind", mice().assign(kind=[frozenset("a"), frozenset("b")] * 19)).save(path)


def test_what_the_caller_changes_after_the_fit_is_not_saved(path):
    data, counts, plots, weights = mice(), ROWS % 3 + 1, ROWS % 8, ROWS % 4 + 2.0
    design = crr.SurveyDesign(clusters=plots, weights=weights)
    res = fit("weight", data, freq_weights=counts, design=design)
    expected = res.total("plot")
    counts[:], plots[:9], weights[:] = 1, 0, 1
    data.loc["mouse1", ["weight", "plot"]] = 99
    res.save(path)
    found = crr.load(path).total("plot")
    assert (found.value, found.se) == pytest.approx((expected.value, expected.se))


def test_your_own_functions_are_handed_over_by_name(path):
    def scale(x, by):
        return x / by

    names = {"scale": scale, "special": special}
    res = fit("scale(weight, by=3) + special.expit(plot)", eval_env=names)
    res.save(path)
    with pytest.raises(crr.DataError, match=r"'special\.expit', 'scale'.*functions="):
        crr.load(path)
    given = {"scale": scale, "special.expit": special.expit}
    crr.load(path, functions=given).save(path)
    pd.testing.assert_frame_equal(crr.load(path, functions=given).predict(), res.predict())
    with pytest.raises(crr.DataError, match="a function in the formulas"):
        crr.load(path, functions=given | {"special.expit": np.sqrt})


@pytest.mark.parametrize("term", ["weight.clip(0, 20)", "I(weight - np.mean(weight))"])
def test_a_formula_that_cannot_be_saved_is_refused_at_once(term, path):
    with pytest.raises(crr.DataError, match=r"cannot be saved: .*(clip|mean) is not allowed"):
        fit(term).save(path)
    assert not list(path.parent.iterdir())
