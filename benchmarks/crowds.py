"""What people add to a tick: taking in the tracker's report, and checking the order against it."""

import contextlib
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.timing import Ratio
from covey.agent.core.agent import AgentCore
from covey.scenario import Scenario
from covey.scenario.loading import find_scenario
from covey.sim.virtual import VirtualFleet

PEOPLE = 50
_RING_M, _WALK_M_S = 3.0, 0.5


def watched_circle(folder: Path, duration: float) -> Scenario:
    """They walk round the cars, so near that the filter checks every one at every tick."""
    rows = ["t,id,x,y"]
    for person in range(PEOPLE):
        for second in range(math.ceil(duration) + 2):
            angle = math.tau * person / PEOPLE + second * _WALK_M_S / _RING_M
            rows.append(
                f"{second},{person},{_RING_M * math.cos(angle)},{_RING_M * math.sin(angle)}"
            )
    (file := folder / "crowd.csv").write_text("\n".join(rows))
    people = {"file": str(file), "speed": 1.0, "radius": 0.2, "timeout": 0.5}
    return find_scenario("circle", {"duration": duration, "people": people})


def measure(duration: float) -> list[Ratio]:
    """The two fleets take turns, a tick at a time."""
    totals, turn = [Counter[str](), Counter[str]()], 0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            began, effects = time.thread_time_ns(), method(*arguments)
            totals[turn]["ns"] += time.thread_time_ns() - began
            totals[turn].update({method.__name__: 1, "driving": effects.ground is not None})
            return effects

        return run

    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        crowded = watched_circle(Path(folder), duration)
        fleets = [
            stack.enter_context(
                contextlib.closing(VirtualFleet(each, lambda *_: None, lambda *_: None))
            )
            for each in (crowded, crowded.model_copy(update={"people": None}))
        ]
        for fleet in fleets:
            while fleet.time() < 0.5:
                fleet.step()
        for name in ("tick", "see_people"):
            stack.enter_context(mock.patch.object(AgentCore, name, timed(getattr(AgentCore, name))))
        while fleets[0].time() < duration - 0.1:
            for turn in (0, 1):
                fleets[turn].step()
    over, under = (1e-6 * each["ns"] / each["tick"] for each in totals)
    driving = totals[0]["driving"] / totals[0]["tick"]
    remark = f"{driving:.0%} of the ticks among people drive"
    return [Ratio(f"people{PEOPLE}_over_none", over, under, remark, driving > 0.9)]
