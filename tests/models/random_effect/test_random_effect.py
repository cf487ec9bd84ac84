"""The random effect, against adaptive quadrature and a plain optimiser."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import crr

MICE = crr.datasets.deer_mice()
Y = MICE.filter(regex=r"y\d").to_numpy()
model = crr.RandomEffectCR.from_formula


def from_frequencies(counts, cls=crr.RandomEffectCR):
    data = pd.DataFrame(np.tri(len(counts), dtype=int)).add_prefix("y").assign(n=counts)
    return cls.from_formula(f"y0:y{len(counts) - 1} ~ 1", data, freq_weights="n")


def chance(y, logits, sigma):
    def density(z):
        p = special.expit((2 * y - 1) * (logits + sigma * z))
        return p.prod() * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return integrate.quad(density, -14, 14, points=[-3, 0, 3, 6], epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize(("mean", "sigma"), [(-1, 0.3), (-2, 3), (-15, 4), (3, -1), (-20, 9)])
def test_the_nodes_are_accurate_everywhere(mean, sigma):
    built, logits = from_frequencies([1] * 18), np.full(18, mean)
    chances = np.array([chance(y, logits, sigma) for y in np.tri(18)])
    expected = np.log(chances / (chances @ special.comb(18, np.arange(1, 19))))
    assert_allclose(built.loglikeobs([mean, sigma]), expected, atol=1e-6)


def test_behaviour_gaps_losses_and_an_offset():
    data, offset = MICE.assign(died=np.arange(38) % 7 == 0), np.linspace(-0.5, 0.5, 6)
    data["y3"] = data.y3.mask((data.y3 == 0) & (data.sex == "male") & ~data.died)
    options = {"blanks": "unexposed", "lost": "died", "offset": list(offset)}
    built, at = model("y1:y6 ~ caught_before + weight", data, **options), [-1, 0.5, 0.05, 0.8]
    expected = []
    for y, (_, row) in zip(Y, data.iterrows(), strict=True):
        exposed = row.filter(regex=r"y\d").notna().to_numpy()
        used = exposed & ((y[::-1].cumsum()[::-1] > 0) | (not row.died))
        first = at[0] + at[2] * row.weight + offset
        actual = first + at[1] * (y.cumsum() > y)
        seen = 1 - chance(0 * y[exposed], first[exposed], at[3])
        expected.append(np.log(chance(y[used], actual[used], at[3]) / seen))
    assert_allclose(built.loglikeobs(at), expected, atol=1e-7)
    assert_allclose(
        built.score(at), approx_fprime(np.array(at), built.loglike, centered=True), 1e-5
    )
    assert_allclose(
        built.hessian(at), approx_fprime(np.array(at), built.score, centered=True), 1e-5
    )


def test_predictions_average_over_the_units_not_yet_caught():
    res = model("y1:y6 ~ 1", MICE).fit()
    mean, sigma = res.params
    missed = np.array([chance(np.zeros(t), np.full(t, mean), sigma) for t in range(7)])
    assert_allclose(res.predict().iloc[0], 1 - missed[1:] / missed[:-1], rtol=1e-7)
    assert_allclose(res.population_size().value, 38 / (1 - missed[-1]), rtol=1e-7)
    assert_allclose(res.model.fit([0, -2]).params, res.params, rtol=1e-6)


@pytest.mark.misfit
def test_the_profile_interval_is_the_multinomial_one():
    counts, z = np.array([25, 22, 13, 5, 1, 2]), np.linspace(-9, 9, 181)[:, None]

    def profile(size):
        def loglike(at):
            cells = stats.binom.pmf(np.arange(7), 6, special.expit(at[0] + at[1] * z))
            return np.append(size - 68, counts) @ np.log(stats.norm.pdf(z[:, 0]) @ cells / 10)

        best = optimize.minimize(lambda at: -loglike(at), [-1, 1], method="Nelder-Mead")
        return special.gammaln(size + 1) - special.gammaln(size - 67) - best.fun

    size = from_frequencies(counts).fit().empirical_likelihood()
    falls = [2 * (profile(size.value) - profile(limit)) for limit in size.conf_int()]
    assert_allclose(falls, stats.chi2.ppf(0.95, 1), atol=1e-3)


@pytest.mark.misfit
def test_sigma_at_zero_gives_the_plain_fit():
    counts = [20, 25, 14, 4, 0, 0]
    res, plain = from_frequencies(counts).fit(), from_frequencies(counts, crr.ConditionalLogitCR)
    size, expected = res.population_size(), plain.fit().population_size()
    assert res.params["sigma"] == 0 and "estimated at 0" in size.notes[0]
    assert_allclose([size.value, size.se], [expected.value, expected.se], rtol=1e-6)


@pytest.mark.parametrize("start", [None, [-8, 3]])
def test_a_likelihood_without_a_maximum_is_refused(start, tmp_path):
    with pytest.warns(crr.CRRWarning, match="no finite bound"):
        res = from_frequencies([40, 3, 1, 1, 1, 1]).fit(start)
    res.save(tmp_path / "fit.crr")
    loaded = crr.load(tmp_path / "fit.crr")
    for estimate in (res.population_size, res.empirical_likelihood, loaded.population_size):
        with pytest.raises(crr.NotIdentifiedError, match="still rises"):
            estimate()


@pytest.mark.misfit
def test_a_maximum_just_above_the_ridge_warns():
    with pytest.warns(crr.CRRWarning, match="hardly bound"):
        res = from_frequencies([40, 5, 2, 1, 1, 0]).fit()
    with pytest.warns(crr.CRRWarning, match="hardly bound"):
        assert "empirical_likelihood()" in " ".join(res.population_size().notes)


def test_a_level_without_recaptures_has_no_bound():
    data = MICE.assign(shy=(Y.sum(axis=1) == 1) & (MICE.sex == "female"))
    res = model("y1:y6 ~ shy", data).fit()
    with pytest.warns(crr.CRRWarning, match="no finite bound"):
        assert np.isfinite(res.population_size(by="shy").value).tolist() == [True, False]


def test_what_cannot_be_fitted():
    with pytest.raises(crr.NotIdentifiedError, match="Two occasions"):
        from_frequencies([20, 10]).fit()
    with pytest.raises(crr.NotIdentifiedError, match="more than once"):
        from_frequencies([20, 0, 0]).fit()
    with pytest.raises(crr.DataError, match="Rename"):
        model("y1:y6 ~ sigma", MICE.assign(sigma=MICE.weight))


def test_a_file_from_an_earlier_release():
    loaded = crr.load(Path(__file__).parent / "fixtures" / "deer_mice.crr")
    expected = model("y1:y6 ~ sex", MICE).fit().population_size()
    assert_allclose(loaded.population_size().conf_int(), expected.conf_int(), rtol=1e-6)


@pytest.mark.parametrize("cls", [crr.RandomEffectCR, crr.LatentClassCR])
def test_the_check_finds_lists_that_copy_each_other(cls):
    rng = np.random.default_rng(0)
    y = rng.random((600, 5)) < special.expit(rng.normal(-0.7, 1, (600, 1)))
    data = pd.DataFrame(y * 1).add_prefix("y")[y.any(axis=1)]
    assert "no clear departure" in str(cls.from_formula("y0:y4 ~ 1", data).fit().summary())
    varied = cls.from_formula("y0:y4 ~ x", data.assign(x=rng.random(len(data))))
    assert "times caught" in " ".join(str(varied.fit().summary()).split())
    data["y1"] = data.y1 | (data.y0 & (rng.random(len(data)) < 0.6))
    with pytest.warns(crr.CRRWarning, match="does not fit"):
        cls.from_formula("y0:y4 ~ occasion", data).fit().population_size()
