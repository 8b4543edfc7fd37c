"""A run in plain words."""

from typing import Literal, NamedTuple

from covey.report.run import Run
from covey.results.warnings import listed

_LISTED_MAX = 8


Tone = Literal["good", "doubtful", "bad"]


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    sentences: list[str]
    warnings: list[str]
    notes: list[str]


def verdict(run: Run) -> Verdict:
    summary = run.summary
    notes = [*summary.notes, *(flaw for history in run.histories for flaw in history.flaws)]
    if not len(run.trace.times):
        return Verdict("doubtful", "No verdict: the run never began.", [], summary.warnings, notes)
    if run.ticks.step > 1:
        notes.append(
            f"The run is long, so the replay and the charts show one tick in {run.ticks.step}. "
            "The verdict and the least gap rest on every tick."
        )
    sentences = [*_safety(run), *_floor(run), *_coverage(run), *_fleet(run)]
    return Verdict(*_headline(run), sentences, summary.warnings, notes)


def _headline(run: Run) -> tuple[Tone, str]:
    summary = run.summary
    if not summary.safe:
        return "bad", "Not safe."
    if run.is_plan:
        return "doubtful", "A plan for one period: nothing drove it."
    if not run.judged:
        return "doubtful", f"No verdict: there is no log of {listed(run.unlogged)}."
    safe = summary.assurance if run.ground_truth else "Safe as far as the logs show"
    if not summary.finished:
        ended = f"it ended after {summary.duration:.1f} of {run.scenario.duration:g} s"
        return "doubtful", f"{safe}, but {ended}."
    if count := len(summary.warnings):
        return "doubtful", f"{safe}, with {count} warning{'s' * (count > 1)}."
    return "good", f"{safe}."


def _safety(run: Run) -> list[str]:
    summary = run.summary
    if first := [f"At {violation}." for violation in summary.violations[:_LISTED_MAX]]:
        more = len(summary.violations) - len(first)
        return [*first, f"{more} more violations are in summary.json."] if more else first
    if summary.least_gap is None:
        return ["No vehicle touched a wall or broke its limits."] * run.judged
    who = "No vehicle" if run.judged else "No logged vehicle"
    closest = f"The closest two came within {summary.least_gap:.3f} m."
    return [f"{who} touched another or a wall, or broke its limits. {closest}"]


def _floor(run: Run) -> list[str]:
    if not (run.summary.safe and run.judged):
        return []
    sentences = ["None entered a closed zone."] * any(h.zones for h in run.histories)
    return sentences + ["None was moving as it touched a person."] * bool(run.scenario.people)


def _coverage(run: Run) -> list[str]:
    if run.summary.cost is None:
        return []
    span = "the period" if run.is_plan else "the last third of the run"
    sentence = f"Over {span} the coverage cost was {run.summary.cost:.4g}"
    if run.summary.cost_over_ideal is not None:
        sentence += f", about {run.summary.cost_over_ideal:.2f} times the ideal"
    return [f"{sentence}."]


def _fleet(run: Run) -> list[str]:
    agents = {name: agent for name, agent in run.summary.agents.items() if agent.ticks}
    if not agents:
        return []
    brakes = sum(agent.brakes for agent in agents.values())
    missed = sum(agent.missed_ticks for agent in agents.values())
    share = missed / (missed + sum(agent.ticks for agent in agents.values()))
    parts = [
        {0: "No running agent had to brake", 1: "An agent had to brake once"}.get(
            brakes, f"Agents had to brake {brakes} times"
        ),
        f"{share:.2%} of ticks were missed" if missed else "no tick was missed",
    ]
    sentences = [f"{', and '.join(parts)}."]
    if gone := [name for name, agent in agents.items() if not agent.alive]:
        sentences.append(f"No longer running at the end: {listed(gone)}.")
    return sentences
