"""`minimize` with the arguments that people give SciPy."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jetmin
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

START = [-1.2, 1.0]


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *more):
        self.points.append(x.copy())
        return self.function(x, *more)


def shifted(x, centre):
    return rosen(x - centre)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "3-point"},
        {"jac": rosen_der},
        {"jac": rosen_der, "hess": optimize.BFGS()},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
    ],
)
def test_every_level_converges_with_true_counts(derivatives):
    given = {key: Counted(f) if callable(f) else f for key, f in derivatives.items()}
    fun = Counted(rosen)
    result = jetmin.minimize(fun, START, **given)
    assert isinstance(result, optimize.OptimizeResult) and result.success and result.status == 0
    assert_allclose(result.x, 1, atol=1e-5)
    calls = {key: len(getattr(given.get(key), "points", [])) for key in ("jac", "hess", "hessp")}
    assert (result.nfev, result.njev, result.nhev) == (
        len(fun.points),
        calls["jac"],
        calls["hess"] + calls["hessp"],
    )
    if calls["jac"]:
        assert_allclose(result.jac, rosen_der(result.x))


def test_a_value_and_gradient_together_cost_one_call():
    fun = Counted(lambda x, c: (shifted(x, c), rosen_der(x - c)))
    result = jetmin.minimize(fun, START, args=2.0, jac=True)
    assert_allclose(result.x, 3, atol=1e-5)
    assert result.nfev == len(fun.points) == len({x.tobytes() for x in fun.points})


@pytest.mark.parametrize(
    "bounds",
    [[(None, 0.5), (None, None)], Bounds(-np.inf, [0.5, 9]), np.array([[-9, 0.5], [-9, 9]])],
)
def test_bounds_are_never_left(bounds):
    fun = Counted(rosen)
    assert_allclose(jetmin.minimize(fun, [2, 2], bounds=bounds).x, [0.5, 0.25], atol=1e-6)
    assert max(x[0] for x in fun.points) <= 0.5


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x: x[0] + x[1] - 2},
        [
            {
                "type": "ineq",
                "fun": lambda x, a: x.sum() - a,
                "jac": lambda x, a: [1, 1],
                "args": (2,),
            }
        ],
        LinearConstraint([1, 1], 2),
        (
            LinearConstraint(sparse.csr_array([[1, 1]]), 2, 2),
            NonlinearConstraint(lambda x: x**2, 0, 9),
        ),
    ],
)
def test_each_form_of_constraint(constraints):
    result = jetmin.minimize(lambda x: x[0] ** 2 + 3 * x[1] ** 2, [0, 0], constraints=constraints)
    assert result.success and result.maxcv < 1e-9
    assert_allclose([*result.x, result.multipliers[0]], [1.5, 0.5, 3], rtol=1e-4)


def test_callbacks_see_each_iteration_and_can_stop():
    seen = []
    result = jetmin.minimize(rosen, START, jac=rosen_der, callback=seen.append)
    assert len(seen) == result.nit and np.array_equal(seen[-1], result.x)

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.fun < 1:
            raise StopIteration

    stopped = jetmin.minimize(rosen, START, callback=stop)
    assert (stopped.status, stopped.success) == (99, False) and 1e-6 < stopped.fun < 1
    assert jetmin.minimize(rosen, START, callback=lambda x, state: True).nit == 1


def test_limits_and_tolerance(capsys):
    for most in (0, 3):
        result = jetmin.minimize(
            rosen, START, jac=rosen_der, options={"maxiter": most, "disp": True}
        )
        assert (result.nit, result.status, result.success) == (most, 1, False)
        assert "iteration limit" in capsys.readouterr().out
    assert jetmin.minimize(rosen, START, options={"maxfev": 1e1}).nfev == 10
    assert jetmin.minimize(rosen, START, max_time=0).reason == "TimeLimit"
    loose, tight = (jetmin.minimize(rosen, START, jac=rosen_der, tol=tol) for tol in (1e-1, 1e-10))
    assert loose.nfev < tight.nfev and np.linalg.norm(tight.jac) <= 1e-10


def test_what_is_not_used_warns():
    for arguments, word in [
        ({"options": {"xatoll": 1}}, "xatoll"),
        ({"hess": rosen_hess}, "without jac"),
    ]:
        with pytest.warns(OptimizeWarning, match=word):
            assert jetmin.minimize(rosen, START, **arguments).success


def test_it_serves_as_scipys_method_and_in_basinhopping():
    options = {"method": {"lazy_tensor": {"secant": True}}}
    result = optimize.minimize(
        lambda x: (rosen(x), rosen_der(x)),
        START,
        jac=True,
        method=jetmin.minimize,
        tol=1e-8,
        options=options,
    )
    assert result.success and "LazyTensor" in str(result)
    hops = optimize.basinhopping(
        lambda x: np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0],
        [1.0],
        60,
        minimizer_kwargs={"method": jetmin.minimize},
        seed=1,
    )
    assert_allclose(hops.x, -0.19506756, atol=1e-6)


def test_workers_take_the_probes():
    with ProcessPoolExecutor(2) as processes, ThreadPoolExecutor(2) as threads:
        results = [
            jetmin.minimize(shifted, START, args=(1.0,), workers=w)
            for w in (map, processes.map, threads.map)
        ]
    for result in results:
        assert result.success and result.nfev == results[0].nfev
        assert_allclose(result.x, 2, atol=1e-5)


def test_a_checkpoint_resumes_without_paying_twice(tmp_path):
    whole, path = jetmin.minimize(rosen, START), tmp_path / "run.jsonl"
    first = jetmin.minimize(rosen, START, checkpoint=path, maxfev=30)
    second = jetmin.minimize(rosen, START, checkpoint=path)
    assert first.nfev + second.nfev == whole.nfev and np.array_equal(second.x, whole.x)


def test_the_inverse_hessian_and_the_noise_are_reported():
    result = jetmin.minimize(rosen, START, jac=rosen_der, inverse_hessian=True)
    assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess([1, 1])), rtol=1e-4)
    random = np.random.default_rng(0)
    noisy = jetmin.minimize(
        lambda x: 1 + ((x - 3) ** 2).sum() + random.normal(0, 1e-3), [1, 1], noise=1e-3
    )
    assert noisy.noise >= 1e-3 and not noisy.success
    assert_allclose(noisy.x, 3, atol=0.05)


def test_a_result_prints_as_the_report_and_pickles():
    result = jetmin.minimize(rosen, START, jac=rosen_der)
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is jetmin.Result and np.array_equal(copy.x, result.x)
    assert str(copy) == repr(result) and str(result).startswith("status      converged")


def test_a_looser_accuracy_costs_less_and_is_met():
    def f(x):
        return np.cosh(x[0] - 3) + (x[0] * x[1] - 6) ** 2

    usual, loose = jetmin.minimize(f, [1.0, 1.0]), jetmin.minimize(f, [1.0, 1.0], accuracy=1e-3)
    assert loose.success and loose.nfev < usual.nfev
    assert_allclose(loose.x, [3, 2], rtol=1e-3)
    with pytest.raises(ValueError, match="accuracy"):
        jetmin.minimize(f, [1.0, 1.0], accuracy=1e-3, gtol=1e-8)
