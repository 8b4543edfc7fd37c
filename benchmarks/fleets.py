"""What an agent costs as its fleet grows, in virtual time and in one process."""

import math
import resource
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.timing import Ratio
from covey.agent.planning import PlanJob, Planner, PlanResult
from covey.agent.rounds import schedule as pace
from covey.protocol.log.records import PlanRecord, Record, TickRecord, VoteRecord
from covey.protocol.wire import codec
from covey.protocol.wire.messages import Message
from covey.scenario import Scenario
from covey.scenario.files import parse_scenario
from covey.sim import virtual
from covey.sim.runner import prepare

BASE = 16
SPACING_M = 1.5
LOSS = 0.1
_PEAK_SPEED_M_S = 0.5
_SETTLING_S = 0.3  # The first solves build the planner.
DRIVING_MIN = 0.9


def lattice(agents: int, duration: float, loss_from: float | None = None) -> Scenario:
    """Cars on a square lattice, under a circling Gaussian that grows with the arena, so that every
    car has work to do. All sizes keep the horizon and the rate that four cars get by default."""
    side = math.isqrt(agents - 1) + 1
    half = side * SPACING_M / 2
    path = {"kind": "circle", "center": [0.0, 0.0], "radius": half / 2}
    path["period"] = math.pi * half / _PEAK_SPEED_M_S
    tables: dict[str, Any] = {
        "duration": duration,
        "arena": {"vertices": [[-half, -half], [half, -half], [half, half], [-half, half]]},
        "density": [{"kind": "gaussian", "sigma": half / 2, "path": path}],
        "vehicles": {"car": {"model": "bicycle"}},
        "agents": [
            {
                "name": f"car{number}",
                "vehicle": "car",
                "start": [(place + 0.5) * SPACING_M - half for place in divmod(number, side)],
                "heading": 2.4 * number % math.tau,
            }
            for number in range(agents)
        ],
    }
    if agents != 4:
        usual = lattice(4, duration).planner
        tables["planner"] = {"every": usual.every, "horizon": usual.horizon}
    if loss_from is not None:
        tables["faults"] = [{"kind": "drop", "probability": LOSS, "at": loss_from}]
    return parse_scenario(tables, Path(f"lattice{agents}"))


class Meter:
    """Runs a fleet, and keeps totals over all its agents."""

    def __init__(self, scenario: Scenario) -> None:
        prepare(scenario)
        self.totals: Counter[str] = Counter()
        self._fleet = virtual.VirtualFleet(scenario, self._count, lambda *_: None, workers=1)
        self.run_until(_SETTLING_S)
        self.totals.clear()

    def run_until(self, seconds: float) -> None:
        solve = Planner.solve

        def solving(planner: Planner, job: PlanJob) -> PlanResult:
            began = time.process_time_ns()
            result = solve(planner, job)
            self.totals["planning_ns"] += time.process_time_ns() - began
            return result

        with (
            mock.patch.object(virtual, "decode", self._decode),
            mock.patch.object(Planner, "solve", solving),
            # Rounds before time 0 are not measured, and with 1,024 agents each takes 30 s.
            mock.patch.object(pace, "_REHEARSALS", 0),
        ):
            began = time.process_time_ns()
            while self._fleet.time() < seconds and self._fleet.step():
                pass
            self.totals["cpu_ns"] += time.process_time_ns() - began

    def per_round_ms(self, key: str) -> float:
        return 1e-6 * self.share(key, "rounds")

    def share(self, part: str, whole: str) -> float:
        return self.totals[part] / self.totals[whole] if self.totals[whole] else math.nan

    def _decode(self, data: bytes) -> Message:
        """Each receiver gets a copy of its own, with its topic, and decodes it."""
        began = time.process_time_ns()
        message = codec.decode(data)
        self.totals["decoding_ns"] += time.process_time_ns() - began
        self.totals["bytes"] += len(codec.topic_of(0)) + len(data)
        return message

    def _count(self, _: int, record: Record) -> None:
        totals = self.totals
        if isinstance(record, TickRecord):
            totals["ticks"] += 1
            totals["driving"] += record.mode == "driving"
        elif isinstance(record, PlanRecord):
            totals["rounds"] += 1
        elif isinstance(record, VoteRecord):
            totals["walls"] += len(record.members[1:])
            totals["votes"] += 1
            totals["commits"] += record.committed


def measure(agents: int, rounds: int) -> list[Ratio]:
    """The large fleet and the one of four take turns, a round at a time."""
    usual = lattice(4, 1.0)
    round_s = usual.planner.every * usual.tracker.dt
    large, small = (Meter(lattice(n, _SETTLING_S + (rounds + 1) * round_s)) for n in (agents, 4))
    for number in range(1, rounds + 1):
        for meter in (large, small):
            meter.run_until(_SETTLING_S + number * round_s)
    remark = "; ".join(
        f"{count} agents: {meter.share('ticks', 'rounds'):.1f} ticks a round, "
        f"{meter.per_round_ms('planning_ns'):.0f} ms planning, "
        f"{meter.share('driving', 'ticks'):.0%} driving"
        for count, meter in ((agents, large), (4, small))
    )
    # A fleet that stands still is cheap, and proves nothing.
    working = all(meter.share("driving", "ticks") >= DRIVING_MIN for meter in (large, small))
    over, under = large.per_round_ms("cpu_ns"), small.per_round_ms("cpu_ns")
    return [Ratio(f"agent{agents}_over_agent4", over, under, remark, working)]


class Scale(NamedTuple):
    """Per agent and second of the fleet's time, and without loss unless it says otherwise."""

    agents: int
    cpu_ms_per_s: float
    """All of it: ticks, solves, the encoding and decoding of every copy, and the simulator."""
    planning_ms_per_s: float
    decoding_ms_per_s: float
    sent_bytes_per_s: float
    """Every copy, with its topic."""
    neighbours: float
    driving_share: float
    process_mb: float
    """The peak of the process that holds the whole fleet."""
    lossy_commit_share: float | None
    """Of the rounds, those in which an agent got a new wall with every neighbour."""
    lossy_driving_share: float | None


def scale(agents: int, clean_rounds: int, lossy_rounds: int) -> tuple[Scale, Scale]:
    """This fleet and one of `BASE` agents, which take turns so that both meet the same noise.

    First on a sound network, then with loss. Call it in a fresh process.
    """
    usual = lattice(4, 1.0)
    dt, round_s = usual.tracker.dt, usual.planner.every * usual.tracker.dt
    loss_from = _SETTLING_S + clean_rounds * round_s
    end = loss_from + lossy_rounds * round_s
    meters = [Meter(lattice(count, end + round_s, loss_from + dt)) for count in (agents, BASE)]
    for until in np.linspace(_SETTLING_S, loss_from, 5 * clean_rounds + 1)[1:]:
        for meter in meters:
            meter.run_until(until)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    results = []
    for count, meter in zip((agents, BASE), meters, strict=True):
        clean = (
            *(
                1e-6 * meter.share(k, "ticks") / dt
                for k in ("cpu_ns", "planning_ns", "decoding_ns")
            ),
            meter.share("bytes", "ticks") / dt,
            meter.share("walls", "commits"),
            meter.share("driving", "ticks"),
            peak / (2**20 if sys.platform == "darwin" else 2**10),
        )
        meter.totals.clear()
        meter.run_until(end)
        lossy = meter.share("commits", "votes"), meter.share("driving", "ticks")
        results.append(Scale._make((count, *clean, *(lossy if lossy_rounds else (None, None)))))
    return results[0], results[1]
