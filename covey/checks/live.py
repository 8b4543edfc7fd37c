"""`covey check --live`: listens to the cameras and the cars for a moment, and moves nothing."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.world.margins import margins_for
from covey.common.arrays import Array
from covey.common.errors import ScenarioError
from covey.hardware.estimation.feed import MocapFeed, open_feed
from covey.hardware.links import Link, open_link
from covey.models import build_vehicles
from covey.scenario import Scenario

_FIND_S = 4.0
_SETTLE_S = 0.3
_MEASURE_S = 1.0
_SAMPLE_S = 0.002
_PROBE_S = 0.05
_SEEN_SHARE_MIN = 0.7


class Finding(NamedTuple):
    good: bool
    subject: str
    text: str


async def check_live(scenario: Scenario, names: Sequence[str]) -> list[Finding]:
    """Every car's pose, and the links of the named cars."""
    feed, links, findings = open_feed(scenario, own=names), {}, []
    with contextlib.ExitStack() as stack:
        for name in names:
            try:
                links[name] = open_link(scenario, scenario.names.index(name))
                stack.callback(links[name].close)
            except ScenarioError as error:
                findings += [Finding(False, f"{name} link", text) for _, text in error.problems]
        streaming = asyncio.create_task(feed.run())
        try:
            findings = await _check_cameras(scenario, feed, list(links.values())) + findings
            return findings + [_judge_link(*pair) for pair in links.items()]
        finally:
            streaming.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await streaming


async def _check_cameras(scenario: Scenario, feed: MocapFeed, links: list[Link]) -> list[Finding]:
    view = feed.view

    def has_all() -> bool:
        if feed.source.reports_singly:
            return all(view.estimator.cars[index].sightings for index in view.watched)
        return bool(view.frames or feed.failure)

    began = time.monotonic()
    await _listen(feed, links, _FIND_S, has_all)
    patience_s = began + max((link.patience_s for link in links), default=0.0) - time.monotonic()
    await _listen(feed, links, patience_s, lambda: all(link.status()["heard"] for link in links))
    await _listen(feed, links, _SETTLE_S)
    if not view.frames and not feed.source.reports_singly:
        return [Finding(False, "cameras", feed.trouble() or "no frames arrive")]

    def counts() -> Array:
        cars = view.estimator.cars
        return np.array([(car.sightings, car.gaps + car.rejected) for car in cars]).T

    before, began = counts(), time.monotonic()
    ages = await _listen(feed, links, _MEASURE_S)
    (frames, lost), seconds = counts() - before, time.monotonic() - began
    findings = [
        *(
            ()
            if feed.source.reports_singly
            else _judge_stream(scenario, feed, float(frames.max()) / seconds, ages)
        ),
        *_judge_places(scenario, feed, 1 - lost / np.maximum(frames, 1)),
    ]
    for index in view.watched:
        findings += _judge_topic(scenario, feed, index, frames[index] / seconds, ages[:, index])
    return findings


async def _listen(
    feed: MocapFeed, links: list[Link], seconds: float, done: Callable[[], bool] = lambda: False
) -> Array:
    """Returns the age of each car's pose, sampled evenly."""
    began, probed, ages = time.monotonic(), -math.inf, []
    while (now := time.monotonic()) < began + seconds and not done():
        ages.append(feed.frame().ages)
        for link in links:
            link.status()
        if now - probed > _PROBE_S:
            probed = now
            for link in links:
                link.probe()
        await asyncio.sleep(_SAMPLE_S)
    return np.array(ages)


