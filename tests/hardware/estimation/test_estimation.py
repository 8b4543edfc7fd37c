"""The observer on a made-up clock. Truth comes from closed forms or from the tyre model."""

import math
import random

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from covey.hardware.emulators.cameras import Camera
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.estimation.arena_pose import locate
from covey.hardware.estimation.clock import SourceClock
from covey.hardware.estimation.fleet_view import FleetView
from covey.hardware.interfaces.timeline import Timeline
from covey.hardware.links.drive import Drive
from covey.hardware.sources import Capture, Pose
from covey.scenario.hardware import RigSettings
from tests.hardware.bench import capture, scenario
from tests.orders import told

AGE_MAX = 0.099


def film(script, seconds, rate=100, noise=0.001):
    """Yield the time and the observer after each frame. `script(t)` gives the bodies."""
    view = FleetView(scenario(hardware__cars__red__yaw_lag=0.0))
    gauss = random.Random(1).gauss
    for number in range(round(seconds * rate) + 1):
        time = number / rate
        bodies = {
            name: body
            and (gauss(body[0], noise), gauss(body[1], noise), gauss(body[2], 10 * noise))
            for name, body in script(time).items()
        }
        view.take(capture(time, number, **bodies), 100 + time)
        yield time, view, view.frame(100 + time)


def side_by_side(time):
    return {"red": (0.5 * time, 0.0, 0.0), "blue": (0.5 * time, 0.5, 0.0)}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("up", ["y", "z"])
def test_a_pose_comes_back_through_any_room_and_marker(seed, up):
    rng = np.random.default_rng(seed)
    origin, marker, (rotation, twist, heading) = rng.uniform(-3, 3, (3, 3)).tolist()
    place = np.array([*rng.uniform(-2, 2, 2), 0.0])
    in_arena = place + Rotation.from_euler("z", heading).apply(marker)
    position = origin + Rotation.from_euler("z", rotation).apply(in_arena)
    turn = Rotation.from_euler("z", rotation + heading + twist)
    if up == "y":
        to_y_up = Rotation.from_euler("x", -90, degrees=True)
        position, turn = to_y_up.apply(position), to_y_up * turn * to_y_up.inv()
    room = {"kind": "qualisys", "host": "127.0.0.1", "up": up, "origin": origin}
    hardware = scenario(
        {**room, "rotation": rotation},
        hardware__cars__red__marker=marker,
        hardware__cars__red__marker_heading=twist,
    ).hardware
    seen = locate(Pose(1000 * position, turn.as_quat()), hardware.mocap, hardware.cars["red"])
    assert (seen.x, seen.y, seen.height, seen.tilt) == pytest.approx((*place, 0), abs=1e-7)
    assert math.remainder(seen.heading - heading, math.tau) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("rate", [50, 100, 300])
@pytest.mark.parametrize("speed", [1.5, -0.4])
def test_estimates_the_bicycle_state_through_laps_with_slip(rate, speed):
    slip = math.atan(0.038 / 0.09 * math.tan(0.3))
    radius = 0.038 / math.sin(slip)

    def truth(time):
        heading = speed * time / radius
        return radius * math.sin(heading + slip), -radius * math.cos(heading + slip), heading

    def script(time):
        x, y, heading = truth(time)
        return {"red": (x, y, math.remainder(heading, math.tau)), "blue": (1.5, 1.5, 0)}

    errors = np.array(
        [frame.states[0] - (*truth(t), speed) for t, _, frame in film(script, 5, rate) if t > 0.3]
    )
    assert (np.sqrt((errors**2).mean(axis=0)) < (0.0012, 0.0012, 0.012, 0.035)).all()
    assert abs(errors[:, 3].mean()) < 0.005


def test_a_standing_car_has_no_speed_at_all():
    frames = film(lambda _: {"red": (0, 0, 1), "blue": (1, 1, 0)}, 10)
    assert np.mean([frame.states[0, 3] == 0 for t, _, frame in frames if t > 0.5]) > 0.995


