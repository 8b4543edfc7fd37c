"""A run whose vehicle model cannot be loaded. It can be shown, but not judged anew."""

from dataclasses import replace
from pathlib import Path

from covey.common.errors import InputError
from covey.models import build_vehicles
from covey.report.run import Run
from covey.results.folder import RunFolder
from covey.results.summary import Summary
from covey.results.trace import Trace, TraceStore
from covey.scenario import Scenario
from covey.scenario.vehicles import DoubleIntegratorSpec, UnicycleSpec, VehicleSpec

_NOTE = "The verdict and the figures are those that the run recorded, because"


def recorded_run(
    folder: RunFolder, scenario: Scenario, home: Path, store: TraceStore, failure: InputError
) -> Run:
    """Without a summary in the run's `home`, this raises the `failure` to load the model."""
    try:
        summary = Summary.model_validate_json(RunFolder(home).summary_file.read_bytes())
    except (OSError, ValueError):
        raise failure from None
    summary.notes = [note for note in summary.notes if not note.startswith(_NOTE)]
    summary.notes.append(f"{_NOTE} {failure}")
    trace = store.at(store.ticks[:: 1 + len(store.ticks) // 1000])
    shapes = {name: _shape(scenario, name, trace) for name in scenario.vehicles}
    vehicles = build_vehicles(scenario.model_copy(update={"vehicles": shapes}))
    return replace(Run.of(folder, scenario, summary, store, vehicles), has_models=False)


def _shape(scenario: Scenario, name: str, trace: Trace) -> VehicleSpec:
    """A built-in vehicle that is drawn as this kind is."""
    spec = scenario.vehicles[name]
    if spec.code() is None:
        return spec
    if trace.headings[:, [agent.vehicle == name for agent in scenario.agents]].any():
        return UnicycleSpec(model="unicycle", radius=spec.radius)
    return DoubleIntegratorSpec(model="double_integrator", radius=spec.radius)
