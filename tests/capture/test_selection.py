import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crr
from tests.capture.reference import left, simulated

DATA = simulated(250, 5, seed=8, behaviour=0.3).assign(plot=lambda d: np.arange(len(d)) % 12)
SAMPLED = crr.SurveyDesign(clusters="plot", n_population=40, n_sampled=12)


def model(right, data=DATA, **options):
    return crr.ConditionalLogitCR.from_formula(f"{left(5)} ~ {right}", data, **options)


def fit(right, data=DATA, **options):
    return model(right, data, **options).fit()


def weights_of(fits, criterion="aicc"):
    values = np.array([getattr(each, criterion) for each in fits])
    return np.exp((values.min() - values) / 2) / np.exp((values.min() - values) / 2).sum()


@pytest.mark.misfit
def test_the_deer_mice_rank_as_published():
    h, mice = "sex + age + weight", crr.datasets.deer_mice()
    rights = {"M0": "1", "Mb": "caught_before", "Mh": h, "Mbh": f"caught_before + {h}"}
    build = crr.ConditionalLogitCR.from_formula
    fits = {name: build(f"{left(6)} ~ {right}", mice).fit() for name, right in rights.items()}
    table = crr.compare(fits, criterion="aic", alpha=0.1)
    # Yee, Stoklosa and Huggins (2015): -2 llf, and N.
    published = np.array([279.08, 289.74, 300.86, 314.54]) + 2 * np.array([5, 4, 2, 1])
    assert list(table.index) == ["Mbh", "Mh", "Mb", "M0"]
    np.testing.assert_allclose(table.delta, published - published[0], atol=0.02)
    np.testing.assert_allclose(table.N, [47.14, 39.85, 42.26, 38.47], atol=0.005)
    np.testing.assert_allclose(table.weight, weights_of([fits[m] for m in table.index], "aic"))
    assert (table.lower["Mb"], table.upper["Mb"]) == fits["Mb"].population_size().conf_int(0.1)
    statistic, pvalue, df = fits["Mbh"].compare_lr_test(fits["Mb"])
    assert (statistic, df) == (pytest.approx(300.86 - 279.08, abs=0.02), 3)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 3))


@pytest.mark.parametrize("design", [None, SAMPLED])
@pytest.mark.parametrize("criterion", ["aicc", "bic"])
def test_the_average_and_its_covariance_by_hand(design, criterion):
    fits = [fit(right, design=design) for right in ("x", "x + caught_before", "x + occasion")]
    weights, each = weights_of(fits, criterion), [res.total("x > 0", by="g") for res in fits]
    mean = sum(w * e.value for w, e in zip(weights, each, strict=True))
    cov = sum(
        w * (e.cov() + np.outer(e.value - mean, e.value - mean))
        for w, e in zip(weights, each, strict=True)
    )
    found = crr.average(fits, "x > 0", by="g", criterion=criterion)
    np.testing.assert_allclose(found.value, mean)
    np.testing.assert_allclose(found.cov(), cov)
    np.testing.assert_allclose(found.v2 + found.v3 + found.v_sampling, found.variance)
    assert found.df == each[0].df
    assert found.sum().se == pytest.approx(crr.average(fits, "x > 0", criterion=criterion).se)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("x", DATA[1:]), "different rows"),
        (lambda: fit("x", DATA.assign(y1=DATA.y2, y2=DATA.y1)), "different captures"),
        (lambda: fit("x", freq_weights=2), "different frequencies"),
        (lambda: fit("x", design=SAMPLED), "different designs"),
        (lambda: model("x").fit(penalty="firth"), "is penalised"),
        (lambda: model("x", design=SAMPLED).fit(use_weights=True), "is weighted"),
        (lambda: model("x"), "not a fit"),
    ],
)
def test_what_cannot_be_compared_is_refused(other, message):
    res, other = fit("x + g"), other()
    for use in (crr.compare, crr.average, lambda pair: pair[0].compare_lr_test(pair[1])):
        with pytest.raises(crr.DataError, match=message):
            use([res, other])


def test_equally_many_rows_dropped_for_different_covariates_are_refused():
    twins = pd.concat([DATA, DATA[:1]], ignore_index=True)
    gaps = twins.assign(x=twins.x[1:], g=twins.g[:-1])
    with pytest.warns(crr.CRRWarning, match="Dropped 1 row"):
        fits = [fit(right, gaps, missing="drop") for right in ("x", "g")]
    with pytest.raises(crr.DataError, match="different rows"):
        crr.compare(fits)


