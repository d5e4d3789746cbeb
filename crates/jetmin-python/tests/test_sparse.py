"""Sparse Jacobians and Hessians, at sizes where a dense one would not fit."""

import jetmin
import numpy as np
import pytest
from scipy import optimize, sparse

N = 30_000


def chain(x):
    return (3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def slopes(x):
    return sparse.diags([-np.ones(x.size - 1), 3 - 4 * x, -2 * np.ones(x.size - 1)], [-1, 0, 1])


@pytest.mark.parametrize("given", [{"jac": slopes}, {"jac_sparsity": slopes(-np.ones(N))}])
def test_a_jacobian_stays_sparse(given):
    result = jetmin.least_squares(chain, -np.ones(N), **given)
    assert result.success and abs(chain(result.x)).max() < 1e-8 and result.nfev <= 30
    assert sparse.issparse(result.jac) and abs(result.jac - slopes(result.x)).max() < 1e-3


def test_standard_errors_come_on_request():
    result = jetmin.least_squares(chain, -np.ones(200), slopes, absolute_sigma=True)
    inverse = np.linalg.inv(slopes(result.x).toarray())
    assert np.allclose(result.standard_errors([0, 99]), np.linalg.norm(inverse[[0, 99]], axis=1))


def test_entries_that_are_zero_at_the_start_are_taken_in_later():
    def residuals(x):
        return np.r_[x - 1, x[1:] * x[:-1] - 2]

    def jacobian(x):
        products = sparse.diags([x[1:], x[:-1]], [0, 1], (x.size - 1, x.size))
        return sparse.csr_matrix(sparse.vstack([sparse.eye(x.size), products]).toarray())

    result = jetmin.least_squares(residuals, np.zeros(150), jacobian)
    assert result.success and abs(jacobian(result.x).T @ residuals(result.x)).max() < 1e-4


def test_a_hessian_stays_sparse():
    ties = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (N, N))
    result = jetmin.minimize(
        lambda x: x @ (ties @ x) / 2 + np.cosh(x - 1).sum(),
        np.zeros(N),
        jac=lambda x: ties @ x + np.sinh(x - 1),
        hess=lambda x: ties + sparse.diags(np.cosh(x - 1)),
        method="trust-constr",
    )
    assert result.success and abs(ties @ result.x + np.sinh(result.x - 1)).max() < 1e-5
    assert result.nfev < 12


def test_a_wrong_pattern_and_a_method_that_scipy_refuses_are_named():
    with pytest.raises(ValueError, match="jac_sparsity"):
        jetmin.least_squares(chain, -np.ones(5), jac_sparsity=np.ones((4, 5)))
    with pytest.raises(ValueError, match="'lm'"):
        jetmin.least_squares(chain, -np.ones(5), slopes, method="lm")


def test_a_system_of_equations_gets_its_last_newton_step():
    for n in range(3, 100, 8):
        assert abs(jetmin.least_squares(chain, -np.ones(n), slopes).x - exact(n)).max() < 1e-8


def exact(n):
    return optimize.root(chain, -np.ones(n), tol=1e-14).x
