import re

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

import covey
from covey.cli import main
from covey.common.colours import OBSTACLE, agent_colours
from covey.protocol.log.records import EventRecord, VoteRecord
from covey.results.folder import RunFolder
from tests.covey.browser import LAPTOP, PHONE, fits, spot_of
from tests.covey.report.runs import NAMES, line, report, rewrite, truth
from tests.support import ROOT

pytestmark = pytest.mark.slow


def opened(visit, folder, device=LAPTOP):
    page = visit((folder / "report.html").as_uri(), device, offline=True)
    page.wait_for_selector("body[data-ready]")
    return page


@pytest.mark.parametrize("device", [LAPTOP, PHONE])
def test_the_report_opens_offline_and_its_slider_moves_the_vehicles(visit, simulated, device):
    page = opened(visit, simulated, device)
    assert page.inner_text("h1") == "Safe."
    assert page.locator(".js-plotly-plot").count() == 6
    assert fits(page, device)
    spots = []
    for tick in (0, 80):
        page.fill("#slider", str(tick))
        spots.append(spot_of(page, agent_colours(NAMES)[0]))
    assert page.inner_text("#clock") == "2.64 s"
    box = page.locator("#arena canvas").bounding_box()
    across, down = np.subtract(spots[1], spots[0]) * [box["width"], box["height"]]
    scale = min((box["width"] - 8) / 4, (box["height"] - 36) / 3)
    way = truth(simulated)[80, 0] - truth(simulated)[0, 0]
    assert [across / scale, -down / scale] == pytest.approx(way, abs=0.06)
    assert [url for url in page.requested if not url.startswith(("file:", "blob:", "data:"))] == []


def test_play_runs_to_the_end_and_an_event_leads_to_its_moment(visit, simulated):
    page = opened(visit, simulated)
    page.click("#play")
    page.locator("#clock", has_text="3.00 s").wait_for()
    assert page.inner_text("#play") == "Play"
    page.get_by_role("row", name="kill").get_by_role("button").click()
    assert page.inner_text("#clock") == "1.50 s"


def test_zooming_one_chart_zooms_all_and_a_double_click_undoes_it(visit, simulated):
    page = opened(visit, simulated)
    box = page.locator("#cost").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + 50
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 100, y, steps=4)
    page.mouse.up()
    page.locator("#timeline .xtick", has_text="0.5").wait_for(state="detached")
    page.evaluate("document.querySelector('#cost .plot').emit('plotly_doubleclick')")
    page.locator("#timeline .xtick", has_text="0.5").wait_for()


def test_markup_in_a_log_stays_text_in_a_chart(visit, run):
    vote = VoteRecord(time=0.5, switch=15, committed=False, members=[], reason="<b>=1+1</b>")
    rewrite(run / "red.mcap", extra=[vote])
    assert report(run) == 0
    page = opened(visit, run)
    page.evaluate(
        """const plot = document.querySelector("#timeline .plot");
        const curveNumber = plot.data.findIndex((trace) => trace.marker?.symbol === "x");
        Plotly.Fx.hover(plot, [{curveNumber, pointNumber: 0}])"""
    )
    assert "aborted: <b>=1+1</b>" in page.locator(".hovertext").text_content()


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_page_draws_the_cells_that_qhull_finds(visit, simulated, dimension):
    sites = np.random.default_rng(1).uniform(0, 1, (12, dimension))
    scene = {
        "outline": [[0, 0], [1, 0], [1, 1], [0, 1]],
        "height": [0, 1] if dimension == 3 else None,
    }
    cells = opened(visit, simulated).evaluate(
        """([scene, sites]) => {
            const {faces} = new Arena(document.createElement("div"), scene, []);
            return sites.map((site) => voronoiCell(site, sites, faces).flat());
        }""",
        [scene, np.pad(sites, ((0, 0), (0, 3 - dimension))).tolist()],
    )
    axes = np.eye(dimension)
    walls = np.block([[-axes, np.zeros((dimension, 1))], [axes, -np.ones((dimension, 1))]])
    for index, corners in enumerate(cells):
        site, others = sites[index], np.delete(sites, index, axis=0)
        bisectors = np.column_stack([others - site, (site @ site - (others**2).sum(axis=1)) / 2])
        expected = HalfspaceIntersection(np.vstack([walls, bisectors]), site).intersections
        drawn = ConvexHull(np.array(corners)[:, :dimension])
        assert drawn.volume == pytest.approx(ConvexHull(expected).volume)


