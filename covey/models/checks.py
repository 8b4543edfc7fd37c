"""Tests what a vehicle model claims, because every safety margin is computed from those claims."""

import math
from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Symbolic, dot
from covey.common.code import describe_failure
from covey.common.errors import InputError, Problem
from covey.models import build_model
from covey.models.agility import spread
from covey.models.kernel import Kernel
from covey.models.model import FREE, VehicleModel
from covey.models.vehicle import Vehicle
from covey.scenario import Scenario

STATES_MAX = 32
STOPPING_TICKS_MAX = 500
_SAMPLES = 256
_ROUNDING = 1e-6
_RESTING = 1e-3  # Of the top speed.


def model_problems(scenario: Scenario) -> Iterator[Problem]:
    """What is wrong with the models that the agents use. This runs any code that they name."""
    for name, spec in scenario.vehicles.items():
        starts = [agent.start for agent in scenario.agents if agent.vehicle == name]
        if not starts:
            continue
        try:
            model = build_model(spec, scenario)
            # Each stage relies on the one before it.
            faults = list(_declarations(model, scenario)) or list(_expressions(model, scenario))
            faults = faults or list(
                _motion(Vehicle(model, spec.radius, scenario.tracker.dt), starts, _unseen(scenario))
            )
        except InputError as error:
            yield Problem(f"vehicles.{name}.source", str(error))
            continue
        except Exception as error:
            if spec.code() is None:
                raise
            faults = [f"the model raised {describe_failure(error)}"]
        yield from (Problem(f"vehicles.{name}", fault) for fault in faults)


def _unseen(scenario: Scenario) -> float:
    """The longest that a vehicle may drive on, while others take it to have begun braking."""
    delay = scenario.hardware.command_delay if scenario.hardware else 0.0
    return scenario.safety.reaction_time + delay if scenario.safety.level == 2 else 0.0


def _declarations(model: VehicleModel, scenario: Scenario) -> Iterator[str]:
    """Faults in the model's attributes."""
    names = ("state_bounds", "input_bounds")
    limits = ("speed_max", "accel_max", "deceleration")
    if missing := [name for name in (*names, *limits) if not hasattr(model, name)]:
        yield f"the model lacks {', '.join(missing)}; set each as an attribute"
        return
    for name in (*limits, "stray"):
        value = getattr(model, name)
        is_number = isinstance(value, Real) and math.isfinite(value)
        if (
            not is_number
            or float(value) < 0
            or (value == 0 and name in ("speed_max", "deceleration"))
        ):
            yield f"{name} is {value!r}; give a positive number"
            return
    for kind in ("state", "input"):
        bounds, weights = (_numbers(getattr(model, f"{kind}_{it}")) for it in ("bounds", "weights"))
        if bounds.shape[1:] != (2,) or not (bounds[:, 0] < bounds[:, 1]).all():
            yield f"{kind}_bounds needs a pair (lowest, highest) for each {kind}, in that order"
            return
        if not 0 < len(bounds) <= STATES_MAX:
            yield f"the model has {len(bounds)} {kind}s; it needs 1 to {STATES_MAX}"
        fits = weights.shape in ((len(bounds),), (0,))
        if not (fits and ((weights > 0) & np.isfinite(weights)).all()):
            yield f"{kind}_weights needs {len(bounds)} positive numbers, one for each {kind}"
        if kind == "input" and not np.isfinite(bounds).all():
            yield "input_bounds must be finite; give the limits of the actuators"

    dimension, states = scenario.arena.dimension, len(model.state_bounds)
    pose = [*model.position, *([] if model.heading is None else [model.heading])]
    if len(model.position) != dimension:
        yield (
            f"the model moves in {len(model.position)}-D and the arena is {dimension}-D; "
            f"use a model such as double_integrator, or {'remove' if dimension == 3 else 'add'} "
            "arena.height"
        )
    elif len({i for i in pose if isinstance(i, Integral) and 0 <= int(i) < states}) != len(pose):
        yield f"position and heading must be different indices from 0 to {states - 1}, not {pose}"
    elif any(tuple(model.state_bounds[index]) != FREE for index in pose):
        yield "position and heading must have the bounds covey.FREE; the arena limits the position"
    ticks = model.speed_max / model.deceleration / scenario.tracker.dt
    if ticks > STOPPING_TICKS_MAX:
        yield (
            f"a stop from full speed takes {ticks:.0f} ticks, and the limit is "
            f"{STOPPING_TICKS_MAX}; lower the speed, brake harder, or raise tracker.dt"
        )


