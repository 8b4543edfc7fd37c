"""The live page's server. Browsers ask for each picture, so a slow one builds up no backlog."""

import asyncio
import contextlib
import functools
import signal
import socket
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import TypeAdapter, ValidationError

from covey.agent.core.sensing import estimate_in
from covey.common.errors import InputError
from covey.coordinator.learning.estimate import Estimate
from covey.models import build_vehicles
from covey.operate.operator import Operator, by_cause
from covey.operate.running import LiveFleet
from covey.operate.watch.access import Access
from covey.operate.watch.controls import Controls, Peak
from covey.operate.watch.density_image import DensityImager
from covey.operate.watch.health import Watched
from covey.operate.watch.snapshot import ending, floor_of, snapshot
from covey.protocol.wire.messages import Heartbeat, PeerMessage, Samples
from covey.report import assets
from covey.report.scene import Json, scene
from covey.scenario.densities import GaussianTerm, LiveTerm

_FRAME_S = 0.04
_PAINT_PATIENCE_S = 0.1
_FAREWELL_S = 0.7  # In which a browser learns that the run has ended.
_BODY_BYTES_MAX = 4096
_TROUBLES_MAX = 8
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


_own = functools.partial(assets.text, package="covey.operate.watch")


_FILES: dict[str, tuple[str, Callable[[], str]]] = {
    "/": ("text/html", lambda: _own("watch.html")),
    "/style.css": ("text/css", lambda: assets.text("style.css") + _own("watch.css")),
    "/arena.js": ("text/javascript", lambda: assets.text("map.js") + assets.text("arena.js")),
    "/watch.js": ("text/javascript", lambda: _own("floor.js") + _own("watch.js")),
}


async def serve(
    fleet: LiveFleet, access: Access, listener: socket.socket, wanted: Callable[[], bool]
) -> None:
    """Until a signal, or until it is no longer `wanted`. This runs the scenario's Python code."""
    signalled, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, signalled.set)
    async with Site(fleet, access, listener):
        access.open_browser()
        while not signalled.is_set() and wanted():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(signalled.wait(), 1.0)
        await asyncio.sleep(_FAREWELL_S * (not fleet.is_running()))


