"""The estimates against VGAM, published values, the paper's matrices and special cases."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import crr

model = crr.ConditionalLogitCR.from_formula
FIVE = "y1 + y2 + y3 + y4 + y5"
VGAM = pd.read_csv(Path(__file__).parent / "vgam" / "fits.csv", index_col="model")
FORMULAS = {
    "two_shared": "y1 + y2 ~ occasion + x + g",
    "two_separate": ["y1 ~ x + g", "y2 ~ x + g"],
    "five_shared": f"{FIVE} ~ occasion + x + g",
    "five_constant": f"{FIVE} ~ x + g",
    "five_separate": [f"y{t} ~ x + g" for t in range(1, 6)],
    "five_mixed": ["y1 ~ x + g", "y2 + y3 ~ x + g", "y4 + y5 ~ x + g"],
    "five_behaviour": f"{FIVE} ~ caught_before + x + g",
    "five_time_behaviour": f"{FIVE} ~ occasion + caught_before + x + g",
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.misfit
def test_agrees_with_vgam(name, request):
    res = model(FORMULAS[name], request.getfixturevalue(name.split("_")[0])).fit()
    expected, size = VGAM.loc[name], res.population_size()
    slope = "x" if isinstance(FORMULAS[name], str) else "y1:x"
    assert_allclose(
        [res.llf, size.value, res.params[slope]], expected[["llf", "size", "first_slope"]], 1e-6
    )
    assert_allclose(res.params.iloc[-1], expected["last_slope"], 1e-6)
    if "behaviour" not in name:  # there VGAM has the expected information, and we the observed
        assert_allclose([size.se, res.bse[slope]], expected[["se", "first_slope_se"]], 1e-6)


H = "sex + age + weight"


# Yee, Stoklosa and Huggins (2015). Three SEs under behaviour are for the observed information.
@pytest.mark.parametrize(
    ("terms", "size", "se", "deviance"),
    [
        ("1", 38.47, 0.72, 314.54),
        ("occasion", 38.40, 0.66, 304.84),
        ("caught_before", 42.26, 3.75, 300.86),
        (H, 39.85, 1.72, 289.74),
        ("occasion + caught_before", 46.48, 12.78, 296.36),
        (f"occasion + {H}", 39.66, 1.61, 279.10),
        (f"caught_before + {H}", 47.14, 7.18, 279.08),
        (f"occasion + caught_before + {H}", 47.14, 9.33, 274.66),
    ],
)
@pytest.mark.misfit
def test_deer_mice_match_the_published_table(mice, terms, size, se, deviance):
    res = model(f"{FIVE} + y6 ~ {terms}", mice).fit()
    estimate = res.population_size()
    assert_allclose([estimate.value, estimate.se], [size, se], rtol=0, atol=0.0051)
    # The table doubles a log-likelihood that it has rounded to two decimals.
    assert res.llf == pytest.approx(-deviance / 2, abs=0.005)


@pytest.mark.filterwarnings("ignore:The SE is conditional")
def test_v2_and_v3_are_the_papers_matrices(two):
    f, z = np.where(two.g == "a", 0.2, 0.5), two.x.to_numpy() ** 2
    res = model(["y1 ~ x + g", "y2 ~ x"], two, design=crr.SurveyDesign(inclusion_prob=f)).fit()
    x2 = np.column_stack([np.ones(len(two)), two.x])
    x1 = np.column_stack([np.ones(len(two)), two.g == "b", two.g == "c", two.x])
    e1, e2 = np.exp(x1 @ res.params.iloc[:4]), np.exp(x2 @ res.params.iloc[4:])
    p1, p2, k = e1 / (1 + e1), e2 / (1 + e2), e1 + e2 + e1 * e2
    phi = p1 + p2 - p1 * p2
    psi = np.concatenate([z / f * e1 * (1 + e2) / k**2, z / f * e2 * (1 + e1) / k**2])
    w1, w2 = (np.diag(p / phi - p**2 / phi**2) for p in (p1, p2))
    w3 = np.diag(p1 * p2 / phi - p1 * p2 / phi**2)
    x, w = block_diag(x1, x2), np.block([[w1, w3], [w3, w2]])
    total = res.total(z)
    assert_allclose(total.value, np.sum(z / (f * phi)), 1e-10)
    assert_allclose(total.v2, psi @ x @ np.linalg.solve(x.T @ w @ x, x.T @ psi), 1e-9)
    assert_allclose(total.v3, np.sum(z**2 * (1 - phi) / (f * phi) ** 2), 1e-10)
    assert np.isnan(total.v_sampling)
    assert_allclose(total.variance, total.v2 + total.v3)


@pytest.mark.filterwarnings("ignore:The SE is conditional")
def test_intercepts_alone_give_petersen(two):
    n1, n2, m = two.y1.sum(), two.y2.sum(), (two.y1 * two.y2).sum()
    size = model(["y1 ~ 1", "y2 ~ 1"], two).fit().population_size()
    assert_allclose(size.value, n1 * n2 / m, 1e-10)
    assert_allclose(size.variance, n1 * n2 * (n1 - m) * (n2 - m) / m**3, 1e-9)  # (3.1.2)
    weights = 1 + np.arange(len(two)) % 4
    sampled = model("y1 + y2 ~ occasion", two, design=crr.SurveyDesign(weights=weights)).fit()
    assert_allclose(sampled.total("x").value, n1 * n2 / m * (two.x @ weights) / len(two), 1e-9)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("terms", ["caught_before + g + bs(x, df=5)", "standardize(x) * occasion"])
@pytest.mark.parametrize("most", [4, 60])  # the larger is enough for equal rows to be collapsed
@pytest.mark.misfit
def test_frequency_weights_equal_repeated_rows(five, terms, cov_type, most):
    five = five.assign(
        x=five.x.round(1) + 0.0, n=np.random.default_rng(0).integers(0, most, len(five))
    )
    weighted = model(f"{FIVE} ~ {terms}", five, freq_weights="n").fit(cov_type=cov_type)
    repeated = model(f"{FIVE} ~ {terms}", five.loc[five.index.repeat(five.n)]).fit(
        cov_type=cov_type
    )
    for name in ("params", "bse", "llf", "aicc", "bic", "nobs"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), 1e-7)
    for estimate in (lambda r: r.total("x * x", by="g"), lambda r: r.mean("x", by="g")):
        assert_allclose(
            estimate(weighted).summary_frame(), estimate(repeated).summary_frame(), 1e-7
        )


def test_a_large_file_gives_what_its_small_table_does():
    # Large enough for several blocks and a pilot start; the noise keeps rows from collapsing.
    rng = np.random.default_rng(0)
    x = rng.integers(0, 3, 120_000)
    data = pd.DataFrame(
        {"x": x, "y1": rng.random(len(x)) < 0.4 + x / 9, "y2": rng.random(len(x)) < 0.5}
    )
    data = data[data.y1 | data.y2]
    table = data.value_counts().reset_index()
    data = data.assign(x=data.x + 1e-11 * rng.random(len(data)))
    large = model(["y1 ~ x", "y2 ~ x"], data).fit()
    small = model(["y1 ~ x", "y2 ~ x"], table, freq_weights="count").fit()
    assert_allclose(large.params, small.params, atol=1e-9)
    by_x = large.total("x", by=data.x > 1.5), small.total("x", by=table.x > 1.5)
    assert_allclose(by_x[0].cov(), by_x[1].cov(), 1e-7)
