"""Putting jetmin under libraries that call SciPy and have no hook for another solver."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType

from scipy import optimize

from ._calls import Function
from ._curve_fit import curve_fit
from ._least_squares import least_squares
from ._minimize import minimize

_OURS: dict[str, Function] = {
    "minimize": minimize,
    "least_squares": least_squares,
    "curve_fit": curve_fit,
}
_SCIPYS: dict[str, Function] = {name: getattr(optimize, name) for name in _OURS}


@contextmanager
def instead_of_scipy() -> Iterator[None]:
    """Make SciPy's `minimize`, `least_squares` and `curve_fit` jetmin's, within a `with` block.

    That holds for `scipy.optimize`, and for each module that has imported one of them by name,
    before the block or in it. It holds for every thread. SciPy's other solvers stay as they are.
    """
    was_swapped = optimize.minimize is _OURS["minimize"]
    own = {(module, key) for module, key, _ in _holders(_OURS)}
    for module, key, name in _holders(_SCIPYS):
        setattr(module, key, _OURS[name])
    try:
        yield
    finally:
        for module, key, name in _holders(_OURS):
            if not was_swapped and (module, key) not in own:
                setattr(module, key, _SCIPYS[name])


def _holders(functions: Mapping[str, Function]) -> list[tuple[ModuleType, str, str]]:
    """Each module's global name for one of these functions, beside the function's own name."""
    names = {id(function): name for name, function in functions.items()}
    modules = [module for module in list(sys.modules.values()) if type(module) is ModuleType]
    return [
        (module, key, names[id(value)])
        for module in modules
        for key, value in list(vars(module).items())
        if id(value) in names
    ]
