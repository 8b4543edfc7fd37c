"""A run, for people: `report.html`, figures and a video."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from covey.common.errors import unwritable

if TYPE_CHECKING:
    from covey.results.folder import RunFolder
    from covey.results.summary import Summary
    from covey.results.trace import TraceStore
    from covey.scenario import Scenario


def write_report(
    folder: "RunFolder", scenario: "Scenario", summary: "Summary", store: "TraceStore"
) -> None:
    """Of a simulation that has just ended."""
    from covey.report.measures import costs
    from covey.report.page import page
    from covey.report.run import Run

    run = Run.of(folder, scenario, summary, store)
    write_text(folder.report_file, page(run, costs(run)))


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


@contextlib.contextmanager
def replacing(path: Path, option: str = "--out") -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole.

    `option` is the one with which the user can choose another place.
    """
    draft = path.with_name(f".draft-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error, option) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
