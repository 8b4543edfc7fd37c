"""One virtual run under the observer, with no files: is it safe, and does it recover?"""

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from covey.common.code import describe_failure
from covey.common.errors import InputError, RunError
from covey.models import build_vehicles
from covey.protocol.log.records import Record
from covey.results.gaps import least_gaps
from covey.results.safety.observer import Observer
from covey.results.safety.violation import Violation
from covey.scenario import Scenario
from covey.sim.harness.recording import Recording
from covey.sim.harness.recovery import Recovery
from covey.sim.harness.triggers import Trigger, Triggers


class Trial(NamedTuple):
    violations: list[Violation]
    least_gap: float
    duration: float
    """When the run ended: once the fleet had recovered, or else at the scenario's duration."""
    scenario: Scenario
    """Replays the run. Aimed faults are in it with the times at which they struck."""
    excuse: str = ""
    """Why the fleet could not recover, by its own account."""


def run_trial(
    scenario: Scenario,
    aims: Iterable[Trigger] = (),
    judge_recovery: bool = True,
    judge_cost: bool = True,
) -> Trial:
    """Without `judge_recovery` the run lasts for the scenario's whole duration.

    Without `judge_cost` a fleet has recovered once it drives and plans again, wherever that is.
    """
    observer = Observer(scenario, build_vehicles(scenario))
    recovery = Recovery(scenario, judge_cost)
    aimed = Triggers(aims)

    def record(index: int, record: Record) -> None:
        nonlocal scenario
        time = run.driver.time()
        observer.record(index, record, max(time, 0.0))
        recovery.record(index, record, time)
        if faults := aimed.due(index, record, time):
            run.driver.add_faults(faults)
            scenario = scenario.model_copy(update={"faults": (*scenario.faults, *faults)})

    run, crash, no_start = Recording(scenario, record), None, None
    with contextlib.closing(run.driver), contextlib.closing(recovery):
        try:
            while recovery.complaint and run.driver.step():
                if judge_recovery and not aimed.waiting:
                    recovery.check(run, scenario)
        except InputError:
            raise
        except RunError as error:
            no_start = str(error)
        except Exception as error:  # noqa: BLE001 - a finding, which is shrunk like any other
            crash = f"the run ends in {describe_failure(error)}"
    trace = run.trace()
    violations = sorted([*observer.violations(trace, run.states), *run.audit.violations])
    duration = trace.times.max(initial=0.0)
    if crash:
        violations.append(Violation(duration, "crash", crash))
    elif judge_recovery and (complaint := no_start or recovery.complaint):
        violations.append(Violation(duration, "recovery", complaint))
    gaps = least_gaps(trace.positions, np.array([vehicle.radius for vehicle in run.vehicles]))
    least_gap = float(gaps.min(initial=np.inf))
    return Trial(violations, least_gap, float(duration), scenario, recovery.excuse)
