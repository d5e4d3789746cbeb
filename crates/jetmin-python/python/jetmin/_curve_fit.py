"""`scipy.optimize.curve_fit`."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass, replace
from types import FunctionType
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cholesky, qr, solve_triangular
from scipy.optimize import OptimizeWarning
from scipy.sparse import issparse

from ._calls import Array, Function, floats, vector
from ._least_squares import least_squares
from ._limits import box_from_sides
from ._result import Minimum
from ._sparse import scale_rows

NanPolicy = Literal["raise", "omit"] | None


@dataclass(frozen=True)
class Misfit:
    """A model against its data, in a form that a process pool can pickle."""

    model: Function
    slopes: Any
    xdata: Any
    ydata: Array
    spread: Array | None
    """The standard deviations, or the lower Cholesky factor of the covariance."""
    is_by_columns: bool
    """Whether `slopes` returns the Jacobian's transpose."""

    def weigh(self, rows: Array) -> Array:
        if self.spread is None:
            return rows
        if self.spread.ndim == 2:
            return np.asarray(solve_triangular(self.spread, rows, lower=True, check_finite=False))
        return (rows.T / self.spread).T

    def residuals(self, p: Array) -> Array:
        values = np.asarray(self.model(self.xdata, *p))
        if values.shape != self.ydata.shape and 1 not in (values.size, self.ydata.size):
            raise ValueError(
                f"f returned the shape {values.shape}, but ydata has {self.ydata.shape}"
            )
        return values - self.ydata if self.spread is None else self.weigh(values - self.ydata)

    def jacobian(self, p: Array) -> Any:
        rows = self.slopes(self.xdata, *p)
        if (
            issparse(rows)
            and not self.is_by_columns
            and (self.spread is None or self.spread.ndim < 2)
        ):
            return rows if self.spread is None else scale_rows(rows, 1 / self.spread)
        rows = floats(rows, "the result of jac")
        return self.weigh(rows.T if self.is_by_columns else rows)


class Searched(tuple[Any, ...]):
    """What `curve_fit` returns with `starts`: the usual tuple, and the distinct minima."""

    minima: list[Minimum]


def _answer(result: Any, *usual: Any) -> Any:
    if "minima" not in result:
        return usual
    searched = Searched(usual)
    searched.minima = result.minima
    return searched


@overload
def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = ...,
    method: str | None = None,
    jac: Function | str | None = None,
    *,
    full_output: Literal[False] = False,
    nan_policy: NanPolicy = None,
    **kwargs: Any,
) -> tuple[Array, Array]: ...
@overload
def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = ...,
    method: str | None = None,
    jac: Function | str | None = None,
    *,
    full_output: Literal[True],
    nan_policy: NanPolicy = None,
    **kwargs: Any,
) -> tuple[Array, Array, dict[str, Any], str, int]: ...
def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Function | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: NanPolicy = None,
    **kwargs: Any,
) -> Any:
    """Fit ``f(xdata, *p)`` to `ydata`, as `scipy.optimize.curve_fit` does.

    Parameters
    ----------
    f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, full_output, nan_policy
        As in SciPy.
    method, **kwargs
        As in `least_squares`; `maxfev` is its `max_nfev`. ``verbose=1`` prints the table of
        parameters and standard errors, under their names in the signature of `f`. With
        `starts`, the tuple that is returned has the attribute `minima`.

    Returns
    -------
    popt, pcov
        A parameter on a bound, or one that the data do not determine, has an infinite variance,
        and an `OptimizeWarning` says so.
    infodict, mesg, ier
        With `full_output`. `infodict` has `nfev`, `fvec`, and the whole `result`; with SciPy's
        default method, also MINPACK's `fjac`, `ipvt` and `qtf`.

    Raises
    ------
    RuntimeError
        If the fit was cut short, with the result so far in its `jetmin_result`. One that ends on
        a plateau, at a kink or in noise only warns.
    """
    names = _names(f)
    if p0 is None and not names:
        raise ValueError("the number of parameters cannot be told from f's signature; give p0")
    start = _feasible_start(bounds, len(names)) if p0 is None else floats(p0, "p0").ravel()
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("curve_fit takes no args or kwargs; bind them into f")
    if "maxfev" in kwargs:
        kwargs["max_nfev"] = kwargs.pop("maxfev") or None
    for steering in ("epsfcn", "factor", "diag"):
        kwargs.pop(steering, None)
    jac, is_by_columns = kwargs.pop("Dfun", jac), bool(kwargs.pop("col_deriv", False))
    if len(names) >= start.size:
        kwargs.setdefault("names", names[: start.size])
    misfit = checked(
        Misfit(f, jac, xdata, vector(ydata, "ydata"), None, is_by_columns),
        sigma,
        check_finite,
        nan_policy,
    )
    slopes = misfit.jacobian if callable(jac) else jac or "2-point"
    result = least_squares(
        misfit.residuals, start, slopes, bounds, method, absolute_sigma=absolute_sigma, **kwargs
    )

    if not result.success and result.reason not in ("Plateau", "RoundingLimit", "NotSmooth"):
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        vars(error)["jetmin_result"] = result
        raise error
    covariance = (
        np.full((start.size,) * 2, np.inf) if result.covariance is None else result.covariance
    )
    if not result.success:
        warnings.warn(f"The fit did not converge:\n{result}", OptimizeWarning, stacklevel=2)
    elif not np.isfinite(covariance).all():
        message = f"Covariance of the parameters could not be estimated in full:\n{result}"
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    if not full_output:
        return _answer(result, result.x, covariance)
    info = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    if method in (None, "lm") and not issparse(result.jac):
        q, r, order = qr(result.jac, mode="economic", pivoting=True, check_finite=False)
        rows = np.zeros((start.size, max(result.fun.size, start.size)))
        rows[:, : len(r)] = r.T
        info |= {"fjac": rows, "ipvt": order, "qtf": q.T @ result.fun}
    return _answer(result, result.x, covariance, info, result.message, result.status)


