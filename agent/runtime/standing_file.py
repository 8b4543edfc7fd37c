"""Keeps absences, goals and zones on disk, so that they outlast a restart of every agent."""

import hashlib
import json
from pathlib import Path

from pydantic import TypeAdapter

from covey.agent.core.instructions import Standing
from covey.agent.runtime.stop_file import FORMAT, save_state
from covey.agent.world.zones import is_sound
from covey.common.terminal import warn
from covey.protocol.wire.messages import Absence, Goal, Zone
from covey.scenario import Scenario


def load_standing(path: Path | None, scenario: Scenario) -> Standing | None:
    """None if the file is damaged. Agents are kept by name, since a fleet may be reordered."""
    if path is None or not path.exists():
        return Standing()
    indices = {name: index for index, name in enumerate(scenario.names)}
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise ValueError
        if content["arena"] != _outline_of(scenario):
            if any(corners for *_, corners in content["zones"]):
                raise ValueError
            warn(f"{path} is for another arena, so its goals and absences are not taken")
            return Standing()
        absences, goals = (
            [(indices[name], *rest) for name, *rest in content[key] if name in indices]
            for key in ("absences", "goals")
        )
        standing = Standing(
            TypeAdapter(tuple[Absence, ...]).validate_python(absences),
            TypeAdapter(tuple[Goal, ...]).validate_python(goals),
            TypeAdapter(tuple[Zone, ...]).validate_python(content["zones"]),
        )
        fits = all(len(goal.place) in (0, scenario.arena.dimension) for goal in standing.goals)
        may_close = scenario.safety.level == 2 or not any(zone.corners for zone in standing.zones)
        if fits and may_close and all(map(is_sound, standing.zones)):
            return standing
    except (OSError, ValueError, LookupError, TypeError):
        pass
    warn(
        f"{path} is damaged or for another arena, so closed zones may be lost; close them again, "
        "and lift the stop"
    )
    return None


def save_standing(path: Path, scenario: Scenario, standing: Standing) -> None:
    absences, goals = (
        [(scenario.names[i], *rest) for i, *rest in part]
        for part in (standing.absences, standing.goals)
    )
    content = {"absences": absences, "goals": goals, "zones": standing.zones}
    save_state(path, {"arena": _outline_of(scenario), **content}, "goals, zones and absences")


def _outline_of(scenario: Scenario) -> str:
    """Obstacles may be edited without moving any place."""
    outline = scenario.arena.vertices, scenario.arena.dimension
    return hashlib.sha256(repr(outline).encode()).hexdigest()[:16]