class Site:
    """Use it as `async with`."""

    def __init__(self, fleet: LiveFleet, access: Access, listener: socket.socket) -> None:
        self._live, self._access, self._listener = fleet, access, listener
        self._scenario, self._vehicles = fleet.scenario, build_vehicles(fleet.scenario)
        self._agents = [Watched(self._scenario, vehicle) for vehicle in self._vehicles]
        self._operator = Operator(fleet.addresses, self._hear)
        self._controls = Controls(self._scenario, self._operator)
        self._imager, self._easel = DensityImager(self._scenario), ThreadPoolExecutor(1)
        self._painting: asyncio.Future[Json] | None = None
        self._picture: Json = {}
        self._painting_of: Sequence[LiveTerm] | None = None
        self._picture_of: Sequence[LiveTerm] | None = None
        self._estimate: Estimate | None = None
        self._sensor_troubles: dict[str, str] = {}
        self._frame: tuple[float, asyncio.Task[Json]] | None = None
        self._cleanup = contextlib.AsyncExitStack()

    async def __aenter__(self) -> "Site":
        application = web.Application(middlewares=[self._admit], client_max_size=_BODY_BYTES_MAX)
        application.add_routes(web.get(path, self._file) for path in _FILES)
        application.router.add_get("/scene", self._scene)
        application.router.add_get("/state", self._state)
        application.router.add_post("/{order:stop|lift|withdraw|steer|restore}", self._order)
        application.router.add_post("/{kind:send|release|close|open}", self._instruct)
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._easel.shutdown, wait=False, cancel_futures=True)
            await stack.enter_async_context(self._operator)
            await self._operator.catch_up(0.0)
            stack.callback(self._controls.close)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.SockSite(runner, self._listener).start()
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *details: object) -> None:
        await self._cleanup.aclose()

    def _hear(self, message: Heartbeat | PeerMessage) -> None:
        self._agents[message.sender].hear(message, time.monotonic())
        if isinstance(message, Samples):
            self._sensor_troubles[self._scenario.names[message.sender]] = message.trouble
            with contextlib.suppress(ValueError):  # It runs another scenario.
                self._estimate = estimate_in(message, self._scenario.arena.dimension)

    @web.middleware
    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := self._access.refusal(request.headers, public=request.path in _FILES):
            return web.Response(status=403, text=refusal, headers=_HEADERS)
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _file(self, request: web.Request) -> web.Response:
        kind, read = _FILES[request.path]
        return web.Response(text=read(), content_type=kind)

    async def _scene(self, request: web.Request) -> web.Response:
        scenario, size = self._scenario, self._scenario.arena.longer_side_m
        sigmas = (term.sigma for term in scenario.density if isinstance(term, GaussianTerm))
        about = {
            "title": (self._live.run or scenario.source).name,
            "hardware": scenario.hardware is not None,
            "restorable": self._controls.restorable is not None,
            "size": size,
            "planned": scenario.planner.horizon * scenario.tracker.dt,
            "sigma": next(filter(None, sigmas), size / 12),
        }
        return web.json_response(scene(scenario, self._vehicles) | about)

    async def _state(self, request: web.Request) -> web.Response:
        """However many browsers ask, one picture is made at a time."""
        now = time.monotonic()
        if self._frame is None or (self._frame[1].done() and now - self._frame[0] >= _FRAME_S):
            self._frame = (now, asyncio.create_task(self._look()))
        return web.json_response(await asyncio.shield(self._frame[1]))

    async def _look(self) -> Json:
        now, terms = time.monotonic(), self._demand()
        seen = snapshot(self._scenario, self._vehicles, self._agents, now, self._controls.stopping)
        if self._painting is None:
            # While nobody is heard, the demand stays as it last was, and so do the vehicles.
            at = seen.time or max(agent.last_time() or 0.0 for agent in self._agents)
            paint = functools.partial(
                self._imager.paint, terms, max(at, 0), seen.sites, self._estimate
            )
            self._painting = asyncio.get_running_loop().run_in_executor(self._easel, paint)
            self._painting_of = terms
        if (await asyncio.wait([self._painting], timeout=_PAINT_PATIENCE_S))[0]:
            painted, self._painting = self._painting, None
            self._picture, self._picture_of = painted.result(), self._painting_of
        steered = terms is None or (bool(terms) and terms != self._controls.restorable)
        floor = floor_of(self._scenario, self._vehicles, self._operator.dispatch, now)
        shown = (
            seen.shown | self._picture | floor | {"steered": steered, "troubles": self._troubles()}
        )
        if self._picture_of != self._demand():
            shown["cost"] = None
        return shown | ending(self._agents, now, self._live, self._controls.stopping)

    def _troubles(self) -> list[str]:
        names, trouble = self._scenario.names, self._operator.trouble
        lines = by_cause({name: why for i, name in enumerate(names) if (why := trouble(i))})
        lines += by_cause(
            {n: f"its sensor has failed: {t}" for n, t in self._sensor_troubles.items() if t}
        )
        if more := lines[_TROUBLES_MAX:]:
            lines[_TROUBLES_MAX:] = [f"{len(more)} more are out of reach; `covey stop` names them"]
        return [f"{line}." for line in lines]

    def _demand(self) -> Sequence[LiveTerm] | None:
        ours, held = self._operator.demand, self._operator.demand_held()
        if ours is not None and ours.serial >= held:
            return ours.terms
        return None if held else ()

    async def _order(self, request: web.Request) -> web.Response:
        try:
            if (order := request.match_info["order"]) == "steer":
                note = self._controls.steer(Peak.model_validate_json(await request.read()))
                return web.Response(status=202, text=note)
            getattr(self._controls, order)()
        except ValidationError:
            return web.Response(status=400, text='write a peak as {"mean": [x, y], "sigma": 0.3}')
        except InputError as error:
            return web.Response(status=400, text=str(error))
        return web.Response(status=202)

    async def _instruct(self, request: web.Request) -> web.Response:
        status, now = self._operator.dispatch.status, time.monotonic()
        positions = np.array(
            [status(i, each, now).position for i, each in enumerate(self._vehicles)]
        )
        try:
            keys = TypeAdapter(Json).validate_json(await request.read())
            warnings = await self._controls.instruct(request.match_info["kind"], keys, positions)
        except ValidationError:
            return web.Response(status=400, text="write the keys of an instruction as JSON")
        except InputError as error:
            return web.Response(status=400, text=str(error))
        return web.Response(status=202, text=" ".join(warnings))