@pytest.mark.long
def test_a_three_dimensional_run_can_be_turned_and_exported(visit, tmp_path):
    assert main(["sim", "drones", "--fast", "--duration", "1", "--out", str(tmp_path)]) == 0
    assert report(tmp_path, "--export", "png", "--export", "gif") == 0
    page = opened(visit, tmp_path)
    scenario = RunFolder(tmp_path).scenario()
    page.locator("#arena").get_by_role("button", name="top").click()
    spots = [spot_of(page, colour) for colour in agent_colours(scenario.names)[:2]]
    box = page.locator("#arena canvas").bounding_box()
    across, down = np.subtract(spots[1], spots[0]) * [box["width"], box["height"]]
    scale = (box["height"] - 36) / np.ptp(scenario.arena.outline()[:, 1])
    way = np.subtract(scenario.agents[1].start, scenario.agents[0].start)
    assert [across / scale, -down / scale] == pytest.approx(way[:2], abs=0.05)


def test_the_replay_draws_the_obstacles_and_the_cells_of_a_map(visit, walled):
    page = opened(visit, walled)
    page.locator("#arena").get_by_label("density").uncheck()
    box = page.locator("#arena canvas").bounding_box()
    scale = min((box["width"] - 8) / 8, (box["height"] - 36) / 5)

    def colour(x, y):
        return page.evaluate(
            """([x, y]) => [...document.querySelector("#arena canvas").getContext("2d")
                .getImageData(x, y, 1, 1).data]""",
            [box["width"] / 2 + scale * (x - 4), box["height"] / 2 - scale * (y - 2.5)],
        )

    assert colour(2.75, 2) == [*bytes.fromhex(OBSTACLE[1:]), 255]
    assert colour(6, 4)[3] == 0  # Beyond the outline.
    redness = [np.subtract(*colour(*at)[:3:2]) for at in ((6, 0.5), (7.5, 1), (0.2, 1))]
    assert redness == pytest.approx([15, 0, -15], abs=5)  # red's, nobody's and blue's