def _judge_stream(
    scenario: Scenario, feed: MocapFeed, rate: float, ages: Array
) -> Iterator[Finding]:
    assert scenario.hardware
    if feed.failure or not rate:
        yield Finding(False, "cameras", feed.trouble() or "the frames have stopped")
        return
    needed = 1 / scenario.tracker.dt
    text = f"{rate:.0f} frames a second"
    text += f"; a tick needs one, so raise it to {needed:.0f} or more" * (rate < needed)
    text += f", and {feed.source.bad_packets} bad packets" * bool(feed.source.bad_packets)
    text += "; the frame counter stands still" * feed.view.counter_stalled
    yield Finding(rate >= needed, "cameras", text)
    newest, limit = ages.min(axis=1), scenario.safety.reaction_time
    if np.isfinite(newest).all():
        text = (
            f"poses are {1e3 * newest.mean():.0f} ms old, at worst {1e3 * newest.max():.0f} ms, "
            f"with a declared latency of {1e3 * scenario.hardware.mocap.latency:.0f} ms; "
            f"cars stop at {1e3 * limit:.0f} ms"
        )
        yield Finding(bool(newest.max() < limit), "delay", text)


def _judge_topic(
    scenario: Scenario, feed: MocapFeed, index: int, rate: float, ages: Array
) -> Iterator[Finding]:
    assert scenario.hardware
    name, limit = scenario.names[index], scenario.safety.reaction_time
    remarks = feed.source.remarks(scenario.hardware.body(name))
    if not (remarks and rate and np.isfinite(ages).all()):
        return  # Its pose has failed, and says why.
    if feed.source.reports_singly:
        text = f"{rate:.0f} poses a second, at worst {1e3 * ages.max():.0f} ms old"
        cure = f"; it stops at {1e3 * limit:.0f} ms, so publish more often or raise `tracker.dt`"
        is_fresh = bool(ages.max() < limit)
        remarks.insert(1, (is_fresh, text + cure * (not is_fresh)))
    good, texts = zip(*remarks, strict=True)
    yield Finding(all(good), f"{name} topic", "; ".join(texts))


def _judge_places(scenario: Scenario, feed: MocapFeed, seen: Array) -> Iterator[Finding]:
    vehicles, (states, ages, _) = build_vehicles(scenario), feed.frame()
    clearances = [margins_for(scenario, vehicle).clearance_m for vehicle in vehicles]
    found = []
    places = [states[index, vehicle.position] for index, vehicle in enumerate(vehicles)]
    for index in feed.view.watched:
        name = scenario.names[index]
        if not ages[index] < scenario.safety.reaction_time:
            why = feed.doubt(index) or feed.trouble() or f"{name} has no fresh pose"
            yield Finding(False, f"{name} pose", why)
            continue
        found.append(index)
        heading = states[index, 2] if vehicles[index].rolls else feed.heading(index)
        degrees, depth = math.degrees(heading) % 360, scenario.arena.depth(places[index])
        problems = []
        if depth < clearances[index]:
            problems.append(f"move it {clearances[index] - depth:.2f} m further into the arena")
        if seen[index] < _SEEN_SHARE_MIN:
            problems.append("check its markers")
        place = ", ".join(f"{value:.3f}" for value in places[index])
        text = f"at ({place}), facing {degrees:.0f}°, in {seen[index]:.0%} of frames"
        yield Finding(not problems, f"{name} pose", "; ".join([text, *problems]))
    pairs = [
        (math.dist(places[i], places[j]), clearances[i] + clearances[j], i, j)
        for i, j in itertools.combinations(found, 2)
    ]
    crowded = [pair for pair in pairs if pair[0] < pair[1]]
    for distance, needed, i, j in crowded or sorted(pairs)[:1]:
        text = f"{scenario.names[i]} and {scenario.names[j]} are {distance:.2f} m apart"
        yield Finding(not crowded, "spacing", f"{text}, and need {needed:.2f} m")


def _judge_link(name: str, link: Link) -> Finding:
    status = link.findings()
    if trouble := status.get("trouble"):
        return Finding(False, f"{name} link", str(trouble))
    facts = [str(status.get("remark", "heard"))]
    if isinstance(volts := status.get("battery"), float):
        facts.append(f"battery {volts:.2f} V")
    if isinstance(round_trip := status.get("round_trip"), float):
        facts.append(f"round trip {1e3 * round_trip:.0f} ms")
    return Finding(True, f"{name} link", ", ".join(facts))
