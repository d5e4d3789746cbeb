"""Local minimisation and curve fitting in few evaluations, with SciPy's arguments and results.

>>> import jetmin
>>> result = jetmin.minimize(lambda x: (x[0] - 2) ** 2 + 1, [0.0])
>>> result.success, round(result.fun, 9)
(True, 1.0)
"""

from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from ._curve_fit import curve_fit
from ._fit import fit, fit_likelihood
from ._fitted import Fit, Interval
from ._least_squares import least_squares
from ._minimize import minimize
from ._native import __version__
from ._result import Minimum, Result
from ._solver import Solver, Trial
from ._swap import instead_of_scipy

__all__ = [
    "Bounds",
    "Fit",
    "Interval",
    "LinearConstraint",
    "Minimum",
    "NonlinearConstraint",
    "OptimizeResult",
    "Result",
    "Solver",
    "Trial",
    "__version__",
    "curve_fit",
    "fit",
    "fit_likelihood",
    "instead_of_scipy",
    "least_squares",
    "minimize",
]
