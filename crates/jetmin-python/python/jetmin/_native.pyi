from typing import Any, TypedDict

from ._calls import Array, Call
from ._job import Job, Objective, Scalar, Shape, Squares

__version__: str

class Outcome:
    """A run's report. Matrices are flat, row by row."""

    x: Array
    value: float
    status: str
    message: str
    text: str
    iterations: int
    values: int
    gradients: int
    hessians: int
    violation: float
    noise: float | None
    idle: list[int]
    rough: list[int]
    is_single: bool
    multipliers: Array
    inverse_hessian: Array | None
    model_hessian: Array | None
    gradient_norm: float | None
    guard_steps: int
    covariance: Array | None
    gradient: Array | None
    residuals: Array | None
    jacobian: Array | None
    sparse_errors: SparseErrors | None
    minima: list[dict[str, Any]]
    starts: dict[str, int] | None
    exception: BaseException | None

class SparseErrors:
    def covariance(self, parameters: list[int]) -> Array: ...
    def standard_errors(self, parameters: list[int]) -> Array: ...

class Columns(TypedDict):
    first: Array
    second: Array

class Inquiry:
    """A fit, for the length of one question."""

    def __init__(self, job: Job, objective: Objective, saved: str | None) -> None: ...
    def saved(self) -> str: ...
    def outcome(self) -> Outcome: ...
    def degrees_of_freedom(self) -> int | None: ...
    def critical_value(self, level: float) -> float: ...
    def interval(self, index: int, level: float) -> dict[str, Any]: ...
    def profile(self, index: int, level: float) -> Columns: ...
    def derived(self, quantities: Call) -> Columns: ...
    def band(self, model: Call, sigma: list[float] | None, level: float) -> Columns: ...

class Awaited:
    id: int
    x: Array

class Leader:
    x: Array
    value: float
    violation: float
    evaluations: int

class Dialogue:
    """A run that hands out its points."""

    def __init__(self, job: Job, shape: Shape) -> None: ...
    def awaited(self) -> list[Awaited]: ...
    def tell(self, id: int, numbers: Array) -> None: ...
    def leader(self) -> Leader | None: ...
    def outcome(self) -> Outcome | None: ...

def minimize(job: Job, scalar: Scalar) -> Outcome: ...
def fit(job: Job, squares: Squares) -> Outcome: ...
