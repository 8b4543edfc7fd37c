"""The tick in C and the one in numpy give the same answers."""

import functools
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from covey.agent.compiled import filter as compiled_filter
from covey.agent.compiled import library
from covey.agent.compiled.filter import CompiledFilter
from covey.agent.compiled.twins import CompiledController, CompiledPredictor, Orders, kind_of
from covey.agent.control.filter import Candidate, Cleared, SafetyFilter
from covey.agent.control.step import order_steps
from covey.agent.control.tracker.controller import TrackingController
from covey.agent.reasons import Reason
from covey.agent.world.bodies import Bodies
from covey.agent.world.corners import corners
from covey.agent.world.predictor import Forecast, Predictor
from covey.agent.world.snapshot import Stopped, World
from covey.coordinator.geometry.walls import Planes
from covey.hardware.interfaces.timeline import Row, Timeline
from covey.models import build_vehicles
from covey.scenario.loading import find_scenario
from tests.covey.buildings import VEHICLES, box, building
from tests.mutants import mutate_compiled, without_compiler
from tests.support import Run, slow_case, small

KINDS = list(VEHICLES)
FLOORS = {
    "plain": {"vertices": box(-2, -2, 2, 2)},
    "obstacles": {
        "vertices": [[-2, -2], [2, -2], [2, 1], [1, 1], [1, 2], [-2, 2]],
        "obstacles": [{"center": [x, -0.9], "radius": 0.3} for x in (-1, 0, 1)],
    },
}
OF_THE_FILTER = {
    "LEAVES_CELL",
    "OVER_LIMITS",
    "TOO_ABRUPT",
    "MEETS_WALL",
    "NEVER_SEEN",
    "IN_THE_WAY",
}


@pytest.fixture(autouse=True)
def many_boxes(monkeypatch):
    monkeypatch.setattr(compiled_filter, "_EDGES_PER_BOX", 3)


