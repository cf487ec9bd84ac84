"""Saved latent class fits."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr
from tests.capture.reference import left
from tests.models.latent_class.reference import by_times_caught, two_classes


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("n_classes", [1, 2])
def test_a_loaded_fit_is_the_same(tmp_path, n_classes, remove_data):
    data = two_classes((600, 400))
    res = crr.LatentClassCR.from_formula(
        f"{left(6)} ~ g + center(x)", data, n_classes, class_slopes="center(x)"
    ).fit(n_starts=1)
    res.save(tmp_path / "fit.crr", remove_data)
    loaded = crr.load(tmp_path / "fit.crr")
    assert type(loaded) is type(res) and str(loaded.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(loaded.maxima, res.maxima)
    assert_allclose(loaded.predict(data, latent_class=1), res.predict(latent_class=1))
    if not remove_data:
        assert_allclose(loaded.class_probabilities(), res.class_probabilities())
        assert_allclose(loaded.total("z", by="g").se, res.total("z", by="g").se)
        assert_allclose(loaded.model.fit(n_starts=1).params, res.params)


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("counts", [[200, 40, 100, 75, 30, 5], [10, 50, 100, 50, 10, 0]])
def test_the_doubts_about_the_classes_are_saved(tmp_path, counts, remove_data):
    data = by_times_caught(counts)
    res = crr.LatentClassCR.from_formula(f"{left(6)} ~ 1", data, freq_weights="n").fit(n_starts=1)
    res.save(tmp_path / "fit.crr", remove_data)
    loaded = crr.load(tmp_path / "fit.crr")
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(crr.NotIdentifiedError, match="n_classes=1"):
        loaded.class_shares()