def _names(f: Function) -> list[str]:
    if type(f) is FunctionType and not vars(f):
        # The same as below, in a fiftieth of the time.
        return list(f.__code__.co_varnames[1 : f.__code__.co_argcount])
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.kind < p.VAR_POSITIONAL][1:]


def _feasible_start(bounds: Any, n: int) -> Array:
    """1, or 1 inside a single bound, or halfway between two, as in SciPy."""
    box, start = box_from_sides(bounds, n), np.ones(n)
    for i, (low, high) in enumerate(zip(box.lower, box.upper, strict=True)):
        if np.isfinite(low):
            start[i] = (low + high) / 2 if np.isfinite(high) else low + 1
        elif np.isfinite(high):
            start[i] = high - 1
    return start


def checked(
    raw: Misfit,
    sigma: ArrayLike | None,
    check_finite: bool | None,
    nan_policy: NanPolicy,
    names: tuple[str, str] = ("xdata", "ydata"),
) -> Misfit:
    """The misfit with its data checked, and weighted by `sigma`. `names` are those of the data."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy is {nan_policy!r}, but must be None, 'raise' or 'omit'")
    x, y = raw.xdata, raw.ydata
    # Anything else, a column of a table included, is the model's own business.
    if isinstance(x, (list, tuple, np.ndarray)):
        x = np.asarray(x) if getattr(x, "dtype", None) == np.float64 else floats(x, names[0])
    data = {names[0]: x, names[1]: y} if isinstance(x, np.ndarray) else {names[1]: y}
    for name, entries in data.items():
        if check_finite or (check_finite is None and nan_policy is None):
            _require(np.isfinite(entries), entries, name, "finite")
        elif nan_policy == "raise":
            _require(~np.isnan(entries), entries, name, "a number")
    spread = None if sigma is None else floats(sigma, "sigma")
    if spread is not None and spread.size == 1:
        spread = np.full(y.size, spread.item())
    if spread is not None and spread.shape not in ((y.size,), (y.size, y.size)):
        raise ValueError(f"sigma has the shape {spread.shape}, but {names[1]} has {y.size} entries")
    if nan_policy == "omit":
        x = floats(x, "xdata")
        if x.shape[-1:] != y.shape:
            raise ValueError("to omit rows, the last axis of xdata must be as long as ydata")
        kept = ~np.isnan(y) & ~np.isnan(x).reshape(-1, y.size).any(axis=0)
        x, y = x[..., kept], y[kept]
        spread = None if spread is None else spread[np.ix_(*[kept] * spread.ndim)]
    if y.size == 0:
        raise ValueError(f"{names[1]} must not be empty")
    return replace(raw, xdata=x, ydata=y, spread=None if spread is None else _factor(spread))


def _factor(sigma: Array) -> Array:
    if sigma.ndim == 1:
        # An infinite one gives its point no weight.
        _require(np.abs(sigma) > 0, sigma, "sigma", "a number other than 0")
        return sigma
    _require(np.isfinite(sigma), sigma, "sigma", "finite")
    try:
        return np.asarray(cholesky(sigma, lower=True), dtype=np.float64)
    except LinAlgError:
        raise ValueError("sigma, as a matrix, must be positive definite") from None


def _require(holds: Any, entries: Array, name: str, valid: str) -> None:
    if not holds.all():
        at = np.argwhere(~holds)[0].tolist()
        raise ValueError(f"{name}{at} is {entries[tuple(at)]}, but must be {valid}")
