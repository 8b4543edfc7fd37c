"""Turns one agent's records into the scene that its log shows."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.geometry.voronoi import Cells
from covey.models import Vehicle
from covey.protocol.log.foxglove import Drawing
from covey.protocol.log.records import (
    REDRAWN_TICKS,
    CellRecord,
    PlanRecord,
    Record,
    SolveRecord,
    StartRecord,
    TickRecord,
)
from covey.scenario import Scenario
from covey.scene.shapes import AgentShapes, map_of

_PLANS_KEPT = 8  # A plan is published ahead of its switch.


class Painter:
    def __init__(self, scenario: Scenario, index: int, vehicle: Vehicle) -> None:
        self._shapes = AgentShapes(scenario, index, vehicle)
        # Now, since a large map would take the interpreter from several ticks.
        self._map = map_of(scenario.arena)._replace(topic=f"/{scenario.names[index]}/scene/map")
        self._walls = scenario.arena.walls()
        self._is_periodic = scenario.planner.mode == "periodic"
        self._plans: deque[tuple[PlanRecord, list[list[float]]]] = deque(maxlen=_PLANS_KEPT)
        self._route: list[list[float]] = []
        self._mode, self._has_map = "", False

    def draw(self, record: Record) -> Iterator[Drawing]:
        match record:
            case TickRecord():
                yield from self._tick(record)
            case CellRecord():
                yield self._shapes.cell(record.time, self._edges(record))
            case SolveRecord():
                self._route = record.route
            case PlanRecord():
                self._plans.append((record, self._route))
            case StartRecord() if record.part:
                self._mode = ""
                yield self._map._replace(time=record.time)
            case StartRecord():
                self._plans.clear()
                if not self._has_map:
                    self._has_map = True
                    yield self._map

    def _tick(self, record: TickRecord) -> Iterator[Drawing]:
        time, heading = record.time, record.heading or 0.0
        if math.isfinite(heading + sum(record.position)):
            yield self._shapes.pose(time, record.position, heading)
        if record.mode != self._mode:
            self._mode = record.mode
            yield self._shapes.vehicle(time, record.mode)
        if record.tick % REDRAWN_TICKS == 0:
            intended = (None, None) if record.mode == "parked" else self._intended(record.tick)
            yield self._shapes.plan(time, *intended)

    def _intended(self, tick: int) -> tuple[Array | None, Array | None]:
        """What is left of the plan in force, and the route on from it."""
        begun = [(plan, route) for plan, route in self._plans if plan.switch <= tick]
        if not begun:
            return None, None
        plan, route = begun[-1]
        positions, step = np.array(plan.positions), tick - plan.switch
        if self._is_periodic:
            ahead = positions.take(step + np.arange(len(positions) + 1), axis=0, mode="wrap")
        else:
            ahead = positions[min(step, len(positions) - 1) :]
        if len(route) < 2:
            return ahead, None
        onward = np.tile(positions[-1], (len(route), 1))  # In 3-D, at the height of the plan's end.
        onward[:, :2] = np.array(route)[:, :2]
        return ahead, onward

    def _edges(self, cell: CellRecord) -> Array:
        """Two rows for each. The box round the arena closes a cell that has no wall in sight."""
        site = np.array(cell.inside)
        normals = np.vstack([np.reshape(cell.normals, (-1, len(site))), self._walls[0]])
        offsets = np.append(cell.offsets, self._walls[1]) - normals @ site
        cells = Cells(site[None], normals[None], offsets[None])
        if len(site) == 3:
            _, _, feet, tangents, _, begin, end = cells.ridges
        else:
            feet = normals * offsets[:, None]
            tangents, begin, end = (part[0] for part in cells.edges)
        ends = np.stack([feet + along[:, None] * tangents for along in (begin, end)], axis=1)
        return np.asarray(site + ends[end > begin].reshape(-1, len(site)))
