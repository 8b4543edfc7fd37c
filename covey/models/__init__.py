"""Vehicle models: what a model must say, the built-in ones, and their numerical form."""

from covey.common.code import describe_failure, load_object
from covey.common.errors import InputError
from covey.models.bicycle import Bicycle
from covey.models.double_integrator import DoubleIntegrator
from covey.models.model import FREE, VehicleModel
from covey.models.unicycle import Unicycle
from covey.models.vehicle import Vehicle
from covey.scenario import Scenario
from covey.scenario.vehicles import (
    BicycleSpec,
    DoubleIntegratorSpec,
    PythonSpec,
    UnicycleSpec,
    VehicleSpec,
)

__all__ = ["FREE", "Vehicle", "VehicleModel", "build_model", "build_vehicles"]


def build_model(spec: VehicleSpec, scenario: Scenario) -> VehicleModel:
    match spec:
        case BicycleSpec():
            return Bicycle(spec)
        case UnicycleSpec():
            return Unicycle(spec)
        case DoubleIntegratorSpec():
            return DoubleIntegrator(spec, scenario.arena.dimension)
        case PythonSpec():
            return _build_users_model(spec, scenario)


def build_vehicles(scenario: Scenario) -> list[Vehicle]:
    """Each agent's vehicle. Agents of one kind share an object, which one thread may use."""
    kinds = {
        name: Vehicle(
            build_model(spec, scenario),
            spec.radius,
            scenario.tracker.dt,
            scenario.speed_lag_s(name),
        )
        for name, spec in scenario.vehicles.items()
        if any(agent.vehicle == name for agent in scenario.agents)
    }
    return [kinds[agent.vehicle] for agent in scenario.agents]


def _build_users_model(spec: PythonSpec, scenario: Scenario) -> VehicleModel:
    kind = load_object(spec.source, scenario.source.parent)
    if not (isinstance(kind, type) and issubclass(kind, VehicleModel)):
        raise InputError(f"{spec.source} is no vehicle model; derive it from covey.VehicleModel")
    if missing := sorted(kind.__abstractmethods__):
        raise InputError(f"{spec.source} lacks the method {' and '.join(missing)}; add it")
    try:
        model = kind(**spec.parameters)
    except Exception as error:  # noqa: BLE001 - the user's code may raise anything
        raise InputError(
            f"{spec.source} cannot be made with parameters = {spec.parameters}: "
            f"{describe_failure(error)}"
        ) from None
    for name in ("state_weights", "input_weights"):
        if weights := getattr(spec, name):
            setattr(model, name, weights)
    return model
