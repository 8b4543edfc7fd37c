"""Which agents were running at each moment, by their logs."""

import itertools
import math

import numpy as np

from covey.common.arrays import Array, Mask
from covey.results.conduct import Conduct
from covey.scenario import Scenario

_GONE_S = 1.0  # As a simulation is shut down, a busy computer may cut an agent's last ticks.
_GONE_TICKS, _GONE_S_MIN = 2.5, 0.25
_SILENCING = "kill", "restart", "freeze", "sleep"


class Presence:
    def __init__(
        self, scenario: Scenario, conducts: list[Conduct], end_s: float, is_simulated: bool
    ) -> None:
        self._scenario, self._conducts, self._end_s = scenario, conducts, end_s
        brief_s = max(_GONE_TICKS * scenario.tracker.dt, _GONE_S_MIN)
        patience_s = max(_GONE_S, brief_s) if is_simulated else brief_s
        self.at_the_end = [
            (end_s - conduct.last_s < patience_s or _is_undated(conduct))
            and not (is_simulated and self._is_silenced(name, conduct))
            for name, conduct in zip(scenario.names, conducts, strict=True)
        ]

    @property
    def is_known(self) -> bool:
        """A trace without any log may be anyone's, so all its vehicles count."""
        return any(conduct.ticks for conduct in self._conducts)

    def at(self, times: Array) -> Mask:
        """(times, agents)"""
        alive = np.full((len(times), len(self._conducts)), not self.is_known)
        stepped = {fault.agent for fault in self._scenario.faults if fault.kind == "clock"}
        for index, (name, conduct) in enumerate(
            zip(self._scenario.names, self._conducts, strict=True)
        ):
            spans = [list(span) for span in conduct.spans_s]
            if spans and (name in stepped or _is_undated(conduct)):  # Its gaps may be no gaps.
                spans = [[0.0, conduct.last_s]]
            if spans and conduct.lacks_beginning:
                spans[0][0] = 0.0
            if spans and self.at_the_end[index]:
                spans[-1][1] = math.inf
            for first, last in spans:
                alive[:, index] |= (times >= first - 1e-6) & (times <= last + 1e-6)
        return alive

    def warnings(self) -> list[str]:
        if any(self.at_the_end) or not self.is_known:
            return []
        last_s = max(conduct.last_s for conduct in self._conducts)
        return [f"No agent was running after {last_s:.1f} s. That time counts in no cost."]

    def _is_silenced(self, name: str, conduct: Conduct) -> bool:
        """By a fault after which it logged no more, however late that came."""
        return not _is_undated(conduct) and any(
            fault.kind in _SILENCING
            and name in fault.names()
            and fault.at < self._end_s
            and conduct.last_s < min(fault.at + _GONE_S_MIN, fault.until or math.inf)
            for fault in self._scenario.faults
        )


def _is_undated(conduct: Conduct) -> bool:
    """Whether its time went back, as it does when a whole fleet starts afresh."""
    pairs = itertools.pairwise(conduct.spans_s)
    return any(later[0] < earlier[1] - _GONE_S for earlier, later in pairs)
