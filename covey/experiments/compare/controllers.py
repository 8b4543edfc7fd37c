"""A controller, a baseline or the user's: where its code is, and what of it may be tuned."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.common.code import describe_failure, load_object
from covey.common.errors import InputError
from covey.experiments.compare import laws
from covey.experiments.compare.point_following import Following
from covey.experiments.compare.results import TITLES
from covey.experiments.compare.situation import Situation
from covey.scenario import Scenario

Ranges = dict[str, tuple[float, float]]


class Controller(NamedTuple):
    name: str
    source: str
    ranges: Ranges
    """Of its own settings."""

    def started(self, settings: Mapping[str, float]) -> Callable[[Situation], Array]:
        """For one run. A function gets the settings at each tick, and a class when it is made."""
        code, own = load_object(self.source, Path()), {key: settings[key] for key in self.ranges}
        try:
            steer: Any = code(**own) if inspect.isclass(code) else functools.partial(code, **own)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the user's code may raise anything
            raise InputError(f"{self.source} cannot be made: {describe_failure(error)}") from None
        return functools.partial(self._checked, steer)

    def _checked(self, steer: Callable[[Situation], Any], now: Situation) -> Array:
        shape, when = (len(now.scenario.agents), 2), f"at t = {now.time:g}"
        try:
            velocities = np.asarray(result := steer(now), float)
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # noqa: BLE001 - the user's code may raise anything
            cure = "; give each setting a default, or a range in `tune`" * (
                "required" in str(error)
            )
            raise InputError(
                f"{self.source} raised {describe_failure(error)} {when}{cure}"
            ) from None
        if velocities.shape != shape:
            returned = "nothing" if result is None else f"the shape {velocities.shape}"
            raise InputError(
                f"{self.source} returns {returned} {when}; return velocities of shape {shape}"
            )
        if not (np.abs(velocities) < 1e100).all():
            raise InputError(f"{self.source} returns a velocity that is not finite {when}")
        return velocities


def baselines(scenario: Scenario) -> list[Controller]:
    gain = {"gain": (0.01 / scenario.tracker.dt, 6.0 / scenario.tracker.dt)}
    return [
        Controller("lloyd", f"{laws.__name__}:lloyd", gain),
        Controller("tvd-d1", f"{laws.__name__}:tvd_d1", gain),
        Controller("tvd-c", f"{laws.__name__}:tvd_c", gain | {"damping": (1e-3, 1.0)}),
    ]


def own_controllers(sources: Iterable[str]) -> list[Controller]:
    """From `FILE.py:NAME` or `package.module:NAME`. This runs those files."""
    found: list[Controller] = []
    for source in dict.fromkeys(sources):
        place, _, name = source.rpartition(":")
        if not (place and all(part.isidentifier() for part in name.split("."))):
            raise InputError(f"--controller {source}: names no code; write it as FILE.py:NAME")
        place += ".py" * Path(f"{place}.py").is_file()
        place = str(Path(place).expanduser().absolute()) if place.endswith(".py") else place
        if not callable(code := load_object(source := f"{place}:{name}", Path())):
            raise InputError(f"{source} is neither a function nor a class")
        while name.casefold() in {"trace", *TITLES, *(each.name.casefold() for each in found)}:
            name = f"own-{name}"  # It names a row and a file.
        found.append(Controller(name, source, _ranges(source, getattr(code, "tune", {}))))
    return found


def _ranges(source: str, tune: Any) -> Ranges:
    try:
        ranges = {key: (float(low), float(high)) for key, (low, high) in tune.items()}
    except (AttributeError, TypeError, ValueError):
        ranges = {"": (0.0, 0.0)}
    for key, (low, high) in ranges.items():
        if not (isinstance(key, str) and 0 < low <= high < math.inf):
            raise InputError(
                f"{source}: `tune` must give each setting a positive range, "
                'as {"gain": (0.1, 10)} does'
            )
        if key in Following._fields:
            raise InputError(f"{source}: `tune` names {key!r}, which the filter has; rename it")
    return ranges
