"""The server, before a fleet that only listens."""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import aiohttp
import pytest
import zmq

from covey.cli import main
from covey.hardware.emulators.staging import with_tyres
from covey.operate.running import LiveFleet
from covey.operate.watch.access import Access, listen
from covey.operate.watch.server import Site
from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.transport import Network, drain
from covey.protocol.wire.codec import decode
from covey.protocol.wire.messages import SetDemand, SetEmergencyStop
from covey.scenario.loading import find_scenario

pytestmark = pytest.mark.real_time(asleep=True)

PEAK = {"mean": [1.0, -0.5], "sigma": 0.2}


class Bench:
    def __init__(self, access, session, inlet):
        self.access, self.session, self._inlet = access, session, inlet

    async def ask(self, method, path, token=None, headers=None, **options):
        headers = {"Authorization": f"Bearer {token or self.access.token}", **(headers or {})}
        async with self.session.request(method, path, headers=headers, **options) as response:
            return response.status, await response.text()

    async def next(self):
        """The next instruction that reaches an agent."""
        while not (waiting := drain(self._inlet, 1)):
            await asyncio.sleep(0.01)
        return decode(waiting[0])


def on_a_bench(check, scenario=None):
    scenario = scenario or find_scenario("circle")

    async def run(addresses, inlet, listener):
        access = Access.of(listener)
        async with (
            asyncio.timeout(60),
            Site(LiveFleet(scenario, addresses, None), access, listener),
            aiohttp.ClientSession(f"http://127.0.0.1:{access.port}") as session,
        ):
            await check(Bench(access, session, inlet))

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Network(None)) as network,
        listen() as listener,
    ):
        addresses = AddressBook.local(scenario, Path(folder))
        asyncio.run(run(addresses, network.bind(zmq.SUB, addresses.agents[0].inlet), listener))


def test_the_page_listens_on_loopback_with_a_fresh_token():
    with listen() as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
        assert Access.of(listener).token != Access.of(listener).token


def test_only_the_token_from_the_pages_own_origin_reaches_the_fleet():
    async def check(bench):
        here = f"127.0.0.1:{bench.access.port}"
        strangers = [
            {"token": "wrong"},
            {"headers": {"Authorization": ""}},
            {"headers": {"Authorization": "Bearer é"}},
            {"headers": {"Origin": "http://other.example"}},
            {"headers": {"Origin": "http://127.0.0.1:1"}},
            {"headers": {"Origin": "null"}},
            {"headers": {"Origin": "http://other.example", "Host": "other.example"}},
        ]
        for stranger in strangers:
            for order in ("stop", "lift", "withdraw", "steer", "restore"):
                assert (await bench.ask("POST", f"/{order}", json=PEAK, **stranger))[0] == 403
            for path in ("/state", "/scene"):
                assert (await bench.ask("GET", path, **stranger))[0] == 403
        status, page = await bench.ask("GET", "/", token="wrong")
        assert status == 200
        assert bench.access.token not in page

        own = {"Origin": f"http://{here}"}
        assert (await bench.ask("POST", "/restore", headers=own))[0] == 202
        first = await bench.next()
        assert isinstance(first, SetDemand)
        assert first.terms == find_scenario("circle").density

    on_a_bench(check)


def test_a_stop_is_repeated_after_the_browser_has_gone():
    async def check(bench):
        await bench.ask("POST", "/stop")
        assert (
            "NOT acknowledged by red, green, blue and amber"
            in (await bench.ask("GET", "/state"))[1]
        )
        await bench.session.close()
        for _ in range(20):
            message = await bench.next()
            assert isinstance(message, SetEmergencyStop)
            assert message.latch.stopped

    on_a_bench(check)


def test_a_peak_is_checked_and_then_sent():
    async def check(bench):
        wrong = [{"mean": [0, 0, 0]}, {"mean": [99.0, 0.0]}, {"sigma": 0}, {"kind": "python"}]
        for change in wrong:
            assert (await bench.ask("POST", "/steer", json=PEAK | change))[0] == 400
        for body in (b"", b"\xff", b'{"mean": [NaN, 0], "sigma": 1}'):
            assert (await bench.ask("POST", "/steer", data=body))[0] == 400
        assert (await bench.ask("POST", "/steer", json=PEAK))[0] == 202
        (term,) = (await bench.next()).terms
        assert (term.mean, term.sigma) == ((1.0, -0.5), 0.2)

    on_a_bench(check)


def test_the_page_does_not_arm_real_vehicles():
    async def check(bench):
        status, text = await bench.ask("POST", "/lift")
        assert status == 400
        assert "covey arm" in text

    on_a_bench(check, with_tyres(find_scenario("circle")))


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (
            "import time\ndef f(points, t):\n    time.sleep(1)\n    return points[:, 0] * 0 + 1",
            "headline",
        ),
        ("def f(points, t):\n    raise ValueError('no sensor')", "no sensor"),
    ],
)
def test_a_slow_or_broken_density_leaves_the_page_and_the_stop_working(tmp_path, code, words):
    (tmp_path / "demand.py").write_text(code)
    term = {"kind": "python", "source": f"{tmp_path}/demand.py:f"}

    async def check(bench):
        while words not in (text := (await bench.ask("GET", "/state"))[1]):
            await asyncio.sleep(0.05)
        assert '"density"' not in text
        await bench.ask("POST", "/stop")
        assert (await bench.next()).latch.stopped

    on_a_bench(check, find_scenario("circle", {"density": [term]}))


def test_a_folder_where_nothing_runs_is_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("covey.operate.running.running", list)
    assert main(["watch", str(tmp_path)]) == 1
    assert "no such simulation" in capsys.readouterr().err