def _numbers(values: Any) -> Array:
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _expressions(model: VehicleModel, scenario: Scenario) -> Iterator[str]:
    """Faults in what the model's methods return."""
    states, inputs, dt = len(model.state_bounds), len(model.input_bounds), scenario.tracker.dt
    x, u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
    target = ca.SX.sym("target", len(model.position))
    methods: list[tuple[str, Callable[[], Symbolic], int | None]] = [
        ("dynamics", lambda: model.dynamics(x, u), states),
        ("brake", lambda: model.brake(x, dt), inputs),
        ("pursue", lambda: model.pursue(x, target, dt), inputs),
        ("grip", lambda: model.grip(x, u), None),
    ]
    for name, call, size in methods:
        try:
            result = call()
        except Exception as error:  # noqa: BLE001 - the user's code may raise anything
            yield (
                f"{name}() raised {describe_failure(error)}. Its arguments are CasADi symbols: "
                "use casadi.fmin, fmax and if_else in place of min, max and if"
            )
            continue
        if result is None and name in ("pursue", "grip"):
            continue
        if not isinstance(result, ca.SX | ca.DM):
            yield f"{name}() returns a {type(result).__name__}; return casadi.vertcat(...)"
        elif result.shape != (size or result.shape[0], 1):
            yield f"{name}() has the shape {result.shape}; return a column of {size or 'values'}"
    rest = _numbers(model.rest([0.0] * len(model.position), 0.0))
    if rest.shape != (states,) or not np.isfinite(rest).all():
        yield f"rest() must return {states} finite numbers, one for each state"


def _motion(vehicle: Vehicle, starts: list[tuple[float, ...]], unseen: float) -> Iterator[str]:
    """Faults that show when the model is driven from states all over its bounds."""
    model, random = vehicle.model, np.random.default_rng(0)
    places, headings = (
        np.resize(starts, (_SAMPLES, len(starts[0]))),
        random.uniform(-4, 4, _SAMPLES),
    )
    resting = np.array([vehicle.rest(*pose) for pose in zip(places, headings, strict=True)])
    states = spread(vehicle.state_low, vehicle.state_high, resting, random)
    states[:, vehicle.position] = places
    inputs = spread(vehicle.input_low, vehicle.input_high, vehicle.brake.each(resting), random)

    x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
    rates = ca.SX(model.dynamics(x, u))
    slopes = ca.vec(ca.jacobian(rates, ca.vertcat(x, u)))
    smooth = Kernel.of("smooth", [x, u], ca.vertcat(rates, slopes, vehicle.brake.function(x)))
    for where, commands in ((resting, vehicle.brake.each(resting)), (states, inputs)):
        if (broken := ~np.isfinite(smooth.each(where, commands)).all(axis=1)).any():
            yield (
                f"dynamics(), its derivatives or brake() are not finite at the state "
                f"{_show(where[broken][0])}; look for a root of zero, a division by zero, or a "
                "function from `math` in place of CasADi's"
            )
            return
    yield from _rest(vehicle, resting, places, headings)
    yield from _limits(vehicle, states, inputs)
    yield from _braking(vehicle, states, inputs, unseen)


def _rest(vehicle: Vehicle, resting: Array, places: Array, headings: Array) -> Iterator[str]:
    heading = vehicle.model.heading
    if np.abs(resting[:, vehicle.position] - places).max() > _ROUNDING or (
        heading is not None and np.abs(resting[:, heading] - headings).max() > _ROUNDING
    ):
        yield "rest() must return a state with the position and heading that it was given"
    if ((resting < vehicle.state_low) | (resting > vehicle.state_high)).any():
        yield f"the state of rest {_show(resting[0])} lies outside state_bounds; widen them"
    drift = vehicle.step.each(resting, vehicle.brake.each(resting)) - resting
    if np.abs(drift).max() > _ROUNDING:
        index = int(np.abs(drift).max(axis=0).argmax())
        yield (
            f"the vehicle does not stay at rest: under brake(), state {index} changes by "
            f"{np.abs(drift).max():.3g} in a tick; correct rest(), or let brake() hold it"
        )


