"""A density that the user wrote as a Python function of position and time."""

import numpy as np

from covey.common.arrays import Array, Indices
from covey.common.code import describe_failure, load_object
from covey.common.errors import InputError
from covey.coordinator.demand.gridded import Grid, Gridded, bounds, evenly
from covey.scenario import Scenario
from covey.scenario.densities import PythonTerm

PIXELS_MAX = 2**18
VALUE_MAX = 1e30
_SIDE = {2: 96, 3: 28}
_TRIAL_TIMES = 9


class Function(Gridded):
    """Sampled once for each tick, however many plans look at that tick."""

    def __init__(self, term: PythonTerm, scenario: Scenario) -> None:
        self._term, self._dt, arena = term, scenario.tracker.dt, scenario.arena
        self._function = load_object(term.source, scenario.source.parent)
        low, high = bounds(arena)
        spacing = term.resolution or (high - low).max() / _SIDE[arena.dimension]
        if np.prod(np.ceil((high - low) / spacing)) > PIXELS_MAX:
            raise InputError(
                f"resolution = {spacing:g} takes over the limit of {PIXELS_MAX:,} samples; raise it"
            )
        super().__init__(Grid.over(low, high, spacing), arena)
        # The function need not make sense outside the arena, so samples there move to its wall.
        inside = np.append(arena.outline().mean(axis=0), (low + high)[2:] / 2)
        normals, offsets = arena.walls()
        rays = self.grid.points() - inside
        overshoot = (rays @ normals.T / (offsets - normals @ inside)).max(axis=1)
        self._samples = inside + rays / np.maximum(overshoot * (1 + 1e-9), 1.0)[:, None]
        self._arena = arena.bare()
        if not self._arena.is_plain:
            self._samples = self._arena.floor.nearest(self._samples)
        self.rehearse(np.linspace(0, term.repeat or scenario.duration, _TRIAL_TIMES))

    def rehearse(self, times: Array) -> None:
        for time in times:
            self._checked(self._samples, time)

    def frames_at(self, times: Array) -> tuple[Indices, Array]:
        return evenly(times, self._dt)

    def frame(self, number: int) -> Array:
        return self._checked(self._samples, number * self._dt).reshape(self.grid.counts[::-1])

    def values(self, points: Array, time: float) -> Array:
        values, inside = np.zeros(len(points)), self._arena.depth(points) >= 0
        if inside.any():
            values[inside] = self._checked(points[inside], time)
        return values

    def _checked(self, points: Array, time: float) -> Array:
        source = self._term.source
        try:
            with np.errstate(all="ignore"):
                result = self._function(points.copy(), float(time), **self._term.parameters)
            values = np.asarray(result, float)
        except Exception as error:  # noqa: BLE001 - the user's code may raise anything
            raise InputError(
                f"{source} raised {describe_failure(error)} at t = {time:g}. "
                f"It is called as f(points, t), with points an array of shape {points.shape}"
            ) from None
        if result is None or values.shape not in ((), (len(points),)):
            returned = "nothing" if result is None else f"the shape {values.shape}"
            raise InputError(
                f"{source} returns {returned} for points of shape {points.shape}; "
                "return one value for each row"
            )
        values = np.broadcast_to(values, len(points))
        if not (valid := (values >= 0) & (values <= VALUE_MAX)).all():
            bad = valid.argmin()
            raise InputError(
                f"{source} returns {values[bad]:g} at {points[bad].round(3).tolist()}, "
                f"t = {time:g}; a density must be finite and not negative"
            )
        return values
