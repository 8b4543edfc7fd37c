"""Copies of a scenario that do not depend on the folder that it lies in."""

from pathlib import Path

from covey.scenario.root import Scenario


def anchored(scenario: Scenario) -> Scenario:
    """With absolute paths, so that it can be saved anywhere on this machine."""

    def absolute(file: str) -> str:
        path = scenario.locate(file)
        # A link may lead to a file with another suffix, and the suffix says how to read it.
        same_kind = path.suffix == Path(file).suffix
        return str(path if same_kind else (scenario.source.parent / file).absolute())

    keys = scenario.network.keys
    network = scenario.network.model_copy(update={"keys": keys and absolute(keys)})
    return scenario.relocated(absolute).model_copy(update={"network": network})