def test_ages_include_the_latency_and_are_infinite_before_the_first_pose():
    view = FleetView(scenario(hardware__mocap__latency=0.02))
    for number in range(10):
        view.take(capture(number / 100, red=(0, 0)), 5 + number / 100)
    assert view.frame(5.1).ages == pytest.approx([0.03, math.inf])


def test_a_misnamed_body_is_named_beside_those_on_offer():
    view = FleetView(scenario(hardware__cars__red__body="car1"))
    for number in range(10):
        view.take(capture(number / 100, car_1=(0, 0), blue=(1, 1)), number / 100)
    assert "red has no body 'car1' (on offer: 'car_1', 'blue')" in view.trouble(0.1)
    assert view.stale(0.1) == [0]


@pytest.mark.parametrize("twist", [math.pi, math.pi / 2])
def test_flips_are_discarded_and_stop_the_car_if_they_persist(twist):
    def script(time):
        number = round(time * 100)
        flipped = number == 50 or (100 <= number < 200 and number % 2) or 300 <= number < 400
        return {**side_by_side(time), "red": (0.5 * time, 0.0, twist * flipped)}

    for time, view, frame in film(script, 5):
        assert abs(frame.states[0, 2]) < 0.05
        if 0.1 < time < 1 or 2.5 < time < 3 or time > 4.6:
            assert frame.ages.max() < 0.03
        if 1.4 < time < 2 or 3.15 < time < 4:
            assert frame.ages[0] > AGE_MAX > frame.ages[1]
            assert view.trouble(100 + time).startswith("red turned by")


@pytest.mark.parametrize("hidden_s", [0.0, 0.05, 0.2])
def test_swapped_cars_both_stop_are_named_and_come_back(hidden_s):
    def script(time):
        true = side_by_side(time)
        if 1 <= time < 1 + hidden_s:
            return dict.fromkeys(true)
        return {"red": true["blue"], "blue": true["red"]} if 1 <= time < 3 else true

    for time, view, frame in film(script, 4):
        if time > 0.1:
            assert frame.states[:, 1] == pytest.approx([0, 0.5], abs=0.01)
        if 1.25 < time < 3:
            assert frame.ages.min() > AGE_MAX
            assert "red is mistaken for blue" in view.trouble(100 + time)
            assert "blue is mistaken for red" in view.trouble(100 + time)
    assert frame.ages.max() < 0.01


def test_standing_cars_that_come_back_swapped_after_a_long_gap_are_not_believed():
    def script(time):
        if 1 < time < 4:
            return {"red": None, "blue": None}
        return {"red": (0, time > 1, 0), "blue": (0, time <= 1, 0)}

    *_, (_, view, frame) = film(script, 6)
    assert frame.ages.min() > 4
    assert "mistaken" in view.trouble(106)


def test_a_jump_is_never_believed_however_long_it_lasts():
    def script(time):
        return {"red": (1.0 if 1 < time < 5 else 0.0, 0, 0), "blue": (0, 1.5, 0)}

    for time, view, frame in film(script, 6):
        assert abs(frame.states[0, 0]) < 0.01
        if 1.2 < time < 5:
            assert "red jumped by 1.00 m" in view.trouble(100 + time)
    assert frame.ages[0] < 0.01


def test_one_small_outlier_does_not_kick_the_speed():
    def script(time):
        return {**side_by_side(time), "red": (0.5 * time + 0.04 * (round(time, 3) == 1), 0, 0)}

    assert all(abs(f.states[0, 3] - 0.5) < 0.1 for t, _, f in film(script, 2) if t > 0.2)


def test_a_car_that_hits_something_or_is_carried_unseen_is_found_again():
    def script(time):
        carried = None if time < 3 else (-1, 1, 2)
        return {"red": (2 * min(time, 1), 0, 0), "blue": (0, 1, 0) if time < 2 else carried}

    for time, _, frame in film(script, 4):
        assert time < 0.1 or frame.ages[0] < AGE_MAX
    np.testing.assert_allclose(frame.states, [[2, 0, 0, 0], [-1, 1, 2, 0]], atol=0.03)
    assert frame.ages.max() < 0.01


