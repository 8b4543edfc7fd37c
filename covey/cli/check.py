import argparse
import os

import casadi as ca

from agent.margins import margins_for
from covey.cli import options as shared
from covey.cli.display import console, show_trackers
from covey.runner import prepare
from hardware.vehicles import build_fleet
from protocol.errors import RunError

EXAMPLE = "covey check circle"
_AGENTS_PER_CORE = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    trackers = prepare(scenario)
    if not ca.has_nlpsol("ipopt"):
        raise RunError("this casadi has no IPOPT; run pip install --force-reinstall casadi")
    planner, agents = scenario.planner, len(scenario.agents)
    console.print(
        f"{scenario.source}: valid. {agents} agents, {scenario.duration:g} s, {planner.mode} "
        f"planner with a horizon of {planner.horizon} ticks and a round every {planner.every}."
    )
    show_trackers(trackers)
    for name, vehicle in dict(
        zip((agent.vehicle for agent in scenario.agents), build_fleet(scenario), strict=True)
    ).items():
        margins, speed = margins_for(scenario, vehicle), vehicle.model.speed_max
        console.print(
            f"{name}: plans keep {2 * (margins.clearance + margins.planner):.3f} m between two of "
            f"them. From {speed:.3g} m/s one stops in {speed * vehicle.stopping_time / 2:.2f} m."
        )
    if scenario.safety.level == 1:
        console.print("Warning: at safety.level = 1 a vehicle that stops may be hit.")
    if agents > _AGENTS_PER_CORE * (cores := os.cpu_count() or 1):
        console.print(
            f"Warning: {cores} cores may not hold {agents} agents in real time; use --fast."
        )
    return 0
