"""`scipy.optimize.least_squares`."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._calls import Call, Function, Map, bind, open_workers, vector
from ._job import SETTINGS, Job, Squares, limit, settings_text, watcher
from ._limits import Box, box_from_sides
from ._minimize import DIFFERENCES
from ._result import Result, common, deliver

_USUAL = 1e-8
"""SciPy's default for each tolerance, which stands for jetmin's own stopping rule."""

_CODES = {"Converged": 1, "TargetReached": 2, "Stopped": -2, "EvaluationLimit": 0, "TimeLimit": 0}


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
    loss: str = "linear",
    f_scale: float = 1.0,
    diff_step: None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: None = None,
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
        As in SciPy. A start outside the bounds is moved inside. `loss` must be a name.
    ftol, xtol, gtol
        At SciPy's defaults, the run stops at about six correct digits. Another `gtol` is the norm
        of the gradient at which to stop. Without one, a smaller `ftol` or `xtol` runs on until
        the steps are lost in rounding.
    max_nfev
        Limits the points, those spent on differences included.
    method, x_scale, diff_step, tr_solver, tr_options, jac_sparsity
        These steer SciPy's own algorithms, so any but their defaults raise `ValueError`.
    absolute_sigma
        Whether the residuals are in units of their standard deviations, for `covariance`.
    **options
        `accuracy`, `checkpoint`, `max_time`, `names`, `noise`, `relative_noise`, `memory_limit`,
        `target` and `strategy`, as in `minimize`. `target` and the noise refer to twice the cost.

    Returns
    -------
    Result
        SciPy's fields, and `covariance`. `nfev` counts every call of `fun`. `status` is 1 to 3 on
        success, 0 at a limit, -2 if the callback ended the run, and -1 otherwise. If the run was
        cut short, a Jacobian that was not supplied is NaN.
    """
    honoured = {
        "method": method in (None, "trf"),
        "x_scale": x_scale is None
        or (x_scale == "jac" if isinstance(x_scale, str) else np.all(np.equal(x_scale, 1))),
        "diff_step": diff_step is None,
        "tr_solver": tr_solver in (None, "exact"),
        "tr_options": not tr_options,
        "jac_sparsity": jac_sparsity is None,
    }
    if refused := [name for name, is_honoured in honoured.items() if not is_honoured]:
        raise ValueError(
            f"jetmin cannot honour {', '.join(refused)}, which it chooses itself; leave it out"
        )
    if unknown := sorted(options.keys() - SETTINGS):
        raise TypeError(f"unexpected keyword arguments: {', '.join(unknown)}")
    if not isinstance(loss, str):
        raise ValueError("jetmin cannot honour a callable loss; name one of SciPy's")
    if not callable(jac) and jac not in DIFFERENCES:
        raise ValueError(f"jac is {jac!r}, but must be callable or one of {DIFFERENCES}")
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose is {verbose!r}, but must be 0, 1 or 2")

    to_the_limit = any(tol is not None and tol < _USUAL for tol in (ftol, xtol))
    # jetmin's value is the whole sum, so its gradient is twice SciPy's.
    tolerance = 2 * gtol if gtol is not None and gtol != _USUAL else 0.0 if to_the_limit else None
    settings = options | {
        "tolerance": tolerance,
        "max_evaluations": limit(max_nfev, "max_nfev"),
        "verbose": verbose == 2,
        "keep_jacobian": True,
    }
    start = vector(x0, "x0")
    if not np.isfinite(start).all():
        raise ValueError(f"x0 is {start}, but the start must be finite")
    box = box_from_sides(bounds, start.size)
    watch = watcher(callback, lambda x, value: {"x": x, "cost": value / 2})
    inside, text = box.enter(start), settings_text(settings)

    residuals = bind(fun, tuple(args), kwargs)
    with ExitStack() as stack:
        mapped = open_workers(workers, stack)
        (first,) = (
            [residuals(inside.copy())] if mapped is None else mapped(residuals, [inside.copy()])
        )
        first = vector(first, "the result of fun")
        jacobian = (
            Call(bind(jac, tuple(args), kwargs), "jac", (first.size, start.size))
            if callable(jac)
            else None
        )
        squares = Squares(
            Call(residuals, "fun", first.shape, mapped),
            jacobian,
            inside,
            first,
            loss,
            f_scale,
            bool(absolute_sigma),
        )
        # Given the start as it was, the native part tries others if the bound has no value.
        x0 = inside if np.isfinite(first).all() else start
        job = Job(x0, box.lower, box.upper, text, [], watch, None)
        outcome = _native.fit(job, squares)

    result = _describe(outcome, box)
    result["njev"] = None if jacobian is None else outcome.gradients
    if (
        tolerance is not None
        and outcome.status == "RoundingLimit"
        and outcome.noise is None
        and (ftol or xtol)
    ):
        result.update(success=True, status=3, message="xtol is met: the steps are lost in rounding")
    if verbose:
        print(result)
    return deliver(result, outcome)


def _describe(outcome: _native.Outcome, box: Box) -> Result:
    x, gradient, covariance = (
        outcome.x,
        np.asarray(outcome.gradient),
        np.asarray(outcome.covariance),
    )
    residuals, active = np.asarray(outcome.residuals), np.zeros(x.size, dtype=int)
    if box.lower.size:
        active[x >= box.upper] = 1
        active[x <= box.lower] = -1
    result = common(outcome, "max_nfev")
    result.update(
        cost=outcome.value / 2,
        fun=residuals,
        jac=np.asarray(outcome.jacobian).reshape(residuals.size, x.size),
        grad=gradient,
        optimality=float(np.abs(gradient[~(active * gradient < 0)]).max(initial=0.0)),
        active_mask=active,
        status=_CODES.get(outcome.status, -1),
        covariance=covariance.reshape(x.size, x.size) if covariance.size else None,
    )
    return result