@pytest.mark.parametrize("lost", [None, (math.nan,) * 3])
def test_short_gaps_are_ridden_through_and_counted_and_a_long_one_goes_stale(lost):
    def script(time):
        hidden = round(time * 100) % 8 == 7 if time < 2 else time < 3
        return {**side_by_side(time), **({"red": lost} if hidden else {})}

    for time, view, frame in film(script, 3.5):
        if 0.1 < time < 2 or time > 3.1:
            assert view.trouble(100 + time) is None
            assert frame.states[0, 3] == pytest.approx(0.5, abs=0.1)
        if 2.1 < time < 3:
            assert view.trouble(100 + time).startswith("red is not seen")
    assert view.estimator.cars[0].gaps == 25 + 100


def test_a_pose_that_freezes_at_speed_does_not_refresh_the_age():
    *_, (_, view, frame) = film(lambda t: side_by_side(min(t, 1)), 2, noise=0)
    assert frame.ages == pytest.approx([1, 1])
    assert "frozen" in view.trouble(102)


@pytest.mark.parametrize(("y", "heading"), [(1.0, 0.0), (0.0, 1.0)])
def test_a_y_up_stream_is_refused_where_z_is_expected(y, heading):
    view = FleetView(scenario())
    y_up = Pose((0.3, 0.03, -y), (0, math.sin(heading / 2), 0, math.cos(heading / 2)))
    for number in range(10):
        view.take(Capture({"red": y_up}, number / 100), number / 100)
    assert view.frame(0.1).ages[0] == math.inf
    assert "check `up`" in view.doubt(0)


def test_tracks_on_with_a_stalled_counter_a_stalled_clock_and_a_restarted_one():
    view = FleetView(scenario())
    for number in range(400):
        time = number / 100
        stamp = 50 + min(time, 1) if time < 2 else time - 2
        view.take(capture(stamp, 1, **side_by_side(time)), time)
        if time > 0.2:
            assert view.frame(time).ages.max() < 0.011
            assert view.frame(time).states[0, 3] == pytest.approx(0.5, abs=0.01)
    assert view.counter_stalled


def test_a_backlog_is_stale_until_its_newest_frames():
    view = FleetView(scenario())
    for number in range(801):
        time = number / 200
        arrival = time if time <= 1 else 4.0
        view.take(capture(time, number, **side_by_side(time)), arrival)
        if 1 < time < 3.89:
            assert view.frame(arrival).ages.min() > AGE_MAX
            assert "s late" in view.trouble(arrival)
    assert view.frame(4.0).states[0] == pytest.approx([2, 0, 0, 0.5], abs=0.01)
    assert view.trouble(4.0) is None


def test_a_lag_that_builds_up_is_not_forgotten_by_reconnecting():
    clock = SourceClock()
    for number in range(1000):
        stamp, arrival = 60 + number / 100, number / 100 * 1.1
        soonest = clock.local(stamp, arrival)
    clock.reconnected()
    assert arrival - soonest == pytest.approx(1.0, abs=0.02)
    assert arrival + 1 - clock.local(stamp + 1, arrival + 1) == pytest.approx(1.0, abs=0.02)


def test_clock_drift_is_not_taken_for_lag_and_overtaken_frames_are_dropped():
    clock = SourceClock()
    for second in range(3600):
        assert clock.local(second, second * 1.0002) == pytest.approx(second * 1.0002, abs=1e-6)
    assert clock.local(3598.99, 3600) is None


