"""Shows a running fleet in RViz: each agent's plan as a `Path`, and the cells as markers."""

import asyncio
import math
import re
import time
from typing import Any

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.common.colours import INK, agent_colours, rgb
from covey.hardware.ros2 import messages as ros
from covey.hardware.ros2.node import Node
from covey.models import build_vehicles
from covey.operate.operator import Operator
from covey.operate.running import LiveFleet
from covey.operate.watch.health import Watched, fleet_lead
from covey.protocol.wire.messages import Heartbeat, PeerMessage
from covey.report.cells import CellTracer
from covey.scenario import Scenario
from covey.scenario.devices import RosPoses
from covey.scenario.floor_plan import segment_ends

CELLS_TOPIC = "/covey/cells"
_PERIOD_S, _LIFETIME_S = 0.25, 2


async def show_in_rviz(fleet: LiveFleet, frame: str | None) -> None:
    """Until cancelled. It only listens to the fleet."""
    scenario = fleet.scenario
    vehicles, scene = build_vehicles(scenario), _Scene(scenario, frame)
    agents = [Watched(scenario, vehicle) for vehicle in vehicles]
    node = Node(is_rehearsal=fleet.run is not None)  # A simulation stays on this computer.
    cells = node.writer(CELLS_TOPIC, ros.MarkerArray)
    plans = [node.writer(_plan_topic(name), ros.Path) for name in scenario.names]

    def hear(message: Heartbeat | PeerMessage) -> None:
        if message.sender < len(agents):
            agents[message.sender].hear(message, time.monotonic())

    async with Operator(fleet.addresses, hear):
        while fleet.is_running():
            await asyncio.sleep(_PERIOD_S)
            now, sites = time.monotonic(), {}
            lead = fleet_lead(agents, now)
            tick = 0 if lead is None else round((now + lead) / scenario.tracker.dt)
            for index, (agent, vehicle) in enumerate(zip(agents, vehicles, strict=True)):
                points = []
                if agent.heard(now) and (state := agent.state()) is not None:
                    sites[index], plan = state[vehicle.position], agent.plan(tick)
                    points = [sites[index], *(() if plan is None else plan)]
                plans[index].write(scene.path(points))
            cells.write(scene.markers(sites))


def _plan_topic(name: str) -> str:
    """ROS allows fewer characters in a name than covey does."""
    spelt = re.sub(r"[^A-Za-z0-9_]|^\d", lambda match: f"_{ord(match[0]):x}_", name)
    return f"/covey/{spelt}/plan"


class _Scene:
    """In the frame of the poses, which `hardware.mocap` may have set apart from the arena's."""

    def __init__(self, scenario: Scenario, frame: str | None) -> None:
        mocap = scenario.hardware and scenario.hardware.mocap
        named = mocap.frame if isinstance(mocap, RosPoses) and not mocap.origin_at_start else None
        self._frame, self._floor = frame or named or "map", scenario.arena.floor.shape
        self._origin = mocap.origin if mocap else (0.0, 0.0, 0.0)
        self._rotation = mocap.rotation if mocap else 0.0
        self._tracer = None if scenario.arena.height else CellTracer(scenario.arena)
        self._colours, self._width_m = agent_colours(scenario.names), self._floor.area**0.5 / 300

    def path(self, points: list[Array]) -> ros.Path:
        header = ros.header(time.time(), self._frame)
        poses = [ros.PoseStamped(header, ros.level_pose(*self._placed(point))) for point in points]
        return ros.Path(header, poses)

    def markers(self, sites: dict[int, Array]) -> ros.MarkerArray:
        """In 3-D only the arena's outline, as a cell has no flat border there."""
        markers = [self._lines("arena", 0, self._floor.boundary, INK)]
        if self._tracer and sites:
            cells = self._tracer.cells(np.array(list(sites.values())))
            for index, rings in zip(sites, cells, strict=True):
                borders = shapely.MultiLineString([[*ring, ring[0]] for ring in rings])
                inside = borders.intersection(self._floor.buffer(self._width_m))
                markers.append(self._lines("cells", index, inside, self._colours[index]))
        return ros.MarkerArray(markers)

    def _lines(self, group: str, number: int, lines: Any, colour: str) -> ros.Marker:
        header = ros.header(0.0, self._frame)  # A zero stamp means the latest transform.
        return ros.Marker(
            header=header,
            ns=group,
            id=number,
            type=ros.LINE_LIST,
            action=0,
            pose=ros.level_pose(0.0, 0.0),
            scale=ros.Vector3(self._width_m, 0.0, 0.0),
            color=ros.ColorRGBA(*rgb(colour), 1.0),
            lifetime=ros.Duration(_LIFETIME_S, 0),
            frame_locked=False,
            points=[ros.Point(*self._placed(point)) for point in segment_ends(lines)],
            colors=[],
            texture_resource="",
            texture=ros.CompressedImage(header, "", []),
            uv_coordinates=[],
            text="",
            mesh_resource="",
            mesh_file=ros.MeshFile("", []),
            mesh_use_embedded_materials=False,
        )

    def _placed(self, point: Array) -> tuple[float, float, float]:
        (x, y, z), (east, north, up) = (*point.tolist(), 0.0)[:3], self._origin
        cos, sin = math.cos(self._rotation), math.sin(self._rotation)
        return east + cos * x - sin * y, north + sin * x + cos * y, up + z
