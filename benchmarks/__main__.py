"""The command line of scripts/bench. Exit 1: some answers disagree, so the figures mean nothing."""

import argparse
import json
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks import (
    clairvoyant,
    corners,
    crowds,
    fleets,
    integrals,
    memory,
    planning,
    real_time,
    tracking,
)
from benchmarks.dompc import DoMpcTracker
from benchmarks.recording import PAPER_HORIZON, record
from benchmarks.stock_acados import FullTracker, StockTracker
from benchmarks.timing import Ratio
from covey.cli.display import console, show_table, table
from covey.cli.options import count
from covey.common.errors import InputError, RunError
from covey.system.workers import core_count, worker_pool

AT_MOST = {
    "tick_over_solve": 1.5,
    "whole_tick_over_solve": 2.0,
    "agent64_over_agent4": 2.0,
    "corners10_over_corners1": 2.0,
    "people50_over_none": 2.0,
}
AT_LEAST = {
    "full_solve_over_solve": 2.0,
    "stock_over_tick": 3.0,
    "dompc_over_tick": 20.0,
    "opti_over_plan": 5.0,
    "matched_opti_over_plan": 2.0,
    "grid_over_moments": 50.0,
}
PARTS = ("tracker", "planner", "moments", "fleet", "corners", "people")
SIZES = (4, 16, 64, 1024)
WORLDS = 10


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("scripts/bench", description="Measure covey beside its peers.")
    parser.add_argument("--json", action="store_true", help="print only the figures, as JSON")
    parser.add_argument("--quick", action="store_true", help="a few problems: rough, for trying")
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="only these parts")
    what.add_argument(
        "--scale",
        nargs="*",
        type=count,
        metavar="AGENTS",
        help=f"measure fleets of these sizes instead; default: {' '.join(map(str, SIZES))}",
    )
    what.add_argument(
        "--coverage",
        nargs="?",
        type=count,
        const=WORLDS,
        metavar="WORLDS",
        help=f"cover CoverageControl's worlds instead; default: {WORLDS}",
    )
    what.add_argument(
        "--real-time",
        nargs="*",
        choices=list(real_time.PARTS),
        help="measure whole runs on a computer that is short of time instead; default: all parts",
    )
    what.add_argument(
        "--memory",
        nargs="?",
        type=count,
        const=60,
        metavar="SECONDS",
        help="measure the memory of a run and of one ten times as long instead; default: 60",
    )
    options = parser.parse_args(arguments)
    try:
        if options.memory:
            return _report_memory(options.memory, options.json)
        if options.real_time is not None:
            parts = options.real_time or list(real_time.PARTS)
            return _report_real_time(parts, 1 if options.quick else 5, options.json)
        if options.coverage:
            return _report_coverage(options.coverage, options.quick, options.json)
        if options.scale is not None:
            return _report_scale(sorted(set(options.scale or SIZES)), options.quick, options.json)
        return _report(list(_measure(options.only, options.quick)), options.json)
    except (InputError, RunError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def _measure(parts: list[str], quick: bool) -> Iterator[Ratio]:
    if set(parts) - {"fleet", "corners", "people"}:
        _say("Recording problems from the example circle")
        recording, usual = (record(4.0 if quick else 15.0, steps) for steps in (PAPER_HORIZON, 0))
    if "tracker" in parts:
        _say("Tracking beside stock acados and do-mpc")
        peers = {"stock": StockTracker, "dompc": DoMpcTracker, "full": FullTracker}
        yield from tracking.measure(recording, peers)
        yield tracking.measure_whole(usual)
    if "planner" in parts:
        _say("Planning beside Opti")
        yield from planning.measure(recording, 20 if quick else 120)
        yield from planning.measure_matched(usual, 20 if quick else 120)
    if "moments" in parts:
        _say("Integrating beside a grid")
        yield from integrals.measure(recording, 5 if quick else 40)
    if "fleet" in parts:
        _say("Running 64 agents beside 4")
        yield from fleets.measure(64, 2 if quick else 10)
    if "corners" in parts:
        _say("Running rooms on a fine map beside a coarse one")
        yield from corners.measure(2.0 if quick else 16.0)
    if "people" in parts:
        _say("Running circle among 50 people beside none")
        yield from crowds.measure(2.0 if quick else 15.0)


def _report(ratios: list[Ratio], as_json: bool) -> int:
    if wrong := [ratio for ratio in ratios if not ratio.agrees]:
        for ratio in wrong:
            print(f"bench: {ratio.key} fails its check: {ratio.remark}", file=sys.stderr)
    if as_json:
        if not wrong:
            print(json.dumps({ratio.key: round(ratio.value, 3) for ratio in ratios}))
        return int(bool(wrong))
    rows = table("ratio", "ms", "over ms", "value", "target", "")
    for ratio in ratios:
        key, value = ratio.key, ratio.value
        target = f"≤ {AT_MOST[key]:g}" if key in AT_MOST else f"≥ {AT_LEAST[key]:g}"
        met = value <= AT_MOST[key] if key in AT_MOST else value >= AT_LEAST[key]
        verdict = "INVALID" if not ratio.agrees else "met" if met else "missed"
        times = f"{ratio.over_ms:.3f}", f"{ratio.under_ms:.3f}"
        rows.add_row(key, *times, f"{value:.2f}", target, verdict)
    show_table(rows)
    for ratio in ratios:
        console.print(f"{ratio.key}: {ratio.remark}")
    return int(bool(wrong))


def _report_scale(sizes: list[int], quick: bool, as_json: bool) -> int:
    results: list[fleets.Scale] = []
    ratios: dict[str, float] = {}
    _say(f"Running {', '.join(map(str, sizes))} agents, each beside {fleets.BASE}")
    # The largest fleet takes most of the time, so the others run beside it.
    with ThreadPoolExecutor(min(core_count(), 2)) as lanes:
        runs = {agents: lanes.submit(_scale, agents, quick) for agents in reversed(sizes)}
    for agents in sizes:
        result, base = runs[agents].result()
        results.append(result)
        if min(result.driving_share, base.driving_share) < fleets.DRIVING_MIN:
            print(f"bench: {agents} agents stood still, which proves nothing", file=sys.stderr)
            return 1
        if agents > fleets.BASE:
            over = f"{agents}_over_{fleets.BASE}"
            ratios[f"cpu_{over}"] = round(result.cpu_ms_per_s / base.cpu_ms_per_s, 3)
            ratios[f"bytes_{over}"] = round(result.sent_bytes_per_s / base.sent_bytes_per_s, 3)
    if as_json:
        print(json.dumps(ratios | {"fleets": [result._asdict() for result in results]}))
        return 0
    rows = table("agents", *map(str, sizes))
    for label, cells in {
        "neighbours": [f"{r.neighbours:.1f}" for r in results],
        "CPU per agent, ms/s": [f"{r.cpu_ms_per_s:.0f}" for r in results],
        "  of which planning": [f"{r.planning_ms_per_s:.0f}" for r in results],
        "  of which decoding": [f"{r.decoding_ms_per_s:.1f}" for r in results],
        "sent per agent, kB/s": [f"{r.sent_bytes_per_s / 1e3:.0f}" for r in results],
        "memory of the whole fleet, MB": [f"{r.process_mb:.0f}" for r in results],
        f"under {fleets.LOSS:.0%} loss": [""] * len(results),
        "  rounds with every wall new": [_percent(r.lossy_commit_share) for r in results],
        "  ticks spent driving": [_percent(r.lossy_driving_share) for r in results],
    }.items():
        rows.add_row(label, *cells)
    show_table(rows)
    for key, ratio in ratios.items():
        console.print(f"{key}: {ratio:.2f}")
    return 0


def _scale(agents: int, quick: bool) -> tuple[fleets.Scale, fleets.Scale]:
    # Each second of 1,024 agents takes two minutes, so large fleets are spared the loss.
    lossy_rounds = 0 if agents > 64 else 2 if quick else 192 // max(agents, 16)
    with worker_pool(1) as fresh:  # So that the peak of memory is this fleet's own.
        run = fresh.submit(fleets.scale, agents, 1 if quick else 3, lossy_rounds)
        both: tuple[fleets.Scale, fleets.Scale] = run.result()
    _say(f"{agents} agents: {both[0].cpu_ms_per_s:.0f} ms of CPU per agent and second")
    return both


def _report_coverage(worlds: int, quick: bool, as_json: bool) -> int:
    outcomes, steps = [], 10 if quick else clairvoyant.STEPS
    with worker_pool(min(worlds, core_count())) as pool:
        for outcome in pool.map(clairvoyant.contest, [steps] * worlds):
            outcomes.append(outcome)
            _say(f"World {len(outcomes)}: {outcome.covey:.4f} against {outcome.clairvoyant:.4f}")
    ours, theirs = map(statistics.fmean, zip(*outcomes, strict=True))
    ratios = {
        "cost_over_clairvoyant": round(ours / theirs, 4),
        "worst_over_clairvoyant": round(max(o.covey / o.clairvoyant for o in outcomes), 4),
    }
    if as_json:
        print(json.dumps(ratios | {"worlds": [outcome._asdict() for outcome in outcomes]}))
    else:
        console.print(f"Mean final over first cost: covey {ours:.4f}, ClairvoyantCVT {theirs:.4f}")
        console.print(*(f"{key}: {ratio:.3f}" for key, ratio in ratios.items()), sep="\n")
    return 0


def _report_real_time(parts: list[str], runs: int, as_json: bool) -> int:
    figures: list[real_time.Figure] = []
    for part in parts:
        _say(f"Measuring {part.replace('_', ' ')}")
        figures += real_time.PARTS[part](runs)
    if as_json:
        print(json.dumps({key: round(value, 3) for key, value, _ in figures}))
        return 0
    rows = table("figure", "value", "target", "")
    for key, value, at_most in figures:
        verdict = (
            [] if at_most is None else [f"≤ {at_most:g}", "met" if value <= at_most else "missed"]
        )
        rows.add_row(key, f"{value:.4g}", *verdict)
    show_table(rows)
    return 0


def _report_memory(seconds: int, as_json: bool) -> int:
    short, long = memory.peak_mb(seconds), memory.peak_mb(10 * seconds)
    if as_json:
        print(json.dumps({"memory_10_over_1": round(long / short, 3)}))
    else:
        console.print(f"memory_10_over_1: {long / short:.2f}, from {short:.0f} and {long:.0f} MB")
    return 0


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def _say(text: str) -> None:
    print(f"{text}.", file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(main())