def _limits(vehicle: Vehicle, states: Array, inputs: Array) -> Iterator[str]:
    model, position = vehicle.model, vehicle.position
    x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
    rates = ca.SX(model.dynamics(x, u))
    velocity = rates[position]
    for name, unit, vector in (
        ("speed_max", "m/s", velocity),
        ("accel_max", "m/s²", ca.jtimes(velocity, x, rates)),
    ):
        sizes = Kernel.of(name, [x, u], ca.norm_2(vector)).each(states, inputs).ravel()
        worst, claim = sizes.argmax(), getattr(model, name)
        if sizes[worst] > claim * (1 + _ROUNDING) + _ROUNDING:
            yield (
                f"{name} is {claim:g}, but the vehicle reaches {sizes[worst]:.4g} {unit} at the "
                f"state {_show(states[worst])} with the input {_show(inputs[worst])}; "
                f"raise {name}, or tighten the bounds"
            )
        if name == "speed_max" and sizes[worst] == 0:
            yield "the position never changes; check `position` and dynamics()"

    coarse, fine = vehicle.step.each(states, inputs), states
    for _ in range(16):
        fine = vehicle.advance.each(fine, inputs, vehicle.dt / 16)
    error = np.abs(coarse - fine)
    change = np.abs(fine - states).max(axis=0)
    if not (error <= max(vehicle.noise_m, 1e-3) + 0.05 * change).all():
        yield (
            f"the dynamics are too fast to predict in ticks of {vehicle.dt:g} s; "
            "lower tracker.dt, or leave the fastest states out of the model"
        )
    if model.heading is not None:
        turn = math.tau * np.eye(vehicle.states)[model.heading]
        if np.abs(vehicle.step.each(states + turn, inputs) - turn - coarse).max() > _ROUNDING:
            yield f"a whole turn of state {model.heading} changes the dynamics, so it is no heading"


def _braking(vehicle: Vehicle, states: Array, inputs: Array, unseen: float) -> Iterator[str]:
    """Others keep clear of the segment from the position to `reach`, so a stop must stay on it."""
    stops = np.array([vehicle.braking(state) for state in states])
    if not np.isfinite(stops).all():
        yield "braking leads to values that are not finite; look for a division by zero in brake()"
        return
    commands = stops[..., vehicle.states :]
    excess = np.maximum(vehicle.input_low - commands, commands - vehicle.input_high).max(axis=2)
    if excess.max() > _ROUNDING:
        command = commands[np.unravel_index(excess.argmax(), excess.shape)]
        yield f"brake() asks for {_show(command)}, outside input_bounds; clip it with fmin and fmax"

    paths = stops[..., vehicle.position] - states[:, None, vehicle.position]
    reach = vehicle.reach.each(states, 0.0)
    length = np.sqrt(dot(reach, reach))
    ahead = (reach / np.maximum(length, 1e-12)[:, None])[:, None]
    along = dot(paths, ahead)
    aside = np.linalg.norm(paths - np.maximum(along, 0)[..., None] * ahead, axis=2).max(axis=1)
    beyond = along.max(axis=1) - length
    left = np.linalg.norm(vehicle.velocity.each(stops[:, -1, : vehicle.states]), axis=1)
    allowed = vehicle.model.stray + vehicle.noise_m
    if aside.max() > allowed:
        yield (
            f"brake() does not stop in a straight line: from the state "
            f"{_show(states[aside.argmax()])} it strays {aside.max():.3g} m; straighten it, "
            f"or set stray = {_rounded_up(aside.max())}"
        )
    if beyond.max() > allowed:
        worst = beyond.argmax()
        yield (
            f"from the state {_show(states[worst])}, brake() needs {along[worst].max():.3g} m "
            f"where deceleration = {vehicle.model.deceleration:g} promises {length[worst]:.3g} m; "
            "brake harder, or lower deceleration"
        )
    if left.max() > _RESTING * vehicle.model.speed_max:
        yield (
            f"brake() leaves {left.max():.3g} m/s after the {vehicle.stopping_time_s:.3g} s that a "
            "stop may take; make it end at rest, as -speed / dt does, or lower deceleration"
        )

    # Others judge by the state how far a vehicle can get. Speed that an input gives at once is
    # not in the state, so there has to be room for it on every side.
    x, u = ca.SX.sym("x", vehicle.states), ca.SX.sym("u", vehicle.inputs)
    gain = ca.norm_2(vehicle.model.dynamics(x, u)[vehicle.position]) - ca.norm_2(
        vehicle.velocity.function(x)
    )
    sudden = Kernel.of("sudden", [x, u], gain).each(states, inputs).max()
    strays = max(aside.max(), beyond.max())
    if strays <= allowed < strays + sudden * unseen:
        yield (
            f"an input changes the speed by {sudden:.3g} m/s at once, which others cannot foresee; "
            f"make the speed a state, or set stray = {_rounded_up(strays + sudden * unseen)}"
        )


def _rounded_up(metres: float) -> float:
    return math.ceil(1e3 * metres) / 1e3


def _show(values: Array) -> str:
    return "[" + ", ".join(f"{value:.3g}" for value in values) + "]"
