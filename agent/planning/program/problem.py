"""The planner's nonlinear program, built once and solved by IPOPT. Numbers are the paper's.

Over the states x and inputs u of steps k = 0 … T − 1, with positions p:

    minimise    Σ m[k] · |p[k] − c[k]|²       (7), with each cell's mass m and centroid c
    subject to  x[k+1] = f(x[k], u[k])        (10c)  the rows `dynamics`
                x[k] in X, u[k] in U          (10d)  bounds on the variables, drawn in by `effort`
                n · p[k] ≤ b, for each plane  (10e)  the rows `cells`

Problem (10), offline, adds
                x[0] = x[T]                   (10b)  the last step's `dynamics`, up to whole turns
Problem (25), periodic, adds that and
                |r[0…N] − old r[0…N]| ≤ C     (25c)  the row `coupling`; r is state and input
Problem (30), nonperiodic, has the same cost (30a) and constraints (30b), and instead adds
                x[T−1] = f(x[T−1], u[T−1])    (30c)  as bounds: the last step is at rest
                r[0…N] = old r[0…N]           (30d)  those steps are no variables

covey adds the stopping point to `cells`, the rows `grip` for a model that has them, and small
charges for inputs and for reversing. docs/reasons/method.md gives the reasons.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from covey.agent.planning.program.grid import InputGrid
from covey.agent.planning.program.ipopt import COLD, WARM, Ipopt
from covey.agent.planning.program.stages import Stage, assemble
from covey.agent.world.trajectory import slow_reverse
from covey.common.arrays import Array, Indices, Symbolic
from covey.models import Vehicle
from covey.models.kernel import Kernel
from covey.models.units import units_by_limits
from covey.system.background import BackgroundThread

_INPUT_WEIGHT = 5e-4  # An input at its limit, as a squared miss in the vehicle's unit of length.
_SLOWING = 0.3  # The share of its braking with which a plan comes down to its pace.
_FAR = 4.0  # In the same unit.
_REVERSING = 0.9  # Where shunned, reversing costs as a miss by its way in this many stopping times.


class Data(NamedTuple):
    """One instance of the problem."""

    targets: Array
    weights: Array
    """Like the targets, one for each free step."""
    normals: Array
    ends: Array
    """Which end of the footprint each plane bounds: 0 the position, 1 the stopping point."""
    limits: Array
    """Like the normals and the ends, a row for each of the grid's checks."""
    first: Array | None
    """The first state, unless it is free."""
    waiting: int
    """The nodes for which the vehicle keeps that state, at rest."""
    eager: int
    """The nodes that may use the whole of each limit."""
    lap: Array | None
    """Periodic: what the state gains in a period."""
    coupled: Array
    """Periodic: the old states and inputs that the first steps must stay near. Else empty."""
    coupling: float
    shuns_reversing: bool
    pace: float = 1.0
    """The share of its speed limits within which the plan is to come, from `first`."""


class _RowNames(NamedTuple):
    """Where each constraint lies among a stage's rows. Those between are `grip`, in [−1, 1]."""

    dynamics: slice
    cells: slice
    coupling: int


class Solution(NamedTuple):
    solved: bool
    steps: Array
    """A row of state and input for each free step."""
    duals: Array
    iterations: int


