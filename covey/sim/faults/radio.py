"""What a faulty radio does to a guardian's commands on their way to the vehicle."""

import copy
import math
import random
from collections import deque
from collections.abc import Sequence

from covey.agent.guardian.guardian import SENDS_PER_GAP, Step
from covey.scenario import Scenario
from covey.scenario.faults import Fault, RadioFault


class LossyRadio:
    """It loses and delays commands, but keeps their order, and stays within the fault's gap."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._name, self._declared_s = scenario.names[index], scenario.safety.link_gap
        self._random = random.Random(f"{scenario.seed} radio {index}")
        self._lost_since, self._arrives_at = math.inf, -math.inf
        self.under_way: deque[tuple[float, Step]] = deque()
        """For the driver: the commands that have been delayed, and when each arrives."""
        self.set_faults(scenario.faults)

    def set_faults(self, faults: Sequence[Fault]) -> None:
        self._faults = [f for f in faults if isinstance(f, RadioFault) and f.agent == self._name]

    @property
    def is_faulty(self) -> bool:
        return bool(self._faults)

    def fork(self) -> "LossyRadio":
        """One with the same past, whose draws leave those of this one as they are."""
        twin = copy.copy(self)
        if self._faults:
            twin._random = random.Random(self._arrives_at)
        return twin

    def delay(self, now: float, run_time: float) -> float | None:
        """How long a command that is sent now takes. None if it is lost."""
        since, delay_s = min(self._lost_since, now), 0.0
        if fault := next((fault for fault in self._faults if fault.active(run_time)), None):
            left_s = since + (fault.gap or self._declared_s) - now
            may_be_lost = left_s > 1.001 * self._declared_s / SENDS_PER_GAP  # A repeat is in time.
            if may_be_lost and self._random.random() < fault.loss:
                self._lost_since = since
                return None
            delay_s = min(self._random.uniform(0, fault.delay), max(left_s, 0.0))
        self._lost_since, self._arrives_at = math.inf, max(self._arrives_at, now + delay_s)
        return self._arrives_at - now
