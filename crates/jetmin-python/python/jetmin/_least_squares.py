"""`scipy.optimize.least_squares`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from . import _native
from ._calls import Array, Call, Function, Map, bind, open_workers, vector
from ._job import SETTINGS, Job, Squares, limit, polish, resumed, settings_text, watcher
from ._limits import Box, box_from_sides
from ._minimize import DIFFERENCES
from ._residuals import Remembered, Softened
from ._result import Result, common, deliver, python_names
from ._sparse import LARGEST_DENSE, Derivative, Pattern, pattern_of, until_it_fits

_USUAL = 1e-8
"""SciPy's default for each tolerance, which stands for jetmin's own stopping rule."""

_CODES = {"Converged": 1, "TargetReached": 2, "Stopped": -2, "EvaluationLimit": 0, "TimeLimit": 0}

_NOT_FOR_LM = (
    "as in SciPy, method 'lm' takes no bounds, no sparse Jacobian or operator, and no fewer "
    "residuals than variables; leave the method out"
)


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str | None = "trf",
    ftol: float | None = _USUAL,
    xtol: float | None = _USUAL,
    gtol: float | None = _USUAL,
    x_scale: ArrayLike | str | None = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: int | Map | None = None,
    *,
    absolute_sigma: bool = False,
    **options: Any,
) -> Result:
    """Minimise half the sum of the squares of `fun`, as `scipy.optimize.least_squares` does.

    Parameters
    ----------
    fun, x0, jac, bounds, loss, f_scale, verbose, args, kwargs, callback, workers
        As in SciPy. A start outside the bounds is moved inside.
    ftol, xtol, gtol
        The run stops at about six correct digits, whatever the units. If one of these is under
        1e-8, it then goes on until the steps are lost in rounding. A sparse fit also heeds a
        looser `ftol`, and stops when a step would gain less than that share of the cost.
    max_nfev
        Limits the points, those spent on differences included.
    jac_sparsity
        Where the Jacobian can be nonzero. With over 100 variables, it is then estimated from a few
        calls, and stays sparse. So does a sparse matrix that `jac` returns.
    method, x_scale, diff_step, tr_solver, tr_options
        These steer SciPy's own algorithms, and are accepted with no effect.
    absolute_sigma
        Whether the residuals are in units of their standard deviations, for `covariance`.
    **options
        `accuracy`, `checkpoint`, `max_time`, `names`, `noise`, `relative_noise`, `memory_limit`,
        `starts`, `seed`, `target` and `strategy`, as in `minimize`. `target` and the noise refer to
        twice the cost.

    Returns
    -------
    Result
        SciPy's fields, `covariance`, and the method `standard_errors`.
        `nfev` counts every call of `fun`. `status` is 1 to 3 on
        success, 0 at a limit, -2 if the callback ended the run, and -1 otherwise. If the run was
        cut short, a Jacobian that was not supplied is NaN.
    """
    if method not in (None, "trf", "dogbox", "lm"):
        raise ValueError(f"method is {method!r}, but must be 'trf', 'dogbox' or 'lm'")
    if unknown := sorted(options.keys() - SETTINGS):
        raise TypeError(f"unexpected keyword arguments: {', '.join(unknown)}")
    if not callable(jac) and jac not in DIFFERENCES:
        raise ValueError(f"jac is {jac!r}, but must be callable or one of {DIFFERENCES}")
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose is {verbose!r}, but must be 0, 1 or 2")

    # jetmin's value is the whole sum, so its gradient is twice SciPy's.
    norm = None if gtol is None or gtol == _USUAL else 2 * gtol
    settings = options | {
        "polish": polish(norm, {"ftol": ftol, "xtol": xtol, "gtol": gtol}),
        "max_evaluations": limit(max_nfev, "max_nfev"),
        "verbose": verbose == 2,
        "keep_jacobian": True,
    }
    start = vector(x0, "x0")
    if not np.isfinite(start).all():
        raise ValueError(f"x0 is {start}, but the start must be finite")
    box = box_from_sides(bounds, start.size)
    inside, text = box.enter(start), settings_text(settings)
    residuals = bind(fun, tuple(args), kwargs)
    slopes = bind(jac, tuple(args), kwargs) if callable(jac) else None
    raw = Remembered(residuals)
    softened = Softened(raw, slopes, loss, f_scale) if callable(loss) else None
    if softened:
        residuals, slopes = softened.residuals, slopes and softened.jacobian
    elif callback is not None:
        residuals = raw

    def state(x: Array, value: float) -> dict[str, Any]:
        return {"x": x, "fun": raw.at(x), "cost": value / 2, "nfev": raw.calls}

    watch = watcher(callback, state)
    with ExitStack() as stack, python_names("max_nfev"):
        mapped = open_workers(workers, stack)
        (first,) = (
            [residuals(inside.copy())] if mapped is None else mapped(residuals, [inside.copy()])
        )
        first = vector(first, "the result of fun")
        if method == "lm":
            if box.lower.size or first.size < start.size or jac_sparsity is not None:
                raise ValueError(_NOT_FOR_LM)
            slopes = slopes and partial(_dense_only, slopes)
        values, shape = Call(residuals, "fun", first.shape, mapped), (first.size, start.size)
        jacobian = None if slopes is None else Call(slopes, "jac", shape)
        if options.get("starts") is not None:
            values = values.forgiving(inside)
        has_value, pattern, derivative = bool(np.isfinite(first).all()), None, None
        if start.size > LARGEST_DENSE and jacobian and has_value:
            derivative = Derivative(jacobian, inside, is_symmetric=False)
        elif not jacobian and jac_sparsity is not None:
            pattern = pattern_of(jac_sparsity, shape)
            pattern = pattern if start.size > LARGEST_DENSE else None
        if (pattern or derivative and derivative.pattern) and ftol and ftol > _USUAL:
            # The gain that a run may leave is 100 times the square of its accuracy.
            text = settings_text({"accuracy": math.sqrt(min(ftol, 0.01)) / 10} | settings)
        # Given the start as it was, the native part tries others if the bound has no value.
        job = Job(inside if has_value else start, box.lower, box.upper, text, [], watch, None)

        def run(best: Array | None, spent: int) -> _native.Outcome:
            squares = Squares(
                values,
                derivative.call if derivative else jacobian,
                inside,
                first,
                loss if isinstance(loss, str) else "linear",
                f_scale,
                bool(absolute_sigma),
                derivative.pattern if derivative else pattern,
            )
            return _native.fit(resumed(job, best, spent), squares)

        finished = until_it_fits(run)

    outcome = finished.outcome
    result = _describe(outcome, box, derivative.pattern if derivative else pattern)
    result["njev"] = derivative.calls if derivative else jacobian and outcome.gradients
    # Every run counts the first call as its own.
    result["nfev"] += finished.earlier_calls - finished.restarts
    if softened and outcome.exception is None:
        result.update(fun=raw.at(result.x), cost=result.cost + softened.offset(first.size) / 2)
        result["jac"] = softened.describe(result.x, result.jac)
    result["nfev"] = max(result.nfev, raw.calls)
    if verbose:
        print(result)
    return deliver(result, outcome)


def _dense_only(jacobian: Function, x: Array) -> Any:
    if issparse(matrix := jacobian(x)) or isinstance(matrix, LinearOperator):
        raise ValueError(_NOT_FOR_LM)
    return matrix


def _describe(outcome: _native.Outcome, box: Box, pattern: Pattern | None) -> Result:
    x, gradient, covariance = (
        outcome.x,
        np.asarray(outcome.gradient),
        np.asarray(outcome.covariance),
    )
    residuals, active = np.asarray(outcome.residuals), np.zeros(x.size, dtype=int)
    if box.lower.size:
        active[x >= box.upper] = 1
        active[x <= box.lower] = -1
    result = common(outcome, "max_nfev", scale=0.5)
    slopes = np.asarray(outcome.jacobian)
    result.update(
        cost=outcome.value / 2,
        fun=residuals,
        jac=pattern.matrix(slopes) if pattern else slopes.reshape(residuals.size, x.size),
        grad=gradient,
        optimality=float(np.abs(gradient[~(active * gradient < 0)]).max(initial=0.0)),
        active_mask=active,
        status=_CODES.get(outcome.status, -1),
    )
    if outcome.sparse_errors is None:
        result["covariance"] = covariance.reshape(x.size, x.size) if covariance.size else None
    else:
        result["sparse_errors"] = outcome.sparse_errors
    return result
