"""Replicates, published or made from a design, with imperfect capture."""

import io
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import crr
from crr._data.frames.table import Table
from crr._numerics.partitions import Partitions
from crr._survey.bound_design import join_design
from crr._survey.published import implied_f
from tests.survey import reference as ref
from tests.survey.reference import COUNTS, NESTED, Dense, assert_same_cov, by_domain, fit

DATA, PLOTS = ref.survey()
DESIGN = crr.SurveyDesign(**COUNTS)


def jackknife(data):
    """Each row's factor in each replicate, and the replicates' multipliers."""
    random = PLOTS[PLOTS.f < 1]
    factors = [
        np.where(data.stratum == out.stratum, out.q / (out.q - 1), 1) * (data["plot"] != out.plot)
        for out in random.itertuples()
    ]
    return np.transpose(factors), ((1 - random.f) * (random.q - 1) / random.q).to_numpy()


def as_published(data, **more):
    factors, rscales = jackknife(data)
    replicates = factors * data[["w"]].to_numpy()
    given = {"weights": "w", "replicates": replicates, "method": "jkn", "rscales": rscales}
    return crr.ReplicateDesign(**given | more)


def weights_of(design, data):
    table = Table(data, "data")
    sample = join_design(design, [Partitions([table])], [Partitions([table])])
    row_design = sample.place(table)
    factors = [sample.factors(row_design, each) for each in range(len(sample.replicates))]
    return np.transpose(factors), sample.replicates.multipliers


@pytest.mark.parametrize(("use_weights", "mse"), [(False, False), (True, True)])
def test_each_replicate_refits_and_the_capture_variance_is_restored(use_weights, mse):
    rows = ref.expanded(DATA)
    z, w = by_domain(rows, rows.z * rows.w), rows.w.to_numpy() ** use_weights
    factors, multipliers = jackknife(rows)

    def estimates(factor):
        dense = Dense(rows, w * factor)
        return np.append(dense.params, (factor / dense.phi) @ z)

    values, full = np.array([estimates(factor) for factor in factors.T]), Dense(rows, w)
    gaps = values - (estimates(1.0) if mse else values.mean(axis=0))
    between = gaps.T @ np.diag(multipliers) @ gaps
    for design in (DESIGN.to_replicates(mse=mse), as_published(DATA, mse=mse)):
        res = fit(DATA, design, "k", use_weights=use_weights)
        total = res.total("z", by="domain")
        assert_same_cov(total.cov(), between[4:, 4:] + sum(full.capture(z, rows.f)))
        assert_same_cov(res.cov_params(), between[:4, :4] + full.sandwich(rows.f))
        assert_allclose(total.v2 + total.v3 + total.v_sampling, total.variance)
    assert "imply a finite-population correction" in " ".join(total.notes)


def test_replicates_by_name_in_a_frame_or_with_a_scale_agree():
    design = as_published(DATA)
    columns = pd.DataFrame(design.replicates).add_prefix("r")
    wanted = fit(DATA, design).total("z").se
    for more in (
        {"replicates": list(columns)},
        {"replicates": columns[::-1]},
        {"scale": 0.25, "rscales": 4 * design.rscales, "method": "JKn"},
    ):
        assert fit(DATA.join(columns), as_published(DATA, **more)).total("z").se == approx(wanted)


@pytest.mark.parametrize("lonely", ["adjust", "average", "certainty"])
@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_made_replicates_give_a_plain_total_its_linearised_variance(method, lonely):
    data = DATA.assign(y1=1, f=DATA.f / 10)
    for plot in (0, 2, 3):
        data.loc[data["plot"] == plot, "stratum"] = f"alone {plot}"
    sampled = ref.SAMPLED | {f"alone {plot}": 1 for plot in (0, 2, 3)}
    design = crr.SurveyDesign(**NESTED, inclusion_prob="f", n_sampled=sampled, lonely=lonely)
    wanted = fit(data, design, formulas=["y1 ~ 1", "y2 ~ 1"]).total("z")
    factors, multipliers = weights_of(design.to_replicates(method, reps=3000, rng=0), data)
    terms = multipliers * ((data.z / data.f) @ factors - wanted.value) ** 2
    error = 1e-8 * terms.sum() if method == "jackknife" else 4 * terms.std() * np.sqrt(len(terms))
    assert terms.sum() == approx(wanted.variance, abs=error)
    assert factors.min() >= 0


