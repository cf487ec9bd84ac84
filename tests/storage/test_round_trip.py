import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import crr
from tests.storage.make_fixtures import ROWS, columns_of_every_type, fit, mice


def reloaded(res, folder, **arguments):
    res.save(folder / "fit.crr", **arguments)
    return crr.load(folder / "fit.crr")


def check_same(res, folder):
    whole, bare = reloaded(res, folder), reloaded(res, folder, remove_data=True)
    for loaded in (whole, bare):
        assert type(loaded) is type(res)
        assert str(loaded.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(loaded.cov_params(), res.cov_params())
        pd.testing.assert_frame_equal(loaded.predict(mice()), res.predict(mice()))
        pd.testing.assert_frame_equal(
            loaded.population_size().summary_frame(), res.population_size().summary_frame()
        )
    pd.testing.assert_frame_equal(whole.predict(), res.predict())
    pd.testing.assert_frame_equal(
        whole.total("weight", by="age").cov(), res.total("weight", by="age").cov()
    )


@pytest.fixture(autouse=True)
def _fragile_fits_may_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crr.CRRWarning)
        yield


@pytest.mark.parametrize(
    "right",
    [
        "occasion + sex * np.log(weight)",
        "caught_before + bs(weight, df=4)",
        "cr(weight, df=3, constraints='center') + C(age, Sum)",
        "0 + te(cc(weight, df=3), cr(plot, df=3))",
        "center(weight) + I(standardize(weight) ** 2) + C(sex, Treatment('male'))",
        "I((weight > 15) & (sex == 'male')) + np.clip(weight, None, 2 * 10) + I(plot / 10**2)",
        "C(sex + age) + np.isin(plot, [1, 2]) + np.where(age == 'young', -np.pi, weight)",
        "np.sinc(weight / 9) + np.nan_to_num(plot) + C(np.digitize(weight, [12, 16]))",
        "C(region, [[1], [-1]], levels=['s', 'n']) + abs(round(weight / 7, 1) - np.log(9))",
    ],
)
def test_formulas(right, tmp_path):
    check_same(fit(right), tmp_path)


PLOTS = crr.SurveyDesign(strata="region", clusters="plot", n_population=40, n_sampled=5)
JOINT = np.full((8, 8), 8 * 7 / (40 * 39)) + np.eye(8) * (0.2 - 8 * 7 / (40 * 39))
LEFT_OUT = (ROWS[:, None] % 8 != np.arange(8)) * 5 * 8 / 7


@pytest.mark.parametrize(
    "design",
    [
        PLOTS,
        PLOTS.to_replicates(),
        PLOTS.to_replicates("bootstrap", reps=6, rng=1, mse=True),
        crr.SurveyDesign(weights=1.0 + ROWS % 3),
        crr.SurveyDesign(clusters=[f"p{r % 8}" for r in ROWS], weights=mice()["plot"][::-1] + 1),
        crr.SurveyDesign(
            strata="region", clusters="plot", n_population={"n": 30, "s": 50}, n_sampled=4
        ),
        crr.SurveyDesign(clusters="plot", inclusion_prob=0.2, variance="alho"),
        crr.SurveyDesign(clusters="plot", joint_probs=JOINT),
        crr.SurveyDesign(clusters="plot", joint_probs=pd.DataFrame(JOINT)),
        crr.SurveyDesign(
            clusters="plot", inclusion_prob="f", frame=pd.DataFrame({"plot": range(10), "f": 0.3})
        ),
        crr.ReplicateDesign(weights=5, replicates=LEFT_OUT, method="jk1"),
        crr.ReplicateDesign(
            weights=5,
            replicates=pd.DataFrame(LEFT_OUT, mice().index),
            method="jkn",
            rscales=[7 / 8] * 8,
        ),
    ],
)
def test_designs(design, tmp_path):
    check_same(fit(design=design, options={"use_weights": True}), tmp_path)


def test_frequencies_varying_and_dropped_rows(tmp_path):
    data = mice()
    data.loc["mouse3", "sex"] = None
    varying = {"rain": [0, 2.5, "plot", 1, 0, 3]}
    res = fit(
        "sex + rain", data, {"cov_type": "HC0"}, freq_weights=ROWS % 3 + 1, varying=varying,
        missing="drop",
    )  # fmt: skip
    check_same(res, tmp_path)


