from ._calls import Array
from ._job import Job, Scalar, Shape, Squares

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
    exception: BaseException | None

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
