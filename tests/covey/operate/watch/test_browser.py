"""The live page before a real simulation. The trace, not the page, says what the cars did."""

import contextlib
import math
import os
import signal
import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit

import numpy as np
import pytest

from covey.protocol.log.files import read_log
from covey.results.folder import RunFolder
from covey.results.trace import read_trace
from tests.covey.browser import LAPTOP, PHONE, fits

pytestmark = [pytest.mark.slow, pytest.mark.real_time]

# Two cars and long ticks, so that a busy machine keeps up with a browser beside it.
PAIR = """
duration = 600.0
arena = { vertices = [[-2.0, -2.0], [2.0, -2.0], [2.0, 2.0], [-2.0, 2.0]] }
tracker = { dt = 0.1, horizon = 8 }
planner = { every = 8, horizon = 36 }
vehicles.car = { model = "unicycle", speed = [-0.3, 0.6] }
agents = [
    { name = "red", vehicle = "car", start = [-1.0, -1.0] },
    { name = "blue", vehicle = "car", start = [1.0, 1.0] },
]

[[density]]
kind = "gaussian"
sigma = 0.4
path = { kind = "circle", center = [0.0, 0.0], radius = 0.8, period = 14.0 }
"""


@contextlib.contextmanager
def covey(*arguments):
    """Yields the process, and the address of its page."""
    command = [sys.executable, "-u", "-m", "covey", *map(str, arguments)]
    environment = os.environ | {"BROWSER": "true"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process, next(s.split()[1] for s in process.stdout if s.startswith("Watch: "))
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=120)


@pytest.fixture
def simulation(tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR)
    folder = RunFolder(tmp_path / "<b>=1+1")
    with covey("sim", tmp_path / "pair.toml", "--watch", "--out", folder.path) as (process, url):
        yield folder, url, process


def trace_until(folder, condition):
    deadline, scenario = time.monotonic() + 90, folder.scenario()
    while True:
        if folder.trace_file.exists():
            trace = read_trace(folder.trace_file, scenario)
            if len(trace.times) and condition(trace):
                return trace
        assert time.monotonic() < deadline
        time.sleep(0.2)


def moving(trace):
    return trace.speeds[-1].max() > 0.2


def test_pressing_stop_halts_the_cars_until_resume(visit, simulation):
    folder, url, _ = simulation
    page = visit(url)
    trace_until(folder, moving)
    page.locator("#facts", has_text="<b>=1+1").wait_for()
    assert fits(page, LAPTOP)
    page.click("#stop")
    page.locator("#headline", has_text="Stopped: all at rest.").wait_for()
    page.close()
    halted = len(trace_until(folder, lambda trace: trace.speeds[-1].max() < 1e-3).times)
    later = trace_until(folder, lambda trace: len(trace.times) > halted + 30)
    assert np.ptp(later.positions[halted:], axis=0).max() < 1e-3

    page = visit(url, PHONE)
    page.on("dialog", lambda dialog: dialog.accept())
    page.click("#lift")
    assert fits(page, PHONE)
    trace_until(folder, moving)


def test_dragging_steers_the_fleet_to_the_pointer(visit, simulation):
    folder, url, process = simulation
    page = visit(url)
    page.locator("#headline", has_text="driving").wait_for()
    canvas, box = page.locator("canvas"), None
    canvas.hover()
    page.mouse.down()
    while box != (box := canvas.bounding_box()):  # A note in the banner shifts the page.
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        metre = (box["height"] - 36) / 4
        page.mouse.move(x - 1.2 * metre, y - 1.1 * metre, steps=5)
    page.mouse.up()
    trace_until(folder, lambda t: np.linalg.norm(t.positions[-1] - [-1.2, 1.1], axis=1).max() < 0.8)
    process.send_signal(signal.SIGINT)
    page.locator("#headline", has_text="The run has ended, at").wait_for()
    *_, last = read_log(folder.logs("red")[0], frozenset({"/demand"}))
    assert last.terms[0]["mean"] == pytest.approx([-1.2, 1.1], abs=0.02)


@pytest.mark.parametrize("rig", [[], ["--rig", "qualisys"]], ids=["ideal", "rig"])
def test_the_page_tells_the_truth_from_before_the_start_to_after_the_end(visit, tmp_path, rig):
    (tmp_path / "pair.toml").write_text(PAIR)
    words = "sim", tmp_path / "pair.toml", "--watch", "--duration", 4, "--out", tmp_path / "run"
    page = visit("about:blank")
    page.add_init_script(
        """window.said = [];
        const read = (id) => document.getElementById(id)?.innerText;
        setInterval(() => said.push(["headline", "facts", "notes"].map(read)), 30);"""
    )
    with covey(*words, *rig) as (process, url):
        page.goto(url)
        page.locator("#headline", has_text="The run has ended, at 4.0 s.").wait_for()
        assert process.wait() == 0
    page.wait_for_timeout(1000)
    assert page.inner_text("#headline") == "The run has ended, at 4.0 s."
    assert not page.inner_text("#notes") and "no start" not in page.inner_text("body")
    said = [each for each in page.evaluate("said") if each[0]]
    timed = [facts.endswith(" s") for headline, facts, _ in said if "2 of 2 driving" in headline]
    assert timed and all(timed)
    assert not [each for each in said if "/sim-" in str(each) or "`" in str(each)]
    assert rig or any("Getting ready" in headline for headline, *_ in said)


