"""Where a run's files go. A run never overwrites another."""

import itertools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from covey.common.errors import InputError
from covey.protocol.log.parts import logs_in, next_life
from covey.results.inputs import find_inputs, keep_inputs
from covey.scenario import Scenario, load_scenario, scenario_to_toml


@dataclass(frozen=True)
class RunFolder:
    path: Path
    gathered: Mapping[str, list[Path]] | None = field(default=None, hash=False)
    """Each agent's logs, where they have been gathered from other places."""

    @classmethod
    def create(cls, scenario: Scenario, out: Path | None) -> "RunFolder":
        """`out` must be new or empty. Without it the run goes under `runs/`."""
        stem = f"{scenario.source.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
        numbered = (Path("runs", f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
        for path in [out] if out else numbered:
            folder = cls(path)
            try:
                path.mkdir(parents=True, exist_ok=True)
                if not any(path.iterdir()):
                    with folder.scenario_file.open("x", encoding="utf-8") as file:
                        file.write(scenario_to_toml(keep_inputs(scenario, path)))
                    return folder
            except FileExistsError:
                continue  # Another run was quicker, or this is a file.
            except OSError as error:
                raise InputError(f"{path}: {error.strerror}; choose another --out") from None
        raise InputError(f"{out}: is not an empty folder, and is left as it is; choose a new --out")

    @property
    def scenario_file(self) -> Path:
        return self.path / "scenario.toml"

    @property
    def trace_file(self) -> Path:
        return self.path / "trace.csv"

    @property
    def summary_file(self) -> Path:
        return self.path / "summary.json"

    @property
    def plan_file(self) -> Path:
        """Only `covey plan` writes it."""
        return self.path / "plan.json"

    @property
    def report_file(self) -> Path:
        return self.path / "report.html"

    def scenario(self) -> Scenario:
        return find_inputs(load_scenario(self.scenario_file), [self.path])

    def set_duration(self, scenario: Scenario, lasted_s: float) -> Scenario:
        """For a run that its caller has ended. Returns the scenario as it was run."""
        if any(term.follows_duration() for term in scenario.density):
            return scenario  # That density would change with it.
        dt = scenario.tracker.dt
        change = {"duration": round(max(math.floor(lasted_s / dt), 1) * dt, 9)}
        saved = load_scenario(self.scenario_file).model_copy(update=change)
        self.scenario_file.write_text(scenario_to_toml(saved), encoding="utf-8")
        return scenario.model_copy(update=change)

    def logs(self, name: str) -> list[Path]:
        """An agent's logs, in the order written."""
        return logs_in(self.path, name) if self.gathered is None else self.gathered.get(name, [])

    def next_log(self, name: str) -> Path:
        return next_life(self.path, name)
