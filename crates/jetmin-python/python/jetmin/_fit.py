"""Fitting a model or a likelihood whose parameters have names."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from . import _native
from ._calls import Array, Call, Function, floats, open_workers, vector
from ._curve_fit import Misfit, NanPolicy, checked
from ._fitted import Fit
from ._job import SETTINGS, Job, Objective, limit, settings_text
from ._parameters import ByName, Fixed, Parameters, Sides, parameters, require_all
from ._result import python_names


def fit(
    model: Function,
    x: Any,
    y: ArrayLike,
    start: Mapping[str, float],
    *,
    sigma: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bounds: Mapping[str, Sides] | None = None,
    fixed: Fixed | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    jac: Function | None = None,
    nan_policy: NanPolicy = None,
    **options: Any,
) -> Fit:
    """Fit ``model(x, **parameters)`` to `y` by least squares.

    >>> import numpy as np, jetmin
    >>> def decay(t, amplitude, rate):
    ...     return amplitude * np.exp(-rate * t)
    >>> fit = jetmin.fit(decay, [0, 1, 2, 3], [5.1, 3.0, 1.9, 1.1], {"amplitude": 1, "rate": 1})
    >>> round(fit.values["rate"], 2)
    0.51

    Parameters
    ----------
    start
        The first value of each parameter, by name.
    sigma
        The known standard deviations of `y`, or their covariance matrix. The errors take them at
        their word. Without them, the scatter is estimated from the residuals.
    weights
        Factors on the squared residuals, for variances that are known only up to a common factor,
        which is estimated. They exclude `sigma`.
    bounds
        ``(lower, upper)`` by name, with None for no bound.
    fixed
        The names of the parameters that stay at their starts, or their values by name.
    loss, f_scale
        "huber", "soft_l1", "cauchy" or "arctan" gives less say to residuals above `f_scale`.
    jac
        Takes the model's arguments, and returns one column of derivatives for each parameter.
    nan_policy
        "omit" drops the observations that have a NaN.
    **options
        `starts` and `seed` search for the lowest of several minima. `max_nfev` limits the calls
        of each minimisation. `workers`, `accuracy`, `checkpoint`, `max_time` and the like are as
        in `minimize`.

    Warns
    -----
    OptimizeWarning
        If the fit did not converge.
    """
    named = parameters(start, bounds, fixed)
    require_all(model, "the model", named.names, leading=1)
    if sigma is not None and weights is not None:
        raise ValueError("give sigma or weights, but not both")
    if sigma is not None and np.ndim(sigma) < 2 and (floats(sigma, "sigma") < 0).any():
        raise ValueError("sigma has a negative entry, but must be positive")
    observed = vector(y, "y")
    spread = sigma if weights is None else _deviations(weights, observed.size)
    slopes = None if jac is None else ByName(jac, named.names, named.names)
    raw = Misfit(ByName(model, named.names, named.names), slopes, x, observed, None, False)
    misfit = checked(raw, spread, None, nan_policy, ("x", "y"))
    shape = (misfit.ydata.size, len(named.names))
    objective = Objective(
        Call(misfit.residuals, "the model", shape[:1]),
        None if jac is None else Call(misfit.jacobian, "jac", shape),
        is_likelihood=False,
        loss=loss,
        f_scale=f_scale,
        absolute=sigma is not None,
    )
    return _run(named, objective, misfit, options)


def fit_likelihood(
    nll: Function,
    start: Mapping[str, float],
    *,
    bounds: Mapping[str, Sides] | None = None,
    fixed: Fixed | None = None,
    jac: Function | None = None,
    **options: Any,
) -> Fit:
    """Minimise ``nll(**parameters)``, a negative log-likelihood.

    The errors come from its Hessian, and the intervals from its profile. `jac` takes the same
    arguments, and returns the gradient in the order of `start`. The rest is as in `fit`.
    """
    named = parameters(start, bounds, fixed)
    require_all(nll, "nll", named.names, leading=0)
    slopes = None if jac is None else ByName(jac, named.names, named.names).of_vector
    objective = Objective(
        Call(ByName(nll, named.names, named.names).of_vector, "nll", ()),
        None if slopes is None else Call(slopes, "jac", named.start.shape),
        is_likelihood=True,
    )
    return _run(named, objective, None, options)


def _deviations(weights: ArrayLike, count: int) -> Array:
    given = vector(weights, "weights")
    if given.size not in (1, count):
        raise ValueError(f"weights has {given.size} entries, but y has {count}")
    for i in np.flatnonzero(~((given > 0) & np.isfinite(given)))[:1]:
        raise ValueError(f"weights[{i}] is {given[i]}, but must be positive and finite")
    return 1 / np.sqrt(given)


def _run(
    named: Parameters, objective: Objective, misfit: Misfit | None, options: dict[str, Any]
) -> Fit:
    budget, workers = limit(options.pop("max_nfev", None), "max_nfev"), options.pop("workers", None)
    if unknown := sorted(options.keys() - (SETTINGS - {"names", "inverse_hessian"})):
        raise TypeError(f"unexpected keyword arguments: {', '.join(unknown)}")
    text = settings_text(options | {"names": named.names, "max_evaluations": budget})
    is_free = np.isinf(named.lower).all() and np.isinf(named.upper).all()
    lower, upper = (side[:0] if is_free else side for side in (named.lower, named.upper))
    job = Job(named.start, lower, upper, text, [], None, None)
    # A profile goes far from the user's start, where the model may have no value.
    objective = replace(objective, values=objective.values.forgiving(named.start))
    with ExitStack() as stack, python_names("max_nfev"):
        values = replace(objective.values, workers=open_workers(workers, stack))
        inquiry = _native.Inquiry(job, replace(objective, values=values), None)
    fitted = Fit(named, job, objective, misfit, inquiry)
    if not fitted.success:
        warnings.warn(f"The fit did not converge:\n{fitted}", OptimizeWarning, stacklevel=3)
    return fitted