def test_arrays(tmp_path):
    y, x = mice().filter(like="y").to_numpy(), np.column_stack([np.ones(38), mice()["weight"]])
    for exog in (x, [x] * 6, np.stack([x] * 6, axis=1)):
        res = crr.ConditionalLogitCR(y, exog).fit()
        for remove_data in (False, True):
            loaded = reloaded(res, tmp_path, remove_data=remove_data)
            pd.testing.assert_frame_equal(loaded.predict(exog), res.predict(exog))
            assert loaded.population_size().se == res.population_size().se


def test_harmless_boundary(tmp_path):
    data = mice().assign(y6=0).query("y1 + y2 + y3 + y4 + y5 > 0")
    check_same(fit("occasion", data), tmp_path)


@pytest.mark.parametrize("design", [None, PLOTS.to_replicates()])
def test_firth_on_a_group_without_recaptures(design, tmp_path):
    data = mice().assign(once=lambda d: d.filter(like="y").sum(axis=1) == 1)
    res = fit("once", data, {"penalty": "firth"}, design=design)
    for remove_data in (True, False):
        loaded = reloaded(res, tmp_path, remove_data=remove_data)
        assert "Firth" in str(loaded.summary()) and str(loaded.summary()) == str(res.summary())
    assert loaded.total("weight").se == pytest.approx(res.total("weight").se)


def test_a_replicate_without_a_bound_still_counts_as_failed(tmp_path):
    data = mice().assign(rare=lambda d: d.filter(like="y").sum(axis=1) == 1)
    data.loc["mouse0", "rare"] = True
    res = fit("rare", data, design=PLOTS.to_replicates())
    found, expected = reloaded(res, tmp_path).total("weight"), res.total("weight")
    assert any("1 of 10 replicates" in note for note in found.notes)
    assert found.se == pytest.approx(expected.se)


def test_loaded_and_live_fits_pickle_and_save_again(tmp_path):
    res = fit("bs(weight, df=3) + np.log(plot + 1)", design=PLOTS)
    loaded = reloaded(res, tmp_path)
    first = (tmp_path / "fit.crr").read_bytes()
    for each in (res, loaded):
        assert pickle.loads(pickle.dumps(each)).total("weight").se == res.total("weight").se
    loaded.save(tmp_path / "again.crr")
    assert (tmp_path / "again.crr").read_bytes() == first


def test_a_fit_that_did_not_converge_still_says_so(tmp_path):
    with pytest.warns(Warning, match="did not converge"):
        loaded = reloaded(fit(options={"maxiter": 1}), tmp_path, remove_data=True)
    with pytest.warns(Warning, match="did not converge"):
        assert not loaded.converged and "did not converge" in str(loaded.summary())


def stored_rows(data, folder):
    return reloaded(fit(data=data), folder).model._study.source.pieces[0].frame


def test_columns_and_index_come_back_as_they_were(tmp_path):
    data = columns_of_every_type()
    wanted = data.rename(columns=str)  # a model knows every column by its text
    pd.testing.assert_frame_equal(stored_rows(data, tmp_path), wanted, check_exact=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 24, -2, name="id"),
        pd.Index([1.5, np.nan] * 19),
        pd.to_datetime(ROWS**2, unit="D", utc=True),
        pd.CategoricalIndex(["a", "b"] * 19),
        pd.Index([("a", 1), "b"] * 19, tupleize_cols=False),
    ],
)
def test_indexes(index, tmp_path):
    pd.testing.assert_index_equal(stored_rows(mice().set_axis(index), tmp_path).index, index)


def test_arrow_sparse_and_polars_columns(tmp_path):
    plain = mice().assign(heavy=lambda d: d["weight"] > 15, day=pd.Timestamp("2024"))
    arrow = plain.convert_dtypes(dtype_backend="pyarrow").assign(
        age=plain["age"].astype(pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
        plot=plain["plot"].astype("Sparse[int]"),
        sex=plain["sex"].astype("string"),
    )
    for data in (arrow, pl.from_pandas(plain)):
        res = fit("sex + age + plot + heavy", data)
        found, expected = (r.total("weight", by="age") for r in (reloaded(res, tmp_path), res))
        assert found.se.to_dict() == pytest.approx(expected.se.to_dict())


def test_the_notes_on_a_design_keep_their_kinds(tmp_path):
    mice = crr.datasets.deer_mice()
    design = crr.SurveyDesign(clusters=np.arange(len(mice)) % 8)
    res = crr.ConditionalLogitCR.from_formula("y1:y6 ~ caught_before", mice, design=design).fit()
    res.save(tmp_path / "fit.crr", remove_data=True)
    notes = crr.load(tmp_path / "fit.crr").population_size()._notes
    # Only the description is "design": a plan leaves that kind out, and keeps the caveats.
    assert [note.kind for note in notes[:3]] == ["design", "variance", "variance"]