def test_the_bootstrap_is_near_the_linearised_variance_and_follows_its_rng():
    def se(rng, reps):
        return fit(DATA, DESIGN.to_replicates("bootstrap", reps=reps, rng=rng)).total("z", None).se

    # The SE of 200 replicates has a relative error of 5%.
    assert se(0, 200) == approx(fit(DATA, DESIGN).total("z").se, rel=0.2)
    assert se(1, 5) == se(np.random.default_rng(1), 5) != se(2, 5)


@pytest.mark.parametrize("f", [0.0, 0.2, 0.6])
def test_the_correction_in_published_bootstrap_weights_is_found(f):
    rng, q, reps = np.random.default_rng(0), 60, 200
    times = rng.multinomial(q - 1, np.full(q, 1 / q), reps)
    factors = np.hstack([1 + np.sqrt(1 - f) * (times * q / (q - 1) - 1), np.ones((reps, 1))])
    design = crr.ReplicateDesign(weights=1, replicates=factors.T, method="bootstrap")
    found = implied_f(design, list(factors))
    assert found[:-1].mean() == (approx(f, abs=0.04) if f else 0)
    assert found[-1] == 1


def test_lonely_plots_all_taken_as_certain_leave_nothing_to_replicate():
    design = crr.SurveyDesign(strata="plot", clusters="plot", weights="w", lonely="certainty")
    for method in ("jackknife", "bootstrap"):
        total = fit(DATA, design.to_replicates(method)).total("z")
        assert total.variance == approx(total.v2 + total.v3)


def rare_group():
    """A group whose only recapture is in plot 0."""
    rare = DATA.index.isin(DATA.index[DATA.y1 != DATA.y2][::4])
    rare[np.flatnonzero((DATA["plot"] == 0) & (DATA.y1 == DATA.y2))[0]] = True
    return DATA.assign(rare=rare)


@pytest.mark.filterwarnings("ignore:(?!.*replicate):crr.CRRWarning")
def test_a_failed_replicate_is_counted_and_reported():
    with pytest.warns(crr.CRRWarning, match="1 of 12 replicates"):
        res = fit(rare_group(), DESIGN.to_replicates(), formulas="y1 + y2 ~ rare")
    with pytest.warns(crr.CRRWarning, match="1 of 12 replicates"):
        size = res.population_size()
    assert np.isfinite(size.se) and "1 of 12 replicates" in " ".join(size.notes)
    with pytest.warns(crr.CRRWarning, match="1 of 12 replicates"):
        assert "1 of 12 replicates" in str(res.summary())


def test_the_mean_of_a_domain_in_one_plot_reports_the_replicate_without_it():
    res = fit(DATA.assign(first=DATA["plot"] == 0), DESIGN.to_replicates())
    with pytest.warns(crr.CRRWarning, match="1 of 12 replicates"):
        res.mean("z", by="first")


def test_too_few_working_replicates_give_no_variance():
    data = rare_group()
    replicates = np.outer(data.w * (data["plot"] != 0), [1.0, 1.1, 1.2])
    design = crr.ReplicateDesign(weights="w", replicates=replicates, method="jk1")
    with pytest.raises(crr.NotIdentifiedError, match="3 of 3 replicates"):
        fit(data, design, formulas="y1 + y2 ~ rare")


@pytest.mark.parametrize("terminal", [False, True])
def test_the_progress_bar_shows_only_in_a_terminal(terminal, monkeypatch):
    import tqdm.auto

    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    bar = partial(tqdm.tqdm, file=stream)
    monkeypatch.setattr(tqdm.auto, "tqdm", lambda items, **kw: bar(items, **kw | {"delay": 0}))
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    fit(DATA, DESIGN.to_replicates())
    assert ("Refitting replicates" in stream.getvalue()) == terminal
