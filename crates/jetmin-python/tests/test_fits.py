"""`least_squares` and `curve_fit`, against SciPy's own."""

import jetmin
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + np.random.default_rng(0).normal(0, 0.05, T.size)
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def slopes(t, height, rate, floor):
    return np.column_stack([np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones_like(t)])


def misfit(p, t, y=Y):
    return decay(t, *p) - y


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"jac": lambda p, t, y: slopes(t, *p)},
        {"bounds": (0, [2, 9, 9])},
        {"workers": 2},
        *({"loss": loss, "f_scale": 0.1} for loss in ("huber", "soft_l1", "cauchy", "arctan")),
    ],
)
def test_least_squares_gives_scipys_fields(arguments):
    common = {"args": (T,), "kwargs": {"y": Y}}
    ours = jetmin.least_squares(misfit, [1, 1, 1], **common, **arguments)
    serial = {key: value for key, value in arguments.items() if key != "workers"}
    theirs = optimize.least_squares(misfit, [1, 1, 1], **common, **serial, **TIGHT)
    assert ours.success and ours.status > 0 and set(theirs) <= set(ours)
    for field in ("x", "cost", "fun", "jac", "grad", "active_mask"):
        assert np.shape(ours[field]) == np.shape(theirs[field])
        assert_allclose(ours[field], theirs[field], rtol=1e-3, atol=1e-3, err_msg=field)
    assert ours.optimality < 1e-3


def test_nfev_counts_every_call_and_no_point_is_paid_twice():
    points = []
    result = jetmin.least_squares(lambda p: points.append(p.tobytes()) or misfit(p, T), [1, 1, 1])
    assert result.nfev == len(points) == len(set(points))
    short = jetmin.least_squares(misfit, [1, 1, 1], args=(T,), max_nfev=6)
    assert (short.nfev, short.status, short.success) == (6, 0, False)


def test_tighter_tolerances_give_more_digits():
    exact = optimize.least_squares(
        misfit, [1, 1, 1], lambda p, t: slopes(t, *p), args=(T,), **TIGHT
    )
    for tolerances in (TIGHT, {"xtol": 1e-15}):
        result = jetmin.least_squares(
            misfit, [1, 1, 1], lambda p, t: slopes(t, *p), args=(T,), **tolerances
        )
        assert result.success
        assert_allclose(result.x, exact.x, rtol=1e-8)


@pytest.mark.parametrize(
    "name, value",
    [
        ("method", "newton"),
        ("loss", abs),
        ("loss", "l2"),
        ("xtoll", 1),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        jetmin.least_squares(misfit, [1, 1, 1], args=(T,), **{name: value})


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize(
    "sigma", [None, 0.05 + 0.01 * T, 0.01 * 0.5 ** np.abs(np.subtract.outer(T, T))]
)
def test_curve_fit_gives_scipys_covariance(sigma, jac, absolute_sigma):
    ours, theirs = (
        module.curve_fit(decay, T, Y, None, sigma, absolute_sigma, jac=jac)
        for module in (jetmin, optimize)
    )
    assert_allclose(ours[0], theirs[0], rtol=1e-4)
    assert_allclose(ours[1], theirs[1], rtol=5e-3, atol=1e-5 * theirs[1].max())


def test_full_output_and_the_printed_table(capsys):
    popt, _, info, message, code = jetmin.curve_fit(decay, T, Y, full_output=True, verbose=1)
    assert_allclose(info["fvec"], misfit(popt, T), atol=1e-15)
    assert (message, code, info["nfev"]) == ("converged", 1, info["result"].nfev)
    assert "rate" in capsys.readouterr().out


def test_missing_data_are_named_or_dropped():
    holed = np.where(np.arange(T.size) == 7, np.nan, Y)
    for policy in (None, "raise"):
        with pytest.raises(ValueError, match=r"ydata\[7\]"):
            jetmin.curve_fit(decay, T, holed, nan_policy=policy)
    dropped, _ = jetmin.curve_fit(decay, T, holed, sigma=np.diag(1 + T), nan_policy="omit")
    expected, _ = optimize.curve_fit(
        decay, *np.delete([T, Y], 7, axis=1), sigma=np.delete(1 + T, 7) ** 0.5
    )
    assert_allclose(dropped, expected, rtol=1e-4)


def test_columns_and_several_predictors():
    table = pd.DataFrame({"t": T, "u": T**2, "y": 3 * T - T**2 + Y}, index=np.arange(T.size)[::-1])
    expected = np.linalg.lstsq(table[["t", "u"]], table.y, rcond=None)[0]
    for model, x in [
        (lambda x, a, b: a * x.t + b * x.u, table),
        (lambda x, a, b: a * x[0] + b * x[1], (T, T**2)),
        (lambda t, a, b: a * t + b * t**2, table.t),
    ]:
        assert_allclose(jetmin.curve_fit(model, x, table.y)[0], expected, rtol=1e-6)


def test_a_fit_that_cannot_be_trusted_says_so():
    with pytest.warns(optimize.OptimizeWarning, match="Covariance"):
        _, pcov = jetmin.curve_fit(lambda t, a, b: a * b * t, T, Y)
    assert np.isinf(np.diag(pcov)).all()
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        jetmin.curve_fit(decay, T, Y, maxfev=3)


@pytest.mark.parametrize("place", [30.0, 100.0, 300.0, 1000.0])
def test_a_narrow_peak_far_from_zero_is_fitted_as_if_it_were_at_zero(place):
    def peak(t, centre, height, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    t = np.linspace(-0.03, 0.03, 15)
    y = peak(t, 0.002, 9, 0.012) + np.sin(1e5 * t**2)
    near, _ = jetmin.curve_fit(peak, t, y, [0.006, 5, 0.005])
    far, _ = jetmin.curve_fit(peak, t + place, y, [place + 0.006, 5, 0.005])
    assert np.allclose(far[1:], near[1:], rtol=1e-5, atol=0)
