"""A real car moves only on an operator's word, given to this agent since its last long fault.

The car itself obeys any command at any time. Without this rule, one that was switched on again or
put back on the floor would drive off from under a hand.
"""

from covey.agent.reasons import Objection, Reason, because
from covey.protocol.wire.messages import EmergencyStop

FAULT_S = 1.0
"""A shorter fault stops the car only while it lasts."""
_NO_OPERATOR = EmergencyStop(0, False)  # Only a run in virtual time begins so, and arms itself.


class Arming:
    def __init__(self, hardware: bool, latch: EmergencyStop, now: float) -> None:
        self._hardware, self._well_at = hardware, now
        self._again = False
        self.armed = not hardware or latch == _NO_OPERATOR
        """While it is not, a lift that peers pass on is not taken: it may be an old one."""

    def instructed(self, instruction: EmergencyStop, present: EmergencyStop) -> None:
        if instruction > present and not instruction.stopped:
            self.armed = True

    def watch(self, trouble: Objection | None, now: float) -> None:
        """Call on every tick, so that a stall of the agent shows too."""
        if self._hardware and self.armed and now - self._well_at > FAULT_S:
            self.armed, self._again = False, True
        if trouble is None:
            self._well_at = now

    def objection(self) -> Objection | None:
        return None if self.armed else because(Reason.UNARMED, " again after a fault" * self._again)
