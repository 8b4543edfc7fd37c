"""Real sensors of the demand."""

from covey.hardware.interfaces.sensor import Sensor
from covey.hardware.sensors.own import OwnSensor
from covey.scenario import Scenario


def open_sensor(scenario: Scenario, index: int) -> Sensor:
    assert scenario.sensing
    if scenario.sensing.topic and scenario.hardware:
        from covey.hardware.sensors.ros2 import RosSensor

        return RosSensor(scenario, index)
    return OwnSensor(scenario, index)
