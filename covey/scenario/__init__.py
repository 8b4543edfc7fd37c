"""The scenario file: one module for each of its tables, and the code that reads it."""

from covey.scenario.files import load_scenario, parse_scenario, scenario_to_toml
from covey.scenario.root import Scenario

__all__ = ["Scenario", "load_scenario", "parse_scenario", "scenario_to_toml"]
