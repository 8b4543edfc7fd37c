"""What the commands show in a terminal."""

import contextlib
import statistics
from collections.abc import Callable, Iterable, Iterator

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from covey.agent.compiled import library
from covey.agent.control.tracker import Tracker
from covey.results.folder import RunFolder
from covey.results.summary import Summary

_ROWS_MAX = 16

# Without markup, so that users' text stays text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def progress(total: float, unit: str) -> Iterator[Callable[[float], None]]:
    """A bar, and the function that moves it. Off a terminal it is a line for each tenth."""
    columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
    terminal, tenths = console.is_terminal, 0
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not terminal
    ) as bar:
        task = bar.add_task("starting", total=total)

        def advance(done: float) -> None:
            nonlocal tenths
            if done < 0:
                return
            text = f"{min(done, total):.0f} of {total:g} {unit}"
            bar.update(task, completed=done, description=text)
            if not terminal and int(10 * done / total) > tenths:
                tenths = int(10 * done / total)
                console.print(f"[{'#' * min(tenths, 10):10}] {text}")

        yield advance


def table(*headings: str) -> Table:
    """The first column is a label, and the others are figures."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, heading in enumerate(headings):
        result.add_column(heading, justify="right" if number else "left", overflow="fold")
    return result


def show_table(content: Table) -> None:
    console.print(content, soft_wrap=False)


def show_trackers(trackers: list[Tracker]) -> None:
    for name, origin, reason in dict.fromkeys((t.name, t.origin, t.reason) for t in trackers):
        details = f", because {reason}" if reason else f" {origin}"
        console.print(f"Tracker: {name}{details}. Planner: IPOPT.")
    if obstacle := library.obstacle():
        console.print(f"Ticks run in numpy, and take about twice as long, because {obstacle}.")


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        console.print(f"Warning: {''.join(filter(str.isprintable, warning))}", style="yellow")


def show_verdict(folder: RunFolder, summary: Summary) -> int:
    """Return the exit status."""
    agents = summary.agents
    rows = table("agent", "tracker", "commits", "aborts", "tick ms", "plan ms", "missed", "brakes")
    for name, agent in list(agents.items())[:_ROWS_MAX]:
        rows.add_row(
            name if agent.alive else f"{name} (gone)",
            agent.tracker or "-",
            str(agent.commits),
            str(agent.aborts),
            f"{agent.tick_ms.mean:.1f}/{agent.tick_ms.max:.0f}",
            f"{agent.plan_ms.mean:.0f}/{agent.plan_ms.max:.0f}",
            str(agent.missed_ticks),
            str(agent.brakes),
        )
    more = f" {len(agents) - _ROWS_MAX} more agents are in the summary." * (len(agents) > _ROWS_MAX)
    rows.caption, rows.caption_justify = f"Times are mean/max.{more}", "left"
    show_table(rows)

    for line in (*summary.notes, *summary.violations):
        console.print(line)
    show_warnings(summary.warnings)
    missed = statistics.fmean(
        a.missed_ticks / max(a.ticks + a.missed_ticks, 1) for a in agents.values()
    )
    figures = [
        "" if summary.cost is None else f"cost {summary.cost:.4g}",
        "" if summary.cost_over_ideal is None else f"{summary.cost_over_ideal:.2f} times the ideal",
        "" if summary.least_gap is None else f"least gap {summary.least_gap:.3f} m",
        f"{missed:.2%} of ticks missed",
    ]
    verdict = summary.assurance if summary.safe else "NOT SAFE"
    if not summary.finished:
        verdict += f", but unfinished after {summary.duration:.1f} s"
    good = summary.safe and summary.finished
    style = ("bold yellow" if summary.warnings else "bold green") if good else "bold red"
    console.print(f"{verdict}: {', '.join(filter(None, figures))}.", style=style)
    has_report = folder.report_file.exists()
    console.print(f"Report: {folder.report_file}" if has_report else f"Folder: {folder.path}")
    return 0 if good else 1