@pytest.mark.parametrize("stamped", [True, False])
def test_frames_that_arrive_in_bursts_of_ten(stamped):
    view = FleetView(scenario())
    for number in range(400):
        time, arrival = number / 200, (number // 10 * 10 + 9) / 200
        view.take(capture(time if stamped else None, **side_by_side(time)), arrival)
        assert np.isfinite(view.frame(arrival).states).all()
        if stamped and time > 0.3:
            assert view.frame(arrival).states[0, 3] == pytest.approx(0.5, abs=0.01)


def drive(inputs, seconds, distort=lambda x, y, yaw: (x, y, yaw), heading=0.0, push=0.0):
    """Drive the tyre model open loop, and yield its true state and the observer."""
    lab = scenario(names=("red",), agents__0__heading=heading)
    car, view = EmulatedCar(lab, 0), FleetView(lab)
    camera = Camera(car, RigSettings(), "seed")
    motor, timeline = Drive(lab.hardware.cars["red"], lab.vehicles["car"], 0.03), Timeline()
    for number in range(round(seconds * 100)):
        time = number / 100
        car.advance_to(time)
        car.shift(0.0, push / 20 * (4 <= time < 4.2))
        body = camera.look()
        view.take(capture(time, red=distort(*body[:3]) if body.seen else None), time)
        if number % 3 == 0:
            car.command(time, *motor.command(*inputs(time), car.state[3])[:2])
            view.commanded(0, timeline := told(timeline, time, inputs(time)))
        yield time, car.state, view


def weave(time):
    return 0.3 * math.sin(2 * time), 0.0 if time < 0.5 else (2.5, -2.0, 2.0, -2.5)[
        int(2 * time - 1) % 4
    ]


def test_commands_take_the_lag_out_of_the_speed_and_raise_no_false_alarm():
    errors = []
    for time, truth, view in drive(weave, 20):
        frame = view.frame(time)
        assert time < 0.2 or frame.ages[0] < 0.05
        if frame.ages[0] < 1e-6:
            errors.append(frame.states[0, 3] - truth[3])
    assert np.sqrt(np.mean(np.square(errors))) < 0.02


def test_a_push_is_not_taken_for_a_wrong_axis():
    *_, (time, _, view) = drive(lambda t: (0.01, float(0.5 < t < 1.5)), 6, push=0.3)
    assert view.trouble(time) is None


@pytest.mark.parametrize(
    ("distort", "steering", "complaint"),
    [
        (lambda x, y, yaw: (x, y, yaw + math.pi), 0.0, "against its throttle"),
        (lambda x, y, yaw: (x, y, yaw + math.pi / 2), 0.0, "sideways"),
        (lambda x, y, yaw: (x, -y, yaw), 0.0, "sideways"),
        (lambda x, y, yaw: (x, -y, -yaw), 0.3, "against its steering"),
    ],
)
def test_motion_that_disagrees_with_the_heading_stops_the_car(distort, steering, complaint):
    for time, truth, view in drive(lambda t: (steering, 1.5 * (t > 0.5)), 2, distort, 0.8):
        if time > 0.5 and view.trouble(time):
            assert complaint in view.trouble(time)
            assert view.frame(time).states[0, 3] == 0
            assert math.dist(truth[:2], (-1, 0)) < 0.35
            return
    pytest.fail("the car drove on")


@pytest.mark.parametrize(("silent_from", "is_excused"), [(0.0, True), (1.1, False)])
def test_a_car_is_not_blamed_for_commands_that_never_reached_it(silent_from, is_excused):
    view, timeline = FleetView(scenario(names=("red",))), Timeline()
    for number in range(120):  # It coasts to a stop, while it is told to speed up.
        time = number / 100
        view.take(capture(time, red=(2 * time - 0.8 * time**2, 0.0, 0.0)), time)
        view.commanded(0, timeline := told(timeline, time, (0.0, 2.0)))
    assert "against its throttle" in view.trouble(time)
    view.excuse(silent_from)
    view.take(capture(1.2, red=(2 * 1.2 - 0.8 * 1.2**2, 0.0, 0.0)), 1.2)
    assert (view.trouble(1.2) is None) == is_excused


def test_an_order_that_may_have_been_refused_raises_no_false_alarm():
    lab = scenario(names=("red",))
    car, view, timeline = EmulatedCar(lab, 0), FleetView(lab), Timeline()
    car.body.motion = (0.0, 0.0, 0.0, 2.0, 0.0, 0.0)
    motor = Drive(lab.hardware.cars["red"], lab.vehicles["car"], 0.033)
    for number in range(60):  # The guardian plays a stop, and its reports do not come.
        time = number / 100
        car.advance_to(time)
        view.take(capture(time, red=car.state[:3]), time)
        timeline = told(timeline, time, (0.0, 3.0))
        view.commanded(0, timeline._replace(settled_until=0.0))
        car.command(time, motor.command(0.0, -3.0, car.state[3])[0], 0.0)
    assert view.trouble(time) is None
