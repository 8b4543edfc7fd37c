"""The logs of a virtual run."""

from covey.common.terminal import warn
from covey.models import build_vehicles
from covey.protocol.log.files import LogFile
from covey.protocol.log.records import Record
from covey.results.folder import RunFolder
from covey.scenario import Scenario
from covey.scene.painter import Painter


class FleetLogs:
    """They share a disk, so one warning speaks for them all."""

    def __init__(self, scenario: Scenario, folder: RunFolder) -> None:
        self._folder, self._has_warned = folder.path, False
        agents = enumerate(zip(scenario.names, build_vehicles(scenario), strict=True))
        self._logs = [
            LogFile(
                folder.next_log(name),
                Painter(scenario, index, vehicle).draw,
                self._ended,
                scenario.logs,
            )
            for index, (name, vehicle) in agents
        ]

    def write(self, index: int, record: Record) -> None:
        self._logs[index].write(record)

    def close(self) -> None:
        for log in self._logs:
            log.close()

    def _ended(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"a log in {self._folder} ends here, and others may: {error.strerror}")
