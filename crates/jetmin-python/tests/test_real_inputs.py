"""Limits, messages and result fields, on the inputs that people bring."""

import jetmin
import numpy as np
import pytest
import scipy.optimize as so

TIMES = np.linspace(0, 5, 60, dtype="f4")
DATA = 4 * np.exp(-1.3 * TIMES.astype(float)) + 0.5 + 0.02 * np.sin(np.arange(60.0) ** 2)


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - DATA


def counted(function):
    def call(x):
        call.count += 1
        return function(x)

    call.count = 0
    return call


def test_no_limit_is_exceeded():
    random = np.random.default_rng(0)

    def noisy(p):
        return decay(p) + 1e-4 * random.normal(size=60)

    def both(x):
        return so.rosen(x), so.rosen_der(x)

    for limit in range(1, 120):
        for residuals in (counted(noisy), counted(lambda p: decay(np.float32(p)))):
            result = jetmin.least_squares(residuals, [1, 1, 1], max_nfev=limit)
            assert result.nfev == residuals.count <= limit
        fun = counted(both)
        result = jetmin.minimize(fun, [-1.2, 1, -1.2, 1], jac=True, maxfev=limit)
        assert result.nfev == fun.count <= limit
        assert result.fun == so.rosen(result.x)


def test_a_fit_that_is_cut_short_has_the_residuals_of_its_point():
    for limit in range(1, 30):
        result = jetmin.least_squares(decay, [1, 1, 1], max_nfev=limit)
        assert result.fun == pytest.approx(decay(result.x))


def test_messages_name_pythons_own_options():
    assert "raise max_nfev" in jetmin.least_squares(decay, [1, 1, 1], max_nfev=5).message
    assert "raise maxfev" in jetmin.minimize(so.rosen, [-1.2, 1], maxfev=5).message
    assert "raise maxiter" in repr(jetmin.minimize(so.rosen, [-1.2, 1], maxiter=1))


def test_a_float32_model_converges_and_says_so():
    double = jetmin.least_squares(decay, [1, 1, 1])
    single = jetmin.least_squares(lambda p: decay(np.float32(p)), [1, 1, 1])
    assert single.success and "float32" in single.message
    assert (single.precision, double.precision) == ("single", "double")
    assert single.x == pytest.approx(double.x, rel=1e-3) and single.nfev <= 1.5 * double.nfev


def test_the_message_names_a_kink_and_a_flat():
    kinked = jetmin.minimize(
        lambda x: 1 + (x[0] - 1) ** 2 + abs(x[1] - 2), [0, 0], names=["level", "knee"]
    )
    assert (kinked.reason, kinked.rough, kinked.success) == ("NotSmooth", [1], False)
    assert kinked.message.endswith("is in knee")

    def bell(p):
        return p[0] * np.exp(-0.5 * ((np.arange(440.0, 461) - p[1]) / p[2]) ** 2)

    lost = jetmin.least_squares(lambda p: bell(p) - bell([5, 451, 3]), [1, 1, 1])
    assert lost.cost < 1e-10 if lost.success else "better start or bounds for x[" in lost.message


def test_a_start_that_is_clipped_to_a_bound_with_no_value_is_moved_inside():
    with np.errstate(divide="ignore"):
        result = jetmin.least_squares(lambda p: np.log(p) - 1, [-1.0], bounds=(0, 9))
    assert result.x == pytest.approx(np.e)
