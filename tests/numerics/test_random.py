import contextlib

import numpy as np
import pytest

import crr
from crr._likelihoods.search import restarts
from crr._numerics.newton import Maximum
from tests.capture.reference import left, simulated
from tests.numerics import oracles
from tests.numerics.endings import ending


@pytest.mark.parametrize("behaviour", [False, True])
def test_verdicts_agree_with_a_second_route(behaviour):
    # A stretch of seeds with both kinds of boundary. tests/simulations has the long run.
    found = {oracles.judge(seed, behaviour) for seed in range(40, 62)}
    agreed = {"agreed: unbounded", "agreed: harmless", "agreed: no boundary"}
    assert found - {"collinear"} == agreed


def test_every_fit_ends_in_finite_figures_or_an_error_of_ours():
    # The last three once gave a negative variance.
    found = {ending(seed, plots=seed < 3)[1] for seed in [*range(40), 230, 255, 363]}
    assert (
        {"finite", "NotIdentifiedError"} <= found <= {"finite", "NotIdentifiedError", "DataError"}
    )


def test_a_higher_peak_without_a_bound_is_found(monkeypatch):
    case = oracles.random_case(37, oracles.BEHAVIOUR)
    res, weights = oracles.verdict(case)
    assert np.isinf(weights).all()
    ends = oracles.search(case, np.random.default_rng(0))
    assert res.llf == pytest.approx(max(height for height, _ in ends))
    monkeypatch.setattr(restarts, "_starts", lambda *_: [])
    lesser, weights = oracles.verdict(case)
    assert lesser.llf < res.llf - 1 and np.isfinite(weights).all()


def test_sharp_peaks_and_replicates_are_not_restarted(monkeypatch):
    build = crr.ConditionalLogitCR.from_formula
    blunt = build(f"{left(6)} ~ caught_before + sex + age + weight", crr.datasets.deer_mice()).fit()
    monkeypatch.setattr(restarts, "_starts", lambda *_: pytest.fail("restarted"))
    data = simulated(5000, 8, seed=1, behaviour=0.5).assign(y9=0)
    for occasions in (8, 9):
        assert build(f"{left(occasions)} ~ occasion + caught_before + x", data).fit().converged
    assert blunt.bootstrap(reps=3, rng=1).se > 0


def test_restarts_that_stop_near_the_known_peak_lose_nothing(monkeypatch):
    def heights():
        fits = []
        for seed in range(25, 50):
            with contextlib.suppress(crr.DataError):
                fits.append(oracles.verdict(oracles.random_case(seed, oracles.BEHAVIOUR))[0])
        return [res.llf for res in fits if res]

    early = heights()
    monkeypatch.setattr(Maximum, "attracts", lambda *_: False)
    assert len(early) > 10 and early == heights()
