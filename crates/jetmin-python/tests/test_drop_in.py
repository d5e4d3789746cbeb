"""Calls that work in SciPy, with SciPy or a closed form as the truth."""

import inspect

import jetmin
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import rosen, rosen_der

T = np.linspace(0, 3, 30)


def model(t, a, b):
    return a * np.exp(-b * t)


Y = model(T, 2, 0.8) + 0.02 * np.sin(7 * T)
BEST = optimize.curve_fit(model, T, Y, xtol=1e-14, ftol=1e-14)[0]


def misfit(p):
    return model(T, *p) - Y


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("tol", [1e-2, 1e-8, 1e-20])
def test_a_tolerance_neither_loses_digits_nor_fails(unit, tol):
    for jac in (None, lambda x: unit * rosen_der(x)):
        result = jetmin.minimize(lambda x: unit * (rosen(x) + 1), [-1.2, 1], jac=jac, tol=tol)
        assert result.success and result.x == pytest.approx(1, rel=1e-5)
    fit = jetmin.least_squares(lambda p: unit * misfit(p), [1, 1], ftol=tol, xtol=tol, gtol=tol)
    assert fit.success and fit.x == pytest.approx(BEST, rel=1e-6)


def test_tol_still_brings_the_gradient_under_it():
    result = jetmin.minimize(
        lambda x: 1e4 * rosen(x) + 1, [-1.2, 1], jac=lambda x: 1e4 * rosen_der(x), tol=1e-7
    )
    assert np.linalg.norm(1e4 * rosen_der(result.x)) <= 1e-7


def test_steering_is_silent_and_a_misspelling_warns():
    assert jetmin.minimize(
        rosen, [0, 0], method="L-BFGS-B", options={"maxcor": 5, "eps": 1e-6}
    ).success
    assert jetmin.minimize(rosen, [0, 0], method="Powell", jac=lambda x: 1 / 0).success
    assert jetmin.least_squares(misfit, [1, 1], method="lm", x_scale=[1, 2], diff_step=1e-3).success
    assert jetmin.curve_fit(model, T, Y, epsfcn=1e-9, factor=1)[0] == pytest.approx(BEST)
    with pytest.warns(optimize.OptimizeWarning, match="maxitre"):
        jetmin.minimize(rosen, [0, 0], options={"maxitre": 5})


@pytest.mark.parametrize("jac", ["2-point", lambda p: np.c_[np.exp(-p[1] * T), -T * model(T, *p)]])
def test_a_callable_loss_is_its_named_twin(jac):
    def cauchy(z):
        return np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])

    own = jetmin.least_squares(misfit, [1, 1], jac, loss=cauchy, f_scale=0.01)
    named = optimize.least_squares(
        misfit, own.x, loss="cauchy", f_scale=0.01, xtol=1e-14, ftol=1e-14
    )
    assert own.x == pytest.approx(named.x, rel=1e-5) and own.cost == pytest.approx(named.cost)
    assert own.fun == pytest.approx(misfit(own.x))


def test_results_and_callbacks_have_scipys_fields():
    curvature = np.array([[4.0, 1], [1, 2]])
    result = jetmin.minimize(
        lambda x: x @ curvature @ x / 2 - x[0], [3, 3], options={"return_all": True}
    )
    assert result.hess_inv.todense() == pytest.approx(np.linalg.inv(curvature), rel=1e-2)
    assert result.jac == pytest.approx(0, abs=1e-3)
    assert (result.allvecs[0] == 3).all() and (result.allvecs[-1] == result.x).all()
    seen = []
    jetmin.least_squares(
        misfit, [1, 1], callback=lambda intermediate_result: seen.append(intermediate_result)
    )
    assert [state.nit for state in seen] == list(range(1, len(seen) + 1))
    assert seen and all((state.fun == misfit(state.x)).all() for state in seen)
    assert jetmin.Bounds is optimize.Bounds


def test_the_forms_of_input():
    assert jetmin.curve_fit(lambda s, a, b: model(s.to_numpy(), a, b), pd.Series(T), Y)[
        0
    ] == pytest.approx(BEST)
    assert jetmin.curve_fit(model, T, Y, [[1], [1]], sigma=-np.ones(30))[0] == pytest.approx(BEST)
    spoilt, sigma = np.r_[Y, 99], np.r_[np.ones(30), np.inf]
    assert jetmin.curve_fit(model, np.r_[T, 4], spoilt, sigma=sigma)[0] == pytest.approx(BEST)
    assert jetmin.curve_fit(lambda t, a: t - a, T, 0)[0] == pytest.approx(1.5)
    assert jetmin.minimize(lambda x: complex(rosen(x)), [0, 0]).success
    row = {"type": "eq", "fun": lambda x, a, b: a * x[0] - b, "args": np.array([2, 1])}
    assert jetmin.minimize(rosen, [0, 0], constraints=row).x == pytest.approx([0.5, 0.25])


def test_messages_and_help_speak_python():
    assert "maxfev, which counts every call" in jetmin.minimize(rosen, [0, 0], maxfev=5).message
    with pytest.raises(ValueError, match="^gtol"):
        jetmin.minimize(rosen, [0, 0], gtol=-1)
    with pytest.raises(ValueError, match="max_nfev is 0"):
        jetmin.least_squares(misfit, [1, 1], max_nfev=0)
    assert len(str(inspect.signature(jetmin.minimize))) < 600
