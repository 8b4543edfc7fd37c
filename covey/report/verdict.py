"""A run in plain words."""

from typing import Literal, NamedTuple

from covey.report.measures import Costs
from covey.report.run import Run

_LISTED_MAX = 8


class Verdict(NamedTuple):
    tone: Literal["good", "doubtful", "bad"]
    headline: str
    sentences: list[str]
    notes: list[str]


def verdict(run: Run, costs: Costs | None) -> Verdict:
    summary = run.summary
    notes = [*summary.notes, *(flaw for history in run.histories for flaw in history.flaws)]
    if run.unlogged and run.ground_truth and len(run.trace.times):
        notes.append(f"There is no log of {listed(run.unlogged)}: they are shown as gone.")
    if not len(run.trace.times):
        return Verdict("doubtful", "No verdict: the run never began.", [], notes)

    sentences = [*_safety(run), *_coverage(run, costs), *_fleet(run)]
    if not summary.safe:
        return Verdict("bad", "Not safe.", sentences, notes)
    if not run.judged:
        headline = f"No verdict: there is no log of {listed(run.unlogged)}."
        return Verdict("doubtful", headline, sentences, notes)
    safe = "Safe" if run.ground_truth else "Safe as far as the logs show"
    if not summary.finished:
        ended = f"it ended after {summary.duration:.1f} of {run.scenario.duration:g} s"
        return Verdict("doubtful", f"{safe}, but {ended}.", sentences, notes)
    return Verdict("good", f"{safe}.", sentences, notes)


def listed(names: list[str]) -> str:
    if len(names) > _LISTED_MAX:
        names = [*names[: _LISTED_MAX - 1], f"{len(names) - _LISTED_MAX + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _safety(run: Run) -> list[str]:
    summary = run.summary
    if more := summary.violations[_LISTED_MAX:]:
        first = [f"At {violation}." for violation in summary.violations[:_LISTED_MAX]]
        return [*first, f"{len(more)} more violations are in summary.json."]
    if summary.violations:
        return [f"At {violation}." for violation in summary.violations]
    if summary.least_gap is None:
        return ["No vehicle touched a wall or broke its limits."] * run.judged
    who = "No vehicle" if run.judged else "No logged vehicle"
    closest = f"The closest two came within {summary.least_gap:.3f} m."
    return [f"{who} touched another or a wall, or broke its limits. {closest}"]


def _coverage(run: Run, costs: Costs | None) -> list[str]:
    if run.summary.cost is None:
        return []
    sentence = f"Over the last third of the run the coverage cost was {run.summary.cost:.4g}"
    if costs is not None and costs.late_ratio is not None:
        sentence += f", about {costs.late_ratio:.2f} times the ideal"
    return [f"{sentence}."]


def _fleet(run: Run) -> list[str]:
    agents = {name: agent for name, agent in run.summary.agents.items() if agent.ticks}
    if not agents:
        return []
    brakes = sum(agent.brakes for agent in agents.values())
    missed = sum(agent.missed_ticks for agent in agents.values())
    share = missed / (missed + sum(agent.ticks for agent in agents.values()))
    parts = [
        {0: "Nobody had to brake", 1: "A vehicle had to brake once"}.get(
            brakes, f"Vehicles had to brake {brakes} times"
        ),
        f"{share:.2%} of ticks were missed" if missed else "no tick was missed",
    ]
    sentences = [f"{', and '.join(parts)}."]
    if gone := [name for name, agent in agents.items() if not agent.alive]:
        sentences.append(f"No longer running at the end: {listed(gone)}.")
    return sentences
