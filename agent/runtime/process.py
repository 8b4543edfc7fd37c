"""The process driver: gives the core an asyncio loop, ZeroMQ, a planner thread and the clock."""

import asyncio
import contextlib
import functools
import gc
import math
import resource
import secrets
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import zmq

from covey.agent.control.courtesy import band_for
from covey.agent.control.tracker import build_tracker
from covey.agent.core.agent import AgentCore
from covey.agent.core.effects import Effects, Outgoing
from covey.agent.core.instructions import Standing
from covey.agent.planning import PlanResult
from covey.agent.reasons import Objection, Reason, because
from covey.agent.runtime.hooks import Hooks
from covey.agent.runtime.origin_file import OriginFile
from covey.agent.runtime.planner_thread import PlannerThread
from covey.agent.runtime.sensor_thread import SensorThread
from covey.agent.runtime.setup import AgentSetup
from covey.agent.runtime.standing_file import load_standing, save_standing
from covey.agent.runtime.stop_file import load_stop, save_stop
from covey.hardware.emulators.simulated import SimulatedFeed
from covey.hardware.estimation.origins import Origins
from covey.hardware.interfaces import PoseFeed
from covey.hardware.interfaces.people import PeopleTracker
from covey.hardware.sensors import open_sensor
from covey.models import Vehicle, build_vehicles
from covey.protocol.log.files import BackgroundLog, Draw
from covey.protocol.log.records import CarRecord, HealthRecord, Record, StartRecord
from covey.protocol.network.keys import OPERATOR
from covey.protocol.network.transport import Network, Reader, Subscription, drain, is_local
from covey.protocol.wire.codec import BadMessageError, decode, encode, topic_of
from covey.protocol.wire.messages import (
    ConfirmStarts,
    EmergencyStop,
    GuardianReport,
    Identity,
    Message,
    Order,
)
from covey.scenario import scenario_to_toml
from covey.scenario.paths import anchored
from covey.system.scheduling import run_ticks_whole