def assert_alike(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(theirs, tuple):
        for each in zip(ours, theirs, strict=True):
            assert_alike(*each)
    elif isinstance(theirs, np.ndarray | float):
        assert np.shape(ours) == np.shape(theirs)
        assert np.allclose(ours, theirs, rtol=1e-11, atol=1e-11)
    else:
        assert ours == theirs


@functools.cache
def fleet(kind, floor, level=2):
    """Ours, and then one of each kind."""
    starts = [
        ((x, 0.3), 0.0, each)
        for x, each in zip((-1.5, -0.5, 0.5, 1.5), [kind, *KINDS], strict=True)
    ]
    changes = {"vehicles": VEHICLES, "safety": {"level": level, "link_gap": 0.01}}
    if floor == "air":
        starts, floor = [((*at, 1.0), 0.0, kind) for at, _, _ in starts], "plain"
        changes["arena"] = FLOORS[floor] | {"height": [0, 2]}
    arena = changes.pop("arena", FLOORS[floor])
    scenario = building(arena, [{"kind": "uniform"}], starts, **changes)
    return scenario, Bodies(scenario, build_vehicles(scenario))


def any_state(vehicle, rng, position):
    state = vehicle.rest(position, rng.uniform(-7, 7))
    limits = vehicle.state_low[vehicle.speeds], vehicle.state_high[vehicle.speeds]
    state[vehicle.speeds] = rng.uniform(*limits) * rng.choice([0, 0.02, 0.5, 1.05])
    return state


def any_inputs(vehicle, rng, rows):
    size = rows, vehicle.inputs
    return rng.uniform(vehicle.input_low, vehicle.input_high, size) * rng.choice([0, 0.1, 1])


def situation(bodies, seed, slide):
    """A random check. As `slide` grows, one thing in it moves steadily."""
    rng, vehicle = np.random.default_rng(seed), bodies.vehicles[0]
    axes, states = len(vehicle.position), np.zeros((4, bodies.states_max))

    def way(*shape):
        return (ways := rng.normal(size=(*shape, axes))) / np.linalg.norm(ways, axis=-1)[..., None]

    moves = np.eye(4)[rng.integers(4)] * slide
    here = np.array([*rng.uniform(-1.7, 1.7, 2), 1.0][:axes]) + 2 * moves[0] * way()
    away, apart = way(4), rng.uniform(0.2, 3.5, 4)
    apart[1] = 0.2 + 2 * (slide if moves[1] else rng.random())
    if moves[3]:  # The leases move, so little else should be in the way.
        here[:2], apart = (
            here[:2] / 3,
            np.roll([rng.uniform(0.7, 1.2), 9, 9, 9], rng.integers(1, 4)),
        )
    for track, kind in enumerate(bodies.vehicles):
        states[track, : kind.states] = any_state(
            kind, rng, here + bool(track) * apart[track] * away[track]
        )
        if moves[3] and track:  # It comes at us.
            coming = [np.arctan2(*-away[track, 1::-1]), 1.1] if kind.rolls else -0.9 * away[track]
            states[track, axes : kind.states] = coming
    ages = rng.choice([0.0, 0.03, 0.09, 0.5, np.inf], 4, p=[0.4, 0.3, 0.2, 0.08, 0.02])
    lost = np.flatnonzero(ages > bodies.reaction_s).tolist()
    stop = Stopped(-1.0, *rng.uniform(0, 0.2, 2), -0.05, False)
    stopped = {track: stop for track in lost if rng.random() < 0.5 and ages[track] < np.inf}
    errors_m = {track: 0.05 for track in range(4) if rng.random() < 0.1}
    absent = frozenset(track for track in lost if rng.random() < 0.3)
    world = World(bodies, 0.0, states, ages, ages, errors_m, lost, stopped, absent, frozenset())

    before, spread = any_inputs(vehicle, rng, 2), rng.choice([0, 1e-3, 0.05])
    noise = rng.normal(0, spread, (1 + len(corners(vehicle.inputs)), vehicle.states))
    forecast = Forecast(states[0, : vehicle.states] + noise, before.min(axis=0), before.max(axis=0))
    inputs = any_inputs(vehicle, rng, rng.integers(1, 3))
    order = Candidate(inputs, forecast, rng.uniform(0, 0.15), rng.choice([0, 0.02]))
    normals, room = way(len(inputs), 3), rng.uniform(0, 4, (len(inputs), 3)) + bool(moves[3])
    room[0, 0] = np.inf
    cells = Planes(normals, normals @ here - 2 * moves[2], room - 0.1)

    tilts, ends, shares = (
        way(3) * rng.choice([0, 0.2]),
        rng.uniform(0, 1, 3),
        rng.uniform(0.2, 1, 3),
    )

    def lease(track):
        def far_side(age_s, ahead_s):
            normals = away[track] + tilts
            offsets = normals @ here + apart[track] + 0.3 * (1 - ends) - moves[3] - ahead_s
            rest = offsets, ends * ahead_s - age_s, np.where(ends > 0.5, shares, 1)
            return [*map(tuple, np.column_stack([normals, *rest]).tolist())]

        return SimpleNamespace(far_side=far_side) if (seed + track) % 3 else None

    return world, order, cells, lease


def compare_filters(scenario, bodies, seeds):
    """Where numpy's verdict changes, C's must change within a millionth of the slide."""
    ours = CompiledFilter(scenario, 0, bodies)
    theirs, seen = SafetyFilter(scenario, 0, bodies.vehicles[0]), Counter()

    def verdict(seed, slide):
        arguments = situation(bodies, seed, slide)
        assert_alike(ours.check(*arguments), plain := theirs.check(*arguments))
        cleared = plain.cleared
        return len(cleared.inputs) if isinstance(cleared, Cleared) else cleared.reason.name

    for seed in seeds:
        low, high = 1e-9, 1.0
        seen.update([first := verdict(seed, low), last := verdict(seed, high)])
        while first != last and high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if verdict(seed, middle) == first else (low, middle)
        seen["edges"] += first != last
    return seen


@pytest.mark.parametrize("seeds", [range(70), slow_case(range(70, 500))], ids=["few", "many"])
@pytest.mark.parametrize(
    ("kind", "floor"), [*((kind, floor) for kind in KINDS for floor in FLOORS), ("drone", "air")]
)
def test_both_filters_change_their_verdict_at_the_same_place(kind, floor, seeds):
    seen = compare_filters(*fleet(kind, floor), seeds)
    assert seen["edges"] > len(seeds) / 8 and seen[1] and seen[2]
    if len(seeds) > 100:
        assert seen.keys() >= OF_THE_FILTER | ({"OFF_THE_FLOOR"} if floor == "obstacles" else set())


def test_and_where_only_the_cell_is_checked():
    seen = compare_filters(*fleet("car", "plain", level=1), range(50))
    assert seen["LEAVES_CELL"] and not seen["IN_THE_WAY"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("leased - track->kind->bulge_m", "leased"),
        ("planes[i].offset - track->kind->noise_m", "planes[i].offset"),
        ("kind->speed_slack - 1", "0"),
        ("driven + backed)", "driven)"),
        ("backed + backed_stop", "backed"),
        ("turn + kind->slip_rad", "turn"),
        ("doubt->crept_m +", ""),
        ("sample == START", "1"),
        ("crossings % 2", "1"),
        ("edge += run - 1 -", "edge += run -"),
    ],
)
def test_that_comparison_sees_a_small_slip(old, new, monkeypatch):
    mutate_compiled(monkeypatch, old, new)
    with pytest.raises(AssertionError):
        for kind in KINDS:
            compare_filters(*fleet(kind, "obstacles"), range(500))


