"""The live page before a real simulation. The trace, not the page, says what the cars did."""

import contextlib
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
    page.locator("#headline", has_text="Not live").wait_for()
    *_, last = read_log(folder.logs("red")[0], frozenset({"/demand"}))
    assert last.terms[0]["mean"] == pytest.approx([-1.2, 1.1], abs=0.02)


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
