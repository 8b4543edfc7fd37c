"""Car links: they turn the model's inputs into motor commands, and carry those to a car."""

from covey.hardware.interfaces.extras import require_extra
from covey.hardware.links.drive import Command, Drive
from covey.hardware.links.link import Link
from covey.hardware.links.radio import Radio
from covey.hardware.links.udp import UdpRadio
from covey.protocol.common.code import describe_failure, load_object
from covey.protocol.common.errors import InputError, Problem, ScenarioError
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.hardware import ChronosLink, LinkSpec, OwnLink, UdpLink

__all__ = ["Command", "Link", "Radio", "open_link"]


def open_link(scenario: Scenario, index: int) -> Link:
    assert scenario.hardware
    agent = scenario.agents[index]
    car, key = scenario.hardware.cars[agent.name], f"hardware.cars.{agent.name}.link"
    require_extra(scenario, key, car.link.kind)
    try:
        radio = _open_radio(car.link, scenario)
    except InputError as error:
        raise ScenarioError(str(scenario.source), [Problem(key, str(error))]) from error
    drive = Drive(car, scenario.bicycle(index), scenario.tracker.dt)
    return Link(radio, drive, car.battery_min)


def _open_radio(spec: LinkSpec, scenario: Scenario) -> Radio:
    match spec:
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
                return UdpRadio(spec)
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
