"""Numbers that look as if they were given in other units than metres, seconds and radians."""

import math
from collections.abc import Iterator

import numpy as np

from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.vehicles import UnicycleSpec

_ANGLE_MAX = math.tau + 0.02  # A full turn, rounded up.
_TURN_RAD_S_MAX, _TURN_RAD_A_TICK_MAX = 15.0, 0.5
_DEGREES_ACROSS_MAX, _WIDTHS_FROM_ZERO_MIN = 1.0, 20
_RADII_ACROSS_MAX, _RUNS_ACROSS_MAX = 10_000, 10
_NAMED_MAX = 4


def in_degrees(arena: Arena) -> str | None:
    """The cause and the cure, if the corners are a speck far from zero, as a site's degrees are."""
    corners = np.array(arena.vertices)
    width, far = np.ptp(corners, axis=0).max(), np.sort(np.abs(corners).max(axis=0))
    is_speck = width < min(_DEGREES_ACROSS_MAX, far[1] / _WIDTHS_FROM_ZERO_MIN)
    if not (is_speck and (far <= [90, 180]).all()):
        return None
    return (
        f"is only {width:.2g} m across, and its corners look like degrees; write each place as "
        "{ latitude = …, longitude = … } and add arena.origin, or name a map as arena.file"
    )


def doubts_about_units(scenario: Scenario) -> Iterator[str]:
    if cause := in_degrees(scenario.arena):
        yield f"The arena {cause}."
    yield from _about_size(scenario)
    cars = scenario.hardware.cars if scenario.hardware else {}
    yield from _about_angles("heading", {agent.name: agent.heading for agent in scenario.agents})
    yield from _about_angles("marker_heading", {n: car.marker_heading for n, car in cars.items()})
    for name, spec in scenario.vehicles.items():
        rate = max(map(abs, spec.turn_rate)) if isinstance(spec, UnicycleSpec) else 0.0
        if rate > max(_TURN_RAD_S_MAX, _TURN_RAD_A_TICK_MAX / scenario.tracker.dt):
            yield (
                f"The `turn_rate` of {name} is read as {rate:g} radians a second. "
                f"If that is degrees, write {math.radians(rate):.3g}."
            )


def _about_angles(key: str, angles: dict[str, float]) -> Iterator[str]:
    if large := {name: angle for name, angle in angles.items() if abs(angle) > _ANGLE_MAX}:
        names, angle = list(large), next(iter(large.values()))
        more = f" and {len(names) - _NAMED_MAX} more" * (len(names) > _NAMED_MAX)
        yield (
            f"The `{key}` of {', '.join(names[:_NAMED_MAX])}{more} is over a full turn, since "
            f"angles are in radians. For {angle:g} degrees, write {math.radians(angle):.4f}."
        )


def _about_size(scenario: Scenario) -> Iterator[str]:
    width_m = np.ptp(scenario.arena.vertices, axis=0).max()
    specs = [scenario.vehicle_of(index) for index in range(len(scenario.agents))]
    paces = [spec.pace() for spec in specs]
    speed = max(pace.speed_m_s if pace else math.inf for pace in paces)
    is_vast = width_m > _RADII_ACROSS_MAX * max(spec.radius for spec in specs)
    if is_vast and width_m / speed > _RUNS_ACROSS_MAX * scenario.duration:
        yield (
            f"The arena is {width_m:,.0f} m across, and the fastest vehicle takes "
            f"{width_m / speed:,.0f} s to cross it. Lengths are in metres, not millimetres."
        )
