"""What an agent costs as its fleet grows, in virtual time and in one process."""

import math
import resource
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from agent.planner import PlanJob, Planner, PlanResult
from benchmarks.timing import Ratio
from covey.runner import prepare
from covey.sim import virtual
from protocol import codec
from protocol.messages import Message
from protocol.records import PlanRecord, Record, TickRecord, VoteRecord
from protocol.scenario import Scenario
from protocol.scenario.files import parse_scenario

SPACING_M = 1.5
LOSS = 0.1
_PEAK_SPEED_M_S = 0.5
_SETTLING_S = 0.3  # The first solves build the planner.
_DRIVING_MIN = 0.9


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
            mock.patch.object(virtual, "encode", self._encode),
            mock.patch.object(Planner, "solve", solving),
        ):
            began = time.process_time_ns()
            while self._fleet.time() < seconds and self._fleet.step():
                pass
            self.totals["cpu_ns"] += time.process_time_ns() - began

    def per_round_ms(self, key: str) -> float:
        return 1e-6 * self.share(key, "rounds")

    def share(self, part: str, whole: str) -> float:
        return self.totals[part] / self.totals[whole] if self.totals[whole] else math.nan

    def _encode(self, message: Message) -> bytes:
        data = codec.encode(message)
        self.totals["bytes"] += len(data)
        # The driver decodes a message once for all. Over a network each receiver does.
        began = time.process_time_ns()
        codec.decode(data)
        spent = time.process_time_ns() - began
        self.totals["decoding_ns"] += spent
        self.totals["cpu_ns"] -= spent
        return data

    def _count(self, _: int, record: Record) -> None:
        totals = self.totals
        if isinstance(record, TickRecord):
            totals["ticks"] += 1
            totals["driving"] += record.mode == "driving"
        elif isinstance(record, PlanRecord):
            totals["rounds"] += 1
        elif isinstance(record, VoteRecord):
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
    working = all(meter.share("driving", "ticks") >= _DRIVING_MIN for meter in (large, small))
    over, under = large.per_round_ms("cpu_ns"), small.per_round_ms("cpu_ns")
    return [Ratio(f"agent{agents}_over_agent4", over, under, remark, working)]


class Scale(NamedTuple):
    """Per agent and without loss, unless it says otherwise."""

    agents: int
    ticks_per_round: float
    cpu_ms_per_round: float
    planning_ms_per_round: float
    decoding_ms_per_round: float
    """What an agent on a network would spend on top, to decode all its peers' messages."""
    sent_bytes_per_s: float
    process_mb: float
    """The peak of the process that holds the whole fleet."""
    lossy_votes: float
    lossy_commit_share: float
    lossy_ticks_per_round: float
    lossy_driving_share: float


def scale(agents: int, clean_s: float, lossy_s: float) -> Scale:
    """One run: first on a sound network, then with loss. Call it in a fresh process."""
    loss_from = _SETTLING_S + clean_s
    scenario = lattice(agents, loss_from + lossy_s, loss_from)
    meter = Meter(scenario)
    meter.run_until(loss_from)
    clean = (
        meter.share("ticks", "rounds"),
        meter.per_round_ms("cpu_ns"),
        meter.per_round_ms("planning_ns"),
        meter.per_round_ms("decoding_ns") * (agents - 1),
        meter.share("bytes", "ticks") / scenario.tracker.dt,
    )
    meter.totals.clear()
    meter.run_until(scenario.duration)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Scale(
        agents,
        *clean,
        process_mb=peak / (2**20 if sys.platform == "darwin" else 2**10),
        lossy_votes=meter.totals["votes"] / agents,
        lossy_commit_share=meter.share("commits", "votes"),
        lossy_ticks_per_round=meter.share("ticks", "rounds"),
        lossy_driving_share=meter.share("driving", "ticks"),
    )
