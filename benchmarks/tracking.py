"""One tick of tracking: state, reference and cells in, command out."""

import functools
import time
from collections.abc import Mapping

import numpy as np

from benchmarks.recording import Recording
from benchmarks.timing import Race, Ratio
from covey.agent.compiled import stages_for
from covey.agent.control.tracker import Tracker, build_tracker
from covey.agent.control.tracker.controller import Prediction
from covey.agent.world.bodies import Bodies
from covey.common.errors import RunError
from covey.models import build_vehicles

# Of each input's range. do-mpc converges, where acados takes one real-time iteration. And the
# barrier of the full solve keeps it a little away from inequalities that do not bind.
_TOLERANCE = {"stock": 1e-6, "dompc": 1e-2, "full": 1e-2}


def measure(recording: Recording, peers: Mapping[str, type[Tracker]]) -> list[Ratio]:
    """Each solver has its own `TrackingController`, so all pay alike for choosing the planes."""
    scenario = recording.scenario
    bodies = Bodies(scenario, build_vehicles(scenario))
    vehicle = bodies.vehicles[0]
    ours = build_tracker(scenario, 0, vehicle)
    if ours.name != "acados":
        raise RunError(f"the benchmark needs acados, but {ours.reason}")
    trackers = {"covey": ours} | {name: peer(ours.problem) for name, peer in peers.items()}
    pilots = {
        name: stages_for(scenario, 0, bodies, tracker).tracking
        for name, tracker in trackers.items()
    }

    # acados's solve is timed on this clock too.
    race, solves_ms, differences = Race(time.monotonic), [], dict.fromkeys(peers, 0.0)
    full_solves_ms = []
    span = vehicle.input_high - vehicle.input_low
    last: dict[str, Prediction | None] = dict.fromkeys(pilots)
    for tick in recording.ticks:
        last = race.heat(
            {n: functools.partial(p.track, *tick, last=last[n]) for n, p in pilots.items()}
        )
        if mine := last["covey"]:
            solves_ms.append(mine.solution.solve_ms)
        if full := last.get("full"):
            full_solves_ms.append(full.solution.solve_ms)
        for name in peers:
            theirs = last[name]
            apart = abs(mine.inputs - theirs.inputs) / span if mine and theirs else np.inf
            differences[name] = float(np.max(np.append(apart, differences[name])))

    tick_ms, count = race.median_ms("covey"), len(recording.ticks)
    ratios = [Ratio("tick_over_solve", tick_ms, float(np.median(solves_ms)), f"{count} ticks")]
    for name, most in differences.items():
        remark = f"commands differ by at most {most:.0e} of their range"
        remark += "; it solves to convergence, and covey takes one iteration" * (name == "dompc")
        agrees = most < _TOLERANCE[name]
        if name == "full":
            times_ms = float(np.median(full_solves_ms)), float(np.median(solves_ms))
            ratios.append(Ratio("full_solve_over_solve", *times_ms, remark, agrees))
        else:
            ratios.append(Ratio(f"{name}_over_tick", race.median_ms(name), tick_ms, remark, agrees))
    return ratios


def measure_whole(recording: Recording) -> Ratio:
    """All that the core does in a tick, with the safety filter, the round and the heartbeats."""
    medians, means = (np.median(recording.whole_ms, axis=0), np.mean(recording.whole_ms, axis=0))
    remark = f"medians of {len(recording.whole_ms)} ticks; by means {means[0] / means[1]:.2f}"
    return Ratio("whole_tick_over_solve", float(medians[0]), float(medians[1]), remark)
