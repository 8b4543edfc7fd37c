"""Car links: they turn the model's inputs into motor commands, and carry those to a car."""

from covey.common.code import describe_failure, load_object
from covey.common.errors import InputError
from covey.hardware.interfaces.extras import require_extra
from covey.hardware.links.command import Command
from covey.hardware.links.drive import Drive
from covey.hardware.links.link import Link
from covey.hardware.links.radio import Radio
from covey.hardware.links.speeds import SpeedDrive
from covey.hardware.links.udp import UdpRadio
from covey.scenario import Scenario
from covey.scenario.devices import ChronosLink, OwnLink, RosLink, UdpLink

__all__ = ["Command", "Link", "Radio", "drive_for", "open_link"]

_UDP_EXTRAS = {
    "bicycle": (),
    "unicycle": ("turn_rate",),
    "double_integrator": ("velocity", "heading"),
}


def open_link(scenario: Scenario, index: int) -> Link:
    assert scenario.hardware
    agent = scenario.agents[index]
    car, key = scenario.hardware.cars[agent.name], f"hardware.cars.{agent.name}.link"
    require_extra(scenario, key, car.link.kind)
    try:
        radio = _open_radio(scenario, index)
    except InputError as error:
        raise scenario.refusal(key, str(error)) from error
    return Link(radio, drive_for(scenario, index), car.battery_min)


def drive_for(scenario: Scenario, index: int) -> Drive | SpeedDrive:
    if scenario.takes_speed(index):
        return SpeedDrive(scenario, index)
    return Drive(scenario.car_of(index), scenario.bicycle(index), scenario.tracker.dt)


def _open_radio(scenario: Scenario, index: int) -> Radio:
    match spec := scenario.car_of(index).link:
        case RosLink():
            from covey.hardware.links.ros2 import RosRadio

            return RosRadio(scenario, index)
        case ChronosLink():
            from covey.hardware.links.chronos import ChronosRadio

            try:
                return ChronosRadio(spec)
            except (OSError, UnicodeError) as error:
                raise InputError(
                    f"cannot listen on {spec.listen} ({error}); give an address of this "
                    "computer, and end any other program that drives this car"
                ) from None
        case UdpLink():
            try:
                return UdpRadio(spec, extras=_UDP_EXTRAS[scenario.vehicle_of(index).model])
            except (OSError, UnicodeError) as error:
                raise InputError(f"cannot reach {spec.address} ({error}); correct it") from None
        case OwnLink():
            return _open_own(spec, scenario)


def _open_own(spec: OwnLink, scenario: Scenario) -> Radio:
    make = load_object(spec.source, scenario.source.parent)
    try:
        radio: Radio = make(**spec.parameters)
    except Exception as error:
        raise InputError(
            f"{spec.source} failed ({describe_failure(error)}); correct it or its `parameters`"
        ) from error
    for method in ("send", "status", "close"):
        if not callable(getattr(radio, method, None)):
            raise InputError(f"{spec.source} has no method {method!r}; add it")
    return radio