def test_stop_works_on_a_rig_and_only_arming_lifts_it(visit, tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR)
    folder = RunFolder(tmp_path / "run")
    words = "sim", tmp_path / "pair.toml", "--watch", "--rig", "qualisys", "--out", folder.path
    with covey(*words) as (_, url):
        page = visit(url)
        trace_until(folder, moving)
        page.click("#stop")
        page.locator("#headline", has_text="Stopped: all at rest.").wait_for()
        trace_until(folder, lambda trace: trace.speeds[-1].max() < 1e-3)
        assert page.inner_text("#notes code") == "covey arm" and not page.is_visible("#lift")
        assert not page.is_checked("#steer")


def test_on_a_phone_stop_stays_put_as_agents_fall_silent(visit, tmp_path):
    kills = "".join(
        f'[[faults]]\nkind = "kill"\nagent = "{n}"\nat = 2.0\n' for n in ("red", "blue")
    )
    (tmp_path / "pair.toml").write_text(PAIR + kills)
    with covey("sim", tmp_path / "pair.toml", "--watch", "--out", tmp_path / "run") as (_, url):
        page = visit(url, PHONE)
        box = page.locator("#stop").bounding_box()
        page.locator("#facts", has_text="last heard at").wait_for()
        page.locator("#notes", has_text="red, blue: nothing answers").wait_for()
        assert page.inner_text("#headline") == "No agent is heard."
        page.click("#stop")
        page.locator("#lift").wait_for()
        assert page.locator("#stop").bounding_box() == box


def test_the_slider_acts_at_once_and_a_peak_beyond_a_wall_gets_a_note(visit, tmp_path):
    notched = PAIR.replace("[2.0, 2.0], [-2.0, 2.0]", "[2.0, 2.0], [0, 2], [0, 1], [-2, 1]")
    (tmp_path / "pair.toml").write_text(notched)
    folder = RunFolder(tmp_path / "run")
    with covey("sim", tmp_path / "pair.toml", "--watch", "--out", folder.path) as (_, url):
        page = visit(url)
        page.locator("#cost output", has_text=".").wait_for()
        assert page.inner_text("#width") == "0.4 m"
        page.evaluate(
            """window.costs = [];
            const plain = fetch;
            window.fetch = async (...words) => {
                const answer = await plain(...words);
                if (words[0] === "state") costs.push(await answer.clone().json());
                return answer;
            };"""
        )
        page.fill("#sigma", "0.08")
        page.locator("#restore").wait_for()
        page.wait_for_function("() => costs.at(-1).steered && costs.at(-1).cost")
        assert page.inner_text("#width") == "0.08 m"
        # The cost of the wide peak is at least its own spread, and that of this one far less.
        costs = page.evaluate("costs.filter((state) => state.steered).map((state) => state.cost)")
        assert max(filter(None, costs)) < 0.15 < math.tau * 0.4**2 * 0.2

        box = page.locator("canvas").bounding_box()
        x, y, metre = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, box["height"] / 4.3
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 1.2 * metre, y - 1.6 * metre, steps=4)
        page.locator("#astray", has_text="beyond a wall").wait_for()
    first = next(read_log(folder.logs("red")[0], frozenset({"/demand"}))).terms[0]
    assert first["sigma"] == 0.08 and math.hypot(*first["mean"]) == pytest.approx(0.8, abs=0.1)


def test_a_browser_that_never_reads_and_a_killed_server_leave_the_fleet_driving(visit, simulation):
    folder, _, _ = simulation
    with covey("watch", folder.path) as (process, url):
        address = urlsplit(url)
        request = (
            f"GET /state HTTP/1.1\r\nHost: {address.netloc}\r\n"
            f"Authorization: Bearer {address.fragment}\r\n\r\n"
        )
        with socket.create_connection((address.hostname, address.port)) as stalled:
            stalled.sendall(request.encode() * 300)
            page = visit(url)
            page.locator("#headline", has_text="2 of 2 driving.").wait_for()
            stranger = visit(url + "x")
            stranger.click("#stop")
            stranger.locator("#refusal", has_text="NOT sent: the token is wrong").wait_for()
            process.kill()
    then = len(trace_until(folder, moving).times)
    trace_until(folder, lambda trace: len(trace.times) > then + 20 and moving(trace))


def test_a_robot_is_sent_and_a_zone_is_closed_with_the_pointer(visit, simulation):
    folder, url, _ = simulation
    page = visit(url)
    page.locator("#headline", has_text="2 of 2 driving").wait_for()

    def click(x, y):
        box = page.locator("canvas").bounding_box()
        metre = (box["height"] - 36) / 4
        at = {"x": box["width"] / 2 + x * metre, "y": box["height"] / 2 - y * metre}
        page.locator("canvas").click(position=at)

    page.select_option("#robot", "blue")
    page.click("#send")
    click(-1.5, 1.5)
    page.locator("#standing", has_text="blue has arrived").wait_for()
    trace_until(folder, lambda t: np.linalg.norm(t.positions[-1, 1] - [-1.5, 1.5]) < 0.1)
    page.fill("#zone", "south")
    page.click("#close")
    click(-1.9, -1.9)
    click(1.9, 0.3)
    page.locator("#standing", has_text="The zone south is closed").wait_for()
    trace_until(folder, lambda t: len(t.times) > 150 and t.positions[-150:, 0, 1].min() > 0.3)
    assert fits(page, LAPTOP)
    page.get_by_role("button", name="Open").click()
    page.locator("#standing", has_text="south").wait_for(state="hidden")
    page.get_by_role("button", name="Release").click()
    trace_until(folder, lambda trace: trace.positions[-1, :, 1].max() < 0.3)
