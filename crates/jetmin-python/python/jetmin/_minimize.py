"""`scipy.optimize.minimize`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.optimize import HessianUpdateStrategy, LbfgsInvHessProduct, OptimizeWarning

from . import _native
from ._calls import Array, Call, Function, Joint, Map, bind, open_workers, vector
from ._costly import Stopwatch, in_given_order, simulation
from ._job import SETTINGS, Job, Scalar, limit, polish, resumed, settings_text, watcher
from ._limits import blocks, box_from_pairs
from ._result import InverseHessian, Result, common, deliver, python_names
from ._sparse import LARGEST_DENSE, Derivative, until_it_fits

DIFFERENCES = ("2-point", "3-point", "cs")

_SCIPY_METHODS = frozenset(
    {"nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa"}
    | {"slsqp", "trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"}
)

_BY_VALUES = frozenset({"nelder-mead", "powell", "cobyla", "cobyqa"})
"""SciPy's methods that never call `jac`."""

_RELATIVE = ("ftol", "xtol", "fatol", "xatol", "xrtol", "final_tr_radius")

_STEERING = frozenset(
    {"adaptive", "barrier_tol", "c1", "c2", "catol", "direc", "eps", "eta"}
    | {"factorization_method", "feasibility_tol", "finite_diff_rel_step", "hess_inv0", "inexact"}
    | {"initial_barrier_parameter", "initial_barrier_tolerance", "initial_constr_penalty", "iprint"}
    | {"initial_simplex", "initial_tr_radius", "initial_trust_radius", "maxCGit", "maxcor", "maxls"}
    | {"max_trust_radius", "mesg_num", "minfev", "norm", "offset", "rescale", "rhobeg", "scale"}
    | {"sparse_jacobian", "stepmx", "subproblem_maxiter", "verbose"}
)
"""The options that only steer one of SciPy's algorithms."""

_LARGEST_INVERSE = 300

_SCIPYS = cast(Callable[..., Result], optimize.minimize)

