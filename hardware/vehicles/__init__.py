"""Vehicle models: what a model must say, the built-in ones, and their numerical form."""

from hardware.vehicles.bicycle import Bicycle
from hardware.vehicles.model import VehicleModel
from hardware.vehicles.vehicle import Vehicle
from protocol.scenario import Scenario
from protocol.scenario.vehicles import VehicleSpec

__all__ = ["Vehicle", "VehicleModel", "build_fleet", "build_model"]


def build_model(spec: VehicleSpec, scenario: Scenario) -> VehicleModel:
    return Bicycle(spec)


def build_fleet(scenario: Scenario) -> list[Vehicle]:
    """Each agent's vehicle. Agents of one kind share an object, which one thread may use."""
    kinds = {
        name: Vehicle(build_model(spec, scenario), spec.radius, scenario.tracker.dt)
        for name, spec in scenario.vehicles.items()
    }
    return [kinds[agent.vehicle] for agent in scenario.agents]
