"""Sparse derivatives, as the values of a fixed pattern."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._calls import Array, Call, floats
from ._native import Outcome

Indices = NDArray[np.int64]

LARGEST_DENSE = 100
"""Up to this many variables, the dense methods take fewer steps, and a pattern is ignored."""


@dataclass(frozen=True)
class Pattern:
    """Places in a matrix, in order by row and then by column."""

    places: Indices
    """Each is its row times the number of columns, plus its column."""
    shape: tuple[int, int]

    @cached_property
    def rows(self) -> Indices:
        return self.places // self.shape[1]

    @cached_property
    def columns(self) -> Indices:
        return self.places % self.shape[1]

    def matrix(self, values: Array) -> Any:
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        return sparse.csr_matrix((values, self.columns, starts), shape=self.shape)


@dataclass(frozen=True)
class Entries:
    places: Indices
    values: Array


def entries(matrix: Any, shape: tuple[int, int], name: str) -> Entries:
    """Those that a matrix stores, whatever its format."""
    given: Any = matrix if sparse.issparse(matrix) else np.atleast_2d(floats(matrix, name))
    rows = sparse.csr_array(given)
    if rows.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, but has {rows.shape}")
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    firsts = np.repeat(np.arange(shape[0], dtype=np.int64) * shape[1], np.diff(rows.indptr))
    return Entries(firsts + rows.indices, floats(rows.data, name))


def pattern_of(structure: Any, shape: tuple[int, int]) -> Pattern:
    """From SciPy's `jac_sparsity`."""
    found = entries(structure, shape, "jac_sparsity")
    return Pattern(found.places[found.values != 0], shape)


def scale_rows(jacobian: Any, factors: Array) -> Any:
    """A new Jacobian, which is sparse if that one is."""
    if sparse.issparse(jacobian):
        return sparse.csr_matrix(sparse.diags(factors) @ cast(Any, jacobian))
    return factors[:, None] * floats(jacobian, "the result of jac").reshape(factors.size, -1)


class Outgrown(Exception):
    """A derivative has an entry outside its pattern, which has been widened for the next run."""


class Derivative:
    """A Jacobian or a Hessian, whose first result shows whether it is sparse.

    SciPy's formats drop the entries that happen to be 0, so the pattern may have to grow.
    """

    def __init__(self, call: Call, start: Array, is_symmetric: bool) -> None:
        self.dense, self.is_symmetric = call, is_symmetric
        self.shape = (call.shape[0], call.shape[1])
        self.calls = 1
        self.kept = {start.tobytes(): call.function(start.copy())}
        first = self.kept[start.tobytes()]
        self.pattern = (
            Pattern(self._entries(first).places, self.shape) if sparse.issparse(first) else None
        )

    def _entries(self, matrix: Any) -> Entries:
        found = entries(matrix, self.shape, f"the result of {self.dense.name}")
        if not self.is_symmetric:
            return found
        is_upper = found.places // self.shape[1] <= found.places % self.shape[1]
        return Entries(found.places[is_upper], found.values[is_upper])

    @property
    def call(self) -> Call:
        shape = self.shape if self.pattern is None else self.pattern.places.shape
        return Call(self._values, self.dense.name, shape)

    def _values(self, x: Array) -> Any:
        key = x.tobytes()
        matrix = self.kept.pop(key, None)
        self.kept.clear()
        if matrix is None:
            self.calls += 1
            matrix = self.dense.function(x)
        if self.pattern is None:
            return matrix
        found, known = self._entries(matrix), self.pattern.places
        if np.array_equal(found.places, known):
            return found.values
        is_known = np.isin(found.places, known, assume_unique=True)
        if found.values[~is_known].any():
            self.pattern, self.kept = (
                Pattern(np.union1d(found.places, known), self.shape),
                {key: matrix},
            )
            raise Outgrown
        values = np.zeros(known.size)
        values[np.searchsorted(known, found.places[is_known])] = found.values[is_known]
        return values


@dataclass(frozen=True)
class Finished:
    outcome: Outcome
    earlier_calls: int
    """Those of the runs that were outgrown."""
    restarts: int


def until_it_fits(run: Callable[[Array | None, int], Outcome]) -> Finished:
    """Runs from the start, and again from the best point whenever a pattern has been outgrown."""
    outcome, spent, restarts = run(None, 0), 0, 0
    while isinstance(outcome.exception, Outgrown):
        spent, restarts = spent + outcome.values, restarts + 1
        outcome = run(outcome.x, spent)
    return Finished(outcome, spent, restarts)
