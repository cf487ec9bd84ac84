"""Fit a random small study in a random way, ask for everything, and say how it ended."""

import contextlib
import warnings

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crr
from tests.capture import reference
from tests.numerics import oracles


def ending(seed, plots=False):
    """The kind of fit and its end. Anything but finite figures or an error of crr's is raised."""
    rng = np.random.default_rng([seed, 1])
    behaviour, penalty = rng.random() < 0.4, "firth" if rng.random() < 0.3 else None
    case = oracles.random_case(seed, oracles.BEHAVIOUR if behaviour else oracles.PLAIN)
    kind = ("behaviour" if behaviour else "no behaviour") + (", Firth" if penalty else "")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", crr.CRRWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            res, small = _fits(case, penalty, rng)
        except crr.CRRError as error:
            return kind, type(error).__name__
        bounded = _check_estimates(res)
        checks = [_check_influence, _check_goodness, _check_choice, *[_check_plots] * plots]
        for check in checks:
            with contextlib.suppress(crr.CRRError):
                check(res, small)
    if not res.converged:
        return kind, "not converged"
    return kind, "finite" if bounded else "NotIdentifiedError"


def _fits(case, penalty, rng):
    """The case's model and one with an intercept alone, with random weights and scales."""
    size, left = len(case.data), reference.left(case.y.shape[1])
    data = case.data.assign(x=case.data.x * 10.0 ** rng.integers(-4, 5) + rng.choice([0, 0, 100]))
    formulas, building, fitting = f"{left} ~ {case.right}", {}, {"penalty": penalty}
    if "occasion" not in case.right and rng.random() < 0.25:
        formulas = ["y1 ~ x", f"{left.removeprefix('y1 + ')} ~ {case.right}"]
    if rng.random() < 0.3:
        building["freq_weights"] = rng.integers(1, rng.choice([4, 1000]), size)
    if rng.random() < 0.3:
        clusters = rng.permutation(size) % 5 if rng.random() < 0.7 else None
        building["design"] = crr.SurveyDesign(weights=rng.uniform(1, 20, size), clusters=clusters)
        fitting["use_weights"] = rng.random() < 0.6
    elif rng.random() < 0.2:
        fitting["cov_type"] = "HC0"
    res = crr.ConditionalLogitCR.from_formula(formulas, data, **building).fit(**fitting)
    return res, crr.ConditionalLogitCR.from_formula(f"{left} ~ 1", data, **building)


def _finite(*figures):
    assert all(np.isfinite(np.asarray(each, dtype=float)).all() for each in figures), figures


def _check_estimates(res):
    assert "nan" not in str(res.summary())
    _finite(res.params, res.bse, res.llf, res.predict(), res.resid_response, res.resid_pearson)
    try:
        table = res.population_size(by="g").summary_frame().loc[:, "value":"v3"]
        assert table.notna().all(axis=None) and (table.value >= table.observed * (1 - 1e-9)).all()
        _finite(table[table.value < np.inf])
        estimates = res.population_size(), res.total("x"), res.mean("x")
    except crr.NotIdentifiedError:
        return False
    _finite(*([each.value, each.se, *each.conf_int()] for each in estimates))
    return True


def _check_influence(res, _):
    influence = res.get_influence()
    _finite(influence.summary_frame())
    assert "nan" not in repr(influence).lower() and not np.isinf(influence.d_params).any(axis=None)


def _check_goodness(res, _):
    test = res.goodness_of_fit()
    _finite(test.table, test.cells)


def _check_choice(res, small):
    fits = [res, small.fit()]
    assert crr.compare(fits).notna().all(axis=None)
    with contextlib.suppress(crr.CRRError):
        _finite(res.compare_lr_test(fits[1]))
    average = crr.average(fits)
    _finite(average.value, average.se, average.conf_int())


def _check_plots(res, _):
    from matplotlib import pyplot

    ax = pyplot.Figure().subplots()
    for draw in (
        lambda: res.plot_capture("x", ax=ax),
        lambda: res.plot_capture("g", which="seen", ax=ax),
        lambda: res.population_size(by="g").plot(ax=ax),
        lambda: res.get_influence().plot(ax=ax),
    ):
        with contextlib.suppress(crr.CRRError):
            draw()
