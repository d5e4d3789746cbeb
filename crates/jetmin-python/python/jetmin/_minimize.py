"""`scipy.optimize.minimize`."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeWarning

from . import _native
from ._calls import Call, Function, Joint, Map, bind, open_workers, vector
from ._job import SETTINGS, Job, Scalar, limit, settings_text, watcher
from ._limits import blocks, box_from_pairs
from ._result import Result, common, deliver

DIFFERENCES = ("2-point", "3-point", "cs")

_SCIPY_METHODS = frozenset(
    {"nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa"}
    | {"slsqp", "trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"}
)

_CODES = {"Converged": 0, "TargetReached": 0, "RoundingLimit": 2, "Stopped": 99} | dict.fromkeys(
    ("EvaluationLimit", "IterationLimit", "TimeLimit"), 1
)


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str | Mapping[str, Any] | None = None,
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
        settings, as in ``{"lazy_tensor": {"order": 3, "secant": True}}``.
    tol
        The norm of the gradient at which to stop. Without it, the run stops at about six correct
        digits, whatever the units.
    options, **more
        `accuracy` is the relative accuracy wanted in x, in place of six digits; it excludes `tol`.
        `maxiter` limits the steps that move, and `maxfev` the points. `disp` prints the report.
        `gtol` is `tol`. `workers` is a map-like callable or a number of processes. `checkpoint`
        is a file to save to and resume from. `max_time` is in seconds. `noise` and
        `relative_noise` give the standard deviation of the values. `inverse_hessian` measures
        `hess_inv`. `target`, `names`, `saddle_check`, `strategy` and `memory_limit` are as in
        Rust. Any other option warns.

    Returns
    -------
    Result
        `status` is 0 on success, 1 at a limit, 2 if rounding or noise ended the run, 99 if the
        callback did, and 3 otherwise. `nfev`, `njev` and `nhev` count the calls made.

    Raises
    ------
    ValueError
        For bad input, a start where `fun` is not finite, or constraints that cannot be met.
        An exception of your own comes out as itself, with the result so far in `jetmin_result`.
    """
    given = {**(options or {}), **more}
    method, tol = given.pop("method", method), given.pop("gtol", given.pop("tol", tol))
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS:
        _warn(f"method={method!r} is SciPy's; jetmin uses its own")
        method = None
    if callable(method):
        raise TypeError("method must be None, a name or a dict")
    budget = limit(given.pop("maxfev", given.pop("maxfun", None)), "maxfev")
    maxiter = limit(given.pop("maxiter", None), "maxiter")
    disp, workers = given.pop("disp", False), given.pop("workers", None)
    if unknown := sorted(given.keys() - SETTINGS):
        _warn(f"Unknown solver options: {', '.join(unknown)}")
    settings = {key: given[key] for key in given.keys() & SETTINGS}
    settings |= {"method": method, "tolerance": tol, "max_evaluations": budget}

    start, args = vector(x0, "x0"), args if isinstance(args, tuple) else (args,)
    box = box_from_pairs(bounds, start.size)
    watch = watcher(callback, lambda x, value: {"x": x, "fun": value})
    job = Job(
        start,
        box.lower,
        box.upper,
        settings_text(settings),
        blocks(constraints, start, box),
        watch,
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
    with ExitStack() as stack:
        scalar = _scalar(
            joint.value if joint else value,
            gradient,
            curvatures,
            start.size,
            open_workers(workers, stack),
        )
        outcome = _native.minimize(job, scalar)

    result = _describe(outcome, job)
    if joint:
        result["nfev"] = joint.calls
    if disp:
        print(result)
    return deliver(result, outcome)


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


def _describe(outcome: _native.Outcome, job: Job) -> Result:
    result, n = common(outcome, "maxfev"), job.x0.size
    result.update(
        fun=outcome.value,
        status=_CODES.get(outcome.status, 3),
        njev=outcome.gradients,
        nhev=outcome.hessians,
    )
    if outcome.gradient is not None:
        result["jac"] = outcome.gradient
    if outcome.inverse_hessian is not None:
        result["hess_inv"] = outcome.inverse_hessian.reshape(n, n)
    if job.blocks:
        result.update(maxcv=outcome.violation, multipliers=outcome.multipliers)
    return result
