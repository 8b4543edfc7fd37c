"""What never changes about each track: its name, its size, and how quickly its set can grow."""

import math

import numpy as np

from covey.agent.world.margins import command_time, drift_bound, margins_for
from covey.agent.world.reachable import GrowthBound
from covey.common.arrays import Array
from covey.models import Vehicle
from covey.models.agility import agility_of
from covey.protocol.wire.messages import DRIVE_TICKS
from covey.scenario import Scenario


class Bodies:
    """Each list and array has a row for each track. The agents come first, in their own order.

    The safety filter knows others by these rows alone, so a track need not be an agent's.
    """

    def __init__(self, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self.ids, self._states = scenario.names, [vehicle.states for vehicle in vehicles]
        self.vehicles, self.states_max = vehicles, max(self._states)
        margins = {kind: margins_for(scenario, kind) for kind in set(vehicles)}
        self._kinds = {
            kind: GrowthBound(kind, m.filter_lag_s or 0.0) for kind, m in margins.items()
        }
        self._bounds = [self._kinds[kind] for kind in vehicles]
        self.columns = np.array([vehicle.position for vehicle in vehicles])
        """Where the positions lie in a frame's flattened states."""
        self.columns += self.states_max * np.arange(len(vehicles))[:, None]

        drifts = {kind: drift_bound(kind, scenario.safety.link_gap) for kind in margins}
        bulges = {kind: agility_of(kind).bulge_m for kind in margins}
        _, self._drifts_m, self._drifts_per_root_m = np.array([drifts[v] for v in vehicles]).T
        self.cores_m, self.bodies_m, self.bulges_m = np.array(
            [(margins[kind].core_m, margins[kind].body_m, bulges[kind]) for kind in vehicles]
        ).T
        self.noises_m = [vehicle.noise_m for vehicle in vehicles]
        stops_m = [kind.model.speed_max * (kind.stopping_time_s + kind.dt) for kind in vehicles]
        self.largest_m = float((self.bodies_m + self.drift_m(slice(None), stops_m)).max())
        self.fastest_m_s = max(kind.model.speed_max for kind in margins)

        self.reaction_s, self.command_s = scenario.safety.reaction_time, command_time(scenario)
        self._usual_ahead_s = self.command_s + DRIVE_TICKS * scenario.tracker.dt
        self._dt, self._spans_m = scenario.tracker.dt, dict[int, float]()

    def motion(self, track: int, states: Array) -> tuple[GrowthBound, list[float], float]:
        """How its set grows, along which axis, and from which speed."""
        bound = self._bounds[track]
        return bound, *bound.motion(states[track, : self._states[track]])

    def drift_m(self, tracks: list[int] | slice, stops_m: Array | list[float]) -> Array:
        """How far beyond their footprints they can come to rest, after stops of these lengths."""
        return np.asarray(
            self._drifts_m[tracks] + self._drifts_per_root_m[tracks] * np.sqrt(stops_m)
        )

    def span_m(self, ahead_s: float) -> float:
        """The furthest that any set goes, unless its track is lost."""
        ticks = max(math.ceil((ahead_s - self._usual_ahead_s) / self._dt), 0)
        if ticks not in self._spans_m:
            self._spans_m[ticks] = self._span_m(self._usual_ahead_s + ticks * self._dt)
        return self._spans_m[ticks]

    def _span_m(self, ahead_s: float) -> float:
        seconds = self.reaction_s + ahead_s
        return max(
            bound.growth(kind.model.speed_max, seconds).span_m + bound.growth(0.0, seconds).span_m
            for kind, bound in self._kinds.items()
        )
