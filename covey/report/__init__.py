"""`report.html`: a run, for people."""

from covey.results.folder import RunFolder
from covey.results.summary import Summary
from protocol.scenario import Scenario


def write_report(folder: RunFolder, scenario: Scenario, summary: Summary) -> None:
    folder.report_file.write_text(f"<!doctype html><p>{'Safe' if summary.safe else 'Not safe'}")
