"""Chao's lower bound."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crr


def with_frequencies(counts):
    """Histories on six occasions, with the captures spread evenly over them."""
    rows = np.tri(6, dtype=int)[: len(counts)].repeat(counts, axis=0)
    return np.array([np.roll(row, at) for at, row in enumerate(rows)])


def test_the_formula():
    size, unseen = crr.chao(with_frequencies([24, 10, 5])), 5 / 6 * 24**2 / 20
    assert_allclose([size.value, size.variance], [39 + unseen, unseen + unseen**2 * (4 / 24 + 0.1)])


def test_strata_and_frequencies():
    mice = crr.datasets.deer_mice()
    by_sex = crr.chao(mice.assign(n=2), freq_weights="n", by="sex")
    assert_allclose(by_sex.value["male"], 2 * crr.chao(mice[mice.sex == "male"]).value)


def test_it_is_sharp_for_equal_units_and_its_variance_holds():
    rng = np.random.default_rng(0)
    caught = rng.random((300 * 400, 6)) < 0.2
    seen = caught.any(axis=1)
    with pytest.warns(crr.CRRWarning, match="never caught"):
        size = crr.chao(caught, by=np.arange(len(seen)) // 400)
    assert_allclose(size.value.mean(), 400, rtol=0.01)
    assert_allclose(size.se.mean(), size.value.std(), rtol=0.12)


def test_doubts():
    with pytest.warns(crr.CRRWarning, match="exactly twice"):
        assert crr.chao(with_frequencies([6, 0, 2])).value == 8 + 5 / 6 * 15
    with pytest.warns(crr.CRRWarning, match="need not be a lower bound"):
        crr.chao(np.tri(3, dtype=int), freq_weights=[50, 20, 5])
    with pytest.raises(crr.DataError, match="One occasion"):
        crr.chao([[1], [1]])


def test_a_files_frequencies_and_losses_are_not_ignored_in_silence(tmp_path):
    (tmp_path / "a.inp").write_text("100 9;\n010 8;\n110 4;\n001 7;\n")
    with pytest.warns(crr.CRRWarning, match="Give freq_weights"):
        crr.chao(data := crr.read_inp(tmp_path / "a.inp"))
    with pytest.warns(crr.CRRWarning, match="cannot allow for that"):
        crr.chao(data.assign(lost=[1, 0, 0, 0]), freq_weights="freq")
