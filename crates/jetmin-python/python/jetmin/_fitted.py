"""A finished fit, and what can be asked of it."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from . import _native, _plots
from ._calls import Array, Call, Function, floats
from ._curve_fit import Misfit
from ._job import Job, Objective
from ._parameters import ByName, Parameters, index_of, taken
from ._result import Minimum, common, deliver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

End = Literal["level", "bound", "unbounded", "failure"]


@dataclass(frozen=True)
class Interval:
    """The values of a parameter that the data do not reject. It unpacks as ``lower, upper``.

    Each side ended at the "level"; at the parameter's "bound"; at nothing, so that it is
    "unbounded"; or at a "failure" of the model, beyond which the true limit may lie.
    """

    lower: float
    upper: float
    lower_end: End
    upper_end: End
    found_lower: bool
    """Whether the profile found a lower minimum, to which the fit has moved."""
    nfev: int

    def __iter__(self) -> Iterator[float]:
        return iter((self.lower, self.upper))


class Fit:
    """What `fit` and `fit_likelihood` return. It prints as a report, or in a notebook as a table.

    Attributes
    ----------
    values, errors
        The best values and their standard errors, by name. The error is 0 for a fixed parameter,
        and infinite for one that is on a bound or that the data do not determine.
    covariance
        Their matrix, in the order of `values`.
    fun
        The weighted sum of squares, or the negative log-likelihood.
    degrees_of_freedom
        The observations less the determined parameters; None for a likelihood.
    success, message, reason, nfev
        As in the result of `minimize`.
    minima
        With `starts`, each distinct minimum, the lowest first.
    """

    def __init__(
        self,
        parameters: Parameters,
        job: Job,
        objective: Objective,
        misfit: Misfit | None,
        inquiry: _native.Inquiry,
    ) -> None:
        self._parameters, self._job = parameters, job
        self._objective, self._misfit = objective, misfit
        self._adopt(inquiry)

    def _adopt(self, inquiry: _native.Inquiry) -> None:
        outcome, names = inquiry.outcome(), self._parameters.names
        result = deliver(common(outcome, "max_nfev"), outcome)
        self._saved, self._text = inquiry.saved(), str(result)
        self.covariance = np.asarray(outcome.covariance).reshape(len(names), len(names))
        self.values: dict[str, float] = dict(zip(names, outcome.x.tolist(), strict=True))
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        self.errors: dict[str, float] = dict(zip(names, errors, strict=True))
        self.fun, self.degrees_of_freedom = outcome.value, inquiry.degrees_of_freedom()
        self.success: bool = result.success
        self.message: str = result.message
        self.reason, self.nfev = outcome.status, outcome.values
        self.minima: list[Minimum] = result.get("minima", [])

    def _inquiry(self) -> _native.Inquiry:
        return _native.Inquiry(self._job, self._objective, self._saved)

    def _follow(self, inquiry: _native.Inquiry, name: str) -> None:
        """Moves to any lower minimum that a profile has found."""
        if inquiry.saved() != self._saved:
            before = self.fun
            self._adopt(inquiry)
            message = (
                f"The profile of {name!r} found a lower minimum, {self.fun:.6g} in place of "
                f"{before:.6g}. The fit has moved there, so ask again for any earlier interval."
            )
            warnings.warn(message, OptimizeWarning, stacklevel=3)

    def _data(self, what: str) -> Misfit:
        if self._misfit is None:
            raise ValueError(f"a likelihood has no model for {what}; use derived for its errors")
        return self._misfit

    def interval(self, name: str, level: float = 0.95) -> Interval:
        """The confidence interval of a parameter, by its profile.

        It holds the values at which the best fit of the others is not significantly worse: by the
        F distribution if the scatter was estimated, and otherwise by chi-squared. If the profile
        finds a lower minimum, the fit moves there and warns.
        """
        inquiry = self._inquiry()
        found = inquiry.interval(index_of(name, self._parameters.names, "interval"), level)
        self._follow(inquiry, name)
        return Interval(**found)

    def profile(self, name: str, level: float = 0.95) -> tuple[Array, Array]:
        """Values of a parameter across its interval, and the rise in chi-squared at each."""
        inquiry = self._inquiry()
        found = inquiry.profile(index_of(name, self._parameters.names, "profile"), level)
        self._follow(inquiry, name)
        return found["first"], found["second"]

    def derived(self, quantity: Function) -> tuple[Any, Any]:
        """The value and the standard error of a function of the parameters, to first order.

        It takes by name those that it needs, and returns a number or an array.
        """
        names = self._parameters.names
        function = ByName(quantity, names, taken(quantity, "the quantity", names, leading=0))
        call = self._call(function.of_vector, "the quantity")
        found = self._inquiry().derived(call)
        return found["first"].reshape(call.shape)[()], found["second"].reshape(call.shape)[()]

    def _call(self, function: Function, name: str) -> Call:
        best = np.array(list(self.values.values()))
        shape = floats(function(best), f"the result of {name}").shape
        return Call(function, name, shape).forgiving(best)

    def _model_on(self, grid: Any) -> Function:
        model = self._data("a curve").model
        places = (
            floats(grid, "the grid")
            if isinstance(grid, list | tuple | range | np.ndarray)
            else grid
        )

        def values(p: Array) -> Array:
            found = floats(model(places, *p), "the result of the model")
            return np.full(np.shape(places)[-1:], found) if found.ndim == 0 else found

        return values

    def predict(self, grid: Any) -> Array:
        """The fitted model at these places."""
        return np.asarray(self._model_on(grid)(np.array(list(self.values.values()))))

    @property
    def residuals(self) -> Array:
        """The observations less the fitted model."""
        data = self._data("residuals")
        return data.ydata - self.predict(data.xdata)

    def band(
        self,
        grid: Any,
        level: float = 0.95,
        prediction: bool = False,
        *,
        sigma: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """Limits for the true curve at each place, or with `prediction` for a new observation.

        A new observation has the fit's own sigma, or the deviation that its weight stands for,
        interpolated along x. `sigma` gives others, on that same scale.
        """
        call, deviations = self._call(self._model_on(grid), "the model"), None
        if prediction:
            given = self._deviations_on(grid) if sigma is None else floats(sigma, "sigma")
            if given.size != 1 and given.shape != call.shape:
                raise ValueError(
                    f"sigma has the shape {given.shape}, but the band has {call.shape}"
                )
            deviations = np.broadcast_to(given, call.shape).ravel().tolist()
        found = self._inquiry().band(call, deviations, level)
        return found["first"].reshape(call.shape), found["second"].reshape(call.shape)

    def _deviations_on(self, grid: Any) -> Array:
        data = self._data("a band")
        own = _plots.deviations(data)
        if (own == own[0]).all():
            return np.asarray(own[0])
        if grid is data.xdata or np.array_equal(grid, data.xdata):
            return own
        x = _plots.abscissa(data)
        if x is None:
            raise ValueError(
                "the fit's sigma varies, so give band the sigma at each place of the grid"
            )
        order = np.argsort(x)
        return np.asarray(np.interp(floats(grid, "the grid"), x[order], own[order]))

    def plot(self, level: float = 0.95, prediction: bool = False) -> Figure:
        """Draws the data, the fit with its band, and the residuals. It needs matplotlib.

        For a likelihood, which has no curve, it draws the profiles.
        """
        if self._misfit is None:
            return self.plot_profiles(level=level)
        grid = _plots.grid(self._misfit)
        bands = {f"{100 * level:g}% confidence band": self.band(grid, level)}
        if prediction:
            bands[f"{100 * level:g}% prediction band"] = self.band(grid, level, prediction=True)
        return _plots.draw_fit(self._misfit, self.predict(grid), bands, self.residuals)

    def plot_profiles(
        self, names: Sequence[str] | str | None = None, level: float = 0.95
    ) -> Figure:
        """Draws the profile of these parameters, or of all that are free, with its interval."""
        own = self._parameters
        free = [name for i, name in enumerate(own.names) if own.lower[i] < own.upper[i]]
        wanted = free if names is None else [names] if isinstance(names, str) else list(names)
        if not wanted:
            raise ValueError("there is no free parameter to draw the profile of")
        intervals, saved = {}, ""
        # A move to a lower minimum outdates the intervals before it.
        for _ in wanted:
            if saved != self._saved:
                saved = self._saved
                intervals = {name: self.interval(name, level) for name in wanted}
        profiles = [
            _plots.Profile(
                name,
                *self.profile(name, level),
                self.values[name],
                self.errors[name],
                found.lower,
                found.upper,
            )
            for name, found in intervals.items()
        ]
        return _plots.draw_profiles(profiles, level, self._inquiry().critical_value(level) ** 2)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        own = self._parameters

        def row(i: int, name: str) -> str:
            value, error = self.values[name], f"{self.errors[name]:.3g}"
            if own.lower[i] == own.upper[i]:
                error = "fixed"
            elif value in (own.lower[i], own.upper[i]):
                error = "on a bound"
            elif not np.isfinite(self.errors[name]):
                error = "not determined"
            return f"<tr><th>{html.escape(name)}</th><td>{value:.7g}</td><td>{error}</td></tr>"

        caption = html.escape(f"{self.message}; value {self.fun:.7g} after {self.nfev} evaluations")
        return (
            f"<table><caption>{caption}</caption>"
            "<thead><tr><th>parameter</th><th>value</th><th>standard error</th></tr></thead>"
            f"<tbody>{''.join(row(i, name) for i, name in enumerate(own.names))}</tbody></table>"
        )
