import random

import pytest

from covey.protocol.wire.clock import FleetClock, OwnClock


def synchronise(offsets, drifts, seconds, delay=0.03, jitter=0.015, loss=0.2):
    """Agents that exchange heartbeats at 30 Hz. Returns their clocks, and their fleet times."""
    rng, agents = random.Random(0), range(len(offsets))

    def local(agent, time):
        return offsets[agent] + time * (1 + drifts[agent])

    clocks = [FleetClock(1e-4, local(agent, 0)) for agent in agents]
    clocks[0].begin(7, local(0, 0), lead_s=1.0)
    echoes, under_way = {}, []
    for step in range(round(seconds * 30)):
        time = step / 30
        for at, sender, to, sent, echo, state in sorted(m for m in under_way if m[0] <= time):
            clocks[to].hear(sender, local(to, at), sent, echo, state)
            echoes[to, sender] = (sent, local(to, at))
        under_way = [message for message in under_way if message[0] > time]
        for agent, clock in enumerate(clocks):
            clock.adjust(local(agent, time), 1.5)
            for to in agents:
                if to != agent and rng.random() > loss:
                    at = time + delay + rng.uniform(-jitter, jitter)
                    under_way.append(
                        (at, agent, to, local(agent, time), echoes.get((agent, to)), clock.state())
                    )
    return clocks, [local(agent, time) + clocks[agent].shift for agent in agents], time


@pytest.mark.parametrize("drift", [0, 5e-5, 1e-3])
def test_clocks_seconds_apart_agree_over_a_slow_lossy_network(drift):
    _, times, elapsed = synchronise([100, 102, 98, 5e6], [0, drift, -drift, 0], seconds=20)
    # Beyond the declared drift only the messages' travel time bounds the error.
    assert max(times) - min(times) < (0.002 if drift < 1e-4 else 0.03)
    assert times[0] == pytest.approx(elapsed - 1, abs=0.02)


def test_the_skew_to_a_silent_peer_grows_with_the_drift_allowed():
    clocks, _, elapsed = synchronise([0, 7], [0, 0], seconds=3)
    assert clocks[0].skew(1, elapsed)[0] < 0.002
    assert clocks[0].skew(1, elapsed + 100)[0] > 0.01
    assert clocks[0].skew(5, elapsed)[0] == float("inf")


@pytest.mark.parametrize("delay", [0.02, 0.2])
def test_the_greatest_skew_bounds_the_true_one(delay):
    clocks, times, elapsed = synchronise([0, 7], [0, 5e-5], seconds=5, delay=delay)
    assert abs(times[0] - times[1]) <= clocks[0].skew(1, elapsed)[1] < 1.5 * delay


def test_our_own_clock_never_runs_backwards():
    clock = OwnClock(100.0)
    assert [clock.read(reading) for reading in (101.0, 40.0, 41.0)] == [101.0, 101.0, 102.0]
    assert clock.read(0.0, at_least=102.5) == 102.5


def test_two_regions_of_a_long_fleet_do_not_keep_a_time_each():
    agents, clocks = range(20), [FleetClock(1e-4, 0.0) for _ in range(20)]
    for agent, clock in enumerate(clocks):
        clock.begin(7, 0.0, lead_s=3.0 * (agent >= 10))  # Half of them have slept.
    for step in range(120):
        now, states = step / 30, [clock.state() for clock in clocks]
        for agent, clock in enumerate(clocks):
            for peer in (peer for peer in agents if 0 < abs(peer - agent) <= 3):
                clock.hear(peer, now, now, (now, now), states[peer])
            clock.adjust(now, 1.5)
    assert {(clock.start, clock.shift) for clock in clocks} == {(8, 0.0)}