_CODES = {
    "Converged": 0,
    "TargetReached": 0,
    "RoundingLimit": 2,
    "Infeasible": 4,
    "Stopped": 99,
} | dict.fromkeys(("EvaluationLimit", "IterationLimit", "TimeLimit"), 1)


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str | Mapping[str, Any] | Function | None = None,
    jac: Function | bool | str | None = None,
    hess: Function | str | HessianUpdateStrategy | None = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **more: Any,
) -> Result:
    """Find a local minimiser of `fun`, as `scipy.optimize.minimize` does.

    This function also serves as SciPy's `method=`, and so inside `basinhopping`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As in SciPy. A string or an update strategy for a derivative leaves it to jetmin to
        estimate. No function is called outside the bounds.
    method
        None for jetmin's own, or a paper's: "arp", "lazy_cubic", "lazy_tensor", or one with its
        settings, as in ``{"lazy_tensor": {"order": 3, "secant": True}}``. The name of one of
        SciPy's methods stands for jetmin's own.
    tol
        The run stops at about six correct digits, whatever the units. It then goes on toward a
        gradient of this norm, or under 1e-8 as far as rounding allows, and succeeds either way.
        For a paper's method it is `gtol`.
    options, **more
        `accuracy` is the relative accuracy wanted in x, in place of six digits; it excludes `gtol`.
        `maxiter` limits the steps that move, and `maxfev` the points. `disp` prints the report.
        `gtol` is the norm of the gradient at which to stop. `ftol`, `xtol` and their kin ask for
        more digits if they are under 1e-8. `return_all` keeps the steps in `allvecs`.
        `starts` searches from that many starts, placed by `seed`, and lists the `minima`.
        `costly_constraints` calls constraints only where `fun` is, and models them.
        `workers` is a map-like callable or a number of processes, and `batch` the number of points
        that the callable takes at once. `checkpoint`
        is a file to save to and resume from. `max_time` is in seconds. `noise` and
        `relative_noise` give the standard deviation of the values. `inverse_hessian` measures
        `hess_inv`. `target`, `names`, `saddle_check`, `strategy` and `memory_limit` are as in
        Rust. Options that only steer SciPy's algorithms are accepted, and any other warns.

    Returns
    -------
    Result
        `status` is 0 on success, 1 at a limit, 2 if rounding or noise ended the run, 4 if costly
        constraints could not be met, 99 if the
        callback did, and 3 otherwise. `nfev`, `njev` and `nhev` count the calls made. `jac` is
        an estimate if you gave none. `hess_inv` is the model's, and may be far off, unless you set
        `inverse_hessian`; it is the identity where the model has no matrix.

    Raises
    ------
    ValueError
        For bad input, a start where `fun` is not finite, or constraints that cannot be met.
        An exception of your own comes out as itself, with the result so far in `jetmin_result`.
    """
    given = {**(options or {}), **more}
    if callable(method):
        # A solver of the caller's own, which SciPy knows how to call.
        return _SCIPYS(
            fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, given
        )
    method, tol = given.pop("method", method), given.pop("tol", tol)
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS:
        if method.lower() in _BY_VALUES and jac is not True:
            jac = hess = hessp = None
        method = None
    budget = limit(given.pop("maxfev", given.pop("maxfun", None)), "maxfev")
    maxiter = limit(given.pop("maxiter", None), "maxiter")
    disp, workers = given.pop("disp", False), given.pop("workers", None)
    is_costly, batch = given.pop("costly_constraints", False), given.pop("batch", None)
    if batch is None and isinstance(workers, int) and workers > 1 and jac is not True:
        batch = workers
    keeps_steps, gtol = given.pop("return_all", False), given.pop("gtol", None)
    relative = {"tol": tol} | {name: given.pop(name, None) for name in _RELATIVE}
    given.setdefault("target", given.pop("f_target", None))
    if unknown := sorted(given.keys() - SETTINGS - _STEERING):
        _warn(f"Unknown solver options: {', '.join(unknown)}")
    settings = {key: given[key] for key in given.keys() & SETTINGS} | {
        "method": method,
        "tolerance": tol if gtol is None and method not in (None, "default") else gtol,
        "polish": polish(tol, relative),
        "max_evaluations": budget,
        "keep_model": True,
        "workers": batch,
    }

    start, args = vector(x0, "x0"), args if isinstance(args, tuple) else (args,)
    box = box_from_pairs(bounds, start.size)
    watch = watcher(callback, lambda x, value: {"x": x, "fun": value})
    steps = [box.enter(start)]

    def keep(x: Array, value: float) -> bool:
        steps.append(x.copy())
        return watch is not None and watch(x, value)

    rows, stopwatch = blocks(constraints, start, box), Stopwatch()
    costly = [block for block in rows if is_costly and block.values]
    job = Job(
        start,
        box.lower,
        box.upper,
        settings_text(settings),
        [stopwatch.watch(block) for block in rows if not (is_costly and block.values)],
        keep if keeps_steps else watch,
        maxiter,
    )

    value = bind(fun, args)
    joint = Joint(value, budget) if jac is True else None
    gradient = joint.gradient if joint else _supplied(jac, args, "jac")
    # SciPy hands a custom method this pair for jac=True, and they too share their latest call.
    if workers is not None and (joint or getattr(jac, "__self__", None) is fun):
        _warn("workers has no effect with jac=True; give the gradient as a function of its own")
        workers = None
    curvatures = [_supplied(hess, args, "hess"), _supplied(hessp, args, "hessp")]
    if gradient is None and any(curvatures):
        _warn("hess and hessp are not used without jac")
        curvatures = [None, None]
    with ExitStack() as stack, python_names("maxfev"):
        mapped = open_workers(workers, stack)
        scalar = _scalar(joint.value if joint else value, gradient, curvatures, start.size, mapped)
        if costly:
            scalar = simulation(scalar, costly, box.enter(start), mapped)
        if given.get("starts") is not None:
            scalar = replace(scalar, value=scalar.value.forgiving(box.enter(start)))
        hessian = None
        # The papers' methods and general constraints need the whole matrix.
        is_plain = not rows and method in (None, "default") and "strategy" not in given
        if scalar.hessian and start.size > LARGEST_DENSE and is_plain:
            hessian = Derivative(scalar.hessian, box.enter(start), is_symmetric=True)

        def run(best: Array | None, spent: int) -> _native.Outcome:
            own = (
                replace(scalar, hessian=hessian.call, pattern=hessian.pattern)
                if hessian
                else scalar
            )
            return _native.minimize(resumed(job, best, spent), own)

        finished = until_it_fits(run)

    outcome = finished.outcome
    result = describe(outcome, job)
    result["nfev"] += finished.earlier_calls
    if hessian and not scalar.product:
        result["nhev"] = hessian.calls
    if costly and outcome.multipliers.size:
        result["multipliers"] = in_given_order(outcome.multipliers, rows)
    if keeps_steps:
        result["allvecs"] = steps if np.array_equal(steps[-1], result.x) else [*steps, result.x]
    slope = np.inf if outcome.gradient_norm is None else outcome.gradient_norm
    if (
        tol is not None
        and gtol is None
        and slope <= tol
        and outcome.status in ("Plateau", "RoundingLimit")
    ):
        result.update(success=True, status=0, message=f"tol is met, but the run {result.message}")
    if joint:
        result["nfev"] = joint.calls
    if disp:
        print(result)
    return deliver(result, outcome)