def test_the_likelihood_ratio_test_needs_a_nested_model():
    each_its_own = crr.ConditionalLogitCR.from_formula([f"y{t} ~ x" for t in "54321"], DATA).fit()
    assert each_its_own.compare_lr_test(fit("occasion + x"))[2] == 4
    assert fit("bs(x, df=4)").compare_lr_test(fit("x", DATA[::-1]))[2] == 3
    for right in ("g", "caught_before"):
        with pytest.raises(crr.DataError, match="not nested"):
            each_its_own.compare_lr_test(fit(right))
    with pytest.raises(crr.DataError, match="on the larger model"):
        fit("x").compare_lr_test(each_its_own)
    with pytest.warns(crr.CRRWarning, match="ignores clusters"):
        fit("x", design=SAMPLED).compare_lr_test(fit("1", design=SAMPLED))


def test_loaded_and_partitioned_fits_compare_like_the_original(tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    small, large = fit("x"), fit("x + caught_before")
    large.save(tmp_path / "fit.crr")
    lazy = fit("x + caught_before", dd.from_pandas(DATA, npartitions=2))
    for same in (crr.load(tmp_path / "fit.crr"), lazy):
        pd.testing.assert_frame_equal(crr.compare([small, same]), crr.compare([small, large]))
        assert crr.average([small, same]).se == pytest.approx(crr.average([small, large]).se)
    large.remove_data()
    with pytest.raises(crr.CRRError, match="needs the rows"):
        crr.compare([small, large])


def test_latent_classes_are_ranked_with_plain_fits():
    data = crr.simulate.population([900, 600], [[0.2] * 5, [0.7] * 5], rng=1).seen
    fits = [fit("1", data), crr.LatentClassCR.from_formula(f"{left(5)} ~ 1", data).fit()]
    assert crr.compare(fits).df_model.to_dict() == {"~ 1, 2 classes": 3, "~ 1": 1}
    assert crr.average(fits).value == pytest.approx(fits[1].population_size().value)


def test_a_doubt_about_a_model_is_passed_on_with_its_name():
    data = crr.simulate.population(300, [0.4] * 5, behaviour=-0.5, rng=1).seen
    fits = {"plain": fit("1", data)}
    with pytest.warns(crr.CRRWarning):
        fits["mixed"] = crr.LatentClassCR.from_formula(f"{left(5)} ~ 1", data).fit()
    for use in (crr.compare, crr.average):
        with pytest.warns(crr.CRRWarning, match="Under 'mixed': "):
            use(fits)


@pytest.mark.misfit
def test_the_notes_of_a_model_that_hardly_counts_are_left_out():
    build, mice = crr.ConditionalLogitCR.from_formula, crr.datasets.deer_mice()
    # The first mouse was caught every night, so a term of its own is a harmless boundary.
    mice = mice.assign(first=mice.index == 0)
    rights = ("first", "caught_before + sex + age + weight")
    fits = [build(f"{left(6)} ~ {right}", mice).fit() for right in rights]
    assert fits[0].population_size().notes and len(crr.average(fits).notes) == 1


def test_a_model_without_a_bound_is_ranked_but_not_averaged():
    rare = (DATA.filter(like="y").sum(axis=1) == 1) & (DATA.x > 0.5)
    data = DATA.assign(h=np.where(rare, "rare", "common"))
    fits = [fit("x", data), fit("x + h", data)]
    with pytest.warns(crr.CRRWarning, match=r"Under '~ x \+ h' the data put no finite bound"):
        row = crr.compare(fits).loc["~ x + h"]
    assert row["N":"upper"].tolist() == [np.inf, np.inf, len(data), np.inf]
    with pytest.raises(crr.NotIdentifiedError, match=r"h is 'rare'.*Leave it out"):
        crr.average(fits)
    with pytest.warns(crr.CRRWarning, match="Domain 'rare' has no finite bound"):
        size = crr.average(fits, by="h").value
    assert size["rare"] == np.inf
    assert size["common"] == pytest.approx(crr.average(fits, "h == 'common'").value)


def test_the_note_on_averaging_is_of_the_kind_selection():
    mice, rights = crr.datasets.deer_mice(), ["sex + age + weight", "sex + age + caught_before"]
    fits = [crr.ConditionalLogitCR.from_formula(f"y1:y6 ~ {right}", mice).fit() for right in rights]
    (note,) = (note for note in crr.average(fits)._notes if note.kind == "selection")
    assert note.text.startswith("The average of 2 models")
