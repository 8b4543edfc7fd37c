"""The simulated tracker of people. It plays `people.file`, with the scenario's faults."""

from collections.abc import Callable

from covey.hardware.interfaces.people import LastSightings, PeopleReport
from covey.scenario import Scenario
from covey.scenario.faults import PeopleFault


class SimulatedPeople:
    name = "the simulated"

    def __init__(self, scenario: Scenario, run_time: Callable[[], float]) -> None:
        self._tracks, self._run_time = scenario.tracks(), run_time
        self._faults = [fault for fault in scenario.faults if isinstance(fault, PeopleFault)]
        self._sightings = LastSightings()

    def report(self) -> PeopleReport | str:
        time = max(self._run_time(), 0.0)
        faults = [fault for fault in self._faults if fault.active(time)]
        if any(fault.kind == "silent_tracker" for fault in faults):
            return "by a fault of the scenario"
        places = {
            name: None if any(name in (f.ids or [name]) for f in faults) else place.tolist()
            for name, place in self._tracks.at(time).items()
        }
        return self._sightings.report(places, time, time)
