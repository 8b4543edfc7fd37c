from covey.agent.core.arming import Arming
from covey.protocol.wire.messages import EmergencyStop

STOPPED, LIFT = EmergencyStop(0, True), EmergencyStop(5, False)


def armed(hardware=True):
    arming = Arming(hardware, STOPPED, 0.0)
    arming.instructed(LIFT, STOPPED)
    return arming


def watch(arming, start, end, trouble=None):
    for tick in range(round(30 * start), round(30 * end)):
        arming.watch(trouble, tick / 30)
    return arming.armed


def test_a_real_car_waits_for_the_operator_and_a_simulated_one_does_not():
    arming = Arming(True, STOPPED, 0.0)
    arming.instructed(EmergencyStop(9, True), STOPPED)
    assert "covey arm" in arming.objection().text
    assert armed().objection() is None
    assert watch(Arming(False, STOPPED, 0.0), 0, 5, "it has no pose")


def test_short_faults_pass_and_a_long_one_needs_a_new_order():
    arming = armed()
    assert watch(arming, 0, 0.8, "silent") and watch(arming, 0.8, 2)
    assert not watch(arming, 2, 3.2, "silent") and not watch(arming, 3.2, 9)
    arming.instructed(LIFT, LIFT)  # The operator's last order, still being repeated.
    assert "again" in arming.objection().text
    arming.instructed(EmergencyStop(6, False), LIFT)
    assert watch(arming, 9, 12)


def test_an_agent_that_stalled_does_not_drive_off_when_it_wakes():
    arming = armed()
    assert watch(arming, 0, 1) and not watch(arming, 3, 4)