# `shgo` looks a method up by its name in lower case, and has this one for any function.
vars(minimize)["lower"] = lambda: "_custom"


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=3)


def _supplied(derivative: Any, args: tuple[Any, ...], name: str) -> Function | None:
    if callable(derivative):
        return bind(derivative, args)
    is_estimate = isinstance(derivative, str) and derivative in DIFFERENCES
    if (
        is_estimate
        or derivative is None
        or derivative is False
        or hasattr(derivative, "get_matrix")
    ):
        return None
    raise ValueError(f"{name} is {derivative!r}, but must be callable or one of {DIFFERENCES}")


def _scalar(
    value: Function,
    gradient: Function | None,
    curvatures: list[Function | None],
    n: int,
    workers: Map | None,
) -> Scalar:
    hessian, product = curvatures
    return Scalar(
        Call(value, "fun", (), workers),
        None if gradient is None else Call(gradient, "jac", (n,), workers),
        None if hessian is None else Call(hessian, "hess", (n, n)),
        None if product is None else Call(product, "hessp", (n,)),
    )


def describe(outcome: _native.Outcome, job: Job) -> Result:
    result, n = common(outcome, "maxfev"), job.x0.size
    result.update(
        fun=outcome.value,
        status=_CODES.get(outcome.status, 3),
        njev=outcome.gradients,
        nhev=outcome.hessians,
    )
    result["jac"] = np.full(n, np.nan) if outcome.gradient is None else outcome.gradient
    if job.lower.size and not outcome.gradients:
        result["jac"][job.lower == job.upper] = np.nan
    result["hess_inv"] = _inverse_hessian(outcome, n)
    if outcome.multipliers.size:
        result.update(maxcv=outcome.violation, multipliers=outcome.multipliers)
    return result


def _inverse_hessian(outcome: _native.Outcome, n: int) -> InverseHessian | LbfgsInvHessProduct:
    if outcome.inverse_hessian is not None:
        return outcome.inverse_hessian.reshape(n, n).view(InverseHessian)
    if n > _LARGEST_INVERSE:
        return LbfgsInvHessProduct(np.empty((0, n)), np.empty((0, n)))
    inverse = np.eye(n)
    if outcome.model_hessian is not None and np.isfinite(outcome.model_hessian).all():
        try:
            inverse = np.asarray(np.linalg.inv(outcome.model_hessian.reshape(n, n)))
        except np.linalg.LinAlgError:
            inverse = np.asarray(np.linalg.pinv(outcome.model_hessian.reshape(n, n)))
    return inverse.view(InverseHessian)
