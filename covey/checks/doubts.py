"""What is probably wrong with a scenario that can be run. Every run repeats these."""

from collections.abc import Iterator

from covey.checks.demand import doubts_about_demand
from covey.checks.instructions import schedule_of
from covey.checks.people import doubts_about_people
from covey.checks.reach import Reach, reach_of
from covey.checks.units import doubts_about_units
from covey.coordinator.learning.atlas import grid_for
from covey.scenario import Scenario
from covey.scenario.densities import GaussianTerm
from covey.scenario.faults import ClockError, Delay, Fault, Push

_UNMEASURED_M_S_MAX = 0.5

IDLE_SEEDS = (
    "Seeds change next to nothing here, since the scenario has fixed starts, no faults and no "
    "noise. For starts that follow the seed, give [fleet] a count."
)


def doubts_about(scenario: Scenario, reach: Reach | None = None) -> list[str]:
    """Plain sentences. The scenario must be runnable; pass its `reach` if that is at hand."""
    return [
        *scenario.arena.warnings,
        *doubts_about_units(scenario),
        *doubts_about_demand(scenario),
        *(reach or reach_of(scenario)).warnings(),
        *_about_faults(scenario),
        *_about_instructions(scenario),
        *doubts_about_people(scenario),
        *_about_sensing(scenario),
        *_about_safety(scenario),
    ]


def _about_faults(scenario: Scenario) -> Iterator[str]:
    late = [n for n, fault in enumerate(scenario.faults) if fault.at >= scenario.duration]
    if late:
        first, others = scenario.faults[late[0]], len(late) - 1
        more = f" Nor {'does' if others == 1 else 'do'} {others} more." * (others > 0)
        yield (
            f"The {first.kind} of faults[{late[0]}] never happens: it begins at {first.at:g} s, "
            f"and the run ends at {scenario.duration:g} s.{more} Lower `at`, or raise `duration`."
        )
    for number, fault in enumerate(scenario.faults):
        if cause := _why_harmless(fault):
            yield f"The {fault.kind} of faults[{number}] does nothing: {cause}."


def _about_instructions(scenario: Scenario) -> Iterator[str]:
    schedule = schedule_of(scenario)
    yield from [f"At {at:g} s: {text}" for at, each in schedule for text in each.warnings][:8]
    if late := [at for at, _ in schedule if at >= scenario.duration]:
        yield (
            f"No instruction from {late[0]:g} s on is given, since the run ends at "
            f"{scenario.duration:g} s. Lower `at`, or raise `duration`."
        )


def _about_sensing(scenario: Scenario) -> Iterator[str]:
    if not (sensing := scenario.sensing):
        return
    if (cell_m := grid_for(scenario).step.max()) > sensing.length:
        yield (
            f"sensing.length is too small for this arena: samples are averaged over "
            f"{cell_m:.3g} m, so narrower features are blurred."
        )
    widths = [t.sigma for t in scenario.density if isinstance(t, GaussianTerm) and t.sigma]
    if min(widths, default=sensing.length) < sensing.length / 2:
        yield (
            f"A peak has a sigma of {min(widths):g} m, and sensing.length is {sensing.length:g} m, "
            "so the fleet may miss it. Lower sensing.length."
        )


def _why_harmless(fault: Fault) -> str | None:
    match fault:
        case Delay(delay=0, jitter=0):
            return "its `delay` is 0"
        case ClockError(offset=0, drift=0):
            return "it has neither `offset` nor `drift`"
        case Push(by=by) if not any(by):
            return "its `by` is zero"
    return None


def _about_safety(scenario: Scenario) -> list[str]:
    doubts = []
    if names := _unmeasured_brakes(scenario):
        doubts.append(
            f"No real stop has been measured for {', '.join(names)}, and covey's braking "
            f"throttle is extrapolated. Keep `speed_cap` at {_UNMEASURED_M_S_MAX} until "
            "`covey fit` gives a `brake_gain`."
        )
    if scenario.safety.level == 1:
        doubts.append("At safety.level = 1 a vehicle that stops may be hit.")
    return doubts


def _unmeasured_brakes(scenario: Scenario) -> list[str]:
    return [
        name
        for index, name in enumerate(scenario.names if scenario.hardware else ())
        if not scenario.takes_speed(index)
        and scenario.car_of(index).brake_gain is None
        and scenario.bicycle(index).speed[1] > _UNMEASURED_M_S_MAX
    ]