@pytest.mark.parametrize("poisoned", ["inputs", "variants", "extent", "error"])
def test_what_is_not_a_number_is_refused(poisoned):
    scenario, bodies = fleet("car", "plain")
    check = CompiledFilter(scenario, 0, bodies).check
    cases = (situation(bodies, seed, 0.0) for seed in range(100))
    world, order, cells, leases = next(c for c in cases if isinstance(check(*c).cleared, Cleared))
    arrays = {"inputs": order.inputs, "variants": order.forecast.variants, "extent": cells.extent}
    arrays.get(poisoned, np.zeros((1, 1)))[0, -1] = np.nan
    order = order._replace(error_m=np.nan) if poisoned == "error" else order
    assert check(world, order, cells, leases).cleared.reason is Reason.LEAVES_CELL


def test_an_error_in_a_lease_is_not_lost_on_its_way_through_c():
    scenario, bodies = fleet("car", "plain")
    check = CompiledFilter(scenario, 0, bodies).check
    with pytest.raises(ZeroDivisionError):
        for seed in range(100):
            check(*situation(bodies, seed, 0.0)[:3], lambda track: 1 / 0)


@pytest.mark.parametrize("kind", KINDS)
def test_both_predictors_and_both_orders_agree(kind):
    (scenario, bodies), rng = fleet(kind, "plain"), np.random.default_rng(0)
    vehicle = bodies.vehicles[0]
    struct = kind_of(scenario, vehicle)
    for gap_s in np.tile([0.0, 0.01, 0.025], 40):
        state, rows = any_state(vehicle, rng, np.zeros(2)), []
        for begins in np.sort(rng.uniform(-0.1, 0.2, rng.integers(5))).tolist():
            expected = any_state(vehicle, rng, np.zeros(2))
            rows.append(Row(begins, expected.tolist(), any_inputs(vehicle, rng, 1)[0].tolist()))
        arguments = state, 0.0, Timeline(tuple(rows)), rng.choice([-0.1, 0.02, 0.15, 9.0])
        assert_alike(
            CompiledPredictor(vehicle, gap_s, 0.2, struct).forecast(*arguments),
            Predictor(vehicle, gap_s, 0.2).forecast(*arguments),
        )
        inputs, states = any_inputs(vehicle, rng, rng.integers(3)), [state]
        for row in inputs:
            states.append(vehicle.step(states[-1], row))
        cleared = Cleared(inputs, np.array(states), None) if len(inputs) else None
        assert_alike(
            Orders(vehicle, struct).steps(state, cleared), order_steps(vehicle, state, cleared)
        )


FAULTS = [
    {"kind": "kill", "agent": "b", "at": 2.0},
    {"kind": "lost_pose", "agent": "c", "at": 1.0, "until": 2.6},
    {"kind": "orders", "agent": "a", "delay": 0.03, "jitter": 0.03, "loss": 0.1},
]


@pytest.mark.usefixtures("reused_solvers")
@pytest.mark.parametrize(
    "name", ["faults", *map(slow_case, ["circle", "mixed", "drones", "rooms"])]
)
def test_they_agree_at_every_tick_of_a_run(name, monkeypatch):
    calls = Counter()

    def compare(ours, theirs, method):
        first = getattr(ours, method)

        def both(*arguments):
            assert_alike(result := first(*arguments), getattr(theirs, method)(*arguments))
            calls[method] += 1
            return result

        monkeypatch.setattr(ours, method, both)

    compare(CompiledFilter, SafetyFilter, "check")
    compare(CompiledController, TrackingController, "_pose")
    compare(CompiledPredictor, Predictor, "_carry")
    scenario = small(3, faults=FAULTS) if name == "faults" else find_scenario(name, {"duration": 3})
    assert Run(scenario).violations == []
    assert len(calls) == 3 and min(calls.values()) > 200


@pytest.mark.usefixtures("reused_solvers")
def test_a_fleet_without_a_compiler_drives_the_same_way(monkeypatch):
    scenario = small(2, duration=1.5)
    usual = Run(scenario)
    without_compiler(monkeypatch)
    monkeypatch.setattr(library, "load", None)
    assert np.abs(Run(scenario).trace.positions - usual.trace.positions).max() < 1e-3
    assert usual.speeds(1.0).min() > 0.1


def test_a_machine_without_a_compiler_is_told_why(monkeypatch, tmp_path):
    monkeypatch.setenv("COVEY_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(library, "load", library.load.__wrapped__)
    assert "no-such-compiler" in library.obstacle.__wrapped__()
