"""Odd arrays, exceptions, signals, nesting and threads."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jetmin
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der


def bowl(x):
    return ((x - 3) ** 2).sum() + 1


@pytest.mark.parametrize(
    "x0",
    [
        [1, 2],
        1,
        np.float32([1, 2]),
        pd.Series([1, 2]),
        np.arange(4.0)[::-2],
        np.broadcast_to(1.0, 2),
    ],
)
@pytest.mark.parametrize("form", [float, np.atleast_1d, np.atleast_2d, lambda value: [value]])
def test_any_array_serves(x0, form):
    before = np.copy(x0)
    result = jetmin.minimize(
        lambda x: form(bowl(x)), x0, jac=lambda x: np.repeat(2 * (x - 3), 2)[::2]
    )
    assert result.success and np.array_equal(x0, before)
    assert_allclose(result.x, 3)


def test_a_function_may_keep_or_overwrite_its_array():
    kept = []

    def spoiling(x):
        value = rosen(x)
        kept.append(x)
        x[:] = len(kept)
        return value

    assert np.array_equal(jetmin.minimize(spoiling, [0, 0]).x, jetmin.minimize(rosen, [0, 0]).x)
    assert [x[0] for x in kept] == list(range(1, len(kept) + 1))


@pytest.mark.parametrize("kind", [KeyError, KeyboardInterrupt, StopIteration])
@pytest.mark.parametrize("place", ["fun", "jac", "constraint", "residuals", "workers"])
def test_an_exception_comes_out_as_itself_with_the_best_point(kind, place):
    error, values, after = kind("mine"), [], []

    def failing(name, function):
        def call(x):
            if name == place and len(values) >= 6:
                after.append(x)
                raise error
            if name in ("fun", "residuals", "workers"):
                values.append(rosen(x))
            return function(x)

        return call

    with pytest.raises(kind) as caught:
        if place == "residuals":
            jetmin.least_squares(
                failing(place, lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]]), [-1.2, 1]
            )
        elif place == "workers":
            jetmin.minimize(
                failing(place, rosen), [-1.2, 1], workers=lambda f, xs: [f(x) for x in xs]
            )
        else:
            disc = {"type": "ineq", "fun": failing("constraint", lambda x: 9 - x @ x)}
            jetmin.minimize(
                failing("fun", rosen), [-1.2, 1], jac=failing("jac", rosen_der), constraints=disc
            )
    assert caught.value is error and len(after) == 1
    assert_allclose(rosen(error.jetmin_result.x), min(values), rtol=1e-5)


def test_ctrl_c_ends_the_run_at_once():
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 9:
            signal.raise_signal(signal.SIGINT)
        return rosen(x)

    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            jetmin.minimize(interrupted, [-1.2, 1])
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) == 9 and caught.value.jetmin_result.fun <= rosen([-1.2, 1])


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"fun": lambda x: x}, "one number"),
        ({"fun": lambda x: None}, "real numbers"),
        ({"fun": lambda x: 1j}, "real numbers"),
        ({"fun": lambda x: np.nan}, "NaN"),
        ({"x0": [np.nan, 1]}, r"x0\[0\]"),
        ({"x0": [[1, 2]]}, "one dimension"),
        ({"jac": lambda x: [1, 2, 3]}, r"shape \(2,\)"),
        ({"jac": True}, "value and a gradient"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": [(1, 0)] * 2}, r"x\[0\]"),
        ({"method": "newton"}, "lazy_cubic"),
        ({"noise": "loud"}, "noise"),
        ({"tol": float("nan")}, "tol is"),
        ({"constraints": {"type": "eq", "fun": lambda x: x @ x + 1}}, "constraint"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        jetmin.minimize(**({"fun": bowl, "x0": [1, 2]} | arguments))


def test_runs_nest_and_go_on_in_threads():
    def profile(a):
        return (
            jetmin.minimize(
                lambda b: (b[0] - a[0]) ** 2 + b[0] ** 2, [5], jac=lambda b: 4 * b - 2 * a
            ).fun
            - a[0]
        )

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda start: jetmin.minimize(profile, [start]), range(2, 10)))
    assert_allclose([result.x[0] for result in results], 1, atol=1e-5)


def test_another_thread_runs_while_a_large_problem_is_solved():
    # With this interval the interpreter never takes the GIL away, and the function keeps it.
    before, started, seen = sys.getswitchinterval(), threading.Event(), []
    other = threading.Thread(target=lambda: started.wait() and seen.append("other"))

    def value(x):
        started.set()
        seen.append("call")
        return sum((i + 1) * (entry - 1) ** 2 for i, entry in enumerate(x.tolist()))

    sys.setswitchinterval(100)
    try:
        other.start()
        jetmin.minimize(value, np.zeros(80))
    finally:
        sys.setswitchinterval(before)
    other.join()
    assert seen[-1] == "call" and "other" in seen