class PlanningProblem:
    """Each node of the grid is a stage: a state, and the input that is held until the next.

    IPOPT sees it in `units`. All that goes in and comes out is in metres and seconds.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        grid: InputGrid,
        coupling: Array | None,
        lag: float | None,
        effort: float,
        background: BackgroundThread | None,
    ) -> None:
        """`coupling` holds the units of that constraint's norm, if there is to be one."""
        self._vehicle, self.grid, self._coupling = vehicle, grid, coupling
        self.units = units_by_limits(vehicle, vehicle.unit_m)
        self._width, states = vehicle.states + vehicle.inputs, vehicle.states
        dimension = len(vehicle.position)
        self.planes = 2 * dimension
        """How many bounds it takes at each check."""
        rest = vehicle.rest(np.zeros(dimension), 0.0)
        self._rest = np.append(rest, vehicle.brake(rest))
        self._whole = np.array([*vehicle.model.state_bounds, *vehicle.model.input_bounds], float).T
        self.low, self.high = self._bounds(effort)
        row, span = ca.SX.sym("r", self._width), np.maximum(-vehicle.input_low, vehicle.input_high)
        charge = _INPUT_WEIGHT * vehicle.unit_m**2 * ca.sumsqr((row - self._rest)[states:] / span)
        self.effort = Kernel.of("effort", [row], charge)
        """(state and input) -> what the objective charges beside the distance from the target."""
        backwards = ca.fmin(row[:states], 0) * (
            _REVERSING * vehicle.stopping_time_s * slow_reverse(vehicle)
        )
        self.reversing = Kernel.of("reversing", [row], ca.sumsqr(backwards))
        """And what it adds to that, if told to shun reversing."""

        ticks = [row * self.units]
        for _ in range(grid.hold_ticks):
            following = vehicle.step.function(ticks[-1][:states], ticks[0][states:])
            ticks.append(ca.vertcat(following, ticks[0][states:]))
        self._ticks = Kernel.of("ticks", [row], ca.horzcat(*ticks[:-1]))
        stage = self._stage(row, ticks, lag)
        self._terms = stage.terms.numel()
        cells = slice(states, states + self.planes * len(grid.offsets))
        self._names = _RowNames(dynamics=slice(states), cells=cells, coupling=self._terms - 1)
        program, derivatives = assemble(stage, len(grid.nodes), *self._link())
        self._cold, self._warm = (Ipopt(program, derivatives, s, background) for s in (COLD, WARM))

    def limits(self, eager: int) -> tuple[Array, Array]:
        """For each node's state and input."""
        low, high = self.low.copy(), self.high.copy()
        low[:eager], high[:eager] = self._whole
        return low, high

    def solve(self, data: Data, guess: Array, duals: Array | None) -> Solution:
        """With `duals` this is a warm start. They and `guess` have a row for each free step."""
        grid, states, count = self.grid, self._vehicle.states, len(self.grid.nodes)
        lowest, highest = self.limits(data.eager)
        if data.first is not None and data.pace < 1:
            self._slow_down(lowest, highest, data.first, data.pace)
        if data.first is not None:
            lowest[: data.waiting] = highest[: data.waiting] = self._rest
            lowest[: data.waiting + 1, :states] = highest[: data.waiting + 1, :states] = data.first
        low, high = np.full((count, self._terms), -1.0), np.ones((count, self._terms))
        dynamics, cells, coupling = self._names
        low[:, dynamics] = high[:, dynamics] = 0.0
        if data.lap is not None:
            low[-1, dynamics] = high[-1, dynamics] = data.lap / self.units[:states]
        low[: data.waiting, dynamics], high[: data.waiting, dynamics] = -np.inf, np.inf
        low[:, cells], high[:, cells] = -np.inf, 0.0
        # A target that is far away would swamp the barrier, and IPOPT would crawl.
        miss = np.abs(data.targets - guess[:, self._vehicle.position]).max() / self._vehicle.unit_m
        weights = data.weights / max(miss / _FAR, 1.0)
        parts = [grid.padded(data.targets), grid.padded(weights)]
        parts += [data.normals, data.ends, data.limits]
        if self._coupling is not None:
            low[:, coupling], high[:, coupling] = -np.inf, data.coupling**2
            parts.append(grid.padded(np.insert(data.coupled, self._width, 1.0, axis=1)))
            parts.append(np.full(count, float(data.shuns_reversing)))
        arguments = {
            "x0": np.hstack([guess[grid.nodes, :states], grid.held(guess[:, states:])])
            / self.units,
            "p": np.hstack([part.reshape(count, -1) for part in parts]),
            "lbx": lowest / self.units,
            "ubx": highest / self.units,
            "lbg": low[self._rows],
            "ubg": high[self._rows],
        }
        if duals is not None:
            arguments["lam_x0"] = duals[grid.nodes, : self._width]
            arguments["lam_g0"] = duals[grid.nodes, self._width :][self._rows]
        answer = (self._cold if duals is None else self._warm).solve(arguments)

        on_rows = np.zeros(self._rows.shape)
        on_rows[self._rows] = answer.lam_g
        steps = self._ticks.each(answer.x.reshape(count, -1))[: grid.steps]
        duals = np.hstack([answer.lam_x.reshape(count, -1), on_rows])
        solved = bool(answer.solved and np.isfinite(steps).all() and np.isfinite(duals).all())
        return Solution(solved, steps, grid.spread(duals), answer.iterations)

    def pace_of(self, states: Array) -> float:
        """The greatest share of the way from rest to a speed limit that these states use."""
        speeds = np.flatnonzero(self._vehicle.speeds)
        values = states[..., speeds] - self._rest[speeds]
        limits = np.where(values < 0, *(self._whole - self._rest)[:, speeds])
        return float((np.abs(values) / np.maximum(np.abs(limits), 1e-9)).max(initial=0.0))

    def _slow_down(self, lowest: Array, highest: Array, first: Array, pace: float) -> None:
        """Draw the nodes' speed limits in, from the speed of the first state on."""
        stops = self.grid.nodes[:, None] * self._vehicle.dt / self._vehicle.stopping_time_s
        shares = np.maximum(self.pace_of(first) - _SLOWING * stops, pace)
        speeds = np.flatnonzero(self._vehicle.speeds)
        low, high = ((self._rest + shares * (end - self._rest))[:, speeds] for end in self._whole)
        lowest[:, speeds] = np.maximum(lowest[:, speeds], low)
        highest[:, speeds] = np.minimum(highest[:, speeds], high)

    def _stage(self, variables: Symbolic, ticks: list[Symbolic], lag: float | None) -> Stage:
        """Its terms are the rows `dynamics`, `cells`, `grip` and `coupling`, in that order."""
        vehicle, states, row = self._vehicle, self._vehicle.states, ticks[0]
        dimension, checks = len(vehicle.position), len(self.grid.offsets)
        hold_ticks, driven = self.grid.hold_ticks, ca.horzcat(*ticks[:-1])
        targets, weights = ca.SX.sym("c", dimension, hold_ticks), ca.SX.sym("m", 1, hold_ticks)
        normals = ca.SX.sym("n", dimension, self.planes, checks)
        ends, limits = ca.SX.sym("e", self.planes, checks), ca.SX.sym("b", self.planes, checks)
        parameters = [targets, weights, *normals, ends, limits]
        terms = [ticks[-1][:states] / self.units[:states]]
        for check, offset in enumerate(self.grid.offsets):
            state, facing = ticks[offset][:states], normals[check].T
            along = facing @ state[vehicle.position]
            if lag is not None:
                along += ends[:, check] * (facing @ vehicle.reach.function(state, lag))
            terms.append((along - limits[:, check]) / vehicle.unit_m)
        # A car's grip grows with its speed, which is greatest at one end of a stage.
        for offset in sorted({0, hold_ticks - 1}) if vehicle.rolls else range(hold_ticks):
            if (grip := vehicle.model.grip(ticks[offset][:states], row[states:])) is not None:
                terms.append(grip)
        misses = ca.sum1((driven[vehicle.position, :] - targets) ** 2)
        cost = ca.dot(weights, misses) + hold_ticks * self.effort.function(row)
        if self._coupling is not None:
            old = ca.SX.sym("old", self._width + 1, hold_ticks)
            old_steps, is_coupled = old[:-1, :], old[-1, :]
            parameters += [old, shuns := ca.SX.sym("shuns")]
            jumps = ca.diag(1 / self._coupling) @ (driven - old_steps)
            terms.append(ca.dot(is_coupled, ca.sum1(jumps**2)))
            cost += shuns * ca.sum2(self.reversing.function(driven))
        return Stage(
            variables, ca.veccat(*parameters), cost / vehicle.unit_m**2, ca.vertcat(*terms)
        )

    def _link(self) -> tuple[Any, Any]:
        """Choose the terms that are constraints, and tie each stage to the next."""
        count, (dynamics, _, coupling) = len(self.grid.nodes), self._names
        self._rows = np.ones((count, self._terms), bool)
        # A period of one step is a steady state, which the bounds already say.
        self._rows[-1, dynamics] = self.grid.periodic and count > 1
        places = np.arange(self._rows.size).reshape(self._rows.shape)
        sums = places.copy()
        if self._coupling is not None:  # One row sums the terms of all stages.
            self._rows[1:, coupling], sums[:, coupling] = False, places[0, coupling]
        following = np.roll(np.arange(count * self._width).reshape(count, -1), -1, axis=0)
        kept = places[self._rows].tolist()
        next_states = _ones(
            places[:, dynamics], following[:, dynamics], places.size, following.size
        )
        return _ones(sums, places, places.size, places.size)[kept, :], -next_states[kept, :]

    def _bounds(self, effort: float) -> tuple[Array, Array]:
        """The paper's interior sets: every limit drawn towards rest, which so stays feasible."""
        vehicle, nodes = self._vehicle, len(self.grid.nodes)
        # The tracker needs its reserve in the inputs, and only a little in the states.
        shares = np.repeat([1 - (1 - effort) / 4, effort], [vehicle.states, vehicle.inputs])
        limits = self._rest + shares * (self._whole - self._rest)
        low, high = np.tile(limits[:, None], (nodes, 1))
        if not self.grid.periodic or nodes == 1:
            # The steady state in the model's own terms. As x = f(x, u) it would be degenerate.
            still = np.ones(self._width, bool)
            still[vehicle.position] = False
            if vehicle.model.heading is not None:
                still[vehicle.model.heading] = False
            low[-1, still] = high[-1, still] = self._rest[still]
        return low, high


def _ones(rows: Indices, columns: Indices, height: int, width: int) -> Any:
    """A sparse matrix with a 1 at each of these places."""
    places = rows.ravel().tolist(), columns.ravel().tolist()
    return ca.DM(ca.Sparsity.triplet(height, width, *places), 1.0)