_GUARDIAN_SILENCE_S = 0.5
_LINK_DOUBT_S = 0.5  # A link seems well for this long after it has failed.
_REPORT_TICKS = 0.3
_TOGETHER_S = 2e-4
# One operator hears the whole fleet, so in a large one each agent reports less often.
_REPORTS_PER_S, _REPORT_S_MAX = 150, 0.3
# Linux's monotonic clock stands still while a laptop sleeps, which would make old news look fresh.
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class AgentProcess:
    """Build it on a running loop, then await `run`."""

    def __init__(
        self,
        setup: AgentSetup,
        make_draw: Callable[[Vehicle], Draw],
        observe: Callable[[Record], None],
        make_hooks: Callable[[PoseFeed], Hooks],
    ) -> None:
        scenario, index, addresses = setup.scenario, setup.index, setup.addresses
        self._setup, self._observe = setup, observe
        self._loop, self._cleanup = asyncio.get_running_loop(), contextlib.ExitStack()
        self._network = Network(addresses.keys(setup.name))
        self._cleanup.callback(self._network.close)
        self._outlet = self._network.bind(
            zmq.PUB, addresses.agents[index].outlet, [*scenario.names, OPERATOR]
        )
        self._inlet = self._network.bind(zmq.SUB, addresses.agents[index].inlet, [OPERATOR])
        self._orders = self._network.connect(zmq.PUB, setup.local_endpoint("orders"))
        self._reports = self._network.connect(zmq.SUB, setup.local_endpoint("link"))

        vehicles = build_vehicles(scenario)
        self._origins: Origins | None = None
        self._people: list[PeopleTracker] = []
        self._feed = self._open_feed(vehicles)
        self._hooks = make_hooks(self._feed)
        self._people += filter(None, [self._hooks.people()])
        self._sensor: SensorThread | None = None
        if scenario.sensing:
            self._sensor = SensorThread(
                self._hooks.sensor() or open_sensor(scenario, index),
                lambda sample, reading: self._apply(self._core.sense(sample, reading)),
            )
        self._tracker = build_tracker(scenario, index, vehicles[index])
        here = sum(is_local(station.outlet) for station in addresses.agents)
        self._planner = PlannerThread(scenario, index, self._solved, here)
        self._saved_stop = load_stop(setup.stop_file, scenario.hardware is not None)
        if (standing := load_standing(setup.standing_file, scenario)) is None:
            self._saved_stop, standing = (
                EmergencyStop(self._saved_stop.serial + 1, True),
                Standing(),
            )
            assert setup.stop_file and setup.standing_file
            save_stop(
                setup.stop_file, self._saved_stop
            )  # First, since the next line hides the loss.
            save_standing(setup.standing_file, scenario, standing)
        me = Identity(scenario.fingerprint(), index, secrets.randbits(62))
        tracker, latch = self._hooks.tracker(self._tracker), self._saved_stop
        self._core = AgentCore(
            scenario, me, vehicles, tracker, latch, self._now(), setup.expected, standing
        )
        self._saved_digest, self._disk = self._core.standing_digest, ThreadPoolExecutor(1)
        self._cleanup.callback(self._disk.shutdown)
        self._log = setup.log and BackgroundLog(
            setup.log, make_draw(vehicles[index]), scenario.logs
        )
        self._bytes_sent, self._guardian_at, self._linked_at = 0, -math.inf, -math.inf
        self._logged_until = -math.inf
        self._report_at, self._report_every_s = (
            0.0,
            min(len(vehicles) / _REPORTS_PER_S, _REPORT_S_MAX),
        )
        self._failure: BaseException | None = None
        self._ending, self._until = asyncio.Event(), math.inf
        self._next_tick: asyncio.TimerHandle | None = None
        self._listens_until = 0.0

    async def run(self, until: float = math.inf) -> None:
        """Until a signal, the end of the parent, or this fleet time. The guardian then brakes."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            self._loop.add_signal_handler(number, self._ending.set)
        self._loop.set_exception_handler(self._fail)
        setup, name = self._setup, self._tracker.name
        toml = scenario_to_toml(anchored(setup.scenario))
        self._record(StartRecord(time=0.0, agent=setup.name, scenario=toml, tracker=name))
        # A full collection of what start-up left behind would take most of a tick.
        gc.collect()
        gc.freeze()
        sys.setswitchinterval(0.001)
        run_ticks_whole()
        with self._cleanup as cleanup:
            if self._log:
                cleanup.callback(self._log.close)
            cleanup.callback(self._report)
            self._until = until
            self._loop.call_soon(self._tick)
            cleanup.callback(self._ending.set)
            jobs = (self._feed.run(), self._listen(), self._ending.wait())
            tasks = [asyncio.create_task(job) for job in jobs]
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                if isinstance(outcome, Exception):
                    raise outcome
        if self._failure:
            raise self._failure

    def _open_feed(self, vehicles: list[Vehicle]) -> PoseFeed:
        if self._setup.scenario.hardware is not None:
            from covey.hardware.estimation.feed import open_feed

            feed = open_feed(self._setup.scenario, self._setup.name)
            self._origins = feed.view.origins
            if self._setup.scenario.people:
                self._people = feed.follow_people(band_for(self._setup.scenario, vehicles))
            if path := self._setup.origin_file:
                self._cleanup.callback(OriginFile(path, self._origins).close)
            return feed
        world, states = self._setup.addresses.world, max(vehicle.states for vehicle in vehicles)
        assert world is not None
        return SimulatedFeed(self._network, world, len(vehicles), states)

    def _now(self) -> float:
        return time.clock_gettime(_CLOCK) + self._hooks.clock_error()

    def _clocks(self) -> tuple[float, float]:
        """Our clock and the guardian's, read again if we lost the processor in between."""
        while True:
            steady, reading = time.monotonic(), self._now()
            if time.monotonic() - steady < _TOGETHER_S:
                return reading, steady

    def _tick(self) -> None:
        core, dt = self._core, self._setup.scenario.tracker.dt
        if (
            self._ending.is_set()
            or self._setup.is_orphan()
            or (core.time(self._now()) or 0) >= self._until
        ):
            self._ending.set()
            return
        self._stall()
        self._read_reports()
        frame = self._feed.frame()
        for tracker in self._people:
            now = self._now()  # Before the report, so that it seems no fresher than it is.
            self._apply(core.see_people(tracker.name, tracker.report(), now))
        now, began = self._clocks()
        if began - self._guardian_at > _GUARDIAN_SILENCE_S:
            core.link_trouble = because(Reason.NO_LINK)
        frame = frame.later(began - self._feed.framed_at)
        effects = core.tick(frame, now, began, self._pose_trouble())
        self._stall()
        self._apply(effects, began)
        self._communicate()
        if self._sensor and (sample := core.sample_due()):
            self._sensor.ask(sample)
        if self._setup.scenario.hardware:  # Its estimator needs the report before the next poses.
            self._loop.call_later(_REPORT_TICKS * dt, self._read_reports)
        self._listens_until = self._loop.time() + dt / 2
        # The deadline is absolute, so the rate does not drift, and late ticks are skipped.
        self._next_tick = self._loop.call_later(
            min(core.next_tick_at - self._now(), 4 * dt), self._tick
        )

    def _tick_if_due(self) -> None:
        """The loop would first hand us every message that has come, and a round brings dozens.

        Messages still get half a tick, or an agent that is always late would hear none.
        """
        now = self._loop.time()
        if self._next_tick and max(self._next_tick.when(), self._listens_until) <= now:
            self._next_tick.cancel()
            self._tick()

    def _pose_trouble(self) -> Objection | None:
        if not (text := self._feed.trouble()):
            return None
        return Objection(Reason.UNPLACED if self._feed.blames_odometry() else Reason.NO_POSE, text)

    def _stall(self) -> None:
        if seconds := self._hooks.stall():
            time.sleep(seconds)

    def _communicate(self) -> None:
        core, now = self._core, self._now()
        effects = core.communicate(now)
        if now >= self._report_at or now < self._report_at - self._report_every_s:
            self._report_at = now + self._report_every_s
            effects.messages += core.report(now)
        self._apply(effects)

    async def _listen(self) -> None:
        setup, core = self._setup, self._core
        inlet = Reader(self._inlet, self._instructed)
        topics = [topic_of(setup.index)]
        peers = {
            source: Subscription(
                self._network, station, functools.partial(self._arrived, source), topics
            )
            for source, station in enumerate(setup.addresses.agents)
            if source != setup.index
        }
        try:
            while True:
                await asyncio.sleep(1.0)
                neighbours = set(core.neighbours)
                for source, peer in peers.items():
                    if peer.reader.take_floods():
                        core.refuse(BadMessageError("flood"), source)
                    peer.tend(expected=source in neighbours)
                    if peer.refused:
                        core.refuse(BadMessageError("keys", peer.trouble or ""), source)
                self._report()
        finally:
            inlet.close()
            for peer in peers.values():
                peer.close()

    def _arrived(self, source: int, frame: bytes) -> None:
        data = frame.removeprefix(topic_of(self._setup.index))
        for delay, copy in self._hooks.arrivals(source, data):
            if delay:
                self._loop.call_later(delay, self._receive, source, copy)
            else:
                self._receive(source, copy)

    def _receive(self, source: int, data: bytes) -> None:
        self._tick_if_due()
        if message := self._decode(data, source):
            self._apply(self._core.receive(message, source, self._now()))

    def _instructed(self, data: bytes) -> None:
        message = self._decode(data, None)
        if isinstance(message, ConfirmStarts) and self._origins:
            self._origins.confirm(message.agents, time.monotonic())
        elif message:
            self._apply(self._core.instruct(message, self._now()))

    def _read_reports(self) -> None:
        """They bear their own times, and so need not wake us."""
        for data in () if self._reports.closed else drain(self._reports):
            if isinstance(report := self._decode(data, None), GuardianReport):
                self._pass_on("reports", self._hear_guardian, report)

    def _hear_guardian(self, report: GuardianReport) -> None:
        if report.trouble is None:
            if self._core.link_trouble:
                self._feed.excuse(self._linked_at - _LINK_DOUBT_S)
            self._linked_at = time.monotonic()
        self._core.hear_guardian(report)
        self._feed.commanded(self._setup.index, self._core.timeline)
        self._guardian_at = time.monotonic()

    def _pass_on(
        self, kind: Literal["orders", "reports"], deliver: Callable[[Any], None], message: object
    ) -> None:
        if delay := self._hooks.passage(kind):
            self._loop.call_later(delay, deliver, message)
        elif delay is not None:
            deliver(message)

    def _decode(self, data: bytes, source: int | None) -> Message | None:
        try:
            return decode(data)
        except BadMessageError as error:
            self._core.refuse(error, source)
            return None

    def _solved(self, result: PlanResult) -> None:
        delay, result = self._hooks.solved(result)
        self._loop.call_later(delay, lambda: self._apply(self._core.planned(result, self._now())))

    def _apply(self, effects: Effects, began: float = 0.0) -> None:
        if self._outlet.closed or self._failure:
            return
        if effects.order:
            self._send_order(effects.order)
        tick_ms = 1e3 * (time.monotonic() - began)
        for outgoing in effects.messages:
            self._send(outgoing)
        if effects.job:
            self._planner.submit(effects.job)
        for record in effects.records:
            self._record(record)
        if effects.tick and self._log:
            self._log.write(functools.partial(effects.tick, tick_ms=tick_ms))
        if self._setup.stop_file and self._core.latch != self._saved_stop:
            self._saved_stop = self._core.latch
            self._disk.submit(save_stop, self._setup.stop_file, self._saved_stop)
        if self._core.standing_digest != self._saved_digest and self._setup.standing_file:
            self._saved_digest, setup = self._core.standing_digest, self._setup
            self._disk.submit(
                save_standing, self._setup.standing_file, setup.scenario, self._core.standing
            )

    def _send(self, outgoing: Outgoing) -> None:
        data = encode(outgoing.message)
        if outgoing.receivers is None:
            self._outlet.send(data)
        for topic in map(topic_of, outgoing.receivers or ()):
            self._outlet.send(topic + data)
            self._bytes_sent += len(topic) + len(data)

    def _send_order(self, order: Order) -> None:
        index = self._setup.index
        data = encode(order._replace(heading=self._feed.heading(index)))
        # Timed before it is sent, since the guardian that it wakes takes the processor from us.
        self._core.order_sent(order, now := time.monotonic())
        self._pass_on("orders", self._post_order, data)
        self._feed.commanded(index, self._core.timeline)
        if self._setup.scenario.hardware:
            self._log_played(now, order.time - order.start)

    def _post_order(self, data: bytes) -> None:
        if not self._orders.closed:
            self._orders.send(data)

    def _log_played(self, now: float, to_fleet_s: float) -> None:
        """The rows that the vehicle has surely been sent, and the poses that have come since."""
        timeline = self._core.timeline
        for sent, state, inputs in timeline.during(self._logged_until, now):
            if self._logged_until < sent < timeline.settled_until:
                self._logged_until, poses = sent, self._feed.measurements()
                if (at := sent + to_fleet_s) >= 0:
                    self._record(
                        CarRecord(
                            time=at,
                            sent=sent,
                            command=[*inputs],
                            speed=state[-1],
                            poses=poses,
                            state=[*state],
                        )
                    )

    def _record(self, record: Record) -> None:
        if self._log:
            self._log.write(record)
        self._observe(record)

    def _report(self) -> None:
        core = self._core
        self._record(
            HealthRecord(
                time=core.time(self._now()) or 0.0,
                dropped=dict(core.dropped),
                bytes_sent=self._bytes_sent,
                battery=core.battery,
                memory_mb=_peak_memory_mb(),
            )
        )

    def _fail(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """A bug in a tick, or in any other callback, ends the agent."""
        self._failure = context.get("exception") or RuntimeError(context["message"])
        self._ending.set()


def _peak_memory_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)
