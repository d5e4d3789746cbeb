"""Costly constraints, and ask and tell."""

import gc
import pickle
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

import jetmin
import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import rosen, rosen_der

START = [-1.2, 1.0, 0.5]


def squares(x):
    return x @ x


def drive(solver, evaluate, between=lambda solver: solver):
    asked = []
    while trials := solver.ask():
        asked.append([trial.x for trial in trials])
        for trial in trials[::-1]:
            solver.tell(trial, evaluate(trial.x))
            solver = between(solver)
    return solver.result, asked


@pytest.mark.parametrize("has_jac", [False, True])
def test_costly_rows_are_called_only_where_the_function_is(has_jac):
    values, rows = [], []
    ball = jetmin.NonlinearConstraint(
        lambda x: rows.append(tuple(x)) or x @ x,
        0,
        1,
        jac=(lambda x: 2 * x) if has_jac else "2-point",
    )
    both = [jetmin.LinearConstraint([0, 0, 1], 0.4, 9), ball]
    result = jetmin.minimize(
        lambda x: values.append(tuple(x)) or rosen(x),
        START,
        jac=rosen_der if has_jac else None,
        constraints=both,
        costly_constraints=True,
    )
    assert result.success and values == rows and result.nfev == len(values)
    truth = jetmin.minimize(rosen, result.x, jac=rosen_der, constraints=both)
    assert result.x == pytest.approx(truth.x, abs=1e-4)
    assert result.multipliers == pytest.approx(truth.multipliers, rel=1e-2 if has_jac else 0.2)


def test_costly_rows_that_conflict_give_a_result_and_run_in_processes():
    rows = [jetmin.NonlinearConstraint(squares, 0, 1), jetmin.NonlinearConstraint(np.sum, 9, 10)]
    result = jetmin.minimize(rosen, START, constraints=rows, costly_constraints=True, workers=2)
    assert (result.reason, result.success) == ("Infeasible", False) and result.maxcv > 1


def test_slow_rows_that_were_taken_as_cheap_get_a_warning(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def row(x):
        clock[0] += 0.1
        return 1 - x @ x

    with pytest.warns(optimize.OptimizeWarning, match="costly_constraints=True") as caught:
        jetmin.minimize(rosen, START, constraints={"type": "ineq", "fun": row})
    assert len(caught) == 1


def test_one_at_a_time_the_points_are_those_of_minimize():
    seen = []
    truth = jetmin.minimize(lambda x: seen.append(x) or rosen(x), START)
    result, asked = drive(jetmin.Solver(START), rosen)
    assert np.array_equal(np.concatenate(asked), seen) and (result.x == truth.x).all()


@pytest.mark.parametrize(
    "options, evaluate, answer",
    [
        ({"jac": True}, lambda x: (rosen(x), rosen_der(x)), 1),
        ({"residuals": 3}, lambda x: np.exp(x) - 2, np.log(2)),
        ({"residuals": 3, "jac": True}, lambda x: (x**3 + x - 2, np.diag(3 * x * x + 1)), 1),
        ({"limits": [(None, 3)]}, lambda x: (-x.sum(), x @ x), 1),
        ({"limits": [(3, 3)], "jac": True}, lambda x: (x.sum(), [x @ x], np.ones(3), 2 * x), -1),
        ({"bounds": [(-2, 2)] * 3}, lambda x: np.nan if x[1] > 1.1 else squares(x - 0.5), 0.5),
        ({"constraints": jetmin.NonlinearConstraint(squares, 0, 3)}, np.sum, -1),
    ],
)
def test_every_kind_of_answer(options, evaluate, answer):
    result, asked = drive(jetmin.Solver(START, batch=4, **options), evaluate)
    assert result.success and result.x == pytest.approx(answer, abs=1e-3)
    assert max(map(len, asked)) <= 4


@pytest.mark.parametrize("is_saved", [False, True])
def test_pickling_after_every_answer_changes_nothing(is_saved, tmp_path):
    options = {"batch": 3, "maxfev": 40}
    truth, _ = drive(jetmin.Solver(START, **options), rosen)
    options["checkpoint"] = tmp_path / "run" if is_saved else None
    solver = jetmin.Solver(START, **options)
    while trials := solver.ask():
        solver = pickle.loads(pickle.dumps(solver))
        solver.tell(trials[-1], rosen(trials[-1].x))
        assert solver.result.fun <= rosen(trials[-1].x)
    assert (solver.result.x == truth.x).all() and solver.result.nfev == 40


def test_an_executor_may_finish_in_any_order():
    solver = jetmin.Solver(START, batch=4)
    with ThreadPoolExecutor(4) as pool:
        while trials := solver.ask():
            futures = {pool.submit(rosen, trial.x): trial for trial in trials}
            for future in as_completed(futures):
                solver.tell(futures[future], future.result())
    assert (solver.result.x == drive(jetmin.Solver(START, batch=4), rosen)[0].x).all()


def test_misuse_raises_and_an_abandoned_solver_frees_its_file(tmp_path):
    options = {
        "checkpoint": tmp_path / "run",
        "constraints": jetmin.NonlinearConstraint(squares, 0, 1),
    }
    solver = jetmin.Solver(START, **options)
    (first,) = solver.ask()
    assert solver.ask()[0].id == first.id and solver.result.reason == "Running"
    with pytest.raises(ValueError, match="one number"):
        solver.tell(first, [1, 2])
    solver.tell(first, 1.0)
    with pytest.raises(ValueError, match="told already"):
        solver.tell(first, 1.0)
    waiting = solver.ask()[0].id
    del solver
    gc.collect()
    assert jetmin.Solver(START, **options).ask()[0].id == waiting
    failing = jetmin.Solver(START)
    with pytest.raises(ValueError, match="NaN"):
        failing.tell(failing.ask()[0], np.nan)
    assert not failing.ask()


def test_a_zero_on_a_curved_flat_ends_without_a_search_for_negative_values():
    seen = []

    def value(x):
        seen.append((3 * x[0] - x[1] * x[2]) ** 2)
        return seen[-1]

    row = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 7 * x[2] + 3}
    result = jetmin.minimize(value, [1.0, 1, 1], constraints=row, costly_constraints=True)
    assert result.success and result.fun < 1e-9
    assert len(seen) <= np.argmax(np.array(seen) < 1e-11) + 10
