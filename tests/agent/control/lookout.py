"""One agent's tracks and safety filter, fed by hand."""

from covey.agent.compiled import library
from covey.agent.compiled.filter import CompiledFilter
from covey.agent.control.filter import SafetyFilter
from covey.agent.reasons import Objection
from covey.agent.world.tracks import Tracks
from covey.coordinator.consensus.absences import Absences


class Lookout:
    def __init__(self, scenario, fleet):
        self.tracks, self.filter = Tracks(scenario, fleet), SafetyFilter(scenario, 0, fleet[0])
        if not library.obstacle():
            self.filter = CompiledFilter(scenario, 0, self.tracks.bodies)
        self.words, self.absences = {}, Absences()

    def look(self, frame, now=0.0):
        self.world = self.tracks.update(frame, self.words, self.absences, now)

    def check(self, order, cells, leases=None):
        """The rows that are cleared, or the objection's text."""
        cleared = self.filter.check(self.world, order, cells, (leases or {}).get).cleared
        return cleared.text if isinstance(cleared, Objection) else cleared