@pytest.mark.long
def test_the_report_of_thirty_seconds_is_under_eight_megabytes(tmp_path):
    assert main(["sim", "circle", "--fast", "--duration", "30", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").stat().st_size < 8e6


def simulate(tmp_path, name, **changes):
    scenario = covey.load(ROOT / "tests/fixtures/faults" / f"{name}.toml", changes)
    return covey.run(scenario, fast=True, out=tmp_path).folder


def test_each_moment_counts_those_then_alive(visit, tmp_path):
    page = opened(visit, simulate(tmp_path, "late_death"))
    times, curve = line(tmp_path, "cost", "fleet")
    cost = float(re.search(r"cost was ([\d.]+),", page.inner_text("header"))[1])
    assert cost == pytest.approx(curve[times >= 16].mean(), rel=0.02)
    assert cost == pytest.approx(0.76, rel=0.06)


def test_a_dead_fleet_has_no_ratio_and_a_warning(visit, tmp_path):
    said = opened(visit, simulate(tmp_path, "all_dead")).inner_text("header")
    assert "times the ideal" not in said and "No agent was running after 1" in said


def test_a_death_in_the_last_moment_is_named(visit, tmp_path):
    page = opened(visit, simulate(tmp_path, "late_death", duration=3.0, **{"faults[0].at": 2.8}))
    assert "No longer running at the end: b." in page.inner_text("header")
    assert "stops running" in page.inner_text("#alarms")


def test_a_lone_sample_of_the_tracking_error_is_drawn(visit, run):
    def changed(record):
        if record.topic != "/tick" or record.tick not in (39, 40, 41):
            return record
        far = {"reference": [record.reference[0] + 0.5, record.reference[1]]}
        return record.model_copy(update=far if record.tick == 40 else {"mode": "braking"})

    rewrite(run / "red.mcap", changed)
    assert report(run) == 0
    dots = opened(visit, run).locator("#tracking .point").all()
    assert max(dot.bounding_box()["width"] for dot in dots) > 4


def test_alarms_show_however_many_brakes_came_before(visit, run):
    brakes = [EventRecord(time=n / 1000, kind="braked", text="run `x`") for n in range(1500)]
    for name in NAMES[:2]:
        rewrite(
            run / f"{name}.mcap", extra=[*brakes, EventRecord(time=2, kind="latch", text="stopped")]
        )
    rows = [row.split(",") for row in (run / "trace.csv").read_text().splitlines()]
    rows[1 + 3 * 75][2:4] = rows[2 + 3 * 75][2:4]
    (run / "trace.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    assert report(run) == 0
    page = opened(visit, run)
    alarms = page.inner_text("#alarms")
    assert alarms.count("emergency stop") == 1 and "hits" in alarms and "stops running" in alarms
    page.locator("#alarms").get_by_role("row", name="emergency").get_by_role("button").click()
    assert page.inner_text("#clock") == "2.00 s"
    marked = page.locator("#timeline .ytick").all_text_contents()
    assert {"violation", "emergency stop", "agent gone"} <= set(marked)

    assert not page.is_visible("#routine")
    page.get_by_text("routine events").click()
    page.get_by_text("Scroll for").wait_for()
    assert page.locator("#routine code").count() and "`" not in page.inner_text("#routine")


def test_labels_cover_no_vehicle(visit, simulated):
    scene = {"outline": [[0, 0], [4, 0], [4, 4], [0, 4]], "height": None}
    scene["agents"] = [
        {"name": f"robot-{n}", "colour": "#ff0000", "radius": 0.08} for n in range(9)
    ]
    bare, labelled, ink = opened(visit, simulated).evaluate(
        """(scene) => {
            const arena = new Arena(document.querySelector("#arena"), scene, []);
            const place = (n) => [2 + 0.22 * (n % 3), 2 + 0.22 * Math.floor(n / 3), 0];
            const vehicles = scene.agents.map((_, n) => ({position: place(n), mode: "driving"}));
            const {width} = (arena.draw({vehicles}), arena.canvas);
            const count = (hidden, red) => {
                Object.assign(arena, {hidden: new Set(hidden)}).draw();
                const {data} = arena.context.getImageData(0, 0, width, arena.canvas.height);
                const matches = (i) => red ? data[i] > 250 && data[i + 1] < 40 : data[i] < 70;
                return data.filter((_, i) => i % 4 === 0 && data[i + 3] && matches(i)).length;
            };
            return [count(["names"], true), count([], true), count([], false)];
        }""",
        scene,
    )
    assert labelled >= bare > 0 and ink > 100


def test_a_run_in_three_dimensions_gives_heights(visit, tmp_path):
    assert main(["sim", "drones", "--fast", "--duration", "1", "--out", str(tmp_path)]) == 0
    page, first = opened(visit, tmp_path), RunFolder(tmp_path).scenario().agents[0]
    assert page.locator("#height .ytitle").text_content() == "z (m)"
    assert line(tmp_path, "height", first.name)[1][0] == first.start[2]
    written = page.evaluate(
        """() => {
            const texts = [], slider = document.querySelector("#slider");
            CanvasRenderingContext2D.prototype.fillText = (text) => texts.push(text);
            return slider.oninput(), texts;
        }"""
    )
    assert any(text.startswith(f"{first.name} (z {first.start[2]:.2f} m") for text in written)


def test_demand_that_is_all_out_of_reach_is_called_so(visit, tmp_path):
    wall = {"vertices": [[2, -1], [2.2, -1], [2.2, 4], [2, 4]]}
    changes = {"arena.obstacles": [wall], "density[0].weight": 0.0, "faults": []}
    page = opened(visit, simulate(tmp_path, "late_death", duration=1.0, **changes))
    assert "All of the demand is out of every agent's reach" in page.inner_text("header")
