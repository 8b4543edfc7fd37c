"""`report.html`: one file, with its scripts and data inside."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from html import escape
from string import Template

from covey.common.arrays import Array
from covey.common.colours import agent_colours
from covey.formats.remarks import counted
from covey.report import assets
from covey.report.chart import Chart
from covey.report.charts import charts
from covey.report.events import ALARMS, Event, events
from covey.report.measures import Costs
from covey.report.replay import replay
from covey.report.run import Run
from covey.report.scene import Json, scene
from covey.report.verdict import verdict
from covey.scenario import scenario_to_toml

_EVENTS_MAX = 500


def page(run: Run, costs: Costs | None) -> str:
    drawn, words = charts(run, costs), verdict(run)
    data = {
        "scene": scene(run.scenario, run.vehicles),
        "replay": replay(run),
        "charts": [_chart(chart) for chart in drawn],
    }
    count, planner = len(run.vehicles), run.scenario.planner
    facts = (
        f"{count} agent{'s' * (count > 1)}",
        f"{run.summary.duration:.1f} s",
        f"{planner.mode} planner",
        "planned" if run.is_plan else "simulated" if run.ground_truth else "from the agents' logs",
    )
    figures = [_figure(chart) for chart in drawn]
    return Template(assets.text("report.html")).substitute(
        title=escape(run.folder.path.resolve().name),
        facts=escape(" · ".join(facts)),
        tone=words.tone,
        headline=escape(words.headline),
        sentences=_each("p", words.sentences),
        warnings=_each("li", words.warnings),
        notes=_each("li", words.notes),
        first_charts="".join(figures[:2]),
        other_charts="".join(figures[2:]),
        agents=_agents(run),
        events=_events(run),
        scenario=escape(scenario_to_toml(run.scenario)),
        # Without a "<", nothing in the data can end its script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=assets.text("style.css"),
        plotly=assets.plotly() if drawn else "",
        script="\n".join(map(assets.text, ("map.js", "arena.js", "charts.js", "report.js"))),
    )


def _chart(chart: Chart) -> Json:
    lines = [
        line._asdict() | {"times": _numbers(line.times, 7), "values": _numbers(line.values, 4)}
        for line in chart.lines
    ]
    for shown, line in zip(lines, chart.lines, strict=True):
        shown |= {"lone": line.lone(), "texts": [text.replace("`", "") for text in line.texts]}
    return chart._asdict() | {"lines": lines}


def _numbers(values: Array, digits: int) -> list[float | None]:
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in values.tolist()]


def _figure(chart: Chart) -> str:
    return (
        f'<figure class="card{" wide" * bool(chart.rows)}"><h2>{escape(chart.title)}</h2>'
        f'<div class="chart" id="{chart.name}"></div>'
        f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
    )


def _agents(run: Run) -> str:
    if run.is_plan:
        return "<p>None ran.</p>"
    rows, agents = [], run.summary.agents
    for (name, agent), colour in zip(agents.items(), agent_colours(list(agents)), strict=True):
        timings = (agent.tick_ms, agent.solve_ms, agent.plan_ms)
        cells = [
            ("running" if agent.alive else "gone") if agent.ticks else "no log",
            agent.tracker or "",
            *(agent.commits, agent.aborts, agent.brakes, agent.missed_ticks),
            *(f"{t.mean:.1f} / {t.p99:.1f} / {t.max:.0f}" for t in timings),
            sum(agent.dropped.values()),
        ]
        label = f'<th><i class="swatch" style="background:{colour}"></i>{escape(name)}</th>'
        rows.append(f"<tr>{label}{_each('td', cells)}</tr>")
    headings = ["agent", "at the end", "tracker", "commits", "aborts", "brakes", "missed ticks"]
    return _table([*headings, "tick ms", "tracker ms", "planner ms", "refused messages"], rows)


def _events(run: Run) -> str:
    happened = events(run)
    routine = [event for event in happened if event.kind == "routine"]
    notable = [event for event in happened if event.kind == "notable"]
    alarms = [event for event in happened if event.kind in ALARMS]
    unread = sum(each.events_left_out for each in run.histories)
    parts = [_listing(alarms, "alarms"), _listing(notable[:_EVENTS_MAX], "notable")]
    parts.append(_more(len(notable[_EVENTS_MAX:])))
    if routine:
        parts.append(
            f"<details><summary>{counted(len(routine), 'routine event')}, such as brakes</summary>"
            f"{_listing(routine[:_EVENTS_MAX], 'routine')}"
            f"{_more(len(routine[_EVENTS_MAX:]) + unread)}</details>"
        )
    return "".join(parts) or "<p>None.</p>"


def _listing(happened: list[Event], name: str) -> str:
    rows = [
        f'<tr><td><button class="link" data-time="{time:.3f}">{time:.2f} s</button></td>'
        f"{_each('td', (who, text))}</tr>"
        for time, who, text, _ in happened
    ]
    table = _table(["time", "who", "what"], rows)
    return f'<div class="scroll events" id="{name}">{table}</div>' if rows else ""


def _more(count: int) -> str:
    return f'<p class="quiet">{count:,} more are in the logs.</p>' if count else ""


def _table(headings: Sequence[str], rows: list[str]) -> str:
    return f"<table><thead><tr>{_each('th', headings)}</tr></thead>{''.join(rows)}</table>"


def _each(tag: str, texts: Iterable[object]) -> str:
    return "".join(f"<{tag}>{_marked_up(str(text))}</{tag}>" for text in texts)


def _marked_up(text: str) -> str:
    """Messages are written for a terminal, with commands in backticks."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))
