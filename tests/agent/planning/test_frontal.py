"""IPOPT's linear solver, against numpy and against MUMPS."""

import ctypes

import numpy as np
import pytest

from covey.agent.planning.program import ipopt
from tests.support import Run, small

FEW_INTEGERS, FEW_REALS, SINGULAR = -3, -4, -5


def call(name, *arguments):
    arrays = [np.array([each], np.intc) if isinstance(each, int) else each for each in arguments]
    getattr(ctypes.CDLL(ipopt.frontal_library()), name)(*(array.ctypes for array in arrays))


def solve(matrix, right, integers_max=10**5, reals_max=10**5):
    """As IPOPT would: entries in either triangle, and some in two parts. Also gives the `info`."""
    rows, columns = np.nonzero(np.tril(matrix) + np.eye(len(matrix)) * 1e300)
    halves = matrix[rows, columns] / 2
    rows, columns = (
        np.append(a, b).astype(np.intc) + 1 for a, b in ((rows, columns), (columns, rows))
    )
    n, guard = len(matrix), 12345
    reals, integers = (
        np.full(reals_max + 1, float(guard)),
        np.full(integers_max + 1, guard, np.intc),
    )
    reals[: len(rows)], info, scratch = (
        np.tile(halves, 2),
        np.zeros(20, np.intc),
        np.zeros(2 * n, np.intc),
    )
    room = reals, reals_max, integers, integers_max
    call("ma27bd_", n, len(rows), rows, columns, *room, 0, 0, 0, scratch, 0, np.array([0.01]), info)
    assert reals[-1] == integers[-1] == guard
    if not info[0]:
        call("ma27cd_", n, *room, 0, 0, right := right.copy(), 0, 0, 0, 0)
    return right, info


def saddle(rng):
    """Like a KKT matrix, but with any pattern, and a Hessian that may be indefinite."""
    variables = rng.integers(1, 70)
    constraints, density = rng.integers(variables), rng.choice([0.03, 0.2, 1])
    size = variables + constraints
    matrix = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < density))
    matrix[variables:, variables:] = 0
    matrix[variables + np.arange(constraints), rng.permutation(variables)[:constraints]] += 1
    matrix[np.diag_indices(variables)] += 10 ** rng.uniform(-5, 5, variables)
    return matrix + matrix.T


def test_it_solves_any_symmetric_system_and_counts_its_negative_eigenvalues():
    rng = np.random.default_rng(0)
    for _ in range(200):
        matrix = saddle(rng)
        found, info = solve(matrix, right := rng.normal(size=len(matrix)))
        assert info[0] == 0 and info[14] == (np.linalg.eigvalsh(matrix) < 0).sum()
        assert (
            np.abs(matrix @ found - right).max()
            < 1e-10 * np.abs(matrix).max() * np.abs(found).max()
        )


@pytest.mark.parametrize(
    "matrix", [[[0.0]], [[1, 1], [1, 1]], [[1, np.nan], [np.nan, 1]], [[np.inf]]]
)
def test_it_calls_a_matrix_without_an_inverse_singular(matrix):
    assert solve(np.array(matrix, float), np.ones(len(matrix)))[1][0] == SINGULAR


def test_it_asks_for_the_room_that_it_lacks():
    matrix = np.diag(np.arange(1.0, 31))
    info = solve(matrix, np.ones(30), integers_max=10)[1]
    assert (
        info[0] == FEW_INTEGERS and not solve(matrix, np.ones(30), integers_max=int(info[1]))[1][0]
    )
    info = solve(matrix, np.ones(30), reals_max=60)[1]
    assert info[0] == FEW_REALS and not solve(matrix, np.ones(30), reals_max=int(info[1]))[1][0]


def test_a_fleet_drives_as_it_does_with_mumps(monkeypatch):
    scenario = small(2, duration=1.5)
    assert ipopt.linear_solver()["linear_solver"] == "ma27"
    usual = Run(scenario)
    monkeypatch.setattr(ipopt, "linear_solver", lambda: ipopt._MUMPS)
    assert np.abs(Run(scenario).trace.positions - usual.trace.positions).max() < 1e-3
    assert usual.speeds(1.0).min() > 0.1


@pytest.mark.parametrize("compiler", ["cc", "no-such-compiler"])
def test_mumps_serves_only_where_it_cannot_be_built(compiler, monkeypatch, tmp_path):
    monkeypatch.setenv("COVEY_CACHE", str(tmp_path / "Any Näme"))
    monkeypatch.setenv("CC", compiler)
    assert ("hsllib" in ipopt.linear_solver.__wrapped__()) == (compiler == "cc")
