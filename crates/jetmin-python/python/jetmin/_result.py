"""What a run hands back."""

from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from ._native import Outcome

if TYPE_CHECKING:

    class _Base(dict[str, Any]):
        def __getattr__(self, name: str) -> Any: ...
else:
    _Base = OptimizeResult


class Result(_Base):
    """SciPy's `OptimizeResult`, which prints as jetmin's report.

    Beside SciPy's fields it has `reason`, the name of jetmin's status; `report`, the printed
    text; `idle`, the variables that stopped mattering on a plateau; `rough`, those in which the
    function has a kink or a jump; `noise`, the standard deviation of any noise that ended the
    run; and `precision`, which is "single" if the function was found to compute in float32.
    """

    def __repr__(self) -> str:
        return str(self["report"]) if "report" in self else super().__repr__()


def common(outcome: Outcome, budget: str) -> Result:
    """The fields of every result. `budget` is the caller's name for the limit on evaluations."""

    def translated(text: str) -> str:
        for rust, own in (("max_evaluations", budget), ("max_iterations", "maxiter")):
            text = text.replace(f"raise {rust} to go on", f"raise {own} to go on", 1)
        return text

    return Result(
        x=outcome.x,
        success=outcome.status in ("Converged", "TargetReached"),
        message=translated(outcome.message),
        reason=outcome.status,
        nit=outcome.iterations,
        nfev=outcome.values,
        idle=outcome.idle,
        rough=outcome.rough,
        noise=outcome.noise,
        precision="single" if outcome.is_single else "double",
        report=translated(outcome.text),
    )


def deliver(result: Result, outcome: Outcome) -> Result:
    """Returns the result, or raises the user's own exception with the result attached."""
    error = outcome.exception
    if error is None:
        return result
    result["success"] = False
    # Past any __setattr__, which a frozen exception would refuse.
    vars(error)["jetmin_result"] = result
    note = f"jetmin: the best point so far, {result['x']}, is in this exception's jetmin_result.x"
    vars(error).setdefault("__notes__", []).append(note)
    raise error
